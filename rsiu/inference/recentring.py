"""Every output so far, moved along the pooled gradient to today's estimate, and the error that is left."""

import numpy as np
from scipy import special

from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.resampling.error import ResamplingError
from rsiu.inference.widths import PairErrors
from rsiu.kernels.base import Floats

_SELDOM = 1e-4


def _shift(evidence: Evidence, estimate: Estimate) -> Floats:
    """From the average of the estimates that the outputs were made at, to today's."""
    return estimate.theta - evidence.origin - evidence.totals.theta / evidence.totals.count


class RecentredError(PairErrors):
    def __init__(self, evidence: Evidence, estimate: Estimate) -> None:
        super().__init__(evidence, estimate, totals := evidence.totals)
        shifts = sum(error.shifts for error in evidence.resampling.values())
        self.means = (totals.outputs + shifts + totals.gradient @ _shift(evidence, estimate)) / totals.count

    def beyond_theta(self, name: str, error: ResamplingError) -> Floats:
        return error.recentred

    def ratio_since(self, sizes: Floats | float, replications: int) -> Floats:
        """How many times each pair's variance has fallen since there were this many data and replications."""
        pairs, growth = self.pairs, self.estimate.sizes / sizes
        resampled = sum(variance * growth[self.estimate.slices[name].start] for name, variance in self.beyond.items())
        then = pairs.distances(self.whitened[0] * np.sqrt(growth)) + resampled + pairs.variance / replications
        then += self.detail * np.max(growth, initial=1)
        return np.maximum(self._as_share(then), 1)

    def step_since(self, sizes: Floats | float) -> Floats:
        """The share of each pair's variance by which its parameters have moved since there were this many data."""
        return self._as_share(self.pairs.distances(self.whitened[0] * np.sqrt(self.estimate.sizes / sizes - 1)))

    def _as_share(self, variance: Floats) -> Floats:
        return np.divide(variance, self.variance, out=np.zeros(len(variance)), where=self.variance > 0)


def too_far_to_recentre(evidence: Evidence, estimate: Estimate) -> bool:
    """Whether the estimate has left the outputs so far well behind, as it can when a batch multiplies the data.

    With equal batches it stays about one standard error from their average, in each parameter.
    """
    if not evidence.totals.count or not estimate.size:
        return False
    errors = estimate.whitener @ _shift(evidence, estimate)
    return bool(errors @ errors > special.chdtri(len(errors), _SELDOM))
