"""The dates in a file beside its data: whether they are in step, and whether its rows are counts and not arrivals."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rsiu.files.source import option
from rsiu.files.table import Column, Table
from rsiu.files.times import moments
from rsiu.inputs.arrivals.tables import names_times
from rsiu.inputs.times.grid import usual_step
from rsiu.inputs.times.text import Stamps, Unreadable, parse_stamps
from rsiu.kernels.base import Array
from rsiu.text import counted, listing

_DURATION_NAME = re.compile(r"dur|wait|serv|stay|length|talk|handl|elapsed", re.IGNORECASE)
_FEWEST_ROWS = 8  # to tell a regular spacing from chance


def date_and_time(table: Table, chosen: Sequence[Column]) -> list[Column]:
    """The column of dates and that of times of day, if the moments are split so and no other columns were chosen."""
    pool = chosen if len(chosen) > 1 else table.columns
    dates = [c for c in chosen if moments.is_date_only(c)] or [c for c in pool if moments.is_date_only(c)]
    clocks = [c for c in chosen if moments.is_clock(c)] or [
        c for c in pool if moments.is_clock(c) and not _DURATION_NAME.search(c.name)
    ]
    pair = [*dates, *clocks]
    is_whole = not chosen and any(moments.has_dates(c) and c not in dates for c in table.columns)
    return pair if len(dates) == len(clocks) == 1 and set(chosen) <= set(pair) and not is_whole else []


def counts_by_interval(table: Table) -> list[Column]:
    """The columns of numbers, if they are all named for times of day or weekdays, as a pivot table's are."""
    columns = [c for c in table.columns if c.kind == "number" and c.name.lower() not in ("", "all", "total", "sum")]
    columns = [c for c in columns if not moments.is_serial_date(c)]
    return columns if len(columns) > 2 and names_times([c.name for c in columns]) else []


def dates_beside(table: Table, used: Sequence[Column]) -> list[Column]:
    """The one column of dates, with any of times of day that it needs to tell the rows apart."""
    others = Table(table.source, [c for c in table.columns if c not in used], table.header_line)
    dated = [c for c in others.columns if moments.has_dates(c) or moments.is_serial_date(c)]
    pair = date_and_time(others, [])
    if pair and pair[0].repeats and (used or any(c.kind == "number" and not c.is_id for c in others.columns)):
        return pair
    return dated if len(dated) == 1 else []


def stamps_in(table: Table, columns: Sequence[Column], time_format: str | None) -> Stamps:
    if len(columns) == 2:
        return moments.dated_times(table.source, columns[0], columns[1], time_format)
    return moments.timestamps(table.source, columns[0], time_format)


def note_dates_out_of_step(table: Table, dates: Column, time_format: str | None) -> None:
    """Of a regular series whose dates are not being read."""
    try:
        seconds = parse_stamps(dates.cells, time_format).seconds
    except Unreadable:
        return
    steps, step = np.diff(seconds), usual_step(seconds)
    if len(seconds) < _FEWEST_ROWS or not step or 2 * np.count_nonzero(steps) < len(steps) + 2:
        return
    faults = {"are out of order": steps < 0, "repeat": steps == 0, "have a gap": steps > step}
    if found := [(fault, rows) for fault, rows in faults.items() if rows.any()]:
        fault, rows = found[0]
        table.source.note(
            f"the dates in column {dates} {fault} at line {dates.lines[int(rows.argmax()) + 1]}. If the order or the "
            "season matters, read that column too, and rsiu.fit will go by it."
        )


def check_rows_are_arrivals(table: Table, used: Sequence[Column], times: Array, was_chosen: bool) -> None:
    """A row for every hour, with a whole number beside it, is a table of counts."""
    numbers = [c for c in table.columns if c not in used and c.kind == "number" and not c.is_id]
    if len(times) < _FEWEST_ROWS or not numbers:
        return
    seconds = Stamps(times).seconds if times.dtype.kind == "M" else times
    repeats = np.unique(seconds, return_counts=True)[1]
    if not usual_step(seconds) or np.mean(repeats == np.median(repeats)) < 0.9:
        return
    if counts := [c for c in numbers if c.whole_numbers is not None]:
        doubt = (
            f"the times are evenly spaced, so column {listing(counts)} may hold counts of arrivals. If so, give "
            f"{option('counts', counts[0].name or counts[0].position)}."
        )
        if not was_chosen:
            name = used[-1].name or used[-1].position
            raise table.source.error(f"{doubt} If each row is one arrival, give {option('column', name)}.")
        table.source.note(f"{doubt} Each row was taken as one arrival.")


def note_repeated_rows(table: Table) -> None:
    """Rows that are the same even in an ID can't be a group that came together."""
    if not any(c.has_id_name and 2 * len(c.counts) > len(c.cells) for c in table.columns):
        return
    rows = list(zip(*(c.cells for c in table.columns), strict=True))
    if repeats := len(rows) - len(seen := Counter(rows)):
        line = table.columns[0].lines[next(n for n, row in enumerate(rows) if seen[row] > 1)]
        table.source.note(
            f"{counted(repeats, 'row')} repeat another in every column, such as line {line}. They were kept. Remove "
            "them if they were exported twice."
        )
