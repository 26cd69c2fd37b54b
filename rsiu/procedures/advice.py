"""What would settle a close call, between two designs or against a limit, said only as far as the runs can tell."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rsiu.inference.comparison_error import NOISE, ComparisonErrors
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.question import Question
from rsiu.inference.sources import Sources
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.outputs import Limit
from rsiu.text import design_name, number, observed, roughly

_HOPELESS_FACTOR = 1000
_MOST_NAMED = 3
# An input is named first only if, with this chance, it leads every other by this factor. Without the lead, two
# equal sources would each be named now and then. After that, an input is named only if it clearly has a share.
_FIRM, _LEAD, _WORTH_NAMING = 0.95, 1.3, 0.08


class Call(NamedTuple):
    """The words for one kind of close call."""

    opening: str
    undecidable: str
    close: str
    settle: str
    holds: str


def between(pair: str) -> Call:
    undecidable = f"Designs {pair} can't be told apart by this simulation."
    return Call(
        f"The closest call is between {pair}.", undecidable, "They are so close", "separate them", "the lead holds"
    )


def limit_advice(
    labels: Sequence[Any],
    question: Question,
    feasibility: Feasibility,
    candidates: Ints,
    errors_of: Callable[[str], ComparisonErrors],
) -> str:
    """What would settle the first of the `candidates` whose feasibility is unknown; or else, the first that can be."""
    unknown = candidates[feasibility.verdicts[candidates] == 0]
    # One broken limit settles a design, but it has to meet them all.
    room = np.where(feasibility.met, np.inf, feasibility.slack / np.maximum(feasibility.widths, 1e-300))
    within_reach = unknown[np.abs(room.min(axis=0)[unknown]) > _HOPELESS_FACTOR**-0.5]
    rows = {design: int(room[:, design].argmin()) for design in (*unknown[:1], *within_reach[:1])}
    return " ".join(
        _against_limit(labels, design, question.limits[row], feasibility.slack[row], feasibility.widths[row], errors_of)
        for design, row in rows.items()
    )


def _against_limit(
    labels: Sequence[Any],
    design: int,
    limit: Limit,
    slack: Floats,
    widths: Floats,
    errors_of: Callable[[str], ComparisonErrors],
) -> str:
    errors = errors_of(limit.output)
    opening = (
        f"Whether design {design_name(labels[design])} is feasible is unknown: its mean {limit.output} is about "
        f"{number(limit.value - limit.side * slack[design])}, and must be {limit.bound}."
    )
    if not np.isfinite(widths[design]):
        return opening
    split, sizes = Sources(errors, np.array([design])), {**errors.estimate.observations, NOISE: errors.replications}
    undecidable = f"{opening} It never varied, but more runs and data would have to rule out a rare event."
    call = Call(opening, undecidable, "It is so near the limit", "settle it", "the estimate holds")
    return advice(call, split.names, split.draws(0), sizes, abs(slack[design]), widths[design])


def advice(call: Call, names: list[str], draws: Floats, sizes: Mapping[str, int], margin: float, width: float) -> str:
    """What it would take for a width to shrink to its margin.

    `draws` are of the variance from each of `names`, which end with the simulation's noise.
    """
    parts = draws.mean(axis=0)
    total, noise = parts.sum(), parts[-1]
    if total == 0:
        return call.undecidable
    shares = draws / np.maximum(draws.sum(axis=1, keepdims=True), 1e-300)
    named = _firmly_largest(shares[:, :-1])
    text = f"{call.opening} {_split(names, shares, named)}"
    target, from_inputs = total * (margin / width) ** 2, draws[:, :-1].sum(axis=1)
    if target * _HOPELESS_FACTOR < total:
        return f"{text} {call.close} that no likely amount of data or runs would {call.settle}."
    if np.mean(from_inputs < 0.8 * target) > 0.75:
        runs = roughly(sizes[NOISE] * max(1.1, noise / max(target - from_inputs.mean(), 0.2 * target)))
        return f"{text} More runs would help: if {call.holds}, about {runs:,.0f} replications of each design."
    if np.mean(from_inputs > 0.8 * target) < 0.75:
        return f"{text} These runs can't tell whether more of them would be enough, or more data are needed too."

    # Each source shrinks in proportion to its standard error, which keeps the sum of the factors least.
    rest = max(total - noise - parts[named].sum(), 0)
    groups = np.sqrt([*parts[named], rest, noise])
    *factors, for_rest, for_runs = groups * groups.sum() / target
    needs = [
        f"{_grown(sizes[names[i]], factor)} of {names[i]}"
        for i, factor in zip(named, factors, strict=True)
        if factor > 1 or i == named[0]
    ]
    if not named and len(names) - 1 <= _MOST_NAMED:
        needs = [f"{_grown(sizes[name], for_rest)} of {name}" for name in names[:-1]]
    elif for_rest > 1 or not named:
        needs.append(
            f"{number(roughly(max(for_rest, 1.1)))} times the data on {'the other inputs' if named else 'every input'}"
        )
    needs += [f"{roughly(sizes[NOISE] * max(for_runs, 1)):,.0f} replications of each design"] * bool(for_runs > 1)
    return f"{text} More runs alone won't {call.settle}. If {call.holds}, it takes about {', '.join(needs)} in all."


def _grown(size: int, factor: float) -> str:
    return observed(math.ceil(roughly(size * max(factor, 1.1))), size)


def _firmly_largest(shares: Floats) -> list[int]:
    order = np.argsort(-shares.mean(axis=0), kind="stable")[:_MOST_NAMED].tolist()
    if (
        not order
        or np.mean(shares[:, order[0]] > _LEAD * np.delete(shares, order[0], 1).max(axis=1, initial=0)) < _FIRM
    ):
        return []
    return [order[0], *(i for i in order[1:] if np.quantile(shares[:, i], 1 - _FIRM) > _WORTH_NAMING)]


def _split(names: list[str], shares: Floats, named: list[int]) -> str:
    def share(columns: Any) -> str:
        summed = shares[:, columns].sum(axis=1)
        return f"{summed.mean():.0%} ± {100 * summed.std():.0f}"

    if len(names) == 1:
        return "Its variance is all simulation noise."
    if not named:
        unknown = " These runs can't tell which input matters most." * (len(names) > 2)
        return f"Its variance comes {share(slice(-1))} from the data, and the rest from {NOISE}.{unknown}"
    listed = ", ".join(f"{share([i])} from the data on {names[i]}" for i in named)
    return f"Its variance comes {listed}, and {share([-1])} from {NOISE}."
