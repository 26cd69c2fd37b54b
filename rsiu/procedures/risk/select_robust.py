"""Selecting the design with the best worst case, at a fixed confidence (after Fan, Hong and Zhang)."""

from typing import Any

import numpy as np

from rsiu import checks
from rsiu.inference.pairs import Bounds, difference_variances
from rsiu.inference.questions.question import Question, settled
from rsiu.kernels import bands
from rsiu.kernels.base import Floats, Ints
from rsiu.procedures.claims import Selected
from rsiu.procedures.guarantee import Guarantee
from rsiu.procedures.result import SelectionResult, design_fields, run_fields
from rsiu.procedures.run_budget import run_limit
from rsiu.simulation.problem import Problem
from rsiu.simulation.refusals import instead
from rsiu.simulation.runner import Runner
from rsiu.simulation.scenario_grid import ScenarioGrid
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
        The chance allowed of a wrong answer.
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
    setup = runner.setup
    scenarios, labels = ScenarioGrid.listed(setup.inputs), setup.labels
    k, m = len(labels), len(scenarios)
    if k * m > _MOST_CELLS:
        raise ValueError(
            f"select_robust takes at most {_MOST_CELLS:,} pairs of a design and a scenario. "
            + instead(setup, "hedge", "Use rsiu.hedge(risk='worst-case').")
        )
    limit = run_limit(budget, k * m, initial, "pairs of a design and a scenario")
    with runner.progress.shown(progress):
        race = _Race(runner, scenarios, alpha, delta)
        step = initial
        while step and not race.certified:
            race.run(step)
            step = min(
                max(1, int(race.count * _GROWTH)), min(_MOST_RUNS_A_STEP, limit - runner.calls) // len(race.cells)
            )
    bounds = Bounds(np.isin(np.arange(k), race.cells // m), race.lower, race.upper)
    claim = Selected(
        Question(alpha, delta), [labels[race.leader]], bounds.kept.sum(), race.certified, "in the worst case"
    )
    return SelectionResult(
        **design_fields(labels, setup.goal, race.leader, race.worst, bounds, replications=race.runs),
        **run_fields(runner),
        certified=race.certified,
        guarantee=Guarantee(claim, "normal"),
        stages=len(race.history),
        method="worst-case",
        _history=race.history,
    )


class _Race:
    """The cells that are still run. With m scenarios, a cell is design * m + scenario."""

    def __init__(self, runner: Runner, scenarios: ScenarioGrid, alpha: float, delta: float) -> None:
        self.runner, self.scenarios, self.delta = runner, scenarios, delta
        k, m = len(runner.setup.designs), len(scenarios)
        # For each rival, the best design needs its m scenarios told from the rival's worst, and that worst kept.
        self.level = alpha / max(1, (k - 1) * (2 * m - 1))
        self.cells, self.sums, self.count, self.runs = np.arange(k * m), np.zeros(k * m), 0, np.zeros(k, np.int64)
        self.worst, self.lower, self.upper = np.zeros(k), np.zeros(k), np.full(k, np.inf)
        self.leader, self.certified, self.history = 0, False, list[dict[str, Any]]()

    def run(self, step: int) -> None:
        cells, owners = self.cells, self.cells // len(self.scenarios)
        outputs = _simulate(self.runner, self.scenarios, cells, np.arange(self.count, self.count + step))
        if not self.count:
            factor = (step - 1) * (self.level ** (-2 / (step - 1)) - 1) / (2 * self.delta)
            self.intercepts = difference_variances(outputs, factor)
        self.count += step
        self.sums[cells] += outputs.sum(axis=1)
        self.runs += np.bincount(owners, minlength=len(self.runs)) * step
        means, (designs, starts) = self.sums[cells] / self.count, np.unique(owners, return_index=True)

        # Upper bounds on each cell's mean minus each other's; then on each design's worst case minus another's.
        bounds = means[:, None] - means + self.intercepts[np.ix_(cells, cells)] / self.count + self.delta / 2
        between = np.minimum.reduceat(np.maximum.reduceat(bounds, starts, axis=1), starts, axis=0)
        first, second = np.triu_indices(len(designs), 1)
        sides = np.array([between[first, second], between[second, first]])
        kept, lower, upper = bands.compare_with_best(
            sides, first, second, np.ones(len(designs), bool), np.ones(len(designs), np.int64)
        )
        self.lower[designs], self.upper[designs] = lower, np.minimum(self.upper[designs], upper)
        self.worst[designs] = worst = np.minimum.reduceat(means, starts)
        self.leader, self.certified = designs[worst.argmax()], settled(worst, lower, kept, self.delta)
        not_worst = ((bounds < 0) & (owners[:, None] == owners)).any(axis=0)
        self.cells = cells[np.isin(owners, designs[kept]) & ~not_worst]
        leader = self.runner.setup.labels[self.leader]
        self.history.append({"leader": leader, "survivors": int(kept.sum()), "replications": self.runner.calls})


def _simulate(runner: Runner, scenarios: ScenarioGrid, cells: Ints, numbers: Ints) -> Floats:
    """Outputs by cell and replication. Scenarios share their random numbers, which sharpens their comparison."""
    designs, within = np.divmod(cells, len(scenarios))
    groups = {scenario: within == scenario for scenario in np.unique(within).tolist()}
    requests = [
        runner.grid(scenarios.distributions[scenario], 1, designs[rows], numbers) for scenario, rows in groups.items()
    ]
    outputs = np.empty((len(cells), len(numbers)))
    for rows, block in zip(groups.values(), runner.run(requests), strict=True):
        outputs[rows] = block.outputs.reshape(len(numbers), -1).T
    return outputs
