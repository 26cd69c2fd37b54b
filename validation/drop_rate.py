"""The moving average's simulated variance, against the lambda formulas of Wang and Zhou."""

import math
from functools import partial
from typing import Any

import numba
import numpy as np

import rsiu
from validation.report import Report

STAGES, BATCH, REPLICATIONS = 50, 20, 20


@numba.njit
def input_error_only(design: int, inputs: Any, rng: Any) -> float:
    return design * inputs.x.params.mean


@numba.njit
def noise_only(design: int, inputs: Any, rng: Any) -> float:
    return design * rng.standard_normal()


def lambda_input(rate: float) -> float:
    return 2 / (1 - rate) + (2 * rate * math.log(rate) / (1 - rate) ** 2 if rate else 0)


def final_mean(simulator: Any, rate: float, seed: int) -> float:
    """The moving average of the last stage, with bands so wide that nothing is eliminated."""
    example = rsiu.examples.normal_designs(observations=BATCH, rng=seed)
    problem = rsiu.Problem(simulator, [1, 0], {"x": example.inputs["x1"]}, goal="max")
    later = ({"x": batch["x1"]} for batch in example.stream(BATCH, rng=seed))
    stream = [{}, *(next(later) for _ in range(STAGES - 1))]
    bounds = {"output_scale": 1e6, "lipschitz": 1, "input_scale": 1}
    result = rsiu.select(problem, stream, REPLICATIONS, method="seiu", bounds=bounds, drop_rate=rate, rng=seed)
    return float(result.table.loc[1, "mean"])


def run(report: Report) -> None:
    runs = report.runs(1000, 30)
    for number, rate in enumerate([0, 0.2, 0.5, 0.8]):
        row: dict[str, Any] = {"Drop rate": rate}
        for name, simulator, size, formula in [
            ("λ_I", input_error_only, BATCH, lambda_input(rate)),
            ("λ_S", noise_only, REPLICATIONS, 1 / (1 - rate)),
        ]:
            seeds = range(number * runs, (number + 1) * runs)
            simulated = np.mean(np.square(report.map(partial(final_mean, simulator, rate), seeds))) * STAGES * size
            se = formula * math.sqrt(2 / runs)
            row |= {f"{name} formula": f"{formula:.3f}", f"{name} simulated": f"{simulated:.3f} ± {se:.3f}"}
            report.require(abs(simulated - formula) < 4 * se, f"{name} at drop rate {rate}")
        report.add("drop_rate", row)
