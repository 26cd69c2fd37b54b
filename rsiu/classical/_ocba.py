"""Optimal computing budget allocation (Chen, Lin, Yücesan and Chick 2000)."""

from typing import Any

import numpy as np

from rsiu import checks
from rsiu.classical._shared import classical_result
from rsiu.inference.approximate import approximate_comparison
from rsiu.inference.tallies import Tallies
from rsiu.kernels.classical import ocba_runs
from rsiu.procedures.claims import ApproximateChance
from rsiu.procedures.result import SelectionResult
from rsiu.procedures.run_budget import checked_budget, next_batch
from rsiu.simulation.problem import Problem, point_estimates
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath


def ocba(
    problem: Problem,
    budget: int,
    *,
    initial: int = 10,
    batch: int | None = None,
    alpha: float = 0.05,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> SelectionResult:
    """Spend a fixed number of runs where they most raise the chance of picking the best.

    Parameters
    ----------
    problem : Problem
        Its designs are run independently.
    budget : int
        The simulator calls to make in all.
    initial : int
        The first replications of each design.
    batch : int, optional
        The runs between one allocation and the next. By default 10, or 5% of the runs so far if that is more.
    alpha : float
        The error rate of the subset and the intervals, which are approximate.
    rng, workers, executor, progress, checkpoint
        As in `rsiu.select`.

    Returns
    -------
    SelectionResult
        It is never `certified`, because a fixed budget promises no level.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.Problem(lambda mean, inputs, rng: rng.normal(mean, 2), [0, 3, 1], {}, goal="max")
    >>> rsiu.classical.ocba(problem, 200, rng=1).best
    3
    """
    initial, alpha = checks.whole_number("initial", initial, least=2), checks.error_rate(alpha)
    batch = None if batch is None else checks.whole_number("batch", batch)
    runner = Runner(problem, rng, workers, executor, checkpoint)
    k, labels = len(runner.setup.designs), runner.setup.labels
    tallies = Tallies(runner, [point_estimates(runner.setup.inputs)])
    runner.common = False  # the shares are for independent designs
    budget = checked_budget(budget, k, initial)
    (counts,), (means,), (variances,) = tallies.counts, tallies.means, tallies.variances

    with runner.progress.shown(progress, budget):
        tallies.simulate(np.array(initial))
        history = [{"leader": labels[means.argmax()], "replications": runner.calls}]
        while runner.calls < budget:
            tallies.simulate_runs({0: ocba_runs(means, variances, counts, next_batch(runner.calls, budget, batch))})
            history.append({"leader": labels[means.argmax()], "replications": runner.calls})

    pcs, (kept, lower, upper) = approximate_comparison(means, variances / counts, alpha)
    claim = ApproximateChance(pcs, history[-1]["leader"], "the best")
    return classical_result(runner, "ocba", claim, False, means, counts, kept, (lower, upper), history)
