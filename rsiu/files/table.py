"""A file as named columns of text. Every reader starts here."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsiu.files.cells import clean, kind, number, shown
from rsiu.files.decoding import check_name, decode
from rsiu.files.delimited import text_rows
from rsiu.files.layout import find_table
from rsiu.files.source import MOST_CELLS, Source, option
from rsiu.files.workbook import workbook_rows
from rsiu.inputs.times.text import DATE
from rsiu.kernels.base import Floats
from rsiu.procedures.one_batch.columns import TableColumn
from rsiu.text import listing


@dataclass(eq=False)
class Column(TableColumn):
    name: str
    position: int
    cells: Sequence[str]
    lines: Sequence[int]

    def __post_init__(self) -> None:
        # A long frame needs these names for its own columns.
        self.output_name = f"column {self.position}" if self.name in ("", "design", "replication") else self.name

    def __str__(self) -> str:
        return shown(self.name) if self.name else str(self.position)

    @cached_property
    def kind(self) -> str:
        """One of "number", "time", "text" and "empty". A few values among text mark a spoilt column of values."""
        sample = list(itertools.islice(filter(None, self.cells), 200))
        kinds = Counter(map(kind, sample))
        if 3 * (kinds["number"] + kinds["time"]) < kinds["text"]:
            return "text"
        return "empty" if not sample else "time" if kinds["time"] > kinds["number"] else "number"

    @cached_property
    def whole_numbers(self) -> Floats | None:
        values = []
        for cell in self.cells:
            value = number(cell, ".")
            if kind(cell) != "missing" if value is None else not value.is_integer():
                return None
            values.append(value)
        return np.array(values, dtype=np.float64)

    @property
    def has_gaps(self) -> bool:
        return not all(self.cells)

    @property
    def is_measure(self) -> bool:
        return self.kind == "number" or (self.kind == "time" and not DATE.fullmatch(self.cells[0]))

    def only(self, rows: Sequence[int]) -> Column:
        return Column(self.name, self.position, [self.cells[n] for n in rows], [self.lines[n] for n in rows])


@dataclass
class Table:
    source: Source
    columns: list[Column]
    header_line: int | None

    def named(self, *names: str) -> Column | None:
        """The column with the first of these names that any has, in whatever letter case."""
        for name in names:
            found = [c for c in self.columns if c.name == name]
            found = found or [c for c in self.columns if c.name.casefold() == name.casefold()]
            if len(found) > 1:
                raise self.source.error(f"two columns are called {name!r}. Rename one.", self.header_line)
            if found:
                return found[0]
        return None

    def column(self, wanted: str | int) -> Column:
        """The column with this name or, failing that, at this position."""
        found = self.named(clean(wanted)) if isinstance(wanted, str) and wanted else None
        found = found or next((c for c in self.columns if str(c.position) == str(wanted)), None)
        if found is None:
            fix = f" Or give the file's {option('encoding', ...)}." * self.source.encoding_guessed
            choices = f"The columns are {listing(self.columns)}."
            if not any(column.name for column in self.columns):
                by_number = f"give a column's number, from 1 to {len(self.columns)}"
                choices = f"It has no header, so {by_number if len(self.columns) > 1 else 'leave the column out'}."
            raise self.source.error(f"there is no column {wanted!r}. {choices}{fix}")
        return found

    def labels(self, column: Column) -> list[str]:
        for cell, line in dict(zip(reversed(column.cells), reversed(column.lines), strict=True)).items():
            check_name(self.source, cell, line)
        if "" in column.cells:
            raise self.source.error(f"column {column} is empty here. Fill it in.", column.lines[column.cells.index("")])
        return list(column.cells)

    def note_unused(self, used: Sequence[Column | None]) -> None:
        kept = set(used)
        why = {"text": " (text)", "time": " (times)", "empty": " (empty)", "number": ""}
        if others := [f"{c}{' (an ID)' if c.is_id else why[c.kind]}" for c in self.columns if c not in kept]:
            self.source.note(f"skipped column {listing(others)}.")


def read_table(source: Source) -> Table:
    data = source.read()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error("this is an old xls workbook, or one with a password. Save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        source.separator, rows = None, workbook_rows(source, data)
    elif source.sheet is not None:
        raise source.error(f"this is a text file, which has no sheets. Leave out {option('sheet', ...)}.")
    else:
        rows = text_rows(source, decode(source, data))
    header, body = find_table(source, rows)
    names, lines = header.cells if header else [], [row.line for row in body]
    source.limit(len(body) * max(len(names), *(len(row.cells) for row in body)), MOST_CELLS, "cells")
    cells = itertools.zip_longest(names, *(row.cells for row in body), fillvalue="")
    columns = [Column(str(column[0]), n, column[1:], lines) for n, column in enumerate(cells, 1) if any(column)]
    return Table(source, columns, header.line if header else None)
