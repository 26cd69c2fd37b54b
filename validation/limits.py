"""Deciding under limits: how often a recommendation or a verdict is wrong, and what the caution costs."""

import itertools
from functools import cache, partial
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import stats

import rsiu
from validation.report import Report

POLICIES = [(low, low + batch) for low, batch in itertools.product(range(25, 101, 5), range(15, 91, 15))]
TRUE_INPUTS = {"demand": stats.nbinom(3, 3 / 13), "lead": stats.poisson(3)}
RECORDS = {"demand": 365, "lead": 60}
DAYS, ORDER_COST, MOST_UNMET = 180, 60.0, 0.05
BINS = [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]


class Service(NamedTuple):
    cost: float
    unmet: float


@numba.njit
def reordering(policy: Any, inputs: Any, rng: Any) -> Service:
    """An (s, S) policy with backlogs and lead times: the cost of a day, and the share of demand not met from stock."""
    low, high = policy
    demands, leads, arriving = inputs.demand.draw(DAYS), inputs.lead.draw(DAYS), np.zeros(DAYS + 1)
    stock, on_order, cost, met, total = float(high), 0.0, 0.0, 0.0, 0.0
    for day in range(DAYS):
        stock, on_order = stock + arriving[day], on_order - arriving[day]
        met, total = met + min(demands[day], max(stock, 0.0)), total + demands[day]
        stock -= demands[day]
        cost += max(stock, 0.0)
        if stock + on_order < low:
            order = high - stock - on_order
            arriving[min(day + 1 + int(leads[day]), DAYS)] += order
            on_order, cost = on_order + order, cost + ORDER_COST
    return Service(cost / DAYS, 1 - met / total)


def reorder_problem(inputs: dict[str, Any], quick: bool) -> rsiu.Problem:
    """A quick study takes a few policies, and saves the time of compiling."""
    simulator, policies = (reordering.py_func, POLICIES[2::18]) if quick else (reordering, POLICIES)
    return rsiu.Problem(simulator, policies, inputs, goal="min", output="cost", at_most={"unmet": MOST_UNMET})


@cache
def true_service(quick: bool) -> np.ndarray:
    outputs = rsiu.compare(reorder_problem(TRUE_INPUTS, quick), 30 if quick else 10_000, rng=0).outputs
    return np.array([outputs[name, "mean"] for name in Service._fields])


