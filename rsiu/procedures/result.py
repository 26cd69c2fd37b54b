"""What a selection procedure returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.display import Shown
from rsiu.inference.pairs import Bounds
from rsiu.inference.questions.baseline import Compared, against
from rsiu.inference.questions.feasibility import WORDS
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Array, Floats
from rsiu.procedures.guarantee import WORDED, Guarantee, Worded
from rsiu.procedures.outputs import Summaries, missing_warning, outputs_table
from rsiu.procedures.reading import Reading
from rsiu.procedures.report import effort_note, selection_report
from rsiu.simulation.designs import label_index, row_of
from rsiu.simulation.problem import Inputs, observation_counts
from rsiu.simulation.runner import Runner
from rsiu.text import design_name, number, plain_scalars, roughly


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SelectionResult(Shown):
    """The answer of a selection procedure. Printing it gives a short report.

    Attributes
    ----------
    best
        The design that looks best, or None before any simulation or if no design looks feasible.
    recommended
        The design to act on: the best-looking one that meets every limit with confidence 1 - alpha, or None. That claim
        has its own guarantee, so it can be bolder than the table's verdicts. With no limits it is `best`.
    subset : list
        The designs that could still be the best (or among the best `top`) of those that meet any limits, in the
        problem's order.
    certified : bool
        Whether `best` carries the guarantee by itself, or with `top`, the `leaders` do. Running out of data or budget
        leaves it False.
    guarantee : str
        What is promised, and whether exactly or asymptotically. With limits, it ends with the recommendation's.
    table : DataFrame
        By design: the estimated `mean`, and `lower` and `upper` bounds on that mean minus the best of the
        other designs' means, in the output's own units and sign. Procedures add columns of their own.
        With limits, `feasible` is "yes", "no" or "unknown", and the bounds hold for, and among, the feasible designs.
        `feasible_chance` is the confidence that the design meets them all, to within any tolerance.
    top, leaders
        How many designs were asked for, and a list of those that look best, from the best down.
    outputs : DataFrame
        By design, with columns by output: its `mean`, the `lower` and `upper` ends of an interval for that mean
        alone, and how many runs had it `missing`. Procedures that measure no such error leave the ends blank.
    history : DataFrame
        One row for each stage.
    stages, replications : int
        The stages that were run, and every call of the simulator, gradient runs included.
    observations : dict
        How many observations each uncertain input rests on.
    warnings : tuple of str
        Reasons to trust the guarantee less.
    advice : str
        What would settle the question, where it is still open.
    measured_by : str
        From `select` and `compare`, the evidence on input error: "score", "reruns", or "score and reruns".
    """

    best: Any
    subset: list[Any]
    certified: bool
    _guarantee: Guarantee | None = None
    guarantee: Worded = WORDED
    table: pd.DataFrame
    stages: int
    replications: int
    observations: dict[str, int]
    goal: str
    method: str
    warnings: tuple[str, ...] = ()
    advice: str = ""
    measured_by: str = ""
    _question: Question = field(default_factory=Question)
    _output: str | None = None
    _leaders: Sequence[Any] | None = None
    _recommended: Any = None  # if there are limits
    _awaited: str | None = None  # the limited output that any shares are about
    _summaries: Callable[[], Summaries] | None = None
    # For a baseline and an output. None stands for the goal's, whose means alone are signed.
    _compared: Callable[[int, str | None], Iterable[Compared]] | None = None
    _computed: Mapping[str, Floats] = field(default_factory=dict)
    _bounded: str = "mean"
    _history: Sequence[Mapping[str, Any]] = field(default=())

    @cached_property
    def history(self) -> pd.DataFrame:
        index = pd.RangeIndex(1, len(self._history) + 1, name="stage")
        return pd.DataFrame(list(self._history), index=index)

    @property
    def recommended(self) -> Any:
        return self._recommended if self._question.limits else self.best

    @property
    def top(self) -> int:
        return self._question.top

    @property
    def leaders(self) -> list[Any]:
        return [self.best] * (self.best is not None) if self._leaders is None else list(self._leaders)

    @cached_property
    def outputs(self) -> pd.DataFrame:
        summaries = self._summaries() if self._summaries else {}
        means = self.table["mean" if "mean" in self.table else self._bounded].to_numpy()
        return outputs_table(
            summaries or {self._output or "output": np.vstack([means, np.full((3, len(means)), np.nan)])},
            self.table.index,
        )

    def against(self, design: Any, output: str | None = None) -> pd.DataFrame:
        """Every other design's mean minus this one's: the `difference`, and its `lower` and `upper` ends.

        The intervals hold together, at the result's confidence. Choose the baseline without looking at the result.

        Parameters
        ----------
        design
            The baseline, as the result's table names it.
        output : str, optional
            Any of those in `outputs`. By default it is the goal's. A computed one has exact differences.
        """
        if self._compared is None:
            raise TypeError(
                "This procedure has no intervals against a baseline. With inputs that are known, or that rsiu.fit or "
                "rsiu.posterior learnt from data, compare and select have them."
            )
        baseline = row_of(design, self.table.index)
        if output is not None:
            checks.one_of("output", output, list(self.outputs.columns.unique(0)))
        rows = self._against(baseline, output)
        table = pd.DataFrame(rows.T + 0.0, self.table.index, ["difference", "lower", "upper"])
        return table[np.arange(len(table)) != baseline]

    def _against(self, baseline: int, output: str | None) -> Floats:
        assert self._compared
        goal = self._output or "output"
        if (name := output or goal) in self._computed:
            return np.tile(self._computed[name] - self._computed[name][baseline], (3, 1))
        if name != goal:
            return against(baseline, len(self.table), self._compared(baseline, name))
        rows = against(baseline, len(self.table), self._compared(baseline, None))
        return rows if self.goal == "max" else -rows[[0, 2, 1]]

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: best={plain_scalars(self.best)!r}, certified={self.certified}, "
            f"{len(self.subset):,} of {len(self.table):,} designs in the subset>"
        )

    def _reading(self) -> Reading:
        differences = self._differences if self._compared else None
        return Reading(self, self._question, self._output, self._bounded, differences, self._awaited)

    def _differences(self, baseline: int) -> Floats:
        return self._against(baseline, None)[0]

    def _report(self) -> list[str | pd.DataFrame]:
        return selection_report(self._reading(), self._effort(), self._guarantee)

    def _effort(self) -> str:
        return effort_note(self.stages, self.replications, self.observations, self.measured_by)


def guarantee_of(result: SelectionResult) -> Guarantee:
    guarantee = result._guarantee
    assert guarantee
    return guarantee


def answer_fields(
    question: Question, output: str | None, leaders: list[Any], subset: int, settled: bool, recommended: Any
) -> dict[str, Any]:
    """The fields of a result that answer a question."""
    best, certified = next(iter(leaders), None), settled and subset > 0
    return {
        "best": best,
        "certified": certified,
        "_leaders": leaders,
        "_recommended": recommended,
        "_question": question,
        "_output": output,
    }


def delta_note(leader: Any, shortfall: float) -> str:
    """For what delta the leader would be certified now, from how far short of the best it could be."""
    if shortfall == 0:
        return "Any delta above 0 would accept a tie."
    enough = (
        f"With delta = {number(roughly(shortfall * (1 + 1e-6)))}, design {design_name(leader)} would be certified now."
        if np.isfinite(shortfall)
        else ""
    )
    return enough


def design_fields(
    labels: Sequence[Any], goal: str, leader: Any, means: Floats, bounds: Bounds, **columns: Any
) -> dict[str, Any]:
    """The fields of a result that name designs. `leader` is a position."""
    kept, lower, upper = bounds
    table = comparison_table(labels, goal, means, lower, upper, kept, **columns)
    return {
        "best": labels[leader],
        "subset": [labels[i] for i in np.flatnonzero(kept).tolist()],
        "table": table,
        "goal": goal,
    }


def run_fields(runner: Runner, *notes: str, inputs: Inputs | None = None) -> dict[str, Any]:
    """The fields of a result that say what was used, and what the checks found. `inputs` have any new data."""
    inputs = runner.setup.inputs if inputs is None else inputs
    return {
        "replications": runner.calls,
        "observations": observation_counts(inputs),
        "warnings": (*runner.warnings(inputs), *notes, *missing_warning(runner.totals.missing)),
        "_summaries": runner.totals.plain_means,
        "_output": runner.setup.output,
    }


def comparison_table(
    labels: Sequence[Any], goal: str, means: Floats, lower: Floats, upper: Floats, kept: Array, **more: Any
) -> pd.DataFrame:
    """The table of a result. This is where the sign that the runner applied is undone."""
    if len(labels) == 1:
        lower = upper = np.zeros(1)
    if "feasible" in more:
        lower, upper = np.where(more["feasible"] < 0, np.nan, [lower, upper])
        more["feasible"] = WORDS[more["feasible"]]
    if goal == "min":
        means, lower, upper = -means, -upper, -lower
    # Adding zero turns -0.0 into 0.0.
    columns = {"mean": means + 0.0, "lower": lower + 0.0, "upper": upper + 0.0, "in_subset": kept, **more}
    return pd.DataFrame(columns, index=label_index(labels))
