"""Every probability and interval that a fixed-budget result reports, against how often it comes true."""

import re
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import special, stats

import rsiu
from rsiu import classical, examples
from rsiu.inputs.plain.model import bare_fit, fit_from_params
from validation import hedging
from validation.report import Report

HAIR = 1e-4


@numba.njit
def reads(design: Any, inputs: Any, rng: Any) -> float:
    return design[0] + design[1] * inputs.x.params.mean + rng.standard_normal()


@numba.njit
def draws(design: Any, inputs: Any, rng: Any) -> float:
    return design[0] + design[1] * inputs.x.draw() + rng.standard_normal()


@numba.njit
def tail(design: Any, inputs: Any, rng: Any) -> float:
    return design[0] + 3 * design[1] * ((abs(inputs.x.draw()) > 1) - 0.31731) + 0.3 * rng.standard_normal()


def score(result: Any, truth: Any) -> list[float]:
    """Kept the best, all intervals covered, picked the best, and the chance claimed for that. More is better."""
    leads, table = truth - [np.delete(truth, i).max() for i in range(len(truth))], result.table
    covered = ((table["lower"] <= leads + 1e-9) & (leads - 1e-9 <= table["upper"])).all()
    said = re.search(r"is (about|over) (\d+)%", result.guarantee)
    claimed = getattr(result, "pcs", int(said[2]) / 100 if said else np.nan)
    return [table["in_subset"].iloc[truth.argmax()], covered, result.best == table.index[truth.argmax()], claimed]


ALLOCATIONS = {
    "equal batches": (draws, "normal", [50] * 10, "recentred"),
    "one late batch": (draws, "normal", [0] * 9 + [5000], "recentred"),
    "one late batch, `params`": (reads, "normal", [0] * 9 + [5000], "recentred"),
    "one late batch, moving average": (reads, "normal", [0] * 9 + [5000], "moving-average"),
    "a tail, no family": (tail, "auto", [50] * 10, "recentred"),
    "a tail, no family, one late batch": (tail, "auto", [0] * 9 + [5000], "recentred"),
}


def allocation(name: str, tied: bool, seed: int) -> list[float]:
    world = np.random.default_rng(seed)
    means = -HAIR * np.arange(4) if tied else world.normal(0, 0.25, 4)
    if name == "ocba":
        problem = rsiu.Problem(
            draws, dict(enumerate(np.column_stack([means, np.arange(4) / 2]))), {"x": stats.norm()}, goal="max"
        )
        return score(classical.ocba(problem, 600, rng=seed), means)
    simulator, family, batches, method = ALLOCATIONS[name]
    inputs = {"x": bare_fit(world.normal(size=50), "normal", resampled=family == "auto")}
    problem = rsiu.Problem(simulator, dict(enumerate(np.column_stack([means, [1, 0, -1, 0.5]]))), inputs, goal="max")
    stream = [{"x": world.normal(size=size)} for size in batches]
    return score(rsiu.allocate(problem, stages=10, replications=300, stream=stream, method=method, rng=seed), means)


def _cells(table: Any) -> rsiu.Problem:
    """Each row is a design's means by scenario."""
    index = rsiu.scenarios("poisson", [{"mean": scenario} for scenario in range(table.shape[1])])
    designs = dict(enumerate(np.stack([table, np.ones(table.shape)], axis=1)))
    return rsiu.Problem(hedging.by_scenario, designs, {"x": index}, goal="max", common_random_numbers=False)


def hedged(risk: str, setting: str, seed: int) -> list[float]:
    options = hedging.OPTIONS.get(risk, {"rule": setting})
    if setting == "posterior":
        example = hedging.disagreeing("max")
        designs = hedging.DESIGNS - np.outer(hedging.closed_form(risk) + HAIR * np.arange(5), [1, 0, 0])
        problem = rsiu.Problem(example.simulator, dict(enumerate(designs)), example.inputs, goal="max")
        return score(rsiu.hedge(problem, 10_000, risk=risk, rng=seed, **options), -HAIR * np.arange(5))
    # One design is the same in all 30 scenarios, where noise makes its tail look worse than it is.
    spiky = np.append(np.full(7, -1.0), np.full(23, 2.0))
    own = {"mean": spiky.mean(), "mean-variance": spiky.mean() - hedging.AVERSION * spiky.var(), "dro": spiky.mean()}
    table = np.array([np.zeros(30), spiky - own.get(risk, -1) - HAIR])
    return score(rsiu.hedge(_cells(table), 1500, risk=risk, rng=seed, **options), np.array([0, -HAIR]))


