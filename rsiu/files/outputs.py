"""Reading a table of simulation outputs."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsiu.files.cells import as_labels, shown
from rsiu.files.decoding import check_name
from rsiu.files.numeric import numbers, numbers_or_gaps
from rsiu.files.observations import Wanted, chosen_columns
from rsiu.files.returned import plan_column
from rsiu.files.source import Source, option
from rsiu.files.table import Column, Table, read_table
from rsiu.kernels.base import Floats
from rsiu.procedures.one_batch.output_table import SETTLED_DESIGNS, SKIP_MISSING
from rsiu.procedures.one_batch.several_outputs import GAP_REMEDY
from rsiu.procedures.one_batch.table_shape import Shape, ShapeFinder
from rsiu.storage.atomic import AnyPath
from rsiu.text import listing

_OWN_COLUMNS = ("design", "replication")
_WHICH_SHAPE = (
    f"For a long table, give {option('design', ...)} and {option('output', ...)}. For a wide one, list the designs "
    f"with {option('column', ...)}."
)


def read_outputs(
    path: AnyPath,
    column: Wanted = None,
    *,
    design: Wanted = None,
    output: Wanted = None,
    replication: str | int | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    skip_missing: bool = False,
) -> pd.DataFrame:
    """Read a wide or long table of outputs from a CSV, TSV, text or xlsx file, ready for `compare_outputs`.

    Parameters
    ----------
    path : str or path
        The file to read.
    column : list of str or int, optional
        The designs of a wide table, by name or by position from 1. By default, all columns of numbers but IDs.
    design, output, replication : str or int, optional
        The columns of a long table. Those with the usual names are found by themselves. `design` may be a list
        of several, and each design is then a tuple. So may `output`: each then keeps its name, and its gaps.
    sheet, header, encoding, separator, decimal
        As in `read_observations`.
    skip_missing : bool
        Read a missing output as NaN, instead of raising. `compare_outputs` then goes on without it, as with
        its own `skip_missing`.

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
    if output is None or isinstance(output, str | int | np.integer):
        frame = outputs(table, column, design, output, replication, gaps=skip_missing)
    else:
        frame = named_outputs(table, column, design, chosen_columns(table, output), replication, gaps=True)
    if skip_missing:
        frame.attrs[SKIP_MISSING] = True
    source.warn()
    return frame


class _Finder(ShapeFinder[Column]):
    which_shape = _WHICH_SHAPE

    def __init__(self, table: Table, without: Sequence[Column] = ()) -> None:
        super().__init__([column for column in table.columns if column not in without])
        self._source = table.source

    def error(self, message: str) -> ValueError:
        return self._source.error(message)

    def note(self, message: str) -> None:
        self._source.note(message)

    def rows_or_columns(self, names: Column) -> str:
        return (
            f"If the rows are designs, give {option('design', names.position)}. If the columns are, list them with "
            f"{option('column', ...)}."
        )


def outputs(table: Table, column: Wanted, design: Wanted, output: Any, replication: Any, *, gaps: bool) -> pd.DataFrame:
    """One output. With `gaps`, a missing one is NaN and no error."""
    finder, designs = _Finder(table), chosen_columns(table, design)
    values, counter = (None if wanted is None else table.column(wanted) for wanted in (output, replication))
    if chosen := chosen_columns(table, column):
        if designs or values or counter:
            raise ValueError(f"The options are for both a wide and a long table. {_WHICH_SHAPE}")
        if labels := finder.signs_of_long(chosen):
            raise table.source.error(
                f"{option('column', ...)} lists the designs of a wide table, but column {labels} seems to name the "
                f"designs of a long one. Give {option('design', labels.name or labels.position)} and "
                f"{option('output', chosen[-1].name or chosen[-1].position)}, or remove that column."
            )
        return _wide(table, chosen, gaps)
    shape = finder.find(designs, values, counter)
    table.note_unused(shape.used)
    if shape.form == "wide":
        return _wide(table, shape.outputs, gaps)
    if shape.form == "by rows":
        return _by_rows(table, shape, gaps)
    return _long(table, shape, {"output": _values(table, shape.outputs[0], gaps)})


