"""The plot of an arrival process."""

from typing import Any

import numpy as np

from rsiu.plots.style import BLUE, legend


def rate(model: Any, ax: Any) -> None:
    table, edges = model.table, model.params.edges
    lower, upper = (np.append(table[end], table[end].iloc[-1]) for end in ("lower", "upper"))
    ax.stairs(table["rate"], edges, baseline=None, color=BLUE, lw=1.5, label="rate")
    ax.fill_between(edges, lower, upper, step="post", color=BLUE, alpha=0.2, lw=0, label="95% interval")
    ax.set(xlabel="time within the period", ylabel="arrivals in a unit of time", xlim=edges[[0, -1]], ylim=(0, None))
    ax.set_xticks(np.linspace(0, edges[-1], 7))  # sixths of a day are whole hours
    legend(ax)
