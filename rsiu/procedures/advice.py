"""What would settle a close call, between two designs or against a limit, said only as far as the runs can tell."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsiu.inference.comparison_error import ComparisonErrors
from rsiu.inference.forecast import MOST_NAMED, Needs, needs
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.outputs import Limit
from rsiu.text import design_name, number, observed, roughly

_HOPELESS_FACTOR = 1000
# Replications that it takes to forecast anything, and to call a case hopeless; and how many to suggest instead.
_FEWEST_TO_FORECAST, _FEWEST_TO_DESPAIR, _TO_TRY = 5, 20, 100


class Lead(NamedTuple):
    """A close call between two designs."""

    leader: Any
    rival: Any


class Tie(NamedTuple):
    """Two designs whose goal's output never differed, though their limited outputs may."""

    leader: Any
    rival: Any
    output: str
    others: Mapping[str, tuple[float, float]]  # the means of each limited output

    def __str__(self) -> str:
        pair = f"{design_name(self.leader)} and {design_name(self.rival)}"
        means = [f"their mean {name} is {number(a)} and {number(b)}" for name, (a, b) in self.others.items() if a != b]
        differ = f", but {_joined(means[:MOST_NAMED])}" if means else ""
        return f"Designs {pair} had the same {self.output} in every run{differ}. Any delta above 0 would accept a tie."


class NearLimit(NamedTuple):
    """A close call between a design's mean and a limit."""

    design: Any
    limit: Limit
    mean: float
    bounded: bool  # whether the mean has an interval yet


class Advice(NamedTuple):
    """A close call, and what would settle it. `str` words it."""

    call: Lead | Tie | NearLimit
    needs: Needs | None  # none if there is no error to shrink

    def __str__(self) -> str:
        call, needs = self
        if isinstance(call, Tie):
            return str(call)
        if isinstance(call, Lead):
            pair = f"{design_name(call.leader)} and {design_name(call.rival)}"
            if not needs:
                return f"Designs {pair} can't be told apart by this simulation."
            opening = f"The closest call is between {pair}."
            remedy = _remedy(needs, "They are so close", "separate them", "the lead holds")
        else:
            opening = (
                f"Whether design {design_name(call.design)} is feasible is unknown: its mean {call.limit.output} is "
                f"about {number(call.mean)}, and must be {call.limit.bound}{_tolerated(call.limit)}."
            )
            if not call.bounded:
                return opening
            if not needs:
                return f"{opening} It never varied, but more runs and data would have to rule out a rare event."
            remedy = _remedy(needs, "It is so near the limit", "settle it", "the estimate holds")
        if needs.replications < (_FEWEST_TO_DESPAIR if _hopeless(needs) else _FEWEST_TO_FORECAST):
            remedy = f"With {needs.replications} replications it is too early to say what would settle it."
            return f"{opening} {_split(needs)} {remedy} Try {_TO_TRY} or more."
        return " ".join(filter(None, [opening, _split(needs), _ranking(needs), remedy]))


def by_promise(order: Ints, gains: Floats, looks_feasible: Array, chance: Floats, recommended: int | None) -> Ints:
    """These designs, with those first whose feasibility is most worth settling. Equal ones keep their order.

    With no recommendation, that is the likeliest to be feasible. Otherwise it is those with more to gain than the
    recommended design: the best that look feasible, and then the likeliest of the rest.
    """
    chance, looks = np.nan_to_num(chance[order]), looks_feasible[order]
    if recommended is None:
        return order[np.argsort(-chance, kind="stable")]
    better = gains[order] > gains[recommended]
    return order[np.lexsort([np.where(looks, 0, -chance), ~looks, order != recommended, ~better])]


def worth_settling(gains: Floats, kept: Array, feasibility: Feasibility, recommended: int | None) -> Ints:
    """The designs that are still in, `by_promise`. `gains` are the goal's means, and signed."""
    order = np.lexsort([-gains, feasibility.tiers == 0])
    return by_promise(order[kept[order]], gains, feasibility.tiers > 0, feasibility.chance, recommended)


