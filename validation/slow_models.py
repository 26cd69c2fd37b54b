"""Stand-ins for slow simulators. They are compiled so that they can be studied, but are given few replications."""

from functools import cache, partial
from typing import Any, NamedTuple

import numba
import numpy as np

import rsiu
from rsiu.inference.comparison_error import OneBatch
from rsiu.inference.questions.question import Question
from rsiu.inputs.families.continuous import Exponential, Lognormal
from rsiu.inputs.families.discrete import Bernoulli
from rsiu.inputs.families.family import refitted
from rsiu.inputs.plain.model import bare_fit, fit_from_params
from rsiu.simulation.runner import Runner

PATIENTS, JOBS = 300, 60


@numba.njit
def _serve(ready: Any, work: Any, servers: int, among: Any) -> float:
    """First come, first served. It turns `ready` into leaving times, and gives the total wait."""
    free_at, wait = np.zeros(servers), 0.0
    for who in np.argsort(ready):
        if among[who]:
            desk = np.argmin(free_at)
            wait += max(0.0, free_at[desk] - ready[who])
            ready[who] = free_at[desk] = max(free_at[desk], ready[who]) + work[who]
    return wait


@numba.njit
def _clinic(design: Any, gaps: Any, treated: Any, work: Any) -> float:
    """Four stations in a row, of which only some patients need the third. A design ends with a fixed cost."""
    ready, wait = np.cumsum(gaps), 0.0
    for station in range(4):
        wait += _serve(ready, work[station], int(design[station]), treated | (station != 2))
    return wait / PATIENTS + 0.5 * design[:4].sum() + design[-1]


@numba.njit
def clinic_draws(design: Any, inputs: Any, rng: Any) -> float:
    work = inputs.a.draw(PATIENTS), inputs.b.draw(PATIENTS), inputs.c.draw(PATIENTS), inputs.d.draw(PATIENTS)
    return _clinic(design, inputs.gap.draw(PATIENTS), inputs.treated.draw(PATIENTS) > 0, work)


@numba.njit
def _times(one: Any, count: int, rng: Any) -> Any:
    return rng.lognormal(one.params.mu, one.params.sigma, count)


@numba.njit
def clinic_reads(design: Any, inputs: Any, rng: Any) -> float:
    i, n = inputs, PATIENTS
    work = _times(i.a, n, rng), _times(i.b, n, rng), _times(i.c, n, rng), _times(i.d, n, rng)
    return _clinic(design, rng.exponential(i.gap.params.mean, n), rng.random(n) < i.treated.params.p, work)


@numba.njit
def _line(design: Any, work: Any, redone: Any) -> float:
    """Twelve machines with no buffers, of which three sometimes do a job twice. A design speeds two machines up."""
    left = np.zeros(13)
    for job in range(JOBS):
        for machine in range(12):
            time = work[machine][job] * (0.75 if machine in (design[0], design[1]) else 1.0)
            time *= 2 if machine % 4 == 1 and redone[machine // 4][job] else 1
            start = left[machine - 1] if machine else left[0]
            left[machine] = max(start + time, left[machine + 1])
    return left[11] / JOBS + design[-1]


@numba.njit
def line_reads(design: Any, inputs: Any, rng: Any) -> float:
    i = inputs
    work = [
        _times(one, JOBS, rng) for one in (i.m0, i.m1, i.m2, i.m3, i.m4, i.m5, i.m6, i.m7, i.m8, i.m9, i.m10, i.m11)
    ]
    return _line(design, work, [rng.random(JOBS) < one.params.p for one in (i.r0, i.r1, i.r2)])


@numba.njit
def line_draws(design: Any, inputs: Any, rng: Any) -> float:
    i = inputs
    work = [one.draw(JOBS) for one in (i.m0, i.m1, i.m2, i.m3, i.m4, i.m5, i.m6, i.m7, i.m8, i.m9, i.m10, i.m11)]
    return _line(design, work, [one.draw(JOBS) > 0 for one in (i.r0, i.r1, i.r2)])


def _lognormal(mean: float, sigma: float) -> Lognormal:
    return Lognormal([np.log(mean) - sigma**2 / 2, sigma])


class Model(NamedTuple):
    draws: Any
    reads: Any
    truth: dict[str, Any]
    designs: list[tuple[int, ...]]
    tied_rival: int  # the design that is copied, at a cost that leaves it a hair behind the best


_LINE_TIMES = [(1, 0.3), (1, 0.3), (1.5, 0.6), (0.9, 0.4), (1, 0.3), (1.1, 0.4), (0.8, 0.5), (1.5, 0.3)] + [
    (1, 0.35)
] * 4
MODELS = {
    "clinic": Model(
        clinic_draws,
        clinic_reads,
        {"gap": Exponential([1.0]), "treated": Bernoulli([0.6])}
        | {name: _lognormal(mean, 0.5) for name, mean in zip("abcd", (1.4, 2.2, 3.0, 1.2), strict=True)},
        [tuple(map(int, servers)) for servers in ["2332", "3332", "2432", "2322", "3432", "3443", "2442", "2343"]],
        0,
    ),
    "line": Model(
        line_draws,
        line_reads,
        {f"m{machine}": _lognormal(*times) for machine, times in enumerate(_LINE_TIMES)}
        | {f"r{check}": Bernoulli([p]) for check, p in enumerate((0.15, 0.25, 0.2))},
        [(2, 7), (2, 5), (5, 7), (1, 2), (2, 9), (7, 9), (2, 3), (4, 5)],
        0,
    ),
}


def problem_of(name: str, reads: bool, inputs: Any, tie: float | None = None) -> rsiu.Problem:
    model = MODELS[name]
    designs = [np.array([*design, 0.0]) for design in model.designs]
    designs += [] if tie is None else [np.array([*model.designs[model.tied_rival], tie])]
    return rsiu.Problem(model.reads if reads else model.draws, dict(enumerate(designs)), inputs, goal="min")


def fitted(name: str, observations: int, seed: int) -> dict[str, Any]:
    """As `fit` gives them with no family named, but for its ranking of the families."""
    world = np.random.default_rng(seed)
    build = {
        one: partial(bare_fit, family=d.name, resampled=True, dependent=None) for one, d in MODELS[name].truth.items()
    }
    return {one: refitted(build[one], d, observations, world) for one, d in MODELS[name].truth.items()}


@cache
def truth(name: str, replications: int) -> tuple[Any, float]:
    """The true means, and the cost that makes the near tie."""
    inputs = {one: fit_from_params(d.name, d.params, 1000) for one, d in MODELS[name].truth.items()}
    errors = OneBatch(Runner(problem_of(name, False, inputs), 0, workers=2), "auto", Question()).run_to(replications)
    means, pairs, rival = -errors.means, errors.pairs, MODELS[name].tied_rival
    best = int(np.where(np.arange(len(means)) == rival, np.inf, means).argmin())  # a few runs may put the rival first
    leads, rivals = pairs.of(best)
    hair = 3 * np.sqrt(errors.noise[leads[rivals == rival]]).item()
    return means, means[best] - means[rival] + hair
