"""What a method that works on each design's own mean hands back."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inference.guards import FEWEST_EVENTS
from rsiu.inference.widths import noise_widths
from rsiu.kernels import moments
from rsiu.kernels.base import Array, Floats


class MeanIntervals(NamedTuple):
    """The goal's output is signed, so that more is better. The named ones are not."""

    ends: Floats  # (3, designs): the mean, the lower end and the upper end
    variance: Floats  # (designs, uncertain inputs and then simulation noise)
    variance_se: Floats
    named: dict[str, Floats]  # rows of the mean, its two ends, and the runs that lacked it
    sparse: Array  # the designs whose outputs `seldom_vary`


def seldom_vary(outputs: Floats) -> Array:
    """The columns that hold too few events for their variance to be trusted."""
    return (outputs != np.median(outputs, axis=0)).sum(axis=0) < min(FEWEST_EVENTS, len(outputs) / 2)


def skewness_factors(outputs: Floats, effective_runs: float, alpha: float) -> Floats:
    """Factors on the standard error of each column's mean, below it and above it, for few and skewed outputs."""
    freedom, radius = np.full(outputs.shape[1], len(outputs) - 1.0), -special.ndtri(alpha / 2)
    sums = moments.own_moments(np.ascontiguousarray(outputs.T))
    widths = noise_widths(np.full((2, len(freedom)), radius), sums, freedom, float(effective_runs))[::-1]
    normal = radius * np.sqrt(sums[0] / freedom / effective_runs)
    return np.divide(widths, normal, out=np.ones(widths.shape), where=normal > 0)
