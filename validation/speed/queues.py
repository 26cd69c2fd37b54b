"""A compiled queue against bare Numba loops that make the same draws, and on two workers against one."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import rsiu
from validation import workloads
from validation.report import Report
from validation.speed.ratio import add_ratio
from validation.workloads import seconds

_MOST_OF_THE_BARE_LOOP, _LEAST_ON_TWO_THREADS = 1.2, 1.8
_REPEATS = 15  # on a shared machine, both cores are seldom free at once
_RANDOM_NUMBERS = {True: "common random numbers", False: "independent random numbers"}


def with_a_family(report: Report) -> None:
    first, *batches = workloads.queue_data(200, 10)
    replications, speeds, generator = report.runs(20_000, 500), np.array(workloads.SPEEDS), np.random.default_rng(0)
    for common, name in itertools.product(_RANDOM_NUMBERS, ["compare", "select"]):
        problem = workloads.queue_problem(workloads.compiled_queue, first, common_random_numbers=common)
        run = (
            partial(rsiu.compare, problem, replications, rng=0)
            if name == "compare"
            else partial(rsiu.select, problem, batches, replications // 5, rng=0)
        )
        same = run().replications // len(speeds)
        bare_run = partial(workloads.bare_queues, speeds, same, generator)
        ours, bare, two = seconds(run, bare_run, partial(run, workers=2), repeats=report.runs(_REPEATS, 1))
        work = f"`{name}`, exponential inputs, {_RANDOM_NUMBERS[common]}"
        add_ratio(report, work, "a bare Numba loop", ours, bare, -_MOST_OF_THE_BARE_LOOP, "bare-loop")
        add_ratio(report, f"{work}, two threads", "one thread", two, ours, _LEAST_ON_TWO_THREADS, "workers")


def the_machine(report: Report) -> None:
    """What two threads gain when nothing is left to one of them."""
    replications, speeds = report.runs(20_000, 500), np.array(workloads.SPEEDS)
    half = partial(workloads.bare_queues, speeds, replications // 2)
    generators = np.random.default_rng(0).spawn(2)
    with ThreadPoolExecutor(2) as threads:
        runs = lambda: list(threads.map(half, generators)), lambda: list(map(half, generators))
        two, one = seconds(*runs, repeats=report.runs(_REPEATS, 1))
    add_ratio(report, "The bare loop itself, two threads", "one thread", two, one, _LEAST_ON_TWO_THREADS, "workers")


def _other_inputs() -> Iterator[tuple[str, dict[str, Any], Callable[..., Any], tuple[Any, ...]]]:
    """Each kind's name and inputs, and the bare loop with its last arguments."""
    data = workloads.queue_data(200, 0)[0]
    for name, family in {'`family="empirical"`': "empirical", "no family": "auto"}.items():
        inputs = {key: rsiu.fit(values, family) for key, values in data.items()}
        yield name, inputs, workloads.bare_resampled_queues, (data["work"], data["gap"])
    for name, spread in {"Poisson arrivals, days alike": 0.0, "Poisson arrivals, days that differ": 0.2}.items():
        gap = rsiu.fit_arrivals(
            workloads.arrival_times(30, spread), period=workloads.EDGES[-1], edges=workloads.EDGES, poisson=True
        )
        work = rsiu.fit(data["work"], "exponential")
        yield name, {"work": work, "gap": gap}, workloads.bare_arrival_queues, (work.params.mean, *gap.params)
    times, period = np.asarray(workloads.arrival_times(30, 0.2)), workloads.EDGES[-1]
    log = np.searchsorted(times, period * np.arange(31)), times % period, period
    for name, stamps in {
        "replayed arrivals": times,
        "replayed stamps to the second": np.floor(60 * times) / 60,
    }.items():
        inputs = {"work": work, "gap": rsiu.fit_arrivals(stamps, period=period)}
        yield name, inputs, workloads.bare_replayed_queues, (work.params.mean, *log)


def with_other_inputs(report: Report) -> None:
    replications, speeds, generator = report.runs(20_000, 500), np.array(workloads.SPEEDS), np.random.default_rng(0)
    for (name, inputs, loop, arguments), common in itertools.product(_other_inputs(), _RANDOM_NUMBERS):
        problem = rsiu.Problem(workloads.compiled_queue, speeds, inputs, goal="max", common_random_numbers=common)
        run = partial(rsiu.compare, problem, replications, rng=0)
        times = seconds(
            run, partial(loop, speeds, replications, generator, *arguments), repeats=report.runs(_REPEATS, 1)
        )
        work = f"`compare`, {name}, {_RANDOM_NUMBERS[common]}"
        add_ratio(report, work, "a bare Numba loop", *times, -_MOST_OF_THE_BARE_LOOP, "bare-loop")


def on_two_processes(report: Report) -> None:
    run = partial(rsiu.compare, rsiu.Problem(workloads.slow, range(4), {}, goal="max"), report.runs(60, 2), rng=0)
    times = seconds(partial(run, workers=2), run, repeats=2)
    add_ratio(report, "`compare`, a plain simulator of 10 ms, two processes", "one process", *times, 1.7, "workers")
