"""Stochastic gradient descent on the posterior (Liu, Lin and Zhou 2021), and on risk measures of it (Cakmak, Wu and
Zhou)."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.kernels.base import Floats, Ints
from rsiu.optimize._dependence import Dependence
from rsiu.optimize._result import SolverResult
from rsiu.optimize._risks import Risk
from rsiu.optimize._slopes import Slopes
from rsiu.optimize._solver import Solver, State, solved
from rsiu.simulation.problem import Problem
from rsiu.simulation.request import Request


class BayesianSGD(Solver):
    """`bayesian_sgd`, one batch at a time. Each batch is taken to have been observed under the current `.x`.

    Parameters
    ----------
    problem, steps, draws, replications, risk, level, aversion, radius, dependence
        As in `bayesian_sgd`.
    **options
        Those of every solver, of which `start` is required: see `rsiu.optimize`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        steps: int | None = None,
        draws: int | None = None,
        replications: int = 5,
        risk: str = "mean",
        level: float | None = None,
        aversion: float | None = None,
        radius: float | None = None,
        dependence: Mapping[str, Callable[..., Any]] | None = None,
        **options: Any,
    ) -> None:
        self._risk = Risk(risk, draws, replications, level=level, aversion=aversion, radius=radius)
        self._steps = checks.whole_number("steps", (2 if self._risk.tail else 5) if steps is None else steps)
        if dependence and self._risk.name == "dro":
            raise ValueError("risk='dro' can't follow inputs that depend on the decision. Choose another risk.")
        super().__init__(problem, **options)
        self._dependence = Dependence(dependence, self._runner.setup.inputs)
        self._risk.runs(self._runner.setup.inputs, 1, np.random.default_rng(0))  # refuses inputs that it can't take

    def _stage(self, state: State, batch: Any, rng: np.random.Generator) -> State:
        state = state._replace(inputs=self._dependence.updated(state.inputs, batch, self.x))
        for _ in range(self._steps):
            scenarios, numbers = self._risk.runs(state.inputs, index := state.steps + 1, rng)
            groups = [
                (self._dependence.at(scenario, state.iterate.x), own)
                for scenario, own in zip(scenarios, numbers, strict=True)
            ]
            slopes = self._slopes(
                state, index, groups, rng, values=self._risk.name != "mean" or bool(self._dependence.functions)
            )
            read = any(name in block.read for block in slopes.blocks for name in self._dependence.functions)
            through_inputs = (
                self._by_moving_inputs(state, scenarios, numbers)
                if read
                else self._likelihood_ratio(state, scenarios, slopes)
            )
            each = slopes.each + np.atleast_2d(through_inputs)[:, None]
            state = self._stepped(state, index, self._risk.gradient(slopes.values, each))
            if slopes.values.size:
                state = state._replace(level=state.level + (slopes.values.mean() - state.level) / min(index, 5))
        return state

    def _by_moving_inputs(self, state: State, scenarios: list[Any], numbers: Ints) -> Floats:
        """The output's slope in x through the inputs alone, by differences. No score can see `params` being read."""
        x, region = state.iterate.x, self._region
        moves = np.diag(state.iterate.reach(region))
        ahead, behind = (np.clip(x + sign * moves, region.lower, region.upper) for sign in (1, -1))
        owners, designs = np.full(numbers.shape[1], -1), np.zeros((numbers.shape[1], 1), np.int64)
        requests = [
            Request(self._dependence.at(scenario, point), state.steps + 1, designs, own, owners, points=x[None].copy())
            for scenario, own in zip(scenarios, numbers, strict=True)
            for point in (*ahead, *behind)
        ]
        means = np.array([block.outputs.mean() for block in self._runner.run(requests)]).reshape(len(scenarios), 2, -1)
        lengths = np.diag(ahead - behind)
        return (means[:, 0] - means[:, 1]) / np.where(lengths > 0, lengths, 1)

    def _likelihood_ratio(self, state: State, scenarios: list[Any], slopes: Slopes) -> Floats | float:
        """The output times the score of its variates in x. Taking off the output's recent level only lowers noise."""
        term: Floats | float = 0.0
        for name in self._dependence.functions:
            model: Any = state.inputs[name]
            drawn = [
                self._runner.variates(request, block, name)
                for request, block in zip(slopes.requests, slopes.blocks, strict=True)
            ]
            # A risk is made of single draws' means, so each needs its own density and not the mixture.
            models = [model if self._risk.name == "mean" else model._only(scenario[name]) for scenario in scenarios]
            scores = np.array(
                [
                    self._dependence.scores(name, m, rows, state.iterate.x, self._region)
                    for m, rows in zip(models, drawn, strict=True)
                ]
            )
            term = term + np.mean((slopes.values - state.level)[..., None] * scores, axis=1)
        return term


def bayesian_sgd(
    problem: Problem,
    stream: Iterable[Mapping[str, Any]] | Callable[[Floats], Mapping[str, Any]],
    *,
    start: Any,
    steps: int | None = None,
    draws: int | None = None,
    replications: int = 5,
    risk: str = "mean",
    level: float | None = None,
    aversion: float | None = None,
    radius: float | None = None,
    dependence: Mapping[str, Callable[..., Any]] | None = None,
    max_stages: int = 1000,
    progress: bool = False,
    **options: Any,
) -> SolverResult:
    """Update the posterior after each batch, and take a few gradient steps under draws from it.

    Parameters
    ----------
    problem : Problem
        Its designs must be a `Box`, and its uncertain inputs posteriors or scenarios.
    stream : iterable of mappings, or callable
        Batches, as in `rsiu.select`; or a function that is given the current decision and returns the next batch.
    start : array
        The first decision. It must be feasible.
    steps : int, optional
        Steps at each stage. By default 5, or 2 for a tail.
    draws, replications : int, optional
        Posterior draws behind each gradient, and replications under each. By default 2 draws (60 for a tail, 10
        for "mean-variance"). "dro" makes ten times the replications.
    risk : {"mean", "mean-variance", "var", "cvar", "worst-case", "dro"}
        What to optimise over the posterior, as in `rsiu.hedge`.
    level, aversion, radius : float, optional
        The measure's own option, as in `rsiu.hedge`.
    dependence : mapping, optional
        For inputs that depend on the decision: from the input's name to ``f(x, params)``, which returns a dict
        of the parameters that hold at x in the scenario `params`. Such an input must be `rsiu.scenarios`.
    max_stages : int
        Where to stop if the stream does not.
    progress : bool
        Whether to show a progress bar.
    **options
        Those of every solver: see `rsiu.optimize`.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.examples.quadratic()
    >>> result = rsiu.optimize.bayesian_sgd(problem, problem.stream(5, rng=1), start=20, max_stages=100, rng=1)
    >>> bool(abs(result.x[0] - 2.75) < 0.1)
    True
    """
    solver = BayesianSGD(
        problem,
        start=start,
        steps=steps,
        draws=draws,
        replications=replications,
        risk=risk,
        level=level,
        aversion=aversion,
        radius=radius,
        dependence=dependence,
        **options,
    )
    return solved(solver, stream, max_stages, progress)
