"""Colours and labels that all the plots share."""

from collections.abc import Iterable, Sequence
from typing import Any

from rsiu.text import design_name, without_shared_start

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
PALETTE = [BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, YELLOW]
PALE, GREY, DARK = "#E3D9C6", "#A6A6A6", "#333333"
MOST_NAMED = 25
MOST_INTERVALS_NAMED = 32  # they need less height than bars


def text(label: Any, longest: int = 28) -> str:
    """A user's name as plain text: Matplotlib would read dollar signs as mathematics, and hide a leading _."""
    name = " ".join(design_name(label).split())
    if name.endswith((")", "]", "}")):  # any part of a compound design may be the one that differs
        longest = max(longest, 60)
    name = name if len(name) <= longest else name[: longest - 1] + "…"
    return " " * name.startswith("_") + name.replace("$", r"\$")


def name_rows(ax: Any, labels: Iterable[Any], what: str = "design", total: int | None = None) -> None:
    """Label the rows of a horizontal chart, from the top."""
    whole = [design_name(label) for label in labels]
    names = [text(name) for name in whole]
    if len(set(names)) < len(names):
        names = [text(name) for name in without_shared_start(whole)]
    ax.set_yticks(range(len(names)), names, fontsize="small" if len(names) > 15 else None)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.set_ylabel(what if total in (None, len(names)) else f"{what} (the first {len(names)} of {total:,})")


def legend(ax: Any, **options: Any) -> None:
    """Beside the axes, so that it hides nothing."""
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small", **options)


def colours(count: int) -> Sequence[Any]:
    from matplotlib import colormaps

    return PALETTE[:count] if count <= len(PALETTE) else [colormaps["viridis"](i / (count - 1)) for i in range(count)]
