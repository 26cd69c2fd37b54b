"""The plots of a search by the knowledge gradient."""

from typing import Any

import numpy as np

from rsiu.plots.style import BLUE, DARK, GREY, VERMILION, colours, legend, text


def surface(result: Any, ax: Any, axes: Any = None) -> None:
    """The model's mean along one or two axes of the design, with the others at the decision."""
    lower, upper = result.box.lower, result.box.upper
    free = np.flatnonzero(upper > lower).tolist()
    shown = free[:2] if axes is None else np.atleast_1d(axes).tolist()
    if not (0 < len(set(shown)) == len(shown) <= 2 and all(type(axis) is int and axis in free for axis in shown)):
        raise ValueError(f"axes must be one or two of {free}, the axes along which the designs differ; got {axes!r}.")
    best = np.asarray(result.x, dtype=np.float64).ravel()
    grids = np.meshgrid(*(np.linspace(lower[axis], upper[axis], 200 // len(shown)) for axis in shown))
    designs = np.tile(best, (grids[0].size, 1))
    designs[:, shown] = np.column_stack([grid.ravel() for grid in grids])
    means, names = result.predict(designs).reshape(grids[0].shape), [f"x[{axis}]" for axis in shown]
    runs, marked = [result.runs[f"x{axis}"] for axis in shown], list(best[shown])
    if len(shown) == 1:
        ax.plot(grids[0], means, color=BLUE, label="model's mean")
        runs, marked, names = [*runs, result.runs["output"]], [*marked, result.mean], [*names, "output"]
    else:
        filled = ax.contourf(*grids, means, levels=14, cmap="Blues", alpha=0.7)
        ax.figure.colorbar(filled, ax=ax, label="model's mean output", location="bottom", aspect=40)
    ax.plot(*runs, ".", color=DARK, label="runs", clip_on=False)
    ax.plot(*marked, "*", color=VERMILION, markersize=14, label="decision", clip_on=False)
    ax.set(xlabel=names[0], ylabel=names[1])
    legend(ax)


def budget(result: Any, ax: Any) -> None:
    """What had gone on runs and on each source, as the budget was spent."""
    history, spent = result.history, result.spent
    layers = [history["replications"]]
    layers += [history[f"bought {name}"] * cost / max(count, 1) for name, count, cost in spent.itertuples()]
    labels = ["runs", *(f"data on {text(name)}" for name in spent.index)]
    from_nothing = [np.append(0, values) for values in (history["cost"], *layers)]
    ax.stackplot(*from_nothing, labels=labels, colors=[GREY, *colours(len(spent))])
    ax.set(xlabel="budget spent", ylabel="of which, in runs", xlim=(0, history["cost"].iloc[-1]))
    legend(ax)
