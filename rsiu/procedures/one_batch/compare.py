"""Multiple comparisons with the best, on one batch of data."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from rsiu import checks
from rsiu.inference.derivatives.stored_moves import StoredMoves
from rsiu.inference.questions.question import Question
from rsiu.legacy.models import never_replayed
from rsiu.legacy.told import EitherRelease
from rsiu.procedures.one_batch.options import Options
from rsiu.procedures.one_batch.result import ComparisonResult
from rsiu.procedures.one_batch.rounds import compare_in_rounds
from rsiu.simulation.by_hand import RunOrder
from rsiu.simulation.problem import Problem
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath


def compare(
    problem: Problem,
    replications: int | None = None,
    *,
    budget: int | None = None,
    alpha: float = 0.05,
    delta: float = 0,
    top: int = 1,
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
        The simulator, the designs and the inputs.
    replications : int, optional
        Replications of each design. Measuring input error can take up to twice as many calls again. Without it,
        they double in rounds, for the designs still in, until one is certified or more runs can't help.
    budget : int, optional
        In place of `replications`: the most simulator calls that those rounds may make.
    alpha : float
        The chance allowed that the subset misses the best, or that an interval misses.
    delta : float
        A difference that doesn't matter. The leader is certified if it is sure to be within `delta` of the best.
    top : int
        How many of the best designs the subset must hold.
    method : {"joint", "additive", "subset", "plug-in"}
        "joint" takes one quantile for input error and simulation noise together. "additive" (Song and Nelson)
        adds a width for each. "subset" gives a subset and no intervals. "plug-in" ignores input error.
    gradient : {"auto", "differences", "regression", "reruns"}
        What evidence on the inputs' effects to gather. "auto" takes the score where it is valid, and adds reruns at
        moved inputs unless the score is enough. "reruns" always adds them. The other two use reruns alone.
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
    if replications is not None:
        replications = checks.whole_number("replications", replications, least=2)
        if budget is not None:
            raise ValueError("Give replications, for a set number of them, or budget, for rounds; not both.")
    options = Options(Question.about(problem, alpha, delta, top), method, input_alpha, gradient)
    runner = Runner(problem, rng, workers, executor, checkpoint, takes_limits=True)
    with runner.progress.shown(progress):
        if replications is None:
            return compare_in_rounds(runner, options, budget)
        return options.compare(runner, replications)


class Comparison:
    """`compare`, for a simulator outside Python: ask for the runs, make them elsewhere, and tell their outputs.

    Parameters
    ----------
    problem : Problem
        The designs and the inputs. Its simulator may be None.
    replications : int
        Replications of each design. Measuring input error asks for further runs.
    alpha, delta, top, method, gradient, input_alpha
        As in `compare`.
    rng : int, SeedSequence or Generator, optional
        The seed. The same integer gives the same runs on any later day. `tell` also knows those of earlier releases.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.Problem(None, [5, 9], rsiu.examples.newsvendor(rng=1).inputs, goal="max")
    >>> comparison = rsiu.Comparison(problem, 100, rng=1)
    >>> runs = comparison.ask()
    >>> list(runs), len(runs)
    (['run', 'design', 'seed', 'demand.mean'], 360)
    """

    def __init__(
        self,
        problem: Problem,
        replications: int,
        *,
        alpha: float = 0.05,
        delta: float = 0,
        top: int = 1,
        method: str = "joint",
        gradient: str = "auto",
        input_alpha: float | None = None,
        rng: Any = None,
    ) -> None:
        self._replications = checks.whole_number("replications", replications, least=2)
        self._options = Options(Question.about(problem, alpha, delta, top), method, input_alpha, gradient)
        self._runner = Runner(problem, rng, takes_limits=True)
        self._problem = problem
        self._told = EitherRelease(self._order_with(self._runner, *self._stored_runs()), self._earlier_order)

    def _stored_runs(self) -> tuple[Any, ...]:
        """The moves, and any columns, as in `RunOrder`. A plan has its own."""
        return (StoredMoves(),)

    def _earlier_order(self, moves: Any) -> RunOrder:
        problem = self._problem.with_inputs(**never_replayed(self._runner.setup.inputs))
        return self._order_with(Runner(problem, None, seed=self._runner.seed, takes_limits=True), moves)

    def _order_with(self, runner: Runner, *stored: Any) -> RunOrder:
        def stage(playback: Runner) -> None:
            self._options.batch(playback).run_to(self._replications)

        return RunOrder(runner, 1, self._replications, stage, *stored)

    @property
    def _order(self) -> RunOrder:
        return self._told.order

    def ask(self) -> pd.DataFrame:
        """The runs still wanted: each one's number `run`, its `design`, its `seed` and its inputs' parameters."""
        self._told.asking()
        return self._order.wanted()

    def samples(self) -> pd.DataFrame:
        """The data that the runs name in a column `NAME.sample`: each `sample`'s values, from the least up.

        A sample of replayed arrivals holds numbers k, and the sample `NAME.period[k]` has that period's times.
        """
        return self._order.samples()

    def tell(self, outputs: pd.DataFrame | Mapping[int, Any]) -> ComparisonResult | None:
        """Record outputs, in any order and in parts, and return the result once all are in.

        Parameters
        ----------
        outputs : DataFrame or mapping
            A DataFrame with the columns `run` and `output`, or a mapping from run to output. For a problem with
            `output=`, give a column for each output, or a dict for each run. If any run is unknown, repeated or has no
            finite output, or comes with another seed or other parameters than were asked for, it is named
            and nothing is recorded.
        """
        self._told.take(outputs)
        vars(self).pop("result", None)  # further outputs can show that the runs were an earlier release's
        return self.result if self.done else None

    @property
    def done(self) -> bool:
        """Whether every output is in."""
        return self._order.complete

    @cached_property
    def result(self) -> ComparisonResult:
        """The answer. Until every output is in, this raises and names the missing runs."""
        return self._options.compare(self._order.runner(), self._replications)
