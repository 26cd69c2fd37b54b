"""The result of streaming selection, and the sentences in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rsiu.inference import guards
from rsiu.inference.assumptions import proviso
from rsiu.procedures.result import SelectionResult, claim, comparison_table, delta_note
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
                self._labels[stage.designs[stage.leader]],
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
    alpha: float,
    delta: float,
    certified: bool,
    done: bool,
) -> StreamingResult:
    labels = setup.labels
    means, lower, upper = (np.full(len(labels), value) for value in (np.nan, -np.inf, np.inf))
    kept, eliminated_at = np.ones(len(labels), bool), np.zeros(len(labels), np.int64)
    for count, stage in enumerate(stages, 1):
        if count == len(stages) or len(stages[count].designs) < len(stage.designs):
            means[stage.designs], lower[stage.designs], upper[stage.designs] = (
                stage.means,
                stage.lower,
                stage.upper,
            )
            kept[stage.designs], eliminated_at[stage.designs] = stage.kept, count
    when = pd.arrays.IntegerArray(eliminated_at, kept.copy())
    best = labels[stages[-1].designs[stages[-1].leader]] if stages else None
    subset = [labels[design] for design in np.flatnonzero(kept)]
    return StreamingResult(
        best=best,
        subset=subset,
        certified=certified,
        guarantee=_guarantee(state, best, len(subset), alpha, delta, certified),
        table=comparison_table(labels, setup.goal, means, lower, upper, kept, eliminated_at=when),
        stages=state.stages,
        replications=state.replications,
        observations=state.estimate.observations,
        goal=setup.goal,
        method=state.rule.name,
        measured_by=state.measured_by,
        warnings=tuple(warnings),
        advice="" if certified or not stages else _advice(state, stages[-1], best, done),
        _stages=stages,
        _labels=labels,
    )


def _guarantee(state: Elimination, best: Any, survivors: int, alpha: float, delta: float, certified: bool) -> str:
    start = claim(alpha, best, survivors, delta, certified, "in the real system")
    if not isinstance(state.rule, Seiu):
        return f"{start} (asymptotically{proviso(state.estimate)})."
    members = [model.member for model in state.estimate.points.values()]
    partial = any(len(member.theta[member.averages]) < len(member.theta) for member in members)
    also = " and the designs' means depend on the inputs through their means alone" if partial else ""
    return f"{start} (exactly, if the given bounds hold{also})."


def _advice(state: Elimination, stage: Stage, leader: Any, done: bool) -> str:
    shortfall = -stage.lower[stage.leader]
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
    thin = [name for name in guards.thin_inputs(state.estimate) if name in state.used]
    if thin and not isinstance(state.rule, Seiu):
        return (
            f"Comparisons that depend on {', '.join(thin)} are held back until there are about "
            f"{guards.ENOUGH_OBSERVATIONS} independent observations (or 10 occurrences of a rare event)."
        )
    more = "Raise max_stages" if done else "Give it more batches"
    if shortfall == 0:
        return f"The designs in the subset are tied so far. {delta_note(leader, 0)}"
    return f"{more}, or set delta to a difference that doesn't matter. {delta_note(leader, shortfall)}"