def preferred(setting: str, seed: int) -> list[float]:
    """The leader's error in preference, its standard error, and then the calibration of the rest."""
    world = np.random.default_rng(seed)
    if setting == "posterior":
        orders, means = np.arange(3, 19, 3)[:, None], stats.invgamma.ppf((np.arange(4000) + 0.5) / 4000, 8, scale=80)
        demand = rsiu.posterior([], "exponential", prior={"shape": 8, "scale": 80})
        problem, table = (
            examples.newsvendor(orders=orders[:, 0]).with_inputs(demand=demand),
            5 * means * -np.expm1(-orders / means) - 2 * orders,
        )
        result = rsiu.most_probable_best(problem, 200_000, rng=seed)
    else:
        table = world.normal(0, 1, (4, 15))
        result = rsiu.most_probable_best(_cells(table), 1200, rule=setting, rng=seed)
    exact, found = np.bincount(table.argmax(axis=0), minlength=len(table)) / table.shape[1], result.table
    leader = found.index.get_loc(result.best)
    leads = np.array([row - np.delete(table, i, 0).max(axis=0) for i, row in enumerate(table)]).T
    covered = ((found["lower"].to_numpy() <= leads) & (leads <= found["upper"].to_numpy())).mean()
    error = found["preference"].iloc[leader] - exact[leader]
    return [
        error,
        found["preference_se"].iloc[leader],
        exact[found["in_subset"]].sum(),
        covered,
        exact[leader] == exact.max(),
        result.pcs,
    ]


def planned(target: float, runs: int, report: Report) -> tuple[float, float]:
    """The chance that a plan claims from a pilot with the true gaps, and how often following it picks the best."""
    designs = {"best": (0.15, 1.0), "rival": (0.0, 0.0)}
    pilot = rsiu.Problem(draws, designs, {"x": fit_from_params("normal", {"mean": 0, "sd": 1}, 20)}, goal="max")
    plan = rsiu.plan_budget(pilot, 400_000, run_cost=0.1, costs={"x": 1}, pcs=target, rng=0)
    procedure = partial(rsiu.compare, replications=int(plan.replications.max()), method="plug-in")
    options = {"observations": 20 + plan.observations["x"], "true_means": [0.15, 0], "workers": report.workers}
    return plan.pcs, rsiu.study(procedure, pilot, runs=runs, rng=0, **options).pcs


def cost_and_wait(design: Any, inputs: Any, rng: Any) -> dict[str, float]:
    """A design is its mean cost, its mean wait, and the slope of its cost in x. One noise moves both outputs."""
    cost, wait, slope = design
    noise = rng.standard_normal()
    return {"cost": cost + slope * inputs.x.draw() - noise, "wait": wait + inputs.y.draw() + noise}


LIMITED: dict[str, tuple[dict[str, Any], str]] = {
    "a simulated cost": ({}, "recentred"),
    "a computed cost": ({"computed": {"cost": lambda design: design[0]}}, "recentred"),
    "a tolerance": ({"tolerance": {"wait": 0.1}}, "recentred"),
    "a moving average": ({}, "moving-average"),
}


