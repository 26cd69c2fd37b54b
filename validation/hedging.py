"""Risk measures against their closed forms, and worst-case selection."""

from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import stats

import rsiu
from validation.report import Report

# Each design's mean, its slope in a standard normal parameter, and its noise. Each measure has its own winner.
DESIGNS = np.array([[10.0, 5, 9], [8.8, 2.8, 9], [7.6, 1.75, 9], [5.0, 0.5, 9], [6.0, 4, 1]])
LEVEL, AVERSION, RADIUS = 0.8, 1.5, 0.3
OPTIONS = {
    "mean": {},
    "var": {"level": LEVEL},
    "cvar": {"level": LEVEL},
    "mean-variance": {"aversion": AVERSION},
    "dro": {"radius": RADIUS},
}


@numba.njit
def reward(design: Any, inputs: Any, rng: Any) -> float:
    return design[0] + design[1] * inputs.x.params.mean + design[2] * rng.standard_normal()


def disagreeing(goal: str) -> rsiu.Problem:
    prior = {"mean": 0, "count": 1, "shape": 1e6, "scale": 1e6}
    designs = DESIGNS * (1 if goal == "max" else -1)
    return rsiu.Problem(reward, dict(enumerate(designs)), {"x": rsiu.posterior([], "normal", prior=prior)}, goal=goal)


def closed_form(risk: str) -> np.ndarray:
    mean, slope, sd = DESIGNS.T
    z = stats.norm.ppf(LEVEL)
    penalties = {
        "mean": 0,
        "var": z * slope,
        "cvar": stats.norm.pdf(z) / (1 - LEVEL) * slope,
        "mean-variance": AVERSION * slope**2,
        "dro": sd * np.sqrt(2 * RADIUS),
    }
    return mean - penalties[risk]


def picks_closed_form(risk: str, goal: str, budget: int, seed: int) -> bool:
    return (
        rsiu.hedge(disagreeing(goal), budget, risk=risk, rng=seed, **OPTIONS[risk]).best == closed_form(risk).argmax()
    )


@numba.njit
def by_scenario(design: Any, inputs: Any, rng: Any) -> float:
    return rng.normal(design[0, int(inputs.x.params.mean)], design[1, 0])


def worst_case_problem(means: np.ndarray, goal: str) -> tuple[rsiu.Problem, np.ndarray]:
    """`means` are rewards, by design and scenario. Returns the problem and each design's worst case."""
    sign, sds = 1 if goal == "max" else -1, np.broadcast_to(np.resize([2.0, 1, 3], len(means))[:, None], means.shape)
    inputs = {"x": rsiu.scenarios("poisson", [{"mean": j} for j in range(means.shape[1])])}
    designs = dict(enumerate(np.stack([sign * means, sds], axis=1)))
    return rsiu.Problem(by_scenario, designs, inputs, goal=goal, common_random_numbers=False), sign * means.min(axis=1)


def slipped(best: int, spacing: float) -> np.ndarray:
    """The best leads by just over 1 in the worst case. Every design has its worst scenario somewhere else."""
    return np.array([np.roll(spacing * np.arange(3), i) + 1.001 * (i == best) - 20 for i in range(4)])


def run(report: Report) -> None:
    runs = report.runs(40, 2)
    for risk in OPTIONS:
        row = {"Measure": f"`{risk}`", "Closed form picks": int(closed_form(risk).argmax())}
        for goal in ("max", "min"):
            share = np.mean(report.map(partial(picks_closed_form, risk, goal, 1_000_000), range(runs)))
            row[f"Agrees, goal {goal}"] = f"{share:.2f}"
            report.require_level(share, runs, f"{risk} with goal {goal}", 0.9)
        report.add("risk", row)

    runs = report.runs(1000, 10)
    study = partial(rsiu.study, runs=runs, workers=report.workers)
    for seed, (goal, best, spacing) in enumerate([("max", 0, 0.0), ("min", 2, 0.0), ("max", 3, 0.5), ("min", 1, 3.0)]):
        problem, worst = worst_case_problem(slipped(best, spacing), goal)
        table = study(partial(rsiu.select_robust, delta=1), problem, true_means=worst, rng=seed).table["estimate"]
        report.require_level(table["pcs"], runs, f"select_robust with spacing {spacing}")
        report.add(
            "robust",
            {
                "Goal": goal,
                "Best": best,
                "Gap between scenarios": spacing,
                "PCS": f"{table['pcs']:.3f}",
                "Mean runs": f"{table['replications']:,.0f}",
            },
        )

    problem, worst = worst_case_problem(-0.5 * np.arange(10)[:, None] + 0.4 * np.arange(5), "max")
    for budget in (1000, 2000, 4000):
        shares = {
            rule: study(
                partial(rsiu.hedge, budget=budget, risk="worst-case", rule=rule),
                problem,
                runs=runs // 2,
                true_means=worst,
                rng=budget,
            ).pcs
            for rule in ("equal", "balance")
        }
        report.add(
            "robust_ocba", {"Budget": f"{budget:,}", **{f"PCS, `{rule}`": f"{pcs:.3f}" for rule, pcs in shares.items()}}
        )
