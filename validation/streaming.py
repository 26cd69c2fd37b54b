"""Whether streaming elimination keeps the true best, on the examples and on problems built to break it."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import stats

import rsiu
from rsiu import examples
from rsiu.inputs.plain.model import bare_fit
from validation.baselines import select_ignoring_input_error
from validation.no_family import unnamed
from validation.report import Report


class Case(NamedTuple):
    name: str
    problem: rsiu.Problem
    batch: Any
    replications: int
    stages: int
    options: dict[str, Any]


@numba.njit
def reads_mean(design: Any, inputs: Any, rng: Any) -> float:
    """Base, slope and curvature about a centre, and the noise's sd. It never draws from the input."""
    base, slope, curvature, centre, sd = design
    distance = inputs.x.params.mean - centre
    return base + slope * distance + curvature * distance**2 + sd * rng.standard_normal()


@numba.njit
def lognormal_or_sure(sure: float, inputs: Any, rng: Any) -> float:
    return sure if sure > 0 else inputs.x.draw() * np.exp(1.5 * rng.standard_normal() - 1.125)


@numba.njit
def rare_loss(premium: float, inputs: Any, rng: Any) -> float:
    return premium if premium > 0 else 100.0 * inputs.x.draw()


@numba.njit
def bounded(design: Any, inputs: Any, rng: Any) -> float:
    return design[0] + design[1] * inputs.x.draw()


def uneven(stage: int) -> dict[str, int]:
    return {"interarrival": (0, 5, 300, 0, 20)[stage % 5], "service": 3 if stage % 10 else 200}


def growing(stage: int) -> int:
    return round(5 * 1.35**stage)


def leaping(stage: int) -> int:
    return 50_000 if stage == 8 else 10


def custom(
    simulator: Any, designs: Any, truth: Any, family: str, means: Any, goal: str = "max", observations: int = 50
) -> tuple[Any, Any]:
    model = bare_fit(truth.rvs(observations, random_state=1), family)
    problem = rsiu.Problem(simulator, designs, {"x": model}, goal=goal, common_random_numbers=False)
    return problem, {"truth": {"x": truth}, "true_means": means}


def _against_flat(truth: Any, family: str, *shape: float) -> tuple[Any, Any]:
    base, slope, curvature, centre, _ = shape
    mean = base + slope * (truth.mean() - centre) + curvature * (truth.mean() - centre) ** 2
    return custom(reads_mean, [shape, (0.0, 0.0, 0.0, 0.0, shape[-1])], truth, family, [mean, 0.0])


def cases() -> Iterator[Case]:
    yield Case("newsvendor", examples.newsvendor(rng=0), 200, 200, 40, {})
    yield Case("finite queue", examples.finite_queue(rng=0), 100, 64, 40, {})
    yield Case("steady queue (reads `params` and draws)", examples.steady_queue(rng=0), 300, 64, 25, {})
    yield Case("inventory", examples.inventory(rng=0), 50, 40, 30, {})
    yield Case("normal designs", examples.normal_designs(rng=0), 50, 100, 40, {})
    yield Case("10 observations a stage: newsvendor", examples.newsvendor(observations=10, rng=0), 10, 500, 40, {})
    yield Case("10 observations a stage: queue", examples.finite_queue(observations=10, rng=0), 10, 128, 30, {})
    yield Case("unequal and empty batches: queue", examples.finite_queue(rng=0), uneven, 64, 30, {})
    near = examples.newsvendor(orders=[9.1, 9.3], observations=10, rng=0)
    yield Case("near tie: orders 9.1 and 9.3", near, 10, 300, 40, {})
    yield Case("the same, data growing 5,000-fold", near, growing, 300, 26, {})
    five = examples.normal_designs(means=[0, 0, -0.001, 0, 0], curvatures=0, goal="min", rng=0)
    yield Case("near tie: five normal designs", five, 20, 100, 40, {})

    normal, exponential = stats.norm(), stats.expon()
    problem, options = custom(lognormal_or_sure, [0.0, 0.999], exponential, "exponential", [1, 0.999])
    yield Case("near tie, skewed outputs", problem, 100, 30, 30, options)
    problem, options = custom(rare_loss, [0.0, 4.99], stats.bernoulli(0.05), "bernoulli", [5, 4.99], "min")
    yield Case("near tie, a loss with p = 0.05", problem, 20, 100, 30, options)
    for name, (problem, options) in {
        "near tie, only reads `params`": _against_flat(exponential, "exponential", 0.001, 1.0, 0.0, 1.0, 0.1),
        "concave at a stationary point": _against_flat(normal, "normal", 1e-4, 0.0, -1.0, 0.0, 0.01),
        "convex near a stationary point": _against_flat(normal, "normal", -0.039, 0.0, 1.0, 0.2, 0.01),
    }.items():
        yield Case(name, problem, 10, 100, 30, options)
    for name, curvature, slope in [("concave", -1.0, 0.0), ("convex", 1.0, 0.4)]:
        curved = examples.normal_designs(means=[1e-3, 0], slopes=[slope, 0], curvatures=[curvature, 0], sd=0.01, rng=0)
        yield Case(f"{name}, by the score", curved, 10, 1000, 30, {})
    problem, options = _against_flat(exponential, "exponential", 1e-4, 0.0, 1.0, 1.0, 0.01)
    yield Case("convex, and one batch of 50,000", problem, leaping, 100, 12, options)


