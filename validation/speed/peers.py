"""Against other packages, and against the same work in plain Python."""

import time
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import rsiu
from rsiu import classical
from rsiu.kernels import quantiles
from validation import naive_select, workloads
from validation.naive_regimes import sweep_timers
from validation.report import Report
from validation.speed.ratio import add_ratio
from validation.workloads import seconds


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
            add_ratio(report, work, f"sim-tools 1.3.0 ({model.calls:,} runs)", seconds(run, repeats=3)[0], peer, target)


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
        add_ratio(report, work, "building as many seeded Generators", ours, building, -0.5)

    first, *batches = workloads.queue_data(200, report.runs(200, 2))
    ours = partial(rsiu.select, workloads.queue_problem(workloads.compiled_queue, first), batches, 200, rng=0)
    naive = partial(naive_select.select, workloads.queue, workloads.SPEEDS, first, batches, 200, 0, workloads.CUSTOMERS)
    add_ratio(
        report,
        f"`select` on the queue, all {ours().stages} stages",
        "the same in NumPy, uncompiled",
        seconds(ours)[0],
        seconds(naive, repeats=1)[0],
        30,
    )
    sweeps = [lambda sweep=sweep: [sweep() for _ in range(20)] for sweep in sweep_timers()]
    add_ratio(report, "20 IMS-VAR sweeps, T = 500, d = 3", "the same in NumPy", *seconds(*sweeps), 20)


def against_scipy(report: Report) -> None:
    groups = np.random.default_rng(0).normal(size=(report.runs(20, 3), 15))
    groups[0] += 0.5

    def ours() -> Any:
        quantiles._dunnett.cache_clear()
        return rsiu.compare_outputs(groups.T, goal="max", method="pooled").table

    def theirs() -> Any:
        return stats.dunnett(*groups[1:], control=groups[0], alternative="greater", rng=0).confidence_interval()

    add_ratio(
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
