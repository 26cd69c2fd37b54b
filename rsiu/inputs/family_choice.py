"""The family that describes some data best."""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.families.family import FAMILIES, Family, constant_data
from rsiu.inputs.model import describe
from rsiu.kernels.base import Array

_MOST_WEIGHT_BELOW_ZERO = 0.001


_STRONG_EVIDENCE = 6.0  # in BIC


class Candidate(NamedTuple):
    family: str
    bic: float
    p_value: float
    params: str


def assess(member: Family, x: Array, memory: float = 1.0) -> Candidate:
    bic = len(member.theta) * math.log(len(x)) - 2 * float(member.log_density(x).sum())
    return Candidate(member.name, bic, diagnostics.goodness_of_fit(member, x, memory), describe(member.params))


def choose(x: Array, *, categories: bool = False) -> tuple[str, str, list[Candidate]]:
    if x.dtype.kind == "U":
        return "categorical", "The data are text labels.", []
    if x.ndim == 1 and np.isin(x, (0, 1)).all():
        return "bernoulli", "The data are all 0 or 1.", []
    if categories:
        return "categorical", "The data have a categorical type.", []
    if (x == x[0]).all():
        raise constant_data("a fit")
    tried, negative = [], []
    for name in [name for name in FAMILIES if name not in ("bernoulli", "categorical", "empirical")]:
        with contextlib.suppress(ValueError):  # the data lie outside this family's support
            member = fitted_member(name, x)
            tried.append(assess(member, x))
            negative += [name] * _strays_below_zero(member, x)
    tried.sort(key=lambda one: (one.family in negative, one.bic + handicap(one.family, x)))
    aside = "".join(
        f" The {name} was set aside, since it gives negative values and the data have none." for name in negative
    )
    suited = [candidate for candidate in tried if candidate.family not in negative]
    for rank, candidate in enumerate(suited):
        if not candidate.p_value < diagnostics.REJECTION_LEVEL:
            passed = "that were not rejected" if rank else "tried"
            tested = "too few data, or distinct values, to test the fit" if math.isnan(candidate.p_value) else None
            verdict = tested or f"goodness of fit p = {candidate.p_value:.2g}"
            reason = f"Chosen by BIC, the least among the families {passed} ({verdict})."
            reason += f"{aside} It only describes the data: draws resample them."
            return candidate.family, reason, tried
    zeros = " Gamma, lognormal and Weibull were not tried, since some data are 0." * bool(x.ndim == 1 and x.min() == 0)
    names = ", ".join(candidate.family for candidate in suited) or "none suits these data"
    return "empirical", f"Every family was rejected ({names}), so the data are resampled.{aside}{zeros}", tried


def handicap(family: str, x: Array) -> float:
    """What is added to a family's BIC. Whole numbers may be counts, or measurements that were rounded."""
    if not FAMILIES[family].integer:
        return 0.0
    # A density stands for a whole number's probability only if the data are widely spread. If not, counts go first.
    return -1e12 if x.std() < 10 and diagnostics.rounding_step(x) <= 1 else _STRONG_EVIDENCE


def gives_integers(family: str, candidates: list[Candidate]) -> bool:
    """Whether draws are integers: if counts describe the data, or would but for their handicap."""
    passed = [one for one in candidates if not one.p_value < diagnostics.REJECTION_LEVEL]
    return FAMILIES[family].integer or (bool(passed) and FAMILIES[min(passed, key=lambda one: one.bic).family].integer)


def _strays_below_zero(member: Family, x: Array) -> bool:
    """Whether a column with no negative value would get some. Only the normal families can give them."""
    if member.name not in ("normal", "multivariate_normal"):
        return False
    below = special.ndtr(-x.mean(axis=0) / x.std(axis=0))
    return bool(np.any((x.min(axis=0) >= 0) & (below > _MOST_WEIGHT_BELOW_ZERO)))


def fitted_member(family: str, x: Array) -> Family:
    kind = FAMILIES[family]
    kind.check(x)
    return kind.estimate(kind.summarise(x))
