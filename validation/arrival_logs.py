"""Simulated days of arrivals that are not Poisson, and a queue's true wait under each. None of it uses the package."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

DAY, SERVICE = 600.0, 6.0  # minutes. About 50 customers come, so one server is busy half of the time.
_HOURLY = np.array([3.0, 4, 6, 8, 7, 4, 3, 5, 6, 4])


def poisson(world: np.random.Generator, share: float = 1.0) -> Any:
    hours = np.repeat(np.arange(len(_HOURLY)), world.poisson(share * _HOURLY))
    return np.sort(60 * (hours + world.random(len(hours))))


def appointments(world: np.random.Generator) -> Any:
    """A slot every ten minutes. One in ten stays away, and the rest are a few minutes early or late."""
    slots = np.arange(20.0, 580, 10)
    kept = slots[world.random(len(slots)) < 0.9]
    return np.sort(kept + np.clip(world.normal(0, 3, len(kept)), -15, 15))


def groups(world: np.random.Generator) -> Any:
    """Their sizes are geometric, with mean 2.5."""
    times = poisson(world, 1 / 2.5)
    return np.repeat(times, world.geometric(1 / 2.5, len(times)))


def bursts(world: np.random.Generator) -> Any:
    """Half come singly. The rest follow events, of which there are three a day, by about ten minutes."""
    events = poisson(world, 3 / 50)
    sources = np.repeat(events, world.poisson(25 / 3, len(events)))
    return np.sort(np.append(poisson(world, 1 / 2), (sources + world.exponential(10, len(sources))) % DAY))


DAYS: dict[str, Callable[[np.random.Generator], Any]] = {
    one.__name__: one for one in (poisson, appointments, groups, bursts)
}


def log_of(kind: str, days: int, world: np.random.Generator, first: int = 0) -> Any:
    return np.concatenate([DAY * day + DAYS[kind](world) for day in range(first, first + days)])


@numba.njit
def total_wait(times: Any, rng: Any) -> float:
    free = waited = 0.0
    for time in times:
        waited += max(free - time, 0.0)
        free = max(free, time) + rng.exponential(SERVICE)
    return waited


@numba.njit
def one_day(design: Any, inputs: Any, rng: Any) -> float:
    """The same, as a simulator."""
    free, waited, time = 0.0, 0.0, inputs.door.draw()
    while time < DAY:
        waited += max(free - time, 0.0)
        free = max(free, time) + rng.exponential(SERVICE)
        time += inputs.door.draw()
    return waited


@numba.njit
def _twice(times: Any, ends: Any, rng: Any) -> Any:
    waits, start = np.empty((2, len(ends))), 0
    for day, end in enumerate(ends):
        waits[0, day], waits[1, day] = total_wait(times[start:end], rng), total_wait(times[start:end], rng)
        start = end
    return waits


@cache
def true_wait(kind: str, days: int) -> tuple[float, float, float]:
    """A day's mean total wait, the variance of that given its arrivals, and the variance of one run."""
    world = np.random.default_rng(99)
    each = [DAYS[kind](world) for _ in range(days)]
    waits = _twice(np.concatenate(each), np.cumsum([len(day) for day in each]), world)
    return waits.mean(), np.cov(waits)[0, 1], waits.var()
