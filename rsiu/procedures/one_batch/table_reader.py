"""From a table's columns to its designs, replications and outputs. Files and tables in memory both go through this."""

import contextlib
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from rsiu.kernels.base import Floats, Ints
from rsiu.procedures.one_batch.columns import TableColumn
from rsiu.text import listing, plain_scalars

DESIGN_NAMES = ("design", "scenario", "system", "alternative", "policy", "configuration")
_OUTPUT_NAMES = ("output", "value", "result", "response", "y")

_Column = TypeVar("_Column", bound=TableColumn)


class Wide(NamedTuple):
    designs: list[Any]
    outputs: list[Floats]  # of each design; a gap is NaN
    replications: list[Any] | None = None  # their labels, if they have any


class Groups(NamedTuple):
    labels: list[Any]  # the distinct ones
    codes: Ints  # which of them each row has

    @classmethod
    def of(cls, columns: Sequence[Any]) -> "Groups":
        """The labels are tuples if there are several columns."""
        codes, labels = pd.factorize(pd.Series(columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))))
        return cls([plain_scalars(label) for label in labels], codes)

    @property
    def cells(self) -> list[Any]:
        return [self.labels[code] for code in self.codes]


class Long(NamedTuple):
    designs: Groups
    replications: Groups | None
    outputs: dict[str, Floats]  # by row, with the goal's first


