"""The plot of an arrival process."""

from typing import Any

import numpy as np

from rsiu.inputs.arrivals.data import clock_of
from rsiu.inputs.model import summary_of
from rsiu.inputs.times.text import DAY
from rsiu.plots.style import BLUE, legend

_HOUR = 3600


def rate(model: Any, ax: Any) -> None:
    clock = clock_of(summary_of(model))
    daily = clock.lasts(1) and bool(clock.unit or clock.period == DAY)  # nobody reads a day in seconds
    weekly = clock.lasts(7) and bool(clock.unit or clock.period == 7 * DAY)
    unit = _HOUR / clock.seconds if daily or weekly else 1
    table, edges = model.table * unit, model.params.edges / (24 * unit if weekly else unit)
    lower, upper = (np.append(table[end], table[end].iloc[-1]) for end in ("lower", "upper"))
    ax.stairs(table["rate"], edges, baseline=None, color=BLUE, lw=1.5, label="rate")
    ax.fill_between(edges, lower, upper, step="post", color=BLUE, alpha=0.2, lw=0, label="95% interval")
    if daily:
        ax.set_xlabel("hours since the period began" if clock.start else "hours into the day")
    else:
        ax.set_xlabel("days since the period began" if weekly else "time within the period")
    ax.set_ylabel("arrivals an hour" if daily or weekly else "arrivals in a unit of time")
    ax.set(xlim=edges[[0, -1]], ylim=(0, None))
    ax.set_xticks(np.linspace(0, edges[-1], 8 if weekly else 7))  # sixths of a day are whole hours
    legend(ax)
