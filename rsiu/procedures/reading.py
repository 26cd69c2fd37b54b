"""What reports and plots read from a result: who leads, who comes next, and where the variance comes from."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rsiu.inference.comparison_error import NOISE
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.designs import position_of

_SMALL_SHARE = 0.02


@dataclass(frozen=True)
class Reading:
    """A `SelectionResult`, with what it keeps private. Designs are positions in its table."""

    result: Any
    question: Question
    output: str | None
    bounded: str  # the column that designs are judged by
    differences: Callable[[int], Floats] | None  # every mean minus one design's, when both were last simulated

    @property
    def sign(self) -> int:
        return 1 if self.result.goal == "max" else -1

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
    def means(self) -> dict[str, Floats]:
        """Of each named output but the goal's, the limited ones first."""
        if self.output is None and not self.question.limits:
            return {}
        return other_means(self.result.outputs, self.output, self.question.limited)

    def mean_of(self, output: str) -> Floats:
        return self.values if output == self.output else self.means[output]

    @cached_property
    def excess(self) -> Floats:
        """How far each design looks beyond its worst limit, as a share of that output's range; or 0."""
        excess = np.zeros(len(self.values))
        for limit in self.question.limits:
            beyond = np.nan_to_num(limit.side * (self.mean_of(limit.output) - limit.acceptable))
            excess = np.maximum(excess, beyond / (np.ptp(np.append(beyond, 0)) or 1))
        return excess

    @cached_property
    def looks_feasible(self) -> Array:
        return (self.verdicts == "yes") | ((self.verdicts == "unknown") & (self.excess == 0))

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
        keys = [place, ~self.kept, self.verdicts == "no", excess, -chance, -self.lasted, -self.sign * self.values]
        return np.lexsort(keys[::-1])

    @property
    def runner_up(self) -> int | None:
        rest = self.ranking[len(self.leaders) :]
        return next(map(int, rest[self.looks_feasible[rest]]), None)

    def gap(self, design: int, other: int) -> tuple[float, bool]:
        """One value minus another, and whether that is from an earlier time than the table's."""
        if self.differences and self.lasted[design] != self.lasted[other]:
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
