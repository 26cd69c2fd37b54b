"""The checks on a stream of like observations, for models that keep only statistics of it."""

import numpy as np
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.data import Tally
from rsiu.inputs.diagnostics import FEWEST_FOR_A_SHIFT, OF_A_STREAM
from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.family_choice import fitted_member
from rsiu.inputs.findings import Finding
from rsiu.inputs.patterns import Patterns, patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array

_KEPT_AT_EACH_END = 500
_LEAST_EXPECTED = 5  # in a cell of a chi-square test
_DRAWS_FOR_A_SHARE = 20_000


def ends_of_stream(kept: Array | None, batch: Array) -> Array:
    """The first and the latest streamed observations, so that memory is bounded."""
    kept = batch if kept is None else np.concatenate([kept, batch])
    if len(kept) <= 2 * _KEPT_AT_EACH_END:
        return kept
    return np.concatenate([kept[:_KEPT_AT_EACH_END], kept[-_KEPT_AT_EACH_END:]])


def stream_order(kept: Array, n: int, streamed: int, dependent: bool = False) -> tuple[Patterns, list[Finding]]:
    """The patterns in what was kept of the last `streamed` of n observations, and what they show."""
    found, findings = (patterns_in(kept), []) if dependent else diagnostics.patterns_unless_sorted(kept, OF_A_STREAM)
    before = n - (streamed if found.change_at <= _KEPT_AT_EACH_END else len(kept))
    found = found._replace(change_at=before + found.change_at)
    return found, findings + diagnostics.order_findings(found, OF_A_STREAM, ignored=True)


def stream_findings(family: str, first: PointEstimate, n: int, kept: Array) -> list[Finding]:
    """What a first fit looks for, in the kept ones of n observations, and how they differ from the first estimate."""
    found, findings = stream_order(kept, n, n - first.n, first.memory > 1)
    memory = max(first.memory, found.memory if first.memory > 1 else diagnostics.clear_memory(found))
    kind, later = FAMILIES[family], _estimate(kept, family)
    if kind.outside_support(kept).any():
        findings.append(Finding.of("outside support", family=family, support=kind.support))
    elif kind.assumes_shape and later:
        p_value = diagnostics.goodness_of_fit(later.member, kept, memory)
        findings += diagnostics.misfit(family, p_value, OF_A_STREAM.misfit)
    findings += diagnostics.pile_up(kept)
    if Finding("sorted") not in findings:
        findings += diagnostics.seasonality(kept[-_KEPT_AT_EACH_END:])
    return findings + diagnostics.shift(_shift_p_value(first, kept, memory) if first.n else 1.0)


def _shift_p_value(first: PointEstimate, kept: Array, memory: float) -> float:
    """Wald's test that the kept observations have the first estimate's parameters."""
    categories = first.member.marginal.categories
    if categories is not None and not np.array_equal(categories, np.unique(kept)):
        return _homogeneity_p_value(Tally(categories, np.round(first.member.theta * first.n)), Tally.of(kept), memory)
    later = _estimate(kept, first.member.name)
    if not later or min(first.effective_size, later.effective_size) < FEWEST_FOR_A_SHIFT:
        return _commonest_value_p_value(first, kept, memory)
    if first.root.shape != later.root.shape:
        return 1.0
    shift = later.whitener @ (later.member.theta - first.member.theta)
    return float(special.chdtrc(len(shift), shift @ shift / (1 + later.n / first.n) / memory))


def _commonest_value_p_value(first: PointEstimate, kept: Array, memory: float) -> float:
    """Fisher's test on the share of the stream's commonest value. It serves where either sample is all but constant."""
    from scipy.stats import fisher_exact

    if len(kept) < FEWEST_FOR_A_SHIFT:
        return 1.0
    later = Tally.of(kept)
    draws = first.member.marginal.sample(_DRAWS_FOR_A_SHARE, np.random.default_rng(0))
    share = np.mean((draws == later.values[later.counts.argmax()]).reshape(len(draws), -1).all(axis=1))
    shares = np.array([share, later.weights.max()])
    sizes = np.array([min(first.n, 2 * _KEPT_AT_EACH_END), later.n]) / memory  # few beside the draws
    return float(fisher_exact(np.round([shares * sizes, (1 - shares) * sizes])).pvalue)


def _homogeneity_p_value(first: Tally, later: Tally, memory: float) -> float:
    """Pearson's test, for samples whose categories differ. Rare categories are pooled, and left out if still rare."""
    both, own = first.merged(later), later.n / (first.n + later.n)
    seen = np.zeros(len(both.values))
    seen[np.searchsorted(both.values, later.values)] = later.counts
    least = _LEAST_EXPECTED / min(own, 1 - own)
    rare = both.counts < least
    totals, seen = (np.append(counts[~rare], counts[rare].sum()) for counts in (both.counts, seen))
    totals, seen = totals[totals >= least], seen[totals >= least]
    if len(totals) < 2 or not 0 < (share := seen.sum() / totals.sum()) < 1:
        return 1.0
    statistic = np.sum((seen - share * totals) ** 2 / (totals * share * (1 - share)))
    return float(special.chdtrc(len(totals) - 1, statistic / memory))


def _estimate(x: Array, family: str) -> PointEstimate | None:
    """None for data that are too few, or all equal, to test yet."""
    try:
        fitted = fitted_member(family, x)
        return PointEstimate(fitted, len(x), fitted.covariance(len(x)))
    except ValueError:
        return None
