"""How many observations and runs to get, for people who collect data by hand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rsiu import checks
from rsiu.display import Shown
from rsiu.inference.comparison_error import ComparisonErrors, OneBatch
from rsiu.inference.questions.question import Question
from rsiu.inference.sources import ROUGH, Sources
from rsiu.kernels.base import Floats
from rsiu.procedures.buying import checked_costs
from rsiu.simulation.designs import label_index
from rsiu.simulation.problem import Problem, uncertain
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath
from rsiu.text import counted, number

_FEWEST_RUNS = 2
_LARGEST_AMOUNT = 1e12


@dataclass(frozen=True, eq=False, repr=False)
class BudgetPlan(Shown):
    """What to buy. Printing it gives a short report.

    Attributes
    ----------
    observations : dict
        How many more observations of each input to get.
    replications : Series
        How many replications of each design to run once they are in.
    cost : float
    pcs : float
        The approximate chance of then picking the best, if the pilot's gaps between designs hold.
    warnings : tuple of str
    """

    observations: dict[str, int]
    replications: pd.Series
    cost: float
    pcs: float
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<BudgetPlan: cost={number(self.cost)}, pcs={self.pcs:.3f}>"

    def _report(self) -> list[str | pd.DataFrame]:
        data = ", ".join(f"{counted(n, 'more observation')} of {name}" for name, n in self.observations.items() if n)
        head = (
            f"Get {data or 'no more data'}, then run {counted(int(self.replications.sum()), 'replication')} as below. "
            f"That costs {number(self.cost)}, for an approximate chance of {self.pcs:.1%} of picking the best, if the "
            "pilot's gaps between designs hold."
        )
        return [head, self.replications.to_frame()]


def plan_budget(
    problem: Problem,
    replications: int,
    *,
    run_cost: float,
    costs: Mapping[str, float],
    total_budget: float | None = None,
    pcs: float | None = None,
    delta: float = 0,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> BudgetPlan:
    """From a pilot run, plan how to split money between more data and more runs.

    Parameters
    ----------
    problem : Problem
        The simulator, the designs and the inputs.
    replications : int
        The pilot's replications of each design. They are not charged for.
    run_cost : float
        The price of one replication.
    costs : mapping
        The price of one observation of each input that can be bought.
    total_budget, pcs : float
        Give one: the money to spend in all, or the chance of correct selection to reach for the least money.
    delta : float
        A difference that doesn't matter. Smaller gaps are planned for as if they were this large.
    rng, workers, executor, progress, checkpoint
        As in `select`.

    Returns
    -------
    BudgetPlan
        If the problem has common random numbers, the plan counts on them.

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.examples.newsvendor(rng=1)
    >>> plan = rsiu.plan_budget(problem, 2000, run_cost=0.01, costs={"demand": 2}, total_budget=1000, rng=1)
    >>> plan.cost <= 1000 and plan.observations["demand"] > 300
    True
    """
    replications = checks.whole_number("replications", replications, least=2)
    run_cost, delta = checks.positive("run_cost", run_cost), checks.non_negative("delta", delta)
    runner = Runner(problem, rng, workers, executor, checkpoint)
    setup = runner.setup
    if (total_budget is None) == (pcs is None):
        raise ValueError("Give either total_budget, the money to spend, or pcs, the chance to reach; not both.")
    if not isinstance(costs, Mapping):
        raise TypeError(f"costs must be a dict from an input's name to the price of one observation; got {costs!r}.")
    names = [checks.one_of("An uncertain input's name in costs", name, uncertain(setup.inputs)) for name in costs]
    k = len(setup.designs)
    prices = np.append(checked_costs(costs, names), np.full(k, run_cost))
    money = np.inf if total_budget is None else checks.positive("total_budget", total_budget)
    target = 1 - 1e-9 if pcs is None else checks.probability("pcs", pcs)
    if money < _FEWEST_RUNS * k * run_cost:
        raise ValueError(
            f"total_budget must cover two runs of each design, which is {number(_FEWEST_RUNS * k * run_cost)}."
        )

    with runner.progress.shown(progress):
        errors = OneBatch(runner, "auto", Question()).run_to(replications)
    have = np.array([errors.estimate.observations[name] for name in names] + [0] * k, float)
    model = _Misses(errors, names, delta, problem.common_random_numbers)
    amounts = _greedy(model, np.maximum(have, [0] * len(names) + [_FEWEST_RUNS] * k), have, prices, money, 1 - target)
    reached, extra = max(0.0, 1 - model.chance(amounts)), (amounts - have).astype(np.int64)
    notes = runner.warnings(setup.inputs)
    if pcs is not None and reached < target:
        notes.append(
            "The target is out of reach: designs tie, or an input without a price holds it back. "
            "Set delta, or price that input."
        )
    if model.rough:
        notes.append(f"{ROUGH} Don't act on this plan: run a larger pilot.")
    if model.doubtful:
        notes.append(
            "The pilot can't tell the leading designs apart, so the plan is rough. "
            "Plan again part of the way, or set delta."
        )
    return BudgetPlan(
        dict(zip(names, extra.tolist(), strict=False)),
        pd.Series(extra[len(names) :], index=label_index(setup.labels), name="replications"),
        float(extra @ prices),
        reached,
        tuple(notes),
    )


class _Misses:
    """Bonferroni's bound on the chance of a false selection, as a function of (observations, replications)."""

    def __init__(self, errors: ComparisonErrors, names: list[str], delta: float, paired: bool) -> None:
        self.leader = int(errors.means.argmax())
        pairs, self.rivals = errors.pairs.of(self.leader)
        split = Sources(errors, pairs)
        sources = dict(zip(split.names, split.variance.T, strict=True))
        sizes = errors.estimate.observations
        self.gaps = np.maximum(errors.means[self.leader] - errors.means[self.rivals], delta)
        self.effects = np.array([sources[name] * sizes[name] for name in names]).reshape(len(names), len(pairs))
        self.fixed = sum((sources[name] for name in sizes if name not in names), np.zeros(len(pairs)))
        self.paired, self.variances = paired, errors.own.sums[0] / errors.own.freedom
        if paired:
            self.variances[self.leader], self.variances[self.rivals] = 0, errors.pairs.variance[pairs]
        closest = np.argsort(self.gaps**2 / np.maximum(errors.variance, 1e-150)[pairs])[:1]
        self.rough = bool(split.rough[closest].any())
        self.doubtful = bool(np.any(self.gaps**2 < sum(sources.values())))

    def _variance(self, amounts: Floats) -> Floats:
        sizes, runs = np.split(amounts, [len(self.effects)])
        noise = self.variances / runs
        return np.maximum(self.fixed + (1 / sizes) @ self.effects + noise[self.rivals] + noise[self.leader], 1e-150)

    def chance(self, amounts: Floats) -> float:
        return float(special.ndtr(-self.gaps / np.sqrt(self._variance(amounts))).sum())

    def gains(self, amounts: Floats) -> Floats:
        """In proportion to what one more of each item takes off the chance."""
        variance = self._variance(amounts)
        weights = np.exp(-(self.gaps**2) / variance / 2) * self.gaps / np.sqrt(variance) / variance
        by_design = np.bincount(self.rivals, weights, len(self.variances)).astype(np.float64)
        by_design[self.leader] = weights.sum()
        return np.append(self.effects @ weights, self.variances * by_design) / (amounts * (amounts + 1))


def _greedy(model: _Misses, amounts: Floats, have: Floats, prices: Floats, money: float, goal: float) -> Floats:
    """Add 1% at a time to the items that do the most for their price."""
    runs, leader = slice(len(model.effects), None), len(model.effects) + model.leader

    def after(step: Floats) -> Floats:
        grown = amounts + step
        if model.paired:
            grown[leader] = grown[runs].max()  # each run of a rival needs its partner
        return grown

    while (chance := model.chance(amounts)) > goal:
        left, gains, full_prices = money - (amounts - have) @ prices, model.gains(amounts), prices.copy()
        if model.paired:
            full_prices[runs] *= 1 + (amounts[runs] * 1.01 >= amounts[leader])
        # An item that would barely help even if it were doubled has done what it can.
        useful = (full_prices <= left) & (amounts < _LARGEST_AMOUNT) & (gains * amounts > 1e-4 * chance / len(amounts))
        worth = gains * useful / full_prices
        if not worth.any():
            break
        step = np.maximum(1, amounts // 100) * (worth >= 0.95 * worth.max())
        if step @ full_prices > left:
            step = np.minimum(step, left // full_prices) * (np.arange(len(step)) == worth.argmax())
        amounts = after(step)
    return amounts
