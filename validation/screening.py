"""Whether the guarantee survives screening against a few leaders, as happens above 400 designs."""

from functools import partial

import numpy as np

import rsiu
from validation.report import Report
from validation.workloads import many_designs


def run(report: Report) -> None:
    runs, slopes = report.runs(200, 2), np.random.default_rng(0).normal(size=600)
    tied = rsiu.examples.normal_designs(means=0.001 * (np.arange(600) == 321), slopes=0.3 * slopes, curvatures=0, rng=0)
    procedures = {
        "`select`, 10 stages": (partial(rsiu.select, replications=20, max_stages=10), 50),
        "`compare`": (partial(rsiu.compare, replications=100), None),
    }
    for seed, (name, problem) in enumerate(
        {"600 designs, all but tied": tied, "1,000 designs, spread out": many_designs(1000)}.items()
    ):
        for label, (procedure, batch) in procedures.items():
            table = rsiu.study(procedure, problem, runs=runs, batch=batch, rng=seed, workers=report.workers).table[
                "estimate"
            ]
            for measure in ("subset_coverage", "interval_coverage"):
                report.require_level(table[measure], runs, f"{label} {measure} on {name}")
            shares = {
                "Kept the best": f"{table['subset_coverage']:.3f}",
                "Intervals covered": f"{table['interval_coverage']:.3f}",
            }
            report.add(
                "screening",
                {"Problem": name, "Procedure": label, **shares, "Mean subset": f"{table['subset_size']:.1f}"},
            )
