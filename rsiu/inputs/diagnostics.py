"""Checks on what every guarantee assumes: independent observations, one distribution, the right family."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inputs.data import is_number_text
from rsiu.inputs.families.continuous import Normal
from rsiu.inputs.families.family import Family
from rsiu.inputs.families.multivariate import MultivariateNormal
from rsiu.inputs.findings import Finding
from rsiu.inputs.patterns import Patterns, is_sorted, patterns_in, season_length
from rsiu.kernels.base import Array

REJECTION_LEVEL = 0.02
# Stricter, because each column gets several of these tests.
DRIFT_LEVEL, DEPENDENCE_LEVEL = 0.002, 0.008
# Stricter still, because a stream is tested again and again. A shift's p-value rests on a normal approximation.
STREAM_LEVEL, _SHIFT_LEVEL, FEWEST_FOR_A_SHIFT = 2e-4, 2e-6, 30
_FEW_OBSERVATIONS, _DISTINCT_FOR_A_PILE = 20, 10


class Levels(NamedTuple):
    """Of the tests, which are otherwise the same for a first fit and for a stream."""

    misfit: float
    drift: float
    dependence: float


OF_A_FIT = Levels(REJECTION_LEVEL, DRIFT_LEVEL, DEPENDENCE_LEVEL)
OF_A_STREAM = Levels(STREAM_LEVEL, STREAM_LEVEL, STREAM_LEVEL)


def goodness_of_fit(member: Family, x: Array, memory: float = 1.0) -> float:
    """The p-value of a test that x came from the family fitted to it; NaN where there is no test."""
    if len(x) < 8 or not member.regular:
        return math.nan
    if isinstance(member, MultivariateNormal):
        columns = [_anderson_darling(Normal.estimate(Normal.summarise(c)), c, memory) for c in x.T]
        return min(1.0, min(columns) * len(columns))
    return _anderson_darling(member, x, memory) if member.cdf(np.ones(1)) is not None else math.nan


def _anderson_darling(member: Family, x: Array, memory: float) -> float:
    """The statistic on a grid of quantiles, which suits counts too, with a null law that allows for fitting."""
    n = len(x)
    cuts = np.unique(member.quantile((np.arange(100)[None] + 0.5) / 100))
    if not member.integer and (step := rounding_step(x)):
        # Rounded data say nothing between their values, so the cuts go where the rounding does.
        cuts = np.unique(np.floor((cuts - x[0]) / step) + 0.5) * step + x[0]
        cuts = cuts[~member.outside_support(cuts)]
    cdf = np.asarray(member.cdf(cuts))
    inside = (cdf > 1e-9) & (cdf < 1 - max(1e-9, 0.1 / n))
    cuts, cdf = cuts[inside], cdf[inside]
    if len(cuts) <= len(member.theta):
        return math.nan
    weights = np.gradient(cdf) / (cdf * (1 - cdf))
    observed = np.searchsorted(np.sort(x), cuts, side="right") / n
    statistic = n / memory * weights @ (observed - cdf) ** 2

    covariance = member.covariance(1)
    steps = 1e-5 * np.sqrt(np.diag(covariance))
    moved = [np.asarray(type(member)(member.theta + step).cdf(cuts)) for step in np.diag(steps)]
    slopes = (np.array(moved) - cdf) / steps[:, None]
    kernel = np.minimum.outer(cdf, cdf) - np.outer(cdf, cdf) - slopes.T @ covariance @ slopes
    kernel *= np.sqrt(np.outer(weights, weights))
    # A weighted sum of chi-squares, matched in three moments to one chi-square (Pearson 1959).
    # In strips, or the linear algebra library wakes its threads, which then spin on the cores that `workers` need.
    square = np.vstack([rows @ kernel for rows in np.array_split(kernel, 5)])
    first, second, third = np.trace(kernel), np.trace(square), np.sum(square * kernel)
    if min(second, third) <= 0:
        return math.nan
    freedom = second**3 / third**2
    return float(special.chdtrc(freedom, max(0.0, (statistic - first) * second / third + freedom)))


def rounding_step(x: Array) -> float:
    """The spacing of a grid that holds all the data, if they are coarse enough to repeat; else 0."""
    values = np.unique(x).astype(np.float64)
    if not 2 < len(values) < len(x):
        return 0.0
    steps = np.diff(values) / (step := np.diff(values).min())
    return float(step) * bool(np.abs(steps - steps.round()).max() < 1e-4 and steps.max() < 1e6)


def pile_up(x: Array) -> list[Finding]:
    if x.ndim > 1 or x.dtype.kind == "U":
        return []
    values, counts = np.unique(x, return_counts=True)
    if len(values) < _DISTINCT_FOR_A_PILE or counts[-1] < max(5, 0.02 * len(x), 3 * counts[-6:-1].mean() + 2):
        return []
    return [Finding.of("pile", count=counts[-1], n=len(x), maximum=values[-1])]


def seasonality(x: Array) -> list[Finding]:
    period = season_length(x)
    return [Finding.of("seasons", period=period)] if period else []


def gaps_between_arrivals(x: Array) -> list[Finding]:
    """Gaps between arrivals are positive and about as spread out as they are large."""
    gaps = x.ndim == 1 and x.dtype.kind != "U" and x.min() >= 0 and x.std() > 0.9 * x.mean() and len(np.unique(x)) > 20
    gaps = gaps and np.quantile(x, 0.05) < 0.1 * np.median(x) + 1e-300  # some arrivals come close together
    return [Finding("gaps")] if gaps else []


def misfit(family: str, p_value: float, level: float = REJECTION_LEVEL) -> list[Finding]:
    return [Finding.of("misfit", family=family, test="Anderson-Darling", p_value=p_value)] if p_value < level else []


def numbers_as_text(x: Array) -> list[Finding]:
    labels = x.ravel()[:1000].tolist() if x.dtype.kind == "U" else []
    numeric = [label for label in labels if is_number_text(label)]
    return [Finding.of("numbers as text", example=numeric[0])] if 2 * len(numeric) > len(labels) else []


def too_few(member: Family, n: int, memory: float = 1.0) -> list[Finding]:
    if member.effective_size(n) / memory >= _FEW_OBSERVATIONS:
        return []
    if member.effective_size(n) >= _FEW_OBSERVATIONS:
        return [Finding.of("few independent", n=n, worth=n / memory)]
    return [Finding.of("few observations" if n < _FEW_OBSERVATIONS else "few events", n=n)]


def drift(found: Patterns, level: float = DRIFT_LEVEL, unit: str = "observation") -> list[Finding]:
    finding = Finding.of("drift", unit=unit, change_at=found.change_at, p_value=found.drift_p)
    return [finding] if found.drift_p < level else []


def dependence(found: Patterns, code: str = "dependence ignored") -> Finding:
    return Finding.of(code, correlation=found.correlation, lag=found.lag)


def is_patterned(found: Patterns, levels: Levels) -> bool:
    return found.dependence_p < levels.dependence or found.drift_p < levels.drift


def patterns_unless_sorted(x: Array, levels: Levels) -> tuple[Patterns, list[Finding]]:
    """The patterns in the data's order; or none, and a finding, if they only show that the data were sorted."""
    found = patterns_in(x)
    return (Patterns(), [Finding("sorted")]) if is_patterned(found, levels) and is_sorted(x) else (found, [])


