"""Durations, clock times and timestamps, in seconds."""

import re
import warnings

import numpy as np
import pandas as pd

from rsiu.files.cells import CLOCK, DATE, shown
from rsiu.files.source import Source, option
from rsiu.files.table import Column
from rsiu.kernels.base import Floats

_DAY = 86_400
_SERIAL_2000, _SERIAL_2040 = 36_526, 51_136
_LONGEST_GAP_OVER_MIDNIGHT = 4 * 3600
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d),?(.*)")
_ZONE = re.compile(r":\d\d.*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$")


def durations(source: Source, column: Column, time_format: str | None) -> Floats:
    for cell, line in zip(column.cells, column.lines, strict=True):
        if DATE.fullmatch(cell) or (CLOCK.fullmatch(cell) and "m" in cell.lower()):
            raise source.error(
                f"{shown(cell)} in column {column} is a moment, not a duration. To fit the times between moments, "
                f"give {option('gaps', True)}.",
                line,
            )
    source.note("read the durations in seconds.")
    return _clock_seconds(source, column, time_format)


def moments(source: Source, column: Column, time_format: str | None) -> Floats:
    """Clock times or timestamps, in seconds from some origin."""
    source.note("the gaps are in seconds.")
    if any(DATE.fullmatch(cell) for cell in column.cells[:20]):
        return _timestamps(source, column, time_format)
    seconds = _clock_seconds(source, column, time_format)
    steps = np.diff(seconds, prepend=seconds[0])
    midnights = steps < _LONGEST_GAP_OVER_MIDNIGHT - _DAY
    if not midnights.any() or seconds.max() >= _DAY:
        return seconds
    source.note(f"took the clock to pass midnight at line {column.lines[int(midnights.argmax())]}.")
    return seconds + _DAY * midnights.cumsum()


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
            "the rows, and add the dates if they span several days.",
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


def _timestamps(source: Source, column: Column, time_format: str | None) -> Floats:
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
    readings = sorted((_parsed(column, order) for order in orders), key=lambda seconds: np.isnan(seconds).sum())
    if (bad := np.flatnonzero(np.isnan(readings[0]))).size:
        raise _no_time(source, column, column.cells[bad[0]], column.lines[bad[0]])
    if not np.isnan(readings[-1]).any() and (differ := np.flatnonzero(readings[0] != readings[-1])).size:
        raise source.error(
            f"in {shown(column.cells[differ[0]])}, the day or the month could come first. Give "
            f"{option('time_format', 'day-first')} or {option('time_format', 'month-first')}.",
            column.lines[differ[0]],
        )
    if match and len(match[4]) == 2:
        source.note(f"took the last part of {shown(column.cells[0])} for the year.")
    return readings[0]


def _parsed(column: Column, order: str | None) -> Floats:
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
    return (stamps - stamps.iloc[0]).dt.total_seconds().to_numpy(np.float64)
