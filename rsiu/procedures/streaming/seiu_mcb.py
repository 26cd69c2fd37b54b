"""SEIU-MCB (Wu, Wang and Zhou): a moving average, with asymptotic bands from joint normal quantiles."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from rsiu.inference import boundary, guards
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.moving_average import Ledger, WindowError
from rsiu.kernels import bands
from rsiu.kernels.base import Floats
from rsiu.kernels.quantiles import bonferroni_quantile


@dataclass(frozen=True)
class SeiuMcb:
    name: ClassVar[str] = "seiu-mcb"
    alpha: float
    designs: int
    drop_rate: float | None
    ledger: Ledger = field(default_factory=Ledger)
    checks: int = 0
    links: Floats | None = None

    def restarted(self) -> Self:
        return replace(self, ledger=Ledger())

    def check(self, evidence: Evidence, estimate: Estimate, settling: bool) -> tuple[Self, Floats, Floats]:
        """The rule after this stage, each survivor's estimated mean, and each pair's widths."""
        ledger = self.ledger.extended(evidence.totals, estimate.sizes)
        error = WindowError(ledger, self.drop_rate, evidence, estimate)
        level = 6 * self.alpha / (math.pi * (self.checks + 1)) ** 2
        links, radii = self._radii(evidence, error.means, error.variance, level)
        # Stages at which the guards hold the comparisons back spend none of alpha.
        counts = not settling and guards.ready(evidence)
        return replace(self, ledger=ledger, checks=self.checks + counts, links=links), error.means, error.widths(radii)

    def _radii(self, evidence: Evidence, means: Floats, variance: Floats, level: float) -> tuple[Floats | None, Floats]:
        """Each design's quantile covers all its rivals, eliminated ones too: survivors are no fair sample."""
        if self.designs > boundary.MOST_FOR_LINKS:
            return None, np.full((2, len(variance)), bonferroni_quantile(self.designs, level))
        links = boundary.linked(self.links, self.designs, evidence, means, variance)
        return links, evidence.pairs.by_side(bands.hunter_radii(links, evidence.totals.designs, level))
