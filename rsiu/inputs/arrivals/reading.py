"""Adding times or counts, as users give them, to the data of an arrival model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rsiu.inputs.arrivals import checks as arrival_checks
from rsiu.inputs.arrivals.batches import read_batch
from rsiu.inputs.arrivals.clock import Clock
from rsiu.inputs.arrivals.data import ArrivalData, Batch, clock_of
from rsiu.inputs.arrivals.process import SimulatedTimes
from rsiu.inputs.arrivals.tables import in_date_order, in_intervals
from rsiu.inputs.arrivals.times import Given, as_given
from rsiu.inputs.arrivals.weekdays import weekday_findings
from rsiu.inputs.data import Annotated, in_column_order
from rsiu.inputs.findings import Finding
from rsiu.inputs.series import Series
from rsiu.inputs.times.text import weekday_of
from rsiu.kernels.base import Array, Floats

_WEEKLY = "longer period", "weekly pattern", "weekdays differ", "weekdays differ in timing"


def as_batch(data: Any, edges: Floats, clock: Clock, columns: tuple[Any, ...], takes_totals: bool) -> Array:
    """Times in the model's unit, or counts with a column for each of its intervals."""
    if isinstance(data, SimulatedTimes) and data.periods:
        return data if len(data) else SimulatedTimes.of(np.zeros((data.periods, len(edges) - 1)), data.periods)
    if isinstance(data, Annotated) and data.is_read:
        return data
    data = list(data) if isinstance(data, Iterator) else in_column_order(data, columns)
    return on_clock(as_given(data, takes_totals, clock.zone), edges, clock)


def on_clock(given: Given, edges: Floats, clock: Clock) -> Array:
    x, notes = given.values, list(given.notes)
    if not len(x):
        return x
    if x.ndim == 1:
        x = x / clock.seconds if given.timed else x
        return Annotated.of(x, notes, stamped=given.stamps is not None, step=given.step / clock.seconds)
    x = in_intervals(x, given.labels, edges, clock)
    if given.stamps is None:
        return x
    x, dates, findings = in_date_order(x, given.stamps.seconds, clock)
    return Annotated.of(x, [*notes, *findings], dates=dates)


def first_data(x: Array, clock: Clock, drop_outages: bool, edges: Floats | None) -> ArrivalData:
    """The first data are a batch that follows no others."""
    if not x.size:
        raise ValueError("There are no arrivals to fit. Give at least a few.")
    intervals = x.shape[1] if x.ndim == 2 else 1
    empty = ArrivalData.empty(np.linspace(0, clock.period, intervals + 1) if edges is None else edges)
    return extended(empty._replace(clock=clock), x, drop_outages, edges)


def extended(data: ArrivalData, x: Array, drop_outages: bool, given_edges: Floats | None) -> ArrivalData:
    clock = clock_of(data)
    data, batch = read_batch(x, data, clock)
    data = data._replace(dates=_dates(data, batch))
    data = data.extended(batch, drop_outages=drop_outages, free_edges=given_edges is None)
    if clock.lasts(1) and data.reviewed_at == data.totals.n and (found := _of_weekdays(data, drop_outages)):
        data = data._replace(findings=(*(one for one in data.findings if one.code not in _WEEKLY), *found))
    return data


def _dates(data: ArrivalData, batch: Batch) -> Series | None:
    if data.dates is None and batch.dates is None:
        return None
    earlier = Series(np.full(data.recorded.n, np.nan)) if data.dates is None else data.dates
    return earlier.extended(np.full(len(batch.counts), np.nan) if batch.dates is None else batch.dates)


def _of_weekdays(data: ArrivalData, drop_outages: bool) -> list[Finding]:
    kept = np.ones(data.recorded.n, bool)
    for spell in arrival_checks.outages(data.recorded.values) if drop_outages else []:
        kept[spell] = False
    if data.dates is None:
        if any(one.code == "longer period" for one in data.findings):
            return []
        return weekday_findings(data.counts.values, data.edges, np.flatnonzero(kept) % 7, dated=False)
    dates = data.dates.values[kept]
    known = ~np.isnan(dates)
    return weekday_findings(data.counts.values[known], data.edges, weekday_of(dates[known]).astype(np.int64), True)
