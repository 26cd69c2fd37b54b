"""The result of streaming selection, and the sentences in it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from rsiu.inference import guards
from rsiu.inference.comparison_error import ComparisonErrors
from rsiu.inference.questions.baseline import Compared
from rsiu.inference.questions.question import Question
from rsiu.procedures.advice import limit_advice, worth_settling
from rsiu.procedures.claims import Selected
from rsiu.procedures.guarantee import Assumption, Findings, Guarantee, assumptions_of
from rsiu.procedures.outputs import Summaries, latest_summaries, missing_warning
from rsiu.procedures.result import SelectionResult, answer_fields, comparison_table, delta_note
from rsiu.procedures.streaming.elimination import Elimination, Stage
from rsiu.procedures.streaming.seiu import Seiu
from rsiu.simulation.problem import Setup


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StreamingResult(SelectionResult):
    """A `SelectionResult` from `select`. An eliminated design's row is as it stood when it was eliminated.

    Attributes
    ----------
    history : DataFrame
        By stage: the `leader`, how many `survivors` are left, who was `eliminated`, and the `replications` and
        `observations` so far.
    bands : DataFrame
        The `mean`, `lower` and `upper` of every design at every stage that it entered.
    """

    _stages: Sequence[Stage]
    _labels: Sequence[Any]

    @cached_property
    def history(self) -> pd.DataFrame:
        rows = [
            (
                next((self._labels[design] for design in stage.designs[stage.leaders]), None),
                int(stage.kept.sum()),
                [self._labels[design] for design in stage.designs[~stage.kept]],
                stage.replications,
                sum(stage.observations.values()),
            )
            for stage in self._stages
        ]
        columns = ["leader", "survivors", "eliminated", "replications", "observations"]
        return pd.DataFrame(rows, columns=columns, index=pd.RangeIndex(1, len(rows) + 1, name="stage"))

    @cached_property
    def bands(self) -> pd.DataFrame:
        if not self._stages:
            return pd.DataFrame(columns=["stage", "design", "mean", "lower", "upper", "in_subset"])
        designs, *columns = (np.concatenate([stage[field] for stage in self._stages]) for field in range(5))
        means, lower, upper, kept = columns
        table = comparison_table(range(len(designs)), self.goal, means, lower, upper, kept).reset_index(drop=True)
        table.insert(0, "design", pd.Series([self._labels[design] for design in designs]))
        table.insert(0, "stage", np.repeat(self.history.index, [len(stage.designs) for stage in self._stages]))
        return table


def streaming_result(
    setup: Setup,
    state: Elimination,
    stages: Sequence[Stage],
    warnings: Sequence[str],
    findings: Findings,
    question: Question,
    settled: bool,
    done: bool,
) -> StreamingResult:
    labels = setup.labels
    means, lower, upper = (np.full(len(labels), value) for value in (np.nan, -np.inf, np.inf))
    kept, eliminated_at = np.ones(len(labels), bool), np.zeros(len(labels), np.int64)
    feasible, chance = np.zeros(len(labels), np.int64), np.full(len(labels), np.nan)
    for count, stage in enumerate(stages, 1):
        if count == len(stages) or len(stages[count].designs) < len(stage.designs):
            means[stage.designs], lower[stage.designs], upper[stage.designs] = (
                stage.means,
                stage.lower,
                stage.upper,
            )
            kept[stage.designs], eliminated_at[stage.designs] = stage.kept, count
            if stage.feasible is not None:
                feasible[stage.designs] = stage.feasible
            if stage.feasible_chance is not None:
                chance[stage.designs] = stage.feasible_chance
    columns = {"feasible": feasible, "feasible_chance": chance} if question.limits else {}
    safe = stages[-1].recommended if stages else None
    recommended = None if safe is None else labels[stages[-1].designs[safe]]
    when = pd.arrays.IntegerArray(eliminated_at, kept.copy())
    leaders = [labels[design] for stage in stages[-1:] for design in stage.designs[stage.leaders]]
    subset = [labels[design] for design in np.flatnonzero(kept)]
    return StreamingResult(
        **answer_fields(question, setup.output, leaders, len(subset), settled, recommended),
        subset=subset,
        guarantee=_guarantee(
            state, Selected(question, leaders, len(subset), settled, recommended=recommended), findings
        ),
        table=comparison_table(labels, setup.goal, means, lower, upper, kept, **columns, eliminated_at=when),
        stages=state.stages,
        replications=state.replications,
        observations=state.estimate.observations,
        goal=setup.goal,
        method=state.rule.name,
        measured_by=state.measured_by,
        warnings=(*warnings, *missing_warning(state.measures.levels.totals.missing if state.measures else {})),
        advice="" if settled or not stages else _advice(state, stages[-1], labels, question, done),
        _summaries=partial(_summaries, state, stages, question, setup.common, len(labels)),
        _compared=partial(_compared, state, stages, question, setup.common, len(labels)),
        _computed=setup.computed,
        _stages=stages,
        _labels=labels,
    )


def _summaries(
    state: Elimination, stages: Sequence[Stage], question: Question, common: bool, designs: int
) -> Summaries:
    times = [(stage.designs, stage.summaries) for stage in stages if stage.summaries]
    if state.measures:
        now = state.measures.summaries(question, state.estimate, common, not isinstance(state.rule, Seiu))
        times.append((state.evidence.totals.designs, now))
    return latest_summaries(designs, times)


def _compared(
    state: Elimination,
    stages: Sequence[Stage],
    question: Question,
    common: bool,
    offered: int,
    baseline: int,
    output: str | None,
) -> Iterator[Compared]:
    if output is None:
        yield from _goal_compared(state.compared, stages, question)
        return
    for stage in stages:
        if stage.differences and output in stage.differences:
            yield stage.differences[output]
        elif stage.summaries and output in stage.summaries:
            yield Compared.unbounded(stage.designs, stage.summaries[output][0])
    if (measures := state.measures) and baseline in (designs := state.evidence.totals.designs):
        if isinstance(state.rule, Seiu):  # it measures no input error
            yield measures.levels.unbounded(output, designs)
        else:
            yield measures.compared(output, designs, designs == baseline, question, state.estimate, common, offered)


def _goal_compared(latest: Compared | None, stages: Sequence[Stage], question: Question) -> Iterator[Compared]:
    # A boundary's square grows by 2 ln 2 when its level is halved for two sides, from at least 2 ln(1 / 2 alpha).
    factor = math.sqrt(1 + math.log(2) / -math.log(2 * min(question.alpha, 0.4))) if question.plain else 1.0
    for stage in stages:
        if stage is stages[-1] or not stage.kept.all():
            # A stage from a file of version 1 has no widths.
            one = (latest if stage is stages[-1] else stage.compared) or Compared.unbounded(stage.designs, stage.means)
            yield one._replace(widths=one.widths * factor)


def _guarantee(state: Elimination, claim: Selected, findings: Findings) -> Guarantee:
    if not isinstance(state.rule, Seiu):
        return Guarantee(claim, "asymptotic", assumptions_of(state.estimate), findings)
    members = [model.member for model in state.estimate.points.values()]
    assumes = [Assumption("bounds")]
    if any(len(member.theta[member.averages]) < len(member.theta) for member in members):
        assumes.append(Assumption("means alone"))
    return Guarantee(claim, "exact", assumes, findings)


def _limit_advice(state: Elimination, stage: Stage, labels: Sequence[Any], question: Question) -> str:
    if not (measures := state.measures) or not measures.feasibility:
        return ""
    # The state has only the designs that this stage kept.
    gains, safe = stage.means[stage.kept], stage.recommended
    recommended = None if safe is None else int(stage.kept[:safe].sum())
    candidates = worth_settling(gains, np.ones(len(gains), bool), measures.feasibility, recommended)
    survivors = [labels[design] for design in stage.designs[stage.kept]]
    errors = {name: ComparisonErrors(measures.levels.evidence[name], state.estimate) for name in question.limited}
    return " ".join(map(str, limit_advice(survivors, question, measures.feasibility, candidates, errors.__getitem__)))


def _advice(state: Elimination, stage: Stage, labels: Sequence[Any], question: Question, done: bool) -> str:
    position = next(iter(stage.leaders), stage.means.argmax())
    leader, shortfall = labels[stage.designs[position]], -stage.lower[position]
    if not question.plain and state.compared and np.isfinite(state.compared.widths).any():
        shortfall = 0.0  # only that the comparisons have started
    if not np.isfinite(shortfall) and (unseen := guards.unseen_inputs(state.evidence)):
        return (
            f"Comparisons start once the replications have met about {guards.FEWEST_EVENTS} of the rare events "
            f"in {', '.join(unseen)}. Raise replications."
        )
    if not np.isfinite(shortfall):
        return (
            f"Comparisons start at {guards.FEWEST_REPLICATIONS} replications of each design, or "
            f"{guards.FEWEST_IF_CONSTANT} where a difference has never varied."
        )
    more = "Raise max_stages" if done else "Give it more batches"
    if not question.plain:
        return f"{_limit_advice(state, stage, labels, question)} {more}.".strip()
    if shortfall == 0:
        return f"The designs in the subset are tied so far. {delta_note(leader, 0)}"
    return f"{more}, or set delta to a difference that doesn't matter. {delta_note(leader, shortfall)}"
