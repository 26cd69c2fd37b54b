"""What reports and plots read from a result: who leads, who comes next, and where the variance comes from."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rsiu.equality import position_of
from rsiu.inference.comparison_error import NOISE
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.procedures.advice import by_promise
from rsiu.simulation.outputs import Limit

_SMALL_SHARE = 0.02


@dataclass(frozen=True)
class Reading:
    """A `SelectionResult`, with what it keeps private. Designs are positions in its table."""

    result: Any
    question: Question
    output: str | None
    bounded: str  # the column that designs are judged by
    differences: Callable[[int], Floats] | None  # every mean minus one design's, when both were last simulated
    shares_about: str | None = None  # a limited output, if the result's shares are of its own means

    @property
    def sign(self) -> int:
        return 1 if self.result.goal == "max" else -1

    @property
    def tolerant(self) -> bool:
        return any(limit.tolerance for limit in self.question.limits)

    @property
    def measure(self) -> str:
        """What designs are judged by, in words."""
        if self.bounded != "mean":
            return f"{self.bounded} ({self.result.method})" + f" of {self.output}" * bool(self.output)
        return f"{'worst-case ' * (self.result.method == 'worst-case')}mean {self.output or ''}".strip()

    @cached_property
    def values(self) -> Floats:
        return self.result.table[self.bounded].to_numpy(float)

    @cached_property
    def kept(self) -> Array:
        return self.result.table["in_subset"].to_numpy(bool)

    @cached_property
    def verdicts(self) -> Array:
        """Without limits, every design is a "yes"."""
        table = self.result.table
        return table["feasible"].to_numpy(str) if "feasible" in table else np.full(len(table), "yes")

    @cached_property
    def chance(self) -> Floats:
        """That each design is feasible; NaN where that is not known."""
        table = self.result.table
        return table["feasible_chance"].to_numpy(float) if "feasible_chance" in table else np.ones(len(table))

    @cached_property
    def was_run(self) -> Array:
        table = self.result.table
        counted = self.question.limits and "replications" in table
        return table["replications"].to_numpy() > 0 if counted else np.ones(len(table), bool)

    @cached_property
    def means(self) -> dict[str, Floats]:
        """Of each named output but the goal's, the limited ones first."""
        if self.output is None and not self.question.limits:
            return {}
        return other_means(self.result.outputs, self.output, self.question.limited)

    def mean_of(self, output: str | None) -> Floats:
        return self.values if output is None or output == self.output else self.means[output]

    @cached_property
    def excess(self) -> Floats:
        """How far each design looks beyond its worst limit, as a share of that output's range; or 0."""
        excess = np.zeros(len(self.values))
        for limit in self.question.limits:
            midway = (limit.value + limit.acceptable) / 2  # where a verdict starts to lean to no
            beyond = np.nan_to_num(limit.side * (self.mean_of(limit.output) - midway))
            excess = np.maximum(excess, beyond / (np.ptp(np.append(beyond, 0)) or 1))
        return excess

    @cached_property
    def looks_feasible(self) -> Array:
        return (self.verdicts == "yes") | ((self.verdicts == "unknown") & (self.excess == 0) & self.was_run)

    @cached_property
    def fixed_goal(self) -> bool:
        """Whether there are limits, and the goal's output is computed or never varied."""
        if not self.question.limits or self.question.exact_goal:
            return bool(self.question.limits)
        lower, upper = (
            self.result.outputs.reindex(columns=[(self.output, "lower"), (self.output, "upper")]).to_numpy().T
        )
        return bool(np.all((upper - lower <= 1e-9 * np.abs(self.values)) | ~self.was_run))

    def tightest(self, design: int) -> Limit:
        """The limit that a design is furthest past, or least far within, by the width of its own interval."""

        def room(limit: Limit) -> float:
            columns = [(limit.output, end) for end in ("mean", "lower", "upper")]
            mean, lower, upper = self.result.outputs.reindex(columns=columns).to_numpy(float)[design]
            inside, width = limit.side * (limit.acceptable - mean), upper - lower
            if width == 0:
                return np.inf if inside >= 0 else -np.inf
            return float(np.nan_to_num(inside / (width if np.isfinite(width) else abs(limit.value) or 1)))

        return min(self.question.limits, key=room)

    @cached_property
    def recommended(self) -> int | None:
        """Only with limits."""
        if not self.question.limits or self.result.recommended is None:
            return None
        return int(np.flatnonzero(self.kept)[position_of(self.result.recommended, self.result.subset)])

    @cached_property
    def hopeful(self) -> int | None:
        """A design that would be better than the recommended one, if it is feasible; or with none, the nearest."""
        gains, order = self.sign * self.values, self.ranking
        order = order[self.kept[order]] if self.kept.any() else order
        first = int(by_promise(order, gains, self.looks_feasible, self.chance, self.recommended)[0])
        return first if self.recommended is None or gains[first] > gains[self.recommended] else None

    @cached_property
    def awaited(self) -> str | None:
        """The limited output that the answer waits on, if it waits on one."""
        if self.shares_about or hasattr(self.result, "variance") or not (self.question.limits and self.result.stages):
            return self.shares_about
        for design in (self.hopeful, self.recommended):
            if design is not None and (self.verdicts[design] != "yes" or self.fixed_goal):
                return self.tightest(design).output
        return None

    @cached_property
    def leaders(self) -> list[int]:
        kept = np.flatnonzero(self.kept)
        with suppress(ValueError):
            return [int(kept[position_of(leader, self.result.subset)]) for leader in self.result.leaders]
        return [int(np.argmax(self.sign * self.values))]  # bounds that correct a bias can leave the leader out

    @cached_property
    def lasted(self) -> Floats:
        """Larger for the designs that were dropped later. Means from different times rest on different data."""
        table = self.result.table
        if "eliminated_at" in table:
            return table["eliminated_at"].fillna(self.result.stages).to_numpy(float)
        in_rounds = self.differences and self.result.stages > 1 and "replications" in table
        return table["replications"].to_numpy(float) if in_rounds else np.zeros(len(table))

    @cached_property
    def ranking(self) -> Ints:
        """The leaders, the rest of the subset, and the others. Those that look infeasible go by how nearly they fit."""
        place = np.full(len(self.values), len(self.leaders))
        place[self.leaders] = range(len(self.leaders))
        table = self.result.table
        chance = table["preference"].to_numpy() if "preference" in table else np.zeros(len(table))
        excess = np.where(self.looks_feasible, 0, self.excess)
        nearness = np.where(self.looks_feasible, 1, np.nan_to_num(self.chance))
        keys = [place, ~self.kept, ~self.was_run, self.verdicts == "no", -nearness, excess, -chance, -self.lasted]
        keys.append(-self.sign * self.values)
        return np.lexsort(keys[::-1])

    @property
    def runner_up(self) -> int | None:
        rest = self.ranking[len(self.leaders) :]
        return next(map(int, rest[self.looks_feasible[rest]]), None)

    def gap(self, design: int, other: int) -> tuple[float, bool]:
        """One value minus another, and whether that is from an earlier time than the table's."""
        if self.differences and not self.question.exact_goal and self.lasted[design] != self.lasted[other]:
            return float(self.differences(other)[design]), True
        return float(self.values[design] - self.values[other]), False


def other_means(outputs: pd.DataFrame, goal: str | None, first: Sequence[str] = ()) -> dict[str, Floats]:
    """Each output's means but the goal's. Before any run there are none, so those named `first` are blank."""
    means = outputs.xs("mean", axis=1, level=1)
    names = [name for name in dict.fromkeys([*first, *means]) if name != goal]
    return {name: column.to_numpy(float) for name, column in means.reindex(columns=names).items()}


def main_sources(shares: pd.DataFrame, most: int) -> tuple[list[str], list[str]]:
    """The inputs to name, and the rest. Together with the rest as one, there are at most `most`."""
    inputs = [name for name in shares if name != NOISE]
    if len(inputs) <= min(most, 3):
        return inputs, []
    largest = shares[inputs].mean().sort_values(ascending=False, kind="stable").index
    named = [name for name in largest if shares[name].max() >= _SMALL_SHARE]
    named = named if len(named) == len(inputs) <= most else named[: most - 1]
    rest = [name for name in largest if name not in named]
    return (named + rest, []) if len(rest) == 1 else (named, rest)
