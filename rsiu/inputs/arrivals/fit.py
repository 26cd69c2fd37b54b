"""`fit_arrivals`: from what a user gives to a model of arrivals."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rsiu.inputs.arrivals.checks import splits_rounding
from rsiu.inputs.arrivals.clock import Clock, checked_clock, checked_edges
from rsiu.inputs.arrivals.data import ArrivalData, process_of
from rsiu.inputs.arrivals.model import Arrivals, assuming_poisson
from rsiu.inputs.arrivals.reading import first_data, on_clock
from rsiu.inputs.arrivals.tables import edges_of, spans_of, spreading_findings
from rsiu.inputs.arrivals.times import Given, as_given
from rsiu.inputs.arrivals.weekdays import closed_weekdays, named
from rsiu.inputs.data import column_names
from rsiu.inputs.findings import Finding, warn_of
from rsiu.inputs.model import findings_of
from rsiu.inputs.times.text import DAY
from rsiu.kernels.base import Floats

_LEAST_SPAN = 1 / 50  # of the period. Minutes that are taken for seconds span under a sixtieth.


def fit_arrivals(
    times: Any,
    *,
    period: Any,
    edges: Any = None,
    drop_outages: bool = False,
    poisson: bool | None = None,
    start: Any = None,
    unit: Any = None,
) -> Arrivals:
    """Fit an arrival process whose rate repeats each period, as by the time of day.

    In a simulator, ``inputs.NAME.draw()`` gives the gap to the next arrival, on a clock that starts at 0, the start of
    a period, in each replication.

    Parameters
    ----------
    times : list, array, Series or DataFrame
        The times of arrival, in any order: time stamps, which follow their local clock, or numbers. Or counts: a table
        with a row for each period and a column for each interval, or a Series with time stamps as its index. Columns
        that are labelled with times, such as 8, "08:30" or "8-9", are those times.
    period : float, str or timedelta
        How long the pattern takes to repeat, such as "1D", "7D", or 24 for times in hours. Each must have been observed
        whole.
    edges : list, optional
        Where the rate may change: times of day, such as "09:00", or numbers or durations from the period's start. By
        default the intervals are equal, and as many as the data support.
    drop_outages : bool
        Whether to leave out spells with no arrivals that are too long to be chance, and weekdays that never have any.
    poisson : bool, optional
        Whether to assume Poisson arrivals. By default whole recorded periods are replayed, which keeps any groups,
        bursts and appointments, unless there are under 7.
    start : str, time or float, optional
        When a period, and a replication's clock, begin: such as "06:00", "Monday", "Sat 06:00", a date, or a number.
        By default, at the first day's midnight, or at 0 for numbers.
    unit : str, optional
        That of the gaps, `params` and `table`: "s", "min", "h" or "D". Bare numbers in the other arguments are in it
        too. By default time stamps and durations give seconds, and numbers keep their unit.

    Returns
    -------
    Arrivals

    Warns
    -----
    InputWarning
        On outages, drift, a longer pattern, or a Poisson model that the data reject or have too few periods to check.

    Examples
    --------
    >>> import rsiu
    >>> model = rsiu.fit_arrivals([[10, 42], [14, 38], [12, 40], [12, 44]], period=8)
    >>> model.n, model.params.rates.tolist()
    (4, [3.0, 10.25])
    """
    if not isinstance(drop_outages, bool | np.bool_):
        raise TypeError(f"drop_outages must be True or False; got {drop_outages!r}.")
    if not (poisson is None or isinstance(poisson, bool | np.bool_)):
        raise TypeError(f"poisson must be True, False or None; got {poisson!r}.")
    times, edges = (list(one) if isinstance(one, Iterator) else one for one in (times, edges))
    given = as_given(times, _is_one_interval(edges, period, start, unit))
    clock = checked_clock(period, start, unit, given.timed, given.stamps)
    if edges is not None:
        edges, open_intervals = checked_edges(edges, clock)
        clock = clock._replace(open_intervals=open_intervals)
    clock, edges, notes = _fitted_to(given, clock, edges, bool(drop_outages))
    x = on_clock(given, np.zeros(0) if edges is None else edges, clock)
    data = first_data(x, clock, bool(drop_outages), edges)
    doubts = (*notes, *(_doubts_of_unit(x, data, given, clock) if x.ndim == 1 else ()))
    if edges is not None and data.resolution and splits_rounding(edges, clock.start, data.resolution):
        doubts += (Finding.of("edges within rounding", step=clock.written(data.resolution)),)
    takes_totals = given.values.shape[1:] == (1,)
    model = Arrivals(process_of(data), data, doubts, bool(drop_outages), edges, takes_totals)
    model = assuming_poisson(model, None if poisson is None else bool(poisson))
    warn_of(findings_of(model))
    return replace(model, _columns=column_names(times))


def _is_one_interval(edges: Any, period: Any, start: Any, unit: Any) -> bool:
    """Then a table with one column holds the periods' totals."""
    with contextlib.suppress(ValueError):  # which is raised again, once the data have shown their unit
        return edges is not None and len(checked_edges(edges, checked_clock(period, start, unit, False, None))[0]) == 2
    return False


def _fitted_to(
    given: Given, clock: Clock, edges: Floats | None, drop_outages: bool
) -> tuple[Clock, Floats | None, list[Finding]]:
    """The clock and the edges, with what the first data say of them for good."""
    x, notes = given.values, []
    if x.ndim == 2 and x.size:
        spans = spans_of(given.labels, clock)
        if edges is None:
            notes += spreading_findings(given.labels, x.shape[1], spans, clock)
            edges = np.linspace(0, clock.period, x.shape[1] + 1) if spans is None else edges_of(spans, clock.period)
        return clock._replace(labelled=spans is not None), edges, notes
    if given.stamps and x.size:
        if given.stamps.in_utc and clock.period * clock.seconds >= DAY:
            notes.append(Finding("universal time"))
        days = ((x - clock.start * clock.seconds) // DAY).astype(np.int64)
        if drop_outages and clock.lasts(1) and (closed := closed_weekdays(days)):
            clock = clock._replace(closed=closed)
            notes.append(Finding.of("closed days dropped", days=named(closed)))
    return clock, edges, notes


def _doubts_of_unit(times: Floats, data: ArrivalData, given: Given, clock: Clock) -> tuple[Finding, ...]:
    # With time stamps, a period of whole days is no slip of the unit.
    if len(times) < 2 * data.recorded.n and not (given.stamps and clock.period * clock.seconds % DAY == 0):
        unit = ", seconds" if given.timed and clock.seconds == 1 else ""
        return (Finding.of("sparse periods", period=clock.period, unit=unit),)
    if not given.stamps and len(times) > 1 and np.ptp(times) < _LEAST_SPAN * clock.period:
        return (Finding.of("short span", share=float(np.ptp(times)) / clock.period, period=clock.period),)
    return ()
