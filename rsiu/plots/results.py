"""Plots of what selection and analysis found."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from rsiu.inference.comparison_error import NOISE
from rsiu.kernels.base import Ints
from rsiu.plots.style import BLUE, DARK, GREY, MOST_NAMED, ORANGE, PALETTE, VERMILION, colours, legend, name_rows, text
from rsiu.text import confidence


def _ranked(result: Any) -> Ints:
    """Positions in the table, best first."""
    return result._ranking() if hasattr(result, "_ranking") else np.arange(len(result.table))


def _leads(values: Any, goal: str) -> Any:
    """Each value minus the best of the others."""
    sign, values = 1 if goal == "max" else -1, np.asarray(values, dtype=float)
    top = np.sort(sign * values)[-2:]
    return values - sign * np.where(sign * values == top[-1], top[0], top[-1])


def intervals(result: Any, ax: Any) -> None:
    table, what = result.table.iloc[_ranked(result)], result._bounded
    kept, rows, many = table["in_subset"].to_numpy(), np.arange(len(table)), len(table) > MOST_NAMED
    lower, upper = (table[end].to_numpy() for end in ("lower", "upper"))
    leads = _leads(table[what], result.goal)
    # An eliminated design's mean is from an earlier stage, and so may fall outside its bounds.
    leads = np.where(np.isnan(lower), leads, np.clip(leads, lower, upper))
    for chosen, colour, label in [(kept, BLUE, "could be best"), (~kept, GREY, "ruled out")]:
        bounded = chosen & np.isfinite(upper - lower)
        ax.hlines(
            rows[bounded] + many,
            lower[bounded],
            upper[bounded],
            color=colour,
            lw=0.8 if many else 2.5,
            alpha=0.6 if many else 1,
        )
        if chosen.any():
            ax.plot(
                leads[chosen],
                rows[chosen] + many,
                "o",
                color=colour if colour == BLUE or not many else DARK,
                ms=2 if many else 6,
                label=f"{label} ({chosen.sum():,})",
            )
    ax.axvline(0, color=DARK, lw=0.8)
    if many:
        ax.set(yscale="log", ylim=(len(table) * 1.1, 0.85), ylabel="designs, ranked")
    else:
        name_rows(ax, table.index)
    ax.set_xlabel(f"{what} minus the best of the others ({'higher' if result.goal == 'max' else 'lower'} is better)")
    legend(ax)


def bands(result: Any, ax: Any) -> None:
    """Every design's path, with a band for the four that lasted longest."""
    sign, designs = 1 if result.goal == "max" else -1, len(result.table)
    paths: list[list[tuple[int, float, float, float]]] = [[] for _ in range(designs)]
    for number, stage in enumerate(result._stages, 1):
        leads = np.clip(_leads(stage.means, "max"), stage.lower, stage.upper)
        for design, *values in zip(stage.designs, sign * leads, sign * stage.lower, sign * stage.upper, strict=True):
            paths[design].append((number, *values))
    lasted = result.table["eliminated_at"].fillna(result.stages + 1).to_numpy(int)
    ranking = _ranked(result)
    order = [design for design in ranking[np.argsort(-lasted[ranking], kind="stable")] if paths[design]]
    named = order[:4]
    rest = [np.array(paths[design]) for design in order[len(named) :]]
    ax.add_collection(LineCollection([path[:, :2] for path in rest], colors=GREY, linewidths=0.7))
    for design, colour in zip(named, PALETTE, strict=False):
        stages, lead, lower, upper = np.array(paths[design]).T
        ax.fill_between(stages, lower, upper, color=colour, alpha=0.18, lw=0)
        ax.plot(
            stages, lead, color=colour, marker="o" if len(stages) == 1 else None, label=text(result.table.index[design])
        )
    if rest:
        ax.plot([], [], color=GREY, lw=0.7, label=f"{len(rest):,} more")
    ends = np.array([paths[design][-1][:2] for design in order if lasted[design] <= result.stages]).reshape(-1, 2)
    if len(ends):
        ax.plot(*ends.T, "x", color=DARK, ms=3 if designs > MOST_NAMED else 7, label="dropped")
    ax.axhline(0, color=DARK, lw=0.8)
    ax.set(xlabel="stage", ylabel="mean minus the best of the others")
    if result.stages > 30:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if order:
        legend(ax, title="design")


def variance(result: Any, ax: Any) -> None:
    table = result.variance.iloc[_ranked(result)[:MOST_NAMED]]
    shares, left = (
        table.to_numpy() / np.maximum(table.to_numpy().sum(axis=1, keepdims=True), 1e-300),
        np.zeros(len(table)),
    )
    for source, part, colour in zip(table, shares.T, [*colours(table.shape[1] - 1), GREY], strict=True):
        ax.barh(
            range(len(table)),
            part,
            left=left,
            color=colour,
            label=source if source == NOISE else f"data on {text(source)}",
        )
        left += part
    name_rows(ax, table.index, total=len(result.variance))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    what = "its gap to the leader (or runner-up)" if hasattr(result, "best") else "its mean"
    ax.set(xlim=(0, 1), xlabel=f"share of the variance of {what}")
    legend(ax)


def means(result: Any, ax: Any) -> None:
    table = result.table
    if len(table) > MOST_NAMED:
        table = table.sort_values("mean")
        ax.set_ylabel("designs, by mean")
    else:
        name_rows(ax, table.index)
    rows, many = np.arange(len(table)), len(table) > MOST_NAMED
    ax.hlines(rows, table["lower"], table["upper"], color=BLUE, lw=0.5 if many else 2.5, alpha=0.5 if many else 1)
    ax.plot(table["mean"], rows, "o", color=DARK, ms=1 if many else 5)
    ax.set_xlabel("mean in the real system, with its interval")


