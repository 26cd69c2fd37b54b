"""Plots of input models."""

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from rsiu import checks
from rsiu.inputs.data import as_observations
from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.model import describe
from rsiu.kernels.base import Array
from rsiu.plots.order import add_strip, sketch_of
from rsiu.plots.style import BLUE, DARK, GREY, MOST_NAMED, VERMILION, colours, legend, name_rows, text


def fitted_distribution(model: Any) -> Any:
    return model._member


def _data(model: Any, data: Any) -> tuple[Array, str]:
    if data is not None:
        return as_observations(data), "data"
    sketch = sketch_of(model)
    return sketch.quantiles, "data" if sketch.n == model.n else "first data"


def fit(model: Any, ax: Any, data: Any = None) -> None:
    member, (x, label) = fitted_distribution(model), _data(model, data)
    if member.categories is not None:
        order = np.argsort(-member.theta, kind="stable")[:MOST_NAMED]
        ax.barh(range(len(order)), member.theta[order], xerr=np.sqrt(np.diag(model.covariance))[order], color=BLUE)
        name_rows(ax, member.categories[order], "category", len(member.theta))
        ax.set_xlabel("probability, ± one standard error")
        return
    if member.shape:
        ax.plot(
            *member.sample(1000, np.random.default_rng(0)).T[:2],
            ".",
            color=BLUE,
            ms=3,
            alpha=0.4,
            label="draws from the fit",
        )
        ax.plot(*x.reshape(-1, *member.shape).T[:2], "x", color=DARK, ms=4, label=label)
        ax.set(xlabel="first column", ylabel="second column")
        legend(ax)
        return
    x = member.data.values if not len(x) and not member.parametric else x
    ends = np.append(member.quantile(np.array([[0.002, 0.998]])), x)
    step = (
        max(1, int(np.ptp(ends)) // 40) if member.integer else np.ptp(ends) / min(40, max(10, 2 * int(len(x) ** 0.5)))
    )
    if len(x):
        edges = np.arange(ends.min() - 0.5 * member.integer, ends.max() + step, step)
        ax.hist(x, edges, density=True, color=GREY, edgecolor="white", label=label)
    if member.parametric:
        _density(ax, member, ends, step, BLUE, f"{model.family} fit")
    elif len(model.ranking):
        kind, values = FAMILIES[model.ranking.index[0]], member.data.values
        best = kind.estimate(kind.summarise(values[~kind.outside_support(values)]))
        top = ax.get_ylim()[1]
        _density(ax, best, ends, step, VERMILION, f"{best.name}, rejected")
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * top))  # a density may have no bound
    ax.set(xlabel="value", ylabel="probability of one value" if member.integer else "density")
    legend(ax)
    if data is None:
        add_strip(model, ax)


def _density(ax: Any, member: Any, ends: Array, step: float, colour: str, label: str) -> None:
    low, high = ends.min(), ends.max()
    grid = np.arange(low, high + 1, max(1, int(step))) if member.integer else np.linspace(low, high, 300)[1:]
    ax.plot(grid, np.exp(member.log_density(grid)), "o-" if member.integer else "-", color=colour, ms=4, label=label)


def qq(model: Any, ax: Any, data: Any = None) -> None:
    member, (x, label) = fitted_distribution(model), _data(model, data)
    if x.ndim > 1 or member.categories is not None or not len(x):
        raise ValueError(
            "A Q-Q plot needs observations that are single numbers. Pass them as data=, or use kind='fit'."
        )
    fitted = member.quantile((np.arange(len(x))[None] + 0.5) / len(x))[0]
    ax.axline((fitted[0], fitted[0]), slope=1, color=GREY)
    ax.plot(fitted, np.sort(x), "o", color=BLUE, ms=4)
    ax.set(xlabel=f"quantiles of the {model.family} fit", ylabel=f"quantiles of the {label}")


def posterior(model: Any, ax: Any) -> None:
    draws = model._draws(2000, np.random.default_rng(0))
    if draws[0].categories is not None:
        fit(model, ax)
        return
    values = np.array([np.concatenate([np.ravel(value) for value in member.params]) for member in draws])
    names = ["first mean", "second mean"] if draws[0].shape else model.params._fields
    if values.shape[1] == 1:
        ax.hist(values[:, 0], 40, density=True, color=BLUE)
        ax.set(xlabel=names[0], ylabel="posterior density")
    else:
        ax.plot(values[:, 0], values[:, 1], ".", color=BLUE, ms=3, alpha=0.4)
        ax.set(xlabel=f"{names[0]}, in posterior draws", ylabel=names[1])


def weights(model: Any, ax: Any) -> None:
    shown = np.sort(np.argsort(-model.weights, kind="stable")[:MOST_NAMED])
    ax.barh(range(len(shown)), model.weights[shown], color=BLUE)
    name_rows(ax, [describe(model.params[index]) for index in shown], "scenario", len(model.weights))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("probability")


def _series(model: Any, column: int) -> tuple[Array, str]:
    series, names = model._series, model._names
    if checks.whole_number("column", column, least=0) >= series.shape[1]:
        raise ValueError(f"column counts the model's {series.shape[1]} series from 0; got {column}.")
    return series[:, column], "value" if names is None else text(names[column])


def regimes(model: Any, ax: Any, column: int = 0) -> None:
    (values, name), probabilities = _series(model, column), model.probabilities.to_numpy()
    periods = np.arange(model.n - len(probabilities), model.n)
    labels = [f"regime {regime}" for regime in range(probabilities.shape[1])]
    ax.stackplot(
        periods,
        probabilities.T,
        colors=colours(len(labels)),
        labels=labels,
        alpha=0.3,
        lw=0,
        transform=ax.get_xaxis_transform(),
    )
    ax.plot(values, color=DARK, lw=1)
    margin = 0.05 * np.ptp(values)
    ax.set(xlabel="period", ylabel=name, xlim=(0, model.n - 1), ylim=(values.min() - margin, values.max() + margin))
    legend(ax, title="probability, by height")


def forecast(model: Any, ax: Any, steps: int = 12, column: int = 0) -> None:
    values, name = _series(model, column)
    paths, ahead = model.forecast(steps, 2000, 0).reshape(2000, steps, -1)[..., column], model.n + np.arange(steps)
    past = np.arange(max(0, model.n - max(40, 4 * steps)), model.n)
    ax.plot(past, values[past], color=DARK, lw=1, label="series")
    for share, alpha in [(95, 0.15), (80, 0.25), (50, 0.4)]:
        ends = np.percentile(paths, [50 - share / 2, 50 + share / 2], axis=0)
        ax.fill_between(ahead, *ends, color=BLUE, alpha=alpha, lw=0, label=f"{share}% of paths")
    ax.plot(ahead, np.median(paths, axis=0), color=BLUE, marker=".", label="median")
    ax.set(xlabel="period", ylabel=name)
    legend(ax)
