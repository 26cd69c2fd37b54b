"""How every result and input model shows itself: as text, in a notebook, and as a plot."""

import html
import importlib
import itertools
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import pandas as pd

from rsiu.text import WIDTH, design_name, number, wrap

_MOST_ROWS = 20
_GAP = "  "
_ROOM_FOR_NAMES = 22


class Shown(ABC):
    @abstractmethod
    def _report(self) -> list[str | pd.DataFrame]:
        """Paragraphs, whose lines are wrapped one by one, and tables."""

    def _parts(self, warnings: Iterable[str] | None = None) -> list[str | pd.DataFrame]:
        cautions = [f"Warning: {one}" for one in (getattr(self, "warnings", ()) if warnings is None else warnings)]
        parts = [_printable(part) if isinstance(part, pd.DataFrame) else part for part in self._report() if len(part)]
        return [*parts, *cautions]

    def __str__(self) -> str:
        return printed(self)

    def _repr_html_(self) -> str:
        pieces = [
            "<p>" + html.escape(part).replace("\n", "<br>") + "</p>" if isinstance(part, str) else _as_html(part)
            for part in self._parts()
        ]
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'

    def plot(self, ax: Any = None, *, kind: str | None = None, **options: Any) -> Any:
        """Draw on the given Matplotlib axes, or on new ones, and return them.

        It needs the `plot` extra.

        Parameters
        ----------
        ax : Axes, optional
            The Matplotlib axes to draw on.
        kind : str, optional
            Which view to draw, where there are several. A wrong one lists them.
        **options
            Those of the view, such as `baseline` for "against". The manual's reference lists them under Plots.
        """
        if ax is not None and not hasattr(ax, "spines"):
            raise TypeError(f"ax must be Matplotlib axes; got {ax!r}. To choose a view, give kind=.")
        try:
            importlib.import_module("matplotlib")
        except ImportError:
            raise ImportError("Plots need Matplotlib, which is the plot extra: pip install matplotlib.") from None
        # Plots are the top layer, so they are looked up here and never imported from below.
        return importlib.import_module("rsiu.plots.kinds").draw(self, ax, kind, options)


def parts_of(shown: Shown, warnings: Iterable[str] | None = None) -> list[str | pd.DataFrame]:
    return shown._parts(warnings)


def printed(shown: Shown, warnings: Iterable[str] | None = None) -> str:
    """The report as text, with any given warnings in place of its own."""
    return "\n\n".join(
        "\n".join(map(wrap, part.splitlines()))
        if isinstance(part, str)
        else "\n".join(line.rstrip() for line in _as_text(part).splitlines())
        for part in parts_of(shown, warnings)
    )


def fits(table: pd.DataFrame) -> bool:
    """Whether a table with two-line headings leaves room on a line for its rows' names. Long names can wrap."""
    table = _printable(table)
    names = max(len(design_name(label)) for label in ["design", *table.index])
    return min(names, _ROOM_FOR_NAMES) + len(_column_lines(table)[0]) <= WIDTH


def _column_lines(table: pd.DataFrame) -> list[str]:
    """Lines of one length. Neighbours with the same first line of heading share it, and a rule shows how far."""
    blocks = []
    for heading, group in itertools.groupby(table.items(), lambda item: item[0][0]):
        columns = [[name, *map(str, cells)] for (_, name), cells in group]
        widths = [max(map(len, column)) for column in columns]
        spare = max(0, len(heading) - sum(widths) - len(_GAP) * (len(widths) - 1))
        widths = [width + (spare + n) // len(widths) for n, width in enumerate(widths)]
        lines = [_GAP.join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]
        ruled = len(columns) > 1 and heading and len(lines[0]) >= len(heading) + 4
        blocks.append([f" {heading} ".center(len(lines[0]), "-") if ruled else heading.rjust(len(lines[0])), *lines])
    return [_GAP + _GAP.join(row) for row in zip(*blocks, strict=True)]


def _with_two_line_headings(table: pd.DataFrame) -> str:
    """Columns that don't fit go in another table below, if possible with all that share their heading."""
    if table.shape[1] > 1 and not fits(table):
        cuts, headings = [1], table.columns.get_level_values(0)
        cuts += itertools.takewhile(lambda n: fits(table.iloc[:, :n]), range(2, table.shape[1]))
        cut = max(cuts, key=lambda n: (headings[n - 1] != headings[n], n))
        return "\n\n".join(map(_with_two_line_headings, [table.iloc[:, :cut], table.iloc[:, cut:]]))
    lines, names = _column_lines(table), ["", "design", *map(design_name, table.index)]
    room = min(max(map(len, names)), max(_ROOM_FOR_NAMES, WIDTH - len(lines[0])))
    rows = []
    for name, line in zip(names, lines, strict=True):
        first, *rest = textwrap.wrap(name, room, subsequent_indent=" ") or [""]
        rows += [first.ljust(room) + line, *rest]
    return "\n".join(rows)


def _as_html(table: pd.DataFrame) -> str:
    if table.columns.nlevels == 2:  # the rows' heading goes in the corner, and not on a line of its own
        table = table.rename_axis(index=None, columns=[None, "design"])
    with pd.option_context("display.max_colwidth", None):
        page = str(table.to_html(max_rows=_MOST_ROWS, escape=True, border=0))
    return page.replace('halign="left"', 'style="text-align: center"')


def _as_text(table: pd.DataFrame) -> str:
    if table.columns.nlevels == 2:
        return _with_two_line_headings(table)
    with pd.option_context("display.max_colwidth", None):  # or long designs are cut, and look alike
        return str(table.to_string(max_rows=_MOST_ROWS))


def _printable(table: pd.DataFrame) -> pd.DataFrame:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return "" if pd.isna(value) else number(value)
        return "" if value is pd.NA else value

    if any(isinstance(label, tuple) for label in table.index):  # pandas leaves out the parts that repeat
        name = None if any(table.index.names[1:]) else table.index.name or "design"
        table = table.set_axis(pd.Index([design_name(label) for label in table.index], name=name))
    return table.astype(object).map(cell)
