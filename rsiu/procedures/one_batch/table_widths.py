"""The simulation error in a table of outputs: of the differences between designs, and of each design's own mean."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inference import guards
from rsiu.inference.pairs import BEST, Focus, Pairs
from rsiu.inference.questions.baseline import Compared
from rsiu.inference.questions.feasibility import OutputError, unseen_event_widths
from rsiu.inference.questions.question import Question
from rsiu.inference.widths import noise_widths
from rsiu.kernels.base import Floats, Ints
from rsiu.kernels.moments import centre, own_moments
from rsiu.kernels.quantiles import dunnett_quantiles
from rsiu.procedures.outputs import Summaries

_MOST_FOR_ALL_PAIRS = 2000
_MOST_LOADINGS = 256  # further replications are folded onto these


class Moments(NamedTuple):
    """Of one output, by design, over the runs that have it."""

    counts: Ints
    means: Floats
    central: Floats  # rows: the summed centred squares, cubes and absolute cubes, over the degrees of freedom

    @classmethod
    def of(cls, outputs: Sequence[Floats]) -> Moments:
        counts, means = np.zeros(len(outputs), np.int64), np.full(len(outputs), np.nan)
        sums = np.zeros((3, len(outputs)))
        for design, runs in enumerate(outputs):
            if len(values := runs[~np.isnan(runs)]):
                shifted = values - values[0]  # so that a constant has its exact value, and no variance
                counts[design], means[design] = len(values), values[0] + shifted.mean()
                sums[:, design] = own_moments(shifted[None])[:, 0]
        return cls(counts, means, sums / np.maximum(counts - 1, 1))

    def one_sided(self, chance: float, limits: Sequence[float]) -> Floats:
        """The widths below and above the means: Student's, widened for skewness and for unseen events."""
        widths = np.full((2, len(self.means)), np.inf)
        for count in np.unique(self.counts[self.counts > 1]).tolist():
            own = self.counts == count
            radii, freedom = np.full((2, own.sum()), -special.ndtri(chance)), count - 1.0
            sums = np.ascontiguousarray(self.central[:, own] * freedom)
            above, below = noise_widths(radii, sums, np.full(own.sum(), freedom), float(count))
            floor = unseen_event_widths(self.means, self.central, 1.0, count, chance, limits)
            widths[:, own] = np.maximum([below, above], floor[own])
        return widths


def limit_errors(question: Question, outputs: Mapping[str, Sequence[Floats]], paired: bool) -> dict[str, OutputError]:
    """The errors of the outputs that have limits. Only paired runs show how those are correlated."""
    moments = {name: Moments.of(outputs[name]) for name in question.limited}
    simulated = {name: outputs[name] for name in moments if name not in question.exact}
    errors = {name: OutputError.exact(one.means) for name, one in moments.items()}
    loadings = _loadings(simulated) if paired and simulated else {}
    for name in simulated:
        own = moments[name]
        distrust = min(1.0, guards.ACTIVE.few_correlations / min(own.counts.min(), _MOST_LOADINGS)) if paired else 0.0
        widths = partial(own.one_sided, limits=question.values_for(name))
        errors[name] = OutputError(own.means, widths, loadings.get(name), distrust)
    return errors


def _loadings(outputs: Mapping[str, Sequence[Floats]]) -> dict[str, Floats]:
    """Each design's centred outputs, as a row of length 1. A gap adds nothing to the error of a mean."""
    values = np.array(list(outputs.values()))
    values -= np.nanmin(values, axis=2, keepdims=True)  # so that a constant is left with no rounding
    centred = np.nan_to_num(values - np.nanmean(values, axis=2, keepdims=True))
    rows = centred[..., np.argsort(centred.sum(axis=(0, 1)))]  # the table's own order must not change the answer
    if (count := rows.shape[2]) > _MOST_LOADINGS:
        signed = rows * np.random.default_rng(0).choice([-1.0, 1.0], count)
        padded = np.pad(signed, [(0, 0), (0, 0), (0, -count % _MOST_LOADINGS)])
        rows = padded.reshape(*rows.shape[:2], -1, _MOST_LOADINGS).sum(axis=2)
    lengths = np.linalg.norm(rows, axis=2, keepdims=True)
    return dict(zip(outputs, np.divide(rows, lengths, out=np.zeros(rows.shape), where=lengths > 0), strict=True))


