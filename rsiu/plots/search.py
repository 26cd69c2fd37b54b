"""The plot of a search's progress."""

from typing import Any

import numpy as np

from rsiu.plots.comparisons import reading_of
from rsiu.plots.style import BLUE, GREY, PALE, VERMILION, legend, text
from rsiu.procedures.one_batch.search.result import steps_of


def best_so_far(result: Any, ax: Any) -> None:
    """The leader's goal against the calls made, and then the last comparison's choice."""
    reading, limits = reading_of(result), bool(reading_of(result).question.limits)
    calls, values, feasible = np.array([(step.calls, step.value, step.feasible) for step in steps_of(result)]).T
    ax.axvspan(calls[-1], result.replications, color=PALE, alpha=0.5, linewidth=0, label="fresh runs of the finalists")
    label = "best that looked feasible" if limits else "best so far"
    if feasible.any():
        ax.plot(calls, np.where(feasible, values, np.nan), ".-", color=BLUE, drawstyle="steps-post", label=label)
    if not feasible.all():
        ax.plot(calls[feasible == 0], values[feasible == 0], "x", color=GREY, label="nearest to feasible")
    chosen = reading.recommended if limits else reading.leaders[0]
    if chosen is not None:
        marked = result.replications, reading.values[chosen]
        ax.plot(*marked, "*", color=VERMILION, markersize=14, label="recommended", clip_on=False)
    ax.set(xlabel="simulator calls", ylabel=text(reading.measure), xlim=(0, result.replications))
    legend(ax)
