"""Stochastic approximation on streaming data (Song and Shanbhag 2019; He, Shanbhag and Song 2024)."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.optimize._ascent import Iterate
from rsiu.optimize._result import SolverResult
from rsiu.optimize._solver import Solver, State, solved
from rsiu.simulation.problem import Problem, observation_counts, point_estimates, take_batch
from rsiu.simulation.refusals import instead

_WARM_POWER = 0.995


class StreamingSA(Solver):
    """`streaming_sa`, one batch at a time: `.update(batch).x` is the decision for the coming period.

    Parameters
    ----------
    problem, schedule, replications
        As in `streaming_sa`.
    **options
        Those of every solver, of which `start` is required: see `rsiu.optimize`.
    """

    def __init__(self, problem: Problem, *, schedule: str = "sqrt", replications: int = 20, **options: Any) -> None:
        self._schedule = checks.one_of("schedule", schedule, ["sqrt", "restart", "sqrt-restart", "warm"])
        self._replications = checks.whole_number("replications", replications)
        super().__init__(problem, **options)
        if not observation_counts(self._runner.setup.inputs):
            raise ValueError(f"Steps are counted by the data, but no input takes any. {instead(self._runner.setup)}")

    def _stage(self, state: State, batch: Any, rng: np.random.Generator) -> State:
        before = sum(observation_counts(state.inputs).values()) if state.stages else 0
        state = state._replace(inputs=take_batch(state.inputs, batch)[0])
        size, distributions = sum(observation_counts(state.inputs).values()), point_estimates(state.inputs)
        first: float = state.steps + 1
        count = math.isqrt(max(size - 1, 0)) - state.steps
        if self._schedule.endswith("restart"):
            first, state = 1, state._replace(iterate=Iterate(self.x, self.x))
            count = size if self._schedule == "restart" else math.ceil(math.sqrt(size))
        elif self._schedule == "warm":
            first, count = max(1, before**_WARM_POWER), math.ceil(size - before**_WARM_POWER)
        for step in range(count):
            slopes = self._slopes(state, first + step, [(distributions, np.arange(self._replications))], rng)
            state = self._stepped(state, first + step, slopes.gradients[0])
        return state


def streaming_sa(
    problem: Problem,
    stream: Iterable[Mapping[str, Any]],
    *,
    start: Any,
    schedule: str = "sqrt",
    replications: int = 20,
    max_stages: int = 1000,
    progress: bool = False,
    **options: Any,
) -> SolverResult:
    """Refit after each batch, and take as many gradient steps as the data so far are worth.

    Parameters
    ----------
    problem : Problem
        Its designs must be a `Box`.
    stream : iterable of mappings
        As in `rsiu.select`.
    start : array
        The first decision. It must be feasible.
    schedule : {"sqrt", "restart", "sqrt-restart", "warm"}
        With N observations so far: "sqrt" has taken about sqrt(N) steps in all, and skips some stages; "restart"
        takes N steps at each stage, with fresh gains, and "sqrt-restart" sqrt(N); "warm" takes a little more
        than one for each new observation.
    replications : int
        Replications behind each gradient.
    max_stages : int
        Where to stop if the stream does not.
    progress : bool
        Whether to show a progress bar.
    **options
        Those of every solver: see `rsiu.optimize`.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.examples.service_rate(rng=1)
    >>> rsiu.optimize.streaming_sa(problem, problem.stream(200, rng=1), start=1.5, max_stages=200, rng=1).x.round(1)
    array([0.8])
    """
    solver = StreamingSA(problem, start=start, schedule=schedule, replications=replications, **options)
    return solved(solver, stream, max_stages, progress)
