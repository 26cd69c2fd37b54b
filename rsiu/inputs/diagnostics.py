"""Checks on what every guarantee assumes: independent observations, one distribution, the right family."""

import math

import numpy as np
from scipy import special

from rsiu.inputs.families.continuous import Normal
from rsiu.inputs.families.family import Family
from rsiu.inputs.families.multivariate import MultivariateNormal
from rsiu.kernels.base import Array, Floats

REJECTION_LEVEL = 0.02
# Stricter, because each column gets several of these tests.
_PATTERN_LEVEL = 0.002
_FEW_OBSERVATIONS = 20


class InputWarning(UserWarning):
    """The data break an assumption that the guarantees rest on, or reading or collecting them needs a look."""


def goodness_of_fit(member: Family, x: Array) -> float:
    """The p-value of a test that x came from the family fitted to it; NaN where there is no test."""
    if len(x) < 8 or not member.regular:
        return math.nan
    if isinstance(member, MultivariateNormal):
        columns = [_anderson_darling(Normal.estimate(Normal.summarise(c)), c) for c in x.T]
        return min(1.0, min(columns) * len(columns))
    return _anderson_darling(member, x) if member.cdf(np.ones(1)) is not None else math.nan


def _anderson_darling(member: Family, x: Array) -> float:
    """The statistic on a grid of quantiles, which suits counts too, with a null law that allows for fitting."""
    n = len(x)
    cuts = np.unique(member.quantile((np.arange(100)[None] + 0.5) / 100))
    cdf = np.asarray(member.cdf(cuts))
    inside = (cdf > 1e-9) & (cdf < 1 - max(1e-9, 0.1 / n))
    cuts, cdf = cuts[inside], cdf[inside]
    if len(cuts) <= len(member.theta):
        return math.nan
    weights = np.gradient(cdf) / (cdf * (1 - cdf))
    observed = np.searchsorted(np.sort(x), cuts, side="right") / n
    statistic = n * weights @ (observed - cdf) ** 2

    covariance = member.covariance(1)
    steps = 1e-5 * np.sqrt(np.diag(covariance))
    moved = [np.asarray(type(member)(member.theta + step).cdf(cuts)) for step in np.diag(steps)]
    slopes = (np.array(moved) - cdf) / steps[:, None]
    kernel = np.minimum.outer(cdf, cdf) - np.outer(cdf, cdf) - slopes.T @ covariance @ slopes
    kernel *= np.sqrt(np.outer(weights, weights))
    # A weighted sum of chi-squares, matched in three moments to one chi-square (Pearson 1959).
    first, second, third = np.trace(kernel), np.sum(kernel * kernel), np.sum(kernel @ kernel * kernel)
    if min(second, third) <= 0:
        return math.nan
    freedom = second**3 / third**2
    return float(special.chdtrc(freedom, max(0.0, (statistic - first) * second / third + freedom)))


def misfit_warning(member: Family, p_value: float, level: float = REJECTION_LEVEL) -> list[str]:
    if not p_value < level:
        return []
    return [
        f"The {member.name} fit is rejected (Anderson-Darling p = {p_value:.1g}), so a guarantee that rests on "
        "it may not hold. Try another family, or 'empirical'."
    ]


def size_warning(member: Family, n: int) -> list[str]:
    if member.effective_size(n) >= _FEW_OBSERVATIONS:
        return []
    cause = f"Very few observations ({n})" if n < _FEW_OBSERVATIONS else f"Very few events in {n} observations"
    return [f"{cause}: standard errors are rough and coverage may fall short. Collect more if you can."]


def pattern_warnings(x: Array, level: float = _PATTERN_LEVEL) -> list[str]:
    """Warnings of drift and serial dependence. The tests use ranks, so long tails don't set them off."""
    from scipy.stats import rankdata

    if len(x) < _FEW_OBSERVATIONS:
        return []
    if x.dtype.kind == "U":
        x = np.unique(x, return_inverse=True)[1]
    columns = [column - column.mean() for column in rankdata(x.reshape(len(x), -1), axis=0).T]
    columns = [column for column in columns if column.any()]
    if not columns:
        return []
    level /= len(columns)
    messages = []
    p_value, position = min(_change_point(series) for ranks in columns for series in (ranks, np.abs(ranks)))
    if p_value < level:
        messages.append(
            f"The data drift: their level or spread changes near observation {position} (CUSUM p = {p_value:.1g}). "
            "Fit only the period that matters, or shuffle data that were merely stored in order."
        )
    p_value, lag, correlation = min(_autocorrelation(ranks) for ranks in columns)
    if p_value < level:
        messages.append(
            f"The data show serial dependence: rank correlation {correlation:.2f} at lag {lag} (Ljung-Box p = "
            f"{p_value:.1g}), so the input error is misjudged. Model it with rsiu.fit_regimes, keep only every "
            "few observations, or shuffle data that were merely stored in order."
        )
    return messages


def _change_point(series: Floats) -> tuple[float, int]:
    if np.ptp(series) == 0:
        return 1.0, 0
    path = np.abs(np.cumsum(series - series.mean())) / (series.std() * math.sqrt(len(series)))
    return float(special.kolmogorov(path.max())), int(path.argmax()) + 1


def _autocorrelation(ranks: Floats) -> tuple[float, int, float]:
    from statsmodels.tsa.stattools import acf, q_stat

    correlations = acf(ranks, nlags=min(14, len(ranks) // 5))[1:]
    strongest = int(np.abs(correlations).argmax())
    # With few rare events, one chance coincidence would look like a pattern.
    rare = np.sum(ranks != np.median(ranks)) ** 2 < len(ranks)
    p_value = 1.0 if rare else float(q_stat(correlations, len(ranks))[1][-1])
    return p_value, strongest + 1, float(correlations[strongest])
