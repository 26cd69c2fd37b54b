"""Whether the guarantee holds on a dependent series, and what independent data pay for the test."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import signal, special

import rsiu
from rsiu import examples
from validation.report import Report, mean_and_se

_PERIODS = 30
POLICIES = [(level - 1.0, float(level)) for level in (50, 65, 80, 95, 110)]


def demands(rho: float, size: int, seed: int) -> Any:
    """Exponential with mean 10, through a Gaussian AR(1) copula."""
    noise = np.random.default_rng(seed).standard_normal(size) * np.sqrt(1 - rho**2)
    noise[0] /= np.sqrt(1 - rho**2)
    return -10 * special.log_ndtr(-signal.lfilter([1], [1, -rho], noise))


def batches(x: Any, size: int) -> Iterator[dict[str, Any]]:
    return ({"demand": x[start : start + size]} for start in range(0, len(x), size))


@numba.njit
def stock_cost(policy: Any, demand: Any) -> float:
    """An (s, S) policy with backlogs, whose orders take three periods."""
    net = position = policy[1]
    total, arriving = 0.0, np.zeros(len(demand) + 3)
    for period in range(len(demand)):
        if position < policy[0]:
            arriving[period + 3], position = policy[1] - position, policy[1]
        net += arriving[period] - demand[period]
        position -= demand[period]
        total += max(net, -9 * net)
    return total / len(demand)


@numba.njit
def inventory(policy: Any, inputs: Any, rng: Any) -> float:
    return stock_cost(policy, inputs.demand.draw(_PERIODS))


def true_costs(rho: float) -> Any:
    paths = demands(rho, 100_000 * _PERIODS, 0).reshape(-1, _PERIODS)
    return np.array([np.mean([stock_cost(policy, path) for path in paths]) for policy in POLICIES])


def one_run(simulator: Any, designs: Any, goal: str, sizes: Any, rho: float, family: str, seed: int) -> list[Any]:
    """The results of `select` and of `compare`."""
    (batch, replications), (observations, runs) = sizes
    x = demands(rho, max(41 * batch, observations), seed)

    def problem(size: int) -> rsiu.Problem:
        return rsiu.Problem(simulator, designs, {"demand": rsiu.fit(x[:size], family)}, goal=goal)

    found = rsiu.select(problem(batch), batches(x[batch : 41 * batch], batch), replications, rng=seed)
    return [
        (r.table["in_subset"].to_numpy(), any("observations" in w for w in r.warnings))
        for r in (found, rsiu.compare(problem(observations), runs, rng=seed))
    ]


def _cells(report: Report, what: str, results: list[Any], best: int) -> dict[str, str]:
    row = {}
    for label, found in zip(("`select`", "`compare`"), zip(*results, strict=True), strict=True):
        subsets, warned = (np.array(part) for part in zip(*found, strict=True))
        row[label] = f"{subsets[:, best].mean():.3f} ({subsets.sum(axis=1).mean():.1f})"
        report.require_level(subsets[:, best].mean(), len(subsets), f"{label} on {what}")
    return row | {"`compare` warns of few data": f"{warned.mean():.2f}"}


def run(report: Report) -> None:
    runs, example = report.runs(1000, 2), examples.newsvendor(orders=[9.1, 9.3], rng=0)
    near_tie = partial(one_run, example.simulator, example.designs, "max", [(50, 300), (300, 20_000)])
    for rho in (0, 0.2, 0.5, 0.8):
        for family in ("auto", "exponential"):
            results = report.map(partial(near_tie, rho, family), range(runs))
            cells = _cells(
                report, f"the near tie at {rho}, {family}", results, example.designs.index(example.true_best)
            )
            report.add("dependence", {"ρ": rho, "Family": f"`{family}`", **cells})

    stock = partial(one_run, inventory, POLICIES, "min", [(100, 200), (4000, 2000)])
    best, if_independent = (int(true_costs(rho).argmin()) if not report.quick else 0 for rho in (0.8, 0))
    for family in ("auto", "exponential"):
        results = report.map(partial(stock, 0.8, family), range(runs))
        row = {
            "Family": f"`{family}`",
            "Best level; if independent": f"{POLICIES[best][1]:g}; {POLICIES[if_independent][1]:g}",
        }
        report.add("dependent_inventory", row | _cells(report, f"the inventory, {family}", results, best))

    for family in ("auto", "exponential"):
        tested, declared = (
            np.array(report.map(partial(_stages, family, dependent), range(report.runs(300, 2))))
            for dependent in (None, False)
        )
        row = {"Family": f"`{family}`", "Tested": mean_and_se(tested), "`dependent=False`": mean_and_se(declared)}
        report.add("dependence_cost", row | {"Ratio": f"{tested.mean() / declared.mean():.3f}"})


def _stages(family: str, dependent: bool | None, seed: int) -> int:
    x, example = demands(0, 50_000, seed), examples.newsvendor(rng=0)
    problem = example.with_inputs(demand=rsiu.fit(x[:50], family, dependent=dependent))
    return rsiu.select(problem, batches(x[50:], 50), 50, rng=seed).stages
