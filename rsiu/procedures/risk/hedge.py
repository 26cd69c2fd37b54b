"""Choosing by a risk measure over the inputs' uncertainty, for those who can't resolve it."""

from typing import Any, NamedTuple

import numpy as np

from rsiu import checks
from rsiu.inference.approximate import replicate_bounds, worst_case_bounds
from rsiu.inference.tallies import Tallies
from rsiu.kernels import classical
from rsiu.kernels.base import Floats, Ints
from rsiu.procedures import measures
from rsiu.procedures.claims import ApproximateSubset
from rsiu.procedures.guarantee import Guarantee, findings_on
from rsiu.procedures.result import SelectionResult, design_fields, run_fields
from rsiu.procedures.run_budget import checked_budget, next_batch
from rsiu.simulation.problem import Problem
from rsiu.simulation.runner import Runner
from rsiu.simulation.scenario_grid import ScenarioGrid
from rsiu.storage.atomic import AnyPath

_WORST_CASE_INITIAL = 10
_OUTPUTS_AT_ONCE = 2**19
_RESAMPLES = 200
# The bias of a worst case within a ball falls about as this power of the runs, since it rests on their far tail.
_DRO_BIAS_POWER = 0.5


class _Cells(NamedTuple):
    """By scenario and design."""

    means: Floats
    values: Floats  # what the risk measure is taken of
    noise: Floats
    counts: Ints
    bias: Floats  # of the values


