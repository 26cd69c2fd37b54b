"""Speed, as ratios measured in one run. It needs the `benchmark` extra, and an otherwise idle machine."""

import itertools
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from scipy import stats

import rsiu
from rsiu import classical
from rsiu.kernels import quantiles
from validation import naive_select, workloads
from validation.arrivals import present
from validation.naive_regimes import sweep_timers
from validation.report import Report
from validation.workloads import seconds


def _row(report: Report, work: str, against: str, ours: float, theirs: float, target: float) -> None:
    """A target above 1 is a speed-up to reach. Any other is negated, and is the most that ours may take."""
    ratio = theirs / ours if target > 0 else ours / theirs
    unit, met = ("times faster", ratio >= target) if target > 0 else ("of its time", ratio <= -target)
    times = f"{ours * 1000:,.1f}; {theirs * 1000:,.1f}"
    measured = f"{ratio:,.0f}" if ratio >= 20 else f"{ratio:.2f}"
    report.add(
        "speed",
        {
            "Work": work,
            "Against": against,
            "Ours; theirs (ms)": times,
            "Ratio": f"{measured} {unit}",
            "Target": f"{abs(target):g}" + ("" if met else ", **missed**"),
        },
    )


def against_the_peer(report: Report) -> None:
    from sim_tools.ovs.fixed_budget import OCBA
    from sim_tools.ovs.indifference_zone import KN

    k = report.runs(1000, 50)
    means = np.append(np.full(k - 1, 10.0), 10.5)
    for name, theirs, ours, targets in [
        ("KN", lambda model: KN(model, k, 0.5, 0.05, 20, "max"), partial(classical.kn, delta=0.5), (50, 200)),
        (
            "OCBA, batch 10",
            lambda model: OCBA(model, k, 100 * k, 10, 20, "max"),
            partial(classical.ocba, budget=100 * k, batch=10, initial=20),
            (10, 30),
        ),
    ]:
        model, started = workloads.PeerModel(means), time.perf_counter()
        theirs(model).solve()
        peer = time.perf_counter() - started
        for form, simulator, target in zip(
            ("plain", "compiled"), (workloads.normal, workloads.compiled_normal), targets, strict=True
        ):
            run = partial(ours, rsiu.Problem(simulator, means, {}, goal="max", common_random_numbers=False), rng=0)
            work = f"{name}, {k:,} designs, {form} ({run().replications:,} runs)"
            _row(report, work, f"sim-tools 1.3.0 ({model.calls:,} runs)", seconds(run, repeats=3)[0], peer, target)