def order_findings(found: Patterns, levels: Levels, ignored: bool, code: str = "dependence ignored") -> list[Finding]:
    """Drift, and any dependence that the model has `ignored`."""
    findings = drift(found, levels.drift)
    if ignored and found.dependence_p < levels.dependence:
        findings.append(dependence(found, code))
    return findings


def clear_memory(found: Patterns) -> float:
    """The autocorrelation time, if independence is rejected; else 1."""
    return found.memory if found.dependence_p < DEPENDENCE_LEVEL else 1.0


def shift(p_value: float) -> list[Finding]:
    return [Finding("shift")] if p_value < _SHIFT_LEVEL else []


def two_sample_p_value(scores: Array, first: int, memory: float, least_variance: float = 1e-300) -> float:
    """Student's test that the `first` rows and the rest have one mean in each column, with Bonferroni's correction."""
    before, after = scores[:first], scores[first:]
    freedom = max(1.0, len(scores) / memory - 2)
    squares = len(before) * before.var(axis=0) + len(after) * after.var(axis=0)
    variance = np.maximum(squares / max(1, len(scores) - 2), least_variance) * memory
    t = np.abs(after.mean(axis=0) - before.mean(axis=0)) / np.sqrt(variance * (1 / len(before) + 1 / len(after)))
    return float(2 * special.stdtr(freedom, -t.max()) * len(t))
