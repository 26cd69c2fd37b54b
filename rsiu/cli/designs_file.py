"""Reading a file that has a row for each design, and says what each one is."""

from collections.abc import Sequence
from typing import Any

from rsiu.files.cells import number
from rsiu.files.numeric import numbers
from rsiu.files.table import Column, Table
from rsiu.procedures.one_batch.table_reader import DESIGN_NAMES
from rsiu.text import design_name, listing


def value_of_each_design(table: Table, name: str, labels: Sequence[Any], design: Sequence[str]) -> dict[Any, float]:
    """From the column `name`. `design` has the columns that name a design in the runs, if the user has said."""
    column, naming = table.column(name), _naming_columns(table, design)
    rows: dict[tuple[Any, ...], list[int]] = {}
    for row, cells in enumerate(zip(*(one.cells for one in naming), strict=True)):
        rows.setdefault(_key(cells), []).append(row)
    found = [rows.get(_key(label if isinstance(label, tuple) else [label]), []) for label in labels]
    if absent := [label for label, own in zip(labels, found, strict=True) if not own]:
        raise table.source.error(
            f"there is no row for design {listing(absent, 5)} in column {listing(naming)}, which should name the "
            f"designs. --computed needs the {name} of each."
        )
    for label, own in zip(labels, found, strict=True):
        if len(own) > 1:
            raise table.source.error(f"design {design_name(label)} has two rows. Keep one.", column.lines[own[1]])
    return dict(zip(labels, numbers(table, column.only([own[0] for own in found])).tolist(), strict=True))


def _naming_columns(table: Table, design: Sequence[str]) -> list[Column]:
    """Those named as in the runs, or one with a usual name, or else the first."""
    same = [column for name in design if (column := table.named(name))]
    return same if same and len(same) == len(design) else [table.named(*DESIGN_NAMES) or table.columns[0]]


def _key(parts: Sequence[Any]) -> tuple[Any, ...]:
    """The same for 2 and 2.0, which a spreadsheet may swap."""
    return tuple(str(part) if (value := number(str(part), ".")) is None else value for part in parts)