def hedge(
    problem: Problem,
    budget: int,
    *,
    risk: str,
    level: float | None = None,
    aversion: float | None = None,
    radius: float | None = None,
    rule: str | None = None,
    draws: int | None = None,
    alpha: float = 0.05,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> SelectionResult:
    """Pick the design whose mean output is best under a risk measure over the inputs' posterior.

    Parameters
    ----------
    problem : Problem
        Its uncertain inputs must be posteriors or scenarios. The bad tail follows its goal.
    budget : int
        The most simulator calls to make.
    risk : {"mean", "mean-variance", "var", "cvar", "worst-case", "dro"}
        The posterior mean; that made worse by `aversion` times the posterior variance; the value at risk; the
        conditional value at risk; the worst of the scenarios, whatever their weights; or the posterior mean of
        the worst case within a Kullback-Leibler ball (Bayesian distributionally robust optimisation).
    level : float, optional
        For "var" and "cvar", which look at the worst 1 - level of the posterior. By default 0.9.
    aversion : float, optional
        For "mean-variance", in units of 1 / output. By default 1.
    radius : float, optional
        For "dro". By default 0.1.
    rule : {"balance", "equal"}, optional
        For "worst-case". By default runs go to the few pairs of a design and a scenario that decide the answer.
    draws : int, optional
        How many draws stand for the posteriors. By default they and the runs at each both grow with the budget.
    alpha : float
        The error rate of the subset and the intervals, which are approximate.
    rng, workers, executor, progress, checkpoint
        As in `select`.

    Returns
    -------
    SelectionResult
        The table's `risk` is the measure, in the output's units, and `lower` and `upper` compare that.

    Examples
    --------
    >>> import rsiu
    >>> demand = rsiu.scenarios("exponential", [{"mean": m} for m in (4, 10, 20)])
    >>> problem = rsiu.examples.newsvendor(orders=[3, 9], rng=1).with_inputs(demand=demand)
    >>> [rsiu.hedge(problem, 10_000, risk=risk, rng=1).best for risk in ("mean", "worst-case")]
    [9, 3]
    """
    risk, option = measures.checked(risk, level=level, aversion=aversion, radius=radius, rule=rule)
    budget, alpha = checks.whole_number("budget", budget), checks.error_rate(alpha)
    runner = Runner(problem, rng, workers, executor, checkpoint)
    setup = runner.setup
    labels, generator = setup.labels, np.random.default_rng([runner.seed, 0])
    # The worst case within a ball rests on the tail of one scenario's outputs, so it needs more of them.
    each = budget // len(labels)
    inner = max(2, round(each ** (0.6 if risk == "dro" else 0.35)))
    draws = max(2, each // inner) if draws is None else checks.whole_number("draws", draws, least=2)
    scenarios = (
        ScenarioGrid.listed(setup.inputs) if risk == "worst-case" else ScenarioGrid.of(setup.inputs, draws, generator)
    )
    checked_budget(budget, len(labels) * len(scenarios), 2, "pairs of a design and a scenario")

    with runner.progress.shown(progress, budget):
        if risk == "worst-case":
            cells = _robust_ocba(runner, scenarios, budget, option == "balance")
        else:
            cells = _nested(runner, scenarios, budget, option if risk == "dro" else None)
    values = _measure(risk, option, cells.values, cells.noise, scenarios)
    if risk == "worst-case":
        bounds = worst_case_bounds(cells.means, cells.noise, cells.counts, alpha)
    else:
        resamples = (_resampled(cells, scenarios, generator) for _ in range(_RESAMPLES))
        replicates = np.column_stack([_measure(risk, option, *one, scenarios) for one in resamples])
        # A quantile among tied scenarios is biased in proportion to their noise, which a replicate raises by root 2.
        growth = 2**0.5 - 1 if risk == "var" and not scenarios.sampled else 1
        bias = (replicates.mean(axis=1) - values) / growth + scenarios.weights @ cells.bias
        freedom = _freedom(risk, option, scenarios, int(cells.counts.min()))
        bounds = replicate_bounds(values, replicates, bias, freedom, alpha)
    best = labels[values.argmax()]
    columns = {"risk": setup.sign * values + 0.0, "replications": cells.counts.sum(axis=0)}
    return SelectionResult(
        **design_fields(labels, setup.goal, values.argmax(), scenarios.weights @ cells.means, bounds, **columns),
        **run_fields(runner),
        certified=False,
        guarantee=Guarantee(ApproximateSubset(alpha, risk), findings=findings_on(setup.inputs)),
        stages=1,
        method=risk,
        _bounded="risk",
        _history=[{"leader": best, "survivors": int(bounds.kept.sum()), "replications": runner.calls}],
    )


def _nested(runner: Runner, scenarios: ScenarioGrid, budget: int, radius: float | None) -> _Cells:
    """The same runs of every design in every scenario. Each has its own random numbers; designs may share them."""
    designs, shape = np.arange(len(runner.setup.designs)), (len(scenarios), len(runner.setup.designs))
    runs = budget // (shape[0] * shape[1])
    cells = _Cells(np.empty(shape), np.empty(shape), np.empty(shape), np.full(shape, runs), np.zeros(shape))
    step = max(1, _OUTPUTS_AT_ONCE // (runs * len(designs)))
    for start in range(0, len(scenarios), step):
        rows = range(start, min(len(scenarios), start + step))
        requests = [runner.grid(scenarios.distributions[row], 1 + row, designs, np.arange(runs)) for row in rows]
        outputs = np.concatenate(runner.outputs(requests, len(designs)))
        means = outputs.mean(axis=1)
        found = (
            (means, outputs.var(axis=1, ddof=1) / runs) if radius is None else measures.worst_within(outputs, radius)
        )
        cells.means[rows], cells.values[rows], cells.noise[rows] = (a.reshape(len(rows), -1) for a in (means, *found))
        if radius is not None and runs >= 4:
            halves = sum(measures.worst_within(outputs[:, half::2], radius)[0] for half in (0, 1)) / 2
            cells.bias[rows] = ((halves - found[0]) / (2**_DRO_BIAS_POWER - 1)).reshape(len(rows), -1)
    return cells


def _robust_ocba(runner: Runner, scenarios: ScenarioGrid, budget: int, balanced: bool) -> _Cells:
    runner.common = False  # the shares are for independent runs
    tallies = Tallies(runner, scenarios.distributions)
    counts, means, variances = tallies.counts, tallies.means, tallies.variances
    tallies.simulate(
        np.array(min(_WORST_CASE_INITIAL, max(2, budget // (2 * counts.size))) if balanced else budget // counts.size)
    )
    while balanced and runner.calls < budget:
        shares = robust_shares(means, variances)
        extra = classical.top_up(
            shares.ravel(), (counts * (shares > 0)).ravel(), next_batch(runner.calls, budget, None)
        )
        tallies.simulate(extra.reshape(counts.shape))
    return _Cells(means, means, variances / counts, counts, np.zeros(counts.shape))


def robust_shares(means: Floats, variances: Floats) -> Floats:
    """OCBA on the pairs that matter: each rival's worst scenario, and every scenario of the leader.

    The rivals' worst must be told from the leader's worst, and the leader's from the best rival's worst.
    """
    worst, designs = means.argmin(axis=0), np.arange(means.shape[1])
    floors, spreads = means[worst, designs], variances[worst, designs]
    leader, shares = floors.argmax(), np.zeros(means.shape)
    if len(designs) == 1:
        return classical.ocba_shares(-means[:, 0], variances[:, 0].copy())[:, None]
    runner_up = np.where(designs == leader, -np.inf, floors).argmax()
    across = classical.ocba_shares(floors, spreads)
    within = classical.ocba_shares(
        -np.append(floors[runner_up], means[:, leader]), np.append(spreads[runner_up], variances[:, leader])
    )
    # Both sets hold the closest pair, which puts them on one scale.
    across /= max(min(across[leader], across[runner_up]), 1e-9)
    within /= max(min(within[0], within[1 + worst[leader]]), 1e-9)
    shares[worst, designs] = across
    shares[:, leader] = np.maximum(shares[:, leader], within[1:])
    shares[worst[runner_up], runner_up] = max(across[runner_up], within[0])
    return shares / shares.sum()


def _freedom(risk: str, option: Any, scenarios: ScenarioGrid, runs: int) -> float:
    """About how many independent pieces a measure's error rests on. A tail rests on its own scenarios alone."""
    deciding = max(1.0, (1 - option if risk in ("var", "cvar") else 1) / float(scenarios.weights @ scenarios.weights))
    return min(_RESAMPLES, max(2.0, deciding - 1) if scenarios.sampled else deciding * (runs - 1))


def _resampled(cells: _Cells, scenarios: ScenarioGrid, rng: np.random.Generator) -> tuple[Floats, Floats]:
    if scenarios.sampled:
        rows = rng.integers(len(scenarios), size=len(scenarios))
        return cells.values[rows], cells.noise[rows]
    return cells.values + np.sqrt(cells.noise) * rng.standard_normal(cells.noise.shape), cells.noise


def _measure(risk: str, option: Any, values: Floats, noise: Floats, scenarios: ScenarioGrid) -> Floats:
    weights = scenarios.weights
    if risk in ("mean", "dro"):
        return weights @ values
    if risk == "worst-case":
        return values.min(axis=0)
    values = measures.denoised(values, noise, weights, scenarios.sampled)
    if risk == "mean-variance":
        return weights @ values - option * measures.spread(values, weights)
    return measures.lower_tail(values, weights, option)[risk == "cvar"]
