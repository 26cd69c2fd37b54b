"""A fit's data in the order in which they happened, where drift and seasons show."""

from typing import Any

import numpy as np

from rsiu.inputs.fitting import Sketch
from rsiu.kernels.base import Array
from rsiu.plots.style import DARK, MOST_NAMED, name_rows

_STRIP = (0.09, 0.8, 0.9, 0.19)
_BELOW_THE_STRIP = 0.66


def sketch_of(model: Any) -> Sketch:
    return model._sketch


def _which(model: Any, x: Array) -> str:
    return "observation, in order" + f" (the first {len(x):,} of {model.n:,})" * (len(x) < model.n)


def in_order(model: Any, ax: Any) -> None:
    x = np.asarray(sketch_of(model).in_order)
    positions = np.arange(1, len(x) + 1)
    if x.dtype.kind == "U":
        labels, codes = np.unique(x.reshape(len(x), -1)[:, 0], return_inverse=True)
        ax.plot(positions, codes, "|", color=DARK)
        name_rows(ax, labels[:MOST_NAMED], "category", len(labels))
    else:
        ax.plot(positions, x, lw=0.7, color=DARK if x.ndim == 1 else None)
        ax.set_ylabel("value")
    ax.set_xlabel(_which(model, x))


def add_strip(model: Any, ax: Any) -> None:
    """Inside the axes, in room made above what they hold, so that it suits any layout."""
    if (x := sketch_of(model).in_order) is None:
        return
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    ax.set_yticks(ticks)
    ax.set_ylim(low, low + (high - low) / _BELOW_THE_STRIP)
    ax.spines["left"].set_bounds(low, high)
    strip = ax.inset_axes(_STRIP)
    strip.plot(np.arange(1, len(x) + 1), x, color=DARK, lw=0.5)
    strip.spines[["top", "right"]].set_visible(False)
    strip.tick_params(labelsize="x-small", length=2, pad=1)
    strip.set_xlabel(_which(model, x), fontsize="x-small", labelpad=1)
    strip.margins(x=0)
