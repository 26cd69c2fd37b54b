"""How far inside a limit a design must look to be recommended, and how much a search is flattered by the data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsiu.inference.comparison_error import OneBatch
from rsiu.inference.surrogate.response import Observed, correlated_normals
from rsiu.kernels.base import Floats
from rsiu.simulation.runner import Runner

_POOLED_FREEDOM = 60  # that is enough to judge the noise of designs with about one mean
_WORLDS = 400


def input_ratios(runner: Runner, replications: int, outputs: Sequence[str | None]) -> Floats:
    """For one design, each output's standard error from the inputs, over a replication's standard deviation."""
    own = OneBatch(runner, "auto").run_to(replications).own
    errors = [own.errors(name) for name in outputs]
    inputs, noise = np.array([[one.from_inputs[0], one.noise[0] * replications] for one in errors]).T
    varied = noise > 0
    ratios = np.sqrt(np.maximum(inputs, 0) / np.where(varied, noise, 1))
    return np.where(varied, ratios, ratios[varied].mean() if varied.any() else 0)


def sd_at(observed: Observed, mean: float) -> float:
    """A replication's standard deviation, pooled over the designs whose means are nearest to this."""
    order = np.argsort(np.abs(observed.means - mean), kind="stable")
    freedom = np.isfinite(observed.values[order]).sum(axis=1) - 1
    count = int(np.searchsorted(freedom.cumsum(), _POOLED_FREEDOM)) + 1
    return math.sqrt(np.average(np.nanvar(observed.values[order[:count]], axis=1, ddof=1), weights=freedom[:count]))


def threshold(observed: Observed, limit: float, sds: float) -> float:
    """The mean that is this many of its own standard deviations above the limit."""
    mean = limit
    for _ in range(4):  # halving the step damps the swing where the noise falls with the distance
        mean = (mean + limit + sds * sd_at(observed, mean)) / 2
    return mean


class Estimated(NamedTuple):
    """One output's predicted means for some designs, and the error that the inputs' data put in them."""

    means: Floats
    se: float
    correlation: Floats


def luck(
    goal: Estimated | Floats, margins: Sequence[Estimated], rng: np.random.Generator, baseline: int | None = None
) -> Floats:
    """How far the data flatter the design that is picked, in standard errors, for a simulated goal and each margin.

    The choice is made again with each estimate moved by a fresh draw of its error. Designs that truly tie already
    differ by one such draw, which hides part of a second, so the average that is found is raised by the root of 2.
    With the position of a `baseline`, it is the pick's difference from that design that is flattered.
    """

    def errors_of(one: Estimated) -> Floats:
        return correlated_normals(one.correlation, _WORLDS, rng)

    def flattery(one: Estimated, error: Floats) -> float:
        picked = error[picks, np.arange(_WORLDS)]
        if baseline is None:
            return float(picked.mean())
        variances = 2 * (1 - one.correlation[picks, baseline])
        return float(np.mean((picked - error[baseline]) / np.sqrt(np.maximum(variances, 1e-12))))

    outputs, errors = list(margins), [errors_of(one) for one in margins]
    shortfall = np.zeros((1, _WORLDS))
    for one, error in zip(margins, errors, strict=True):
        shortfall = shortfall + np.maximum(-one.means[:, None] - one.se * error, 0)
    if isinstance(goal, Estimated):
        outputs, errors = [goal, *outputs], [errors_of(goal), *errors]
        gains = goal.means[:, None] + goal.se * errors[0]
    else:
        gains = np.tile(goal[:, None], _WORLDS)
    picks = np.lexsort([-gains, np.broadcast_to(shortfall, gains.shape)], axis=0)[0]
    return math.sqrt(2) * np.maximum(list(map(flattery, outputs, errors)), 0)
