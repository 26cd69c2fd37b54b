"""Every output so far, moved along the pooled gradient to today's estimate, and the error that is left."""

import numpy as np
from scipy import special

from rsiu.inference import guards
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.widths import PairErrors
from rsiu.kernels.base import Floats

_SELDOM = 1e-4


def _shift(evidence: Evidence, estimate: Estimate) -> Floats:
    """From the average of the estimates that the outputs were made at, to today's."""
    return estimate.theta - evidence.origin - evidence.totals.theta / evidence.totals.count


class RecentredError(PairErrors):
    def __init__(self, evidence: Evidence, estimate: Estimate) -> None:
        self.evidence, self.estimate = evidence, estimate
        self.window = totals = evidence.totals
        gradient = totals.gradient / totals.count
        shift = _shift(evidence, estimate)
        shifts = sum(error.shifts for error in evidence.resampling.values())
        self.means = (totals.outputs + shifts) / totals.count + gradient @ shift
        self._factors = guards.thin_factors(estimate)
        self._whitened = gradient @ estimate.root * self._factors
        self._resampled = {
            start: error.recentred * self._factors[start] ** 2
            for name, error in evidence.resampling.items()
            for start in [estimate.slices[name].start]
        }
        self._from_inputs = evidence.pairs.distances(self._whitened) + sum(self._resampled.values())
        self._rerun: Floats | float = 0.0
        if reruns := evidence.reruns:
            self.rerun_averaging = reruns.averaging
            self._rerun = reruns.by_side(evidence.pairs).mean(axis=0) * reruns.averaging
        self.variance = self._from_inputs + self._rerun + self.noise

    def ratio_since(self, sizes: Floats | float, replications: int) -> Floats:
        """How many times each pair's variance has fallen since there were this many data and replications."""
        pairs, growth = self.evidence.pairs, self.estimate.sizes / sizes
        resampled = sum(variance * growth[start] for start, variance in self._resampled.items())
        if reruns := self.evidence.reruns:
            resampled += self._rerun * min(growth[self.estimate.slices[name].start] for name in reruns.moves)
        then = pairs.distances(self._whitened * np.sqrt(growth)) + resampled + pairs.variance / replications
        return np.maximum(self._as_share(then), 1)

    def step_since(self, sizes: Floats | float) -> Floats:
        """The share of each pair's variance by which its parameters have moved since there were this many data."""
        return self._as_share(self.evidence.pairs.distances(self._whitened * np.sqrt(self.estimate.sizes / sizes - 1)))

    def _as_share(self, variance: Floats) -> Floats:
        return np.divide(variance, self.variance, out=np.zeros(len(variance)), where=self.variance > 0)

    def from_inputs(self, radius: float) -> tuple[Floats, Floats]:
        return self._factors, self._from_inputs


def too_far_to_recentre(evidence: Evidence, estimate: Estimate) -> bool:
    """Whether the estimate has left the outputs so far well behind, as it can when a batch multiplies the data.

    With equal batches it stays about one standard error from their average, in each parameter.
    """
    rerun = evidence.reruns.moves if evidence.reruns else ()  # those are not recentred
    parts = {name: part for name, part in estimate.slices.items() if name not in rerun}
    if not evidence.totals.count or not parts:
        return False
    shift = _shift(evidence, estimate)
    errors = np.concatenate([estimate.points[name].whitener @ shift[part] for name, part in parts.items()])
    return bool(errors @ errors > special.chdtri(len(errors), _SELDOM))
