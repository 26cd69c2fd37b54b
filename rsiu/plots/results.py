"""Plots of what selection and analysis found."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import PercentFormatter

from rsiu.inference.comparison_error import NOISE
from rsiu.plots.comparisons import reading_of
from rsiu.plots.style import (
    BLUE,
    DARK,
    GREY,
    MOST_INTERVALS_NAMED,
    MOST_NAMED,
    ORANGE,
    PALE,
    PALETTE,
    VERMILION,
    colours,
    legend,
    name_rows,
    text,
)
from rsiu.procedures.reading import main_sources
from rsiu.text import confidence

_MOST_SOURCES = 8


def variance(result: Any, ax: Any) -> None:
    compared = hasattr(result, "best")
    reading = reading_of(result) if compared else None
    rows = reading.ranking[reading.was_run[reading.ranking]] if reading else np.arange(len(result.table))
    shares, left = result.shares.iloc[rows[:MOST_NAMED]], 0.0
    named, rest = main_sources(shares, _MOST_SOURCES)
    parts = [(f"data on {text(name)}", [name], colour) for name, colour in zip(named, [*PALETTE, DARK], strict=False)]
    parts += [(f"{len(rest):,} {'other ' * bool(named)}inputs", rest, PALE)] * bool(rest) + [(NOISE, [NOISE], GREY)]
    for label, sources, colour in parts:
        part = shares[sources].to_numpy().sum(axis=1)
        ax.barh(range(len(shares)), part, left=left, color=colour, label=label)
        left = left + part
    name_rows(ax, shares.index, total=len(result.variance))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    what = "its gap to the leader (or runner-up)" if compared else "its mean"
    if reading and reading.shares_about:
        what = f"its mean {text(reading.shares_about)}"
    elif reading and reading.question.limits:
        what = f"its gap in {text(reading.output)} to the leader (or runner-up)"
    for row in np.flatnonzero(rows[:MOST_NAMED] == reading.recommended) if reading else ():
        ax.add_patch(Rectangle((0, row - 0.4), 1, 0.8, fill=False, ec=DARK, lw=2, clip_on=False, label="recommended"))
    ax.set(xlim=(0, 1), xlabel=f"share of the variance of {what}")
    legend(ax)


def means(result: Any, ax: Any) -> None:
    table = result.table
    if many := len(table) > MOST_INTERVALS_NAMED:
        table = table.sort_values("mean")
        ax.set_ylabel("designs, by mean")
    else:
        name_rows(ax, table.index)
    rows = np.arange(len(table))
    ax.hlines(rows, table["lower"], table["upper"], color=BLUE, lw=0.5 if many else 2.5, alpha=0.5 if many else 1)
    ax.plot(table["mean"], rows, "o", color=DARK, ms=1 if many else 5)
    ax.set_xlabel("mean in the real system, with its interval")


def _amounts(ax: Any, runs: Any, data: dict[str, Any], verb: str) -> None:
    shown = runs if len(runs) <= MOST_NAMED else runs.sort_values(ascending=False)[: MOST_NAMED - 1]
    labels, values = list(shown.index), list(shown)
    if len(shown) < len(runs):
        labels.append(f"each of {len(runs) - len(shown):,} more")
        values.append((runs.sum() - shown.sum()) // (len(runs) - len(shown)))
    drawn = [ax.barh(range(len(values)), values, color=BLUE, label="replications")]
    if data:
        drawn += [ax.barh(len(values) + np.arange(len(data)), list(data.values()), color=ORANGE, label="observations")]
    for bars in drawn:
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