def reorder_run(quick: bool, seed: int) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The positions of the leader and the recommendation (or -1), the verdicts, and the chances."""
    world = np.random.default_rng(seed)
    inputs = {name: rsiu.fit(TRUE_INPUTS[name].rvs(size, random_state=world)) for name, size in RECORDS.items()}
    problem = reorder_problem(inputs, quick)
    result = rsiu.compare(problem, 20 if quick else 100, rng=seed)
    picks = [-1 if one is None else list(problem.designs).index(one) for one in (result.best, result.recommended)]
    return picks, result.table["feasible"].to_numpy(), result.table["feasible_chance"].to_numpy()


class Loads(NamedTuple):
    first: float
    second: float
    spare: float


@numba.njit
def loaded(design: Any, inputs: Any, rng: Any) -> Loads:
    """Three means, which the design gives. Each leans on the input, and has noise of its own."""
    _, first, second, third, lean, noise = design
    shift = lean * (inputs.x.draw(4).mean() - 1)
    return Loads(
        first + shift + noise * rng.standard_normal(),
        second + shift + noise * rng.standard_normal(),
        -third - noise * rng.standard_normal(),
    )


class Setting(NamedTuple):
    leans: tuple[float, ...] = (0.0,)  # on the input, which the designs take in turn
    noise: float = 1.0
    common: bool = False
    limits: int = 1
    tolerance: float = 0.0  # in standard errors
    replications: int = 100  # in all
    stages: int = 0  # of a stream
    rounds: bool = False  # whether compare chooses the replications, within a budget of as many for each design
    method: str = "joint"

    @property
    def se(self) -> float:
        """Of a limited mean, at the end."""
        lean = max(self.leans)
        return float(np.sqrt(lean**2 / OBSERVATIONS + (self.noise**2 + lean**2 / 4) / self.replications))

    def solved(self, margins: np.ndarray, costs: np.ndarray, quick: bool, seed: int) -> Any:
        """`margins` are (designs, 3): how many standard errors each true mean is inside its limit."""
        rows = zip(costs, -self.se * margins, itertools.cycle(self.leans))
        designs = {n: (float(cost), *means.tolist(), lean, self.noise) for n, (cost, means, lean) in enumerate(rows)}
        first, *batches = np.split(np.random.default_rng(seed).exponential(1, OBSERVATIONS), self.stages + 1)
        problem = rsiu.Problem(
            loaded.py_func if quick else loaded,
            designs,
            {"x": rsiu.fit(first) if any(self.leans) else stats.expon()},
            goal="min",
            common_random_numbers=self.common,
            output="cost",
            computed={"cost": lambda design: design[0]},
            at_most=dict.fromkeys(Loads._fields[: min(self.limits, 2)], 0),
            at_least={"spare": 0} if self.limits > 2 else None,
            tolerance={"first": self.tolerance * self.se},
        )
        if self.stages:
            stream = [{"x": batch} if any(self.leans) else {} for batch in batches]
            return rsiu.select(problem, stream, self.replications // self.stages, rng=seed)
        if self.rounds:
            return rsiu.compare(problem, budget=self.replications * len(designs), rng=seed)
        return rsiu.compare(problem, self.replications, method=self.method, rng=seed)


OBSERVATIONS, HAIR = 300, 1e-3
SHARED = Setting((1.0,), 0.2, common=True)
SETTINGS = {
    "Independent noise": Setting(),
    "Independent noise, 10 replications": Setting(replications=10),
    "Shared input error": SHARED,
    "Shared input error, independent noise": Setting((1.0,), 0.3),
    "Input error of either sign": SHARED._replace(leans=(1.0, -1.0)),
    "Three limits": Setting((1.0,), 0.5, limits=3),
    "A tolerance": Setting(tolerance=2.0),
    "In rounds, independent noise": Setting(rounds=True),
    "A stream, independent noise": Setting(replications=200, stages=5),
    "A stream, input error and two limits": Setting((1.0,), 0.5, limits=2, replications=200, stages=4),
    "Ignoring shared input error": SHARED._replace(method="plug-in"),
}
SPREAD_SETTINGS = {
    "Independent noise": Setting(),
    "Shared input error": SHARED,
    "Two limits that share an error": SHARED._replace(limits=2),
}
CHEAPER = 11
CHEAPEST_FIRST = {
    "Independent noise": (Setting(), -HAIR),
    "Shared input error": (Setting((1.0,), 0.5, common=True), -HAIR),
    "Independent noise, just inside the limit": (Setting(), HAIR),
}


def near_ties_run(setting: Setting, quick: bool, seed: int) -> list[float]:
    """The cheapest designs are a hair too far out. Then come some a hair inside, and a ladder of safer ones."""
    outside, inside, ladder = (2, 1, np.array([8.0])) if quick else (24, 4, np.arange(1.0, 13.0))
    tightest = np.concatenate([np.full(outside, -setting.tolerance - HAIR), np.full(inside, HAIR), ladder])
    positions = np.arange(len(tightest))
    margins = np.tile(np.maximum(tightest, 4)[:, None], 3)
    margins[positions, positions % setting.limits] = tightest
    costs = 100 + tightest + positions * 1e-6  # so each standard error of margin costs 1%
    result = setting.solved(margins, costs, quick, seed)
    verdicts, pick = result.table["feasible"].to_numpy(), result.recommended
    return [
        pick is not None and pick < outside,
        np.nan if pick is None else costs[pick] / costs[outside] - 1,
        (verdicts == np.where(positions < outside, "yes", "no")).any(),
        outside not in result.subset,
        np.sum(verdicts == "unknown"),
    ]


def cheapest_first_run(setting: Setting, margin: float, quick: bool, seed: int) -> list[float]:
    """The cheaper designs all have this `margin`, in standard errors. The dearest is well inside the limit."""
    cheaper = 2 if quick else CHEAPER
    margins = np.tile(np.append(np.full(cheaper, margin), 8.0)[:, None], 3)
    result = setting._replace(rounds=True).solved(margins, np.arange(cheaper + 1), quick, seed)
    feasible, pick = margins[:, 0] >= 0, result.recommended
    wrong = result.table["feasible"].to_numpy() == np.where(feasible, "no", "yes")
    return [pick is not None and not feasible[pick], wrong.any(), pick is None, result.replications]


def spread_run(setting: Setting, quick: bool, seed: int) -> np.ndarray:
    """Each design's chance, and whether it is feasible. The true means are spread evenly, far either side."""
    margins = np.random.default_rng([seed, 1]).uniform(-6, 6, (4 if quick else 60, 3))
    result = setting.solved(margins, np.arange(len(margins)), quick, seed)
    return np.array([result.table["feasible_chance"], (margins[:, : setting.limits] >= 0).all(axis=1)], np.float64)


