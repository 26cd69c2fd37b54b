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
from rsiu.simulation.gradients import Estimate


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
        totals, first, second = evidence.totals, evidence.first, evidence.second
        gradient = totals.gradient / totals.count
        means = totals.outputs / totals.count + gradient @ (
            estimate.theta - evidence.origin - totals.theta / totals.count
        )

        rule = self
        if self.first_count < asymptotic.FEWEST_REPLICATIONS:
            rule = replace(self, first_sizes=estimate.sizes, first_count=totals.count)
        root = asymptotic.guarded_root(estimate)
        whitened, noise = gradient @ root, asymptotic.noise_variance(evidence)
        input_variance = bands.squared_distances(whitened, first, second)
        at_first = bands.squared_distances(whitened * np.sqrt(estimate.sizes / rule.first_sizes), first, second)
        radii = bands.mixture_radii(
            at_first + noise / rule.first_count,
            input_variance + noise / totals.count,
            self.alpha / max(1, self.designs - 1),
        )
        return rule, means, asymptotic.guarded_widths(evidence, totals, root, input_variance, radii)
