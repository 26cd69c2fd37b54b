"""The recentred elimination rule, which is this project's own.

Every output is kept, and moved along the pooled gradient to today's estimate. To first order the error is then
a Brownian motion in the time 1 / variance, so one boundary covers all checks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from rsiu.kernels import bands
from rsiu.kernels.base import Floats
from rsiu.selection import asymptotic
from rsiu.selection.evidence import Evidence
from rsiu.simulation.estimate import Estimate


@dataclass(frozen=True)
class Recentred:
    name: ClassVar[str] = "recentred"
    alpha: float
    designs: int
    # The data and the replications behind the first check, which set the boundary's clock.
    first_sizes: Floats | float = 1.0
    first_count: int = 0

    def restarted(self) -> Self:
        return replace(self, first_count=0)

    def check(self, evidence: Evidence, estimate: Estimate, settling: bool) -> tuple[Self, Floats, Floats]:
        """The rule after this stage, each survivor's estimated mean, and each pair's widths."""
        totals, pairs = evidence.totals, evidence.pairs
        gradient = totals.gradient / totals.count
        means = totals.outputs / totals.count + gradient @ (
            estimate.theta - evidence.origin - totals.theta / totals.count
        )

        rule = self
        if not self.first_count and asymptotic.ready(evidence):
            rule = replace(self, first_sizes=estimate.sizes, first_count=totals.count)
        factors = asymptotic.thin_factors(estimate)
        whitened, noise = gradient @ estimate.root * factors, pairs.variance
        input_variance = pairs.distances(whitened)
        at_first = pairs.distances(whitened * np.sqrt(estimate.sizes / rule.first_sizes))
        radii = bands.mixture_radii(
            at_first + noise / max(rule.first_count, 1),
            input_variance + noise / totals.count,
            self.alpha / max(1, self.designs - 1),
        )
        return rule, means, asymptotic.guarded_widths(evidence, totals, estimate, factors, input_variance, radii)
