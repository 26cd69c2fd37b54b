"""The fully sequential procedure of Kim and Nelson (2001)."""

from typing import Any

import numpy as np

from rsiu import checks
from rsiu.classical._shared import classical_result
from rsiu.inference.pairs import difference_variances
from rsiu.kernels.base import Floats
from rsiu.kernels.classical import kn_survivors
from rsiu.procedures.claims import IndifferenceZone
from rsiu.procedures.result import SelectionResult
from rsiu.procedures.run_budget import run_limit
from rsiu.simulation.problem import Problem, point_estimates
from rsiu.simulation.refusals import instead
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath

# Checking at fewer times keeps the guarantee, and steps of 2% cost at most 2% more runs.
_GROWTH, _MOST_RUNS_A_STEP = 0.02, 2**20
_MOST_DESIGNS = 10_000


def kn(
    problem: Problem,
    *,
    delta: float,
    alpha: float = 0.05,
    initial: int = 20,
    budget: int | None = None,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> SelectionResult:
    """Eliminate designs replication by replication until one is left. Common random numbers help it.

    Parameters
    ----------
    problem : Problem
        The simulator, the designs and the inputs.
    delta : float
        A difference that doesn't matter. The best is found with probability 1 - alpha if it leads by this much.
    alpha : float
        The chance allowed of a wrong answer.
    initial : int
        The replications of each design from which variances are estimated.
    budget : int, optional
        The most simulator calls to make.
    rng, workers, executor, progress, checkpoint
        As in `rsiu.select`.

    Returns
    -------
    SelectionResult
        The procedure gives no intervals, so `lower` and `upper` are NaN.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.Problem(lambda mean, inputs, rng: rng.normal(mean, 2), [0, 3, 1], {}, goal="max")
    >>> rsiu.classical.kn(problem, delta=1, rng=1).best
    3
    """
    delta, alpha = checks.positive("delta", delta), checks.error_rate(alpha)
    initial = checks.whole_number("initial", initial, least=2)
    runner = Runner(problem, rng, workers, executor, checkpoint)
    setup = runner.setup
    k, labels, distributions = len(setup.designs), setup.labels, point_estimates(setup.inputs)
    if k > _MOST_DESIGNS:
        raise ValueError(f"kn compares all pairs, so it takes at most {_MOST_DESIGNS:,} designs. {instead(setup)}")
    limit = run_limit(budget, k, initial)

    alive, counts, sums, count, step = np.arange(k), np.zeros(k, np.int64), np.zeros(k), 0, initial
    history, undecided = [], True
    with runner.progress.shown(progress):
        while undecided and step:
            request = runner.grid(distributions, 1, alive, np.arange(count, count + step))
            (outputs,) = runner.outputs([request], len(alive))
            if not count:
                intercepts = _intercepts(outputs, delta, alpha)
            count += step
            sums[alive] += outputs.sum(axis=1)
            counts[alive] = count
            kept, undecided = kn_survivors(sums[alive], alive, intercepts, count * delta / 2)
            alive = alive[kept]
            leader = alive[sums[alive].argmax()]
            history.append({"leader": labels[leader], "survivors": len(alive), "replications": runner.calls})
            step = min(max(1, int(count * _GROWTH)), min(_MOST_RUNS_A_STEP, limit - runner.calls) // len(alive))
    claim = IndifferenceZone(alpha, delta, labels[leader], not undecided)
    kept = np.isin(np.arange(k), alive)
    return classical_result(runner, "kn", claim, not undecided, sums / counts, counts, kept, None, history)


def _intercepts(outputs: Floats, delta: float, alpha: float) -> Floats:
    """Half the opening of each pair's triangle: h^2 S^2 / (2 delta)."""
    designs, initial = outputs.shape
    h_squared = (initial - 1) * ((2 * alpha / max(1, designs - 1)) ** (-2 / (initial - 1)) - 1)
    return difference_variances(outputs, h_squared / (2 * delta))
