"""SPSA on mini-batches of posterior draws (Xie, Zhang and Ryzhov 2018)."""

from typing import Any

import numpy as np

from rsiu import checks
from rsiu.optimize._result import SolverResult
from rsiu.optimize._solver import Solver, State, solved
from rsiu.simulation.problem import Problem, uncertain
from rsiu.simulation.scenario_grid import posterior_draws


class _MiniBatch(Solver):
    draws: int

    def _stage(self, state: State, batch: Any, rng: np.random.Generator) -> State:
        scenarios = posterior_draws(state.inputs, self.draws if uncertain(state.inputs) else 1, rng)
        groups = list(zip(scenarios, np.arange(self.draws).reshape(len(scenarios), -1), strict=True))
        return self._stepped(
            state, state.steps + 1, self._slopes(state, state.steps + 1, groups, rng).gradients.mean(axis=0)
        )


def minibatch_spsa(
    problem: Problem, budget: int, *, start: Any, draws: int = 10, progress: bool = False, **options: Any
) -> SolverResult:
    """Optimise the posterior mean under a budget of runs. Each step costs two runs for each draw, in any dimension.

    Parameters
    ----------
    problem : Problem
        Its designs must be a `Box`, and its uncertain inputs posteriors, scenarios or regimes.
    budget : int
        The most simulator calls to make.
    start : array
        The first decision. It must be feasible.
    draws : int
        The size of the mini-batch behind each step. More give fewer, steadier steps.
    progress : bool
        Whether to show a progress bar.
    **options
        Those of every solver: see `rsiu.optimize`. Here `gradient` is "spsa" by default.

    Examples
    --------
    >>> import rsiu
    >>> rsiu.optimize.minibatch_spsa(rsiu.examples.quadratic(), 10_000, start=20, rng=1).x.round(1)
    array([3.6])
    """
    solver = _MiniBatch(problem, start=start, **{"gradient": "spsa", **options})
    solver.draws = checks.whole_number("draws", draws)
    each = solver.draws * solver._differentiator.calls_a_replication
    steps = checks.whole_number(f"budget, at {each} calls a step,", budget, least=each) // each
    return solved(solver, [{}] * steps, steps, progress)
