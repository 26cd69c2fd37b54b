"""The simulators and problems that the benchmarks time."""

import itertools
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

import rsiu
from rsiu.inputs.arrivals.process import ArrivalProcess
from rsiu.inputs.plain.model import bare_fit

CUSTOMERS = 200
SPEEDS = [1.2, 1.4, 1.6, 1.8, 2.0, 2.3, 2.6, 3.0]
EDGES = np.linspace(0, 240, 25)


def seconds(*functions: Callable[[], Any], repeats: int = 5) -> list[float]:
    """The least time of each function after a warm-up. They take turns, so a slow spell hits them alike."""
    times = np.empty((repeats + 1, len(functions)))
    for repeat, (column, function) in itertools.product(range(repeats + 1), enumerate(functions)):
        started = time.perf_counter()
        function()
        times[repeat, column] = time.perf_counter() - started
    return times[1:].min(axis=0).tolist()


def queue(speed: float, inputs: Any, rng: Any) -> float:
    """A single server's profit, by Lindley's recursion: less the mean wait, less the price of its speed."""
    wait = total = 0.0
    for _ in range(CUSTOMERS):
        wait = max(0.0, wait + inputs.work.draw() / speed - inputs.gap.draw())
        total += wait
    return -total / CUSTOMERS - speed


compiled_queue = numba.njit(queue)


@numba.njit(nogil=True)
def bare_queues(speeds: Any, replications: int, rng: Any) -> Any:
    outputs = np.empty((replications, len(speeds)))
    for replication in range(replications):
        for design, speed in enumerate(speeds):
            wait = total = 0.0
            for _ in range(CUSTOMERS):
                wait = max(0.0, wait + rng.exponential(1.0) / speed - rng.exponential(1.0))
                total += wait
            outputs[replication, design] = -total / CUSTOMERS - speed
    return outputs


@numba.njit
def bare_resampled_queues(speeds: Any, replications: int, rng: Any, work: Any, gaps: Any) -> Any:
    """Indices come from `rng.random`, which is several times quicker in Numba than `rng.integers`."""
    outputs = np.empty((replications, len(speeds)))
    for replication in range(replications):
        for design, speed in enumerate(speeds):
            wait = total = 0.0
            for _ in range(CUSTOMERS):
                service, gap = work[int(rng.random() * len(work))], gaps[int(rng.random() * len(gaps))]
                wait = max(0.0, wait + service / speed - gap)
                total += wait
            outputs[replication, design] = -total / CUSTOMERS - speed
    return outputs


@numba.njit
def bare_arrival_queues(
    speeds: Any, replications: int, rng: Any, work: float, edges: Any, rates: Any, dispersion: float
) -> Any:
    """Each unit exponential is spent interval by interval. Each period draws its own level, if periods differ."""
    outputs = np.empty((replications, len(speeds)))
    for replication in range(replications):
        for design, speed in enumerate(speeds):
            wait = total = phase = 0.0
            interval, level = 0, rng.gamma(1 / dispersion, dispersion) if dispersion else 1.0
            for _ in range(CUSTOMERS):
                left, gap = rng.exponential(1.0), 0.0
                while left >= (edges[interval + 1] - phase) * rates[interval] * level:
                    left -= (edges[interval + 1] - phase) * rates[interval] * level
                    gap, phase, interval = gap + edges[interval + 1] - phase, edges[interval + 1], interval + 1
                    if interval == len(rates):
                        phase, interval, level = 0.0, 0, rng.gamma(1 / dispersion, dispersion) if dispersion else 1.0
                step = left / (rates[interval] * level)
                phase += step
                wait = max(0.0, wait + rng.exponential(work) / speed - gap - step)
                total += wait
            outputs[replication, design] = -total / CUSTOMERS - speed
    return outputs


@numba.njit
def bare_replayed_queues(
    speeds: Any, replications: int, rng: Any, work: float, offsets: Any, times: Any, period: float
) -> Any:
    """`offsets` say where each day's times start."""
    outputs = np.empty((replications, len(speeds)))
    for replication in range(replications):
        for design, speed in enumerate(speeds):
            wait = total = 0.0
            position, end, before = 0, 0, 0.0
            for _ in range(CUSTOMERS):
                while position == end:
                    day = int(rng.random() * (len(offsets) - 1))
                    position, end, before = offsets[day], offsets[day + 1], before - period if end else 0.0
                gap, before, position = times[position] - before, times[position], position + 1
                wait = max(0.0, wait + rng.exponential(work) / speed - gap)
                total += wait
            outputs[replication, design] = -total / CUSTOMERS - speed
    return outputs


def arrival_times(days: int, spread: float) -> Any:
    """About one arrival a minute, in days of four hours with a peak. `spread` is the sd of a day's level."""
    rates = 1 + 0.5 * np.sin(2 * np.pi * np.arange(len(EDGES) - 1) / (len(EDGES) - 1))
    return ArrivalProcess(EDGES, np.append(rates, spread**2)).sample(days, np.random.default_rng(0))


def queue_data(batch: int, stages: int) -> list[dict[str, Any]]:
    world = np.random.default_rng(0)
    return [{name: world.exponential(size=batch) for name in ("work", "gap")} for _ in range(stages + 1)]


def queue_problem(simulator: Any, data: dict[str, Any], **options: Any) -> rsiu.Problem:
    inputs = {name: bare_fit(values, "exponential") for name, values in data.items()}
    return rsiu.Problem(simulator, SPEEDS, inputs, goal="max", **options)


def normal(mean: float, inputs: Any, rng: Any) -> float:
    return rng.normal(mean, 1.0)


compiled_normal = numba.njit(normal)


def slow(design: int, inputs: Any, rng: Any) -> float:
    """Ten milliseconds of the processor's time."""
    until = time.thread_time() + 0.01
    while time.thread_time() < until:
        sum(range(500))
    return rng.normal(design)


class PeerModel:
    """The same normal designs, in the form that sim-tools takes."""

    def __init__(self, means: Any) -> None:
        self.means, self.rng, self.calls = list(means), np.random.default_rng(0), 0

    def register_observer(self, observer: Any) -> None:
        self.observer = observer

    def simulate(self, design: int) -> None:
        self.calls += 1
        self.observer.feedback(self, design, self.rng.normal(self.means[design], 1.0))


def many_designs(count: int, seed: int = 0) -> rsiu.Problem:
    """Independent normal designs whose means and slopes are standard normal."""
    means, slopes = np.random.default_rng(seed).normal(size=(2, count))
    return rsiu.examples.normal_designs(means=means, slopes=slopes, curvatures=0, rng=seed)


def select_among(designs: int) -> tuple[float, float]:
    """The seconds that ten stages take, after a warm-up, and the most gigabytes that this process has held."""
    for problem in map(many_designs, (500, designs)):
        started = time.perf_counter()
        rsiu.select(problem, problem.stream(50, rng=0), 50, max_stages=10, rng=0)
    return time.perf_counter() - started, _peak_bytes() / 1e9


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where `resource` would count the parent's peak too
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
