"""Times of arrival and tables of counts, as users give them."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inputs.data import as_observations, has_mask, reject
from rsiu.kernels.base import Array, Floats

MOST_PERIODS, MOST_INTERVALS = 1_000_000, 2000
DAY = 86_400


def is_stamped(times: Any) -> bool:
    values = np.asarray(times)
    return values.dtype.kind == "M" or (
        values.dtype.kind == "O" and any(isinstance(x, date) for x in values.ravel()[:9])
    )


def as_times(times: Any) -> Array:
    """Numbers as they are. Time stamps become seconds since 1970 by the local clock, and durations seconds."""
    times = list(times) if isinstance(times, Iterator) else times
    if isinstance(times, str) or has_mask(times):
        return as_observations(times)  # which says what is wrong
    try:
        kind, stamped = np.asarray(times).dtype.kind, is_stamped(times)
    except ValueError:
        raise ValueError(
            "The rows differ in length. Give one list of times, or a table with a row of counts for each period."
        ) from None
    if stamped or kind == "m":
        if np.squeeze(np.asarray(times)).ndim > 1:
            raise ValueError("Give one column of time stamps, or a table of counts with its dates in the index.")
        values = (
            pd.Series(np.asarray(times).ravel()) if not isinstance(times, pd.Series | pd.Index) else pd.Series(times)
        )
        if stamped:
            local = (
                values.map(lambda one: pd.Timestamp(one).tz_localize(None))
                if values.dtype == object
                else values.dt.tz_localize(None)
            )
            values = local - pd.Timestamp(0)
        times = values.dt.total_seconds()
    x = as_observations(times)
    if x.dtype.kind == "U":
        raise ValueError(f"The times are text, such as {x.item(0)!r}. Convert them with pandas.to_datetime.")
    return x.astype(np.float64)


def checked_period(period: Any, what: str = "period") -> float:
    if isinstance(period, str | timedelta | np.timedelta64):
        try:
            period = pd.Timedelta(period).total_seconds() if not str(period).strip().isdigit() else None
        except ValueError:
            period = None
        if period is None:
            raise ValueError(f"{what} must be a number, or a duration with its unit, such as '1D' or '8h'.")
    return checks.positive(what, period)


def checked_edges(edges: Any, period: float) -> Floats:
    """With 0 and the period at their ends, whether or not they were given."""
    if isinstance(edges, list | tuple) and any(isinstance(edge, str) for edge in edges):
        edges = [0 if edge in (0, "0", "0h") else checked_period(edge, "An edge") for edge in edges]
    given = as_times(edges)
    if (
        given.ndim != 1
        or not len(given)
        or (np.diff(given) <= 0).any()
        or given[0] < 0
        or given[-1] > period * (1 + 1e-12)
    ):
        raise ValueError(
            f"edges must be a list of times that rise, from 0 to the period, {period:g}; got {edges!r:.80}."
        )
    if len(given) > MOST_INTERVALS:
        raise ValueError(f"There are over {MOST_INTERVALS:,} intervals, which is the limit. Give fewer edges.")
    return np.concatenate([[0], given[(given > 0) & (given < period * (1 - 1e-12))], [period]])


def checked_table(table: Array, edges: Floats) -> Array:
    reject(
        (table < 0) | (table % 1 != 0),
        table,
        "in a table of counts must be whole numbers, 0 or more",
        "For times of arrival, give one column.",
    )
    if table.shape[1] != len(edges) - 1:
        raise ValueError(
            f"The table has {table.shape[1]} columns of counts, but the edges make {len(edges) - 1} intervals, "
            "from 0 to the period."
        )
    if table.shape[1] > MOST_INTERVALS:
        raise ValueError(
            f"The table has over {MOST_INTERVALS:,} intervals, which is the limit. Add neighbouring ones together."
        )
    return table.astype(np.int64)


def periods_and_phases(times: Floats, period: float) -> tuple[Array, Floats]:
    numbers, phases = np.divmod(times, period)
    if np.ptp(numbers) >= MOST_PERIODS:
        raise ValueError(
            f"The times span over {MOST_PERIODS:,} periods of {period:g}. Is the period in their unit? Time "
            "stamps count in seconds."
        )
    return numbers.astype(np.int64), np.minimum(phases, np.nextafter(period, 0))
