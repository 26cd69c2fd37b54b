"""Limits on outputs, a baseline and the best few, with input error."""

from functools import cache, partial
from typing import Any, NamedTuple

import numba
import numpy as np
import pandas as pd
from scipy import stats

import rsiu
from validation.report import Report

POLICIES = [(low, high) for low in range(20, 41, 2) for high in range(40, 101, 10)]
DEMAND, PERIODS = 25.0, 30
PUBLISHED = {0.10: (20, 60), 0.05: (22, 60), 0.01: (32, 60)}  # Zhou, Andradóttir, Kim and Park


class Stocking(NamedTuple):
    cost: float
    short: float


@numba.njit
def stocking(policy: Any, inputs: Any, rng: Any) -> Stocking:
    """An (s, S) policy with backlogs: the mean cost of a period, and the share of periods that end short."""
    low, high = policy
    stock, cost, short = high, 0.0, 0
    for _ in range(PERIODS):
        if stock < low:
            cost, stock = cost + 32 + 3 * (high - stock), high
        stock -= int(inputs.demand.draw())
        cost += stock if stock > 0 else -5 * stock
        short += stock < 0
    return Stocking(cost / PERIODS, short / PERIODS)


@cache
def true_stocking() -> pd.DataFrame:
    """Exact, by carrying the distribution of the stock through the periods."""
    levels, rows = np.arange(-80, 101), []
    after = stats.poisson(DEMAND).pmf(levels[:, None] - levels)
    for low, high in POLICIES:
        chances, cost, short = (levels == high).astype(float), 0.0, 0.0
        for _ in range(PERIODS):
            ordering = chances * (levels < low)
            cost += ordering @ (32 + 3 * (high - levels))
            chances = (chances - ordering + ordering.sum() * (levels == high)) @ after
            cost += chances @ np.maximum(levels, -5 * levels)
            short += chances @ (levels < 0)
        rows.append((cost / PERIODS, short / PERIODS))
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(POLICIES), Stocking._fields)


def inventory(limit: float, observations: int, world: np.random.Generator, family: str = "poisson") -> rsiu.Problem:
    inputs = {"demand": rsiu.fit(world.poisson(DEMAND, observations), family)}
    return rsiu.Problem(stocking, POLICIES, inputs, goal="min", output="cost", at_most={"short": limit})


def certifying_run(limit: float, seed: int) -> bool:
    problem = inventory(limit, 2000, world := np.random.default_rng(seed))
    stream = ({"demand": world.poisson(DEMAND, 2000)} for _ in range(1000))
    result = rsiu.select(problem, stream, 2000, rng=seed)
    return result.certified and result.best == PUBLISHED[limit]


# Near ties, each of which leans on the input in its own way.
GAINS, LEANS = np.array([0, -0.002, -0.001, -0.003, -0.004, -0.005, -0.3, -1]), np.array([1, -1, 0.3, 0, 2, -2, 1, -1])


class Leaning(NamedTuple):
    gain: float
    load: float
    late: bool


@numba.njit
def leaning(design: Any, inputs: Any, rng: Any) -> Leaning:
    x = inputs.x.draw(4)
    gain = GAINS[design] + LEANS[design] * (x.mean() - 1) + rng.standard_normal(8)[design] / 2
    return Leaning(gain, (design + 1) * x.mean(), x[0] > 0.5 * (design + 1))


def few_run(procedure: str, family: str, seed: int) -> list[float]:
    """Whether `top=3` kept the three; `against` covered; and the shares of `outputs` that covered."""
    world = np.random.default_rng(seed)
    inputs = {"x": rsiu.fit(world.exponential(1, 200), family)}
    problem = rsiu.Problem(leaning, range(8), inputs, goal="max", output="gain")
    stream = [{"x": world.exponential(1, 100)} for _ in range(10)]
    find = {
        "`compare`": partial(rsiu.compare, problem, 300),
        "`compare` in rounds": partial(rsiu.compare, problem, budget=20_000),
        "`select`": partial(rsiu.select, problem, stream, 50),
    }[procedure]
    three, one = find(top=3, rng=seed), find(rng=seed)
    covered = []
    for baseline in (3, 7):
        rows, gaps = one.against(baseline), np.delete(GAINS - GAINS[baseline], baseline)
        covered.append(((rows["lower"] <= gaps) & (gaps <= rows["upper"])).all())
    for name, truth in (("load", np.arange(1, 9)), ("late", np.exp(-0.5 * np.arange(1, 9)))):
        covered.append(((one.outputs[name]["lower"] <= truth) & (truth <= one.outputs[name]["upper"])).mean())
    return [{0, 1, 2} <= set(three.subset), *covered]


def run(report: Report) -> None:
    runs = report.runs(1000, 2)
    names = (
        "`top=3` kept all three",
        "`against` a near tie",
        "`against` the worst",
        "`outputs`: a mean",
        "`outputs`: a chance",
    )
    for procedure in ("`compare`", "`compare` in rounds", "`select`"):
        for family in ("exponential", "auto"):
            shares = np.mean(report.map(partial(few_run, procedure, family), range(runs)), axis=0)
            row = {"Procedure": procedure, "Family": f"`{family}`"}
            report.add("best_few", row | {name: f"{share:.3f}" for name, share in zip(names, shares, strict=True)})
            for share in shares:
                report.require_level(share, runs, f"the best few, {row}")

    runs = report.runs(20, 1)
    for limit in PUBLISHED:
        right = report.map(partial(certifying_run, limit), range(runs))
        report.require_level(sum(right) / runs, runs, f"certifying at {limit}")
