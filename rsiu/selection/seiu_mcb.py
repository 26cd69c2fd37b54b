"""SEIU-MCB (Wu, Wang and Zhou): a moving average, with asymptotic bands from joint normal quantiles."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from rsiu.kernels import bands
from rsiu.kernels.base import Floats
from rsiu.kernels.quantiles import bonferroni_quantile
from rsiu.selection import asymptotic
from rsiu.selection.evidence import Evidence
from rsiu.selection.window import Ledger
from rsiu.simulation.estimate import Estimate
from rsiu.simulation.influence import ResamplingError

# Beyond this many designs the joint quantile costs more than it saves over Bonferroni's.
_MOST_FOR_JOINT_QUANTILES = 200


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
        thin, resampled = asymptotic.thin_factors(estimate), evidence.resampling_errors(estimate)
        dropped, averaging = self._best_window(ledger, evidence, estimate, thin, resampled)
        window, factors = ledger.window(dropped), thin * np.sqrt(averaging)
        means = window.outputs / window.count
        input_variance = asymptotic.input_variance(
            evidence.pairs, window.gradient / window.count, resampled, estimate, factors
        )
        variance = input_variance + evidence.pairs.variance / window.count

        level = 6 * self.alpha / (math.pi * (self.checks + 1)) ** 2
        links, radii = self._radii(evidence, means, variance, level)
        from_inputs = input_variance + asymptotic.skewed_variance(resampled, estimate, factors, radii)
        widths = asymptotic.guarded_widths(evidence, window, estimate, factors, from_inputs, radii)
        # Stages at which the guards hold the comparisons back spend none of alpha.
        counts = not settling and asymptotic.ready(evidence)
        return replace(self, ledger=ledger, checks=self.checks + counts, links=links), means, widths

    def _best_window(
        self,
        ledger: Ledger,
        evidence: Evidence,
        estimate: Estimate,
        thin: Floats,
        resampled: dict[str, ResamplingError],
    ) -> tuple[int, Floats]:
        """The number of stages to drop that minimises the variance of the leader's closest comparison."""
        choices, totals, pairs = ledger.choices(self.drop_rate), evidence.totals, evidence.pairs
        factors = ledger.input_factors(choices)
        rivals, _ = pairs.of(int(totals.outputs.argmax()))
        if not len(rivals):
            return int(choices[0]), factors[0]
        by_parameter = (pairs.differences(totals.gradient)[rivals] @ estimate.root / totals.count) ** 2
        for name, error in resampled.items():
            by_parameter[:, estimate.slices[name].start] += np.maximum(error.extra[rivals], 0)
        by_parameter *= thin**2
        noise, gaps = pairs.variance[rivals] / totals.count, pairs.differences(totals.outputs)[rivals] / totals.count
        closest = np.argmax((by_parameter.sum(axis=1) + noise) / (gaps**2 + 1e-150))
        variances = factors @ by_parameter[closest] + noise[closest] * ledger.stages / (ledger.stages - choices)
        best = variances.argmin()
        return int(choices[best]), factors[best]

    def _radii(self, evidence: Evidence, means: Floats, variance: Floats, level: float) -> tuple[Floats | None, Floats]:
        """Each design's quantile covers all its rivals, eliminated ones too: survivors are no fair sample."""
        if self.designs > _MOST_FOR_JOINT_QUANTILES:
            return None, np.full((2, len(variance)), bonferroni_quantile(self.designs, level))
        links = np.full((self.designs, self.designs), np.inf) if self.links is None else self.links.copy()
        ids, first, second = evidence.totals.designs, evidence.pairs.first, evidence.pairs.second
        square = np.zeros((len(ids), len(ids)))
        square[first, second] = square[second, first] = variance
        bands.link_comparisons(links, square, ids, np.argsort(-means, kind="stable"))
        return links, evidence.pairs.by_side(bands.hunter_radii(links, ids, level))