def named_outputs(
    table: Table,
    column: Wanted,
    design: Wanted,
    wanted: Sequence[Column],
    replication: Any,
    *,
    gaps: bool,
    rest: bool = False,
) -> pd.DataFrame:
    """The `wanted` outputs of a long table under their own names and, with `rest`, any others that it has."""
    if column is not None:
        raise ValueError(f"The options are for both a wide and a long table. {_WHICH_SHAPE}")
    if not wanted:
        raise ValueError("output is an empty list. Name one column or more.")
    finder = _Finder(table, without=[one for one in wanted if one is not wanted[0]])
    counter = None if replication is None else table.column(replication)
    shape = finder.find(chosen_columns(table, design), wanted[0], counter)
    values, used = {output_name(one): _values(table, one, gaps) for one in wanted}, [*shape.used, *wanted]
    for other in finder.reported(shape) if rest else ():
        if other.name not in values:
            with contextlib.suppress(ValueError):  # the answer doesn't rest on this column, and a note names it
                values[output_name(other)] = numbers_or_gaps(table, other)
                used.append(other)
    table.note_unused(used)
    return _long(table, shape, values)


def output_name(column: Column) -> str:
    """Its own name, unless it has none or the frame needs that for another column."""
    return column.name if column.name and column.name not in _OWN_COLUMNS else f"column {column.position}"


def _values(table: Table, column: Column, gaps: bool) -> Floats:
    if gaps:
        return numbers_or_gaps(table, column)
    return numbers(table, column, if_missing=GAP_REMEDY)


def _wide(table: Table, columns: Sequence[Column], gaps: bool) -> pd.DataFrame:
    source, names = table.source, [c.name or str(c.position) for c in columns]
    series = []
    for column, name in zip(columns, names, strict=True):
        check_name(source, name, table.header_line)
        end = max((n + 1 for n, cell in enumerate(column.cells) if cell), default=1)
        if end < len(column.cells):
            source.note(f"column {column} ends at line {column.lines[end - 1]}, before the others do.")
            column = column.only(range(end))
        series.append(pd.Series(_values(table, column, gaps)))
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
    frame = pd.DataFrame(dict(zip(as_labels(names), series, strict=True)))
    frame.attrs[SETTLED_DESIGNS] = list(frame.columns)
    return frame


def _check_first_row(source: Source, columns: Sequence[Column], frame: pd.DataFrame) -> None:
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


def _by_rows(table: Table, shape: Shape[Column], gaps: bool) -> pd.DataFrame:
    rows = np.array([_values(table, column, gaps) for column in shape.outputs]).T
    return _frame(table, table.labels(shape.designs[0]), [pd.Series(row) for row in rows])


def _long(table: Table, shape: Shape[Column], named: dict[str, Floats]) -> pd.DataFrame:
    (values,), counter = shape.outputs, shape.replication
    parts = [as_labels(table.labels(column)) for column in shape.designs]
    labels = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
    columns: dict[str, Any] = {"design": labels}
    if counter:
        whole = counter.kind == "number"
        columns["replication"] = numbers(table, counter) if whole else table.labels(counter)
        if whole and (columns["replication"] % 1 == 0).all() and np.abs(columns["replication"]).max() < 2**53:
            columns["replication"] = columns["replication"].astype(np.int64)
    frame = pd.DataFrame(columns | named)
    if counter and (repeated := np.flatnonzero(frame.duplicated(["design", "replication"]))).size:
        row = repeated[0]
        raise table.source.error(
            f"design {shown(str(labels[row]))} has replication {counter.cells[row]} twice. Remove one, or renumber; "
            f"if several columns name a design, give each with {option('design', ...)}.",
            counter.lines[row],
        )
    if [column.name.casefold() for column in (*shape.designs, values)] != ["design", "output"]:
        table.source.note(
            f"read a long table, with designs in column {listing(shape.designs)} and outputs in column "
            f"{listing([values, *map(shown, list(named)[1:])])}."
        )
    return frame
