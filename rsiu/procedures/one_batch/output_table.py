"""From a table in memory to each design's outputs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rsiu import checks
from rsiu.inputs.data import as_observations
from rsiu.kernels.base import Floats
from rsiu.procedures.one_batch.memory_columns import MemoryColumn, array_columns, named_columns
from rsiu.procedures.one_batch.table_reader import Long, TableReader, Wide
from rsiu.text import listing

# A key of a frame's `attrs`, under which `read_outputs` lists the columns that it has found to be designs.
SETTLED_DESIGNS = "rsiu.designs"
# Another, which is true where `read_outputs` was told that missing outputs are to be skipped.
SKIP_MISSING = "rsiu.skip_missing"
_LEAST_CHANCE_OF_ORDER = 1e-5
_SEVERAL = (
    " For several outputs, give a dict from each one's name to its table, or a long table with a column for each."
)


class Outputs(NamedTuple):
    labels: list[Any]
    values: dict[str, list[Floats]]  # each output's, by design, with the goal's first; a gap is NaN
    notes: list[str]
    replications: list[Any] | None = None  # their labels, where they are paired and have any

    @property
    def first(self) -> list[Floats]:
        return next(iter(self.values.values()))


class _MemoryReader(TableReader[MemoryColumn]):
    def __init__(self, table: Any, columns: Sequence[MemoryColumn], paired: bool) -> None:
        super().__init__(columns)
        self.table, self.paired, self.trusting, self.notes = table, paired, isinstance(table, Mapping), list[str]()
        wide = "only the designs' outputs" if self.trusting else "a dict from each design to its outputs"
        self.which_shape = f"For a long table, give design= and output=. For a wide one, give {wide}."

    def error(self, message: str, row: int | None = None) -> ValueError:
        return ValueError(message[0].upper() + message[1:])

    def note(self, message: str) -> None:
        if (note := message[0].upper() + message[1:]) not in self.notes:
            self.notes.append(note)

    def option(self, name: str, column: MemoryColumn) -> str:
        return f"{name}={column}"

    def numbers(self, column: MemoryColumn, *, needed: bool = True) -> Floats:
        cells, gaps = column.cells, pd.isna(column.cells)
        if gaps.all():
            return np.full(len(cells), np.nan)
        try:  # standing in for the gaps keeps the positions that an error names
            numbers = as_observations(np.where(gaps, cells[[gaps.argmin()]], cells) if gaps.any() else cells)
        except (TypeError, ValueError) as error:
            raise type(error)(f"The outputs in column {column}: {error}") from None
        if numbers.dtype.kind == "U" or numbers.ndim > 1:
            raise self.error(
                f"the outputs in column {column} must be numbers. For a long table, give design= and output=."
            )
        return np.where(gaps, np.nan, numbers)

    def labels(self, column: MemoryColumn, *, counts: bool = False) -> Any:
        if column.has_gaps:
            raise self.error(f"some rows have no {column}. Fill them in.")
        return pd.Series(column.cells)

    def wide(self, columns: Sequence[MemoryColumn]) -> Wide:
        index = self.table.index if isinstance(self.table, pd.DataFrame) else None
        replications = index.tolist() if self.paired and index is not None and index.is_unique else None
        return Wide([column.label for column in columns], [self.numbers(column) for column in columns], replications)

    def by_design(self, found: Wide | Long) -> Outputs:
        """Paired outputs are put in one order."""
        if isinstance(found, Long):
            return _from_long(found, self.paired, self.notes)
        values, masked = list(found.outputs), {column.label for column in self.columns if column.masked}
        if not self.paired:
            for design, label in enumerate(found.designs):
                if label not in masked and (present := np.flatnonzero(~np.isnan(values[design]))).size:
                    values[design] = values[design][: present[-1] + 1]  # a shorter column ends in blanks
        elif _pairing_in_doubt(values):  # sorting whole rows can do this too, under common random numbers
            self.note(
                "every design's outputs are in order of size. If they were sorted one by one, the rows no longer "
                "pair them and the answer is wrong: use method='independent'."
            )
        return Outputs(found.designs, {"output": values}, self.notes, found.replications)


def outputs_by_design(
    table: Any, design: Any, output: Any, replication: Any, *, paired: bool, limited: Sequence[str] = ()
) -> Outputs:
    """Each design's label and outputs, and what was skipped or assumed. Paired outputs are in one order.

    Where `output` is named, a long table also gives its `limited` columns, and any others that hold outputs.
    """
    designs = [] if design is None else design if isinstance(design, list) else [design]
    named = [name for name in (*designs, output, replication) if name is not None]
    columns = named_columns(table, named)
    if columns is None:
        if named:
            hint = _SEVERAL if limited else ""
            raise TypeError(f"design, output and replication name the columns of a table; this one has no names.{hint}")
        return _wide(table, array_columns(table), paired)
    if not columns:
        raise ValueError("The table has no designs.")
    ragged = len({len(column.cells) for column in columns}) > 1
    if ragged and named:
        raise ValueError("The columns of a long table must be of one length. Fill the gaps.")
    settled = isinstance(table, pd.DataFrame) and table.attrs.get(SETTLED_DESIGNS) == list(table.columns)
    if ragged or (settled and not named):
        return _wide(table, [column for column in columns if not column.is_index], paired)
    if not len(columns[0].cells):
        raise ValueError("The table has no rows. Give 2 outputs or more for each design.")

    if isinstance(design, tuple) and design not in [column.label for column in columns]:
        designs = list(design)
    if absent := [name for name in limited if name not in [column.label for column in columns]]:
        raise ValueError(f"There is a limit on {absent[0]!r}, but the columns are {listing(columns)}.{_SEVERAL}")
    reader = _MemoryReader(table, columns, paired)
    goal = [] if output is None else [_column(columns, "output", output)]
    counter = [] if replication is None else [_column(columns, "replication", replication)]
    outputs = goal + [column for column in columns if column.label in limited]
    found = reader.read([_column(columns, "design", name) for name in designs], outputs, counter, rest=bool(goal))
    if (skipped := [c for c in columns if c not in reader.used and not c.is_index]) and not (designs and goal):
        reader.note(f"skipped column {listing(skipped)}, as neither a design nor its outputs.")
    return reader.by_design(found)


def outputs_of_designs(table: Any, labels: Sequence[Any], paired: bool) -> Outputs | None:
    """The outputs of a wide table that has just these designs, which need no guessing; or else None."""
    columns, wanted = [column for column in named_columns(table, []) or () if not column.is_index], set(labels)
    designs = [column for column in columns if column.label in wanted]
    if len(designs) < len(labels) or any(c.label not in wanted and c.is_measure and not c.is_id for c in columns):
        return None
    return _wide(table, designs, paired)._replace(notes=[])


def _column(columns: Sequence[MemoryColumn], role: str, label: Any) -> MemoryColumn:
    for column in columns:
        if column.label == label:
            return column
    checks.one_of(role, label, [str(column.label) for column in columns])
    raise ValueError(f"{role} must be a column's label, of the same type; got {label!r}.")


def _wide(table: Any, columns: Sequence[MemoryColumn], paired: bool) -> Outputs:
    reader = _MemoryReader(table, columns, paired)
    return reader.by_design(reader.wide(columns))


def _from_long(long: Long, paired: bool, notes: list[str]) -> Outputs:
    labels, design = long.designs
    replications, turn = long.replications or ([], np.arange(len(design)))
    if paired and (short := np.bincount(design) < len(replications)).any():
        absent = np.setdiff1d(turn, turn[design == short.argmax()])[0]
        raise ValueError(
            f"Paired outputs need the same replications for every design, but design {labels[short.argmax()]!r} "
            f"has no replication {replications[absent]!r}. Fill the gaps, or use method='independent'."
        )
    order, ends = np.lexsort([turn, design]), np.bincount(design).cumsum()[:-1]
    values = {name: np.split(cells[order], ends) for name, cells in long.outputs.items()}
    outputs = Outputs(labels, values, notes, replications if paired else None)
    if paired and not replications and _pairing_in_doubt(outputs.first):
        raise ValueError(
            "The rows are sorted by output, so their order no longer pairs them. Name the column that does with "
            "replication= (--replication), or use method='independent'."
        )
    return outputs


def _pairing_in_doubt(values: Sequence[Floats]) -> bool:
    """Whether outputs that are paired by position seem to have been sorted. Unequal numbers of them are refused."""
    if len(lengths := set(map(len, values))) > 1:
        raise ValueError(
            "Paired outputs need the same replications for every design, but their numbers run from "
            f"{min(lengths)} to {max(lengths)}. Fill the gaps, or use method='independent'."
        )
    chances = []
    for runs in values:
        one = runs[~np.isnan(runs)]
        if not ((one[1:] >= one[:-1]).all() or (one[1:] <= one[:-1]).all()):
            return False
        if len(ties := np.unique(one, return_counts=True)[1]) > 1:
            chances.append(special.gammaln(ties + 1).sum() - special.gammaln(len(one) + 1))
    # Under common random numbers the designs rise together, so only the two least likely count.
    return len(chances) > 1 and sum(sorted(chances)[:2]) < math.log(_LEAST_CHANCE_OF_ORDER)
