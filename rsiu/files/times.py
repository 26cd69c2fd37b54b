"""Durations, clock times and timestamps, in seconds."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from rsiu.files.cells import CLOCK, DATE, shown
from rsiu.files.source import Source, option
from rsiu.files.table import Column
from rsiu.kernels.base import Array, Floats
from rsiu.text import listing

_DAY = 86_400
_SERIAL_2000, _SERIAL_2040 = 36_526, 51_136
_LONGEST_GAP_OVER_MIDNIGHT = 4 * 3600
_SERIAL_ORIGIN = pd.Timestamp("1899-12-30")
# Clock times in order fall only at a new day, and then by hours; unsorted ones fall at every other row.
_MOST_NEW_DAYS, _LEAST_FALL_OVERNIGHT = 0.2, 3600
FOR_ARRIVALS = "For arrivals, read with times=True and use rsiu.fit_arrivals (--arrivals)."
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d),?(.*)")
_OFFSET = re.compile(r"(:\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?) ?(?:Z|UTC|GMT)?(?:[+-]\d\d(?::?\d\d)?)?$")
_ZONE = re.compile(r":\d\d.*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$")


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


def moments(source: Source, column: Column, time_format: str | None) -> Floats:
    """Clock times or timestamps, in seconds from some origin."""
    source.note("the gaps are in seconds.")
    if any(DATE.fullmatch(cell) for cell in column.cells[:20]):
        stamps = _timestamps(source, column, time_format)
        return (stamps - stamps[0]) / np.timedelta64(1, "s")
    seconds = _clock_seconds(source, column, time_format)
    steps = np.diff(seconds, prepend=seconds[0])
    midnights = steps < _LONGEST_GAP_OVER_MIDNIGHT - _DAY
    if not midnights.any() or seconds.max() >= _DAY:
        return seconds
    source.note(f"took the clock to pass midnight at line {column.lines[int(midnights.argmax())]}.")
    return seconds + _DAY * midnights.cumsum()


def arrival_times(source: Source, column: Column, time_format: str | None) -> Array:
    """Timestamps by the local clock, or clock times in seconds from the first midnight. Any order will do."""
    if any(DATE.fullmatch(cell) for cell in column.cells[:20]):
        local = replace(column, cells=[_OFFSET.sub(r"\1", cell) for cell in column.cells])
        return _timestamps(source, local, time_format)
    source.note("the times are in seconds from midnight.")
    seconds = _clock_seconds(source, column, time_format)
    steps = np.diff(seconds, prepend=seconds[0])
    if not (steps < 0).any() or seconds.max() >= _DAY:
        return seconds
    new_days = steps < -_LEAST_FALL_OVERNIGHT
    if np.mean(steps < 0) > _MOST_NEW_DAYS or not new_days.any():
        source.note("the times have no dates, so they were taken as one day's. If they span several, add the dates.")
        return seconds
    lines = listing([column.lines[row] for row in np.flatnonzero(new_days).tolist()], 5)
    source.note(f"took a new day to start where the clock goes back, at line {lines}. If not, add the dates.")
    return seconds + _DAY * new_days.cumsum()


def numeric_arrival_times(source: Source, column: Column, values: Floats, time_format: str | None) -> Array:
    if time_format == "serial":
        return (_SERIAL_ORIGIN + pd.to_timedelta(np.round(values * _DAY * 1000), "ms")).to_numpy()
    return numeric_moments(source, column, values, time_format)


def numeric_moments(source: Source, column: Column, values: Floats, time_format: str | None) -> Floats:
    """Moments written as numbers, which keep their unit unless they are a spreadsheet's days."""
    if time_format == "serial":
        source.note("the gaps are in seconds.")
        return np.round((values - values[0]) * _DAY, 3)  # a spreadsheet keeps nothing finer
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


def _clock_seconds(source: Source, column: Column, time_format: str | None) -> Floats:
    seconds = []
    for cell, line in zip(column.cells, column.lines, strict=True):
        match = CLOCK.fullmatch(cell)
        if not match or len(match[1]) > 9 or (match[5] and int(match[1]) > 12):
            raise _no_time(source, column, cell, line)
        first, second, third, fraction, half = match.groups()
        lead = int(first) % 12 + 12 * (half.lower() == "p") if half else int(first)
        value = 60.0 * lead + int(second)
        if third:
            value = 60 * value + int(third)
        elif half or (time_format == "h:mm" and not fraction):
            value *= 60
        elif time_format != "m:ss" and not fraction:
            raise source.error(
                f"{shown(cell)} could be hours and minutes, or minutes and seconds. Give "
                f"{option('time_format', 'h:mm')} or {option('time_format', 'm:ss')}.",
                line,
            )
        seconds.append(value + float("0." + fraction[1:]) if fraction else value)
    return np.array(seconds)


def _no_time(source: Source, column: Column, cell: str, line: int) -> ValueError:
    return source.error(
        f"column {column} has {shown(cell)}, which is not a time. Write it as 1:05:30 or 2024-01-31 13:05:30.", line
    )


def _timestamps(source: Source, column: Column, time_format: str | None) -> Array:
    zoned = bool(_ZONE.search(column.cells[0]))
    for cell, line in zip(column.cells, column.lines, strict=True):
        if not DATE.fullmatch(cell):
            raise _no_time(source, column, cell, line)
        if bool(_ZONE.search(cell)) != zoned:
            raise source.error("some times have a time zone and some have none. Give it for all, or for none.", line)
    orders = [time_format] if time_format in ("day-first", "month-first") else ["day-first", "month-first"]
    match = _YEAR_LAST.fullmatch(column.cells[0])
    if not any(map(_YEAR_LAST.fullmatch, column.cells)) or (match and match[2] == "."):
        orders = orders[:1]  # nobody who writes dots puts the month first
    readings = sorted((_parsed(column, order) for order in orders), key=lambda stamps: np.isnat(stamps).sum())
    if (bad := np.flatnonzero(np.isnat(readings[0]))).size:
        raise _no_time(source, column, column.cells[bad[0]], column.lines[bad[0]])
    if not np.isnat(readings[-1]).any() and (differ := np.flatnonzero(readings[0] != readings[-1])).size:
        raise source.error(
            f"in {shown(column.cells[differ[0]])}, the day or the month could come first. Give "
            f"{option('time_format', 'day-first')} or {option('time_format', 'month-first')}.",
            column.lines[differ[0]],
        )
    if match and len(match[4]) == 2:
        source.note(f"took the last part of {shown(column.cells[0])} for the year.")
    return readings[0]


def _parsed(column: Column, order: str | None) -> Array:
    def year_first(cell: str) -> str:
        if not (match := _YEAR_LAST.fullmatch(cell)):
            return cell
        day, month = (match[1], match[3]) if order == "day-first" else (match[3], match[1])
        # Left to itself, pandas would swap a day and a month that don't fit.
        return f"{match[4].rjust(4, '#').replace('##', '20')}-{month:0>2}-{day:0>2}{match[5]}" * (int(month) <= 12)

    texts = pd.Series([year_first(cell) for cell in column.cells], dtype=object)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stamps = pd.to_datetime(texts, format="mixed", utc=True, errors="coerce")
    return stamps.dt.tz_localize(None).to_numpy()
