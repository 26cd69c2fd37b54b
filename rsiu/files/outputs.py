"""Reading a table of simulation outputs."""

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
from rsiu.procedures.one_batch.table_reader import Long, TableReader, Wide
from rsiu.storage.atomic import AnyPath
from rsiu.text import listing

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
    frame = outputs(table, column, design, output, replication, gaps=skip_missing or _is_list(output))
    if skip_missing:
        frame.attrs[SKIP_MISSING] = True
    source.warn()
    return frame


class _FileReader(TableReader[Column]):
    which_shape = _WHICH_SHAPE

    def __init__(self, table: Table, gaps: bool) -> None:
        super().__init__(table.columns)
        self.table, self.source, self.gaps = table, table.source, gaps

    def error(self, message: str, row: int | None = None) -> ValueError:
        return self.source.error(message, None if row is None else self.columns[0].lines[row])

    def note(self, message: str) -> None:
        self.source.note(message)

    def option(self, name: str, column: Column) -> str:
        return option(name, column.position)

    def numbers(self, column: Column, *, needed: bool = True) -> Floats:
        if needed and not self.gaps:
            return numbers(self.table, column, if_missing=GAP_REMEDY)
        return numbers_or_gaps(self.table, column)

    def labels(self, column: Column, *, counts: bool = False) -> Any:
        if not counts:
            return as_labels(self.table.labels(column))
        if column.kind != "number":
            return self.table.labels(column)
        values = numbers(self.table, column)
        return values.astype(np.int64) if (values % 1 == 0).all() and np.abs(values).max() < 2**53 else values

    def long(self, designs: Sequence[Column], outputs: dict[str, Column], counter: Column | None, rest: bool) -> Long:
        long, goal = super().long(designs, outputs, counter, rest), next(iter(outputs.values()))
        if [column.name.casefold() for column in (*designs, goal)] != ["design", "output"]:
            names = listing([goal, *map(shown, list(long.outputs)[1:])])
            self.note(f"read a long table, with designs in column {listing(designs)} and outputs in column {names}.")
        return long

    def wide(self, columns: Sequence[Column]) -> Wide:
        names, values = [column.name or str(column.position) for column in columns], []
        for column, name in zip(columns, names, strict=True):
            check_name(self.source, name, self.table.header_line)
            end = max((n + 1 for n, cell in enumerate(column.cells) if cell), default=1)
            if end < len(column.cells):
                self.note(f"column {column} ends at line {column.lines[end - 1]}, before the others do.")
                column = column.only(range(end))
            values.append(self.numbers(column))
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise self.error(f"two designs are called {shown(twice[0])}. Rename one.")
        if self.table.header_line is None:
            if self.source.header is None:
                _check_first_row(self.source, columns, pd.DataFrame(dict(enumerate(map(pd.Series, values)))))
            self.note("the designs are named by their columns' positions, from 1.")
        elif unnamed := [column for column in columns if not column.name]:
            self.note(f"column {listing(unnamed)} has no name, so its design is named by that position.")
        return Wide(as_labels(names), values)


def outputs(
    table: Table, column: Wanted, design: Wanted, output: Wanted, replication: Any, *, gaps: bool, rest: bool = False
) -> pd.DataFrame:
    """As `read_outputs`. With `gaps`, a missing output is NaN. With `rest`, a long table gives all its outputs."""
    reader, listed = _FileReader(table, gaps), _is_list(output)
    chosen, designs, wanted, counter = (chosen_columns(table, one) for one in (column, design, output, replication))
    if listed and not wanted:
        raise ValueError("output is an empty list. Name one column or more.")
    if chosen and (designs or wanted or counter):
        raise ValueError(f"The options are for both a wide and a long table. {_WHICH_SHAPE}")
    if chosen and (labels := reader.signs_of_long(chosen)):
        raise reader.error(
            f"{option('column', ...)} lists the designs of a wide table, but column {labels} seems to name the "
            f"designs of a long one. Give {option('design', labels.name or labels.position)} and "
            f"{option('output', chosen[-1].name or chosen[-1].position)}, or remove that column."
        )
    found = reader.wide(chosen) if chosen else reader.read(designs, wanted, counter, rest=rest)
    if not chosen:
        table.note_unused([*reader.used])
    if isinstance(found, Long):
        keys = {"design": found.designs, "replication": found.replications}
        frame = pd.DataFrame({name: groups.cells for name, groups in keys.items() if groups} | found.outputs)
        return frame if listed else frame.rename(columns={frame.columns[-1]: "output"})
    for name in found.designs:
        if str(name).lower() in ("design", "replication", "rep", "run", "seed"):
            raise reader.error(f"a design is called {name!r}, which marks a long table's column. Rename it.")
    frame = pd.DataFrame(dict(zip(found.designs, map(pd.Series, found.outputs), strict=True)))
    frame.attrs[SETTLED_DESIGNS] = list(frame.columns)
    return frame


def _is_list(output: Wanted) -> bool:
    return not (output is None or isinstance(output, str | int | np.integer))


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
