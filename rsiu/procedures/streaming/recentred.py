"""The recentred elimination rule, which is this project's own.

Every output is kept, and moved along the pooled gradient to today's estimate. To first order the error is then
a Brownian motion in the time 1 / variance, so one boundary covers all checks.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from rsiu.inference import boundary, guards
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.recentring import RecentredError
from rsiu.kernels.base import Floats


@dataclass(frozen=True)
class Recentred:
    name: ClassVar[str] = "recentred"
    alpha: float
    designs: int
    # The data and the replications behind the first check and the latest one, which set the boundary's clock.
    first_sizes: Floats | float = 1.0
    first_count: int = 0
    last_sizes: Floats | float = 1.0
    last_count: int = 0
    share: float = 1.0  # of alpha, which the checks before a restart have left
    links: Floats | None = None

    def restarted(self) -> Self:
        share = self.share
        if self.first_count:
            # No pair's variance has fallen faster than the fastest of its parts.
            ratio = np.max(self.last_sizes / self.first_sizes, initial=self.last_count / self.first_count)
            share *= boundary.unspent_share(ratio, self.alpha)
        return type(self)(self.alpha, self.designs, share=share, links=self.links)

    def timed(self, evidence: Evidence, estimate: Estimate) -> Self:
        """With the clock started, if the comparisons can start, and brought up to this stage."""
        sizes, count = estimate.sizes, evidence.totals.count
        if self.first_count:
            return replace(self, last_sizes=sizes, last_count=count)
        if guards.ready(evidence):
            return replace(self, first_sizes=sizes, first_count=count, last_sizes=sizes, last_count=count)
        return self

    def radii(self, error: RecentredError, level: float) -> Floats:
        """The standard errors that each pair's error stays within, at every check, but for a chance of `level`."""
        return boundary.mixture_radii(error.ratio_since(self.first_sizes, max(self.first_count, 1)), level)

    def check(self, evidence: Evidence, estimate: Estimate, settling: bool) -> tuple[Self, Floats, Floats]:
        """The rule after this stage, each survivor's estimated mean, and each pair's widths."""
        rule, error = self.timed(evidence, estimate), RecentredError(evidence, estimate)
        level, rivals = self.alpha * self.share, max(1.0, self.designs - 1)
        if rule.first_count and 2 < self.designs <= boundary.MOST_FOR_LINKS:
            links = boundary.linked(self.links, self.designs, evidence, error.means, error.variance)
            rule, rivals = replace(rule, links=links), boundary.effective_rivals(links, evidence.totals.designs, level)
        radii = rule.radii(error, level / rivals)
        if self.last_count:
            radii -= boundary.overshoot(error.step_since(self.last_sizes))
        return rule, error.means, error.widths(np.array([radii, radii]))
