"""Plots of designs against each other, against a baseline and against their limits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator

from rsiu import checks
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.plots.style import (
    BLUE,
    DARK,
    GREEN,
    GREY,
    MOST_INTERVALS_NAMED,
    MOST_NAMED,
    ORANGE,
    PALETTE,
    PURPLE,
    VERMILION,
    YELLOW,
    legend,
    name_rows,
    text,
)
from rsiu.procedures.reading import Reading
from rsiu.simulation.designs import row_of
from rsiu.text import confidence, number

_NOT_GIVEN: Any = object()  # None may be a design


class Group(NamedTuple):
    members: Array  # a mask over the table
    label: str
    colour: str
    marker: str = "o"


def reading_of(result: Any) -> Reading:
    return result._reading()


def _leads(values: Floats, sign: int, rivals: Array) -> Floats:
    """Each value minus the best of the other rivals'. A lone rival is measured from itself."""
    signed = sign * values
    rivals = rivals if rivals.any() else np.ones(len(values), bool)
    top = np.sort(signed[rivals])[-2:]
    return values - sign * np.where(rivals & (signed == top[-1]), top[0], top[-1])


def _by_verdict(reading: Reading) -> list[Group]:
    return [
        Group(reading.verdicts == "yes", "within tolerance" if reading.tolerant else "feasible", BLUE),
        Group(reading.verdicts == "unknown", "may be feasible", ORANGE, "s"),
        Group(reading.verdicts == "no", "infeasible", PURPLE, "x"),
    ]


def _better(reading: Reading) -> str:
    return f"({'higher' if reading.sign > 0 else 'lower'} is better)"


def _rows(
    ax: Any, reading: Reading, order: Ints, values: Floats, groups: Sequence[Group], marks: Sequence[float]
) -> None:
    """A row for each design in `order`. `values` are rows of points, lower ends and upper ends; `marks` are in view.

    An end with no bound is dotted, out to the edge.
    """
    if not reading.was_run.all() and (blank := np.isnan(values[0, order]) & ~reading.was_run[order]).any():
        order = order[~blank]
        ax.plot([], [], " ", label=f"{blank.sum():,} not run")
    (points, lower, upper), many = values[:, order], len(order) > MOST_INTERVALS_NAMED
    rows, seen = np.arange(len(order)) + many, np.append(values[:, order], marks)
    low, high = seen[np.isfinite(seen)].min(), seen[np.isfinite(seen)].max()
    edges = np.array([low, high]) + np.array([-0.06, 0.06]) * (high - low or abs(high) or 1)
    size, width = (6, 2.5) if len(order) <= 15 else (4, 1.6) if len(order) <= 120 else (2, 0.8)
    for members, label, colour, marker in groups:
        chosen = members[order]
        tint = 0.55 + 0.45 * np.array(to_rgb(colour)) if many else colour  # or crowded lines hide their points
        bounded = chosen & np.isfinite(lower) & np.isfinite(upper)
        ax.hlines(rows[bounded], lower[bounded], upper[bounded], color=tint, lw=width)
        if (endless := chosen & ~np.isnan(points) & (np.isinf(lower) | np.isinf(upper))).any():
            ends = np.clip([lower[endless], upper[endless]], *edges)
            ax.hlines(rows[endless], *ends, color=tint, lw=max(1, width / 2), ls=":")
        if chosen.any():
            ax.plot(points[chosen], rows[chosen], marker, color=colour, ms=size, label=f"{label} ({chosen.sum():,})")
    if (~np.isnan(points) & (np.isinf(lower) | np.isinf(upper))).any():
        ax.plot([], [], ":", color=DARK, label="no bound")
    result, leading = reading.result, np.isin(order, reading.leaders)
    if (safe := order == reading.recommended).any():
        label = f"recommended:\n{text(result.recommended, 20)}" if many else "recommended"
        ax.plot(points[safe], rows[safe], "*", color=GREEN, mec=DARK, mew=0.7, ms=14, label=label, zorder=4)
        leading &= ~safe
    if leading.any() and (many or not reading.question.plain):
        who = f": {text(result.best, 20)}" * (many and len(reading.leaders) == 1)
        label = f"{'chosen' if result.certified else 'leading'}{who}"
        ax.plot(points[leading], rows[leading], "o", mfc="none", mec=DARK, ms=size + 6, label=label)
    ax.set_xlim(edges)
    if many:
        ax.set(ylim=(len(order) * 1.03, -0.03 * len(order)), ylabel="designs, ranked")
    else:
        name_rows(ax, result.table.index[order])


