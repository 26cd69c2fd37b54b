"""Multiple comparisons with the best, from a table of outputs."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.inference.questions.baseline import Compared
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.question import Question, Standing
from rsiu.inputs.findings import InputWarning
from rsiu.kernels.base import Floats
from rsiu.procedures.advice import worth_settling
from rsiu.procedures.claims import Selected
from rsiu.procedures.guarantee import Guarantee
from rsiu.procedures.one_batch.several_outputs import runs_in
from rsiu.procedures.one_batch.table_widths import Moments, limit_errors, pair_widths, t_intervals, two_sided
from rsiu.procedures.outputs import missing_warning
from rsiu.procedures.result import SelectionResult, answer_fields, design_fields
from rsiu.simulation.outputs import checked_computed, checked_limits
from rsiu.text import counted, design_name, number, roughly

_MULTIPLES_OF_RUNS = np.geomspace(1.1, 1000, 60)  # that the advice tries


def compare_outputs(
    table: Any,
    *,
    goal: str,
    alpha: float = 0.05,
    delta: float = 0,
    method: str = "paired",
    design: Any = None,
    output: Any = None,
    replication: Any = None,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    computed: Mapping[str, Callable[[Any], float]] | None = None,
    tolerance: Mapping[str, float] | None = None,
    top: int = 1,
    skip_missing: bool = False,
) -> SelectionResult:
    """Say which designs could be the best, from outputs that you already have. It can't see input error.

    Parameters
    ----------
    table : DataFrame, mapping or array
        Wide, with a column for each design and a row for each replication; long, with a row for each output; or
        a mapping from each design to its outputs. A pandas, polars or Arrow table, or a structured array, is read
        by the rules of `read_outputs`. For several outputs, give a long table with a column for each, or a mapping
        from each one's name to its own table.
    goal : {"min", "max"}
        Whether the least or the greatest mean output is best.
    alpha, delta, top
        As in `compare`.
    method : {"paired", "independent", "pooled"}
        "paired" takes differences row by row, which suits common random numbers and is valid without them.
        "independent" allows unequal variances and lengths. "pooled" (Hsu) assumes one variance.
    design, output, replication : column labels, optional
        The columns of a long table; `design` may be a list of several. Those with the usual names are found by
        themselves, and so is a single column of repeated text. Without `replication`, outputs are paired in their
        order, unless they have been sorted. Of several outputs, `output` names the one that `goal` is about.
    at_most, at_least : dict, optional
        From outputs to limits on their means. The best design is then the best of those that meet them all.
    computed : dict, optional
        From outputs to functions of a design's label, such as its cost. They are exact, and the table need not have
        them. One may be the goal's output, or have a limit.
    tolerance : dict, optional
        As in `Problem`: from outputs that have a limit to how far past it is acceptable.
    skip_missing : bool
        Go on, instead of raising, where the goal's output or a limit's is missing. That is fair only if it was lost by
        chance. A limit is judged on the other values. A run with no goal's output is left out and, if paired, so is
        that replication of every design. Other outputs may always have gaps.

    Returns
    -------
    SelectionResult

    Warns
    -----
    InputWarning
        For each thing that was skipped or assumed, such as a column that numbers the rows.

    Examples
    --------
    >>> import rsiu
    >>> waits = {"two tills": [5.1, 6.3, 4.8, 5.9], "three tills": [3.0, 4.1, 2.9, 3.6]}
    >>> rsiu.compare_outputs(waits, goal="min").subset
    ['three tills']
    """
    sign = 1 if checks.one_of("goal", goal, ["min", "max"]) == "max" else -1
    limits, computed = checked_limits(at_most, at_least, tolerance), checked_computed(computed)
    checks.one_of("method", method, ["paired", "independent", "pooled"])
    limited = Question(limits=limits).limited
    labels, named, notes, _ = runs_in(
        table, design, output, replication, limited, computed, paired=method == "paired", skip_missing=skip_missing
    )
    question = Question.checked(alpha, delta, top, limits, len(labels))
    name, outputs = next(iter(named.items()))
    question = question._replace(exact=frozenset(computed), exact_goal=name in computed)
    counts = np.array([len(values) for values in outputs])
    if counts.min() < (1 if method == "pooled" and counts.max() > 1 else 2):
        raise ValueError(
            f"Design {labels[counts.argmin()]!r} has {counts.min()} outputs, too few to show its noise. Give 2 or more."
        )
    for note in notes:
        warnings.warn(note, InputWarning, stacklevel=2)
    if len(labels) == 1 and not limits:
        notes.insert(0, "There is only one design, so nothing was compared. For observations of an input, use fit.")
    notes += missing_warning({one: np.isnan(np.concatenate(runs)).sum() for one, runs in named.items()})

    feasibility = None
    if limits:
        errors = limit_errors(question, named, method == "paired")
        feasibility = question.feasibility(errors, sign * Moments.of(outputs).means, len(labels))
    means, pairs, widths = pair_widths(outputs, sign, method, question.comparing_alpha, question.focus(feasibility))
    standing = question.standing(pairs, means, widths, feasibility)

    leaders, kept = [labels[position] for position in standing.chosen], int(standing.bounds.kept.sum())
    columns = {"feasible": feasibility.verdicts, "feasible_chance": feasibility.chance} if feasibility else {}
    fields = design_fields(labels, goal, 0, means, standing.bounds, **columns, replications=counts)
    recommended = None if standing.recommended is None else labels[standing.recommended]
    fields |= answer_fields(question, None if output is None else name, leaders, kept, standing.settled, recommended)
    claim = Selected(question, leaders, kept, standing.settled, "under the inputs that were simulated", recommended)
    sentences = [_ties(means, standing, feasibility)]
    if feasibility and not standing.settled:
        sentences.append(_limit_advice(labels, question, named, feasibility, means, standing))
    return SelectionResult(
        **fields,
        guarantee=Guarantee(claim, method, outputs_only=True),
        stages=1,
        replications=int(counts.sum()),
        observations={},
        method=method,
        warnings=tuple(notes),
        advice=" ".join(filter(None, sentences)),
        _summaries=partial(t_intervals, named, question.alpha),
        _compared=partial(_compared, named, sign, method, question.alpha),
        _history=[{"leader": fields["best"], "survivors": kept, "replications": int(counts.sum())}],
    )


def _compared(
    named: Mapping[str, Sequence[Floats]], sign: int, method: str, alpha: float, baseline: int, output: str | None
) -> list[Compared]:
    """With no `output` it is about the goal's, whose means alone are signed."""
    outputs = named[output or next(iter(named))]
    whole = np.flatnonzero([not np.isnan(runs).any() for runs in outputs])  # the others' means may be biased
    found = (
        [Compared.unbounded(np.arange(len(outputs)), Moments.of(outputs).means)] if len(whole) < len(outputs) else []
    )
    if baseline in whole:
        compared = two_sided([outputs[design] for design in whole.tolist()], 1 if output else sign, method, alpha)
        found.append(compared._replace(designs=whole))
    return found


