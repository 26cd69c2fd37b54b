"""The variance of a comparison, and the guards around its normal approximation."""

from __future__ import annotations

import numpy as np

from rsiu.kernels import bands
from rsiu.kernels.base import Floats
from rsiu.selection.evidence import Evidence, Totals
from rsiu.selection.pairs import Pairs
from rsiu.simulation.estimate import Estimate

ENOUGH_OBSERVATIONS = 50
_LEAST_INFLATION = 3.0
FEWEST_REPLICATIONS = 30
# A difference that has never varied may still hide a rare event.
FEWEST_IF_CONSTANT = 100
FEWEST_EVENTS = 10


def thin_inputs(estimate: Estimate) -> dict[str, float]:
    """The inputs with too few data for a normal approximation, and the factor put on their standard errors.

    The factor holds back every comparison in which such an input matters, and no other.
    """
    sizes = {name: model._member.effective_size(model.n) for name, model in estimate.models.items()}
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


def thin_factors(estimate: Estimate) -> Floats:
    factors = np.ones(estimate.size)
    for name, factor in thin_inputs(estimate).items():
        factors[estimate.slices[name]] = factor
    return factors


def input_variance(
    pairs: Pairs, gradient: Floats, unexplained: dict[str, Floats], estimate: Estimate, factors: Floats
) -> Floats:
    """Each pair's variance from the inputs, with each parameter's standard error times its factor.

    It errs on the high side: noise in the gradient stays in, and an empirical input gets a standard error more.
    """
    variance = pairs.distances(gradient @ (estimate.root * factors))
    for name, (extra, error) in unexplained.items():
        variance += np.maximum(extra + error, 0) * factors[estimate.slices[name].start] ** 2
    return variance


def guarded_widths(evidence: Evidence, window: Totals, root: Floats, from_inputs: Floats, radii: Floats) -> Floats:
    """Widths of `radii` standard errors, widened for skewed outputs and for a curved response."""
    pairs, count = evidence.pairs, evidence.totals.count
    if not ready(evidence):
        return np.full(radii.shape, np.inf)
    noise = pairs.variance / window.count
    variance = from_inputs + noise * bands.noise_factors(radii, pairs.sums, pairs.freedom, float(window.count)) ** 2
    gradient, hessian = window.gradient @ root / window.count, evidence.whitened_hessian(root)
    widths = bands.curved_widths(radii, variance, gradient, hessian, pairs.first, pairs.second)
    widths += 2 * np.abs(pairs.differences(window.curvature()))
    # A pair that was taken up late has seen fewer replications than the designs have had.
    seen = np.minimum(count, 2 * pairs.freedom)
    if seen.min(initial=count) < FEWEST_IF_CONSTANT:
        constant = noise <= (1e-9 * pairs.differences(window.outputs) / window.count) ** 2
        widths[:, seen < np.where(constant, FEWEST_IF_CONSTANT, FEWEST_REPLICATIONS)] = np.inf
    return widths
