"""What the solvers share: their options, one step, and a stage that either happens whole or not at all."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rsiu import checks
from rsiu.kernels.base import Floats
from rsiu.optimize._ascent import Iterate, Region, schedule
from rsiu.optimize._result import Period, SolverResult
from rsiu.optimize._slopes import Differentiator, Group, Slopes
from rsiu.procedures.feeding import Staged, feed
from rsiu.simulation.problem import (
    Inputs,
    Problem,
    batch_arrays,
    batches_of,
    observation_counts,
    uncertain,
)
from rsiu.simulation.progress import progress_bar
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath


class State(NamedTuple):
    inputs: Inputs
    iterate: Iterate
    guess: Floats  # a running mean of the gradient
    level: float = 0.0  # a running mean of the output
    stages: int = 0
    steps: int = 0
    replications: int = 0


class Solver(ABC):
    def __init__(
        self,
        problem: Problem,
        *,
        start: Any,
        gradient: str | Callable[..., Any] = "differences",
        step: float | Callable[[float], float] | None = None,
        perturbation: float | Callable[[float], float] | None = None,
        project: Callable[[Floats], Any] | None = None,
        average: bool = True,
        rng: Any = None,
        workers: int = 1,
        executor: Any = None,
        checkpoint: AnyPath | None = None,
    ) -> None:
        self._runner = Runner(problem, rng, workers, executor, checkpoint, continuous=True)
        self._region = Region(problem.designs, project)
        self._gain, self._reach = schedule("step", step, 1), schedule("perturbation", perturbation, 0)
        self._differentiator, self._average = Differentiator(self._runner, self._region, gradient), bool(average)
        x = self._region.checked_start(start)
        self._state = State(self._runner.setup.inputs, Iterate(x, x), np.zeros(len(x)))
        self._periods: list[Period] = []
        self._bar = progress_bar(False, None, "stages")

    @property
    def x(self) -> Floats:
        """The decision for now."""
        iterate = self._state.iterate
        return self._region.project(iterate.average if self._average else iterate.x)

    @property
    def result(self) -> SolverResult:
        """The result so far."""
        state, notes = self._state, self._runner.warnings(self._state.inputs)
        if state.steps and not state.guess.any():
            notes.append("Every gradient was 0. If the output moves in jumps, raise perturbation; or start elsewhere.")
        counts = observation_counts(state.inputs)
        return SolverResult(
            self.x,
            state.stages,
            state.steps,
            state.replications,
            counts,
            uncertain(state.inputs),
            tuple(notes),
            self._periods,
        )

    def update(self, batch: Mapping[str, Any]) -> SolverResult:
        """Take a batch, update the inputs, step, and return the result so far. If it raises, nothing has changed.

        Parameters
        ----------
        batch : mapping
            From an input's name to its new observations. It may leave inputs out, or be empty.
        """
        self._advance(batch)
        return self.result

    @abstractmethod
    def _stage(self, state: State, batch: Any, rng: np.random.Generator) -> State: ...

    def _advance(self, batch: Any) -> None:
        before, calls = self._state, self._runner.calls + self._differentiator.own_calls
        batch = batch_arrays(before.inputs, batch)
        if self._runner.checkpoint and batch:
            self._runner.checkpoint.saw(before.stages + 1, batch)
        state = self._stage(before, batch, np.random.default_rng([self._runner.seed, before.stages]))
        spent = self._runner.calls + self._differentiator.own_calls - calls
        self._state = state = state._replace(stages=before.stages + 1, replications=before.replications + spent)
        self._periods[before.stages :] = [
            Period(state.steps, state.replications, sum(observation_counts(state.inputs).values()), self.x)
        ]
        self._bar.update()

    def _slopes(
        self, state: State, index: float, groups: Sequence[Group], rng: np.random.Generator, values: bool = False
    ) -> Slopes:
        iterate = state.iterate
        reach = iterate.reach(self._region) if self._reach is None else np.full(len(iterate.x), self._reach(index))
        return self._differentiator.at(iterate.x, reach, state.steps + 1, groups, rng, state.guess, values)

    def _stepped(self, state: State, index: float, gradient: Floats) -> State:
        iterate = state.iterate.moved(self._region, gradient, None if self._gain is None else self._gain(index))
        guess = state.guess + (gradient - state.guess) / (4 * len(gradient))
        return state._replace(iterate=iterate, guess=guess, steps=state.steps + 1)

    def _consume(self, stream: Any, max_stages: Any, progress: Any) -> SolverResult:
        """Run on an iterable of batches, or on a function from the current decision to a batch."""
        max_stages = checks.whole_number("max_stages", max_stages)
        asks = callable(stream) and not hasattr(stream, "__iter__")
        batches = map(self._observe, itertools.repeat(stream)) if asks else iter(batches_of(stream))
        with progress_bar(progress, max_stages, "stages") as self._bar:
            staged = Staged(
                self._advance, lambda: self._state.stages, lambda: self._state.stages >= max_stages, lambda: self.result
            )
            result = feed(staged, batches)
        if result.stages == max_stages and not asks and (not hasattr(stream, "__len__") or len(stream) > max_stages):
            return replace(
                result,
                warnings=(*result.warnings, f"It stopped at max_stages = {max_stages:,}; the stream may hold more."),
            )
        return result

    def _observe(self, stream: Callable[[Floats], Any]) -> Any:
        """A batch at the current decision. A checkpoint keeps it, since it can't be observed again."""
        checkpoint, stage = self._runner.checkpoint, self._state.stages + 1
        kept = checkpoint and checkpoint.batch(stage)
        return stream(self.x) if kept is None else kept


def solved(solver: Solver, stream: Any, max_stages: Any, progress: Any) -> SolverResult:
    """The result once the solver has taken the stream."""
    return solver._consume(stream, max_stages, progress)
