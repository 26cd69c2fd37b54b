"""Maximum-likelihood input models, and the choice of a family."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inputs import diagnostics
from rsiu.inputs.data import Tally, as_observations
from rsiu.inputs.families.empirical import Empirical
from rsiu.inputs.families.family import FAMILIES, Distribution, Family, constant_data
from rsiu.inputs.model import Estimated, describe
from rsiu.kernels.base import Array

_Model = TypeVar("_Model")
_SKETCH = 500


class _Candidate(NamedTuple):
    family: str
    bic: float
    p_value: float
    params: str


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimated):
    """An input model fitted by maximum likelihood. Make one with `fit`.

    Attributes
    ----------
    family, params, covariance, n
        The family's name, the estimate, its large-sample covariance, and the number of observations.
    reason : str
        Why this family was used.
    ranking : DataFrame
        The families that were tried on the first data, with their BIC and goodness-of-fit p-value.
    warnings : tuple of str
        What the checks on the first data found.
    """

    reason: str = "The family was given."
    _candidates: tuple[_Candidate, ...] = ()
    # For plots: evenly spaced order statistics of the first data, and how many those were.
    _sketch: Array = field(default_factory=lambda: np.zeros(0))
    _sketched: int = 0

    @property
    def ranking(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._candidates), columns=list(_Candidate._fields)).set_index("family")

    def updated(self, batch: Any) -> Self:
        """A new model, in the same family, fitted to the earlier data and the batch together."""
        x = as_observations(batch)
        if not len(x):
            return self
        self._member.check_batch(x)
        return self._with_summary(self._summary.merged(self._member.summarise(x)))

    def _with_summary(self, summary: Any) -> Self:
        return replace(self, _member=self._member.estimate(summary), _summary=summary)

    def _from_scratch(self, x: Array) -> Fit:
        return bare_fit(x, self.family)

    def _resampled(self, size: int, rng: np.random.Generator) -> Family:
        member = self._member
        if isinstance(member, Empirical):
            return Empirical(member.values, rng.multinomial(size, member.weights) / size)
        return refitted(partial(bare_fit, family=self.family), member, size, rng)._member

    def __repr__(self) -> str:
        return f"<Fit {self.family}({describe(self.params)}), n={self.n}>"

    def _report(self) -> list[str | pd.DataFrame]:
        return [f"{self.family}({describe(self.params)}), fitted to {self.n:,} observations\n{self.reason}"]


def fit(data: Any, family: str = "auto") -> Fit:
    """Fit an input model to independent observations, by maximum likelihood.

    Parameters
    ----------
    data : list, array, Series or DataFrame
        Numbers, text labels, or vectors with one observation a row.
    family : str
        "exponential", "normal", "lognormal", "gamma", "weibull", "beta", "poisson", "bernoulli",
        "negative_binomial", "categorical", "multivariate_normal", or "empirical" to resample the data.
        "auto" takes the family with the least BIC among those that pass a goodness-of-fit test, and
        "empirical" if none does.

    Returns
    -------
    Fit

    Warns
    -----
    InputWarning
        On a rejected fit, serial dependence, drift or very few data.

    Examples
    --------
    >>> import numpy as np, rsiu
    >>> model = rsiu.fit(np.random.default_rng(1).exponential(10, 200))
    >>> model.family, model.n, round(model.params.mean, 1)
    ('exponential', 200, 10.5)
    >>> model.updated([12.5, 3.1]).n
    202
    """
    checks.one_of("family", family, ["auto", *FAMILIES])
    model = checked_fit(as_observations(data), family)
    for message in model.warnings:
        warnings.warn(message, diagnostics.InputWarning, stacklevel=2)
    return model


def bare_fit(x: Array, family: str) -> Fit:
    """A fit with no diagnostics, for data that are known to be well behaved."""
    if not len(x):
        raise ValueError("There are no observations to fit. Give at least a few to start from.")
    kind = FAMILIES[family]
    kind.check(x)
    summary = kind.summarise(x)
    return Fit(kind.estimate(summary), summary)


def fit_from_params(family: str, params: Mapping[str, Any], n: int) -> Fit:
    """The fit that n observations gave, from its parameters alone. It can't take more data."""
    return Fit(FAMILIES[family].from_params(params), Tally(np.zeros(1), np.array([n])))


def refitted(build: Callable[[Array], _Model], truth: Distribution, size: int, rng: np.random.Generator) -> _Model:
    """A model built on new data. A sample that can't be fitted, such as a constant one, is drawn again."""
    for _ in range(50):
        with contextlib.suppress(ValueError):
            return build(truth.sample(size, rng))
    return build(truth.sample(size, rng))


def checked_fit(x: Array, family: str) -> Fit:
    """A fit that carries its warnings without issuing them."""
    if family == "auto" and len(x):
        family, reason, candidates = _choose(x)
        model, messages = bare_fit(x, family), []
    else:
        model = bare_fit(x, family)
        reason, candidates = model.reason, [] if family == "empirical" else [_assess(model._member, x)]
        messages = [m for c in candidates for m in diagnostics.misfit_warning(model._member, c.p_value)]
    messages += diagnostics.pattern_warnings(x)
    kept = min(len(x), _SKETCH)
    sketch = (np.sort(x) if x.ndim == 1 else x)[((np.arange(kept) + 0.5) * len(x) / kept).astype(int)]
    return Fit(model._member, model._summary, tuple(messages), reason, tuple(candidates), sketch, len(x))


def _assess(member: Family, x: Array) -> _Candidate:
    bic = len(member.theta) * math.log(len(x)) - 2 * float(member.log_density(x).sum())
    return _Candidate(member.name, bic, diagnostics.goodness_of_fit(member, x), describe(member.params))


def _choose(x: Array) -> tuple[str, str, list[_Candidate]]:
    if x.dtype.kind == "U":
        return "categorical", "The data are text labels.", []
    if x.ndim == 1 and np.isin(x, (0, 1)).all():
        return "bernoulli", "The data are all 0 or 1.", []
    if (x == x[0]).all():
        raise constant_data("a fit")
    tried = []
    for name in [name for name in FAMILIES if name not in ("bernoulli", "categorical", "empirical")]:
        with contextlib.suppress(ValueError):  # the data lie outside this family's support
            tried.append(_assess(bare_fit(x, name)._member, x))
    # A density stands for a whole number's probability only if the data are widely spread. If not, counts go first.
    coarse = x.std() < 10
    tried.sort(key=lambda candidate: (coarse and not FAMILIES[candidate.family].integer, candidate.bic))
    for rank, candidate in enumerate(tried):
        if not candidate.p_value < diagnostics.REJECTION_LEVEL:
            passed = "that were not rejected" if rank else "tried"
            tested = "too few data to test the fit" if math.isnan(candidate.p_value) else None
            verdict = tested or f"goodness of fit p = {candidate.p_value:.2g}"
            reason = f"Chosen by BIC, the least among the families {passed} ({verdict})."
            return candidate.family, reason, tried
    zeros = " Gamma, lognormal and Weibull were not tried, since some data are 0." * bool(x.ndim == 1 and x.min() == 0)
    names = ", ".join(candidate.family for candidate in tried) or "none suits these data"
    return "empirical", f"Every family was rejected ({names}), so the data are resampled.{zeros}", tried