def limit_advice(
    labels: Sequence[Any],
    question: Question,
    feasibility: Feasibility,
    candidates: Ints,
    errors_of: Callable[[str], ComparisonErrors],
) -> list[Advice]:
    """On the first of the `candidates` whose feasibility is unknown, and the first for which it could be settled."""
    unknown = candidates[feasibility.verdicts[candidates] == 0]
    # One broken limit settles a design, but it has to meet them all.
    room = np.where(feasibility.met, np.inf, feasibility.slack / np.maximum(feasibility.widths, 1e-300))
    within_reach = unknown[np.abs(room.min(axis=0)[unknown]) > _HOPELESS_FACTOR**-0.5]
    advice = []
    for design in dict.fromkeys([*unknown[:1], *within_reach[:1]]):
        row = int(room[:, design].argmin())
        limit, slack, width = question.limits[row], feasibility.slack[row, design], feasibility.widths[row, design]
        call = NearLimit(
            labels[design],
            limit,
            (limit.acceptable if slack >= 0 else limit.value) - limit.side * slack,
            bool(np.isfinite(width)),
        )
        advice.append(
            Advice(call, needs(errors_of(limit.output), design, int(limit.side * slack > 0), abs(slack), width))
        )
    return advice


def _tolerated(limit: Limit) -> str:
    return f", or {number(limit.acceptable)} with the tolerance" if limit.tolerance else ""


def _split(needs: Needs) -> str:
    if needs.by_runs > 0.995:
        return "Its margin of error is all simulation noise."
    if needs.by_runs < 0.005:
        return "Its margin of error is all from the data."
    return f"More runs could remove about {needs.by_runs:.0%} of its margin of error, and the rest is from the data."


def _ranking(needs: Needs) -> str:
    if len(needs.sizes) < 2 or needs.by_runs > 0.995:
        return ""
    shares = [f"{one.name} ({one.share:.0%} ± {100 * one.se:.0f})" for one in needs.ranking]
    if not shares:
        return "No input stands out in these runs."
    return f"The data's variance comes chiefly from {_joined(shares)}."


def _hopeless(needs: Needs) -> bool:
    return max(needs.data[1], needs.runs) > _HOPELESS_FACTOR


def _remedy(needs: Needs, close: str, settle: str, holds: str) -> str:
    low, data, high = needs.data
    if _hopeless(needs):
        return f"{close} that no likely amount of data or runs would {settle}."
    runs = f"{math.ceil(roughly(needs.replications * needs.runs)):,} replications of each design"
    if high <= 1:
        return f"More runs would help: if {holds}, about {runs} give an even chance to {settle}."
    if data <= 1:
        return (
            f"More runs may be enough to {settle}: if {holds}, try about {runs}. "
            f"If they are not, it takes up to {_times(high)} times the data."
        )
    counted = needs.collect if len(needs.collect) <= MOST_NAMED else [one.name for one in needs.ranking]
    amounts = [f"{_grown(needs.sizes[name], data)} of {name}" for name in counted]
    if len(counted) < len(needs.collect):
        amounts.append("the other inputs in proportion")
    which = f"That is {_joined(amounts)}." if counted else "That is for every input."
    first = f"More runs alone won't {settle}." if low > 1 else "More data are probably needed."
    with_runs = f", with {runs}" if needs.runs > 1 else ""
    amount = f"{_times(data)} times the data (likely {_times(max(low, 1), up=False)} to {_times(high)})"
    return f"{first} If {holds}, an even chance takes about {amount}{with_runs}. {which}"


def _times(factor: float, up: bool = True) -> str:
    """To two significant figures."""
    unit = 10.0 ** (math.floor(math.log10(factor)) - 1)
    return number(roughly(factor) if up else math.floor(factor / unit + 1e-9) * unit)


def _grown(size: int, factor: float) -> str:
    return observed(math.ceil(roughly(size * factor)), size)


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
