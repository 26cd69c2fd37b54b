"""From text to rows of cells."""

import contextlib
import csv
import io
import re
from collections import Counter

from rsiu.files.cells import clean, kind, shown
from rsiu.files.source import MOST_CELLS, Row, Source, option

_ONE_COLUMN = "\x1f"  # a separator that no file holds
_SAMPLE_LINES, _SAMPLE_CELLS = 200, 20


def text_rows(source: Source, text: str) -> list[Row]:
    text = re.sub(r"\r\n?", "\n", text)
    source.limit(text.count("\n"), MOST_CELLS, "cells")
    if "```" in text:
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
        source.note("skipped the code fence.")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        source.separator, text = source.separator or declared[1], text[declared.end() :]
    if source.separator is None:
        source.separator = _separator(source, text)
    if source.separator == " ":
        text = re.sub(r"(?m)^[ \t]*(?:# )?[ \t]*|(?<![ \t])[ \t]+$", "", text).replace("\t", " ")
        source.limit(len(re.findall(" +", text)) + text.count("\n"), MOST_CELLS, "cells")
    else:
        source.limit(text.count(source.separator) + text.count("\n"), MOST_CELLS, "cells")
    with contextlib.suppress(csv.Error):
        return _split(source, text, strict=True)
    return _split(source, text, strict=False)


def _split(source: Source, text: str, *, strict: bool) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=source.separator or ",", skipinitialspace=True, strict=strict)
    rows, line = [], 1
    unclosed = "a quotation mark opens here and is not closed, or the cell is far too long. Correct it."
    try:
        for cells in reader:
            if not strict and reader.line_num > line:  # it would swallow the rows below
                raise source.error(unclosed, line)
            rows.append(Row(line, [clean(cell) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise
        raise source.error(unclosed, line) from None
    return rows


def _separator(source: Source, text: str) -> str:
    numbered = [(n, line) for n, line in enumerate(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES], 1) if line.strip()]
    lines = [line[:100_000] for _, line in numbered]
    found, even = {}, set()
    for candidate in "\t;|, ":
        tidy = [line.strip() for line in lines] if candidate == " " else lines
        rows = [next(csv.reader([line], delimiter=candidate, skipinitialspace=True)) for line in tidy]
        if 2 * sum(len(row) > 1 for row in rows) >= len(rows) > 0:
            kinds = Counter(kind(clean(cell)) for row in rows[-20:] for cell in row[:_SAMPLE_CELLS])
            if candidate != " " or kinds["number"] > kinds["text"] + kinds["time"]:
                found[candidate] = kinds["number"] + kinds["time"]
                even |= {candidate} if len(set(map(len, rows))) == 1 else set()
    # A comma may be a decimal mark, so the others go first, unless they are only part of some text.
    best = next((candidate for candidate in found if found[candidate]), next(iter(found), _ONE_COLUMN))
    if "," in even and best not in even and found[","] > found[best]:
        best = ","
    if best == "," and _one_column(source, numbered):
        return _ONE_COLUMN
    return best


def _one_column(source: Source, numbered: list[tuple[int, str]]) -> bool:
    """Whether the commas lie inside the values, as in a list of numbers with decimal commas."""
    lines = [line.strip() for _, line in numbered]
    whole = [kind(line) in ("number", "time") for line in lines]
    if 2 * sum(whole) < len(lines):
        return False
    first = whole.index(True)
    body = [line for line in lines[first:] if kind(line) == "number" or "," in line]
    if any(kind(line) == "text" for line in body) or (first and "," in lines[first - 1] and not source.decimal):
        return False
    if source.decimal is not None:
        return source.decimal == "," or (first > 0 and "," not in lines[first - 1])
    if any(kind(line) == "time" or re.search(r",0\d", line) for line in body):
        return True
    starts = [line.partition(",")[0] for line in body]
    counting = len(body) > 2 and starts in ([str(n + start) for n in range(len(body))] for start in (0, 1))
    if first and not counting:
        return True
    raise source.error(
        f"{shown(lines[first])} could be one number or several columns. Give {option('decimal', ',')} for a decimal "
        f"comma, or {option('separator', ',')} for columns.",
        numbered[first][0],
    )
