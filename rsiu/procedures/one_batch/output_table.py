"""From a table in memory to each design's outputs."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from rsiu import checks
from rsiu.inputs.data import as_observations, has_mask
from rsiu.kernels.base import Floats, Ints
from rsiu.procedures.one_batch.memory_columns import MemoryColumn, named_columns
from rsiu.procedures.one_batch.table_shape import Shape, ShapeFinder
from rsiu.text import listing, plain_scalars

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


class _Finder(ShapeFinder[MemoryColumn]):
    which_shape = (
        "For a long table, give design= and output=. For a wide one, give a dict from each design to its outputs."
    )

    def __init__(self, columns: Sequence[MemoryColumn]) -> None:
        super().__init__(columns)
        self.notes: list[str] = []

    def error(self, message: str) -> ValueError:
        return ValueError(message[0].upper() + message[1:])

    def note(self, message: str) -> None:
        self.notes.append(message[0].upper() + message[1:])

    def rows_or_columns(self, names: MemoryColumn) -> str:
        return f"If the rows are designs, give design={names}. If the columns are, give replication={names}."


class _MappingFinder(_Finder):
    """A mapping is how a user says what the designs are, so its values alone can only raise a warning."""

    which_shape = "For a long table, give design= and output=. For a wide one, give only the designs' outputs."

    def doubt_of_wide(self, why: str) -> None:
        self.note(f"{why}; it was taken for a design. {self.which_shape}")

    def holds_outputs(self, column: MemoryColumn) -> bool:
        if column.is_measure and not column.has_id_name and not super().holds_outputs(column):
            self.note(f"column {column} was taken for a design. If it only numbers the rows, leave it out.")
            return True
        return super().holds_outputs(column)


def outputs_by_design(
    table: Any, design: Any, output: Any, replication: Any, *, paired: bool, limited: Sequence[str] = ()
) -> Outputs:
    """Each design's label and outputs, and what was skipped or assumed. Paired outputs are in one order.

    Where `output` is named, a long table also gives its `limited` columns, and any others that hold outputs.
    """
    designs = design if isinstance(design, list) else [design] * (design is not None)
    named = [name for name in (*designs, output, replication) if name is not None]
    columns = named_columns(table, named)
    if columns is None:
        if named:
            raise TypeError(
                "design, output and replication name the columns of a table; this one has no names."
                + _SEVERAL * bool(limited)
            )
        return _wide(_array_columns(table), paired, [])
    if not columns:
        raise ValueError("The table has no designs.")
    ragged = len({len(column.cells) for column in columns}) > 1
    if ragged and named:
        raise ValueError("The columns of a long table must be of one length. Fill the gaps.")
    settled = isinstance(table, pd.DataFrame) and table.attrs.get(SETTLED_DESIGNS) == list(table.columns)
    if ragged or (settled and not named):
        return _wide([column for column in columns if not column.is_index], paired, [], table)
    if not len(columns[0].cells):
        raise ValueError("The table has no rows. Give 2 outputs or more for each design.")

    if isinstance(design, tuple) and design not in [column.label for column in columns]:
        designs = list(design)
    if absent := [name for name in limited if name not in [column.label for column in columns]]:
        raise ValueError(f"There is a limit on {absent[0]!r}, but the columns are {listing(columns)}.{_SEVERAL}")
    limits = [column for column in columns if column.label in limited and column.label != output]
    finder = (_MappingFinder if isinstance(table, Mapping) else _Finder)([c for c in columns if c not in limits])
    shape = finder.find(
        [_column(columns, "design", name) for name in designs],
        None if output is None else _column(columns, "output", output),
        None if replication is None else _column(columns, "replication", replication),
    )
    others = {str(column.label): _numbers(f"in column {column}", column.cells) for column in limits}
    used = {*shape.used, *limits}
    for column in _Finder(columns).reported(shape) if output is not None else ():
        with contextlib.suppress(TypeError, ValueError):  # the answer doesn't rest on this column
            others.setdefault(str(column.label), _numbers("", column.cells))
            used.add(column)
    if (skipped := [c for c in columns if c not in used and not c.is_index]) and (not designs or output is None):
        finder.note(f"skipped column {listing(skipped)}, as neither a design nor its outputs.")
    notes = list(dict.fromkeys(finder.notes))
    if shape.form == "wide":
        return _wide(shape.outputs, paired, notes, table)
    if shape.form == "by rows":
        return _by_rows(shape, paired, notes)
    return _long(shape, "output" if output is None else str(output), others, paired, notes)


def outputs_of_designs(table: Any, labels: Sequence[Any], paired: bool) -> Outputs | None:
    """The outputs of a wide table that has just these designs, which need no guessing; or else None."""
    columns, wanted = [column for column in named_columns(table, []) or () if not column.is_index], set(labels)
    designs = [column for column in columns if column.label in wanted]
    if len(designs) < len(labels) or any(c.label not in wanted and c.is_measure and not c.is_id for c in columns):
        return None
    return _wide(designs, paired, [], table)._replace(notes=[])


def _column(columns: Sequence[MemoryColumn], role: str, label: Any) -> MemoryColumn:
    for column in columns:
        if column.label == label:
            return column
    checks.one_of(role, label, [str(column.label) for column in columns])
    raise ValueError(f"{role} must be a column's label, of the same type; got {label!r}.")


def _array_columns(table: Any) -> list[MemoryColumn]:
    try:
        array = np.ma.array(table) if has_mask(table) else np.asarray(table)
    except ValueError:
        raise ValueError(
            "The rows differ in length. For unequal samples, give a dict from design to outputs."
        ) from None
    if array.ndim != 2 or not array.shape[1]:
        raise ValueError(
            f"An array needs a row for each replication and a column for each design; got shape {array.shape}."
        )
    return [MemoryColumn(n, n + 1, values) for n, values in enumerate(array.T)]


def _numbers(whose: str, cells: Any) -> Floats:
    """With NaN for each gap."""
    gaps, filled = pd.isna(cells), cells
    if gaps.all():
        return np.full(len(cells), np.nan)
    if gaps.any():  # standing in for them keeps the positions that an error names
        filled = np.where(gaps, cells[[gaps.argmin()]], cells)
    try:
        numbers = as_observations(filled)
    except (TypeError, ValueError) as error:
        raise type(error)(f"The outputs {whose}: {error}") from None
    if numbers.dtype.kind == "U" or numbers.ndim > 1:
        raise ValueError(f"The outputs {whose} must be numbers. For a long table, give design= and output=.")
    return np.where(gaps, np.nan, numbers)


def _wide(columns: Sequence[MemoryColumn], paired: bool, notes: list[str], table: Any = None) -> Outputs:
    values = []
    for column in columns:
        cells = column.cells
        if not paired and not column.masked and (present := np.flatnonzero(pd.notna(cells))).size:
            cells = cells[: present[-1] + 1]  # a shorter column of a wide table ends in blanks
        values.append(_numbers(f"of design {column}", cells))
    if paired:
        _check_lengths(values)
        if _each_sorted(values):  # sorting whole rows can do this too, under common random numbers
            notes.append(
                "Every design's outputs are in order of size. If they were sorted one by one, the rows no longer "
                "pair them and the answer is wrong: use method='independent'."
            )
    labelled = paired and isinstance(table, pd.DataFrame) and table.index.is_unique
    return Outputs([c.label for c in columns], {"output": values}, notes, table.index.tolist() if labelled else None)


def _by_rows(shape: Shape[MemoryColumn], paired: bool, notes: list[str]) -> Outputs:
    rows = np.array([column.cells for column in shape.outputs]).T
    labels, _ = _groups(shape.designs)
    return _wide([MemoryColumn(label, 0, row) for label, row in zip(labels, rows, strict=True)], paired, notes)


def _groups(columns: Sequence[MemoryColumn]) -> tuple[list[Any], Ints]:
    """The distinct values, as tuples for several columns, and which of them each row has."""
    for column in columns:
        if column.has_gaps:
            raise ValueError(f"Some rows have no {column}. Fill them in.")
    cells = [pd.Series(column.cells) for column in columns]
    codes, values = pd.factorize(cells[0] if len(cells) == 1 else pd.Series(list(zip(*cells, strict=True))))
    return [plain_scalars(value) for value in values], codes


def _long(shape: Shape[MemoryColumn], name: str, others: dict[str, Floats], paired: bool, notes: list[str]) -> Outputs:
    (labels, design), (column,) = _groups(shape.designs), shape.outputs
    outputs, turn = {name: _numbers(f"in column {column}", column.cells), **others}, np.arange(len(design))
    replications: list[Any] = []
    if shape.replication:
        replications, turn = _groups([shape.replication])
    if shape.replication and paired:
        if (twice := pd.Series(design * len(replications) + turn).duplicated().to_numpy()).any():
            row = twice.argmax()
            raise ValueError(
                f"Design {labels[design[row]]!r} has replication {replications[turn[row]]!r} twice. Remove one or "
                "renumber them; if several columns name a design, list them all in design=."
            )
        if (short := np.bincount(design) < len(replications)).any():
            absent = np.setdiff1d(turn, turn[design == short.argmax()])[0]
            raise ValueError(
                f"Paired outputs need the same replications for every design, but design {labels[short.argmax()]!r} "
                f"has no replication {replications[absent]!r}. Fill the gaps, or use method='independent'."
            )
    order, ends = np.lexsort([turn, design]), np.bincount(design).cumsum()[:-1]
    values = {one: np.split(cells[order], ends) for one, cells in outputs.items()}
    if paired and not shape.replication:
        _check_lengths(values[name])
        if _each_sorted(values[name]):
            raise ValueError(
                "The rows are sorted by output, so their order no longer pairs them. Name the column that does with "
                "replication= (--replication), or use method='independent'."
            )
    return Outputs(labels, values, notes, replications if paired else None)


def _check_lengths(values: Sequence[Floats]) -> None:
    if len(lengths := set(map(len, values))) > 1:
        raise ValueError(
            "Paired outputs need the same replications for every design, but their numbers run from "
            f"{min(lengths)} to {max(lengths)}. Fill the gaps, or use method='independent'."
        )


def _each_sorted(values: Sequence[Floats]) -> bool:
    """Whether two designs or more have outputs in an order of size that is too unlikely to be chance."""
    chances = []
    for runs in values:
        one = runs[~np.isnan(runs)]
        if not ((one[1:] >= one[:-1]).all() or (one[1:] <= one[:-1]).all()):
            return False
        if len(ties := np.unique(one, return_counts=True)[1]) > 1:
            chances.append(special.gammaln(ties + 1).sum() - special.gammaln(len(one) + 1))
    # Under common random numbers the designs rise together, so only the two least likely count.
    return len(chances) > 1 and sum(sorted(chances)[:2]) < math.log(_LEAST_CHANCE_OF_ORDER)
