"""The variance of a comparison, and the guards around its normal approximation."""

import math

import numpy as np

from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.pairs import Pairs
from rsiu.inference.resampling.error import ResamplingError
from rsiu.kernels.base import Floats
from rsiu.kernels.quantiles import student_factor
from rsiu.text import listing

ENOUGH_OBSERVATIONS = 50
_LEAST_INFLATION = 3.0
FEWEST_REPLICATIONS = 30
# A difference that has never varied may still hide a rare event.
FEWEST_IF_CONSTANT = 100
FEWEST_EVENTS = 10
_STREAMING_RADIUS = 3.3  # about where the streaming boundaries lie


def thin_inputs(estimate: Estimate) -> dict[str, float]:
    """The inputs with too few data for a normal approximation, and the factor put on their standard errors.

    The factor holds back every comparison in which such an input matters, and no other.
    """
    sizes = {name: model.effective_size for name, model in estimate.points.items()}
    return {
        name: max(_LEAST_INFLATION, ENOUGH_OBSERVATIONS / max(size, 1.0))
        for name, size in sizes.items()
        if size < ENOUGH_OBSERVATIONS
    }


def unseen_inputs(evidence: Evidence) -> list[str]:
    """The inputs whose rare events the replications have hardly met, so that their effect is still unknown."""
    return [name for name, events in evidence.events.items() if events < min(FEWEST_EVENTS, evidence.totals.count / 2)]


def ready(evidence: Evidence) -> bool:
    return evidence.totals.count >= FEWEST_REPLICATIONS and not unseen_inputs(evidence)


def long_run_factors(estimate: Estimate, radius: float) -> Floats:
    """For each parameter, Student's factor on a covariance that allows for dependence."""
    return np.repeat([student_factor(radius, point.freedom) for point in estimate.points.values()], estimate.lengths)


def thin_factors(estimate: Estimate) -> Floats:
    factors = np.ones(estimate.size)
    if any(math.isfinite(point.freedom) for point in estimate.points.values()):
        factors *= long_run_factors(estimate, _STREAMING_RADIUS)
    for name, factor in thin_inputs(estimate).items():
        factors[estimate.slices[name]] *= factor
    return factors


def input_variance(
    pairs: Pairs, gradient: Floats, resampled: dict[str, ResamplingError], estimate: Estimate, factors: Floats
) -> Floats:
    """Each pair's variance from the inputs, with each parameter's standard error times its factor.

    It errs on the high side: noise in the gradient stays in, and an empirical input gets a standard error more.
    """
    variance = pairs.distances(gradient @ (estimate.root * factors))
    for name, error in resampled.items():
        variance += np.maximum(error.extra + error.extra_se, 0) * factors[estimate.slices[name].start] ** 2
    return variance


def few_data_warnings(evidence: Evidence, estimate: Estimate) -> list[str]:
    thin = [name for name in thin_inputs(estimate) if name in evidence.events]
    unseen = unseen_inputs(evidence)
    return [
        f"With under {ENOUGH_OBSERVATIONS} independent observations (or 10 rare events) of {listing(thin, 5)}, the "
        "intervals can cover less often than stated."
    ] * bool(thin) + [
        f"The replications met under {FEWEST_EVENTS} of the rare events in {listing(unseen, 5)}, too few "
        "to measure their effect. Raise replications, unless the simulator reads params and draws many of them itself."
    ] * bool(unseen)
