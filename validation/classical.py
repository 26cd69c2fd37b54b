"""KN and Rinott in the slippage configuration, where the best leads all the others by exactly delta."""

from functools import partial
from typing import Any

import numba
import numpy as np

import rsiu
from validation.report import Report

SDS = np.array([0.5, 3.0, 1.0, 2.0, 0.8])


@numba.njit
def normal(design: Any, inputs: Any, rng: Any) -> float:
    return rng.normal(design[0], design[1])


def slippage(goal: str, best: int, level: float = -100.0, common: bool = False) -> tuple[rsiu.Problem, np.ndarray]:
    means = np.full(len(SDS), level)
    means[best] += 1 if goal == "max" else -1
    designs = dict(enumerate(np.column_stack([means, SDS])))
    return rsiu.Problem(normal, designs, {}, goal=goal, common_random_numbers=common), means


def run(report: Report) -> None:
    runs = report.runs()
    for best, sd in enumerate(SDS):
        row: dict[str, Any] = {"Position of the best (its sd)": f"{best} ({sd})"}
        for name, procedure in [("KN", rsiu.classical.kn), ("Rinott", rsiu.classical.rinott)]:
            for seed, goal in enumerate(["max", "min"]):
                problem, means = slippage(goal, best)
                pcs = rsiu.study(
                    partial(procedure, delta=1),
                    problem,
                    runs=runs,
                    true_means=means,
                    rng=[best, seed],
                    workers=report.workers,
                ).pcs
                row[f"{name}, {goal}"] = f"{pcs:.3f}"
                report.require_level(pcs, runs, f"{name} with goal {goal} and the best at {best}")
        report.add("classical", row)