def limited_allocation(name: str, tied: bool, seed: int) -> list[float]:
    """Recommended no bad design; gave no wrong verdict; picked rightly, and `pcs`; picked feasibly, and that chance."""
    world, (options, method) = np.random.default_rng(seed), LIMITED[name]
    tolerance = options.get("tolerance", {}).get("wait", 0)
    costs, waits = world.normal(0, 0.5, (2, 6))
    if tied:  # every design but the dearest is just past what is acceptable
        costs, waits = np.append(np.zeros(5), 1), np.append(np.full(5, tolerance + HAIR), -1)
    inputs = {one: bare_fit(world.normal(size=50), "normal") for one in "xy"}
    designs = dict(enumerate(zip(costs, waits, np.linspace(-1, 1, 6), strict=True)))
    problem = rsiu.Problem(cost_and_wait, designs, inputs, goal="min", output="cost", at_most={"wait": 0}, **options)
    collect = dict.fromkeys("xy", world.standard_normal)
    result = rsiu.allocate(
        problem, stages=4, replications=200, collect=collect, data_budget=50, method=method, rng=seed
    )
    verdicts, best, acceptable = result.table["feasible"].to_numpy(), result.best, waits <= tolerance
    wrong = ((verdicts == "yes") & ~acceptable) | ((verdicts == "no") & (waits <= 0))
    safe, least = result.recommended is None or acceptable[result.recommended], costs[waits <= 0].min(initial=np.inf)
    if best is None:
        return [safe, not wrong.any(), least == np.inf, result.pcs, np.nan, np.nan]
    right = acceptable[best] and costs[best] <= least
    return [safe, not wrong.any(), right, result.pcs, acceptable[best], result.table["feasible_chance"][best]]


def _near_a_limit(inputs: Any) -> rsiu.Problem:
    """The cheapest design is just past the limit, and the next is just inside it."""
    designs = {"cheap": (0.0, 0.2, 0.0), "right": (1.0, -0.2, 0.0), "dear": (2.0, -2.0, 0.0)}
    options: dict[str, Any] = {"output": "cost", "at_most": {"wait": 0}, "computed": {"cost": lambda one: one[0]}}
    return rsiu.Problem(cost_and_wait, designs, {"x": stats.norm(), "y": inputs}, goal="min", **options)


def follows_limited_plan(observations: int, replications: int, seed: int) -> bool:
    problem = _near_a_limit(bare_fit(np.random.default_rng(seed).normal(size=observations), "normal"))
    return bool(rsiu.compare(problem, replications, rng=seed).best == "right")


def shares_within(replications: int, gradient: str, seed: int) -> Any:
    """Whether each input's share is within two standard errors of the truth."""
    inputs = {name: fit_from_params("normal", {"mean": 0, "sd": 1}, 100) for name in "abc"}
    result = rsiu.quantify(
        rsiu.Problem(three_inputs, [0], inputs, goal="max"), replications, gradient=gradient, rng=seed
    )
    variances = np.append(np.array([9, 4, 1]) / 100, 14 / 20 / replications)
    return (np.abs(result.shares - variances / variances.sum()) <= 2 * result.shares_se).to_numpy()[0, :3].mean()


@numba.njit
def three_inputs(design: Any, inputs: Any, rng: Any) -> float:
    return (3 * inputs.a.draw(20) + 2 * inputs.b.draw(20) + inputs.c.draw(20)).mean()


def _chance(report: Report, what: str, right: Any, claimed: Any) -> str:
    """A claimed chance may be modest, but not further above the frequency than luck explains."""
    slack = -special.ndtri(1e-3) * np.sqrt(np.sum(np.maximum(claimed * (1 - claimed), 0.01))) / len(right)
    report.require(
        right.mean() >= claimed.mean() - slack,
        f"the chance claimed by {what}: {claimed.mean():.3f} for {right.mean():.3f}",
    )
    return f"{claimed.mean():.3f}, {right.mean():.3f}"


def _levels(report: Report, what: str, kept: Any, covered: Any) -> dict[str, str]:
    for found in (kept, covered):
        report.require_level(found.mean(), len(found), what)
    return {"Kept the best": f"{kept.mean():.3f}", "Intervals covered": f"{covered.mean():.3f}"}


