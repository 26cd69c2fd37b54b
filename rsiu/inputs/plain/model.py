"""A fit to a list of like observations, which may be dependent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from rsiu.inputs import diagnostics
from rsiu.inputs.data import Tally
from rsiu.inputs.dependence import SerialDependence
from rsiu.inputs.diagnostics import OF_A_FIT
from rsiu.inputs.families.empirical import Empirical
from rsiu.inputs.families.family import FAMILIES, Distribution, Family
from rsiu.inputs.family_choice import Candidate, assess, choose, gives_integers
from rsiu.inputs.findings import Finding
from rsiu.inputs.fitting import Fit, Sketch, as_drawn
from rsiu.inputs.model import describe, estimate_of, tallied
from rsiu.inputs.patterns import Patterns, is_sorted, patterns_in
from rsiu.inputs.plain.checks import ends_of_stream, stream_findings
from rsiu.inputs.plain.statistics import SufficientStatistics, point_estimate, reviewed
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.inputs.series import Ranked, Series
from rsiu.kernels.base import Array
from rsiu.storage.codec import Record, Records


@dataclass(frozen=True, eq=False, repr=False)
class PlainFit(Fit):
    _records: ClassVar[Records] = {
        "learnt": Record(SufficientStatistics, "summary data resampled dependence still_assumed")
    }

    _summary: SufficientStatistics

    @property
    def dependent(self) -> bool:
        return bool(self._summary.dependence.found_at and self._summary.data)

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        dependence, notes = self._summary.dependence, list(self._findings)
        if dependence.found_at and not (dependence.declared and self.dependent):
            code = "dependence allowed for" if self.dependent else "dependence ignored"
            notes.append(diagnostics.dependence(dependence.patterns, code))
        if self._summary.still_assumed:
            notes.append(Finding.of("still assumed", family=self.family))
        return (*notes, *diagnostics.too_few(self._central(), self.n, dependence.memory))

    def _summary_with(self, x: Array) -> SufficientStatistics:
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
        return self._summary._replace(summary=summary, data=data)

    def _with_summary(self, statistics: SufficientStatistics) -> Self:
        try:
            member = self._member.estimate(statistics.summary or statistics.data)
        except ValueError:
            if not statistics.resampled:
                raise
            member = self._member  # data that can't be described can still be resampled
        return replace(self, _member=member, _summary=reviewed(member, statistics))

    def _assuming_family(self) -> Self:
        summary, _, _, dependence, _ = self._summary
        independent = SufficientStatistics(summary, dependence=replace(dependence, declared=False))
        return replace(self, _summary=independent) if summary else self

    def _from_scratch(self, x: Array) -> PlainFit:
        _, data, resampled, dependence, _ = self._summary
        integer = bool(data) and data.values.dtype.kind == "i"  # type: ignore[union-attr]
        return bare_fit(x, self.family, resampled=resampled, dependent=dependence.declared, integer=integer)

    def _resampled(self, size: int, rng: np.random.Generator) -> Distribution:
        central, resampled = self._central(), self._summary.resampled
        if isinstance(central, Empirical):
            return central.resample(size, rng)
        build = partial(bare_fit, family=self.family, resampled=resampled, dependent=self.dependent)
        return self._refitted(build, size, rng)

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

    def _kept_for_checks(self, kept: Array | None, batch: Array) -> Array:
        return ends_of_stream(kept, batch)

    def _check_stream(self, start: Self, kept: Array) -> list[Finding]:
        return stream_findings(self.family, estimate_of(start), self.n, kept)

    def _exact_data(self) -> tuple[Array, ...]:
        summary, data, resampled, _, _ = self._summary
        return (data.values,) if data and self.dependent else tallied(data if resampled else summary)

    def _report(self) -> list[str | pd.DataFrame]:
        order = "dependent " * self.dependent
        return [f"{self.family}({describe(self.params)}), fitted to {self.n:,} {order}observations\n{self.reason}"]


def _unsorted(x: Array, after: int = 0) -> Array:
    """`after` earlier observations vary the shuffle, since the same one for every batch would be a pattern itself."""
    return np.random.default_rng([after, len(x)]).permutation(x)


def bare_fit(x: Array, family: str, **options: Any) -> PlainFit:
    """A fit with no checks of its family or for drift. The options are those of `_estimated`."""
    return PlainFit(*_estimated(x, family, **options))


def _estimated(
    x: Array,
    family: str,
    *,
    resampled: bool = False,
    dependent: bool | None = False,
    tested: bool = False,
    integer: bool = False,
) -> tuple[Family, SufficientStatistics]:
    """With `resampled`, the family only describes the data.

    With `tested`, the data are already known to look independent. With `integer`, draws are integers in any family.
    """
    if not len(x):
        raise ValueError("There are no observations to fit. Give at least a few to start from.")
    kind, dependence = FAMILIES[family], SerialDependence(dependent, len(x) * (tested and not dependent))
    if kind is Empirical:
        kind.check(x)
        statistics = SufficientStatistics(None, Ranked.of(x), True, dependence)
    elif resampled:
        x = as_drawn(x, True) if kind.integer or integer else x.astype(np.float64)
        inside = x if x.ndim > 1 else x[~kind.outside_support(x)]
        kind.check(inside if len(inside) else x)
        statistics = SufficientStatistics(kind.summarise(inside), Ranked.of(x), True, dependence)
    else:
        kind.check(x)
        watched = None if dependent is False else Series(x)
        statistics = SufficientStatistics(kind.summarise(x), watched, False, dependence)
    member = kind.estimate(statistics.summary or statistics.data)
    return member, reviewed(member, statistics)


def fit_from_params(family: str, params: Mapping[str, Any], n: int) -> PlainFit:
    """The fit that n observations gave, from its parameters alone. It can't take more data."""
    return PlainFit(FAMILIES[family].from_params(params), SufficientStatistics(Tally(np.zeros(1), np.array([n]))))


