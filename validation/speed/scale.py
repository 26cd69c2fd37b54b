"""How time and memory grow when one size is multiplied by ten."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rsiu
from rsiu import classical
from validation import workloads
from validation.arrivals import present
from validation.report import Report
from validation.workloads import seconds

_MOST_GROWTH, _MOST_GIGABYTES = 12, 1.5
_MOST_SECONDS_TO_FIT = 2


def _peak_megabytes(function: Callable[[], Any]) -> float:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _growth(report: Report, work: str, make: Callable[[int], Callable[[], Any]], size: int, limit: int) -> None:
    size = max(10, size // 20) if report.quick else size
    runs = make(size), make(10 * size)
    small, large = seconds(*runs, repeats=report.runs(2, 1))
    row = {"Work": work, "From": f"{size:,}", "Seconds": f"{small:.3f}, {large:.3f}", "Ratio": f"{large / small:.1f}"}
    memory = ", ".join(f"{_peak_megabytes(run):.1f}" for run in runs)
    report.add("scale", row | {"Target": f"{limit}" + ", **missed**" * (large > limit * small), "Peak MB": memory})


def scaling(report: Report) -> None:
    def by_designs(call: Callable[[Any, int], Any]) -> Callable[[int], Any]:
        return lambda k: partial(call, workloads.many_designs(k), k)

    select = by_designs(lambda p, k: rsiu.select(p, p.stream(50, rng=0), 50, max_stages=20, rng=0))
    for work, make in {
        "`select`, 20 stages": select,
        "`compare`, 200 runs each": by_designs(lambda p, k: rsiu.compare(p, 200, rng=0)),
        "`allocate`, 20 stages of 5 runs a design": by_designs(
            lambda p, k: rsiu.allocate(p, stages=20, replications=5 * k, stream=p.stream(50, rng=0), rng=0)
        ),
        "`ocba`, 100 runs a design": by_designs(lambda p, k: classical.ocba(p, 100 * k, rng=0)),
    }.items():
        _growth(report, f"Designs: {work}", make, 1000, 15)
    _growth(report, "Designs: `select`, 20 stages", select, 10_000, 15)

    tie = rsiu.examples.newsvendor(orders=[9, 9, 9], rng=0)

    def stream(stages: int = 20, batch: int = 50, replications: int = 50, problem: Any = tie, **options: Any) -> Any:
        return lambda: rsiu.select(problem, tie.stream(batch, rng=0), replications, max_stages=stages, rng=0, **options)

    _growth(report, "Stages: `recentred`", stream, 300, 12)
    _growth(report, "Stages: `seiu-mcb`", partial(stream, method="seiu-mcb"), 300, 12)
    first = next(tie.stream(50, rng=1))["demand"]
    for work, options in {
        "no family": {},
        "Weibull": {"family": "weibull"},
        "dependent data": {"dependent": True},
    }.items():
        _growth(
            report,
            f"Stages: {work}",
            partial(stream, problem=tie.with_inputs(demand=rsiu.fit(first, **options))),
            300,
            15,
        )

    def arrivals(count: int = 20_000, intervals: int = 24) -> Any:
        times, edges = np.random.default_rng(0).uniform(0, 240, count), np.linspace(0, 24, intervals + 1)
        return lambda: rsiu.compare(
            rsiu.Problem(present, [0, 1], {"gap": rsiu.fit_arrivals(times, period=24, edges=edges)}, goal="min"),
            200,
            rng=0,
        )

    _growth(report, "Arrivals: fit and `compare`", arrivals, 20_000, 15)
    _growth(report, "Intervals: fit and `compare`", lambda k: arrivals(intervals=k), 48, 15)
    _growth(report, "Observations a stage: `select`", lambda n: stream(batch=n), 20_000, 12)
    _growth(report, "Replications a stage: `select`", lambda m: stream(5, replications=m), 100_000, 12)
    _growth(report, "Replications: `compare`", lambda m: partial(rsiu.compare, tie, m, rng=0), 200_000, 12)


def a_million_stamps(report: Report) -> None:
    """A year's, to the second and in no order, from the call to the first draw."""
    count = report.runs(1_000_000, 10_000)
    offsets = np.random.default_rng(0).integers(365 * 86_400, size=count)
    stamps = np.datetime64("2025-01-01") + offsets.astype("timedelta64[s]")

    def fit_and_draw() -> Any:
        inputs = {"gap": rsiu.fit_arrivals(stamps, period="1D")}
        return rsiu.compare(rsiu.Problem(present, [0, 1], inputs, goal="min"), 10, rng=0)

    (elapsed,) = seconds(fit_and_draw, repeats=report.runs(3, 1))
    target = f"{_MOST_SECONDS_TO_FIT}" + (", **missed**" if elapsed > _MOST_SECONDS_TO_FIT else "")
    report.add("stamps", {"Time stamps": f"{count:,}", "Seconds": f"{elapsed:.2f}", "Target": target})


def _in_a_fresh_process(designs: int) -> tuple[float, float]:
    code = f"from validation import workloads; print(*workloads.select_among({designs}))"
    root = Path(workloads.__file__).parent.parent
    printed = subprocess.run([sys.executable, "-c", code], check=True, cwd=root, stdout=subprocess.PIPE, text=True)
    elapsed, gigabytes = map(float, printed.stdout.split())
    return elapsed, gigabytes


def most_designs(report: Report) -> None:
    fewer = report.runs(100_000, 1000)
    runs = [[_in_a_fresh_process(designs) for designs in (fewer, 10 * fewer)] for _ in range(report.runs(3, 1))]
    (small, _), (large, _) = np.min(runs, axis=0)
    (_, small_peak), (_, peak) = np.max(runs, axis=0)
    for measure, values, target, met in [
        ("Seconds", (small, large), f"{_MOST_GROWTH} times", large <= _MOST_GROWTH * small),
        ("Peak resident memory, GB", (small_peak, peak), f"{_MOST_GIGABYTES} GB", peak <= _MOST_GIGABYTES),
    ]:
        row = {"Measure": measure, f"{fewer:,} designs": f"{values[0]:.2f}", f"{10 * fewer:,}": f"{values[1]:.2f}"}
        row |= {"Ratio": f"{values[1] / values[0]:.1f}", "Target": target + ", **missed**" * (not met)}
        report.add("most-designs", row)
