"""Search, and then compare the finalists on fresh runs (the shape is that of Boesel, Nelson and Kim 2003)."""

import math
from typing import Any, NamedTuple

import numpy as np

from rsiu import checks
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Floats
from rsiu.procedures.claims import Searched
from rsiu.procedures.one_batch.options import MOST_COST, Options
from rsiu.procedures.one_batch.rounds import compare_in_one_look, compare_in_rounds
from rsiu.procedures.one_batch.search.exploration import Exploration, shortlist
from rsiu.procedures.one_batch.search.result import SearchResult, search_result
from rsiu.procedures.one_batch.search.spaces import Space, distinct, space_of
from rsiu.simulation.problem import Problem, unlisted_setup
from rsiu.simulation.refusals import estimated_inputs
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath

_SMALLEST_BUDGET, _FINAL_STAGE = 100, 1
# Of the budget, for the last comparison. A limit needs more, since common random numbers don't sharpen a plain mean.
_FINAL_SHARE, _FINAL_SHARE_WITH_LIMITS = 0.2, 0.5
_FINALISTS, _FINALISTS_WITH_LIMITS = (2, 6), (3, 4)  # the fewest and the most
_CALLS_A_FINALIST = 50  # times their number: more finalists each get more
_FIRST_ROUND_SHARE = 0.25  # of the last comparison's calls, since the plainly bad designs are gone
_CALLS_TO_COMPARE = 200  # for each design, from which all of them are compared and none is left out
_MOST_COUNTED = 20_000  # combinations that are looked through, to see whether so few are allowed


def search(
    problem: Problem,
    budget: int,
    *,
    start: Any = None,
    alpha: float = 0.05,
    delta: float = 0,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> SearchResult:
    """Look for the best of more designs than can be run, and compare a few finalists on fresh runs, with input error.

    The guarantee is about the finalists alone. With limits, `recommended` meets them in the real system.

    Parameters
    ----------
    problem : Problem
        Its designs may be a `Grid`, a list or a `Box`. If the budget can cover them all, they are all finalists.
    budget : int
        The most simulator calls, and at least 100. The last comparison may end without needing all of its share.
    start : design, optional
        A design to try first, such as today's. It is kept as a finalist, so that `against` can show the gain.
    alpha, delta
        As in `compare`.
    rng, workers, executor, progress, checkpoint
        As in `select`.

    Returns
    -------
    SearchResult

    Examples
    --------
    >>> import rsiu
    >>> def cost(stock, inputs, rng):
    ...     return abs(stock.bread - inputs.demand.draw()) + abs(stock.milk - 3 * inputs.demand.draw())
    >>> grid = rsiu.Grid(bread=range(100), milk=range(100))
    >>> problem = rsiu.Problem(cost, grid, {"demand": rsiu.fit([9, 10, 10, 10, 11] * 40)}, goal="min")
    >>> tuple(rsiu.search(problem, 1000, rng=1).recommended)
    (10, 30)
    """
    setup = unlisted_setup(problem)
    what = "budget, which has to cover a search and then a comparison of its finalists,"
    budget = checks.whole_number(what, budget, least=_SMALLEST_BUDGET)
    question = Question.checked(alpha, delta, 1, setup.limits, 1)
    question = question._replace(exact=frozenset(setup.formulas), exact_goal=setup.output in setup.formulas)
    estimated_inputs(setup)  # an input that the last comparison would refuse is refused before any run
    space = space_of(setup)
    first = _start(space, start)
    listed = not (setup.designs.grid or setup.designs.box)
    runner = Runner(setup, rng, workers, executor, checkpoint, continuous=not listed, takes_limits=True)

    with runner.progress.shown(progress, budget):
        points, steps, searched, first_round = space.every(_MOST_COUNTED), [], None, 0
        if points is None or not 0 < len(points) <= max(*_FINALISTS, budget // _CALLS_TO_COMPARE):
            final = _Final.within(budget, bool(setup.limits))
            exploration = Exploration(runner, space, budget - final.calls, final.replications)
            points = distinct(np.vstack([exploration.finalists(final.designs, first), first]))
            question = question._replace(
                luck=exploration.luck, lead_luck=exploration.lead_luck, safest_first=bool(setup.limits), noun="finalist"
            )
            steps, searched = exploration.steps, Searched(len(points), len(exploration.trials))
            first_round = final.first_round
        finalists = shortlist(runner, space, distinct(np.vstack([points, first])), _FINAL_STAGE)
        options = Options(question, "joint", None, "auto", spent=runner.calls)
        if question.safest_first:  # a race would stake its runs on the cheapest, and leave none for a safe one
            compared = compare_in_one_look(finalists, options, budget - runner.calls)
        else:
            compared = compare_in_rounds(finalists, options, budget - runner.calls, first_round)
    return search_result(compared, runner.calls, steps, searched)


class _Final(NamedTuple):
    """The plan for the last comparison."""

    calls: int
    designs: int

    @classmethod
    def within(cls, budget: int, limits: bool) -> "_Final":
        calls = int(budget * (_FINAL_SHARE_WITH_LIMITS if limits else _FINAL_SHARE))
        fewest, most = _FINALISTS_WITH_LIMITS if limits else _FINALISTS
        return cls(calls, min(max(math.isqrt(calls // _CALLS_A_FINALIST), fewest), most))

    @property
    def replications(self) -> int:
        """Those that each can count on."""
        return self.calls // (self.designs * MOST_COST)

    @property
    def first_round(self) -> int:
        return math.ceil(_FIRST_ROUND_SHARE * self.calls / (MOST_COST * self.designs))


def _start(space: Space, design: Any) -> Floats:
    """As points, of which there may be none."""
    if design is None:
        return space.some(0, np.random.default_rng(0))
    try:
        return space.point_of(design)[None]
    except (TypeError, ValueError) as error:
        raise type(error)(f"start must be one of the problem's designs. {error}") from None
