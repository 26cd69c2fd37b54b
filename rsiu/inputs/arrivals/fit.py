"""`fit_arrivals`: from what a user gives to a model of arrivals."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rsiu.inputs.arrivals.data import ArrivalData, process_of
from rsiu.inputs.arrivals.model import Arrivals, assuming_poisson
from rsiu.inputs.arrivals.reading import first_data, times_or_table
from rsiu.inputs.arrivals.times import (
    checked_edges,
    checked_period,
    is_stamped,
)
from rsiu.inputs.data import column_names
from rsiu.inputs.findings import Finding, warn_of
from rsiu.inputs.model import findings_of
from rsiu.kernels.base import Floats

_LEAST_SPAN = 1 / 50  # of the period. Minutes that are taken for seconds span under a sixtieth.


def fit_arrivals(
    times: Any, *, period: Any, edges: Any = None, drop_outages: bool = False, poisson: bool | None = None
) -> Arrivals:
    """Fit an arrival process whose rate repeats each period, as by the time of day.

    In a simulator, ``inputs.NAME.draw()`` gives the gap to the next arrival, on a clock that starts at 0, the start of
    a period, in each replication.

    Parameters
    ----------
    times : list, array, Series or DataFrame
        The times of arrival, in any order: numbers, which keep their unit, or time stamps, which give seconds. Or a
        table of counts, with a row for each period and a column for each interval.
    period : float, str or timedelta
        How long the pattern takes to repeat, such as 24 for hours, or "1D" or 86400 for time stamps. Periods start at
        multiples of it, or for time stamps at the first day's midnight. Each must have been observed whole.
    edges : list, optional
        The times within a period at which the rate may change. By default the intervals are equal, and as many as
        the data support.
    drop_outages : bool
        Whether to leave out spells with no arrivals that are too long to be chance.
    poisson : bool, optional
        Whether to assume Poisson arrivals. By default whole recorded periods are replayed, which keeps any groups,
        bursts and appointments, unless there are under 7.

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
    times = list(times) if isinstance(times, Iterator) else times
    length = checked_period(period)
    edges = None if edges is None else checked_edges(edges, length)
    x = times_or_table(times, edges is not None and len(edges) == 2)
    stamped = is_stamped(times)
    data = first_data(x, length, bool(drop_outages), edges, stamped)
    doubts = _doubts_of_unit(x, data, stamped) if x.ndim == 1 else ()
    edges = edges if x.ndim == 1 else data.edges
    model = Arrivals(process_of(data), data, doubts, bool(drop_outages), edges, x.shape[1:] == (1,))
    model = assuming_poisson(model, None if poisson is None else bool(poisson))
    warn_of(findings_of(model))
    return replace(model, _columns=column_names(times))


def _doubts_of_unit(times: Floats, data: ArrivalData, stamped: bool) -> tuple[Finding, ...]:
    period = data.edges[-1]
    if len(times) < 2 * data.recorded.n:
        return (Finding.of("sparse periods", period=period, unit=", seconds" if stamped else ""),)
    if not stamped and len(times) > 1 and np.ptp(times) < _LEAST_SPAN * period:
        return (Finding.of("short span", share=np.ptp(times) / period, period=period),)
    return ()
