"""Stochastic gradient descent on the posterior (Liu, Lin and Zhou 2021), and on its tail (Cakmak, Wu and Zhou)."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.kernels.base import Floats, Ints
from rsiu.optimize._dependence import Dependence
from rsiu.optimize._result import SolverResult
from rsiu.optimize._slopes import Slopes
from rsiu.optimize._solver import Solver, State
from rsiu.simulation.problem import Problem
from rsiu.simulation.request import Request
from rsiu.simulation.scenario_grid import posterior_draws

# Inner noise biases a tail, so its replications grow as this power of the step's number.
_INNER_GROWTH = 0.25


class BayesianSGD(Solver):
    """`bayesian_sgd`, one batch at a time. Each batch is taken to have been observed under the current `.x`."""

    def __init__(
        self,
        problem: Problem,
        *,
        steps: int | None = None,
        draws: int | None = None,
        replications: int = 5,
        risk: str = "mean",
        level: float | None = None,
        dependence: Mapping[str, Callable[..., Any]] | None = None,
        **options: Any,
    ) -> None:
        self._risk = checks.one_of("risk", risk.lower() if isinstance(risk, str) else risk, ["mean", "var", "cvar"])
        self._tail = self._risk != "mean"
        if level is not None and not self._tail:
            raise ValueError("level does not apply to risk='mean'. Leave it out, or choose 'var' or 'cvar'.")
        self._level = 0.9 if level is None else checks.probability("level", level)
        self._steps = checks.whole_number("steps", (2 if self._tail else 5) if steps is None else steps)
        fewest = math.ceil(1 / min(self._level, 1 - self._level) - 1e-9) if self._tail else 1
        self._draws = checks.whole_number(
            "draws", (max(60, 6 * fewest) if self._tail else 2) if draws is None else draws, least=fewest
        )
        self._replications = checks.whole_number("replications", replications)
        super().__init__(problem, **options)
        self._dependence = Dependence(dependence, self._runner.setup.inputs)
        posterior_draws(self._runner.setup.inputs, 1, np.random.default_rng(0))  # refuses inputs that have no posterior

    def _stage(self, state: State, batch: Any, rng: np.random.Generator) -> State:
        state = state._replace(inputs=self._dependence.updated(state.inputs, batch, self.x))
        for _ in range(self._steps):
            index, scenarios = state.steps + 1, posterior_draws(state.inputs, self._draws, rng)
            if self._tail:
                # Draws share their random numbers, so that they are ranked by their parameters and not by luck.
                numbers = np.tile(np.arange(round(self._replications * index**_INNER_GROWTH)), (self._draws, 1))
            else:
                numbers = np.arange(self._draws * self._replications).reshape(self._draws, -1)
            groups = [
                (self._dependence.at(scenario, state.iterate.x), own)
                for scenario, own in zip(scenarios, numbers, strict=True)
            ]
            slopes = self._slopes(state, index, groups, rng, values=self._tail or bool(self._dependence.functions))
            read = any(name in block.read for block in slopes.blocks for name in self._dependence.functions)
            through_inputs = (
                self._by_moving_inputs(state, scenarios, numbers)
                if read
                else self._likelihood_ratio(state, scenarios, slopes)
            )
            gradients = slopes.gradients + through_inputs
            state = self._stepped(state, index, self._weights(slopes) @ gradients)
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
            # A tail is made of single draws' means, so each needs its own density and not the mixture.
            models = [model._only(scenario[name]) if self._tail else model for scenario in scenarios]
            scores = np.array(
                [
                    self._dependence.scores(name, m, rows, state.iterate.x, self._region)
                    for m, rows in zip(models, drawn, strict=True)
                ]
            )
            term = term + np.mean((slopes.values - state.level)[..., None] * scores, axis=1)
        return term

    def _weights(self, slopes: Slopes) -> Floats:
        """What each draw's gradient counts for in that of the risk measure."""
        if not self._tail:
            return np.full(self._draws, 1 / self._draws)
        ranks, edge = np.argsort(np.argsort(slopes.values.mean(axis=1))), (1 - self._level) * self._draws
        if self._risk == "cvar":
            weights = np.clip(edge - ranks, 0, 1)
        else:
            weights = np.maximum(0, max(1.0, min(edge, self._draws - edge) / 4) - np.abs(ranks + 0.5 - edge))
        return weights / weights.sum()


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
    steps : int, optional
        Steps at each stage. By default 5, or 2 for a tail.
    draws, replications : int, optional
        Posterior draws behind each gradient, and replications under each. By default 2 draws, or 60 for a tail.
    risk : {"mean", "var", "cvar"}
        What to optimise over the posterior, as in `rsiu.hedge`.
    level : float, optional
        For "var" and "cvar". By default 0.9.
    dependence : mapping, optional
        For inputs that depend on the decision: from the input's name to ``f(x, params)``, which returns a dict
        of the parameters that hold at x in the scenario `params`. Such an input must be `rsiu.scenarios`.
    max_stages : int
        Where to stop if the stream does not.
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
        dependence=dependence,
        **options,
    )
    return solver._consume(stream, max_stages, progress)
