"""A file's durations, clock times and timestamps, with the line and the option for whatever can't be read."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from rsiu.files.cells import shown
from rsiu.files.source import Source, option
from rsiu.files.table import Column
from rsiu.inputs.times.columns import on_dates
from rsiu.inputs.times.text import CLOCK, DATE, DAY, Stamps, Unreadable, clock_seconds, has_short_year, parse_stamps
from rsiu.kernels.base import Array, Floats
from rsiu.text import listing

_SERIAL_2000, _SERIAL_2040 = 36_526, 51_136
_LONGEST_GAP_OVER_MIDNIGHT = 4 * 3600
_SERIAL_ORIGIN = pd.Timestamp("1899-12-30")
# Clock times in order fall only at a new day, and then by hours; unsorted ones fall at every other row.
_MOST_NEW_DAYS, _LEAST_FALL_OVERNIGHT = 0.2, 3600
FOR_ARRIVALS = "For arrivals, read with times=True and use rsiu.fit_arrivals (--arrivals)."


def durations(source: Source, column: Column, time_format: str | None) -> Floats:
    for cell, line in zip(column.cells, column.lines, strict=True):
        if DATE.fullmatch(cell) or (CLOCK.fullmatch(cell) and "m" in cell.lower()):
            raise source.error(
                f"{shown(cell)} in column {column} is a moment, not a duration. {FOR_ARRIVALS} For the times "
                f"between moments alone, give {option('gaps', True)}.",
                line,
            )
    source.note("read the durations in seconds.")
    return _clock_seconds(source, column, time_format)


def has_dates(column: Column) -> bool:
    return column.kind == "time" and any(DATE.fullmatch(cell) for cell in column.cells[:20])


def is_date_only(column: Column) -> bool:
    """Workbooks give a date with a time of 00:00:00."""
    return has_dates(column) and all(":" not in cell or cell.endswith(" 00:00:00") for cell in column.cells)


def is_serial_date(column: Column) -> bool:
    """Whether it is named as dates, and holds a spreadsheet's numbers for them."""
    days = column.whole_numbers if "date" in column.name.lower() and column.kind == "number" else None
    return days is not None and bool(((days > _SERIAL_2000) & (days < _SERIAL_2040)).all())


def is_clock(column: Column) -> bool:
    return column.kind == "time" and not has_dates(column)


def moments(source: Source, column: Column, time_format: str | None) -> Floats:
    """Clock times or timestamps, in seconds from some origin."""
    source.note("the gaps are in seconds.")
    if has_dates(column):
        return timestamps(source, column, time_format).elapsed()
    seconds = _clock_seconds(source, column, time_format)
    steps = np.diff(seconds, prepend=seconds[0])
    midnights = steps < _LONGEST_GAP_OVER_MIDNIGHT - DAY
    if not midnights.any() or seconds.max() >= DAY:
        return seconds
    source.note(f"took the clock to pass midnight at line {column.lines[int(midnights.argmax())]}.")
    return seconds + DAY * midnights.cumsum()


def arrival_times(source: Source, column: Column, time_format: str | None) -> Array:
    """Timestamps by the local clock, or clock times in seconds from the first midnight. Any order will do."""
    if has_dates(column):
        stamps = timestamps(source, column, time_format)
        if stamps.in_utc:
            source.note(
                "the times are in UTC, so any summer time moves the rush by an hour. For local time, export them in "
                "it, or convert them as with times.dt.tz_localize('UTC').dt.tz_convert('America/New_York')."
            )
        return stamps.local
    source.note("the times are in seconds from midnight.")
    seconds = _clock_seconds(source, column, time_format)
    steps = np.diff(seconds, prepend=seconds[0])
    if not (steps < 0).any() or seconds.max() >= DAY:
        return seconds
    new_days = steps < -_LEAST_FALL_OVERNIGHT
    if np.mean(steps < 0) > _MOST_NEW_DAYS or not new_days.any():
        source.note("the times have no dates, so they were taken as one day's. If they span several, add the dates.")
        return seconds
    lines = listing([column.lines[row] for row in np.flatnonzero(new_days).tolist()], 5)
    source.note(f"took a new day to start where the clock goes back, at line {lines}. If not, add the dates.")
    return seconds + DAY * new_days.cumsum()


