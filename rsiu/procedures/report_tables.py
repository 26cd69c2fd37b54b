"""The tables of a printed result, headed in words, with as many columns as fit a line."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rsiu.display import fits
from rsiu.inference.comparison_error import NOISE
from rsiu.kernels.base import Floats
from rsiu.procedures.reading import Reading, main_sources
from rsiu.text import listing, without_shared_start

Columns = dict[tuple[str, str], Any]  # by the two lines of a heading
_RANKED_ROWS, _QUANTIFIED_ROWS, _MOST_SOURCES, _LONGEST_HEADING = 12, 20, 5, 20


def selection_table(reading: Reading) -> list[str | pd.DataFrame]:
    """The table, and a note of what it leaves out."""
    whole, question = reading.result.table, reading.question
    rows = reading.ranking[:_RANKED_ROWS] if len(whole) > _RANKED_ROWS else np.arange(len(whole))
    named = [reading.hopeful, reading.recommended] if question.limits else []
    if unseen := [design for design in named if design is not None and design not in rows]:
        rows = np.append([design for design in rows if design in named or design not in rows[-len(unseen) :]], unseen)
    table = whole.iloc[rows]
    worst = "worst-case " * (reading.bounded == "mean" and reading.result.method == "worst-case")
    headings = _headings([reading.output or "mean", *reading.means])
    own = headings[reading.output or "mean"]
    first: Columns = {(f"{worst}mean", own) if reading.output else (worst.strip(), "mean"): table["mean"]}
    last: Columns = {}
    bounds: Columns = {}
    if reading.bounded != "mean":
        last[reading.bounded, f"({reading.result.method})"] = table[reading.bounded]
    if "feasible" in table:
        meets = "meets limits" if len(question.limits) > 1 else "meets limit"
        last[meets, "verdict"] = np.where(
            reading.was_run[rows] | (table["feasible"] == "no"), table["feasible"], "not run"
        )
        last[meets, "chance"] = [percent(chance) for chance in reading.chance[rows]]
    if "preference" in table:
        last["chance of", "being best"] = _percentages(table["preference"], table["preference_se"])
    place = f"top {question.top:,}" if question.top > 1 else "best"
    last["could be", place] = np.where(table["in_subset"], "yes", "no")
    if len(whole) > 1 and not reading.fixed_goal and np.isfinite(table[["lower", "upper"]].to_numpy(float)).any():
        what = own if reading.bounded == "mean" else reading.bounded
        gap = f"{what} minus best {'feasible ' * bool(question.limits)}rival's"
        for end, words in (("lower", "at least"), ("upper", "at most")):
            bounds[gap, words] = ["no bound" if np.isinf(value) else value for value in table[end]]
    others = {name: means[rows] for name, means in reading.means.items()}
    effort: Columns = {}
    if "eliminated_at" in table and table["eliminated_at"].notna().any():
        effort["dropped", "at stage"] = table["eliminated_at"]
    if "replications" in table:
        effort["", "replications"] = [f"{count:,}" for count in table["replications"]]
    limited = [name for name in question.limited if name in others]
    first |= {("mean", headings[name]): others.pop(name) for name in limited}
    if not question.limits or fits(_frame(table.index, first | last | bounds)):
        last |= bounds
    last |= effort if fits(_frame(table.index, first | last | effort)) else {}
    columns = {name: (headings[name], means) for name, means in others.items()}
    return _with_outputs(table.index, first, columns, last, len(whole))


def quantify_table(result: Any, output: str | None, others: Mapping[str, Floats]) -> list[str | pd.DataFrame]:
    """The table, and a note of what it leaves out."""
    table, shares, errors = (part.iloc[:_QUANTIFIED_ROWS] for part in (result.table, result.shares, result.shares_se))
    headings = _headings([output or "mean", *others])
    first: Columns = {("mean" * bool(output), headings[output or "mean"]): table["mean"]}
    interval = f"interval for {headings[output or 'mean']}"
    own: Columns = {(interval, "from"): table["lower"], (interval, "to"): table["upper"]}
    own["standard", "error"] = table["se"]
    for most in [*range(_MOST_SOURCES, 1, -1), _MOST_SOURCES - 2]:  # if none fits, they go in a table below
        named, rest = main_sources(result.shares, most)
        split = {name: _percentages(shares[name], errors[name]) for name in named}
        if rest:
            split[f"{len(rest):,} {'other' if named else 'input'}s"] = shares[rest].sum(axis=1).map("{:.0%}".format)
        split[NOISE] = _percentages(shares[NOISE], errors[NOISE])
        heading = "share of variance ± standard error"
        last = own | {(heading, short): split[name] for name, short in _headings(list(split)).items()}
        if fits(_frame(table.index, first | last)):
            break
    shown = {name: (headings[name], means[:_QUANTIFIED_ROWS]) for name, means in others.items()}
    grouped = "Each input's share is in .shares." * bool(rest)
    return _with_outputs(table.index, first, shown, last, len(result.table), grouped)


def _with_outputs(
    index: pd.Index,
    first: Columns,
    others: Mapping[str, tuple[str, Floats]],
    last: Columns,
    designs: int,
    note: str = "",
) -> list[str | pd.DataFrame]:
    """With the other outputs' headings and means between the first columns and the last, for as long as they fit."""
    hidden = list(others)
    for heading, means in others.values():
        wider = first | {("mean", heading): means}
        if not fits(_frame(index, wider | last)):
            break
        first, hidden = wider, hidden[1:]
    notes = [
        f"... and {designs - len(index):,} more, in .table (or with --json)." * (designs > len(index)),
        f"Also in .outputs: {listing(hidden, 6)}." * bool(hidden),
        note,
    ]
    return [_frame(index, first | last), "\n".join(filter(None, notes))]


def _frame(index: pd.Index, columns: Columns) -> pd.DataFrame:
    return pd.DataFrame({heading: np.array(list(cells), object) for heading, cells in columns.items()}, index)


def _short(name: str) -> str:
    """Both ends of a long name, since either may be what sets it apart."""
    return name if len(name) <= _LONGEST_HEADING else f"{name[:9]}...{name[-8:]}"


def _headings(names: list[str]) -> dict[str, str]:
    """Short ones that all differ, by a number if need be."""
    short = [_short(name) for name in names]
    for heading in {heading for heading in short if short.count(heading) > 1}:
        alike = [n for n, name in enumerate(names) if _short(name) == heading]
        for n, rest in zip(alike, without_shared_start([names[n] for n in alike]), strict=True):
            short[n] = rest if len(rest) <= _LONGEST_HEADING else f"{rest[: _LONGEST_HEADING - 3]}..."
    return {name: short[n] + f" ({n + 1})" * (short[n] in short[:n]) for n, name in enumerate(names)}


def percent(chance: float) -> str:
    """An estimated chance, which is never called certain."""
    if np.isnan(chance):
        return ""
    return ">99%" if chance > 0.99 else "<1%" if chance < 0.01 else f"{chance:.0%}"


def _percentages(shares: pd.Series, errors: pd.Series) -> list[str]:
    return [f"{share:.0%} ± {100 * error:.0f}" for share, error in zip(shares, errors, strict=True)]
