"""What an arrival model keeps of its data, how periods are added to that, and the process that follows from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.arrivals import checks as arrival_checks
from rsiu.inputs.arrivals.clock import Clock
from rsiu.inputs.arrivals.process import ArrivalProcess
from rsiu.inputs.arrivals.ties import Ties, ties_in
from rsiu.inputs.dependence import SerialDependence
from rsiu.inputs.findings import Finding
from rsiu.inputs.patterns import patterns_in, season_length
from rsiu.inputs.series import Series
from rsiu.kernels.base import Floats, Ints

_BUSY_LEVEL, _PATTERN_LEVEL = 0.05, 0.001
_RECHOOSE_GROWTH, _REVIEW_GROWTH = 4, 1.25


class Batch(NamedTuple):
    """Some whole periods, as they were read."""

    counts: Ints  # a row for each period
    arrivals: Floats | None  # each one's row and its time within the period, if times were given
    last_period: int
    notes: tuple[Finding, ...] = ()
    dates: Floats | None = None  # when each period began, in seconds since 1970


class ArrivalData(NamedTuple):
    """What an arrival model keeps of its data."""

    edges: Floats
    counts: Series  # a row for each period
    sums: Ints  # for each interval
    totals: Series  # for each period
    arrivals: Series | None  # each one's period and its time within it, unless some were only counted
    origin: float  # the time at which period 0 starts
    last_period: int  # by that clock, of the data so far
    recorded: Series  # the totals, with those of any outages that were left out
    reviewed_at: int = 0  # periods
    chosen_at: int = 0
    within: float = 1.0  # how much more than Poisson arrivals the split of a period varies, and its total's mean
    between: float = 1.0
    notes: tuple[Finding, ...] = ()  # from reading the batches
    spacing: tuple[Finding, ...] = ()  # from the latest test of the times
    findings: tuple[Finding, ...] = ()  # from the latest tests of the counts
    dependence: SerialDependence = SerialDependence(None)  # of the periods' totals
    ties: Ties = Ties()
    revision: int = 0  # how often a batch has changed the way that earlier periods are replayed
    resolution: float = 0.0  # the step to which the times were rounded down, if they were
    dates: Series | None = None  # as in `Batch`, of the recorded periods, and NaN where not known
    clock: Clock | None = None

    @classmethod
    def empty(cls, edges: Floats, origin: float = 0.0, last_period: int = -1) -> ArrivalData:
        counts, none = np.zeros((0, len(edges) - 1), np.int64), Series(np.zeros(0, np.int64))
        return cls(edges, Series(counts), counts.sum(axis=0), none, Series(np.zeros((0, 2))), origin, last_period, none)

    def extended(self, batch: Batch, *, drop_outages: bool, free_edges: bool) -> ArrivalData:
        totals, arrivals = batch.counts.sum(axis=1), self.arrivals
        if arrivals and totals.any():
            new = None if batch.arrivals is None else _in_order(batch.arrivals, self.edges[-1])
            arrivals = None if new is None else arrivals.extended(np.add(new, [self.totals.n, 0]))
        data = self._replace(
            counts=self.counts.extended(batch.counts),
            sums=self.sums + batch.counts.sum(axis=0),
            totals=self.totals.extended(totals),
            arrivals=arrivals,
            last_period=batch.last_period,
            recorded=self.recorded.extended(totals),
            notes=tuple(dict.fromkeys([*self.notes, *batch.notes])),
        )
        if not data.sums.any():
            raise ValueError("There are no arrivals to fit. Give at least a few.")
        data = _without_outages(data) if drop_outages else data
        data = _reviewed(_refined(data) if free_edges else data)
        return data._replace(revision=self.revision + _revises(data, self))


def clock_of(data: ArrivalData) -> Clock:
    return data.clock or Clock(float(data.edges[-1]))


def count_table(rows: Ints, phases: Floats, edges: Floats, periods: int) -> Ints:
    cells = rows * (len(edges) - 1) + np.searchsorted(edges, phases, "right") - 1
    return np.bincount(cells, minlength=periods * (len(edges) - 1)).reshape(periods, len(edges) - 1)


def _in_order(arrivals: Floats, period: float) -> Floats:
    """But for rounding. Every later pass over them is then quicker."""
    return arrivals[np.argsort(arrivals[:, 0] * period + arrivals[:, 1])]


def _rows_and_phases(arrivals: Series) -> tuple[Ints, Floats]:
    return arrivals.values[:, 0].astype(np.int64), arrivals.values[:, 1]


def _without_outages(data: ArrivalData) -> ArrivalData:
    """Judged on all the periods, since a spell may span batches. Only empty periods come or go."""
    kept = np.ones(data.recorded.n, bool)
    for spell in arrival_checks.outages(data.recorded.values):
        kept[spell] = False
    totals = data.recorded.values[kept]
    if np.array_equal(totals, data.totals.values):
        return data
    old_rows, new_rows = np.flatnonzero(data.totals.values), np.flatnonzero(totals)
    counts, arrivals = np.zeros((len(totals), len(data.sums)), np.int64), data.arrivals
    counts[new_rows] = data.counts.values[old_rows]
    if arrivals:
        rows, phases = _rows_and_phases(arrivals)
        arrivals = Series(np.column_stack([new_rows[np.searchsorted(old_rows, rows)], phases]))
    return data._replace(counts=Series(counts), totals=Series(totals), arrivals=arrivals)


def _refined(data: ArrivalData) -> ArrivalData:
    """What coarse intervals miss doesn't shrink with the data, as the rest of the error does, so they are refined."""
    if data.arrivals is None or data.totals.n < _RECHOOSE_GROWTH * data.chosen_at:
        return data
    rows, phases = _rows_and_phases(data.arrivals)
    edges = max(data.edges, arrival_checks.chosen_edges(phases, data.edges[-1], data.resolution), key=len)
    counts = count_table(rows, phases, edges, data.totals.n)
    return data._replace(
        edges=edges, counts=Series(counts), sums=counts.sum(axis=0), reviewed_at=0, chosen_at=len(counts)
    )


