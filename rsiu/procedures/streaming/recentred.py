"""The recentred elimination rule, which is this project's own.

Every output is kept, and moved along the pooled gradient to today's estimate. To first order the error is then
a Brownian motion in the time 1 / variance, so one boundary covers all checks.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from rsiu.inference import guards
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.recentring import RecentredError
from rsiu.kernels import bands
from rsiu.kernels.base import Floats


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

    def started(self, evidence: Evidence, estimate: Estimate) -> Self:
        if self.first_count or not guards.ready(evidence):
            return self
        return replace(self, first_sizes=estimate.sizes, first_count=evidence.totals.count)

    def check(self, evidence: Evidence, estimate: Estimate, settling: bool) -> tuple[Self, Floats, Floats]:
        """The rule after this stage, each survivor's estimated mean, and each pair's widths."""
        rule, error = self.started(evidence, estimate), RecentredError(evidence, estimate)
        at_first = error.variance_at(rule.first_sizes, max(rule.first_count, 1))
        radii = bands.mixture_radii(at_first, error.variance, self.alpha / max(1, self.designs - 1))
        return rule, error.means, error.widths(radii)
