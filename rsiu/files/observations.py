"""Reading the data to which an input model is fitted."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.files import times
from rsiu.files.cells import kind, shown
from rsiu.files.numeric import numbers
from rsiu.files.source import TIME_FORMATS, Source, option
from rsiu.files.table import Column, Table, read_table
from rsiu.kernels.base import Array
from rsiu.storage.atomic import AnyPath
from rsiu.text import counted, listing

Wanted = str | int | Sequence[str | int] | None


def read_observations(
    path: AnyPath,
    column: Wanted = None,
    *,
    gaps: bool = False,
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
    column : str, int or list of them, optional
        A name, or a position from 1; several make vectors. By default, the one column of data that is not an ID.
    gaps : bool
        Whether the column holds moments, such as arrival times, and the observations are the times between them.
        Those between clock times or timestamps are in seconds, as durations written h:mm:ss are.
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
    data = observations(source, column, gaps=gaps, skip_missing=skip_missing, time_format=time_format)
    source.warn()
    return data


def observations(
    source: Source, column: Wanted, *, gaps: bool, skip_missing: bool, time_format: str | None
) -> pd.Series | pd.DataFrame:
    if time_format is not None:
        checks.one_of("time_format", time_format, TIME_FORMATS)
    table = read_table(source)
    columns = chosen_columns(table, column) or [_only_column(table, gaps)]
    if gaps and len(columns) > 1:
        raise ValueError("Gaps are taken in one column, but several were given.")
    columns = _present(source, columns, skip_missing)
    values = {c.name or c.position: _values(table, c, gaps, time_format, len(columns) == 1) for c in columns}
    if len(values) < len(columns):
        raise source.error("two of the chosen columns have the same name. Rename one.", table.header_line)
    frame = pd.DataFrame(values)
    return frame if len(columns) > 1 else frame.iloc[:, 0]


def chosen_columns(table: Table, wanted: Wanted) -> list[Column]:
    if wanted is None:
        return []
    return [table.column(one) for one in ([wanted] if isinstance(wanted, str | int | np.integer) else wanted)]


def _only_column(table: Table, gaps: bool) -> Column:
    source, columns = table.source, table.columns
    if table.header_line is None and len(columns[0].cells) == 1 and len(columns) > 2:
        source.note("read the one row as a list of observations.")
        cells = {c.position: c.cells[0] for c in columns}
        row = [cells.get(position, "") for position in range(min(cells), max(cells) + 1)]
        return Column("", 1, row, [columns[0].lines[0]] * len(row))
    data = [c for c in columns if not c.is_id or (len(columns) == 1 and not c.name)]
    found: list[Column] = []
    for kinds in [("time",)] * gaps + [("number", "time"), ("text", "empty")]:
        found = found or [c for c in data if c.kind in kinds]
    if not gaps:
        # Dates beside the data only say when they were taken.
        found = [c for c in found if c.kind != "time" or not times.DATE.fullmatch(c.cells[0])] or found
    if len(found) != 1:
        why = f"the data could be in any of the columns {listing(found)}"
        why = why if found else f"column {listing(columns)} seems only to number the rows"
        raise source.error(f"{why}. Choose with {option('column', ...)}.")
    if len(columns) > 1 or found[0].kind == "text":
        source.note(f"read column {found[0]}.")
    table.note_unused(found)
    return found[0]


def _present(source: Source, columns: list[Column], skip_missing: bool) -> list[Column]:
    """The columns without the empty cells below their end and, if asked, without rows that lack a value."""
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
    return columns if len(rows) == len(lines) else [c.only(rows) for c in columns]


def _values(table: Table, column: Column, gaps: bool, time_format: str | None, alone: bool) -> Array:
    source = table.source
    if column.kind == "time" and gaps:
        return times.gaps_between(source, column, times.moments(source, column, time_format))
    if column.kind == "text" and alone and not gaps:
        labels = table.labels(column)
        if 2 * sum(bool(re.match(r"\W*\d+(?:[.,:]\d|\s)", label)) for label in labels) > len(labels):
            source.note(f"values such as {shown(labels[0])} were read as labels. For numbers, remove what is not one.")
        return np.array(labels, dtype=object)
    fix = f"Fill it in, or leave such rows out with {option('skip_missing', True)}."
    values = numbers(table, column, time_format=time_format, if_missing=fix)
    if gaps:
        values = times.gaps_between(source, column, times.numeric_moments(source, column, values, time_format))
    elif len(values) >= 10 and (np.diff(values) >= 0).all() and values[-1] > values[0]:
        source.note(f"column {column} never falls. If it holds clock times, give {option('gaps', True)}.")
    whole = (values % 1 == 0).all() and np.abs(values).max() < 2**53
    return values.astype(np.int64) if whole else values
