"""What the replications say about each named output's own mean, and not its differences."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rsiu.inference.derivatives.gradients import Sample
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.questions.feasibility import unseen_event_widths
from rsiu.kernels.base import Array, Floats
from rsiu.simulation.outputs import OutputTotals


class Levels(NamedTuple):
    """An output that the first replications lacked altogether has totals, but no evidence."""

    evidence: dict[str, Evidence]
    totals: OutputTotals

    @classmethod
    def empty(cls, designs: int) -> Levels:
        return cls({}, OutputTotals(np.zeros(designs), {}))

    def added(self, sample: Sample, controlled: Collection[str] = ()) -> Levels:
        if not sample.named:
            return self
        designs, replications = sample.outputs.shape
        before = self.evidence or dict.fromkeys(sample.named, Evidence.of_means(designs, sample.estimate))
        evidence = {}
        for name in [name for name in before if name in sample.named]:
            own = replace(sample.named[name], outputs=np.nan_to_num(sample.named[name].outputs)).with_zero_design()
            evidence[name] = before[name].added(
                own, before[name].controlled(own) if name in controlled else own.outputs, None
            )
        values = {name: one.outputs for name, one in sample.named.items()}
        return Levels(evidence, self.totals.added(np.repeat(np.arange(designs), replications), values))

    def assessed(self, names: Collection[str], estimate: Estimate, common: bool) -> Levels:
        return self._replace(
            evidence=self.evidence | {name: self.evidence[name].assessed(estimate, common) for name in names}
        )

    def keeping(self, kept: Array) -> Levels:
        totals = OutputTotals(self.totals.runs[kept], {name: sums[:, kept] for name, sums in self.totals.sums.items()})
        return Levels({name: one.keeping(np.append(kept, True)) for name, one in self.evidence.items()}, totals)

    def summaries(self, intervals: dict[str, Floats]) -> dict[str, Floats]:
        """For each output, rows of the mean, its two ends, and the runs that lacked it. With any such, it has no
        ends."""
        summaries = self.totals.plain_means()
        for name, (means, below, above) in intervals.items():
            whole = summaries[name][3] == 0
            summaries[name][:3, whole] = np.array([means, means - below, means + above])[:, whole]
        return summaries


def as_intervals(
    evidence: Evidence, estimate: Estimate, means: Floats, widths: Floats, chance: float, limits: Sequence[float] = ()
) -> Floats:
    """Rows of each design's mean, and its widths below and above, each of which errs with this chance."""
    means, pairs = means[:-1], evidence.pairs
    # Resampled data can't show an event that they happen not to hold.
    sizes = [point.n for name, point in estimate.points.items() if name in evidence.events and not point.assumption]
    trials = 1 / sum(1 / size for size in (evidence.totals.count, *sizes))
    return np.vstack(
        [means, np.maximum(widths, unseen_event_widths(means, pairs.sums, pairs.freedom.min(), trials, chance, limits))]
    )
