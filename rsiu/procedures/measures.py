"""Risk measures of a reward over weighted scenarios. The bad tail is the low one; scenarios run along axis -2."""

from typing import Any

import numpy as np

from rsiu import checks
from rsiu.kernels.base import Floats

# Each measure's own option, and that option's default.
_OPTIONS: dict[str, dict[str, Any]] = {
    "mean": {},
    "mean-variance": {"aversion": 1.0},
    "var": {"level": 0.9},
    "cvar": {"level": 0.9},
    "worst-case": {"rule": "balance"},
    "dro": {"radius": 0.1},
}


def checked(risk: Any, **given: Any) -> tuple[str, Any]:
    """A measure's name, and the value of its own option."""
    risk = checks.one_of("risk", risk.lower() if isinstance(risk, str) else risk, _OPTIONS)
    for name in [name for name, value in given.items() if value is not None and name not in _OPTIONS[risk]]:
        raise ValueError(f"{name} does not apply to risk={risk!r}. Leave it out, or choose another risk.")
    for name, default in _OPTIONS[risk].items():
        value = default if given.get(name) is None else given[name]
        if name == "rule":
            return risk, checks.one_of(name, value, ["balance", "equal"])
        return risk, checks.probability(name, value) if name == "level" else checks.non_negative(name, value)
    return risk, None


def lower_tail(values: Floats, weights: Floats, level: float) -> tuple[Floats, Floats]:
    """Value at risk and conditional value at risk: the edge and the mean of the worst 1 - level of the weight."""
    order = np.argsort(values, axis=-2)
    ranked, cumulative = np.take_along_axis(values, order, axis=-2), np.cumsum(weights[order], axis=-2)
    edge = np.minimum((cumulative <= 1 - level + 1e-12).sum(axis=-2, keepdims=True), len(weights) - 1)
    inside = np.diff(np.minimum(cumulative, 1 - level), axis=-2, prepend=0)
    return np.take_along_axis(ranked, edge, axis=-2)[..., 0, :], (inside * ranked).sum(axis=-2) / (1 - level)


def spread(values: Floats, weights: Floats) -> Floats:
    return weights @ (values - (weights @ values)[..., None, :]) ** 2


def denoised(means: Floats, noise: Floats, weights: Floats, sampled: bool) -> Floats:
    """Estimated means, drawn in to the spread that they would have without simulation noise.

    Noise fattens the tails and so biases every measure but the mean. For normal quantities this removes that bias.
    """
    centre, seen = (weights @ means)[..., None, :], spread(means, weights)
    true = np.maximum(seen - (weights * (1 - weights)) @ noise, 0)
    if sampled and len(weights) > 1:
        true *= len(weights) / (len(weights) - 1)
    return (
        centre
        + (means - centre) * np.sqrt(np.divide(true, seen, out=np.zeros_like(seen), where=seen > 0))[..., None, :]
    )


def worst_ratios(outputs: Floats, radius: float) -> tuple[Floats, Floats]:
    """For each row, the likelihood ratios of the worst distribution within a Kullback-Leibler radius, and its tilt.

    It tilts the outputs exponentially, and its divergence grows with the tilt, so bisection finds it.
    """
    least, scale = outputs.min(axis=1, keepdims=True), outputs.std(axis=1, keepdims=True)
    excess = (outputs - least) / np.where(scale > 0, scale, 1)
    low, high = np.full(least.shape, -15.0), np.full(least.shape, 10.0)
    for _ in range(24):
        middle = (low + high) / 2
        tilt = np.exp(middle)
        ratios = np.exp(-tilt * excess)
        total = ratios.mean(axis=1, keepdims=True)
        mean = (ratios * excess).mean(axis=1, keepdims=True) / total
        inside = -tilt * mean - np.log(total) < radius
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return ratios / total, tilt[:, 0]


def worst_within(outputs: Floats, radius: float) -> tuple[Floats, Floats]:
    """Each row's least mean over the distributions within that radius, and that estimate's variance."""
    (ratios, tilt), least = worst_ratios(outputs, radius), outputs.min(axis=1)
    influence = np.maximum(ratios.var(axis=1, ddof=1) / tilt**2, 1)
    worst = least + (ratios * (outputs - least[:, None])).mean(axis=1)
    return worst, outputs.var(axis=1) * influence / outputs.shape[1]
