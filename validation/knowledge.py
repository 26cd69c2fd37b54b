"""The knowledge gradient: Pearce and Branke's test, buying data, awkward responses, and the time of a step."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

import rsiu
from rsiu import optimize
from rsiu.inference.gaussian_process import Hyperparameters
from rsiu.optimize._knowledge.result import knowledge_result
from rsiu.optimize._knowledge.search import Search
from rsiu.procedures.buying import Buyer
from rsiu.simulation.runner import Runner
from validation.report import Report, mean_and_se

THEIRS = {25: (0.057, 0.012), 50: (0.015, 0.004), 100: (0.006, 0.003)}
LENGTH, NOISE_SD, INPUTS = 10.0, 0.1, np.arange(0.5, 100)
KNOTS, GRID = np.arange(-40, 141, 4.0), np.linspace(0, 100, 2001)


class Gaussian:
    """The kernel that the test's functions are drawn from."""

    def correlation(self, offsets: np.ndarray) -> np.ndarray:
        return np.exp(-np.sum(offsets**2, axis=0) / 2)

    def decay(self, offsets: np.ndarray) -> np.ndarray:
        return offsets


def bumps(x: Any) -> np.ndarray:
    """With standard normal weights, they give a process of variance 1 with a Gaussian kernel of length 10."""
    values = np.exp(-(((np.asarray(x)[..., None] - KNOTS) / LENGTH) ** 2))
    return values / np.linalg.norm(values, axis=-1, keepdims=True)


def search_of(problem: rsiu.Problem, budget: int, seed: int, collect: Any = None) -> Search:
    runner = Runner(problem, seed, continuous=True)
    return Search(runner, Buyer(runner, collect, collect and budget, None), budget)


def pearce_branke(budgets: list[int], seed: int) -> np.ndarray:
    """At each budget, the opportunity cost with known hyperparameters, with fitted ones, and of `minibatch_spsa`."""
    world = np.random.default_rng([seed, 1])
    weights = world.standard_normal((len(KNOTS), len(KNOTS)))
    averaged = weights @ bumps(INPUTS).mean(axis=0)

    def simulator(x: Any, inputs: Any, rng: Any) -> float:
        return bumps(x[0]) @ weights @ bumps(inputs.a.params.mean) + NOISE_SD * rng.standard_normal()

    uniform = rsiu.scenarios("normal", [{"mean": a, "sd": 1} for a in INPUTS])
    problem = rsiu.Problem(simulator, rsiu.Box(0, 100), {"a": uniform}, goal="max")
    search = search_of(problem, budgets[-1], seed)
    lengths = LENGTH / np.append(100, search.clouds["a"].axes.unit)
    search.known = Hyperparameters(Gaussian(), lengths, NOISE_SD**2, 0.0, 1.0)
    search.begin(10)
    while search.advance(1):
        pass
    # The choice of runs does not depend on the budget, so one search gives the answer at each.
    results = knowledge_result(search), optimize.knowledge_gradient(problem, budgets[-1], rng=seed)
    found = [result.history.set_index("replications").loc[budgets, "x0"] for result in results]
    start = world.uniform(0, 100)
    found.append([optimize.minibatch_spsa(problem, b, start=start, draws=2, rng=seed).x[0] for b in budgets])
    return (bumps(GRID) @ averaged).max() - bumps(found) @ averaged


MEAN, SD, FIRST_DATA, SPLITS = 40.0, math.sqrt(10), 5, [0, 20, 40, 60, 80]


def profit(x: Any, inputs: Any, rng: Any) -> float:
    return 5 * np.minimum(x[0], inputs.demand.draw(100)).mean() - 3 * x[0]


def mean_profit(x: float) -> float:
    z = (x - MEAN) / SD
    return 2 * x - 5 * SD * (z * special.ndtr(z) + math.exp(-z * z / 2) / math.sqrt(2 * math.pi))


