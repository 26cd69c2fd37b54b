"""Tables of counts, with a row for each period: what their columns' labels and their rows' dates say."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsiu.inputs.arrivals.clock import MOST_INTERVALS, Clock
from rsiu.inputs.data import reject
from rsiu.inputs.findings import Finding
from rsiu.inputs.times.grid import is_on_grid
from rsiu.inputs.times.text import DAY, HOUR, duration, time_of_day, weekday_and_time, written_moment
from rsiu.kernels.base import Array, Floats, Ints

_NUMBERED = re.compile(r"(?:(?:h|hr|hour)[ _]?)?(\d+(?:\.\d+)?)", re.IGNORECASE)
_RANGE = re.compile(r"\s*(?:[-–]|\bto\b)\s*")
_TOTALS = ("all", "total", "sum")
_SLACK = 1e-9  # of the period


def without_margins(table: Any) -> Any:
    """Without a last column and a last row that are named as totals and add up, as `crosstab` can give."""
    if not isinstance(table, pd.DataFrame) or min(table.shape) < 2:
        return table
    if str(table.columns[-1]).lower() in _TOTALS and _is_sum(table.iloc[:, -1], table.iloc[:, :-1], 1):
        table = table.iloc[:, :-1]
    if str(table.index[-1]).lower() in _TOTALS and _is_sum(table.iloc[-1], table.iloc[:-1], 0):
        table = table.iloc[:-1]
    return table


def _is_sum(total: pd.Series, parts: pd.DataFrame, axis: Any) -> bool:
    return np.array_equal(total, parts.sum(axis=axis, numeric_only=True))


def checked_counts(table: Array) -> Ints:
    reject(
        (table < 0) | (table % 1 != 0),
        table,
        "in a table of counts must be whole numbers, 0 or more",
        "For times of arrival, give one column.",
    )
    if table.shape[1] > MOST_INTERVALS:
        raise ValueError(
            f"The table has over {MOST_INTERVALS:,} intervals, which is the limit. Add neighbouring ones together."
        )
    return table.astype(np.int64)


def _number(label: Any) -> float | None:
    if isinstance(label, str):
        return float(match[1]) if (match := _NUMBERED.fullmatch(label.strip())) else None
    return float(label) if isinstance(label, int | float | np.integer | np.floating) else None


def _time(label: Any, clock: Clock) -> float | None:
    """In the unit, since midnight. Numbers are hours if the period is a day, and otherwise in the unit already."""
    if (number := _number(label)) is not None:
        return clock.of_day(number * HOUR) if clock.lasts(1) and number <= DAY / HOUR else number
    if (weekly := weekday_and_time(label)) and clock.lasts(7):
        return clock.of_day((weekly[0] - (clock.weekday or 0)) % 7 * DAY + weekly[1])
    seconds = time_of_day(label) if duration(label) is None else duration(label)
    return None if seconds is None or clock.day is None else clock.of_day(seconds)


def _ends(label: Any) -> list[Any]:
    if isinstance(label, pd.Interval):
        return [label.left, label.right]
    return _RANGE.split(label.strip()) if isinstance(label, str) else [label]


def _are_positions(labels: Sequence[Any]) -> bool:
    numbers = sorted(_number(label) or 0 for label in labels)
    named = any(_number(label) is None or str(label)[0].isalpha() for label in labels)
    return not named and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def names_times(labels: Sequence[Any]) -> bool:
    """Whether these could label the intervals of a day or a week."""
    clocks = Clock(DAY, 1.0), Clock(7 * DAY, 1.0)
    return any(all(_time(end, clock) is not None for label in labels for end in _ends(label)) for clock in clocks)


def spans_of(labels: Sequence[Any], clock: Clock) -> Floats | None:
    """Each column's start and end within the period, if the labels give them."""
    if len(labels) < (1 if clock.labelled else 2) or (_are_positions(labels) and not clock.labelled):
        return None
    times = [[_time(end, clock) for end in _ends(label)] for label in labels]
    if any(None in ends for ends in times) or {len(ends) for ends in times} not in ({1}, {2}):
        return None
    spans, period = np.array(times, dtype=np.float64), clock.period
    if len(set(spans[:, 0])) < len(spans) or spans.max() > max(period, period + clock.start):
        return None
    if spans.shape[1] == 1 and spans.max() == period and spans.min() > 0 and not clock.start:
        spans = spans - np.diff(np.sort(spans[:, 0]), prepend=0)[len(spans) > 1 :].min()  # they name the ends
    starts = np.round((spans[:, 0] - clock.start) / period, 12) % 1 * period
    starts = np.where(np.abs(starts - (exact := (spans[:, 0] - clock.start) % period)) < _SLACK * period, exact, starts)
    if spans.shape[1] == 2:
        return np.column_stack([starts, starts + (spans[:, 1] - spans[:, 0]) % period])
    return np.column_stack([starts, _ends_after(starts, period)])


def _ends_after(starts: Floats, period: float) -> Floats:
    """Columns are equally wide if most follow at one step, since a count of nobody often has no column."""
    ordered = np.sort(starts)
    gaps = np.diff(ordered)
    if not len(gaps):
        return starts + _SLACK * period * 2
    if is_on_grid(gaps, gaps.min()) and 2 * np.isclose(gaps, gaps.min()).sum() >= len(gaps):
        return np.minimum(starts + gaps.min(), period)
    return np.append(ordered, period)[np.searchsorted(ordered, starts, "right")]