def _revises(data: ArrivalData, earlier: ArrivalData) -> bool:
    if not earlier.totals.n:
        return False
    same_periods = np.array_equal(data.totals.values[: earlier.totals.n], earlier.totals.values)
    same_form = (data.arrivals is None) == (earlier.arrivals is None) and data.ties.spread == earlier.ties.spread
    return not (same_periods and same_form)


def _reviewed(data: ArrivalData) -> ArrivalData:
    """With the checks that pass over all the periods made again, if those have grown by a quarter."""
    totals = data.totals.values
    if len(totals) < _REVIEW_GROWTH * data.reviewed_at and data.ties.spread in (0, data.resolution):
        return data
    within, p_value = arrival_checks.within_dispersion(data.counts.values)
    found = patterns_in(totals)
    findings = diagnostics.drift(found, diagnostics.DRIFT_LEVEL / 2, "period")
    if seasons := season_length(totals):
        findings.append(Finding.of("longer period", periods=seasons))
    if p_value < _PATTERN_LEVEL:
        findings.append(Finding.of("varying pattern", ratio=within))
    if data.arrivals:
        spacing = arrival_checks.not_poisson(*_rows_and_phases(data.arrivals), data.edges)
        data = data._replace(spacing=spacing, ties=ties_in(data.arrivals.values, data.resolution))
    data = data._replace(dependence=data.dependence.reviewed(totals, len(totals)))
    between = diagnostics.clear_memory(found)
    return data._replace(reviewed_at=len(totals), within=max(1.0, within), between=between, findings=tuple(findings))


def process_of(data: ArrivalData, factor: float = 1.0) -> ArrivalProcess:
    totals = data.totals.values
    rates, mean, freedom = data.sums / (len(totals) * np.diff(data.edges)), totals.mean(), len(totals) - 1
    busy = freedom and special.chdtrc(freedom, freedom * totals.var(ddof=1) / mean) < _BUSY_LEVEL
    theta = np.append(rates, [(totals.var(ddof=1) - mean) / mean**2] if busy else [])
    return ArrivalProcess(data.edges, theta, factor=factor)