def newsvendor(budget: int, policy: Any, seed: int) -> list[float]:
    """The opportunity cost, and the data bought on demand and on the weather, which does not matter.

    `policy` is a number of observations to buy first, or the sources to choose from. Each sees the same data.
    """
    world, fixed = np.random.default_rng([seed, 2]), isinstance(policy, int)
    sources = {name: iter(world.normal(MEAN, SD, FIRST_DATA + budget)) for name in ("demand", "weather")}

    def fetch(name: str, size: int) -> list[float]:
        return [next(sources[name]) for _ in range(size)]

    names, ahead = (["demand"], policy) if fixed else (policy, 0)
    inputs = {name: rsiu.posterior(fetch(name, FIRST_DATA), "normal").updated(fetch(name, ahead)) for name in names}
    collect = None if fixed else {name: partial(fetch, name) for name in names}
    problem = rsiu.Problem(profit, rsiu.Box(0, 100), inputs, goal="max")
    result = optimize.knowledge_gradient(problem, budget - ahead, collect=collect, rng=seed)
    bought = [result.observations.get(name, FIRST_DATA) - FIRST_DATA for name in sources]
    return [mean_profit(MEAN + SD * special.ndtri(0.4)) - mean_profit(result.x[0]), *bought]


def hills(width: float, x: Any) -> float:
    """A broad hill, and a peak of this width that is four times as high."""
    return math.exp(-np.sum((x - 7.5) ** 2) / 2 / width**2) + math.exp(-np.sum((x - 2.5) ** 2) / 4.5) / 4


def from_three(x: Any) -> float:
    return float(np.sum((x - 3) ** 2))


class Awkward(NamedTuple):
    """A cost on [0, 10] along each axis. A run adds noise, and with some chance a penalty."""

    dimensions: int
    budget: int
    cost: Callable[[Any], float]
    least: float  # of the mean cost
    close: float  # to the least, for a decision to count as right
    chance: Callable[[Any], float] = lambda x: 0
    penalty: float = 1e6


AWKWARD = {
    "Two peaks, of width 0.3": Awkward(1, 40, lambda x: -hills(0.3, x), -1.001, 0.25),
    "Two peaks, of width 0.15": Awkward(1, 40, lambda x: -hills(0.15, x), -1.001, 0.25),
    "Two peaks on two axes, of width 0.7": Awkward(2, 60, lambda x: -hills(0.7, x), -1, 0.25),
    "A penalty of 10⁶ above 8": Awkward(1, 40, from_three, 0, 0.25, lambda x: x[0] > 8),
    "A penalty of 1,000 outside 2 to 4": Awkward(1, 40, from_three, 0, 0.25, lambda x: abs(x[0] - 3) > 1, 1e3),
    "A penalty of 10⁶ from 5 to 6": Awkward(1, 40, from_three, 0, 0.25, lambda x: 5 < x[0] < 6),
    "A reward of 10⁶ below 4": Awkward(1, 40, from_three, -1e6, 0.25, lambda x: x[0] < 4, -1e6),
    "The best is at a cliff's edge": Awkward(1, 40, from_three, 1, 0.25, lambda x: x[0] < 4),
    "The same, where two axes sum to 8": Awkward(2, 60, from_three, 2, 0.5, lambda x: x.sum() < 8),
    "A cost that grows exponentially": Awkward(1, 40, lambda x: from_three(x) + math.exp(4 * x[0] - 22), 0, 0.25),
    "A penalty in one run of five below 5": Awkward(1, 60, from_three, 4, 100, lambda x: 0.2 * (x[0] < 5), 1e4),
}


def awkward(case: Awkward, seed: int) -> float:
    """The opportunity cost."""

    def simulator(x: Any, inputs: Any, rng: Any) -> float:
        return case.cost(x) + 0.002 * (inputs.work.draw() - 10) + case.penalty * (rng.random() < case.chance(x))

    work = rsiu.posterior(np.random.default_rng([seed, 3]).exponential(10, 200), "exponential")
    problem = rsiu.Problem(simulator, rsiu.Box([0] * case.dimensions, 10), {"work": work}, goal="min")
    x = optimize.knowledge_gradient(problem, case.budget, rng=seed).x
    return case.cost(x) + case.penalty * case.chance(x) - case.least


