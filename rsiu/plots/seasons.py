"""The plot of a seasonal fit."""

import re
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.model import summary_of
from rsiu.kernels.base import Floats
from rsiu.plots.models import fitted_distribution
from rsiu.plots.order import add_strip
from rsiu.plots.style import BLUE, DARK, GREY, VERMILION, legend

_LEVELS = np.array([0.05, 0.5, 0.95])
_MOST_NAMES = 12
_MOST_CYCLES = 300


def by_season(model: Any, ax: Any) -> None:
    cycles = summary_of(model).cycles.values
    seasons, shown = np.arange(cycles.shape[1]), cycles[:: 1 + len(cycles) // _MOST_CYCLES]
    beside = seasons - np.random.default_rng(0).uniform(0.08, 0.35, shown.shape)
    ax.plot(beside.ravel(), shown.ravel(), ".", color=GREY, ms=3)
    _ranges(ax, seasons, np.quantile(cycles, _LEVELS, axis=0), DARK, "data")
    if FAMILIES[model.family].parametric:
        _fitted(ax, fitted_distribution(model).members, BLUE, model.family)
    elif len(model.ranking):
        kind = FAMILIES[model.ranking.index[0]]
        members = [kind.estimate(kind.summarise(x[~kind.outside_support(x)])) for x in cycles.T]
        _fitted(ax, members, VERMILION, f"{kind.name}, rejected")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="season (the first observation is in 0)", ylabel="value")
    if names := summary_of(model).names:
        every = 1 + (len(names) - 1) // _MOST_NAMES
        ax.set_xticks(seasons[::every], [re.sub("(?<=[A-Z][a-z]{2})[a-z]+", "", name) for name in names[::every]])
        ax.set_xlabel("season")
    legend(ax, title="median, 5% to 95%", title_fontsize="small")
    add_strip(model, ax)


def _fitted(ax: Any, members: Any, colour: str, label: str) -> None:
    quantiles = np.vstack([one.quantile(_LEVELS[None]) for one in members]).T
    _ranges(ax, np.arange(len(members)) + 0.15, quantiles, colour, label)


def _ranges(ax: Any, places: Any, quantiles: Floats, colour: str, label: str) -> None:
    ax.errorbar(places, quantiles[1], np.diff(quantiles, axis=0), fmt="o", ms=4, color=colour, label=label)
