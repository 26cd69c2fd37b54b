"""From a column of text to numbers, under one decimal mark."""

import re
from collections.abc import Iterable

import numpy as np

from rsiu.files.cells import Stored, kind, number, shown
from rsiu.files.source import option
from rsiu.files.table import Column, Table
from rsiu.files.times.moments import durations
from rsiu.kernels.base import Floats


def numbers(table: Table, column: Column, *, time_format: str | None = None, if_missing: str = "") -> Floats:
    """Every cell as a finite number, with durations in seconds. `if_missing` is advice for a gap."""
    source = table.source
    if column.kind == "time":
        return durations(source, column, time_format)
    mark = source.decimal or _decimal_mark(table, column)
    values = np.array([number(cell, mark) for cell in column.cells], dtype=np.float64)
    if (bad := np.flatnonzero(~np.isfinite(values))).size:
        cell, line = column.cells[bad[0]], column.lines[bad[0]]
        if kind(cell) == "missing":
            fix = if_missing or "Fill it in."
        elif kind(cell) == "number" and np.isnan(values[bad[0]]):
            fix = f"The column was read with {option('decimal', mark)}; write all its numbers one way."
        else:
            fix = "Correct it" + f" or, if this line is the header, give {option('header', line)}" * (line < 30) + "."
        more = f" ({len(bad):,} such cells in all)" * (len(bad) > 1)
        what = f"has {shown(cell)}, which is not a finite number" if cell else "is empty"
        raise source.error(f"column {column} {what}{more}. {fix}", line)
    if percentages := sum(cell.endswith("%") for cell in column.cells):
        source.note(f"read {percentages:,} percentages in column {column} as fractions, so 5% is 0.05.")
    if len(values) > 5 and (values > 0).all() and np.isclose(values[-1], values[:-1].sum(), rtol=1e-4, atol=0):
        source.note(
            f"line {column.lines[-1]} was read as data, but is the sum of the rest. Remove it if it is a total."
        )
    return values


def numbers_or_gaps(table: Table, column: Column) -> Floats:
    """As `numbers`, with NaN for each cell that is empty or says that its value is missing."""
    rows = [n for n, cell in enumerate(column.cells) if kind(cell) != "missing"]
    values = np.full(len(column.cells), np.nan)
    values[rows] = numbers(table, column.only(rows))
    return values


def _marked(cells: Iterable[str]) -> Iterable[str]:
    return (cell for cell in cells if ("." in cell or "," in cell) and not isinstance(cell, Stored))


def _evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read only one way."""
    for cell in _marked(cells):
        point, comma = number(cell, "."), number(cell, ",")
        if (point is None) != (comma is None):
            return "." if comma is None else ","
    return None


def _decimal_mark(table: Table, column: Column) -> str:
    doubtful = next((cell for cell in _marked(column.cells) if kind(cell) == "number"), None)
    if doubtful is None:
        return "."
    source = table.source
    if (mark := _evident_mark(column.cells)) is None:
        others = {_evident_mark(other.cells[:200]) for other in table.columns[:50] if other.kind == "number"} - {None}
        mark = others.pop() if len(others) == 1 else None
    if mark is None:
        # Every mark has three digits after it, so it might be grouping thousands: 987 beside 1.234 suggests so.
        mark = "," if "," in doubtful else "."
        grouped = source.separator != "," and any(re.fullmatch(r"-?\d{3}", cell) for cell in column.cells)
        if grouped or (mark == "," and source.separator != ";"):
            raise source.error(
                f"in {shown(doubtful)}, the mark could be decimal or could group thousands. Give the decimal mark: "
                f"{option('decimal', '.')} or {option('decimal', ',')}.",
                column.lines[column.cells.index(doubtful)],
            )
        if source.separator == ";":
            other = option("decimal", "." if mark == "," else ",")
            source.note(f"took {mark!r} for the decimal mark. If it groups thousands, give {other}.")
    elif mark == ",":
        source.note("read the comma as a decimal mark.")
    return mark
