"""What the replications say about each named output's own mean, and about its differences."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rsiu.inference.derivatives.gradients import Sample
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.pairs import MOST_FOR_ALL_PAIRS
from rsiu.inference.questions.baseline import Compared
from rsiu.inference.questions.differences import Differences
from rsiu.inference.questions.feasibility import unseen_event_widths
from rsiu.inference.widths import PairErrors
from rsiu.kernels import moments
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.outputs import OutputTotals

FOLDS, _MOST_SKETCHED = 128, 4000
_USUAL_RADIUS = 3.0  # in standard errors, of a bound that covers a few dozen designs


class Levels(NamedTuple):
    """An output that the first replications lacked altogether has totals, but no evidence."""

    evidence: dict[str, Evidence]
    totals: OutputTotals
    # For each limited output, (designs, folds): its centred values summed by their run's number modulo the folds.
    sketches: dict[str, Floats]
    differences: dict[str, Differences]  # of the outputs that have been paired since the first replication

    @classmethod
    def empty(cls, designs: int) -> Levels:
        return cls({}, OutputTotals(np.zeros(designs), {}), {}, {})

    def added(
        self, sample: Sample, limited: Collection[str] = (), paired: Collection[str] = (), *, stream: bool = False
    ) -> Levels:
        """A `stream` has control variates, and no end, so it can't hold on to outputs as one batch does."""
        if not sample.named:
            return self
        designs, replications = sample.outputs.shape
        before = self.evidence or dict.fromkeys(sample.named, Evidence.of_means(designs, sample.estimate))
        evidence, sketches, differences = {}, dict(self.sketches), self.differences
        if not self.evidence and not (stream and designs > MOST_FOR_ALL_PAIRS):
            differences = dict.fromkeys(paired, Differences())
        differences = {name: one for name, one in differences.items() if name in sample.named}
        for name in [name for name in before if name in sample.named]:
            own = replace(sample.named[name], outputs=np.nan_to_num(sample.named[name].outputs)).with_zero_design()
            outputs = before[name].controlled(own) if stream and name in limited else own.outputs
            evidence[name] = before[name].added(own, outputs, None)
            if name in differences:
                differences[name] = differences[name].added(outputs[:-1], wait=not stream)
            if name in limited and designs <= _MOST_SKETCHED:
                sketches[name] = sketches.get(name, 0.0) + _folded(outputs[:-1], before[name].totals.count)
        values = {name: one.outputs for name, one in sample.named.items()}
        totals = self.totals.added(np.repeat(np.arange(designs), replications), values)
        return Levels(evidence, totals, sketches, differences)

    def assessed(self, names: Collection[str], estimate: Estimate, common: bool) -> Levels:
        return self._replace(
            evidence=self.evidence | {name: self.evidence[name].assessed(estimate, common) for name in names}
        )

    def keeping(self, kept: Array) -> Levels:
        totals = OutputTotals(self.totals.runs[kept], {name: sums[:, kept] for name, sums in self.totals.sums.items()})
        evidence = {name: one.keeping(np.append(kept, True)) for name, one in self.evidence.items()}
        differences = {name: one.keeping(kept) for name, one in self.differences.items()}
        return Levels(evidence, totals, {name: sketch[kept] for name, sketch in self.sketches.items()}, differences)

    def paired(self, name: str, anchors: Array) -> Evidence:
        """The evidence on each design's difference from each anchor, not yet assessed."""
        designs = np.arange(len(anchors) + 1) < len(anchors)
        evidence = replace(self.evidence[name], resampling={}).keeping(designs)
        return replace(evidence, pairs=self.differences[name].around(anchors))

    def unbounded(self, name: str, designs: Ints) -> Compared:
        """The means of the runs that had the output, with no intervals."""
        known = self.totals.plain_means()
        return Compared.unbounded(designs, known[name][0] if name in known else np.full(len(designs), np.nan))

    def allowing_for_gaps(self, name: str, compared: Compared) -> Compared:
        """A design whose runs sometimes lacked the output has the mean of the rest, and no intervals."""
        plain, _, _, missing = self.totals.plain_means()[name]
        lacking, means = np.flatnonzero(missing), compared.means.copy()
        means[lacking] = plain[lacking]
        unknown = np.isin(compared.first, lacking) | np.isin(compared.second, lacking)
        return compared._replace(means=means, widths=np.where(unknown, np.inf, compared.widths))

    def loadings(self, name: str, errors: PairErrors) -> Floats | None:
        """As in `OutputError`. What theta misses of an input is taken to be correlated as the noise is."""
        if name not in self.sketches:
            return None
        sketch, gradient = self.sketches[name], errors.whitened[0, :-1]
        rest = np.maximum(errors.variance - errors.squares, errors.noise)
        # A design passes on its mean plus its width, so the width's own noise makes the tests less alike.
        rest += _USUAL_RADIUS**2 * errors.own_scatter / np.maximum(4 * errors.variance, 1e-300)
        return _unit_rows(np.hstack([gradient, _unit_rows(sketch) * np.sqrt(rest)[:, None]]))

    def summaries(self, intervals: dict[str, Floats]) -> dict[str, Floats]:
        """For each output, rows of the mean, its two ends, and the runs that lacked it. With any such, it has no
        ends."""
        summaries = self.totals.plain_means()
        for name, (means, below, above) in intervals.items():
            whole = summaries[name][3] == 0
            summaries[name][:3, whole] = np.array([means, means - below, means + above])[:, whole]
        return summaries


def _folded(outputs: Floats, first: int) -> Floats:
    designs, count = outputs.shape
    start = first % FOLDS
    laid_out = np.zeros((designs, math.ceil((start + count) / FOLDS) * FOLDS))
    laid_out[:, start : start + count] = moments.centre(outputs)
    return laid_out.reshape(designs, -1, FOLDS).sum(axis=1)


def _unit_rows(rows: Floats) -> Floats:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.divide(rows, lengths, out=np.zeros(rows.shape), where=lengths > 0)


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
