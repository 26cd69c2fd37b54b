"""Near ties on awkward inputs: many parameters, and resampled data with a long tail."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import stats

import rsiu
from rsiu.inputs.plain.model import bare_fit
from validation.report import Report


@numba.njit
def evenness(design: float, inputs: Any, rng: Any) -> float:
    """Concave in every probability, and greatest, by a hair, where they are equal."""
    p = inputs.x.params.probabilities
    return rng.normal() + design * (1 / len(p) + 1e-5 - np.sum(p * p))


@numba.njit
def tail_share(design: float, inputs: Any, rng: Any) -> float:
    return (inputs.x.draw(30) > 3).mean() if design else np.exp(-3) - 1e-6


def awkward_inputs() -> Iterator[tuple[str, rsiu.Problem, int, dict[str, Any]]]:
    """Near ties on one batch of data: a name, the problem, its replications, and the truth."""
    for categories in (15, 50):
        model = bare_fit(np.arange(3000) % categories, "categorical")
        yield (
            f"{categories} categories, concave in all",
            rsiu.Problem(evenness, [0.0, 1.0], {"x": model}, goal="max"),
            100,
            {"true_means": [0, 1e-5]},
        )
    problem = rsiu.Problem(tail_share, [0.0, 1.0], {"x": bare_fit(np.arange(100.0), "empirical")}, goal="max")
    yield (
        "a 5% tail of 100 resampled data",
        problem,
        600,
        {"truth": {"x": stats.expon()}, "true_means": [np.exp(-3) - 1e-6, np.exp(-3)]},
    )
    problem = rsiu.Problem(drawn_or_sure, [0.0, 1.6487], problem.inputs, goal="max")
    yield (
        "the mean of 100 resampled lognormals",
        problem,
        2000,
        {"truth": {"x": stats.lognorm(1)}, "true_means": [np.exp(0.5), 1.6487]},
    )


@numba.njit
def drawn_or_sure(sure: float, inputs: Any, rng: Any) -> float:
    return sure if sure > 0 else inputs.x.draw(10).mean()


PROCEDURES = {
    "`compare`": lambda problem, rng, replications: rsiu.compare(problem, replications, rng=rng),
    "`select`": lambda problem, rng, replications: rsiu.select(problem, [{}] * 2, replications, rng=rng),
}


def run(report: Report) -> None:
    for seed, (name, problem, replications, truth) in enumerate(awkward_inputs()):
        runs = report.runs(200 if "categories" in name else 1000, 2)
        row = {"Problem": name, "Runs": f"{runs:,}"}
        for label, procedure in PROCEDURES.items():
            study = rsiu.study(
                partial(procedure, replications=replications),
                problem,
                runs=runs,
                rng=seed,
                workers=report.workers,
                **truth,
            )
            row[label] = f"{(share := study.table.loc['subset_coverage', 'estimate']):.3f}"
            report.require_level(share, runs, f"{label} on {name}")
        report.add("awkward", row)
