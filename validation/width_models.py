"""Ordinary models with few replications, as a slow simulator would have. They are compiled so that they can be studied.

The estimator was designed on the first five. The last three were fixed before it had been run on them.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

import rsiu
from rsiu.kernels.base import Array, Floats

compiled = numba.njit(cache=True)
Data = dict[str, Array]

HOURLY_ARRIVALS = np.array([4.0, 8, 14, 22, 30, 24, 14, 10, 12, 18, 12, 6])
OPEN_HOURS = len(HOURLY_ARRIVALS)
MACHINES = 10


def _lognormal(world: np.random.Generator, mean: float, sigma: float, n: int) -> Floats:
    return mean * world.lognormal(-(sigma**2) / 2, sigma, n)


@compiled
def _earliest(times: Floats) -> int:
    best = 0
    for index in range(1, len(times)):
        if times[index] < times[best]:
            best = index
    return best


@compiled
def _serve(ready: Floats, work: Floats, order: Any, servers: int) -> float:
    """Serve those in `order`, turn their `ready` times into leaving times, and give their total wait."""
    free_at, wait = np.zeros(servers), 0.0
    for who in order:
        desk = _earliest(free_at)
        delay = max(free_at[desk] - ready[who], 0.0)
        wait += delay
        ready[who] += delay + work[who]
        free_at[desk] = ready[who]
    return wait


@compiled
def _reorder(order: Any, times: Floats) -> None:
    """An insertion sort by time, which is quick because few overtake."""
    for place in range(1, len(order)):
        who = order[place]
        while place and times[order[place - 1]] > times[who]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = who


@compiled
def counter(clerks: int, inputs: Any, rng: Any) -> float:
    """A day at a counter with two rushes: the mean wait in minutes, plus 1 a clerk."""
    came, count, clock = np.empty(2000), 0, inputs.customers.draw()
    while clock < OPEN_HOURS and count < len(came):
        came[count] = clock
        count += 1
        clock += inputs.customers.draw()
    return clerks + 60 * _serve(came, inputs.service.draw(count), np.arange(count), clerks) / count


def _counter_data(world: np.random.Generator, days: int, n: int) -> Data:
    counts = world.poisson(np.tile(HOURLY_ARRIVALS, days))
    hours = np.repeat(np.arange(len(counts)), counts)
    return {"customers": np.sort(hours + world.random(len(hours))), "service": _lognormal(world, 8 / 60, 0.6, n)}


@compiled
def clinic(staff: Any, inputs: Any, rng: Any) -> float:
    """300 patients pass four stations, of which only some need the third: the mean wait, plus 0.5 a server."""
    ready, order, wait = np.cumsum(inputs.gap.draw(300)), np.arange(300), 0.0
    works = inputs.a.draw(300), inputs.b.draw(300), inputs.c.draw(300), inputs.d.draw(300)
    treated = inputs.treated.draw(300) > 0
    for station in range(4):
        _reorder(order, ready)
        wait += _serve(ready, works[station], order[treated[order]] if station == 2 else order, staff[station])
    return wait / 300 + 0.5 * sum(staff)


def _clinic_data(world: np.random.Generator, n: int) -> Data:
    works = {name: _lognormal(world, mean, 0.5, n) for name, mean in zip("abcd", (1.4, 2.2, 3.0, 1.2), strict=True)}
    return {"gap": world.exponential(1, n), "treated": world.binomial(1, 0.6, n), **works}


@compiled
def ward(beds: int, inputs: Any, rng: Any) -> float:
    """The percentage of 1,800 patients who find no bed, after 200 to warm up, plus 1.5 a bed."""
    gaps, stays = inputs.gap.draw(2000), inputs.stay.draw(2000)
    free_at, clock, soonest, turned_away = np.zeros(beds), 0.0, 0, 0
    for patient in range(2000):
        clock += gaps[patient]
        if free_at[soonest] > clock:
            turned_away += patient >= 200
        else:
            free_at[soonest] = clock + stays[patient]
            soonest = _earliest(free_at)
    return 1.5 * beds + turned_away / 18


def _ward_data(world: np.random.Generator, n: int) -> Data:
    return {"gap": world.exponential(1, n), "stay": _lognormal(world, 9, 0.9, n)}


@compiled
def shelf(policy: Any, inputs: Any, rng: Any) -> float:
    """The daily cost of an (s, S) policy over 90 days: 1 to hold, 9 to owe, and 60 an order."""
    reorder_below, up_to = policy
    demands, leads, deliveries = inputs.demand.draw(90), inputs.lead.draw(90), np.zeros(91)
    on_hand, on_order, cost = float(up_to), 0.0, 0.0
    for day in range(90):
        on_hand += deliveries[day] - demands[day]
        on_order -= deliveries[day]
        cost += on_hand if on_hand > 0 else -9 * on_hand
        if on_hand + on_order < reorder_below:
            order = up_to - on_hand - on_order
            deliveries[min(day + 1 + int(leads[day]), 90)] += order
            on_order += order
            cost += 60
    return cost / 90


def _shelf_data(world: np.random.Generator, n: int) -> Data:
    return {"demand": world.negative_binomial(4, 2 / 7, n), "lead": world.poisson(2, n)}


@compiled
def timeout(limit: float, inputs: Any, rng: Any) -> float:
    """The mean time of 200 jobs, if one that passes the limit takes 12 more. Only a band of the input matters."""
    total = 0.0
    for work in inputs.work.draw(200):
        total += work if work <= limit else limit + 12
    return total / 200


def _timeout_data(world: np.random.Generator, n: int) -> Data:
    return {"work": world.lognormal(1.5, 0.9, n)}


@compiled
def line(buffer: int, inputs: Any, rng: Any) -> float:
    """Ten machines in a row, each jammed by one job in ten: the time a job for 100 jobs, plus 0.02 a buffer place."""
    i, n = inputs, 100
    works = [one.draw(n) for one in (i.w0, i.w1, i.w2, i.w3, i.w4, i.w5, i.w6, i.w7, i.w8, i.w9)]
    repairs = [one.draw(10) for one in (i.r0, i.r1, i.r2, i.r3, i.r4, i.r5, i.r6, i.r7, i.r8, i.r9)]
    times = np.zeros((MACHINES, n))
    for machine in range(MACHINES):
        for job in range(n):
            times[machine, job] = works[machine][job]
        for repair in repairs[machine]:
            times[machine, int(n * rng.random())] += repair
    left = np.zeros((MACHINES + 2, n + 1))  # when each job left each machine, with a margin of zeros
    for job in range(1, n + 1):
        for machine in range(1, MACHINES + 1):
            done = max(left[machine - 1, job], left[machine, job - 1]) + times[machine - 1, job - 1]
            left[machine, job] = max(done, left[machine + 1, max(job - buffer - 1, 0)])
    return left[MACHINES, n] / n + 0.02 * buffer


def _line_data(world: np.random.Generator, n: int) -> Data:
    means = [0.8, 0.9, 1.0, 0.85, 1.1, 0.9, 0.8, 1.05, 0.9, 0.85]
    works = {f"w{machine}": world.gamma(4, mean / 4, n) for machine, mean in enumerate(means)}
    return works | {f"r{machine}": _lognormal(world, 3, 0.7, n) for machine in range(MACHINES)}


@compiled
def insurer(retention: float, inputs: Any, rng: Any) -> float:
    """The cost of each of 100 claims, if a reinsurer pays what is over the retention for a premium."""
    total = 0.0
    for claim in inputs.claim.draw(100):
        total += min(claim, retention)
    return total / 100 + np.exp(-retention / 40)


def _insurer_data(world: np.random.Generator, n: int) -> Data:
    """One claim in fifty is 40 times the usual size."""
    return {"claim": _lognormal(world, 1, 0.6, n) * np.where(world.random(n) < 0.02, 40, 1)}


@compiled
def phones(agents: int, inputs: Any, rng: Any) -> float:
    """The percentage of 500 callers who hang up, plus 2 an agent. It reads `params`, and makes its own draws."""
    talk, free_at, clock, lost = inputs.talk.params, np.zeros(agents), 0.0, 0
    for _ in range(500):
        clock += rng.exponential(inputs.gap.params.mean)
        length, patience = rng.lognormal(talk.mu, talk.sigma), rng.exponential(inputs.patience.params.mean)
        agent = _earliest(free_at)
        if free_at[agent] > clock + patience:
            lost += 1
        else:
            free_at[agent] = max(free_at[agent], clock) + length
    return 2 * agents + lost / 5


def _phones_data(world: np.random.Generator, n: int) -> Data:
    return {"gap": world.exponential(0.5, n), "talk": _lognormal(world, 4, 0.8, n), "patience": world.exponential(2, n)}


class Model(NamedTuple):
    simulator: Any
    designs: list[Any]  # the first is the baseline
    data: Callable[..., Data]
    plenty: tuple[int, ...] = (400_000,)  # amounts of data that stand for the truth
    families: tuple[tuple[str, str], ...] = ()
    otherwise: str = "auto"
    held_out: bool = False

    def problem(self, world: np.random.Generator, sizes: tuple[int, ...], designs: Any = None) -> rsiu.Problem:
        """With fresh data, fitted as a user would fit them."""
        inputs = {name: self._fitted(name, values) for name, values in self.data(world, *sizes).items()}
        return rsiu.Problem(self.simulator, designs or self.designs, inputs, goal="min")

    def _fitted(self, name: str, values: Array) -> Any:
        if name == "customers":
            return rsiu.fit_arrivals(values, period=OPEN_HOURS, poisson=True)
        return rsiu.fit(values, dict(self.families).get(name, self.otherwise))


_STAFF = [(3, 4, 3, 2), (2, 3, 3, 2), (3, 3, 3, 2), (2, 4, 3, 2), (3, 4, 4, 3), (2, 4, 4, 2)]
_CALLS = (("gap", "exponential"), ("talk", "lognormal"), ("patience", "exponential"))
MODELS = {
    "counter": Model(counter, [5, 3, 4, 6, 7], _counter_data, (4000, 400_000)),
    "clinic": Model(clinic, _STAFF, _clinic_data),
    "ward": Model(ward, [14, 10, 12, 16, 18], _ward_data),
    "shelf": Model(shelf, [(45, 85), (35, 75), (55, 95), (45, 70), (35, 100), (60, 110)], _shelf_data),
    "timeout": Model(timeout, [7.0, 4.0, 5.5, 9.0, 12.0], _timeout_data),
    # "auto" resamples too, but each data set would have its own 20 families, and be compiled afresh.
    "line": Model(line, [4, 1, 2, 6, 10], _line_data, (100_000,), otherwise="empirical", held_out=True),
    "insurer": Model(insurer, [20.0, 5.0, 10.0, 40.0, 80.0], _insurer_data, held_out=True),
    "phones": Model(phones, [10, 7, 8, 9, 12], _phones_data, families=_CALLS, held_out=True),
}


class Setting(NamedTuple):
    model: str
    sizes: tuple[int, ...]  # observations of each input; for the counter, days of arrivals first
    replications: int


SETTINGS = [
    Setting("counter", (28, 1700), 200),
    Setting("counter", (28, 300), 30),
    Setting("counter", (7, 100), 100),
    Setting("clinic", (1500,), 30),
    Setting("clinic", (300,), 100),
    Setting("ward", (300,), 20),
    Setting("ward", (2000,), 50),
    Setting("shelf", (100,), 30),
    Setting("shelf", (700,), 200),
    Setting("timeout", (300,), 40),
    Setting("line", (200,), 40),
    Setting("insurer", (500,), 50),
    Setting("phones", (200,), 40),
]


@cache
def true_means(name: str, rough: bool = False) -> Floats:
    """From so many data and runs that their error is about a tenth of any setting's. `rough` is for a quick trial."""
    model, cut = MODELS[name], 100 if rough else 1
    problem = model.problem(np.random.default_rng(0), tuple(size // cut for size in model.plenty))
    return rsiu.compare(problem, 20_000 // cut, method="plug-in", rng=0).table["mean"].to_numpy()