def intervals(result: Any, ax: Any) -> None:
    reading, table = reading_of(result), result.table
    lower, upper = (table[end].to_numpy(float) for end in ("lower", "upper"))
    rivals = reading.looks_feasible if reading.looks_feasible.any() else reading.kept
    leads = _leads(reading.values, reading.sign, rivals)
    # An eliminated design's mean is from an earlier stage, and so may fall outside its bounds.
    leads = np.where(np.isnan(lower), leads, np.clip(leads, lower, upper))
    top, kept, (yes, unknown, no) = reading.question.top, reading.kept, _by_verdict(reading)
    could = f"could be {f'top {top:,}' if top > 1 else 'best'}"
    groups = [
        Group(kept & yes.members, f"{could},\n{yes.label}" if reading.question.limits else could, BLUE),
        unknown._replace(members=kept & unknown.members, label=f"{could},\nif feasible"),
        Group(~kept & ~no.members, "ruled out", GREY),
        no,
    ]
    _rows(ax, reading, reading.ranking, np.array([leads, lower, upper]), groups, [0])
    ax.axvline(0, color=DARK, lw=0.8)
    if len(table) > MOST_INTERVALS_NAMED:
        ax.set_ylim(len(table) * 1.1, 0.85)
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:,g}")
    others = "others that look feasible" if reading.question.limits and reading.looks_feasible.any() else "others"
    ax.set_xlabel(f"{text(reading.measure, 40)} minus the best of the {others}\n{_better(reading)}")
    legend(ax)


def against(result: Any, ax: Any, baseline: Any = _NOT_GIVEN, output: str | None = None) -> None:
    if baseline is _NOT_GIVEN:
        raise TypeError('kind="against" needs baseline=, the design to compare the others with.')
    reading, differences = reading_of(result), result.against(baseline, output).to_numpy()
    position = row_of(baseline, result.table.index)
    values = np.insert(differences, position, 0.0, axis=0).T
    others, (least, most) = np.arange(len(result.table)) != position, (reading.sign * values[1:])[:: reading.sign]
    groups = [
        Group(least > 0, "better", BLUE),
        Group(~(least > 0) & ~(most < 0), "can't tell", GREY),
        Group(most < 0, "worse", VERMILION),
    ]
    measure, direction = reading.measure, f"{_better(reading)}; "
    if output not in (None, reading.output or "output"):  # which way is better is not known
        measure, direction = f"mean {output}", ""
        lower, higher = values[2] < 0, values[1] > 0
        groups = [
            Group(lower, "lower", BLUE),
            Group(~lower & ~higher, "can't tell", GREY),
            Group(higher, "higher", VERMILION),
        ]
    order = np.argsort(-reading.sign * values[0], kind="stable")
    groups = _by_verdict(reading) if reading.question.limits else groups
    _rows(ax, reading, order[others[order]] if others.any() else order, values, groups, [0])
    ax.axvline(0, color=DARK, lw=0.8)
    level = f"{confidence(reading.question.alpha)} intervals, which hold together"
    ax.set_xlabel(f"{text(measure, 40)} minus that of design {text(baseline)}\n{direction}{level}")
    legend(ax)