def bowl(x: Any, inputs: Any, rng: Any) -> float:
    return np.sum((x - inputs.centre.draw(len(x))) ** 2)


def step_times(dimensions: int, runs: int) -> list[float]:
    """In processor seconds: the median step from `runs` on, and the longest, which fits the hyperparameters again."""
    world = np.random.default_rng(0)
    centre = rsiu.posterior(world.normal(3, 0.3, 10), "normal")
    problem = rsiu.Problem(bowl, rsiu.Box([0] * dimensions, 10), {"centre": centre}, goal="min")
    search, times = search_of(problem, 2 * runs, 0, {"centre": partial(world.normal, 3, 0.3)}), []
    search.begin(round(runs / 1.2))
    while len(search.runs) < 1.1 * runs:
        started = time.process_time()
        if not search.advance(1):
            break
        times += [time.process_time() - started] * (len(search.runs) >= 0.95 * runs)
    return [float(np.median(times)), max(times)]


def awkward_responses(report: Report) -> None:
    for name, case in list(AWKWARD.items())[:: 7 if report.quick else 1]:
        losses = np.array(report.map(partial(awkward, case), range(report.runs(20 if "peaks" in name else 6, 1))))
        right = losses < case.close
        row = {"Response": name, "Runs": case.budget, "Right": f"{right.sum()} of {len(right)}", "Within": case.close}
        report.add("knowledge_awkward", row | {"Median loss": f"{np.median(losses):.2g}"})
        report.require_level(right.mean(), len(right), name, 0.8)


def run(report: Report) -> None:
    budgets = [25] if report.quick else list(THEIRS)
    found = np.array(report.map(partial(pearce_branke, budgets), range(report.runs(100, 3))))
    for column, budget in enumerate(budgets):
        (theirs, error), ours = THEIRS[budget], found[:, 0, column]
        known, fitted, spsa = (mean_and_se(found[:, row, column], 4) for row in range(3))
        row = {"Runs": budget, "Theirs": f"{theirs} ± {error}", "Known hyperparameters": known}
        report.add("pearce_branke", row | {"Fitted": fitted, "`minibatch_spsa`": spsa})
        excess = (ours.mean() - theirs) / math.hypot(error, ours.std(ddof=1) / math.sqrt(len(ours)))
        report.require(report.quick or excess < 3, f"Pearce and Branke's opportunity cost at {budget} runs")

    budget, splits = (30, [10]) if report.quick else (100, SPLITS)
    policies: dict[str, Any] = {f"{count} observations first": count for count in splits}
    policies |= {"`collect`": ["demand"], "`collect`, with the weather on sale too": ["demand", "weather"]}
    found = np.array(
        [report.map(partial(newsvendor, budget, p), range(report.runs(100, 2))) for p in policies.values()]
    )
    best = found[found[: len(splits), :, 0].mean(axis=1).argmin(), :, 0]
    for name, (losses, demand, weather) in zip(policies, found.transpose(0, 2, 1), strict=True):
        row = {"Policy": name, "Opportunity cost": mean_and_se(losses, 3), "Median": f"{np.median(losses):.3f}"}
        row |= {"Over the best split": mean_and_se(losses - best, 3), "Demand bought": f"{demand.mean():.1f}"}
        report.add("data_or_runs", row | {"Weather bought": mean_and_se(weather) if "weather" in name else ""})
    excess = found[len(splits), :, 0] - best
    error = excess.std(ddof=1) / math.sqrt(len(excess))
    report.require(report.quick or excess.mean() < 3 * error, "buying data against the best fixed split")
    report.require(report.quick or found[-1, :, 2].mean() < budget / 10, "data bought from a source that is unused")

    awkward_responses(report)

    for dimensions in [4] if report.quick else [4, 6]:
        usual, longest = step_times(dimensions, report.runs(200, 24))
        row = {"Axes of the design + the input": f"{dimensions} + 2", "Median step": f"{usual * 1000:.0f} ms"}
        report.add("knowledge_step", row | {"Longest, with a refit": f"{longest * 1000:.0f} ms"})
        report.require(longest < 1, f"a step in {dimensions} dimensions")
