"""Maximum-likelihood input models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from rsiu.inputs import diagnostics
from rsiu.inputs.data import LARGEST, Tally, as_observations
from rsiu.inputs.dependence import SerialDependence
from rsiu.inputs.families.empirical import Empirical
from rsiu.inputs.families.family import FAMILIES, Distribution, refitted
from rsiu.inputs.family_choice import Candidate, assess, choose, gives_integers
from rsiu.inputs.findings import Finding
from rsiu.inputs.learnt import Learnt, point_estimate, reviewed
from rsiu.inputs.model import Estimated, describe
from rsiu.inputs.patterns import Patterns, is_sorted, patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.inputs.series import Ranked, Series
from rsiu.kernels.base import Array, Floats

_SKETCH = 500


class Sketch(NamedTuple):
    """The first data, cut down for plots."""

    quantiles: Array  # evenly spaced order statistics
    n: int
    in_order: Array | None  # the first thousand, if they have an order

    @classmethod
    def of(cls, ordered: Array | None, x: Array) -> Sketch:
        kept = min(len(x), _SKETCH)
        quantiles = (np.sort(x) if x.ndim == 1 else x)[((np.arange(kept) + 0.5) * len(x) / max(kept, 1)).astype(int)]
        return cls(quantiles, len(x), None if ordered is None else ordered[: 2 * _SKETCH].copy())


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimated):
    """An input model fitted by maximum likelihood. Make one with `fit`.

    Attributes
    ----------
    family, params, covariance, n
        The family's name, the estimate, its large-sample covariance, and the number of observations.
    dependent : bool
        Whether the order of the data is allowed for.
    reason : str
        Why this family was used.
    ranking : DataFrame
        The families that were tried on the first data, with their BIC and goodness-of-fit p-value.
    warnings : tuple of str
        What the checks on the data found.
    """

    _summary: Learnt
    reason: str = "The family was given."
    _candidates: tuple[Candidate, ...] = ()
    _sketch: Sketch = field(default_factory=lambda: Sketch.of(None, np.zeros(0)))

    @property
    def n(self) -> int:
        return self._summary.n

    @property
    def dependent(self) -> bool:
        return bool(self._summary.dependence.found_at and self._summary.data)

    @property
    def ranking(self) -> pd.DataFrame:
        return pd.DataFrame(list(self._candidates), columns=list(Candidate._fields)).set_index("family")

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        dependence, notes = self._summary.dependence, list(self._findings)
        if dependence.found_at and not (dependence.declared and self.dependent):
            notes.append(
                diagnostics.dependence(
                    dependence.patterns, "dependence allowed for" if self.dependent else "dependence ignored"
                )
            )
        if self._summary.still_assumed:
            notes.append(Finding.of("still assumed", family=self.family))
        return (*notes, *diagnostics.too_few(self._central(), self.n, dependence.memory))

    def updated(self, batch: Any) -> Self:
        """A new model, in the same family, fitted to the earlier data and the batch together.

        Parameters
        ----------
        batch : list, array, Series or DataFrame
            The new observations, in the order in which they happened. For censored data, give complete values or
            rows of (value, censored). With a `period`, they go on from the season after the last one seen.
        """
        x = as_observations(batch)
        if not len(x):
            return self
        summary, data, resampled, dependence, _ = self._summary
        (Empirical(data) if isinstance(data, Ranked) and resampled else self._member).check_batch(x)
        if data:
            x = as_drawn(x, data.values.dtype.kind == "i")
            if dependence.declared is None and not dependence.found_at and is_sorted(x):
                x = _unsorted(x, self.n)
            data = data.extended(x)
        inside = x[self._member.within_support(x)] if resampled else x
        if summary and len(inside):
            summary = summary.merged(self._member.summarise(inside))
        return self._with_summary(self._summary._replace(summary=summary, data=data))

    def _with_summary(self, learnt: Learnt) -> Self:
        try:
            member = self._member.estimate(learnt.summary or learnt.data)
        except ValueError:
            if not learnt.resampled:
                raise
            member = self._member  # data that can't be described can still be resampled
        return replace(self, _member=member, _summary=reviewed(member, learnt))

    def _assuming_family(self) -> Self:
        summary, _, _, dependence, _ = self._summary
        return (
            replace(self, _summary=Learnt(summary, dependence=replace(dependence, declared=False))) if summary else self
        )

    def _from_scratch(self, x: Array) -> Fit:
        _, data, resampled, dependence, _ = self._summary
        integer = bool(data) and data.values.dtype.kind == "i"  # type: ignore[union-attr]
        return bare_fit(x, self.family, resampled=resampled, dependent=dependence.declared, integer=integer)

    def _resampled(self, size: int, rng: np.random.Generator) -> Distribution:
        central, resampled = self._central(), self._summary.resampled
        if isinstance(central, Empirical):
            return central.resample(size, rng)
        build = partial(bare_fit, family=self.family, resampled=resampled, dependent=self.dependent)
        return refitted(build, central, size, rng)._central()

    @property
    def _covariance(self) -> Floats:
        return self._estimate_if_read.covariance

    @cached_property
    def _estimate(self) -> PointEstimate:
        return point_estimate(self._member, self._summary, self.n, read=False)

    @cached_property
    def _estimate_if_read(self) -> PointEstimate:
        described = self._summary.resampled and self._summary.summary
        return (
            point_estimate(self._member, self._summary, self.n, read=True)
            if described or self.dependent
            else self._estimate
        )

    def __repr__(self) -> str:
        return f"<Fit {self.family}({describe(self.params)}), n={self.n}>"

    def _report(self) -> list[str | pd.DataFrame]:
        order = "dependent " * self.dependent
        return [f"{self.family}({describe(self.params)}), fitted to {self.n:,} {order}observations\n{self.reason}"]


def as_drawn(x: Array, integer: bool) -> Array:
    """Whole numbers stay integers for an input that gives integers."""
    whole = integer and x.dtype.kind == "f" and np.abs(x).max() < 2**53 and (x == np.floor(x)).all()
    return x.astype(np.int64) if whole else x


def _unsorted(x: Array, after: int = 0) -> Array:
    """`after` earlier observations vary the shuffle, since the same one for every batch would be a pattern itself."""
    return np.random.default_rng([after, len(x)]).permutation(x)


def bare_fit(
    x: Array,
    family: str,
    *,
    resampled: bool = False,
    dependent: bool | None = False,
    tested: bool = False,
    integer: bool = False,
) -> Fit:
    """A fit with no checks of its family or for drift. With `resampled`, the family only describes the data.

    With `tested`, the data are already known to look independent. With `integer`, draws are integers in any family.
    """
    if not len(x):
        raise ValueError("There are no observations to fit. Give at least a few to start from.")
    kind, dependence = FAMILIES[family], SerialDependence(dependent, len(x) * (tested and not dependent))
    if kind is Empirical:
        kind.check(x)
        learnt = Learnt(None, Ranked.of(x), True, dependence)
    elif resampled:
        x = as_drawn(x, True) if kind.integer or integer else x.astype(np.float64)
        inside = x if x.ndim > 1 else x[~kind.outside_support(x)]
        kind.check(inside if len(inside) else x)
        learnt = Learnt(kind.summarise(inside), Ranked.of(x), True, dependence)
    else:
        kind.check(x)
        learnt = Learnt(kind.summarise(x), None if dependent is False else Series(x), False, dependence)
    member = kind.estimate(learnt.summary or learnt.data)
    return Fit(member, reviewed(member, learnt))


def fit_from_params(family: str, params: Mapping[str, Any], n: int) -> Fit:
    """The fit that n observations gave, from its parameters alone. It can't take more data."""
    return Fit(FAMILIES[family].from_params(params), Learnt(Tally(np.zeros(1), np.array([n]))))


