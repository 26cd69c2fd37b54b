"""The variance of a comparison, and the guards around its normal approximation."""

import math

import numpy as np

from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, Totals
from rsiu.inference.pairs import Pairs
from rsiu.inference.resampling.error import ResamplingError
from rsiu.inference.resampling.reruns import Reruns
from rsiu.kernels import bands
from rsiu.kernels.base import Floats
from rsiu.kernels.quantiles import student_factor
from rsiu.text import listing

ENOUGH_OBSERVATIONS = 50
_LEAST_INFLATION = 3.0
FEWEST_REPLICATIONS = 30
# A difference that has never varied may still hide a rare event.
FEWEST_IF_CONSTANT = 100
FEWEST_EVENTS = 10
# Allows for the skewness that a sample has missed. It is enough for the mean of 100 lognormals with sigma = 1.
_SECOND_ORDER = 8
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


def skewed_variance(
    resampled: dict[str, ResamplingError], estimate: Estimate, factors: Floats, radii: Floats
) -> Floats:
    """What to add to each side's variance where a few observations of an empirical input carry its effect.

    A sample that holds too few of them understates both the difference and its error. The first-order correction
    is left out for the part that lies along the input's mean, since the Hessian has that.
    """
    added = np.zeros(radii.shape)
    for name, error in resampled.items():
        skewness = np.maximum(error.skewness * np.array([[1], [-1]]), 0)
        share = np.clip(error.extra / np.maximum(error.total, 1e-300), 0, 1)
        widening = 1 + radii / 2 * skewness * (share + _SECOND_ORDER * skewness)
        own, counted = (student_factor(radii.max(initial=1), one.freedom) for one in (error, estimate.points[name]))
        widening *= max(1.0, own / counted)
        added += error.total * (widening**2 - 1) * factors[estimate.slices[name].start] ** 2
    return added


def rerun_variance(reruns: Reruns, pairs: Pairs, radii: Floats) -> Floats:
    """Each side's variance from the reruns, widened for there being few of them."""
    return reruns.by_side(pairs) * student_factor(radii.max(initial=1), reruns.freedom) ** 2


def thin_rerun_variance(reruns: Reruns, pairs: Pairs, estimate: Estimate) -> Floats | float:
    """What the factors on thin inputs add to that."""
    thin = thin_inputs(estimate).items()
    return sum((factor**2 - 1) * reruns.explained(name, pairs) for name, factor in thin if name in reruns.moves)


def guarded_widths(
    evidence: Evidence, window: Totals, estimate: Estimate, factors: Floats, from_inputs: Floats, radii: Floats
) -> Floats:
    """Widths of `radii` standard errors, widened for skewed outputs and for a curved response."""
    pairs, count = evidence.pairs, evidence.totals.count
    if not ready(evidence):
        return np.full(radii.shape, np.inf)
    noise = pairs.variance / window.count
    variance = from_inputs + noise * bands.noise_factors(radii, pairs.sums, pairs.freedom, float(window.count)) ** 2
    gradient, hessian = (
        window.gradient @ estimate.root * factors / window.count,
        evidence.whitened_hessian(estimate, factors),
    )
    widths = bands.curved_widths(radii, variance, gradient, hessian, pairs.first, pairs.second)
    # Estimates that wandered over a curved response bias the mean of their outputs by half the curvature.
    widths += np.abs(pairs.differences(window.curvature())) / 2
    if evidence.reruns:
        widths += evidence.reruns.averaging * evidence.reruns.bias(pairs)
    # A pair that was taken up late has seen fewer replications than the designs have had.
    seen = np.minimum(count, 2 * pairs.freedom)
    if seen.min(initial=count) < FEWEST_IF_CONSTANT:
        constant = noise <= (1e-9 * pairs.differences(window.outputs) / window.count) ** 2
        widths[:, seen < np.where(constant, FEWEST_IF_CONSTANT, FEWEST_REPLICATIONS)] = np.inf
    return widths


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