def numeric_arrival_times(source: Source, column: Column, values: Floats, time_format: str | None) -> Array:
    if time_format == "serial":
        return (_SERIAL_ORIGIN + pd.to_timedelta(np.round(values * DAY * 1000), "ms")).to_numpy()
    return numeric_moments(source, column, values, time_format)


def numeric_moments(source: Source, column: Column, values: Floats, time_format: str | None) -> Floats:
    """Moments written as numbers, which keep their unit unless they are a spreadsheet's days."""
    if time_format == "serial":
        source.note("the gaps are in seconds.")
        return np.round((values - values[0]) * DAY, 3)  # a spreadsheet keeps nothing finer
    if time_format != "number" and values.min() > _SERIAL_2000 and values.max() < _SERIAL_2040 and (values % 1).any():
        raise source.error(
            f"{shown(column.cells[0])} could be a spreadsheet's serial date, in days. Give "
            f"{option('time_format', 'serial')} if so, or {option('time_format', 'number')} to keep the unit.",
            column.lines[0],
        )
    return values


def gaps_between(source: Source, column: Column, times: Floats) -> Floats:
    if len(times) < 2:
        raise source.error(f"gaps need two times or more, and column {column} has one.")
    steps = np.diff(times)
    if len(steps) > 1 and (steps <= 0).all() and steps.any():
        source.note("the latest time comes first, so the rows were read from the bottom up.")
        return np.abs(steps[::-1])
    if (steps < 0).any():
        row = int((steps < 0).argmax()) + 1
        raise source.error(
            f"{shown(column.cells[row])} is earlier than the time before it, {shown(column.cells[row - 1])}. Sort "
            f"the rows, and add the dates if they span several days. {FOR_ARRIVALS} That takes any order.",
            column.lines[row],
        )
    return steps


def dated_times(source: Source, dates: Column, times: Column, time_format: str | None) -> Stamps:
    """Of a column of dates and one of times of day, in which 12:30 can only be hours and minutes."""
    source.note(f"read the times in column {times} as being on the dates in column {dates}.")
    return on_dates(timestamps(source, dates, time_format), _clock_seconds(source, times, "h:mm"))


def timestamps(source: Source, column: Column, time_format: str | None) -> Stamps:
    if is_serial_date(column):
        source.note(f"took the numbers in column {column} for a spreadsheet's dates.")
        return Stamps((_SERIAL_ORIGIN + pd.to_timedelta(np.array(column.whole_numbers), "D")).to_numpy())
    with _located(source, column):
        stamps = parse_stamps(column.cells, time_format)
    if has_short_year(column.cells[0]):
        source.note(f"took the last part of {shown(column.cells[0])} for the year.")
    return stamps


def _clock_seconds(source: Source, column: Column, time_format: str | None) -> Floats:
    with _located(source, column):
        return clock_seconds(column.cells, time_format)


@contextlib.contextmanager
def _located(source: Source, column: Column) -> Iterator[None]:
    try:
        yield
    except Unreadable as error:
        cell = shown(column.cells[error.row])
        message = {
            "no time": f"column {column} has {cell}, which is not a time. Write it as 1:05:30 or 2024-01-31 13:05:30.",
            "some zones": "some times have a time zone and some have none. Give it for all, or for none.",
            "unknown zone": f"the time zone of {cell} is not known, and others differ. Write each as an offset, such "
            "as +01:00.",
            "day or month": f"in {cell}, the day or the month could come first. Give "
            f"{option('time_format', 'day-first')} or {option('time_format', 'month-first')}.",
            "hours or minutes": f"{cell} could be hours and minutes, or minutes and seconds. Give "
            f"{option('time_format', 'h:mm')} or {option('time_format', 'm:ss')}.",
        }[error.problem]
        raise source.error(message, column.lines[error.row]) from None
