"""The sentences of a printed result: the decision, what it gains, the limits, and what it took."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rsiu.inference.comparison_error import NOISE
from rsiu.procedures.reading import Reading, other_means
from rsiu.procedures.report_tables import quantify_table, selection_table
from rsiu.text import Periods, counted, design_name, listing, number, observed

MOST_COUNTED = 3
_MOST_LISTED, _LONGEST_LIST = 10, 200


def selection_report(reading: Reading, effort: str, doubted: bool) -> list[str | pd.DataFrame]:
    """`doubted` says that the checks reject something that the guarantee assumes."""
    result = reading.result
    if not result.stages:
        waiting = f"No design has been simulated yet, of {len(result.table):,}."
        return [_lines(waiting, _limits(reading), result.guarantee, effort), result.advice]
    decision = _lines(_decision(reading, doubted), _gain(reading), _contenders(reading), _feasibility(reading))
    return [decision, *selection_table(reading), _lines(result.guarantee, effort), result.advice]


def quantify_report(result: Any, output: str | None) -> list[str | pd.DataFrame]:
    means, shares = result.table["mean"], result.shares.mean()
    ends = means.iloc[[means.argmin(), means.argmax()]]
    low, high = (f"{number(mean)} (design {design_name(design)})" for design, mean in ends.items())
    span = f"runs from about {low} to {high}" if means.max() > means.min() else f"is about {number(means.iloc[0])}"
    source = NOISE if shares.idxmax() == NOISE else f"the data on {shares.idxmax()}"
    largest = f"The largest source of error is {source}: {shares.max():.0%} of the variance"
    return [
        _lines(
            f"The mean{f' {output}' * bool(output)} {span}.",
            f"{largest}{', on average' * (len(means) > 1)}." * bool(shares.max() > 0 and len(shares) > 1),
        ),
        *quantify_table(result, output, other_means(result.outputs, output) if output else {}),
        _lines(result.guarantee, effort_note(1, result.replications, result.observations, result.measured_by)),
    ]


def effort_note(stages: int, replications: int, observations: Mapping[str, int], measured_by: str) -> str:
    parts = [counted(stages, "stage")] * (stages > 1) + [counted(replications, "replication")]
    return f"Used {', '.join(parts + _counts(observations))}.{_measured_note(measured_by)}"


def _counts(observations: Mapping[str, int]) -> list[str]:
    if len(observations) <= MOST_COUNTED:
        return [f"{observed(n)} of {name}" for name, n in observations.items() if n]
    parts = []
    for periods in (False, True):
        alike = {name: n for name, n in observations.items() if isinstance(n, Periods) == periods}
        if len(alike) > 1:
            fewest, most = min(alike, key=alike.__getitem__), max(alike.values())
            each = f"{observed(most)} of each of {len(alike):,} inputs"
            parts.append(each if alike[fewest] == most else f"{alike[fewest]:,} to {each} ({fewest} has fewest)")
        else:
            parts += _counts(alike)
    return parts


def _measured_note(measured_by: str) -> str:
    """The score costs no runs and needs no word. The others explain why there were more than were asked for."""
    ways = [way for way in measured_by.split(" and ") if way not in ("", "score")]
    return f" That includes the runs that measured input error, by {' and '.join(ways)}." * bool(ways)


def _lines(*lines: str) -> str:
    return "\n".join(filter(None, lines))


def _name(reading: Reading, design: int) -> str:
    return design_name(reading.result.table.index[design])


def _room_for(labels: list[Any]) -> int:
    """How many to list, which is fewer where their names are long."""
    lengths = np.cumsum([len(design_name(label)) + 2 for label in labels[:_MOST_LISTED]])
    return max(1, int(np.sum(lengths <= _LONGEST_LIST)))


def _listed(labels: list[Any]) -> str:
    return listing(labels, _room_for(labels))


def _decision(reading: Reading, doubted: bool) -> str:
    result, top, leaders = reading.result, reading.question.top, reading.result.leaders
    doubt = " only under assumptions that the data reject" if doubted else ""
    feasible, several = "feasible " * bool(reading.question.limits), len(leaders) > 1
    if not result.subset:
        return f"No design meets the limits (but that holds{doubt})." if doubted else "No design meets the limits."
    if result.certified:
        which = f"{len(leaders):,} {feasible}designs" if several else f"{feasible}design"
        short = f" You asked for {top:,}, but no other meets the limits." * (len(leaders) < top)
        return f"Best {which}: {_listed(leaders)} (certified{doubt}).{short}"
    if not leaders:
        return "No design looks feasible, but that is not certain."
    return f"Look{'s' * (not several)} best{' and feasible' * bool(feasible)}: {_listed(leaders)} (not certified)."


def _contenders(reading: Reading) -> str:
    result, top, shown = reading.result, reading.question.top, reading.result.subset
    if result.certified or not shown:
        return ""
    if _room_for(shown) < len(shown):  # the list is cut, so put the likeliest first
        shown = list(result.table.index[reading.ranking[reading.kept[reading.ranking]]])
    return f"Could be {f'among the best {top:,}' if top > 1 else 'best'}: {_listed(shown)}."


def _gain(reading: Reading) -> str:
    """The estimate is of the gap to the runner-up, but the bounds are the table's, which hold whoever that is."""
    if not reading.leaders:
        return ""
    last, rival, table = reading.leaders[-1], reading.runner_up, reading.result.table
    value = f"about {number(reading.values[last])}"
    if len(reading.leaders) > 1:
        start = f"The last of those, {_name(reading, last)}, has a {reading.measure} of {value}"
    else:
        start = f"Its {reading.measure} is {value}"
    if rival is None:
        alone = "It is the only design." if len(table) == 1 else "No other design looks feasible."
        return f"{start}. {alone}" if len(table) == 1 or len(reading.leaders) < len(table) else f"{start}."
    gap, earlier = reading.gap(last, rival)
    whose = f"the {'next' if len(reading.leaders) > 1 else 'runner-up'}, design {_name(reading, rival)}"
    when = ", when both were last simulated" * earlier
    if gap == 0:
        return _lines(f"{start}, an exact tie with {whose}{when}.", _bounds(reading))
    way = f"{'higher' if gap > 0 else 'lower'}{' (worse)' * (reading.sign * gap < 0)}"
    return _lines(f"{start}, which is {number(abs(gap))} {way} than for {whose}{when}.", _bounds(reading))


