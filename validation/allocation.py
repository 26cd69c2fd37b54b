"""Sequential balancing: its long-run shares, and its false selections against budget."""

from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import optimize, stats

import rsiu
from rsiu import examples
from rsiu.inputs.plain.model import bare_fit
from validation.report import Report


@numba.njit
def linear(design: Any, inputs: Any, rng: Any) -> float:
    """A design is its mean, its sd, and its slope in each of four inputs' means."""
    effect = design[2] * inputs.a.params.mean + design[3] * inputs.b.params.mean
    effect += design[4] * inputs.c.params.mean + design[5] * inputs.d.params.mean
    return rng.normal(design[0] + effect, design[1])


def linear_problem(means: Any, sds: Any, slopes: Any) -> rsiu.Problem:
    """Sources beyond the columns of `slopes` are known, and have no effect."""
    slopes = np.reshape(slopes, (len(means), -1))
    rows = np.column_stack(
        [means, np.broadcast_to(sds, len(means)), np.pad(slopes, [(0, 0), (0, 4 - slopes.shape[1])])]
    )
    standard = bare_fit(np.array([-1.0, 1.0] * 5), "normal")
    inputs = {name: standard if index < slopes.shape[1] else stats.norm() for index, name in enumerate("abcd")}
    return rsiu.Problem(linear, dict(enumerate(rows)), inputs, goal="max")


def four_sources() -> tuple[rsiu.Problem, np.ndarray, dict[str, float]]:
    i = np.arange(10)
    slopes = np.column_stack([3 * i, 0.5 * i, 0.2 * (-1) ** i, np.full(10, 2)])
    return linear_problem(-0.3 * i, 4, slopes), -0.3 * i, dict(zip("abcd", [1, 1, 2, 2], strict=True))


class Instance(NamedTuple):
    means: list[float]
    sds: list[float]
    slopes: list[list[float]]
    costs: list[float]
    money: float  # for each run

    def optimum(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of runs and of money that maximise the least rate, by SLSQP."""
        k, best = len(self.means), int(np.argmax(self.means))
        rivals, slopes = np.arange(k) != best, np.reshape(self.slopes, (k, -1))
        effects = (slopes - slopes[best])[rivals] ** 2 * self.costs / self.money
        gaps, variances = self.means[best] - np.array(self.means)[rivals], np.square(self.sds)

        def log_rates(x: np.ndarray) -> np.ndarray:
            noise = variances / x[:k]
            return np.log(gaps**2 / (effects @ (1 / x[k:-1]) + noise[rivals] + noise[best])) - x[-1]

        parts = [part for part in (slice(k), slice(k, -1)) if part.start is None or self.costs]
        start = np.concatenate([np.full(k, 1 / k), np.ones(len(self.costs)) / max(1, len(self.costs)), [-10]])
        found = optimize.minimize(
            lambda x: -x[-1],
            start,
            bounds=[(1e-6, 1)] * (len(start) - 1) + [(None, None)],
            constraints=[
                {"type": "ineq", "fun": log_rates},
                *({"type": "eq", "fun": lambda x, p=p: x[p].sum() - 1} for p in parts),
            ],
            options={"ftol": 1e-12, "maxiter": 1000},
        )
        assert found.success
        return found.x[:k], found.x[k:-1]

    def error_of_allocate(self, runs: int, seed: int) -> float:
        """The largest relative error in a share, from the whole procedure with everything estimated."""
        world, names = np.random.default_rng(seed), "abcd"[: len(self.costs)]
        buying = {
            "collect": dict.fromkeys(names, world.standard_normal),
            "costs": dict(zip(names, self.costs, strict=True)),
        }
        buying = buying | {"data_budget": self.money * runs / 200} if names else {}
        problem = linear_problem(self.means, self.sds, self.slopes)
        result = rsiu.allocate(problem, stages=200, replications=runs // 200, rng=seed, **buying)
        found = [column / column.sum() for column in (result.table["replications"], result.spent["cost"])]
        return float(np.abs(np.concatenate(found) / np.concatenate(self.optimum()) - 1).max())


INSTANCES = {
    "3 designs, 2 sources": Instance([0, -1, -1.5], [2, 1, 3], [[0, 0], [1, 0.5], [-1, 2]], [1, 1], 0.5),
    "4 designs, unequal prices": Instance(
        [-11, -10, -12, -11.5], [1, 2, 3, 2], [[2, 1], [1, 0], [0, 2], [3, 1]], [1, 5], 2
    ),
    "5 designs, 3 sources": Instance(
        [1, 2, 0, 1.2, 3], [3, 2, 4, 3, 1], [[1, 0, 2], [0, 1, 1], [2, 2, 0], [1, -1, 1], [0, 0, 0]], [2, 1, 3], 4
    ),
    "no input uncertainty": Instance([-1, -2, -3, -4, -5], [1, 1, 3, 3, 2], [[]] * 5, [], 1),
}


def _allocate(problem: rsiu.Problem, collect: Any, rng: Any, label: str, costs: Any, **options: Any) -> Any:
    if label == "runs only":
        sizes = {name: int(options["data_budget"] / len(costs) / cost) for name, cost in costs.items()}
        stream = ({name: collect[name](size) for name, size in sizes.items()} for _ in range(options["stages"]))
        return rsiu.allocate(
            problem, stream=stream, stages=options["stages"], replications=options["replications"], rng=rng
        )
    method = "moving-average" if "moving" in label else "recentred"
    rule = "equal" if label == "equal" else "balance"
    return rsiu.allocate(problem, collect=collect, costs=costs, rule=rule, method=method, rng=rng, **options)


def _one_run(problem: rsiu.Problem, truth: Any, procedure: Any, seed: int) -> list[Any]:
    world = np.random.default_rng([seed, 1])
    collect = {name: partial(frozen.rvs, random_state=world) for name, frozen in truth.items()}
    collect = {name: (lambda size, draw=draw: draw(size=size)) for name, draw in collect.items()}
    fresh = {name: bare_fit(collect[name](10), problem.inputs[name].family) for name in truth}
    return procedure(problem.with_inputs(**fresh), collect, seed).history["leader"].tolist()


def run(report: Report) -> None:
    for seed, (name, instance) in enumerate(INSTANCES.items()):
        error = instance.error_of_allocate(report.runs(8_000_000, 400_000), seed)
        report.add("balance", {"Instance": name, "Largest relative error in a share": f"{error:.1%}"})
        report.require(error < (0.3 if report.quick else 0.05), f"long-run shares on {name}")

    runs = report.runs(600, 4)
    linear_designs, _, costs = four_sources()
    stock, stock_truth = examples.inventory(rng=0), {"demand": stats.poisson(6), "lead_time": stats.poisson(2)}
    for title, problem, truth, best, options in [
        ("four sources", linear_designs, dict.fromkeys("abcd", stats.norm()), 0, {"costs": costs, "data_budget": 20}),
        ("inventory", stock, stock_truth, stock.true_best, {"costs": {"demand": 1, "lead_time": 2}, "data_budget": 20}),
    ]:
        for label in ("equal", "runs only", "runs and data", "runs and data, moving average"):
            procedure = partial(_allocate, label=label, stages=40, replications=100, **options)
            leaders = report.map(partial(_one_run, problem, truth, procedure), range(runs))
            wrong = np.mean([[leader != best for leader in path] for path in leaders], axis=0)
            row = {f"{100 * stage:,} runs": f"{wrong[stage - 1]:.3f}" for stage in (5, 10, 20, 30, 40)}
            report.add("allocation", {"Problem": title, "Balancing": label if label != "equal" else "none", **row})
