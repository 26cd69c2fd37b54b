"""The plot of a fit to censored data."""

from typing import Any

import numpy as np

from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.model import summary_of
from rsiu.kernels.base import Array, Floats
from rsiu.plots.order import add_strip
from rsiu.plots.style import BLUE, DARK, GREY, legend


def _kaplan_meier(values: Array, censored: Array, integer: bool) -> tuple[Array, Floats]:
    """The distinct values, and the share above each. A count of at least x is only known to be above x - 1."""
    known = values - censored * integer
    distinct, position, counts = np.unique(known, return_inverse=True, return_counts=True)
    at_risk = counts[::-1].cumsum()[::-1]
    return distinct, np.cumprod(1 - np.bincount(position, ~censored) / at_risk)


def survival(model: Any, ax: Any) -> None:
    learnt, member = summary_of(model), FAMILIES[model.family].from_params(model.params._asdict())
    values, above = _kaplan_meier(learnt.values, learnt.mask, member.integer)
    start = min(0, values[0]) if member.outside_support(np.array([-1.0])).any() else values[0]
    ax.step(np.append(start, values), np.append(1, above), where="post", color=DARK, label="Kaplan-Meier")
    cut = np.isin(values, learnt.values[learnt.mask] - member.integer)
    ax.plot(values[cut], above[cut], "|", color=GREY, label="censored", zorder=1)
    grid = np.linspace(start, values[-1], 300)[1:]
    fitted = 1 - np.asarray(member.cdf(np.floor(grid) if member.integer else grid))
    ax.plot(grid, fitted, color=BLUE, label=f"{model.family} fit")
    ax.set(xlabel="value", ylabel="probability of a larger value", ylim=(0, 1.02))
    legend(ax)
    add_strip(model, ax)