def _amounts(ax: Any, runs: Any, data: dict[str, Any], verb: str) -> None:
    shown = runs if len(runs) <= MOST_NAMED else runs.sort_values(ascending=False)[: MOST_NAMED - 1]
    labels, values = list(shown.index), list(shown)
    if len(shown) < len(runs):
        labels, values = (
            [*labels, f"each of {len(runs) - len(shown):,} more"],
            [*values, (runs.sum() - shown.sum()) // (len(runs) - len(shown))],
        )
    ax.bar_label(
        ax.barh(range(len(values)), values, color=BLUE, label="replications"),
        fmt="{:,.0f}",
        padding=2,
        fontsize="small",
    )
    if data:
        bars = ax.barh(len(values) + np.arange(len(data)), list(data.values()), color=ORANGE, label="observations")
        ax.bar_label(bars, fmt="{:,.0f}", padding=2, fontsize="small")
    name_rows(ax, [*labels, *data], "design or input" if data else "design")
    ax.margins(x=0.12)
    ax.set_xlabel(f"how many {verb}")
    legend(ax)


def budget(result: Any, ax: Any) -> None:
    _amounts(
        ax,
        result.table["replications"],
        dict(result.spent["observations"]) if hasattr(result, "spent") else {},
        "were used",
    )


def plan(result: Any, ax: Any) -> None:
    _amounts(ax, result.replications, result.observations, "to get")


def preference(result: Any, ax: Any) -> None:
    table = result.table.sort_values("preference", ascending=False, kind="stable")[:MOST_NAMED]
    ax.barh(
        range(len(table)),
        table["preference"],
        xerr=table["preference_se"],
        color=np.where(table["in_subset"], BLUE, GREY),
        ecolor=DARK,
    )
    name_rows(ax, table.index, total=len(result.table))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlim(left=0)
    ax.set_xlabel("posterior probability of being best, ± one standard error")


def winners(result: Any, ax: Any) -> None:
    picture = result._picture
    present, counts = np.unique(picture.winners[picture.winners >= 0], return_counts=True)
    palette, xs, ys = colours(len(present)), result.table.columns, result.table.index
    shades = np.ma.masked_where(picture.winners < 0, np.searchsorted(present, picture.winners))
    ax.pcolormesh(
        xs, ys, shades, cmap=ListedColormap(palette or [GREY]), vmin=-0.5, vmax=max(1, len(present)) - 0.5, alpha=0.75
    )
    limits, angles = ax.axis(), np.linspace(0, 2 * np.pi, 200)
    edge = picture.centre[:, None] + picture.region @ [np.cos(angles), np.sin(angles)]
    lines = ax.plot(*picture.centre, "k+", ms=12, label="estimate") + ax.plot(
        *edge, "k", label=f"{confidence(picture.alpha)} region"
    )
    ax.axis(limits)
    ax.set(xlabel=text(xs.name, 60), ylabel=text(ys.name, 60))
    largest = np.sort(np.argsort(-counts)[:12])
    patches = [Patch(color=palette[i], alpha=0.75, label=text(picture.labels[present[i]])) for i in largest]
    legend(ax, handles=patches + lines, title="best design")


def study_shares(result: Any, ax: Any) -> None:
    table = result.table.drop(["subset_size", "stages", "replications", "observations"], errors="ignore")
    ax.hlines(range(len(table)), table["lower"], table["upper"], color=BLUE, lw=2.5)
    ax.plot(table["estimate"], range(len(table)), "o", color=BLUE)
    name_rows(ax, table.index, "measure")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(axis="x", alpha=0.3)
    ax.set(xlim=(-0.03, 1.03), xlabel=f"share of {len(result.runs):,} runs, with its confidence interval")


def study_effort(
    result: Any, ax: Any, label: str | None = None, effort: str = "replications", measure: str = "pcs"
) -> None:
    """One point. Studies drawn on the same axes under one label join into a curve."""
    for name in (effort, measure):
        if name not in result.table.index:
            raise ValueError(f"This study has no {name!r}; it has {', '.join(result.table.index)}.")
    x, (y, lower, upper) = result.table.loc[effort, "estimate"], result.table.loc[measure]
    curves = {line.get_gid(): line for line in ax.lines if line.get_gid()}
    curve = curves.get(f"curve {label}")
    if curve is None:
        colour, marker = [BLUE, VERMILION, *PALETTE[1:3]][len(curves) % 4], "osD^v"[len(curves) % 5]
        (curve,) = ax.plot([], [], marker=marker, color=colour, gid=f"curve {label}", label=label and text(label))
    curve.set_data(*np.array(sorted([*map(tuple, curve.get_xydata()), (x, y)])).T)
    ax.vlines(x, lower, upper, color=curve.get_color())
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set(
        xlabel=f"mean {effort}",
        ylabel="probability of correct selection" if measure == "pcs" else measure.replace("_", " "),
    )
    if label:
        legend(ax)


def path(result: Any, ax: Any) -> None:
    decisions = result.history.filter(regex=r"^x\d")
    for axis, name in enumerate(decisions):
        named = axis < len(PALETTE)
        ax.plot(
            decisions[name],
            color=PALETTE[axis] if named else GREY,
            lw=1.5 if named else 0.6,
            label=f"x[{axis}]" if named else None,
        )
    ax.set(xlabel="stage", ylabel="decision")
    legend(ax)