def checked_fit(
    x: Array,
    family: str,
    *,
    dependent: bool | None = None,
    categories: bool = False,
    ordered: bool = True,
    notes: Sequence[Finding] = (),
) -> PlainFit:
    """A fit that carries its warnings without issuing them. `categories` is whether the data's type declares them."""
    chosen, reason = family == "auto" and len(x) > 0, Fit.reason
    candidates, messages = list[Candidate](), list[Finding]()
    if x.ndim == 2 and len(x) == 1:
        raise ValueError(
            f"The data are one row of {x.shape[1]} values, so one observation. For a list of them, give data.ravel()."
        )
    if chosen:
        family, reason, candidates = choose(x, categories=categories)
    found, sorting = diagnostics.patterns_unless_sorted(x, OF_A_FIT) if ordered else (Patterns(), [])
    if sorting and dependent:
        found = patterns_in(x)
    elif sorting:
        FAMILIES[family].check(x)  # while an error can still say where a value is
        x, messages = _unsorted(x), sorting if dependent is None else []
    patterned = diagnostics.is_patterned(found, OF_A_FIT)
    member, statistics = _estimated(
        x,
        family,
        resampled=chosen and family != "categorical",
        dependent=dependent,
        tested=not patterned,
        integer=chosen and gives_integers(family, candidates),
    )
    if not chosen and family != "empirical":
        candidates = [assess(member, x, diagnostics.clear_memory(found))]
        messages += diagnostics.misfit(member.name, candidates[0].p_value)
    if chosen and not categories:
        messages += diagnostics.numbers_as_text(x)
    messages += diagnostics.pile_up(x)
    if ordered and Finding("sorted") not in messages:
        messages += diagnostics.seasonality(x) or (diagnostics.gaps_between_arrivals(x) if patterned else [])
    messages += diagnostics.order_findings(found, OF_A_FIT, ignored=dependent is False)
    sketch = Sketch.of(x if ordered else None, x)
    return PlainFit(member, statistics, (*notes, *messages), reason, tuple(candidates), sketch)
