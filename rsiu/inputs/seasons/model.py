"""A fit with a distribution for each season."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from rsiu.inputs import diagnostics
from rsiu.inputs.data import Annotated, as_observations, in_column_order, in_date_order
from rsiu.inputs.dependence import MOST_WAVES, SerialDependence, long_run_freedom, sandwich_inflation
from rsiu.inputs.diagnostics import FEWEST_FOR_A_SHIFT, OF_A_FIT, OF_A_STREAM
from rsiu.inputs.families.described import EstimateInfluence
from rsiu.inputs.families.empirical import Empirical
from rsiu.inputs.families.family import FAMILIES, Distribution, Family
from rsiu.inputs.family_choice import Candidate, assess, handicap
from rsiu.inputs.findings import Finding
from rsiu.inputs.fitting import Fit, Sketch, as_drawn
from rsiu.inputs.model import describe, estimate_of
from rsiu.inputs.patterns import patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.inputs.seasons.calendar import Calendar, calendar_of, placed
from rsiu.inputs.seasons.distributions import BySeason, SeasonalBlocks
from rsiu.inputs.series import Ranked
from rsiu.inputs.times.columns import in_zone
from rsiu.inputs.times.text import Stamps, written_moment
from rsiu.kernels.base import Array, Floats
from rsiu.storage.codec import Record, Records

_FEWEST_CYCLES, _FEWEST_FOR_ONE_SEASON = 3, 10
_NO_SEASONS = ("categorical", "multivariate_normal")


class Seasons(NamedTuple):
    """What a seasonal fit has taken from its data."""

    cycles: Ranked  # the whole ones, a row each
    rest: Array  # the start of the next
    summaries: tuple[Any, ...]  # for each season's estimate; none without a family
    resampled: bool
    dependence: SerialDependence  # of the data with the seasons taken out
    skipped: int = 0  # slots of the calendar that have passed with no observation kept
    notes: tuple[Finding, ...] = ()  # from placing dated observations
    calendar: Calendar | None = None

    @property
    def names(self) -> list[str] | None:
        return self.calendar.names if self.calendar else None


@dataclass(frozen=True, eq=False, repr=False)
class SeasonalFit(Fit):
    _records: ClassVar[Records] = {
        "seasons": Record(Seasons, "cycles rest summaries resampled dependence skipped? notes? calendar?"),
        "calendar": Record(Calendar, "first step monthly length places each zone"),
    }

    _summary: Seasons

    @property
    def n(self) -> int:
        return self._summary.cycles.values.size + len(self._summary.rest)

    @property
    def dependent(self) -> bool:
        return bool(self._summary.dependence.found_at)

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        dependence, notes = self._summary.dependence, [*self._summary.notes, *self._findings]
        if not any(one.rejects("") for one in notes):
            notes += diagnostics.drift(dependence.patterns, diagnostics.DRIFT_LEVEL / 10)
        if self.dependent and not dependence.declared:
            notes.append(diagnostics.dependence(dependence.patterns, "dependence allowed for"))
        if (cycles := self._summary.cycles.n) < 10:
            notes.append(Finding.of("few cycles", cycles=cycles))
        return tuple(notes)

    def _as_batch(self, data: Any) -> Array:
        if isinstance(data, Annotated) and data.is_read:
            return data
        values, dates, _ = in_date_order(in_column_order(data, self._columns))
        if dates is None or (calendar := self._summary.calendar) is None:
            return super()._as_batch(data)
        return Annotated.of(as_observations(values), dates=in_zone(dates, calendar.zone).seconds)

    def _summary_with(self, x: Array) -> Seasons:
        cycles, rest, summaries, resampled, dependence, skipped, notes, calendar = self._summary
        dates, x = getattr(x, "dates", None), np.asarray(x)
        _check(x, self.family, resampled)
        x = np.append(rest, as_drawn(x, cycles.values.dtype.kind == "i"))
        if calendar and (dates is not None or skipped % calendar.period):
            x, end, found = _after(x, len(rest), self.n + skipped, dates, calendar)
            skipped = end - cycles.values.size - len(x)
            notes = (*notes, *(one for one in found if one.code not in {note.code for note in notes}))
        whole, rest = _in_cycles(x, cycles.values.shape[1])
        if len(whole):
            cycles, new = cycles.extended(whole), _summaries(self.family, whole)
            summaries = tuple(old.merged(one) if one else old for old, one in zip(summaries, new, strict=True))
        return Seasons(
            cycles, rest, summaries, resampled, _reviewed(dependence, cycles.values), skipped, notes, calendar
        )

    def _with_summary(self, summary: Any) -> Self:
        return replace(self, _member=_member(self.family, summary), _summary=summary)

    def _from_scratch(self, x: Array) -> Fit:
        cycles, _, _, resampled, dependence, *_ = self._summary
        statistics = _statistics(x, self.family, cycles.values.shape[1], resampled, dependence.declared)
        return SeasonalFit(_member(self.family, statistics), statistics)

    def _check_stream(self, start: Self, kept: None) -> list[Finding]:
        """On the ranks within each season, of the first data and the stream together."""
        first, x = estimate_of(start), self._summary.cycles.values
        ranks = _without_seasons(x).reshape(x.shape)
        findings, later = _data_findings(self._summary, OF_A_STREAM), ranks[first.n :]
        # A change in one season would look like dependence, so each part is centred by itself.
        centred = np.vstack([part - part.mean(axis=0) for part in np.split(ranks, [first.n]) if len(part)])
        memory = max(first.memory, 1 + (diagnostics.clear_memory(patterns_in(centred.ravel())) - 1) / x.shape[1])
        if self._summary.summaries and (kind := FAMILIES[self.family]).outside_support(x).any():
            findings.append(Finding.of("outside support", family=self.family, support=kind.support))
        elif self._summary.summaries:
            findings += diagnostics.misfit(self.family, _assessed(self._member, x, memory).p_value, OF_A_STREAM.misfit)
        # Whole cycles are compared, and each season too if there are enough of them.
        worth = self._member.effective_size(min(first.n, len(later)))
        if worth * x.shape[1] >= FEWEST_FOR_A_SHIFT:
            scores = np.column_stack([ranks.sum(axis=1), *(ranks.T if worth >= _FEWEST_FOR_ONE_SEASON else [])])
            findings += diagnostics.shift(diagnostics.two_sample_p_value(scores, first.n, memory))
        return findings

    def _exact_data(self) -> tuple[Array, ...]:
        return self._summary.cycles.values, self._summary.rest

    def _resampled(self, size: int, rng: np.random.Generator) -> Distribution:
        period = self._summary.cycles.values.shape[1]
        return self._refitted(self._from_scratch, max(size, _FEWEST_CYCLES * period), rng)

    @cached_property
    def _estimate(self) -> PointEstimate:
        cycles, _, summaries, resampled, *_ = self._summary
        if not resampled:
            return self._estimate_if_read
        marginal = Empirical(cycles, self._member if summaries else None)
        return self._point(marginal, np.eye(len(marginal.theta)) * math.sqrt(self._memory), math.inf, "")

    @cached_property
    def _estimate_if_read(self) -> PointEstimate:
        cycles, _, summaries, resampled, *_ = self._summary
        member: Any = self._member
        if not (resampled or self.dependent):
            return PointEstimate(
                member,
                cycles.n,
                member.covariance(cycles.n),
                assumption="named",
                watches_order=self._summary.dependence.declared is None,
                plain=False,
                worth=len(member.members),
            )
        # The sandwich, over whole cycles, and from their slow waves if they are dependent.
        x = cycles.values
        influences = (
            member.deviations(x)
            if not summaries
            else np.hstack(
                [
                    EstimateInfluence(one, column, np.full(len(x), 1 / len(x)))(column)
                    for one, column in zip(member.members, x.T, strict=True)
                ]
            )
        )
        freedom = long_run_freedom(len(x), self._memory) if self._block > 1 else min(len(x) - 1, MOST_WAVES)
        inflation = sandwich_inflation(member, influences, freedom, len(x) * member.covariance(len(x)))
        return self._point(member, inflation, freedom, ("chosen" if resampled else "named") * bool(summaries))

    @property
    def _memory(self) -> float:
        """In cycles."""
        return 1 + (self._summary.dependence.memory - 1) / self._summary.cycles.values.shape[1]

    @property
    def _block(self) -> int:
        cycles = self._summary.cycles
        return (
            max(2, round(self._summary.dependence.block(cycles.values.size) / cycles.values.shape[1]))
            if self.dependent
            else 1
        )

    def _point(self, marginal: Family, inflation: Floats, freedom: float, assumption: str) -> PointEstimate:
        cycles = self._summary.cycles
        blocks = SeasonalBlocks(marginal, cycles, self._block, inflation, self._summary.resampled)
        worth = blocks.period * self._memory / self._summary.dependence.memory
        return PointEstimate(
            blocks, cycles.n, blocks.covariance(cycles.n), self._memory, freedom, assumption, True, False, worth
        )

    def _report(self) -> list[str | pd.DataFrame]:
        table = pd.DataFrame(self.params._asdict(), self._summary.names).rename_axis("season")
        return [
            f"{self.family} in {len(table)} seasons, fitted to {self.n:,} "
            f"{'dependent ' * self.dependent}observations\n{self.reason}",
            table,
        ]


def _after(x: Array, begun: int, due: int, dates: Floats | None, by: Calendar) -> tuple[Array, int, list[Finding]]:
    """As `placed`, for the `begun` observations of the last cycle and then a batch, which is `due` at that slot."""
    slots = due + np.arange(len(x) - begun) if dates is None else by.slots(dates)
    if dates is not None and (((slots >= 0) & (slots < due)).any() or by.is_before(dates[0])):
        raise ValueError(
            f"These data begin at {written_moment(dates[0])}, but those up to {by.date_of(due - 1)} were already "
            "given. Give each date once, and in order."
        )
    x, end, findings = placed(x, np.append(np.arange(due - begun, due), slots), by)
    return x, max(end, due), findings


def _check(x: Array, family: str, resampled: bool) -> None:
    if x.ndim > 1 or x.dtype.kind == "U":
        raise ValueError(
            "period needs one number for each observation. Fit each column by itself, and code labels as numbers."
        )
    if not resampled:
        FAMILIES[family].check(x)


def _data_findings(statistics: Seasons, levels: diagnostics.Levels) -> list[Finding]:
    cycles = statistics.cycles.values
    ignored = statistics.dependence.declared is False and not statistics.resampled
    found = patterns_in(_without_seasons(cycles))
    return diagnostics.pile_up(cycles.ravel()) + diagnostics.order_findings(found, levels, ignored)


def _in_cycles(x: Array, period: int) -> tuple[Array, Array]:
    whole = len(x) - len(x) % period
    return x[:whole].reshape(-1, period), x[whole:]


def _summaries(family: str, cycles: Array) -> tuple[Any, ...]:
    """Of the values inside the family's support, or None for a season that has none."""
    kind = FAMILIES[family]
    inside = [column[~kind.outside_support(column)] for column in cycles.T if family != "empirical"]
    return tuple(kind.summarise(x) if len(x) else None for x in inside)


