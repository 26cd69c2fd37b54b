"""The variance that the inputs put into each design's mean, by resampling."""

import numpy as np

from rsiu.inference.comparison_error import ComparisonErrors
from rsiu.inference.estimate import Estimate
from rsiu.inputs.dependence import long_run_freedom
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Floats
from rsiu.simulation.runner import Runner

_SMALLEST_SUBSAMPLE = 30
# Replications of stage 1 gave the means; the resamples get their own.
_STAGE = 2


def bootstrap_variances(
    runner: Runner, errors: ComparisonErrors, resamples: int, *, subsampled: bool
) -> tuple[dict[str, Floats], Floats, Floats]:
    """Each input's variance in each design's mean and its standard error; their sum plus its own; any clear bias."""
    estimate, designs = errors.estimate, np.arange(len(runner.setup.designs))
    variances: dict[str, Floats] = {name: np.zeros((2, len(designs))) for name in estimate.models}
    models = {name: model for name, model in estimate.models.items() if name in errors.evidence.events}
    if not models:
        return variances, np.zeros(len(designs)), np.zeros(len(designs))
    rng = np.random.default_rng([runner.seed, _STAGE])
    numbers = np.arange(resamples * max(2, errors.replications // resamples)).reshape(resamples, -1)
    runner.progress.expect(runner.calls + numbers.size * len(designs) * (2 + len(models) * (len(models) > 1)))
    ratio = max(_subsample_ratio(estimate.points[name]) for name in models) if subsampled else 1.0
    (base,) = runner.outputs([runner.grid(estimate.distributions, _STAGE, designs, numbers.ravel())], len(designs))
    base = base.reshape(len(designs), *numbers.shape).swapaxes(0, 1)

    def variance_from(names: list[str]) -> tuple[Floats, Floats, Floats]:
        """One-way analysis of variance of the changes from the fitted inputs, on common random numbers."""
        points = [
            {name: models[name]._resampled(max(1, round(ratio * models[name].n)), rng) for name in names}
            for _ in numbers
        ]
        requests = [
            runner.grid(estimate.distributions | p, _STAGE, designs, own)
            for p, own in zip(points, numbers, strict=True)
        ]
        changes = np.array(runner.outputs(requests, len(designs))) - base
        squares = (changes.mean(axis=2) - changes.mean(axis=(0, 2))) ** 2 * resamples / (resamples - 1)
        unbiased = ratio * (squares - changes.var(axis=2, ddof=1) / numbers.shape[1])
        bias = ratio * np.maximum(np.abs(changes.mean(axis=(0, 2))) - 2 * np.sqrt(squares.mean(axis=0) / resamples), 0)
        return np.maximum(unbiased.mean(axis=0), 0), unbiased.var(axis=0, ddof=1) / resamples, bias

    total, error, bias = variance_from(list(models))
    alone = {name: variance_from([name])[:2] if len(models) > 1 else (total, error) for name in models}
    summed = sum(part for part, _ in alone.values())
    for name, (part, part_error) in alone.items():
        variances[name][1] = np.sqrt(part_error)
        variances[name][0] = total * np.divide(
            part, summed, out=np.full(len(designs), 1 / len(alone)), where=summed > 0
        )
    return variances, total + np.sqrt(error), bias


def _subsample_ratio(point: PointEstimate) -> float:
    if not point.subsampled:
        return 1.0  # a posterior's draws have one spread
    return min(1.0, max(0.1, _SMALLEST_SUBSAMPLE / max(1.0, point.effective_size)))


def bootstrap_freedom(estimate: Estimate) -> float:
    """The degrees of freedom that the data leave a bootstrap's variance."""
    sizes = [
        long_run_freedom(one.n, one.memory) if one.memory > 1 else min(one.freedom, one.n - 1)
        for one in estimate.points.values()
    ]
    return max(1, min(sizes, default=10**9))
