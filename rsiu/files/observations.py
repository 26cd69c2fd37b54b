"""Reading the data to which an input model is fitted."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.files import rows as row_kinds
from rsiu.files.cells import kind, shown
from rsiu.files.numeric import numbers
from rsiu.files.source import TIME_FORMATS, Source, option
from rsiu.files.table import Column, Table, read_table
from rsiu.files.times import calendars, moments
from rsiu.inputs.fit import rows_of
from rsiu.kernels.base import Array, Ints
from rsiu.storage.atomic import AnyPath
from rsiu.text import counted, listing

Wanted = str | int | Sequence[str | int] | None
_IF_MISSING = f"Fill it in, or leave such rows out with {option('skip_missing', True)}."


class Observed(NamedTuple):
    """The data and, where columns were named for them, each row's count and whether it is censored."""

    data: pd.Series | pd.DataFrame
    counts: Ints | None
    censored: Array | None


def read_observations(
    path: AnyPath,
    column: Wanted = None,
    *,
    gaps: bool = False,
    times: bool = False,
    where: Mapping[str | int, Any] | None = None,
    counts: str | int | None = None,
    skip_missing: bool = False,
    time_format: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> pd.Series | pd.DataFrame:
    """Read observations from a CSV, TSV, text or xlsx file, ready for `fit`.

    The layout is detected. Where a file is ambiguous, the error names the line and the option that settles it.

    Parameters
    ----------
    path : str or path
        The file to read.
    column : str, int or list of them, optional
        A name, or a position from 1; several make vectors. By default, the one column of data that is not an ID.
        A column of dates among them becomes the index, which `fit` and `fit_arrivals` go by.
    gaps : bool
        Whether the column holds moments, such as arrival times, and the observations are the times between them.
        Those between clock times or timestamps are in seconds, as durations written h:mm:ss are.
    times : bool
        Whether the column holds times of arrival, in any order, for `fit_arrivals`. Timestamps come back as such,
        by the local clock; clock times as seconds from midnight; and numbers as they are. A column of dates and
        one of clock times are read together.
    where : dict, optional
        Only the rows that have these values in these columns, such as ``{"area": "north"}``.
    counts : str or int, optional
        The column of a frequency table that says how often each value was seen. Each comes back that often, in an
        order that means nothing.
    skip_missing : bool
        Whether to leave out rows with no value, instead of refusing them.
    time_format : {"h:mm", "m:ss", "day-first", "month-first", "serial", "number"}, optional
        What 12:30, 01/02/2024 or 45352.6 means. "serial" is a spreadsheet's date, in days.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 1.
    header : int, optional
        The line that names the columns, from 1, or 0 if none does.
    encoding, separator, decimal : str, optional
        Such as "cp1251", ";" and ",". A separator may also be "tab" or "space".

    Returns
    -------
    Series, or a DataFrame for several columns

    Warns
    -----
    InputWarning
        For each thing that was skipped or assumed, such as a title or an ID column.

    Examples
    --------
    >>> import pathlib, tempfile, rsiu
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "service.csv")
    ...     _ = path.write_text("ID;Minutes\\n1;1,5\\n2;0,75\\n")
    ...     rsiu.read_observations(path).tolist()
    [1.5, 0.75]
    """
    source = Source(path, sheet, header, encoding, separator, decimal)
    data, frequencies, _ = observations(
        source,
        column,
        gaps=gaps,
        times=times,
        where=where,
        counts=counts,
        skip_missing=skip_missing,
        time_format=time_format,
    )
    source.warn()
    if frequencies is None:
        return data
    return data.iloc[rows_of(frequencies, len(data))].reset_index(drop=True)


def observations(
    source: Source,
    column: Wanted,
    *,
    gaps: bool,
    times: bool,
    where: Mapping[Any, Any] | None,
    counts: str | int | None,
    skip_missing: bool,
    time_format: str | None,
    censored: Sequence[str] = (),
    seasons: int = 1,
) -> Observed:
    """`censored` has COLUMN, or COLUMN=VALUE for each value. With `seasons`, dates beside the data are the index."""
    if time_format is not None:
        checks.one_of("time_format", time_format, TIME_FORMATS)
    if gaps and times:
        raise ValueError("Give gaps=True for rsiu.fit, or times=True for rsiu.fit_arrivals, but not both.")
    if gaps and (counts is not None or censored):
        raise ValueError("Gaps lie between rows, so a row's count or censoring can't apply to them. Leave one out.")
    table = row_kinds.one_group(read_table(source), {} if where is None else where)
    flag_name, flag_values = _flag_and_values(table, censored)
    beside = {role: table.column(name) for role, name in [("counts", counts), ("flags", flag_name)] if name is not None}
    spoken_for = [*beside.values(), *map(table.column, where or ())]
    rest = Table(source, [c for c in table.columns if c not in spoken_for], table.header_line)
    chosen, dated = chosen_columns(table, column), seasons > 1
    if times and counts is None and (wide := _counts_by_interval(rest, chosen)):
        chosen, times, dated = wide, False, True
    if (gaps or times) and (pair := calendars.date_and_time(rest, chosen)):
        columns, dates = pair[1:], pair[:1]
        rest.note_unused(pair)
    else:
        dates = [] if gaps or times else [c for c in chosen if moments.has_dates(c)]
        dates = dates if len(dates) == 1 < len(chosen) else []
        if dated and not (dates or gaps or times):
            dates = calendars.dates_beside(rest, chosen)
        undated = Table(source, [c for c in rest.columns if c not in dates], table.header_line)
        columns = _data_columns(undated, [c for c in chosen if c not in dates], gaps or times, counts is not None)
    if any(c in columns for c in beside.values()):
        raise source.error(f"column {listing(columns)} can't hold the data and also their counts or censoring.")
    if not (gaps or times or beside.get("flags")) and len(columns) == 1:
        row_kinds.note_censoring(rest, columns)
    row_kinds.note_groups(rest, columns)

    calendars.note_repeated_rows(table)

    rows = _present(source, [*columns, *beside.values()], skip_missing)
    if not dates and (shifted := [row for n, row in enumerate(rows) if (row - n) % seasons]):
        raise source.error(
            "leaving out the row before this one would shift all later seasons. Fill it in, or add a column of dates.",
            columns[0].lines[shifted[0]],
        )
    data = _data(table, _only(columns, rows), _only(dates, rows), gaps, times, time_format, counts is None)
    if times and counts is None:
        calendars.check_rows_are_arrivals(rest, [*dates, *columns], data.to_numpy(), bool(chosen))
    elif not (dates or gaps or counts) and len(unread := calendars.dates_beside(rest, columns)) == 1:
        calendars.note_dates_out_of_step(table, _only(unread, rows)[0], time_format)
    beside = dict(zip(beside, _only(list(beside.values()), rows), strict=True))
    return Observed(
        data,
        row_kinds.frequencies(table, beside["counts"]) if "counts" in beside else None,
        row_kinds.censoring(table, beside["flags"], flag_values) if "flags" in beside else None,
    )


def _counts_by_interval(table: Table, chosen: list[Column]) -> list[Column]:
    if chosen:
        return chosen if sum(c.kind == "number" for c in chosen) > 1 else []
    if found := calendars.counts_by_interval(table):
        table.source.note(f"read columns {found[0]} to {found[-1]} as counts of arrivals, with a row for each period.")
    return found


def _data(
    table: Table,
    columns: list[Column],
    dates: list[Column],
    gaps: bool,
    times: bool,
    time_format: str | None,
    ordered: bool,
) -> pd.Series | pd.DataFrame:
    source, name = table.source, columns[0].name or columns[0].position
    if dates and (gaps or times):
        stamps = calendars.stamps_in(table, [*dates, *columns], time_format)
        if gaps:
            source.note("the gaps are in seconds.")
        return pd.Series(
            moments.gaps_between(source, columns[0], stamps.elapsed()) if gaps else stamps.local, name=name
        )
    if times:
        arrivals = pd.Series(_arrivals(table, columns[0], time_format), name=name)
        if moments.is_clock(columns[0]):
            arrivals.attrs["unit"] = "s"
        return arrivals
    values = {c.name or c.position: _values(table, c, gaps, time_format, len(columns) == 1, ordered) for c in columns}
    if len(values) < len(columns):
        raise source.error("two of the chosen columns have the same name. Rename one.", table.header_line)
    frame = pd.DataFrame(
        values, pd.DatetimeIndex(calendars.stamps_in(table, dates, time_format).local) if dates else None
    )
    return frame if len(columns) > 1 else frame.iloc[:, 0]


def _flag_and_values(table: Table, censored: Sequence[str]) -> tuple[str | None, list[str]]:
    parts = [(one, None) if "=" not in one or table.named(one) else one.rpartition("=")[::2] for one in censored]
    if len({table.column(name) for name, _ in parts}) > 1:
        raise ValueError("--censored names several columns. Mark the values that were cut short in one.")
    return parts[0][0] if parts else None, [value for _, value in parts if value is not None]


def _data_columns(table: Table, chosen: list[Column], are_moments: bool, are_counted: bool) -> list[Column]:
    if not (chosen or table.columns):
        raise table.source.error(f"no column is left to hold the data. Choose one with {option('column', ...)}.")
    if are_moments and len(chosen) > 1:
        raise ValueError(
            "Gaps and times are taken in one column, or in one of dates and one of times, but others were given."
        )
    if are_counted and not chosen and len(table.columns) == 1:
        return table.columns  # values such as 0, 1, 2 are no ID here
    if not (are_moments or are_counted):
        row_kinds.refuse_frequency_table(table, chosen)
    return chosen or [_only_column(table, are_moments, are_counted)]


def chosen_columns(table: Table, wanted: Wanted) -> list[Column]:
    if wanted is None:
        return []
    return [table.column(one) for one in ([wanted] if isinstance(wanted, str | int | np.integer) else wanted)]


def _only_column(table: Table, are_moments: bool, are_counted: bool) -> Column:
    source, columns = table.source, table.columns
    if table.header_line is None and len(columns[0].cells) == 1 and len(columns) > 2:
        source.note("read the one row as a list of observations.")
        cells = {c.position: c.cells[0] for c in columns}
        row = [cells.get(position, "") for position in range(min(cells), max(cells) + 1)]
        return Column("", 1, row, [columns[0].lines[0]] * len(row))
    data = [
        c for c in columns if not c.is_id or (are_counted and not c.has_id_name) or (len(columns) == 1 and not c.name)
    ]
    found: list[Column] = []
    for kinds in [("time",)] * are_moments + [("number", "time"), ("text", "empty")]:
        found = found or [c for c in data if c.kind in kinds]
    if not are_moments:
        # Dates beside the data only say when they were taken.
        found = [c for c in found if c.kind != "time" or not moments.has_dates(c)] or found
    if len(found) != 1:
        why = f"the data could be in any of the columns {listing(found)}"
        why = why if found else f"column {listing(columns)} seems only to number the rows"
        stamped = [c for c in columns if c.kind == "time" and c not in found and ":" in c.cells[0]]
        hint = f" There are moments in column {listing(stamped)}. {moments.FOR_ARRIVALS}" * bool(stamped)
        raise source.error(f"{why}. Choose with {option('column', ...)}.{hint}")
    if len(columns) > 1 or found[0].kind == "text":
        source.note(f"read column {found[0]}.")
    table.note_unused(found)
    return found[0]


def _present(source: Source, columns: list[Column], skip_missing: bool) -> Sequence[int]:
    """The rows down to the columns' end and, if asked, without those that lack a value."""
    lines = columns[0].lines
    end = max((n + 1 for c in columns for n, cell in enumerate(c.cells) if cell), default=0)
    rows: Sequence[int] = range(end)
    if skip_missing:
        # Among labels, "none" or "NA" may be a category.
        absent = {
            n
            for c in columns
            for n, cell in enumerate(c.cells[:end])
            if not cell or (c.kind != "text" and kind(cell) == "missing" and "inf" not in cell.lower())
        }
        rows = [n for n in rows if n not in absent]
        if absent:
            where = listing([lines[n] for n in sorted(absent)], 5)
            source.note(f"skipped {counted(len(absent), 'row')} with a missing value, at line {where}.")
    if not rows:
        raise source.error(f"column {listing(columns)} has no values.")
    if end < len(lines):
        source.note(f"column {listing(columns)} ends at line {lines[end - 1]}, before the others do.")
    return rows


def _only(columns: list[Column], rows: Sequence[int]) -> list[Column]:
    return [c if len(rows) == len(c.lines) else c.only(rows) for c in columns]


def _arrivals(table: Table, column: Column, time_format: str | None) -> Array:
    if column.kind == "time":
        return moments.arrival_times(table.source, column, time_format)
    values = numbers(table, column, time_format=time_format, if_missing=_IF_MISSING)
    return moments.numeric_arrival_times(table.source, column, values, time_format)


def _values(table: Table, column: Column, gaps: bool, time_format: str | None, alone: bool, ordered: bool) -> Array:
    source = table.source
    if column.kind == "time" and gaps:
        return moments.gaps_between(source, column, moments.moments(source, column, time_format))
    if column.kind == "text" and alone and not gaps:
        labels = table.labels(column)
        if 2 * sum(bool(re.match(r"\W*\d+(?:[.,:]\d|\s)", label)) for label in labels) > len(labels):
            source.note(f"values such as {shown(labels[0])} were read as labels. For numbers, remove what is not one.")
        return np.array(labels, dtype=object)
    values = numbers(table, column, time_format=time_format, if_missing=_IF_MISSING)
    if gaps:
        values = moments.gaps_between(source, column, moments.numeric_moments(source, column, values, time_format))
    elif ordered and len(values) >= 10 and (np.diff(values) >= 0).all() and values[-1] > values[0]:
        source.note(
            f"column {column} never falls, so it is either sorted or holds clock times. {moments.FOR_ARRIVALS} "
            "For the gaps alone, "
            f"give {option('gaps', True)}."
        )
    whole = (values % 1 == 0).all() and np.abs(values).max() < 2**53
    return values.astype(np.int64) if whole else values