def _member(family: str, statistics: Seasons) -> Family:
    if not statistics.summaries:
        return Empirical.estimate(statistics.cycles)
    members = []
    for season, summary in enumerate(statistics.summaries):
        try:
            if summary is None:
                raise ValueError(f"no value is {FAMILIES[family].support}.")
            members.append(FAMILIES[family].estimate(summary))
        except ValueError as error:
            raise ValueError(f"Season {season}: {error} Or name no family, and the data are resampled.") from None
    return BySeason(members)


def _without_seasons(cycles: Array) -> Floats:
    from scipy.stats import rankdata

    return rankdata(cycles, axis=0).ravel()


def _reviewed(dependence: SerialDependence, cycles: Array) -> SerialDependence:
    return dependence.reviewed(_without_seasons(cycles), cycles.size) if dependence.is_due(cycles.size) else dependence


def _statistics(x: Array, family: str, period: int, resampled: bool, dependent: bool | None) -> Seasons:
    _check(x, family, resampled)
    cycles, rest = _in_cycles(as_drawn(x, FAMILIES[family].integer), period)
    if len(cycles) < _FEWEST_CYCLES:
        raise ValueError(
            f"period={period} needs at least {_FEWEST_CYCLES * period} observations, {_FEWEST_CYCLES} for each "
            f"season; got {len(x)}."
        )
    return Seasons(
        Ranked.of(cycles), rest, _summaries(family, cycles), resampled, _reviewed(SerialDependence(dependent), cycles)
    )


