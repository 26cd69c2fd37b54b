"""Writing a table as CSV, TSV or xlsx."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rsiu.files.cells import guarded
from rsiu.files.source import MOST_BYTES, MOST_CELLS
from rsiu.files.workbook import openpyxl
from rsiu.storage.atomic import AnyPath, write_atomically

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
# At some 50 bytes of XML a cell, a larger workbook could not be read back.
_MOST_WORKBOOK_CELLS, _MOST_WORKBOOK_COLUMNS = 5_000_000, 16_384


def check_target(path: AnyPath, overwrite: bool) -> None:
    if Path(path).suffix.lower() not in (*_SEPARATORS, ".xlsx"):
        raise ValueError(f"Can't tell what to write to {path}. End its name with .csv, .tsv or .xlsx.")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} already exists. Choose another name, or replace it with --force.")


def write_table(path: AnyPath, frame: pd.DataFrame, *, overwrite: bool = False) -> None:
    check_target(path, overwrite)
    separator = _SEPARATORS.get(Path(path).suffix.lower())
    too_large = ValueError(f"{path} would be too large to read back. Use fewer rows{'' if separator else ', or CSV'}.")
    if (len(frame) + 1) * frame.shape[1] > (MOST_CELLS if separator else _MOST_WORKBOOK_CELLS):
        raise too_large
    if not separator and frame.shape[1] > _MOST_WORKBOOK_COLUMNS:
        raise too_large
    rows = [tuple(frame.columns), *frame.itertuples(index=False, name=None)]
    data = _delimited(rows, separator) if separator else _workbook(rows)
    if len(data) > MOST_BYTES:
        raise too_large
    check_target(path, overwrite)  # making a large file takes a while
    write_atomically(path, data)


def _delimited(rows: Iterable[Sequence[Any]], separator: str) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerows([guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue().encode()


def _workbook(rows: Iterable[Sequence[Any]]) -> bytes:
    library = openpyxl()
    book = library.Workbook(write_only=True)
    sheet = book.create_sheet("Sheet1")

    def as_text(text: str) -> Any:
        # A cell's type keeps it text, so only an apostrophe that reading would remove needs another.
        cell = library.cell.WriteOnlyCell(sheet, guarded(text) if text.startswith("'") else text)
        cell.data_type = "s"
        if guarded(text) != text:
            cell.quotePrefix = True  # and so it stays text when it is edited
        return cell

    for row in rows:
        sheet.append([as_text(cell) if isinstance(cell, str) else cell for cell in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
