"""From an xlsx workbook to rows of cells."""

import contextlib
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from rsiu.files.cells import Stored, clean, kind
from rsiu.files.source import MOST_CELLS, MOST_UNPACKED_BYTES, Row, Source, option
from rsiu.text import listing


def openpyxl() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise ImportError("xlsx files need openpyxl. Run pip install openpyxl, or use CSV.") from None
    if tuple(map(int, re.findall(r"\d+", openpyxl.__version__)[:3])) < (3, 1, 3):
        raise ImportError(
            f"openpyxl {openpyxl.__version__} misreads durations. Run pip install -U openpyxl, or use CSV."
        )
    return openpyxl


def workbook_rows(source: Source, data: bytes) -> list[Row]:
    library = openpyxl()
    with _parsing(source), zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    source.limit(unpacked, MOST_UNPACKED_BYTES, "bytes once unpacked")
    with _parsing(source):
        book = library.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        filled = [name for name, sheet in sheets.items() if _holds_data(sheet)]
    sheet, rows, size = sheets[_sheet(source, list(sheets), filled)], [], 0
    with _parsing(source):
        for line, cells in enumerate(_cells(sheet), 1):
            rows.append(Row(line, cells))
            if (size := size + len(cells) + 1) > MOST_CELLS:
                break
    source.limit(size, MOST_CELLS, "cells")
    return rows


@contextlib.contextmanager
def _parsing(source: Source) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            yield
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise source.error("this is not an xlsx workbook, or it is damaged. Save it again as xlsx or CSV.") from error


def _cells(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state too small a range, which would hide rows
    for values in sheet.iter_rows(values_only=True):
        yield [_text(value) for value in values]


def _holds_data(sheet: Any) -> bool:
    rows = itertools.islice(_cells(sheet), 200)
    return sum(any(kind(cell) in ("number", "time") for cell in cells) for cells in rows) > 1


def _sheet(source: Source, names: list[str], filled: list[str]) -> str:
    if source.sheet is not None:
        wanted = str(source.sheet)
        for name in sorted(names, key=lambda name: name != wanted):
            if clean(name).casefold() == clean(wanted).casefold():
                return name
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        raise source.error(f"there is no sheet {wanted!r}. The sheets are {listing(names)}.")
    if len(choices := filled or names) != 1:
        raise source.error(f"the data could be on any of the sheets {listing(choices)}. Give {option('sheet', ...)}.")
    if len(names) > 1:
        source.note(f"read the sheet {choices[0]!r}, since the others hold no table of numbers.")
    return choices[0]


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta) and value >= datetime.timedelta(0):
        minutes, seconds = divmod(value.days * 86400 + value.seconds, 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
    return clean(str(value))