def _assessed(member: Any, cycles: Array, memory: float) -> Candidate:
    each = [assess(one, column, memory) for one, column in zip(member.members, cycles.T, strict=True)]
    tested = [one.p_value for one in each if not math.isnan(one.p_value)]
    p_value = min(1.0, min(tested) * len(tested)) if tested else math.nan
    return Candidate(member.name, sum(one.bic for one in each), p_value, describe(member.params))


def seasonal_fit(
    x: Array,
    family: str,
    period: int,
    dependent: bool | None,
    dates: Stamps | None = None,
    doubts: Sequence[Finding] = (),
) -> Fit:
    if family in _NO_SEASONS:
        raise ValueError(f"{family} can't have seasons. Name another family, or none.")
    calendar, skipped, notes = None, 0, list(doubts)
    if dates is not None:
        _check(x, family, True)
        if calendar := calendar_of(x, dates.seconds, period, dates.zone):
            x, end, notes = placed(x, calendar.slots(dates.seconds), calendar)
            skipped = end - len(x)
        else:
            notes = [Finding.of("irregular dates", period=period)]
    chosen, reason, candidates = family == "auto", Fit.reason, []
    statistics = _statistics(x, "empirical" if chosen else family, period, chosen or family == "empirical", dependent)
    cycles, memory = statistics.cycles.values, 1 + (statistics.dependence.memory - 1) / period
    if chosen:
        for name in [name for name in FAMILIES if name not in (*_NO_SEASONS, "empirical")]:
            with contextlib.suppress(ValueError):  # the data lie outside this family's support
                member = _member(name, _statistics(x, name, period, False, False))
                candidates.append(_assessed(member, cycles, memory))
        candidates.sort(key=lambda one: one.bic + handicap(one.family, (cycles - cycles.mean(axis=0).round()).ravel()))
        passed = [one.family for one in candidates if not one.p_value < diagnostics.REJECTION_LEVEL]
        family = [*passed, "empirical"][0]
        reason = "Draws resample whole cycles." + (
            " The family, chosen by BIC, only describes them." if passed else " Every family was rejected."
        )
        statistics = statistics._replace(summaries=_summaries(family, cycles))
    member, messages = _member(family, statistics), []
    if not statistics.resampled:
        candidates = [_assessed(member, cycles, memory)]
        messages += diagnostics.misfit(member.name, candidates[0].p_value)
    messages += _data_findings(statistics, OF_A_FIT)
    statistics = statistics._replace(skipped=skipped, notes=tuple(notes), calendar=calendar)
    return SeasonalFit(member, statistics, tuple(messages), reason, tuple(candidates), Sketch.of(x, x))
