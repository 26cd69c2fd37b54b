"""Reading a table of simulation outputs."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from rsiu.files.cells import DATE, as_labels, kind, number, shown
from rsiu.files.decoding import check_name
from rsiu.files.numeric import numbers
from rsiu.files.observations import Wanted, chosen_columns
from rsiu.files.returned import plan_column
from rsiu.files.source import Source, option
from rsiu.files.table import REPLICATION_NAMES, Column, Table, read_table
from rsiu.storage.atomic import AnyPath
from rsiu.text import listing

_DESIGN_NAMES = ("design", "scenario", "system", "alternative", "policy", "configuration")
_OUTPUT_NAMES = ("output", "value", "result", "response", "y")
_NO_GAPS = "Fill it in, since leaving out a failed run would bias the answer."
_WHICH_SHAPE = (
    f"For a long table, give {option('design', ...)} and {option('output', ...)}. For a wide one, list the designs "
    f"with {option('column', ...)}."
)


def read_outputs(
    path: AnyPath,
    column: Wanted = None,
    *,
    design: str | int | None = None,
    output: str | int | None = None,
    replication: str | int | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a wide or long table of outputs from a CSV, TSV, text or xlsx file, ready for `compare_outputs`.

    Parameters
    ----------
    path : str or path
    column : list of str or int, optional
        The designs of a wide table, by name or by position from 1. By default, all columns of numbers but IDs.
    design, output, replication : str or int, optional
        The columns of a long table. Those with the usual names are found by themselves.
    sheet, header, encoding, separator, decimal
        As in `read_observations`.

    Returns
    -------
    DataFrame
        A column for each design or, from a long table, the columns `design`, `output` and perhaps `replication`.

    Warns
    -----
    InputWarning
        For each thing that was skipped or assumed.

    Examples
    --------
    >>> import pathlib, tempfile, rsiu
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "waits.csv")
    ...     _ = path.write_text("two tills,three tills\\n5.1,3.0\\n6.3,4.1\\n4.8,2.9\\n")
    ...     rsiu.compare_outputs(rsiu.read_outputs(path), goal="min").best
    'three tills'
    """
    source = Source(path, sheet, header, encoding, separator, decimal)
    table = read_table(source)
    if plan_column(table):
        raise source.error("this is a plan, whose runs are not all at the fitted inputs. Give it to `rsiu compare`.")
    frame = outputs(table, column, design, output, replication)
    source.warn()
    return frame


def outputs(table: Table, column: Wanted, design: Any, output: Any, replication: Any) -> pd.DataFrame:
    named = [None if wanted is None else table.column(wanted) for wanted in (design, output, replication)]
    if chosen := chosen_columns(table, column):
        if any(named):
            raise ValueError(f"The options are for both a wide and a long table. {_WHICH_SHAPE}")
        return _wide(table, chosen)
    labels, values, counter = named
    counter = counter or next((c for c in table.columns if c not in named and _counts_replications(c)), None)
    rest = [c for c in table.columns if c not in (labels, values, counter)]
    labels = labels or _design_column(table, rest)
    data = [c for c in rest if c is not labels and _holds_outputs(c)]
    if labels is None:
        _check_wide(table, data, counter, values)
        table.note_unused(data)
        return _wide(table, data)
    if values is None and counter is None and len(data) > 1 and len(set(labels.cells)) == len(labels.cells):
        return _by_rows(table, labels, [c for c in rest if c is not labels and c.kind == "number"])
    values = values or (data[0] if len(data) == 1 else _first_named(data, _OUTPUT_NAMES))
    if values is None:
        why = f"the outputs could be in any of {listing(data)}" if data else "no column holds outputs"
        raise table.source.error(f"column {labels} seems to name the designs, but {why}. {_WHICH_SHAPE}")
    return _long(table, labels, values, counter)


def _first_named(columns: list[Column], names: tuple[str, ...]) -> Column | None:
    return next((c for name in names for c in columns if c.name.casefold() == name), None)


def _counts_replications(column: Column) -> bool:
    """A column called `run` in which no value is repeated numbers rows, not replications."""
    name = re.sub(r"[ _.]?(id|no\.?|number|#)$", "", column.name.casefold())
    whole = all(kind(cell) != "number" or (number(cell, ".") or 0) % 1 == 0 for cell in column.cells[:200])
    return name in REPLICATION_NAMES and whole and len(set(column.cells)) < len(column.cells)


def _holds_outputs(column: Column) -> bool:
    values = column.kind == "number" or (column.kind == "time" and not DATE.fullmatch(column.cells[0]))
    return values and not column.is_id


def _design_column(table: Table, columns: list[Column]) -> Column | None:
    if found := _first_named(columns, _DESIGN_NAMES):
        return found
    text = [c for c in columns if c.kind == "text" and all(c.cells) and 1 < len(set(c.cells)) < len(c.cells)]
    if len(text) > 1:
        raise table.source.error(f"the designs could be named in any of the columns {listing(text)}. {_WHICH_SHAPE}")
    return text[0] if text else None