def add_calibration(report: Report, name: str, found: np.ndarray) -> None:
    """`found` is (runs, 2, designs), as from `spread_run`. The designs of a run may err together."""
    (chance, feasible), row = found.swapaxes(0, 1), {"Problem": name}
    bins = np.digitize(chance, BINS[1:-1])
    for position, (low, high) in enumerate(itertools.pairwise(BINS)):
        if (own := bins == position).any():
            gaps = ((chance - feasible) * own).sum(axis=1)
            se = gaps.std() * np.sqrt(len(gaps)) / own.sum()
            row[f"{low:g} to {high:g}"] = f"{chance[own].mean():.3f}, {feasible[own].mean():.3f}"
            if low >= 0.75 and not report.quick:
                report.require(gaps.sum() / own.sum() < 3.1 * se, f"feasible_chance over {low} is too high: {name}")
    report.add("feasible_chance", row)


def repeated(report: Report, function: Any, runs: int) -> list[Any]:
    seeds, one = range(1, report.runs(runs, 1) + 1), partial(function, report.quick)
    return list(map(one, seeds)) if report.quick else report.map(one, seeds)


def reorder_study(report: Report) -> None:
    cost, unmet = true_service(report.quick)
    picks, verdicts, chances = map(np.array, zip(*repeated(report, reorder_run, 200), strict=True))
    feasible, made = unmet <= MOST_UNMET, picks >= 0
    breaks = (made & ~feasible[picks]).mean(axis=0)
    dearer = (cost[picks] * made).sum(axis=0) / np.maximum(made.sum(axis=0), 1) / cost[feasible].min() - 1
    wrong = (verdicts == np.where(feasible, "no", "yes")).any(axis=1).mean()
    for name, value, target, style in (
        ("`recommended` breaks the limit", breaks[1], 0.05, ".3f"),
        ("It is dearer than the best by", dearer[1], 0.13, ".1%"),
        (f"Undecided, of {len(cost)}", (verdicts == "unknown").sum(axis=1).mean(), 28, ".1f"),
        ("Some verdict is wrong", wrong, 0.05, ".3f"),
        ("Nothing is recommended", 1 - made[:, 1].mean(), None, ".3f"),
        ("`best` breaks the limit", breaks[0], None, ".3f"),
        ("`best` is dearer than the true best by", dearer[0], None, ".1%"),
    ):
        aim = "" if target is None else f"At most {target:{style}}{' (missed)' if value > target else ''}"
        report.add("recommended", {"Measure": name, "Found": f"{value:{style}}", "Target": aim})
    report.require_level(1 - breaks[1], len(picks), "the recommended policy")
    report.require_level(1 - wrong, len(picks), "the verdicts on the policies")
    add_calibration(report, "Reorder policies", np.stack(np.broadcast_arrays(chances, feasible), axis=1))


def near_ties_study(report: Report, name: str, setting: Setting) -> None:
    found = np.array(
        repeated(report, partial(near_ties_run, setting), 200 if setting.stages or setting.rounds else 400)
    )
    (breaks, _, wrong, lost, undecided), dearer = found.mean(axis=0), found[~np.isnan(found[:, 1]), 1]
    row = {
        "Setting": name,
        "`recommended` breaks a limit": f"{breaks:.3f}",
        "Dearer by": f"{dearer.mean():.1%}" if len(dearer) else "",
        "None recommended": f"{1 - len(dearer) / len(found):.3f}",
        "Some verdict is wrong": f"{wrong:.3f}",
        "Undecided": f"{undecided:.1f}",
        "Lost the best": f"{lost:.3f}",
    }
    report.add("limits_near_ties", row)
    for share in () if setting.method == "plug-in" else (breaks, wrong, lost):
        report.require_level(1 - share, len(found), f"near ties at a limit, {name}")


def cheapest_first_study(report: Report) -> None:
    for name, (setting, margin) in list(CHEAPEST_FIRST.items())[: 1 if report.quick else None]:
        setting = setting._replace(replications=20) if report.quick else setting
        found = np.array(repeated(report, partial(cheapest_first_run, setting, margin), 160), np.float64)
        breaks, wrong, none, calls = found.mean(axis=0)
        row = {
            "Setting": name,
            "Repeats": len(found),
            "`recommended` breaks a limit": f"{breaks:.3f}",
            "Some verdict is wrong": f"{wrong:.3f}",
            "None recommended": f"{none:.3f}",
            "Mean calls": f"{calls:,.0f}",
        }
        report.add("limits_cheapest_first", row)
        for share in (breaks, wrong):
            report.require_level(1 - share, len(found), f"rounds with a computed cost, {name}")


def run(report: Report) -> None:
    reorder_study(report)
    cheapest_first_study(report)
    for name, setting in SETTINGS.items():
        near_ties_study(report, name, setting)
    for name, setting in SPREAD_SETTINGS.items():
        add_calibration(report, name, np.array(repeated(report, partial(spread_run, setting), 200)))
