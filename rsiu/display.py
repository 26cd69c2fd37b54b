"""How every result and input model shows itself: as text, in a notebook, and as a plot."""

import html
import importlib
from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from rsiu.text import design_name, number, wrap

_MOST_ROWS = 20


class Shown(ABC):
    @abstractmethod
    def _report(self) -> list[str | pd.DataFrame]:
        """Paragraphs, whose lines are wrapped one by one, and tables."""

    def _parts(self) -> list[str | pd.DataFrame]:
        cautions = [f"Warning: {message}" for message in getattr(self, "warnings", ())]
        parts = [_printable(part) if isinstance(part, pd.DataFrame) else part for part in self._report() if len(part)]
        return [*parts, *cautions]

    def __str__(self) -> str:
        return "\n\n".join(
            "\n".join(map(wrap, part.splitlines()))
            if isinstance(part, str)
            else "\n".join(line.rstrip() for line in _as_text(part).splitlines())
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        pieces = [
            "<p>" + html.escape(part).replace("\n", "<br>") + "</p>"
            if isinstance(part, str)
            else part.to_html(max_rows=_MOST_ROWS, escape=True, border=0)
            for part in self._parts()
        ]
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(pieces)}</div>'

    def plot(self, ax: Any = None, *, kind: str | None = None, **options: Any) -> Any:
        """Draw on the given Matplotlib axes, or on new ones, and return them.

        `kind` picks another view where there are several; a wrong one lists them. It needs the `plot` extra.
        """
        if ax is not None and not hasattr(ax, "spines"):
            raise TypeError(f"ax must be Matplotlib axes; got {ax!r}. To choose a view, give kind=.")
        try:
            importlib.import_module("matplotlib")
        except ImportError:
            raise ImportError("Plots need Matplotlib, which is the plot extra: pip install matplotlib.") from None
        # Plots are the top layer, so they are looked up here and never imported from below.
        return importlib.import_module("rsiu.plots.kinds").draw(self, ax, kind, options)


def _as_text(table: pd.DataFrame) -> str:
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