def run(report: Report) -> None:
    runs = report.runs(1000, 8)
    procedures = {
        "`recentred`": rsiu.select,
        "`seiu-mcb`": partial(rsiu.select, method="seiu-mcb"),
        "Ignoring input error": select_ignoring_input_error,
    }
    for seed, case in enumerate(cases()):
        batch = case.batch if isinstance(case.batch, int) else "varying"
        row = {"Problem": case.name, "Data, replications, most stages": f"{batch}, {case.replications}, {case.stages}"}
        for label, procedure in procedures.items():
            table = rsiu.study(
                partial(procedure, replications=case.replications, max_stages=case.stages),
                case.problem,
                runs=runs,
                batch=case.batch,
                rng=seed,
                workers=report.workers,
                **case.options,
            ).table["estimate"]
            row[label] = f"{table['subset_coverage']:.3f} ({table['subset_size']:.1f})"
            if procedure is not select_ignoring_input_error:
                row[label] = (
                    f"{table['subset_coverage']:.3f}, {table['interval_coverage']:.3f} ({table['subset_size']:.1f})"
                )
                for measure in ("subset_coverage", "interval_coverage"):
                    report.require_level(table[measure], runs, f"{label} {measure} on {case.name}")
        report.add("streaming", row)
    _exact(report, runs)
    without_a_family(report)


def coverage(report: Report, case: Case, runs: int, seed: int) -> tuple[dict[str, str], float]:
    """Of `select` with its defaults: the cells of a table, which it checks, and the mean number of survivors."""
    procedure = partial(rsiu.select, replications=case.replications, max_stages=case.stages)
    options = {"runs": runs, "batch": case.batch, "rng": seed, "workers": report.workers, **case.options}
    table = rsiu.study(procedure, case.problem, **options).table["estimate"]
    shares = {"Kept the best": table["subset_coverage"], "Intervals covered": table["interval_coverage"]}
    for measure, share in shares.items():
        report.require_level(share, runs, f"{measure}, on {case.name}")
    return {measure: f"{share:.3f}" for measure, share in shares.items()}, table["subset_size"]


def without_a_family(report: Report) -> None:
    for seed, case in enumerate(cases()):
        free = case._replace(name=f"{case.name}, with no family", problem=unnamed(case.problem))
        cells, survivors = coverage(report, free, report.runs(200, 4), seed)
        report.add("streaming_no_family", {"Problem": case.name, **cells, "Survivors": f"{survivors:.1f}"})


def _exact(report: Report, runs: int) -> None:
    """Outputs in a range of 1, a Bernoulli input, and slopes of at most 1: the assumptions of `seiu`."""
    bounds = {"output_scale": 0.5, "lipschitz": 1.0, "input_scale": 0.5}
    for seed, (name, gap) in enumerate([("gap 0.4", 0.4), ("near tie", 0.001)]):
        designs = [(0.0, 1.0), (0.8 - gap, -1.0), (-0.4, 0.5)]
        problem, options = custom(bounded, designs, stats.bernoulli(0.4), "bernoulli", [0.4, 0.4 - gap, -0.2])
        procedure = partial(rsiu.select, replications=100, method="seiu", bounds=bounds, max_stages=60)
        table = rsiu.study(procedure, problem, runs=runs, batch=100, rng=seed, workers=report.workers, **options).table[
            "estimate"
        ]
        report.require_level(table["subset_coverage"], runs, f"seiu on {name}")
        report.add(
            "seiu",
            {
                "Problem": name,
                "Kept the best": f"{table['subset_coverage']:.3f}",
                "Certified": f"{table['certified']:.3f}",
                "Mean stages": f"{table['stages']:.1f}",
            },
        )
