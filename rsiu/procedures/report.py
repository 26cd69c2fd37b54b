"""The sentences of a printed result: the decision, what it gains, the limits, and what it took."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rsiu.inference.comparison_error import NOISE
from rsiu.procedures.guarantee import Guarantee
from rsiu.procedures.reading import Reading, other_means
from rsiu.procedures.report_tables import percent, quantify_table, selection_table
from rsiu.simulation.designs import label_at
from rsiu.text import Periods, counted, design_name, listing, number, observed

MOST_COUNTED = 3
_MOST_LISTED, _LONGEST_LIST = 10, 200


def selection_report(reading: Reading, effort: str, guarantee: Guarantee | None) -> list[str | pd.DataFrame]:
    result, doubted = reading.result, bool(guarantee and guarantee.rejected)
    if not result.stages:
        waiting = f"No design has been simulated yet, of {len(result.table):,}."
        return [_lines(waiting, _limits(reading), result.guarantee, effort), result.advice]
    if not reading.question.limits:
        decision = _lines(_decision(reading, doubted), _gain(reading), _bounds(reading), _contenders(reading))
        return [decision, *selection_table(reading), _lines(result.guarantee, effort), result.advice]
    if not result.subset:
        answer = _lines(_decision(reading, doubted), _nearest(reading), _tally(reading))
        return [answer, *selection_table(reading), _lines(result.guarantee, effort), result.advice]
    leads = reading.leaders[:1] == [reading.recommended] and reading.runner_up is not None
    decision = _lines(_decision(reading, doubted), _gain(reading) if leads else "", _contenders(reading))
    return [
        _recommendation(reading, guarantee),
        _lines(_forgone(reading), result.advice),
        _lines(decision, _tally(reading), _bolder(reading)),
        *selection_table(reading),
        _lines(guarantee.sentence if guarantee else result.guarantee, effort),
    ]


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
    return design_name(label_at(reading.result.table.index, design))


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
    noun = reading.question.noun
    if not result.subset:
        return f"No {noun} meets the limits (but that holds{doubt})." if doubted else f"No {noun} meets the limits."
    if result.certified:
        which = f"{len(leaders):,} {feasible}designs" if several else f"{feasible}{noun}"
        if reading.tolerant:
            which = f"{len(leaders):,} designs, given the tolerance" if several else f"{noun}, given the tolerance"
        short = f" You asked for {top:,}, but no other meets the limits." * (len(leaders) < top)
        return f"Best {which}: {_listed(leaders)} (certified{doubt}).{short}"
    if not leaders:
        return f"No {noun} looks feasible, but that is not certain."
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
    value = number(reading.values[last])
    value = value if reading.fixed_goal else f"about {value}"
    if len(reading.leaders) > 1:
        start = f"The last of those, {_name(reading, last)}, has a {reading.measure} of {value}"
    else:
        start = f"Its {reading.measure} is {value}"
    if rival is None:
        return f"{start}. It is the only {reading.question.noun}." if len(table) == 1 else f"{start}."
    gap, earlier = reading.gap(last, rival)
    whose = f"the {'next' if len(reading.leaders) > 1 else 'runner-up'}, design {_name(reading, rival)}"
    when = ", when both were last simulated" * earlier
    if gap == 0:
        return f"{start}, an exact tie with {whose}{when}."
    way = f"{'higher' if gap > 0 else 'lower'}{' (worse)' * (reading.sign * gap < 0)}"
    return f"{start}, which is {number(abs(gap))} {way} than for {whose}{when}."


def _bounds(reading: Reading) -> str:
    if not reading.leaders or reading.runner_up is None or reading.question.top > 1:
        return ""
    leader = reading.leaders[0]
    ends = reading.sign * reading.result.table[["lower", "upper"]].to_numpy(float)[leader]
    worst, most = ends[:: reading.sign]
    others = "the best of the others"
    if not np.isfinite(ends).all() or worst == most:
        return ""
    if worst == 0:
        return f"The bounds make it no worse than {others}, and at most {number(most)} better."
    low, high = (f"{number(abs(end))} {'worse' if end < 0 else 'better'}" for end in (worst, most))
    return f"The bounds put it between {low} and {high} than {others}."


def _limits(reading: Reading) -> str:
    limits = reading.question.limits
    return f"Limit{'s' * (len(limits) > 1)}: {'; '.join(map(str, limits))}." * bool(limits)


def _tally(reading: Reading) -> str:
    unknown = reading.verdicts == "unknown"
    groups = {
        "within tolerance" if reading.tolerant else "feasible": reading.verdicts == "yes",
        "infeasible": reading.verdicts == "no",
        "unknown": unknown & reading.was_run,
        "not run": unknown & ~reading.was_run,
    }
    counts = ", ".join(f"{members.sum():,} {word}" for word, members in groups.items() if members.any())
    return f"{_limits(reading)} {reading.question.noun.capitalize()}s: {counts}."


def _recommendation(reading: Reading, guarantee: Guarantee | None) -> str:
    if (design := reading.recommended) is None:
        return _lines(f"No {reading.question.noun} can be recommended.", _nearest(reading))
    outputs = dict.fromkeys([reading.output, *reading.question.limited][: MOST_COUNTED + 1])
    means = [f"{name or 'output'} {number(reading.mean_of(name)[design])}" for name in outputs]
    own = (guarantee and guarantee.of_recommendation) or "That is approximate, since a fixed budget promises no level."
    return _lines(f"Recommended: design {_name(reading, design)}, with mean {', '.join(means)}.", str(own))


def _its_chance(reading: Reading, design: int) -> str:
    limits, chance = "the limits" if len(reading.question.limits) > 1 else "the limit", reading.chance[design]
    if not reading.was_run[design]:
        return "it has not been run"
    if np.isnan(chance):
        return f"it is too early to say whether it meets {limits}"
    said = f"its chance of meeting {limits} is {percent(chance)}"
    if chance >= 1 - reading.question.alpha:
        among = "designs and stages" if reading.result.stages > 1 else "designs"
        return f"{said}, which falls short once the choice among {among} is allowed for"
    return said


def _nearest(reading: Reading) -> str:
    design = reading.hopeful
    assert design is not None
    limit, name = reading.tightest(design), _name(reading, design)
    mean = reading.mean_of(limit.output)[design]
    if reading.verdicts[design] == "no":
        value = number(mean) if limit.output in reading.question.exact else f"about {number(mean)}"
        broken = f"its mean {limit.output} is {value}, and must be {limit.bound}"
        return f"Design {name} comes closest, but {broken}."
    stop = f" The limit on {limit.output} is what stops it." if reading.was_run[design] else ""
    return f"Design {name} comes closest, and {_its_chance(reading, design)}.{stop}"


def _forgone(reading: Reading) -> str:
    """What playing safe costs."""
    design, safe = reading.hopeful, reading.recommended
    if design is None or safe is None:
        return ""
    gap = abs(reading.gap(design, safe)[0])
    amount = number(gap) if reading.fixed_goal else f"about {number(gap)}"
    verb = "gain" if reading.sign > 0 else "save"
    gain = f"would {verb} {amount} in {reading.measure}"
    return f"Design {_name(reading, design)} {gain}, but {_its_chance(reading, design)}."


def _bolder(reading: Reading) -> str:
    if (design := reading.recommended) is None or reading.verdicts[design] == "yes":
        return ""
    return "The recommended design is still unknown here, because a yes has to hold along with every other verdict."