def edges_of(spans: Floats, period: float) -> Floats:
    """Those of the columns. If they are steps of a grid, the rest of it too, which a later table may fill."""
    widths = spans[:, 1] - spans[:, 0]
    steps = round(period / widths[0])
    if np.allclose(widths, widths[0]) and steps <= MOST_INTERVALS and is_on_grid(np.append(spans, period), widths[0]):
        return np.linspace(0, period, steps + 1)
    edges = np.unique(np.clip(np.append(spans, [0, period]), 0, period))
    return edges[np.diff(edges, prepend=-period) > _SLACK * period]


def in_intervals(counts: Ints, labels: Sequence[Any], edges: Floats, clock: Clock) -> Ints:
    """With a column for each interval: by the labels if they fit the edges, and otherwise in order."""
    intervals, slack = len(edges) - 1, _SLACK * clock.period
    table, (first, stop) = np.zeros((len(counts), intervals), np.int64), clock.open_intervals or (0, intervals)
    if (spans := spans_of(labels, clock)) is not None:
        _refuse_rows_across_the_start(counts, labels, spans, clock)
        places = np.searchsorted(edges, spans[:, 0] + slack, "right") - 1
        if (fits := spans[:, 1] <= edges[places + 1] + slack).all():
            np.add.at(table.T, places, counts.T)
            return table
        if np.array_equal(np.sort(places), np.arange(first, stop)) or counts.shape[1] == intervals:
            counts = counts[:, np.argsort(spans[:, 0])]  # the edges say where they end
        elif counts.shape[1] != stop - first:
            raise ValueError(
                f"Column {labels[int(fits.argmin())]!r} spans one of the edges, so its counts can't be placed. Give "
                "edges at which columns begin."
            )
    elif len(labels) and _are_positions(labels):
        counts = counts[:, np.argsort([_number(label) or 0 for label in labels])]
    if counts.shape[1] == intervals:
        return counts
    if counts.shape[1] != stop - first:
        raise ValueError(
            f"The table has {counts.shape[1]} columns of counts, but the edges make {intervals} intervals, from 0 to "
            "the period. Label the columns with the times at which they begin, or give one edge more than columns."
        )
    table[:, first:stop] = counts
    return table


def _refuse_rows_across_the_start(counts: Ints, labels: Sequence[Any], spans: Floats, clock: Clock) -> None:
    """A row that runs from midnight holds the end of one period and the beginning of the next."""
    if not clock.start % clock.period:
        return
    early = spans[:, 0] >= clock.period - clock.start % clock.period - _SLACK * clock.period
    if early[0] and counts[:, early].any() and counts[:, ~early].any():
        raise ValueError(
            f"Column {labels[0]!r} comes before start, so each row holds parts of two periods. Give the counts as a "
            "Series with time stamps as its index or, if a row is one period, put its columns in that order."
        )


def spreading_findings(labels: Sequence[Any], columns: int, spans: Floats | None, clock: Clock) -> list[Finding]:
    """Where a table was given without edges, and its columns may not mean what they are taken for."""
    if spans is not None:
        widths = spans[:, 1] - spans[:, 0]
        is_guess = not np.allclose(widths, widths[0]) and len(_ends(labels[0])) == 1
        return [Finding.of("open last column", label=str(labels[int(spans[:, 0].argmax())]))] if is_guess else []
    hours = DAY // HOUR
    if clock.lasts(1) and columns > 1 and columns % hours and (clock.unit or hours % columns):
        return [Finding.of("columns spread", columns=columns, width=clock.written(clock.period / columns))]
    return []


def in_date_order(counts: Ints, dates: Floats, clock: Clock) -> tuple[Ints, Floats | None, list[Finding]]:
    """The rows, their dates in seconds unless those don't tell the periods apart, and what was amiss."""
    order = np.argsort(dates, kind="stable")
    counts, dates, findings = counts[order], dates[order], []
    repeats = np.diff(dates, prepend=-np.inf) == 0
    length = clock.period * DAY / clock.day if clock.day else None
    if repeats.any() and length is not None and length < DAY and not (dates % DAY).any():
        return counts, None, []  # such as the shifts of a day
    if repeats.any():
        differs = repeats & (counts != np.roll(counts, 1, axis=0)).any(axis=1)
        if differs.any():
            return counts, None, [Finding.of("rows share dates", date=written_moment(dates[differs.argmax()]))]
        findings.append(Finding.of("repeats dropped", rows=int(repeats.sum()), date=written_moment(dates[repeats][0])))
        counts, dates = counts[~repeats], dates[~repeats]
    if length is not None and len(dates) > 1 and np.diff(dates).min() < length * (1 - _SLACK) - HOUR * (length >= DAY):
        raise ValueError(
            f"Each row of a table must be a whole period of {clock.written(clock.period)}, but their dates are closer "
            "together. For counts by time, give one column of them, with the time stamps as its index."
        )
    return counts, dates, findings
