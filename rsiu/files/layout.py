"""Finding the table among a file's rows: its header, and the titles, units and totals around it."""

import re
from collections import Counter

from rsiu.files.cells import kind, shown
from rsiu.files.source import Row, Source, option
from rsiu.text import counted, listing

_DEEPEST_HEADER, _SAMPLE = 100, 60
_UNIT = re.compile(
    r"|:?[-–—=]+:?|\(\D*\)|\[\D*\]|[%$€£]|units?|ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|days|h+:mm(:ss)?|kg|km",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|median|std?\.? ?dev|std|sd|min|max|count):?",
    re.IGNORECASE,
)
# A value with something stuck to it, which a column's name seldom is.
_SPOILT = re.compile(r"[<>~≈+-]? ?\d.*|.*\d[.,]\d.*")


def find_table(source: Source, rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The header, if there is one, and the rows of data."""
    filled = [row for row in rows if any(row.cells)]
    if not filled:
        raise source.error("the file is empty.")
    if source.header is None:
        header, start = _find_header(filled)
        if header is None:
            line = filled[start].line
            source.note(f"found no header, so line {line} is data. If it holds names, give {option('header', line)}.")
        elif any(kind(cell) == "number" for cell in header.cells):
            source.note(f"took line {header.line} for the header. If it holds data, give {option('header', 0)}.")
    elif source.header == 0:
        header, start = None, 0
    else:
        start = next((n + 1 for n, row in enumerate(filled) if row.line == source.header), 0)
        if not start:
            raise source.error(f"this line is empty, so it can't be the {option('header', ...)}.", source.header)
        header = filled[start - 1]
    # Where all the data are labels, "S" is a size, not seconds.
    while header and start < len(filled) and _is_units(filled[start]) and _value_columns(filled):
        start += 1
    _note_skipped(source, [row for row in filled[:start] if row is not header], "above the data")
    body = filled[start:]
    end = _end_of_data(body)
    _note_skipped(source, body[end:], "as a summary")
    if not (body := body[:end]):
        raise source.error("there is a header but no data below it.")
    top = filled[start - 1].line if header else body[0].line
    if empty := [row.line for row in rows if top < row.line < body[-1].line and not any(row.cells)]:
        source.note(f"skipped {counted(len(empty), 'empty row')} among the data, at line {listing(empty, 5)}.")
    if source.separator is not None:
        _check_widths(source, header, body)
    return header, body


def _note_skipped(source: Source, rows: list[Row], why: str) -> None:
    if rows:
        lines = [f"{row.line} ({shown(next(cell for cell in row.cells if cell))})" for row in rows]
        source.note(f"skipped line {listing(lines, 5)}, {why}.")


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _is_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in row.cells)


def _value_columns(rows: list[Row]) -> dict[int, str]:
    """The columns that hold numbers or times, and which."""
    rows = rows[: _DEEPEST_HEADER + _SAMPLE]
    sample = rows[max(len(rows) // 2, len(rows) - _SAMPLE) if len(rows) > 6 else min(1, len(rows) - 1) :]
    found = {}
    for column in range(min(200, max(len(row.cells) for row in sample))):
        kinds = Counter(kind(_cell(row, column)) for row in sample)
        commonest = "number" if kinds["number"] >= kinds["time"] else "time"
        if kinds[commonest] >= max(1, kinds["text"]):
            found[column] = commonest
    return found


def _find_header(rows: list[Row]) -> tuple[Row | None, int]:
    """The header, and the position at which the data start."""
    columns = _value_columns(rows)
    if not columns:
        return _header_of_labels(rows)
    top = rows[:_DEEPEST_HEADER]
    kinds = [[kind(_cell(row, column)) for column in columns] for row in top]
    fits = [sum(a == b for a, b in zip(found, columns.values(), strict=True)) for found in kinds]
    first = next((n for n in range(len(top)) if fits[n] and fits[n] + kinds[n].count("missing") == len(columns)), None)
    if first is None:
        return rows[0], 1
    if _above_an_index(rows[first:]):
        return rows[first], first + 1

    # An index column often has no name, so the first of several columns doesn't count.
    named = list(columns)[1:] or list(columns)
    wide = [
        n
        for n in range(first)
        if kinds[n].count("missing") + fits[n] < len(columns)
        and 2 * sum(bool(_cell(rows[n], column)) for column in named) >= len(named)
    ]
    wide = [n for n in wide if n == wide[0] or not _is_units(rows[n])]
    if len(columns) == 1 and wide:
        name = _cell(rows[wide[-1]], named[0])
        follows = len(wide) > 1 and rows[wide[-2]].line + 1 == rows[wide[-1]].line
        if _SPOILT.fullmatch(name) or (follows and re.search(r"(?<!\w)\d+$", name)):
            first = wide.pop()  # a spoilt first value, which is to be refused, not skipped
    if wide:
        # A row that mixes names and values is the header only if there is nothing better.
        position = max([n for n in wide if not fits[n]] or wide)
        cells = [_cell(rows[position], column) for column in columns]
        if not fits[position] or not any(kind(cell) == "text" and _SPOILT.fullmatch(cell) for cell in cells):
            return rows[position], position + 1
        first = position
    while first and (fits[first - 1] or any(_cell(rows[first - 1], column) for column in named)):
        first -= 1  # values that are missing, and so are not a title
    return None, first


def _above_an_index(rows: list[Row]) -> bool:
    """Whether the first row has a gap above a column that counts, as pandas and R write it."""
    return [_cell(row, 0) for row in rows[:3]] in (["", "0", "1"], ["", "1", "2"])


def _header_of_labels(rows: list[Row]) -> tuple[Row | None, int]:
    widths = [sum(map(bool, row.cells)) for row in rows[:_DEEPEST_HEADER]]
    position = widths.index(max(widths))
    if position + 2 < len(rows) and max(widths) == 1 and rows[1].line > rows[0].line + 1:
        position = 1  # a title, set off by an empty row
    names = rows[position].cells
    if any(name and name == _cell(row, n) for row in rows[position + 1 :] for n, name in enumerate(names)):
        return None, position
    return rows[position], position + 1


def _end_of_data(body: list[Row]) -> int:
    end = len(body)
    while end > max(2, len(body) - 10):
        cells = body[end - 1].cells
        words = [n for n, cell in enumerate(cells) if _TOTAL.fullmatch(cell)]
        # A word that comes up earlier in its column is a name, such as that of a design.
        if not words or not any(kind(cell) in ("number", "time") for cell in cells):
            break
        if any(_cell(row, words[0]) == cells[words[0]] for row in body[: end - 1]):
            break
        if not _cell(body[0], words[0]) or _named_rows(body[: end - 1], words[0], cells[words[0]]):
            break
        end -= 1
    return end


def _named_rows(rows: list[Row], column: int, word: str) -> bool:
    """Whether every row has a name of its own here, of which 'max' could well be one."""
    names = [_cell(row, column) for row in rows[:_SAMPLE]]
    distinct = len(set(names)) == len(names) and all(kind(name) == "text" for name in names)
    return distinct and word.lower() in ("min", "max", "median", "count")


def _check_widths(source: Source, header: Row | None, body: list[Row]) -> None:
    model = header or body[0]
    width = len(model.cells)
    for row in body:
        if any(row.cells[width:]) or (source.separator == " " and len(row.cells) != width):
            raise source.error(
                f"there are {len(row.cells)} cells here but {width} on line {model.line}. Put quotes around a value "
                f"that holds the separator, or give {option('separator', ...)} or {option('header', ...)}.",
                row.line,
            )
