"""The problems behind the files in tests/data, which released versions wrote."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from support import quiet_fit

import rsiu


def profit(order, inputs, rng):
    return 5 * min(order, inputs.demand.draw()) - 2 * order


def reads(order, inputs, rng):
    return 5 * min(order, -inputs.demand.params.mean * np.log(rng.random())) - 2 * order


def _uniforms(count):
    """Numbers that no library's generator has a hand in, since stored files rest on them."""
    return np.array([pow(16807, n + 5, 2**31 - 1) / 2**31 for n in range(count)])


DEMANDS = np.array([round(-10 * np.log(u), 3) for u in _uniforms(900)])
BATCHES = [{"demand": DEMANDS[61 + 20 * n : 81 + 20 * n]} for n in range(40)]


def problem(simulator=profit, designs=(3, 9, 15), goal="max", first=1, family="exponential"):
    return rsiu.Problem(simulator, designs, {"demand": quiet_fit(DEMANDS[first:61], family)}, goal=goal)


def many_inputs(simulator=None, designs=(1, 2)):
    """Twelve parameters, by default for a simulator outside Python."""
    inputs = {f"x{n}": quiet_fit(DEMANDS[100 * n : 100 * n + 80], "gamma") for n in range(6)}
    return rsiu.Problem(simulator, designs, inputs, goal="min")


def run_elsewhere(runs, samples=None):
    """The outputs of a table of runs, for either problem."""
    uniforms = (runs["seed"] + 0.5) / 2**31
    noise = -np.log(uniforms)
    if "demand.sample" in runs:
        lists = {name: rows.to_numpy() for name, rows in samples.groupby("sample")["value"]}
        demand = [
            lists[name][int(u * len(lists[name]))] for name, u in zip(runs["demand.sample"], uniforms, strict=True)
        ]
        return runs.assign(output=5 * np.minimum(runs["design"], demand) - 2 * runs["design"])
    if "demand.mean" in runs:
        return runs.assign(output=5 * np.minimum(runs["design"], noise * runs["demand.mean"]) - 2 * runs["design"])
    work = sum(runs[f"x{n}.shape"] * runs[f"x{n}.scale"] for n in range(6))
    return runs.assign(output=work * (1 + 0.1 * noise) / runs["design"] + 33 * runs["design"])


def allocate(simulator, bought, **options):
    """It adds the size of each purchase to `bought`."""

    def collect(size):
        bought.append(size)
        return DEMANDS[100 + sum(bought) - size :][:size]

    options |= {"collect": {"demand": collect}, "data_budget": 15}
    return rsiu.allocate(problem(simulator), stages=4, replications=60, **options)


def hedge_on_regimes(simulator, **options):
    demand = rsiu.fit_regimes(DEMANDS[:60] / 5 + np.repeat([5, 15, 5], 20), draws=8, sweeps=40, rng=1)
    return rsiu.hedge(rsiu.Problem(simulator, (3, 9, 15), {"demand": demand}, goal="max"), 240, risk="mean", **options)


def stall(order, inputs, rng):
    sold = min(order, inputs.demand.draw())
    return {"profit": 5 * sold - 2 * order, "waste": order - sold}


def with_a_limit(simulator=stall):
    """No family, named outputs and a limit, none of which version 1 could store."""
    inputs = {"demand": quiet_fit(DEMANDS[1:61])}
    return rsiu.Problem(simulator, (3, 9, 15), inputs, goal="max", output="profit", at_most={"waste": 5})


def reads_many(speed, inputs, rng):
    work = sum(np.prod(getattr(inputs, f"x{n}").params) for n in range(6))
    return work * (1 - 0.1 * np.log(rng.random())) / speed + 33 * speed


def three_days(order, inputs, rng):
    return np.mean(5 * np.minimum(order, inputs.demand.draw(3)) - 2 * order)


@cache
def long_series(kind="independent"):
    """Exponential with mean 10, like DEMANDS. A dependent one repeats its last value two times in five."""
    uniforms = _uniforms(20_000)
    values = np.round(-10 * np.log(uniforms[900:]), 3).clip(0.001)
    if kind == "dependent":
        return values[np.maximum.accumulate(np.arange(len(values)) * (uniforms[::-1][900:] > 0.4))]
    return values.cumsum() if kind == "arrivals" else values


def demand_batch(stage, kind="independent"):
    """Stage 0 has the first data of the problems below. They grow, so that streams are stored small and end soon."""
    start, stop, values = 10 * stage * (stage + 5), 10 * (stage + 1) * (stage + 6), long_series(kind)
    return {
        "demand": values[(10 * start <= values) & (values < 10 * stop)] if kind == "arrivals" else values[start:stop]
    }


def dependent_problem():
    demand = quiet_fit(demand_batch(0, "dependent")["demand"], dependent=True)
    return problem(three_days).with_inputs(demand=demand)


def arrivals_problem():
    """Demand is the time to the first arrival."""
    return problem().with_inputs(demand=rsiu.fit_arrivals(demand_batch(0, "arrivals")["demand"], period=100))


def many_batch(stage):
    return {f"x{n}": long_series()[300 * stage + 50 * n :][:50] for n in range(6)}


class Stream(NamedTuple):
    """A selection that version 2 saved after `stages` stages, whose batches are numbered from 1."""

    problem: Callable
    batch: Callable = demand_batch
    best: float = 9
    replications: int = 40
    stages: int = 3


SPEEDS = (1.2, 1.5, 4.0)  # whose true costs are 94.6, 93.5 and 148.5
STREAMS = {
    "selection-2-resampled.rsiu": Stream(lambda: problem(family="auto")),
    "selection-2-reruns.rsiu": Stream(lambda: many_inputs(reads_many, SPEEDS), many_batch, 1.5, 10, 4),
    "selection-2-differences.rsiu": Stream(lambda: problem(reads)),
    "selection-2-dependent.rsiu": Stream(dependent_problem, lambda stage: demand_batch(stage, "dependent")),
    "selection-2-arrivals.rsiu": Stream(arrivals_problem, lambda stage: demand_batch(stage, "arrivals")),
}
# These had asked for the runs of one more stage, and had been told every other one.
HALF_TOLD = {
    "selection-2-told-differences.rsiu": Stream(lambda: problem(None), replications=20, stages=2),
    "selection-2-told-reruns.rsiu": Stream(lambda: many_inputs(None, SPEEDS), many_batch, 1.5, 10, 3),
    "selection-2-told-samples.rsiu": Stream(lambda: problem(None, family="empirical"), replications=20, stages=2),
}
# Checkpoints of compare that hold reruns: the problem for a simulator, that simulator, and the options.
RERUN_CHECKPOINTS = {
    "checkpoint-2-reruns.sqlite": (lambda one: many_inputs(one, SPEEDS), reads_many, {"replications": 10}),
    "checkpoint-2-reruns-resampled.sqlite": (
        lambda one: problem(one, family="auto"),
        profit,
        {"replications": 20, "gradient": "reruns"},
    ),
}