def checked_fit(
    x: Array, family: str, *, dependent: bool | None = None, categories: bool = False, ordered: bool = True
) -> Fit:
    """A fit that carries its warnings without issuing them. `categories` is whether the data's type declares them."""
    chosen, reason = family == "auto" and len(x) > 0, Fit.reason
    candidates, messages = list[Candidate](), list[Finding]()
    if x.ndim == 2 and len(x) == 1:
        raise ValueError(
            f"The data are one row of {x.shape[1]} values, so one observation. For a list of them, give data.ravel()."
        )
    if x.dtype.kind == "f" and 0 < np.abs(x).max(initial=0) < 1 / LARGEST:
        raise ValueError(f"The data are all under {1 / LARGEST:g} in size. Give them in a smaller unit.")
    if chosen:
        family, reason, candidates = choose(x, categories=categories)
    found = patterns_in(x) if ordered else Patterns()
    patterned = found.dependence_p < diagnostics.DEPENDENCE_LEVEL or found.drift_p < diagnostics.DRIFT_LEVEL
    if patterned and not dependent and is_sorted(x):
        FAMILIES[family].check(x)  # while an error can still say where a value is
        x, found, messages = _unsorted(x), Patterns(), [Finding("sorted")] * (dependent is None)
        patterned = False
    model = bare_fit(
        x,
        family,
        resampled=chosen and family != "categorical",
        dependent=dependent,
        tested=not patterned,
        integer=chosen and gives_integers(family, candidates),
    )
    member, is_dependent = model._member, found.dependence_p < diagnostics.DEPENDENCE_LEVEL
    if not chosen and family != "empirical":
        candidates = [assess(member, x, found.memory if is_dependent else 1.0)]
        messages += diagnostics.misfit(member.name, candidates[0].p_value)
    if chosen and not categories:
        messages += diagnostics.numbers_as_text(x)
    messages += diagnostics.pile_up(x)
    if ordered and Finding("sorted") not in messages:
        messages += diagnostics.seasonality(x) or (diagnostics.gaps_between_arrivals(x) if patterned else [])
    messages += diagnostics.drift(found)
    if dependent is False and is_dependent:
        messages.append(diagnostics.dependence(found))
    return Fit(member, model._summary, tuple(messages), reason, tuple(candidates), Sketch.of(x if ordered else None, x))