def t_intervals(outputs: Mapping[str, Sequence[Floats]], alpha: float) -> Summaries:
    """Each mean with an interval for it alone, unless some of its runs lack the output."""
    summaries = {}
    for name, runs in outputs.items():
        counts, means, (variances, *_) = Moments.of(runs)
        missing = np.array([len(values) for values in runs]) - counts
        usable = np.where((missing == 0) & (counts > 1), counts, np.nan)
        widths = -special.stdtrit(usable - 1, alpha / 2) * np.sqrt(variances / usable)
        summaries[name] = np.array([means, means - widths, means + widths, missing])
    return summaries


def pair_widths(
    outputs: Sequence[Floats], sign: int, method: str, alpha: float, focus: Focus = BEST
) -> tuple[Floats, Pairs, Floats]:
    """The signed means, the pairs, and widths under which any one design's comparisons err with chance `alpha`."""
    counts, means, (variances, *_) = Moments.of(outputs)
    pairs = Pairs.around(np.zeros(len(means), bool)).refocused(sign * means, _MOST_FOR_ALL_PAIRS, focus)
    if not variances.any():  # so that no rounding parts designs that tie
        return sign * means, pairs, np.zeros((2, len(pairs.first)))
    if method == "paired":
        variance = pairs.added(centre(np.array(outputs))).variance / counts[0]
        quantile = -special.stdtrit(counts[0] - 1, alpha / max(1, len(means) - 1))
        return sign * means, pairs, np.tile(quantile * np.sqrt(variance), (2, 1))
    widths = _pooled_widths if method == "pooled" else _welch_widths
    return sign * means, pairs, widths(pairs, variances, counts, alpha)


def two_sided(outputs: Sequence[Floats], sign: int, method: str, alpha: float) -> Compared:
    means, pairs, widths = pair_widths(outputs, sign, method, alpha / 2)
    # Dunnett's quantile depends on the control, and either design of a pair may turn out to be the baseline.
    widths = np.tile(widths.max(axis=0), (2, 1))
    return Compared(np.arange(len(means)), means, pairs.first, pairs.second, widths)


def _welch_widths(pairs: Pairs, variances: Floats, counts: Ints, alpha: float) -> Floats:
    """Welch's t for each pair of independent samples, at Šidák's level."""
    parts = pairs.by_side(variances / counts)
    total = parts.sum(axis=0)
    shares = np.divide(parts, total, out=np.full(parts.shape, 0.5), where=total > 0)
    freedom = 1 / (shares**2 / pairs.by_side(counts - 1.0)).sum(axis=0)
    # A quantile is slow to compute, so whole degrees of freedom share one. Rounding down is the safe side.
    distinct, position = np.unique(np.floor(freedom + 1e-9), return_inverse=True)
    level = -np.expm1(np.log1p(-alpha) / max(1, len(counts) - 1))
    return np.tile(-special.stdtrit(distinct, level)[position] * np.sqrt(total), (2, 1))


def _pooled_widths(pairs: Pairs, variances: Floats, counts: Ints, alpha: float) -> Floats:
    if len(counts) == 1:
        return np.zeros((2, 0))
    freedom = counts.sum() - len(counts)
    errors = np.sqrt(variances @ (counts - 1) / freedom * pairs.by_side(1 / counts).sum(axis=0))
    return pairs.by_side(dunnett_quantiles(counts, freedom, alpha)) * errors
