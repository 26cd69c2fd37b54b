"""Every output so far, moved along the pooled gradient to today's estimate, and the error that is left."""

import numpy as np

from rsiu.inference import guards
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.kernels.base import Floats


class RecentredError:
    def __init__(self, evidence: Evidence, estimate: Estimate) -> None:
        self.evidence, self.estimate, totals = evidence, estimate, evidence.totals
        gradient = totals.gradient / totals.count
        shift = estimate.theta - evidence.origin - totals.theta / totals.count
        self.means = totals.outputs / totals.count + gradient @ shift
        self._factors = guards.thin_factors(estimate)
        self._whitened = gradient @ estimate.root * self._factors
        self._from_inputs = evidence.pairs.distances(self._whitened)
        self.variance = self._from_inputs + evidence.pairs.variance / totals.count

    def variance_at(self, sizes: Floats | float, replications: int) -> Floats:
        """What each pair's variance was when there were this many data and replications."""
        pairs = self.evidence.pairs
        return pairs.distances(self._whitened * np.sqrt(self.estimate.sizes / sizes)) + pairs.variance / replications

    def widths(self, radii: Floats) -> Floats:
        evidence = self.evidence
        return guards.guarded_widths(evidence, evidence.totals, self.estimate, self._factors, self._from_inputs, radii)
