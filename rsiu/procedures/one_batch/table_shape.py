"""Which columns of a table hold the designs, the replications and the outputs. Files and frames share these rules."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

from rsiu.procedures.one_batch.columns import TableColumn
from rsiu.text import listing

DESIGN_NAMES = ("design", "scenario", "system", "alternative", "policy", "configuration")
_OUTPUT_NAMES = ("output", "value", "result", "response", "y")

_Column = TypeVar("_Column", bound=TableColumn)


@dataclass(frozen=True)
class Shape(Generic[_Column]):
    """A wide table has a column of outputs for each design; one by rows, for each replication."""

    form: Literal["wide", "long", "by rows"]
    designs: Sequence[_Column]
    outputs: Sequence[_Column]
    replication: _Column | None = None

    @property
    def used(self) -> list[_Column]:
        return [*self.designs, *self.outputs, *filter(None, [self.replication])]


class ShapeFinder(ABC, Generic[_Column]):
    """A subclass says how its user is told of a doubt, and how they can settle it."""

    which_shape: str

    def __init__(self, columns: Sequence[_Column]) -> None:
        self.columns = columns

    @abstractmethod
    def error(self, message: str) -> ValueError: ...

    @abstractmethod
    def note(self, message: str) -> None: ...

    @abstractmethod
    def rows_or_columns(self, names: _Column) -> str:
        """How to say whether the designs are the rows, which this column names, or the columns."""

    def doubt_of_wide(self, why: str) -> None:
        raise self.error(f"{why}. {self.which_shape}")

    def holds_outputs(self, column: _Column) -> bool:
        return column.is_measure and not column.is_id and not column.is_shuffled_count

    def find(self, designs: Sequence[_Column], output: _Column | None, replication: _Column | None) -> Shape[_Column]:
        """The shape, given the columns that the user has named."""
        named = [*designs, *filter(None, [output, replication])]
        if twice := [column for column in named if named.count(column) > 1]:
            raise self.error(f"column {twice[0]} is given twice. Give each column one role.")
        counters = [c for c in self.columns if c not in named and c.replication_rank is not None]
        counter = replication or min(counters, key=lambda c: (len(c.counts) == 1, c.replication_rank), default=None)
        rest = [c for c in self.columns if c not in named and c is not counter]
        designs = designs or self._design_column(rest, surely_long=bool(counter or output))
        rest = [c for c in rest if c not in designs]
        data = [c for c in rest if self.holds_outputs(c)]
        if not designs:
            self._check_wide(data, counter, output)
            return Shape("wide", [], data, counter)
        if output is None and counter is None and len(data) > 1 and len(designs) == 1 and not designs[0].repeats:
            return self._by_rows(designs, data)
        output = output or (data[0] if len(data) == 1 else _first_named(data, _OUTPUT_NAMES))
        if output is None:
            why = f"the outputs could be in any of {listing(data)}" if data else "no column holds outputs"
            raise self.error(f"column {listing(designs)} seems to name the designs, but {why}. {self.which_shape}")
        return Shape("long", designs, [output], counter)

    def reported(self, shape: Shape[_Column]) -> list[_Column]:
        """The other columns of a long table that hold outputs."""
        rest = [c for c in self.columns if c not in shape.used and c.replication_rank is None]
        return [c for c in rest if c.is_measure and not c.is_id]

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
        others = [c for c in columns if c is not column and self.holds_outputs(c)]
        return column.is_id or (len(others) > 1 and _numbered_alike(others))

    def _check_wide(self, data: list[_Column], counter: _Column | None, output: _Column | None) -> None:
        """Refuse a table that has no column of designs by name, but doesn't look wide either."""
        if output or (counter and counter.repeats) or (len(data) == 1 and _first_named(data, _OUTPUT_NAMES)):
            raise self.error(f"this looks like a long table, but no column is called 'design'. {self.which_shape}")
        if not data:
            raise self.error(f"no column holds outputs. {self.which_shape}")
        # Wins and losses can be balanced by chance, but then every column is coarse.
        fine = any(not c.repeats for c in data[:5])
        if len(data) > 1 and (levels := [c for c in data[:5] if c.looks_like_levels or (fine and c.is_balanced)]):
            self.doubt_of_wide(f"column {levels[0]} could hold the designs of a long table, or one design's outputs")
        elif (first := self.columns[0]) is not counter and first.names_each_row:
            raise self.error(
                f"each row has a name, such as {str(first.cells[0])[:40]!r}. {self.rows_or_columns(first)}"
            )

    def _by_rows(self, designs: Sequence[_Column], data: list[_Column]) -> Shape[_Column]:
        if not _numbered_alike(data):
            raise self.error(
                f"each design has one row, and columns {listing(data, 4)} look like a summary or different measures. "
                "Give each replication's output, under names such as rep1, rep2."
            )
        self.note(f"read each row as a design, and columns {listing(data, 4)} as its replications.")
        return Shape("by rows", designs, data)


def _first_named(columns: list[_Column], names: tuple[str, ...]) -> _Column | None:
    return next((c for name in names for c in columns if c.name.casefold() == name), None)


def _repeated_text(column: TableColumn) -> bool:
    return column.kind == "text" and not column.has_gaps and len(column.counts) > 1 and column.repeats


def _numbered_alike(columns: Sequence[TableColumn]) -> bool:
    return len({re.sub(r"\d+", "", c.name).casefold() for c in columns}) == 1
