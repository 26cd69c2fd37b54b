"""How many observations and runs to get, for people who collect data by hand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.display import Shown
from rsiu.inference.comparison_error import ComparisonErrors, OneBatch
from rsiu.inference.pairs import Focus
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.question import Question
from rsiu.inference.sources import ROUGH, Sources
from rsiu.kernels.base import Floats, Ints
from rsiu.procedures.budget.calls import Calls, Margins, open_gaps
from rsiu.procedures.buying import checked_costs
from rsiu.simulation.designs import label_index
from rsiu.simulation.problem import Problem, Setup, uncertain
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath
from rsiu.text import counted, design_name, number

_FEWEST_RUNS = 2
_LARGEST_AMOUNT = 1e12
_FAR_AHEAD = 1e4  # a multiple of the amounts, at which only the errors that no money can lower are left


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
        The approximate chance of then picking the best, if the pilot's gaps between designs hold. With limits, a
        right pick meets them, to within any tolerance, and is as good as any design that meets them strictly.
    warnings : tuple of str
    """

    observations: dict[str, int]
    replications: pd.Series
    cost: float
    pcs: float
    warnings: tuple[str, ...]
    _limits: bool = False
    _closest: str = ""  # under limits, the call that holds most of the risk that is left

    def __repr__(self) -> str:
        return f"<BudgetPlan: cost={number(self.cost)}, pcs={self.pcs:.3f}>"

    def _report(self) -> list[str | pd.DataFrame]:
        data = ", ".join(f"{counted(n, 'more observation')} of {name}" for name, n in self.observations.items() if n)
        aim, taken = "picking the best", "gaps between designs"
        if self._limits:
            aim, taken = "a right pick under the limits", "estimates"
        head = (
            f"Get {data or 'no more data'}, then run {counted(int(self.replications.sum()), 'replication')} as below. "
            f"That costs {number(self.cost)}, for an approximate chance of {self.pcs:.1%} of {aim}, if the "
            f"pilot's {taken} hold."
        )
        if self._closest:
            head += f" The closest call is {self._closest}."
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
        The simulator, the designs and the inputs. With limits, misjudging one counts as a wrong pick.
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
    runner = Runner(problem, rng, workers, executor, checkpoint, takes_limits=True)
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
        errors = OneBatch(runner, "auto", _PilotQuestion.on(problem)).run_to(replications)
    have = np.array([errors.estimate.observations[name] for name in names] + [0] * k, float)
    model = _Misses(errors, setup, names, delta)
    amounts = _greedy(model, np.maximum(have, [0] * len(names) + [_FEWEST_RUNS] * k), have, prices, money, 1 - target)
    reached, extra = max(0.0, 1 - model.chance(amounts)), (amounts - have).astype(np.int64)
    notes = runner.warnings(setup.inputs)
    closest = model.closest(amounts) if setup.limits else ""
    if pcs is not None and reached < target:
        causes, remedies = "designs tie", "Set delta"
        if setup.limits:
            causes, remedies = "designs tie, one lies at a limit", "Set delta or a tolerance"
        notes.append(
            f"The target is out of reach: {causes}, or an input without a price holds it back. "
            f"{remedies}, or price that input."
        )
    if model.rough:
        notes.append(f"{ROUGH} Don't act on this plan: run a larger pilot.")
    if model.doubtful[0].any():
        notes.append(
            "The pilot can't tell the leading designs apart, so the plan is rough. "
            "Plan again part of the way, or set delta."
        )
    if model.doubtful[1:].any():
        notes.append(
            "The pilot can't tell on which side of a limit a leading design lies, so the plan is rough. "
            "Plan again part of the way, or give that limit a wider tolerance."
        )
    if model.calls.leader is None:
        notes.append("No design meets the limits strictly in the pilot, so the plan is to pick none that breaks them.")
    return BudgetPlan(
        dict(zip(names, extra.tolist(), strict=False)),
        pd.Series(extra[len(names) :], index=label_index(setup.labels), name="replications"),
        float(extra @ prices),
        reached,
        tuple(notes),
        bool(setup.limits),
        closest,
    )


class _PilotQuestion(Question):
    """Of very many designs, few are paired with all the rest. This makes the plan's leader one of them."""

    @classmethod
    def on(cls, problem: Problem) -> Question:
        question = Question.about(problem, 0.05, 0, 1)
        strict = [
            limit._replace(value=limit.acceptable if limit.output in question.exact else limit.value, tolerance=0.0)
            for limit in question.limits
        ]
        return cls(*question._replace(limits=tuple(strict)))

    def focus(self, feasibility: Feasibility | None) -> Focus:
        return Focus(1, np.minimum(feasibility.tiers, 1) if feasibility else None)


