"""Near ties followed for hundreds of stages, so that the boundary has spent most of its error rate."""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from scipy import stats

import rsiu
from rsiu import examples
from validation.no_family import unnamed
from validation.report import Report
from validation.streaming import Case, coverage, custom, lognormal_or_sure

STAGES = 250


@numba.njit
def long_tail_or_short(lead: float, inputs: Any, rng: Any) -> float:
    """Both have a mean of 1. In their difference, the short tail hides the skewness of the long one."""
    return lead + rng.lognormal(-1.125, 1.5) if lead > 0 else inputs.x.draw()


@numba.njit
def ignores_its_draw(lead: float, inputs: Any, rng: Any) -> float:
    return lead + rng.standard_normal() + 0 * inputs.x.draw()


def _tied(slopes: Any, **options: Any) -> rsiu.Problem:
    """The first design leads by a hair, and its mean doesn't depend on the inputs."""
    slopes = np.vstack([np.zeros(np.shape(slopes)[1]), slopes])
    means = np.append(1e-6, np.zeros(len(slopes) - 1))
    return examples.normal_designs(means=means, slopes=slopes, curvatures=0, rng=0, **options)


def cases() -> Iterator[Case]:
    orders = examples.newsvendor(orders=np.arange(88, 97) / 10, rng=0)
    yield Case("nine orders from 8.8 to 9.6", orders, 50, 100, STAGES, {})
    yield Case("the same, with no family", unnamed(orders), 50, 100, STAGES, {})
    angles = np.arange(12) * np.pi / 6
    for name, slopes in {
        "12 rivals along one parameter": np.linspace(-3, 3, 12)[:, None],
        "12 rivals around two parameters": np.column_stack([np.cos(angles), np.sin(angles)]),
    }.items():
        yield Case(name, _tied(slopes, common_random_numbers=True), 50, 100, STAGES, {})
    yield Case("12 rivals, each with its own noise", _tied(np.linspace(1, 2, 12)[:, None], sd=0.5), 50, 100, STAGES, {})
    for name, simulator, designs, means, batch in [
        ("skewed outputs", lognormal_or_sure, [0.0, 0.999], [1, 0.999], 100),
        ("a long tail against a short one", long_tail_or_short, [1e-3, 0.0], [1.001, 1], 100),
        ("data that trickle in, and restart the clock", ignores_its_draw, [1e-6, 0.0], [1e-6, 0], 1),
    ]:
        problem, options = custom(
            simulator, designs, stats.expon(), "exponential", means, observations=min(50, 2 * batch)
        )
        yield Case(name, problem, batch, 30, STAGES, options)


def run(report: Report) -> None:
    for seed, case in enumerate(cases()):
        cells, _ = coverage(
            report, case._replace(stages=30 if report.quick else case.stages), report.runs(1000, 2), seed
        )
        sizes = f"{case.batch}, {case.replications}"
        report.add("long_streams", {"Near tie": case.name, "Data, replications a stage": sizes, **cells})