def _check_wide(table: Table, data: list[Column], counter: Column | None, values: Column | None) -> None:
    """Refuse a table that has no column of designs by name, but doesn't look wide either."""
    first, why = table.columns[0], ""
    if counter or values or (len(data) == 1 and _first_named(data, _OUTPUT_NAMES)):
        why = "this looks like a long table, but no column is called 'design'"
    elif not data:
        why = "no column holds outputs"
    elif len(data) > 1 and (levels := next(filter(_looks_like_levels, data[:5]), None)):
        why = f"column {levels} could hold the designs of a long table, or the outputs of one design"
    elif first.kind == "text" and not first.is_id and len(set(first.cells)) == len(first.cells):
        stems = {re.sub(r"[\W\d_]", "", cell).casefold() for cell in first.cells}
        if len(stems) > 1 or not stems <= {*REPLICATION_NAMES, "r", "day", "week"}:
            raise table.source.error(
                f"each row has a name, such as {shown(first.cells[0])}. If the rows are designs, give "
                f"{option('design', first.position)}. If the columns are, list them with {option('column', ...)}."
            )
    if why:
        raise table.source.error(f"{why}. {_WHICH_SHAPE}")


def _looks_like_levels(column: Column) -> bool:
    """Whether a few values come in blocks, or in turn, as outputs would not."""
    cells, counts = column.cells, Counter(column.cells)
    if len(cells) < 6 or len(counts) < 2 or min(counts.values()) < 2 or "" in counts:
        return False
    changes = sum(cells[n] != cells[n - 1] for n in range(1, len(cells)))
    return changes == len(counts) - 1 or cells[len(counts) :] == cells[: -len(counts)]


def _wide(table: Table, columns: list[Column]) -> pd.DataFrame:
    source, names = table.source, [c.name or str(c.position) for c in columns]
    series = []
    for column, name in zip(columns, names, strict=True):
        check_name(source, name, table.header_line)
        end = max((n + 1 for n, cell in enumerate(column.cells) if cell), default=1)
        if end < len(column.cells):
            source.note(f"column {column} ends at line {column.lines[end - 1]}, before the others do.")
            column = column.only(range(end))
        series.append(pd.Series(numbers(table, column, if_missing=_NO_GAPS)))
    frame = _frame(table, names, series)
    if table.header_line is None:
        if source.header is None:
            _check_first_row(source, columns, frame)
        source.note("the designs are named by their columns' positions, from 1.")
    elif unnamed := [column for column in columns if not column.name]:
        source.note(f"column {listing(unnamed)} has no name, so its design is named by that position.")
    return frame


def _frame(table: Table, names: list[str], series: list[pd.Series]) -> pd.DataFrame:
    for name, count in Counter(names).items():
        if count > 1:
            raise table.source.error(f"two designs are called {shown(name)}. Rename one.")
        if name.lower() in ("design", "replication", "rep", "run", "seed"):
            raise table.source.error(f"a design is called {name!r}, which marks a long table's column. Rename it.")
    return pd.DataFrame(dict(zip(as_labels(names), series, strict=True)))


def _check_first_row(source: Source, columns: list[Column], frame: pd.DataFrame) -> None:
    """Designs are often numbers, so a first row of numbers may still be a header."""
    first, rest = frame.iloc[0].to_numpy(), frame.iloc[1:]
    if len(first) < 2 or len(rest) < 2 or len(set(first)) < len(first):
        return
    places = np.array([[len(re.sub(r"^[^.,]*", "", cell)) for cell in c.cells[:50]] for c in columns])
    rounder = places[:, 0].max() < np.median(places[:, 1:])
    steps = np.diff(first)
    even = len(steps) > 1 and np.allclose(steps, steps[0])
    apart = (np.abs(first - rest.mean()) > 4 * rest.std()).mean() > 0.5
    if rounder or even or apart:
        line = columns[0].lines[0]
        raise source.error(
            f"{listing([c.cells[0] for c in columns], 4)} could be the designs' names or their first outputs. Give "
            f"{option('header', line)} for names, or {option('header', 0)} for outputs.",
            line,
        )


def _by_rows(table: Table, labels: Column, columns: list[Column]) -> pd.DataFrame:
    columns = [c for c in columns if not c.is_id]
    if len({re.sub(r"\d+", "", c.name).casefold() for c in columns}) > 1:
        raise table.source.error(
            f"each design has one row, and columns {listing(columns, 4)} look like a summary or different measures. "
            "Give each replication's output, under names such as rep1, rep2."
        )
    table.source.note(f"read each row as a design, and columns {listing(columns, 4)} as its replications.")
    table.note_unused([labels, *columns])
    rows = np.array([numbers(table, column, if_missing=_NO_GAPS) for column in columns]).T
    return _frame(table, table.labels(labels), [pd.Series(row) for row in rows])


def _long(table: Table, labels: Column, values: Column, counter: Column | None) -> pd.DataFrame:
    columns: dict[str, Any] = {"design": as_labels(table.labels(labels))}
    if counter:
        whole = counter.kind == "number"
        columns["replication"] = numbers(table, counter) if whole else table.labels(counter)
        if whole and (columns["replication"] % 1 == 0).all() and np.abs(columns["replication"]).max() < 2**53:
            columns["replication"] = columns["replication"].astype(np.int64)
    frame = pd.DataFrame({**columns, "output": numbers(table, values, if_missing=_NO_GAPS)})
    if counter and (repeated := np.flatnonzero(frame.duplicated(["design", "replication"]))).size:
        row = repeated[0]
        raise table.source.error(
            f"design {shown(labels.cells[row])} has replication {counter.cells[row]} twice. Remove one, or renumber.",
            labels.lines[row],
        )
    if (labels.name.casefold(), values.name.casefold()) != ("design", "output"):
        table.source.note(f"read a long table, with designs in column {labels} and outputs in column {values}.")
    table.note_unused([labels, values, counter])
    return frame
