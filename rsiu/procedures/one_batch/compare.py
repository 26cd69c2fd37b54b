"""Multiple comparisons with the best, on one batch of data."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inference.comparison_error import ComparisonErrors
from rsiu.inference.derivatives import gradients
from rsiu.kernels.base import Floats
from rsiu.kernels.quantiles import bonferroni_quantile
from rsiu.procedures.one_batch.result import ComparisonResult, comparison_result
from rsiu.simulation.by_hand import RunOrder
from rsiu.simulation.problem import Problem
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath


def compare(
    problem: Problem,
    replications: int,
    *,
    alpha: float = 0.05,
    delta: float = 0,
    method: str = "joint",
    gradient: str = "auto",
    input_alpha: float | None = None,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> ComparisonResult:
    """Say which designs could be the best in the real system, given the data that the inputs have now.

    Parameters
    ----------
    problem : Problem
    replications : int
        Replications of each design.
    alpha : float
        The chance allowed that the subset misses the best, or that an interval misses.
    delta : float
        A difference that doesn't matter. The leader is certified if it is sure to be within `delta` of the best.
    method : {"joint", "additive", "subset", "plug-in"}
        "joint" takes one quantile for input error and simulation noise together. "additive" (Song and Nelson)
        adds a width for each. "subset" gives a subset and no intervals. "plug-in" ignores input error.
    gradient : {"auto", "differences", "regression"}
        How the inputs' effects are measured. "auto" uses the score where it is valid, and differences elsewhere.
    input_alpha : float, optional
        For "additive", the part of `alpha` spent on input error. By default the two errors get equal parts.
    rng, workers, executor, progress, checkpoint
        As in `select`.

    Returns
    -------
    ComparisonResult

    Examples
    --------
    >>> import rsiu
    >>> result = rsiu.compare(rsiu.examples.newsvendor(observations=200, rng=1), 2000, rng=1)
    >>> result.subset
    [7, 9, 11]
    """
    replications = checks.whole_number("replications", replications, least=2)
    options = Options(alpha, delta, method, input_alpha, gradient)
    runner = Runner(problem, rng, workers, executor, checkpoint)
    return options.compare(runner, replications, progress)


class Comparison:
    """`compare`, for a simulator outside Python: ask for the runs, make them elsewhere, and tell their outputs.

    It takes the arguments of `compare`. The same integer `rng` gives the same runs on any later day.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.Problem(None, [5, 9], rsiu.examples.newsvendor(rng=1).inputs, goal="max")
    >>> comparison = rsiu.Comparison(problem, 100, rng=1)
    >>> runs = comparison.ask()
    >>> list(runs), len(runs)
    (['run', 'design', 'seed', 'demand.mean'], 400)
    """

    def __init__(
        self,
        problem: Problem,
        replications: int,
        *,
        alpha: float = 0.05,
        delta: float = 0,
        method: str = "joint",
        gradient: str = "auto",
        input_alpha: float | None = None,
        rng: Any = None,
    ) -> None:
        self._replications = checks.whole_number("replications", replications, least=2)
        self._options = Options(alpha, delta, method, input_alpha, gradient)
        runner = Runner(problem, rng)
        self._order = RunOrder(
            runner, 1, self._replications, lambda runner: self._options.errors(runner, self._replications, False)
        )

    def ask(self) -> pd.DataFrame:
        """The runs still wanted: each one's number `run`, its `design`, its `seed` and its inputs' parameters."""
        return self._order.wanted()

    def tell(self, outputs: pd.DataFrame | Mapping[int, float]) -> ComparisonResult | None:
        """Record outputs, in any order and in parts, and return the result once all are in.

        They are a DataFrame with the columns `run` and `output`, or a mapping from run to output. If any run is
        unknown, repeated or has no finite output, it is named and nothing is recorded.
        """
        self._order.take(outputs)
        return self.result if self.done else None

    @property
    def done(self) -> bool:
        """Whether every output is in."""
        return self._order.complete

    @cached_property
    def result(self) -> ComparisonResult:
        """The answer. Until every output is in, this raises and names the missing runs."""
        return self._options.compare(self._order.runner(), self._replications, False)


class Options:
    """The checked options of a comparison, and the widths that they give."""

    def __init__(self, alpha: float, delta: float, method: str, input_alpha: float | None, gradient: str) -> None:
        self.gradient = checks.one_of("gradient", gradient, gradients.METHODS)
        self.alpha, self.delta = checks.error_rate(alpha), checks.non_negative("delta", delta)
        self.method = checks.one_of("method", method, ["joint", "additive", "subset", "plug-in"])
        self.input_alpha = 1 - (1 - self.alpha) ** 0.5
        if input_alpha is not None:
            if method != "additive":
                raise ValueError("input_alpha is for method='additive' alone. Leave it out, or choose that method.")
            self.input_alpha = checks.positive("input_alpha", input_alpha)
            if self.input_alpha >= self.alpha:
                raise ValueError(f"input_alpha is a part of alpha, so it must be below {alpha}; got {input_alpha}.")

    def errors(self, runner: Runner, replications: int, progress: Any) -> ComparisonErrors:
        return ComparisonErrors(runner, replications, None if self.method == "plug-in" else self.gradient, progress)

    def compare(self, runner: Runner, replications: int, progress: Any) -> ComparisonResult:
        errors = self.errors(runner, replications, progress)
        return comparison_result(runner, errors, self._widths(errors), self.method, self.alpha, self.delta)

    def _widths(self, errors: ComparisonErrors) -> Floats:
        if self.method == "plug-in":
            return errors.widths(errors.joint_radii(errors.noise, self.alpha), inputs=False)
        if self.method == "subset":
            return errors.widths(np.full((2, len(errors.noise)), bonferroni_quantile(len(errors.means), self.alpha)))
        if self.method == "joint":
            return errors.widths(errors.joint_radii(errors.input_variance() + errors.noise, self.alpha))
        noise_alpha = 1 - (1 - self.alpha) / (1 - self.input_alpha)
        from_inputs = errors.widths(errors.joint_radii(errors.input_variance(), self.input_alpha), noise=False)
        return from_inputs + errors.widths(errors.joint_radii(errors.noise, noise_alpha), inputs=False)
