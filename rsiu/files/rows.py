"""Tables in which a row is not simply one observation: groups, frequencies and censoring."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rsiu.files.cells import number, shown
from rsiu.files.numeric import numbers
from rsiu.files.source import option
from rsiu.files.table import Column, Table
from rsiu.inputs.data import COUNT_NAME, MOST_COUNTED
from rsiu.kernels.base import Array, Ints
from rsiu.text import listing

_MOST_GROUPS, _FEWEST_IN_A_GROUP = 100, 5
_SHARE_NAME = re.compile(r".*(%|percent|share|proportion|cumulative|relative).*", re.IGNORECASE)
_CALENDAR_NAME = re.compile(r"t|date|hour|(week)?day|dow|week|month|quarter|year|period|shift|season", re.IGNORECASE)
_CENSORING_NAME = re.compile(r"(.*[\W_])?cens(or.*)?|status|event|completed?", re.IGNORECASE)
_YES_OR_NO = {"yes": 1.0, "y": 1.0, "no": 0.0, "n": 0.0}


def _meaning(cell: str) -> float | str:
    """The same for 1, 1.0, true and yes, and for any letter case."""
    value = number(cell, ".")
    return _YES_OR_NO.get(cell.casefold(), cell.casefold()) if value is None else value


def _holding(table: Table, column: Column, value: Any) -> Array:
    """Which rows have this value: as written if any has, since 'a' and 'A' may be two groups."""
    distinct, text = dict.fromkeys(column.cells), str(value).strip()
    same = {cell for cell in distinct if _meaning(cell) == _meaning(text)}
    if text in distinct and number(text, ".") is None:
        same = {text}
    if not same:
        raise table.source.error(
            f"no row has {shown(text)} in column {column}. It holds {listing([shown(cell) for cell in distinct])}."
        )
    return np.array([cell in same for cell in column.cells])


def one_group(table: Table, where: Mapping[Any, Any]) -> Table:
    if not isinstance(where, Mapping):
        raise TypeError(f"where must map columns to values, such as {{'area': 'north'}}; got {where!r}.")
    for name, value in where.items():
        rows = np.flatnonzero(_holding(table, table.column(name), value)).tolist()
        table = Table(table.source, [column.only(rows) for column in table.columns], table.header_line)
    return table


def note_groups(table: Table, used: Sequence[Column]) -> None:
    """Warn of a long table, whose groups take turns or each have a row for the same dates."""
    others = [column for column in table.columns if column not in used]
    keys = [c for c in others if c.kind == "time" or c.has_id_name or _CALENDAR_NAME.fullmatch(c.name)]
    for group in [column for column in others if column not in keys]:
        size, levels = len(group.cells), len(group.counts)
        if not 1 < levels <= min(_MOST_GROUPS, size / _FEWEST_IN_A_GROUP):
            continue
        in_turn = group.kind == "text" and group.cells[levels:] == group.cells[:-levels]
        if (in_turn and all(key.repeats for key in keys if key.kind == "time")) or any(
            len(key.counts) * levels <= 1.5 * size and len(set(zip(key.cells, group.cells, strict=True))) == size
            for key in keys
        ):
            name, first = group.name or group.position, group.cells[0]
            table.source.note(
                f"the rows mix {levels} groups, by column {group}: {listing(list(dict.fromkeys(group.cells)))}. One "
                f"model of them all describes none. Read one, as with where={{{name!r}: {first!r}}} "
                f"(--where {f'{name}={first}'!r})."
            )
            return


def refuse_frequency_table(table: Table, chosen: Sequence[Column]) -> None:
    """Unless the counts were asked for by name, since they may be the data."""
    columns = [column for column in table.columns if not _SHARE_NAME.fullmatch(column.name)]
    named = [column for column in columns if COUNT_NAME.fullmatch(column.name)]
    if len(columns) != 2 or len(named) != 1 or named[0] in chosen:
        return
    counts, values = named[0], columns[columns[0] is named[0]]
    if values.repeats or values.kind == "time" or counts.whole_numbers is None or (counts.whole_numbers < 0).any():
        return
    if values.has_id_name or _CALENDAR_NAME.fullmatch(values.name) or (counts.name.lower() == "n" and counts.is_id):
        return
    rising = values.kind == "text" or (np.diff([number(cell, ".") or 0 for cell in values.cells]) >= 0).all()
    if rising or (np.diff(counts.whole_numbers) <= 0).all():
        raise table.source.error(
            f"this looks like a frequency table. If column {counts} says how often each value was seen, give "
            f"{option('counts', counts.name)}. If it holds the observations, give {option('column', counts.name)}."
        )


def frequencies(table: Table, column: Column) -> Ints:
    counts = numbers(table, column, if_missing="Fill it in, with 0 for a value that was never seen.")
    if (bad := np.flatnonzero((counts < 0) | (counts % 1 != 0))).size:
        raise table.source.error(
            f"the count {shown(column.cells[bad[0]])} is not a whole number, 0 or more. Give how often each value "
            "was seen, not its share.",
            column.lines[bad[0]],
        )
    if not 0 < counts.sum() <= MOST_COUNTED:
        raise table.source.error(f"the counts in column {column} must add up to between 1 and {MOST_COUNTED:,}.")
    return counts.astype(np.int64)


def censoring(table: Table, column: Column, values: Sequence[str]) -> Array:
    """Which rows are censored: those with one of the values or, if none is given, with 1, true or yes."""
    table.labels(column)  # refuses an empty cell
    if values:
        mask = np.any([_holding(table, column, value) for value in values], axis=0)
    elif {_meaning(cell) for cell in set(column.cells)} <= {0.0, 1.0}:
        mask = np.array([_meaning(cell) == 1 for cell in column.cells])
    else:
        raise table.source.error(
            f"column {column} holds {listing([shown(cell) for cell in dict.fromkeys(column.cells)])}. Say which "
            f"means censored, with --censored {column.name or column.position}=VALUE."
        )
    doubt = f" If 1 means complete, give --censored {column.name or column.position}=0." * (not values)
    marks = " or ".join(values) or 1
    table.source.note(
        f"took the {mask.sum():,} of {len(mask):,} rows with {marks} in column {column} as censored.{doubt}"
    )
    return mask


def note_censoring(table: Table, used: Sequence[Column]) -> None:
    for column in table.columns:
        if column in used or not _CENSORING_NAME.fullmatch(column.name) or len(column.counts) != 2:
            continue
        if (seen := Counter(map(_meaning, column.cells))).keys() == {0.0, 1.0}:
            name, data = column.name, used[0].name
            table.source.note(
                f"column {column} may mark values that were cut short: {seen[0.0]:,} rows have 0, and {seen[1.0]:,} "
                f"have 1. If 0 marks them, read both columns and use rsiu.fit(data[{data!r}], "
                f"censored=data[{name!r}] == 0) (--censored {name}=0); likewise for 1."
            )