class _Misses:
    """Bonferroni's bound on the chance of a false selection, as a function of (observations, replications).

    The leader is the best design that meets the limits strictly. The pick is right unless it looks infeasible, or a
    design that is worse, or past a tolerance, looks both feasible and better.
    """

    def __init__(self, errors: ComparisonErrors, setup: Setup, names: list[str], delta: float) -> None:
        own = {one.output: errors.own.errors(one.output) for one in setup.limits if one.output not in setup.computed}
        k, exact_goal, sizes = len(errors.means), setup.output in setup.computed, errors.estimate.observations
        margins = Margins(setup.limits, {name: one.means[:-1] for name, one in own.items()}, setup.computed, k)
        leader, self.labels, self.limits = (
            margins.best_inside(margins.strict, errors.means),
            setup.labels,
            margins.limits,
        )
        shape = 1 + len(margins.limits), k
        sources, noise, rough = np.zeros((len(sizes) + 1, *shape)), np.zeros(shape), np.zeros(shape, bool)

        def measure(row: int, found: ComparisonErrors, pairs: Ints, designs: Ints) -> None:
            split = Sources(found, pairs)
            sources[:, row, designs], rough[row, designs] = split.variance.T, split.rough
            noise[row, designs] = found.pairs.variance[pairs]

        for row, limit in enumerate(margins.limits, 1):
            measure(row, own[limit.output], np.arange(k), np.arange(k))
        leads = np.full(k, np.nan) if leader is None else errors.means[leader] - errors.means
        self.paired, leader_noise = setup.common and leader is not None and not exact_goal, 0.0
        if leader is not None and not exact_goal:
            measure(0, errors, *errors.pairs.of(leader))
            if not self.paired:
                noise[0] = errors.own.sums[0] / errors.own.freedom
                leader_noise = noise[0, leader]

        acceptable = (margins.tolerated >= 0).all(axis=0)
        worse = leads > 0 if exact_goal else leads >= 0
        leads = np.where(worse, np.maximum(leads, delta * acceptable), np.nan)
        total = sources.sum(axis=0)
        gaps = open_gaps(
            leader, leads, margins.middle, -margins.middle, margins.possible & (worse | ~acceptable), total == 0
        )
        by_input = dict(zip(sizes, sources, strict=False))
        effects = np.reshape([by_input[name] * sizes[name] for name in names], (-1, *shape))
        fixed = sum((by_input[name] for name in sizes if name not in names), np.zeros(shape))
        self.calls = Calls(leader, gaps, effects, fixed, noise, leader_noise)

        deciding = self.calls.deciding(np.array([sizes[name] for name in names] + [errors.replications] * k, float))
        closeness = gaps[deciding] ** 2 / np.maximum(total[deciding], 1e-150)
        self.rough = bool(rough[deciding][np.argsort(closeness)[:1]].any())
        self.doubtful = deciding & (gaps**2 < total)

    def chance(self, amounts: Floats) -> float:
        return float(self.calls.risks(amounts).sum())

    def closest(self, amounts: Floats) -> str:
        """The call that holds most of the risk, in words."""
        if not (risks := self.calls.risks(amounts)).any():
            return ""
        row, design = np.unravel_index(risks.argmax(), risks.shape)
        name, leader = design_name(self.labels[design]), self.calls.leader
        if row or leader is None:
            return f"whether design {name} has {self.limits[row - 1]}"
        return f"between designs {design_name(self.labels[leader])} and {name}"


def _greedy(model: _Misses, amounts: Floats, have: Floats, prices: Floats, money: float, goal: float) -> Floats:
    """Add 1% at a time to the items that do the most for their price."""
    calls = model.calls
    partnered = len(calls.effects) + np.flatnonzero(~np.isnan(calls.gaps[0]) & model.paired)
    leader = len(calls.effects) + (calls.leader or 0)
    # If a rival's surest call can't be made sure enough, turn to the one that money can do most for.
    for horizon in (1, _FAR_AHEAD):
        while (chance := model.chance(amounts)) > goal:
            left, gains = money - (amounts - have) @ prices, calls.gains(amounts, calls.deciding(horizon * amounts))
            full_prices = prices.copy()
            full_prices[partnered] *= 1 + (amounts[partnered] * 1.01 >= amounts[leader])
            # An item that would barely help even if it were doubled has done what it can.
            helps = gains * amounts > 1e-4 * chance / len(amounts)
            worth = gains * ((full_prices <= left) & (amounts < _LARGEST_AMOUNT) & helps) / full_prices
            if not worth.any():
                break
            step = np.maximum(1, amounts // 100) * (worth >= 0.95 * worth.max())
            if step @ full_prices > left:
                step = np.minimum(step, left // full_prices) * (np.arange(len(step)) == worth.argmax())
            amounts = amounts + step
            amounts[leader] = amounts[partnered].max(initial=amounts[leader])  # each run of a rival needs its partner
    return amounts
