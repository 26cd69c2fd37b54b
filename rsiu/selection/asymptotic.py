"""What the two asymptotic elimination rules share: the guards around a normal approximation."""

from __future__ import annotations

import numpy as np

from rsiu.kernels import bands
from rsiu.kernels.base import Floats
from rsiu.selection.evidence import Evidence, Totals
from rsiu.simulation.gradients import Estimate

ENOUGH_OBSERVATIONS = 50
_LEAST_INFLATION = 3.0
FEWEST_REPLICATIONS = 30
# A difference that has never varied may still hide a rare event.
FEWEST_IF_CONSTANT = 100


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


def guarded_root(estimate: Estimate) -> Floats:
    root = estimate.root.copy()
    for name, factor in thin_inputs(estimate).items():
        root[estimate.slices[name]] *= factor
    return root


def noise_variance(evidence: Evidence) -> Floats:
    """The variance of one paired difference."""
    return evidence.pair_moments[0] / evidence.freedom


def guarded_widths(evidence: Evidence, window: Totals, root: Floats, input_variance: Floats, radii: Floats) -> Floats:
    """Widths of `radii` standard errors, widened for skewed outputs and for a curved response."""
    first, second, count = evidence.first, evidence.second, evidence.totals.count
    if count < FEWEST_REPLICATIONS:
        return np.full(radii.shape, np.inf)
    noise = noise_variance(evidence) / window.count
    factors = bands.noise_factors(radii, evidence.pair_moments, evidence.freedom, float(window.count))
    hessian = root.T @ evidence.hessian @ root / count if evidence.hessian.size else evidence.hessian
    gradient = window.gradient @ root / window.count
    widths = bands.curved_widths(
        radii, input_variance + noise * factors**2, gradient, np.ascontiguousarray(hessian), first, second
    )
    curvature = window.curvature()
    widths += 2 * np.abs(curvature[first] - curvature[second])
    if count < FEWEST_IF_CONSTANT:
        gaps = (window.outputs[first] - window.outputs[second]) / window.count
        widths[:, noise <= (1e-9 * gaps) ** 2] = np.inf
    return widths