def against_a_bare_loop(report: Report) -> None:
    first, *batches = workloads.queue_data(200, 10)
    replications, speeds, generator = report.runs(20_000, 500), np.array(workloads.SPEEDS), np.random.default_rng(0)
    for common, name in itertools.product([True, False], ["compare", "select"]):
        problem = workloads.queue_problem(workloads.compiled_queue, first, common_random_numbers=common)
        run = (
            partial(rsiu.compare, problem, replications, rng=0)
            if name == "compare"
            else partial(rsiu.select, problem, batches, replications // 5, rng=0)
        )
        same = run().replications // len(speeds)
        ours, bare, two = seconds(run, partial(workloads.bare_queues, speeds, same, generator), partial(run, workers=2))
        work = f"`{name}`, compiled queue, {'common' if common else 'independent'} random numbers"
        _row(report, work, "a bare Numba loop", ours, bare, -1.5)
        _row(report, "the same on two workers", "one worker", two, ours, 1.7)
    run = partial(rsiu.compare, rsiu.Problem(workloads.slow, range(4), {}, goal="max"), report.runs(60, 2), rng=0)
    _row(
        report,
        "`compare`, a plain simulator of 10 ms, two workers",
        "one worker",
        *seconds(partial(run, workers=2), run, repeats=2),
        1.7,
    )


def against_plain_python(report: Report) -> None:
    count, first = report.runs(20_000, 500), workloads.queue_data(200, 0)[0]
    for common in (True, False):
        problem = workloads.queue_problem(
            lambda design, inputs, rng: inputs.work.draw() + inputs.gap.draw(), first, common_random_numbers=common
        )
        ours, building = seconds(
            partial(rsiu.compare, problem, count // len(workloads.SPEEDS), rng=0),
            lambda: [np.random.default_rng(seed) for seed in range(count)],
            repeats=3,
        )
        work = (
            f"{count:,} replications that make two draws, plain, {'common' if common else 'independent'} random numbers"
        )
        _row(report, work, "building as many seeded Generators", ours, building, -0.5)

    first, *batches = workloads.queue_data(200, report.runs(200, 2))
    ours = partial(rsiu.select, workloads.queue_problem(workloads.compiled_queue, first), batches, 200, rng=0)
    naive = partial(naive_select.select, workloads.queue, workloads.SPEEDS, first, batches, 200, 0, workloads.CUSTOMERS)
    _row(
        report,
        f"`select` on the queue, all {ours().stages} stages",
        "the same in NumPy, uncompiled",
        seconds(ours)[0],
        seconds(naive, repeats=1)[0],
        30,
    )
    sweeps = [lambda sweep=sweep: [sweep() for _ in range(20)] for sweep in sweep_timers()]
    _row(report, "20 IMS-VAR sweeps, T = 500, d = 3", "the same in NumPy", *seconds(*sweeps), 20)


def against_scipy(report: Report) -> None:
    groups = np.random.default_rng(0).normal(size=(report.runs(20, 3), 15))
    groups[0] += 0.5

    def ours() -> Any:
        quantiles._dunnett.cache_clear()
        return rsiu.compare_outputs(groups.T, goal="max", method="pooled").table

    def theirs() -> Any:
        return stats.dunnett(*groups[1:], control=groups[0], alternative="greater", rng=0).confidence_interval()

    _row(
        report,
        f"`compare_outputs`, pooled, {len(groups)} groups",
        "`scipy.stats.dunnett` and its interval",
        *seconds(ours, theirs, repeats=2),
        20,
    )
    error = np.sqrt(2 * groups.var(axis=1, ddof=1).mean() / 15)
    critical = {
        "rsiu": (ours()["upper"].iloc[0] - (groups[0].mean() - groups[1:].mean(axis=1).max())) / error,
        "SciPy": (groups[1].mean() - groups[0].mean() - theirs().low[0]) / error,
    }
    reference = stats.multivariate_t(shape=(np.eye(len(groups) - 1) + 1) / 2, df=14 * len(groups))
    for name, value in critical.items():
        level = reference.cdf(np.full(len(groups) - 1, value), maxpts=report.runs(2_000_000, 10_000), random_state=0)
        report.add("accuracy", {"From": name, "Critical value": f"{value:.4f}", "Its level": f"{level:.5f}"})


def starting_up(report: Report) -> None:
    def python(code: str, **environment: str) -> Callable[[], Any]:
        return partial(subprocess.run, [sys.executable, "-c", code], check=True, env=os.environ | environment)

    times = seconds(
        python("import rsiu"), python("import numpy, scipy.stats, pandas, numba"), repeats=report.runs(5, 1)
    )
    _row(report, "`import rsiu`", "importing NumPy, `scipy.stats`, pandas and Numba", *times, -1.1)
    if not report.quick:
        with tempfile.TemporaryDirectory() as cache:
            code = "import rsiu; p = rsiu.examples.newsvendor(rng=1); rsiu.select(p, p.stream(99, rng=1), 99, rng=1)"
            for process in ("first", "second"):
                started = time.perf_counter()
                python(code, NUMBA_CACHE_DIR=cache)()
                report.add("cache", {"Process": process, "Seconds": f"{time.perf_counter() - started:.1f}"})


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


def run(report: Report) -> None:
    cpu = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in cpu.read_text().splitlines() if "model name" in line]
        if cpu.exists()
        else []
    )
    versions = {"Python": platform.python_version(), "NumPy": np.__version__, "Numba": numba.__version__}
    report.add("hardware", {"Processor": [*names, platform.machine()][0], "Cores": os.cpu_count(), **versions})
    for part in (against_the_peer, against_a_bare_loop, against_plain_python, against_scipy, starting_up, scaling):
        part(report)
