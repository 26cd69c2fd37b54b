"""Checks on what every guarantee assumes: independent observations, one distribution, the right family."""

import math
import re
from collections.abc import Iterable

import numpy as np
from scipy import special

from rsiu.inputs.data import is_number_text
from rsiu.inputs.families.continuous import Normal
from rsiu.inputs.families.family import Family
from rsiu.inputs.families.multivariate import MultivariateNormal
from rsiu.inputs.patterns import Patterns, season_length
from rsiu.kernels.base import Array

REJECTION_LEVEL = 0.02
# Stricter, because each column gets several of these tests.
DRIFT_LEVEL, DEPENDENCE_LEVEL = 0.002, 0.008
SORTED = (
    "The data are sorted or repeated, which hides their real order. They are treated as independent; if "
    "this is the order in which they happened, give dependent=True. For times of arrival, use rsiu.fit_arrivals."
)
_FEW_OBSERVATIONS, _DISTINCT_FOR_A_PILE = 20, 10


class InputWarning(UserWarning):
    """The data break an assumption that the guarantees rest on, or reading or collecting them needs a look."""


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


def pile_warning(x: Array) -> list[str]:
    if x.ndim > 1 or x.dtype.kind == "U":
        return []
    values, counts = np.unique(x, return_counts=True)
    if len(values) < _DISTINCT_FOR_A_PILE or counts[-1] < max(5, 0.02 * len(x), 3 * counts[-6:-1].mean() + 2):
        return []
    return [
        f"{counts[-1]:,} of {len(x):,} values pile up at the maximum, {values[-1]:g}. If the real values were larger, "
        f"as when measuring stops there, the model understates them. Give censored=, true for those and for "
        "any others that were cut short."
    ]


def season_warning(x: Array) -> list[str]:
    return [
        f"The data follow a pattern that repeats every {period} observations. Give period={period}, so that draws "
        "follow the seasons in turn."
        for period in [season_length(x)]
        if period
    ]


def arrivals_hint(x: Array, patterned: bool) -> list[str]:
    """Gaps between arrivals are positive and about as spread out as they are large."""
    gaps = x.ndim == 1 and x.dtype.kind != "U" and x.min() >= 0 and x.std() > 0.9 * x.mean() and len(np.unique(x)) > 20
    gaps = gaps and np.quantile(x, 0.05) < 0.1 * np.median(x) + 1e-300  # some arrivals come close together
    return [
        "If these are gaps between arrivals, their rate varies with time, which a list of gaps can't follow. Give the "
        "times of arrival to rsiu.fit_arrivals, with the length of a day as its period."
    ] * bool(patterned and gaps)


def misfit_warning(member: Family, p_value: float, level: float = REJECTION_LEVEL) -> list[str]:
    if not p_value < level:
        return []
    return [
        f"The {member.name} fit is rejected (Anderson-Darling p = {p_value:.1g}), so a guarantee that rests on "
        "it may not hold. Name no family, and the data are resampled instead."
    ]


def numbers_as_text_warning(x: Array) -> list[str]:
    labels = x.ravel()[:1000].tolist() if x.dtype.kind == "U" else []
    numeric = [label for label in labels if is_number_text(label)]
    if 2 * len(numeric) <= len(labels):
        return []
    return [
        f"The data are text that looks like numbers, such as {numeric[0]!r}, and were fitted as labels. Convert "
        "them, for example with pandas.to_numeric; if they are labels, give family='categorical'."
    ]


def size_warning(member: Family, n: int, memory: float = 1.0) -> list[str]:
    if member.effective_size(n) / memory >= _FEW_OBSERVATIONS:
        return []
    cause = f"Very few observations ({n})" if n < _FEW_OBSERVATIONS else f"Very few events in {n} observations"
    if member.effective_size(n) >= _FEW_OBSERVATIONS:
        cause = f"The {n:,} dependent observations are worth only about {n / memory:.0f} independent ones"
    return [f"{cause}: standard errors are rough and coverage may fall short. Collect more if you can."]


def drift_warning(found: Patterns, level: float = DRIFT_LEVEL) -> list[str]:
    return [
        f"The data drift: their level or spread changes near observation {found.change_at} (CUSUM p = "
        f"{found.drift_p:.1g}). Fit only the period that matters."
    ] * (found.drift_p < level)


def dependence_warning(found: Patterns, allowed_for: bool) -> str:
    evidence = f"serial dependence: rank correlation {found.correlation:.2f} at lag {found.lag}"
    if allowed_for:
        return (
            f"The data have {evidence}. It is allowed for, in the error and in a replication's successive draws. "
            "If their order is an accident of storage, give dependent=False."
        )
    return (
        f"The data show {evidence}. This model takes them as independent, so the input error is misjudged. "
        "rsiu.fit(data, dependent=True) allows for it."
    )


# How the warnings that undo a guarantee begin. Stored files hold warnings as text alone.
MISFIT, IGNORED_DEPENDENCE = r"The (\w+) fit is rejected", "The data show serial dependence"
_REJECTIONS = {
    MISFIT: r"the \1 family for {}",
    "Every family was rejected": "every family for {}",
    "The arrivals are not Poisson": "that {} is a Poisson process within its intervals",
    "The data drift": "that {} has no drift",
    IGNORED_DEPENDENCE: "that the data on {} are independent",
}


def rejected_assumptions(name: str, findings: Iterable[str]) -> list[str]:
    """What these warnings about an input reject, each as a phrase."""
    matches = [(re.match(start, finding), phrase) for finding in findings for start, phrase in _REJECTIONS.items()]
    return list(dict.fromkeys(match.expand(phrase).format(name) for match, phrase in matches if match))
