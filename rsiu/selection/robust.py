"""Selecting the design with the best worst case, at a fixed confidence (after Fan, Hong and Zhang)."""

from __future__ import annotations

from typing import Any

import numpy as np

from rsiu import checks
from rsiu.kernels import bands
from rsiu.kernels.base import Floats, Ints
from rsiu.selection.fixed_budget import run_limit
from rsiu.selection.pairs import difference_variances
from rsiu.selection.result import SelectionResult, claim, comparison_table, settled
from rsiu.simulation.parallel import progress_bar
from rsiu.simulation.problem import Problem, observation_counts
from rsiu.simulation.runner import Runner
from rsiu.simulation.worlds import Worlds
from rsiu.storage.atomic import AnyPath

_GROWTH, _MOST_RUNS_A_STEP = 0.1, 2**20
_MOST_CELLS = 5000


def select_robust(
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
    """Find a design whose worst scenario is within `delta` of the best worst scenario.

    Parameters
    ----------
    problem : Problem
        Its uncertain inputs must be scenarios. Their weights play no part.
    delta : float
        A difference between worst cases that doesn't matter.
    alpha : float
    initial : int
        The replications from which variances are estimated.
    budget : int, optional
        The most simulator calls to make.
    rng, workers, executor, progress, checkpoint
        As in `select`.

    Returns
    -------
    SelectionResult
        The table's `mean` is each design's mean in its worst scenario.

    Examples
    --------
    >>> import rsiu
    >>> demand = rsiu.scenarios("exponential", [{"mean": m} for m in (4, 10, 20)])
    >>> problem = rsiu.examples.newsvendor(orders=[3, 9], rng=1).with_inputs(demand=demand)
    >>> result = rsiu.select_robust(problem, delta=0.5, rng=1)
    >>> result.best, result.certified
    (3, True)
    """
    delta, alpha = checks.positive("delta", delta), checks.error_rate(alpha)
    initial = checks.whole_number("initial", initial, least=2)
    runner = Runner(problem, rng, workers, executor, checkpoint)
    worlds, labels = Worlds.listed(problem._inputs), problem._designs.labels
    k, m = len(labels), len(worlds)
    if k * m > _MOST_CELLS:
        raise ValueError(
            f"select_robust takes at most {_MOST_CELLS:,} pairs of a design and a scenario. "
            "Use hedge(risk='worst-case')."
        )
    limit = run_limit(budget, k * m, initial, "pairs of a design and a scenario")
    # For each rival, the best design needs its m scenarios told from the rival's worst, and that worst not dropped.
    level = alpha / max(1, (k - 1) * (2 * m - 1))
    factor = (initial - 1) * (level ** (-2 / (initial - 1)) - 1) / (2 * delta)

    cells, sums, count, step = np.arange(k * m), np.zeros(k * m), 0, initial  # cell = design * m + scenario
    worst, lower, upper, runs = np.zeros(k), np.zeros(k), np.full(k, np.inf), np.zeros(k, np.int64)
    history, certified = [], False
    with progress_bar(progress, None, "replications") as bar:
        while step and not certified:
            outputs = _simulate(runner, worlds, cells, np.arange(count, count + step))
            if not count:
                intercepts = difference_variances(outputs, factor)
            count += step
            sums[cells] += outputs.sum(axis=1)
            runs += np.bincount(cells // m, minlength=k) * step
            means, (designs, starts) = sums[cells] / count, np.unique(cells // m, return_index=True)
            # Upper bounds on each cell's mean minus each other's; then on each design's worst case minus another's.
            bounds = means[:, None] - means + intercepts[np.ix_(cells, cells)] / count + delta / 2
            between = np.minimum.reduceat(np.maximum.reduceat(bounds, starts, axis=1), starts, axis=0)
            first, second = np.triu_indices(len(designs), 1)
            sides = np.array([between[first, second], between[second, first]])
            kept, lower[designs], latest = bands.compare_with_best(sides, first, second, np.ones(len(designs), bool))
            upper[designs], worst[designs] = np.minimum(upper[designs], latest), np.minimum.reduceat(means, starts)
            certified = settled(worst[designs], lower[designs], kept, delta)
            leader = designs[worst[designs].argmax()]
            not_worst = ((bounds < 0) & (cells[:, None] // m == cells // m)).any(axis=0)
            cells = cells[np.isin(cells // m, designs[kept]) & ~not_worst]
            history.append({"leader": labels[leader], "survivors": int(kept.sum()), "replications": runner.calls})
            step = min(max(1, int(count * _GROWTH)), min(_MOST_RUNS_A_STEP, limit - runner.calls) // len(cells))
            bar.update(outputs.size)

    kept = np.isin(np.arange(k), cells // m)
    start = claim(alpha, labels[leader], kept.sum(), delta, certified, "in the worst case")
    return SelectionResult(
        best=labels[leader],
        subset=[labels[design] for design in np.flatnonzero(kept)],
        certified=certified,
        guarantee=f"{start} (exactly, for normal outputs).",
        table=comparison_table(labels, problem.goal, worst, lower, upper, kept, replications=runs),
        stages=len(history),
        replications=runner.calls,
        observations=observation_counts(problem._inputs),
        goal=problem.goal,
        method="worst-case",
        warnings=tuple(runner.warnings(problem._inputs)),
        _history=history,
    )


def _simulate(runner: Runner, worlds: Worlds, cells: Ints, numbers: Ints) -> Floats:
    """Outputs by cell and replication. Scenarios share their random numbers, which sharpens their comparison."""
    designs, scenarios = np.divmod(cells, len(worlds))
    groups = {scenario: scenarios == scenario for scenario in np.unique(scenarios).tolist()}
    requests = [
        runner.grid(worlds.distributions[scenario], 1, designs[rows], numbers) for scenario, rows in groups.items()
    ]
    outputs = np.empty((len(cells), len(numbers)))
    for rows, block in zip(groups.values(), runner.run(requests), strict=True):
        outputs[rows] = block.outputs.reshape(len(numbers), -1).T
    return outputs