def limits(result: Any, ax: Any, output: str | None = None) -> None:
    reading = reading_of(result)
    limited = reading.question.limited
    name = (reading.awaited or limited[0]) if output is None else checks.one_of("output", output, limited)
    values = result.outputs.reindex(columns=[(name, end) for end in ("mean", "lower", "upper")]).to_numpy(float).T
    own = [limit for limit in reading.question.limits if limit.output == name]
    order = np.argsort(own[0].side * values[0], kind="stable")
    _rows(
        ax,
        reading,
        order,
        values,
        _by_verdict(reading),
        [end for limit in own for end in (limit.value, limit.acceptable)],
    )
    edges = ax.get_xlim()
    for limit in own:
        ax.axvline(limit.value, color=DARK, lw=1, ls="--", label=f"limit: {limit.bound}")
        if limit.tolerance:
            label = f"tolerance: to {number(limit.acceptable)}"
            ax.axvspan(limit.value, limit.acceptable, color=YELLOW, alpha=0.35, lw=0, zorder=0, label=label)
        ax.axvspan(limit.acceptable, edges[limit.side > 0], color=GREY, alpha=0.15, lw=0, zorder=0)
    ax.set_xlabel(
        f"mean {text(name)}, with each design's own {confidence(reading.question.alpha)} interval\n"
        "(a verdict needs more: it must hold for all designs and limits at once)"
    )
    legend(ax)


def _paths(result: Any, sign: int) -> list[Floats]:
    """For each design, a row for each of its stages: the stage, its lead, and the two ends."""
    paths: list[list[tuple[float, ...]]] = [[] for _ in range(len(result.table))]
    for count, stage in enumerate(result._stages, 1):
        verdicts = np.ones(len(stage.means)) if stage.feasible is None else stage.feasible
        leading = stage.means[stage.leaders].max(initial=-np.inf)
        rivals = (verdicts > 0) | ((verdicts == 0) & (stage.means <= leading))  # any ahead of it look infeasible
        leads = _leads(stage.means, 1, rivals)
        leads = np.where(verdicts < 0, leads, np.clip(leads, stage.lower, stage.upper))
        ends = np.where(verdicts < 0, np.nan, [stage.lower, stage.upper])
        for design, *values in zip(stage.designs, sign * leads, *(sign * ends), strict=True):
            paths[design].append((count, *values))
    return [np.array(path).reshape(-1, 4) for path in paths]


def bands(result: Any, ax: Any) -> None:
    """Every design's path, with a band for the first four in rank. A band with no bound runs to the edge."""
    reading, labels = reading_of(result), result.table.index
    paths = _paths(result, reading.sign)
    order = [design for design in reading.ranking if len(paths[design])]
    if reading.recommended in order[4:]:
        order.insert(3, order.pop(order.index(reading.recommended)))
    named, rest = order[:4], order[4:]
    ax.add_collection(LineCollection([paths[design][:, :2] for design in rest], colors=GREY, linewidths=0.7))
    seen = np.concatenate([[0], *(paths[i][:, 1] for i in rest), *(paths[i][:, 1:].ravel() for i in named)])
    low, high = seen[np.isfinite(seen)].min(), seen[np.isfinite(seen)].max()
    edges = np.array([low, high]) + np.array([-0.05, 0.05]) * (high - low or 1)
    for design, colour in zip(named, PALETTE, strict=False):
        stages, lead, lower, upper = paths[design].T
        ax.fill_between(stages, *np.clip([lower, upper], *edges), color=colour, alpha=0.15, lw=0)
        note = {"yes": "", "unknown": " (may be feasible)", "no": " (infeasible)"}[reading.verdicts[design]]
        note = " (recommended)" if design == reading.recommended else note
        ax.plot(stages, lead, color=colour, marker="o" if len(stages) == 1 else None, label=text(labels[design]) + note)
    if rest:
        ax.plot([], [], color=GREY, lw=0.7, label=f"{len(rest):,} more")
    infeasible, size = reading.verdicts == "no", 3 if len(labels) > MOST_NAMED else 7
    for members, label, colour, marker in [
        Group(~reading.kept & ~infeasible, "dropped", DARK, "x"),
        Group(infeasible, "found infeasible", PURPLE, "+"),
    ]:
        if ends := [paths[design][-1, :2] for design in order if members[design]]:
            ax.plot(*np.transpose(ends), marker, color=colour, ms=size, label=label)
    ax.axhline(0, color=DARK, lw=0.8)
    others = f"{'feasible ' * bool(reading.question.limits and reading.leaders)}others"
    ax.set(xlabel="stage", ylabel=f"{text(reading.measure)} minus the best of the {others}", ylim=edges)
    if result.stages > 30:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if order:
        legend(ax, title="design")