class TableReader(ABC, Generic[_Column]):
    """A subclass says how its cells become numbers and labels, and how its user is told of a doubt."""

    which_shape: str
    paired = True  # whether a design may have each replication only once
    trusting = False  # whether the user has said what the designs are, so that values alone can only raise a warning

    def __init__(self, columns: Sequence[_Column]) -> None:
        self.columns, self.used = columns, set[_Column]()

    @abstractmethod
    def error(self, message: str, row: int | None = None) -> ValueError: ...

    @abstractmethod
    def note(self, message: str) -> None: ...

    @abstractmethod
    def option(self, name: str, column: _Column) -> str: ...

    @abstractmethod
    def numbers(self, column: _Column, *, needed: bool = True) -> Floats:
        """With NaN for each gap. A reader may refuse one in a column that the answer needs."""

    @abstractmethod
    def labels(self, column: _Column, *, counts: bool = False) -> Any:
        """One for each row, of designs or, if the column `counts` them, of replications."""

    @abstractmethod
    def wide(self, columns: Sequence[_Column]) -> Wide:
        """From a column for each design."""

    def read(
        self, designs: Sequence[_Column], outputs: Sequence[_Column], replication: Sequence[_Column], *, rest: bool
    ) -> Wide | Long:
        """Given the columns that the user has named, with the goal's output first. `rest` reads other outputs too."""
        named = [*designs, *outputs[:1], *replication]
        if twice := [column for column in named if named.count(column) > 1]:
            raise self.error(f"column {twice[0]} is given twice. Give each column one role.")
        free = [c for c in self.columns if c not in named and c not in outputs]
        counters = replication or [c for c in free if c.replication_rank is not None]
        counter = min(counters, key=lambda c: (len(c.counts) == 1, c.replication_rank), default=None)
        free = [c for c in free if c is not counter]
        designs = designs or self._design_column(free, surely_long=bool(counter or outputs))
        data = [c for c in free if c not in designs and self._holds_outputs(c)]
        self.used = {*designs, *filter(None, [counter])}
        if not designs:
            self._check_wide(data, counter, bool(outputs))
            self.used.update(data)
            return self.wide(data)
        if not outputs and counter is None and len(data) > 1 and len(designs) == 1 and not designs[0].repeats:
            return self._by_rows(designs[0], data)
        if outputs:
            return self.long(designs, {column.output_name: column for column in outputs}, counter, rest)
        if output := data[0] if len(data) == 1 else _first_named(data, _OUTPUT_NAMES):
            return self.long(designs, {"output": output}, counter, rest)
        why = f"the outputs could be in any of {listing(data)}" if data else "no column holds outputs"
        raise self.error(f"column {listing(designs)} seems to name the designs, but {why}. {self.which_shape}")

    def long(
        self, designs: Sequence[_Column], outputs: dict[str, _Column], counter: _Column | None, rest: bool
    ) -> Long:
        groups = Groups.of([self.labels(column) for column in designs])
        values = {name: self.numbers(column) for name, column in outputs.items()}
        self.used.update(outputs.values())
        others = [c for c in self.columns if rest and c not in self.used and c.replication_rank is None]
        for column in others:
            if column.is_measure and not column.is_id and column.output_name not in values:
                with contextlib.suppress(TypeError, ValueError):  # the answer doesn't rest on this column
                    values[column.output_name] = self.numbers(column, needed=False)
                    self.used.add(column)
        turns = Groups.of([self.labels(counter, counts=True)]) if counter else None
        if (
            turns
            and self.paired
            and (twice := pd.MultiIndex.from_arrays([groups.codes, turns.codes]).duplicated()).any()
        ):
            row = int(twice.argmax())
            raise self.error(
                f"design {groups.cells[row]!r} has replication {turns.cells[row]!r} twice. Remove one or renumber "
                "them; if several columns name a design, list them all in design= (--design).",
                row,
            )
        return Long(groups, turns, values)

    def _holds_outputs(self, column: _Column) -> bool:
        numbers_rows = column.is_id or column.is_shuffled_count
        if column.is_measure and numbers_rows and self.trusting and not column.has_id_name:
            self.note(f"column {column} was taken for a design. If it only numbers the rows, leave it out.")
            return True
        return column.is_measure and not numbers_rows

    def signs_of_long(self, chosen: Sequence[_Column]) -> _Column | None:
        """The column that shows a table to be long, though the user has chosen columns as its designs."""
        for column in self.columns:
            if column.name.casefold() in DESIGN_NAMES and len(column.counts) > 1 and column.counts.min() > 1:
                return column
        # Several chosen columns settle lesser doubts. One alone compares nothing.
        others = [c for c in self.columns if c not in chosen] if len(chosen) == 1 else []
        return next((c for c in others if _repeated_text(c) or c.looks_like_levels or c.is_balanced), None)

    def _design_column(self, columns: list[_Column], surely_long: bool) -> list[_Column]:
        found = _first_named(columns, DESIGN_NAMES)
        if found and (surely_long or self._names_designs(found, columns)):
            return [found]
        if found:
            self.note(f"took column {found} for the outputs of a design. {self.which_shape}")
        text = [c for c in columns if _repeated_text(c)]
        if len(text) > 1:
            raise self.error(f"the designs could be named in any of the columns {listing(text)}. {self.which_shape}")
        return text

    def _names_designs(self, column: _Column, columns: list[_Column]) -> bool:
        """A design may itself be called "alternative", and then its column holds outputs."""
        if column.name.casefold() == "design" or column.kind != "number" or 2 * len(column.counts) <= len(column.cells):
            return True
        others = [c for c in columns if c is not column and self._holds_outputs(c)]
        return column.is_id or (len(others) > 1 and _numbered_alike(others))

    def _check_wide(self, data: list[_Column], counter: _Column | None, output_named: bool) -> None:
        """Refuse a table that has no column of designs by name, but doesn't look wide either."""
        if output_named or (counter and counter.repeats) or (len(data) == 1 and _first_named(data, _OUTPUT_NAMES)):
            raise self.error(f"this looks like a long table, but no column is called 'design'. {self.which_shape}")
        if not data:
            raise self.error(f"no column holds outputs. {self.which_shape}")
        # Wins and losses can be balanced by chance, but then every column is coarse.
        fine = any(not c.repeats for c in data[:5])
        if len(data) > 1 and (levels := [c for c in data[:5] if c.looks_like_levels or (fine and c.is_balanced)]):
            doubt = f"column {levels[0]} could hold the designs of a long table, or one design's outputs"
            if not self.trusting:
                raise self.error(f"{doubt}. {self.which_shape}")
            self.note(f"{doubt}; it was taken for a design. {self.which_shape}")
        elif (first := self.columns[0]) is not counter and first.names_each_row:
            raise self.error(
                f"each row has a name, such as {str(first.cells[0])[:40]!r}. If the rows are designs, give "
                f"{self.option('design', first)}. If the columns are, give {self.option('replication', first)}."
            )

    def _by_rows(self, designs: _Column, data: list[_Column]) -> Wide:
        if not _numbered_alike(data):
            raise self.error(
                f"each design has one row, and columns {listing(data, 4)} look like a summary or different measures. "
                "Give each replication's output, under names such as rep1, rep2."
            )
        self.note(f"read each row as a design, and columns {listing(data, 4)} as its replications.")
        self.used.update(data)
        return Wide(Groups.of([self.labels(designs)]).labels, list(np.column_stack([self.numbers(c) for c in data])))


def _first_named(columns: list[_Column], names: tuple[str, ...]) -> _Column | None:
    return next((c for name in names for c in columns if c.name.casefold() == name), None)


def _repeated_text(column: TableColumn) -> bool:
    return column.kind == "text" and not column.has_gaps and len(column.counts) > 1 and column.repeats


def _numbered_alike(columns: Sequence[TableColumn]) -> bool:
    return len({re.sub(r"\d+", "", c.name).casefold() for c in columns}) == 1