def _bounds(reading: Reading) -> str:
    leader = reading.leaders[0]
    if reading.question.top > 1 or reading.verdicts[leader] != "yes":
        return ""
    ends = reading.sign * reading.result.table[["lower", "upper"]].to_numpy(float)[leader]
    worst, most = ends[:: reading.sign]
    others = f"the best of the {'feasible ' * bool(reading.question.limits)}others"
    if not np.isfinite(ends).all() or worst == most:
        return ""
    if worst == 0:
        return f"The bounds make it no worse than {others}, and at most {number(most)} better."
    low, high = (f"{number(abs(end))} {'worse' if end < 0 else 'better'}" for end in (worst, most))
    return f"The bounds put it between {low} and {high} than {others}."


def _limits(reading: Reading) -> str:
    limits = reading.question.limits
    return f"Limit{'s' * (len(limits) > 1)}: {'; '.join(map(str, limits))}." * bool(limits)


def _feasibility(reading: Reading) -> str:
    if not reading.question.limits:
        return ""
    words = {"yes": "feasible", "no": "infeasible", "unknown": "unknown"}
    tally = [f"{n:,} {word}" for verdict, word in words.items() if (n := np.sum(reading.verdicts == verdict))]
    design = int(reading.ranking[0])
    means = ", ".join(f"{name} {number(reading.mean_of(name)[design])}" for name in reading.question.limited)
    who = f"Design {_name(reading, design)}" + " comes closest, and" * (not reading.leaders)
    verdict = {"yes": "is feasible", "no": "is infeasible", "unknown": "may be feasible"}[reading.verdicts[design]]
    counts = f"{_limits(reading)} Designs: {', '.join(tally)}."
    return _lines(counts, f"{who} {verdict}, with mean {means}.", _safe_choice(reading))


def _safe_choice(reading: Reading) -> str:
    sure = reading.ranking[reading.verdicts[reading.ranking] == "yes"]
    if not len(sure) or sure[0] == reading.ranking[0]:
        return ""
    value = f"a {reading.measure} of about {number(reading.values[sure[0]])}"
    return f"Of those known to be feasible, design {_name(reading, sure[0])} looks best, with {value}."