def _ties(means: Floats, standing: Standing, feasibility: Feasibility | None) -> str:
    rivals = means[feasibility.tiers > 0] if feasibility else means
    tied = int(np.sum(rivals == means[standing.chosen[0]])) if len(standing.chosen) else 0
    among = " that look feasible" * bool(feasibility)
    return f"{counted(tied, 'design')}{among} tie exactly for the best mean." * (tied > 1)


def _limit_advice(
    labels: Sequence[Any],
    question: Question,
    named: Mapping[str, Sequence[Floats]],
    feasibility: Feasibility,
    means: Floats,
    standing: Standing,
) -> str:
    """What would settle the feasibility of the most promising design for which it is unknown."""
    candidates = worth_settling(means, standing.bounds.kept, feasibility, standing.recommended)
    if not len(unknown := candidates[feasibility.verdicts[candidates] == 0]):
        return ""
    design, others = unknown[0], len(set(unknown)) - 1
    slack, widths = feasibility.slack[:, design], feasibility.widths[:, design]
    limit = question.limits[np.where(feasibility.met[:, design], np.inf, slack / np.maximum(widths, 1e-300)).argmin()]
    moments = {name: Moments.of(named[name]) for name in question.limited}
    opening = (
        f"Whether design {design_name(labels[design])} is feasible is unknown: its mean {limit.output} is about "
        f"{number(moments[limit.output].means[design])}, and must be {limit.bound}."
    )
    rest = f" It is also unknown for {counted(others, 'other design')} in the subset." * bool(others)
    for multiple in _MULTIPLES_OF_RUNS:
        runs = round(roughly(np.ceil(multiple * moments[limit.output].counts[design])))
        if _has_verdict(question, moments, feasibility, design, runs):
            return f"{opening} If the estimates hold, about {runs:,} replications of it would settle that.{rest}"
    remedy = f"A {'larger ' if limit.tolerance else ''}tolerance would."
    return f"{opening} It is so near the limit that no likely number of runs would settle that. {remedy}{rest}"


def _has_verdict(
    question: Question, moments: Mapping[str, Moments], feasibility: Feasibility, design: int, runs: int
) -> bool:
    """Whether so many runs would give a design a yes or a no, if its moments and its bounds' level stay as they are."""
    passes = []
    for limit, met in zip(question.limits, feasibility.met[:, design], strict=True):
        if not met:
            own = moments[limit.output]
            later = own._replace(counts=np.full(len(own.counts), runs))
            widths = later.one_sided(feasibility.levels[0], question.values_for(limit.output))
            better, worse = widths[:: limit.side, design]
            if limit.side * (own.means[design] - limit.value) > better:
                return True
            passes.append(limit.side * (limit.acceptable - own.means[design]) >= worse)
    return all(passes)
