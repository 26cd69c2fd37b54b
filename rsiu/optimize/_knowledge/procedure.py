"""Bayesian optimisation under input uncertainty (Pearce and Branke 2017; Ungredda, Pearce and Branke 2022)."""

from collections.abc import Callable, Mapping
from typing import Any

from rsiu import checks
from rsiu.optimize._knowledge.result import KnowledgeResult, knowledge_result
from rsiu.optimize._knowledge.search import MOST_RUNS, Search
from rsiu.procedures.buying import Buyer
from rsiu.simulation.problem import Problem, setup_of, unlisted_setup
from rsiu.simulation.refusals import instead
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath


def knowledge_gradient(
    problem: Problem,
    budget: int,
    *,
    collect: Mapping[str, Callable[[int], Any]] | None = None,
    costs: Mapping[str, float] | None = None,
    initial: int | None = None,
    batch: int = 1,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> KnowledgeResult:
    """Optimise the posterior mean of a slow simulator with a Gaussian process, and buy data where they beat a run.

    Parameters
    ----------
    problem : Problem
        Its designs must be a `Box`, or a list of numbers, or of tuples or arrays of them. Its inputs may be of any
        kind. A fit's bootstrap estimates take the place of a posterior.
    budget : int
        What the runs and the data may cost together. A run costs 1. It suits tens or hundreds of runs.
    collect : mapping, optional
        From an input's name to a function ``f(size)`` that fetches that many new observations, as in `rsiu.allocate`.
    costs : mapping, optional
        The price of one observation of each input in `collect`, in runs. By default 1.
    initial : int, optional
        The runs that are spread evenly before any is chosen. By default 10, or more beyond four dimensions, but at
        most half the budget.
    batch : int
        The runs that are chosen at a step, and can so be made in parallel. With `workers`, set it to their number.
    rng, workers, executor, progress, checkpoint
        As in `rsiu.select`.

    Returns
    -------
    KnowledgeResult

    Examples
    --------
    >>> import rsiu
    >>> def cost(x, inputs, rng):
    ...     return (x - inputs.demand.draw(100).mean()) ** 2
    >>> demand = rsiu.posterior([5, 9, 7, 6, 8] * 8, "poisson")
    >>> rsiu.optimize.knowledge_gradient(rsiu.Problem(cost, range(20), {"demand": demand}, goal="min"), 30, rng=1).x
    7
    """
    budget, batch = checks.whole_number("budget", budget, least=4), checks.whole_number("batch", batch)
    if budget > MOST_RUNS and not collect:
        raise ValueError(
            f"A budget of {budget:,} runs is more than a Gaussian process can hold; the limit is {MOST_RUNS:,}. "
            "Average several replications in each call of the simulator. "
            + instead(unlisted_setup(problem), "optimize.minibatch_spsa", "Or use rsiu.optimize.minibatch_spsa.")
        )
    if initial is not None and (initial := checks.whole_number("initial", initial, least=2)) > budget:
        raise ValueError(f"The {initial:,} initial runs come out of the budget, which is only {budget:,}. Raise it.")
    if costs is not None and collect is None:
        raise ValueError("costs prices the data that collect fetches. Give collect too, or leave costs out.")
    runner = Runner(problem, rng, workers, executor, checkpoint, continuous=bool(setup_of(problem).designs.box))
    with Buyer(runner, collect, None if collect is None else budget, costs) as buyer, runner.progress.shown(progress):
        search = Search(runner, buyer, budget)
        runner.progress.expect(budget)
        search.begin(initial)
        while search.advance(batch):
            pass
    search.monitors = search.monitors.checked()
    search.monitors.warn()
    return knowledge_result(search)