def budgets(report: Report) -> None:
    runs = report.runs(1000, 2)
    for name in [*ALLOCATIONS, "ocba"]:
        kept, covered, _, _ = np.array(report.map(partial(allocation, name, True), range(runs)), float).T
        _, _, right, claimed = np.array(report.map(partial(allocation, name, False), range(runs // 2)), float).T
        row = {
            "Procedure": "`ocba`" if name == "ocba" else f"`allocate`, {name}",
            **_levels(report, name, kept, covered),
        }
        report.add("calibration_budget", row | {"Chance claimed, and found": _chance(report, name, right, claimed)})
    for target in (0.8, 0.95):
        claimed, right = planned(target, runs, report)
        chance = _chance(report, "plan_budget", np.full(runs, right), np.full(runs, claimed))
        report.add(
            "calibration_budget", {"Procedure": f"`plan_budget`, for {target}", "Chance claimed, and found": chance}
        )


def limits(report: Report) -> None:
    runs = report.runs(200, 1)
    for name in LIMITED:
        tied, spread = (
            np.array(report.map(partial(limited_allocation, name, ties), range(runs)), float).T
            for ties in (True, False)
        )
        for found in tied[:2]:
            report.require_level(found.mean(), runs, f"allocate under limits, {name}")
        right, claimed, feasible, chance = spread[2:]
        picked = ~np.isnan(chance)
        row = {
            "Procedure": f"`allocate`, {name}",
            "`recommended` was feasible": f"{tied[0].mean():.3f}",
            "No verdict was wrong": f"{tied[1].mean():.3f}",
            "`pcs` claimed, and found": _chance(report, f"allocate, {name}", right, claimed),
            "`feasible_chance` claimed, and found": _chance(report, name, feasible[picked], chance[picked]),
        }
        report.add("calibration_limits", row)
    pilot = _near_a_limit(fit_from_params("normal", {"mean": 0, "sd": 1}, 20))
    for target in (0.8, 0.95):
        plan = rsiu.plan_budget(pilot, 300 if report.quick else 40_000, run_cost=0.1, costs={"y": 1}, pcs=target, rng=0)
        follow = partial(follows_limited_plan, 20 + plan.observations["y"], int(plan.replications.max()))
        right = np.array(report.map(follow, range(runs)))
        chance = _chance(report, "plan_budget under limits", right, np.full(runs, plan.pcs))
        report.add(
            "calibration_limits", {"Procedure": f"`plan_budget`, for {target}", "`pcs` claimed, and found": chance}
        )


def risks(report: Report) -> None:
    runs = report.runs(400, 2)
    settings = [("worst-case", "equal"), ("worst-case", "balance")]
    for risk, setting in settings + [
        (risk, setting) for setting in ("scenarios", "posterior") for risk in hedging.OPTIONS
    ]:
        kept, covered, _, _ = np.array(report.map(partial(hedged, risk, setting), range(runs)), float).T
        report.add(
            "calibration_hedge",
            {"Measure": f"`{risk}`", "Setting": setting, **_levels(report, f"hedge, {risk}, {setting}", kept, covered)},
        )


def preferences(report: Report) -> None:
    for setting in ("balance", "plain", "equal", "posterior"):
        runs = report.runs(200 if setting == "posterior" else 500, 2)
        error, se, held, covered, right, claimed = np.array(
            report.map(partial(preferred, setting), range(runs)), float
        ).T
        row = {
            "Setting": setting,
            "Error in the leader's preference": f"{error.mean():+.3f}",
            "Within 2 `preference_se`": f"{np.mean(np.abs(error) <= 2 * se):.3f}",
        }
        row |= _levels(report, f"most_probable_best, {setting}", held, covered)
        report.add(
            "calibration_preference", row | {"`pcs` claimed, and found": _chance(report, setting, right, claimed)}
        )
        report.require(
            report.quick or abs(error.mean()) < 0.6 * se.mean(), f"the leader's preference is biased under {setting}"
        )


def shares(report: Report) -> None:
    for gradient, replications in [("auto", 200), ("differences", 100), ("reruns", 30), ("reruns", 100)]:
        within = np.array(report.map(partial(shares_within, replications, gradient), range(report.runs(300, 2))))
        report.add(
            "calibration_shares",
            {"`gradient`": gradient, "Replications": replications, "Within 2 `shares_se`": f"{within.mean():.3f}"},
        )
        report.require_level(within.mean(), len(within), f"shares_se by {gradient}", 0.9)


def run(report: Report) -> None:
    for part in (budgets, limits, risks, preferences, shares):
        part(report)
