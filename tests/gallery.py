"""One of everything that can be plotted."""

import numpy as np
from support import fitted, quiet_fit

import rsiu
from rsiu import classical, examples, optimize


def results(designs):
    rng = np.random.default_rng(0)
    problem = examples.normal_designs(
        means=rng.normal(size=designs), slopes=rng.normal(size=(designs, 2)), curvatures=0, goal="min", rng=0
    )
    believed = problem.with_inputs(**{name: rsiu.posterior(rng.normal(size=5), "normal") for name in ("x1", "x2")})
    collect = dict.fromkeys(["x1", "x2"], rng.standard_normal)
    return {
        "select": rsiu.select(problem, problem.stream(20, rng=0), 20, max_stages=40, rng=0),
        "compare": rsiu.compare(problem, 100, rng=0),
        "quantify": rsiu.quantify(problem, 100, rng=0),
        "allocate": rsiu.allocate(problem, stages=5, replications=20 * designs, collect=collect, data_budget=50, rng=0),
        "plan": rsiu.plan_budget(problem, 100, run_cost=0.1, costs={"x1": 1}, total_budget=10 * designs, rng=0),
        "preference": rsiu.most_probable_best(believed, 101 * designs, draws=20, rng=0),
        "hedge": rsiu.hedge(believed, 200 * designs, risk="cvar", rng=0),
        "kn": classical.kn(problem, delta=1, rng=0),
        "map": rsiu.winner_map(problem, 4, x="x1.mean", y="x2.mean", limits=[(-3, 3), (-3, 3)], points=15, rng=0),
    }


def others():
    rng, queue = np.random.default_rng(0), examples.service_rate(rng=0)
    return {
        "gamma": fitted("gamma"),
        "counts": fitted("negative_binomial"),
        "empirical": quiet_fit(rng.normal(rng.choice([0, 6], 900))),
        "vectors": quiet_fit(rng.normal(size=(60, 2)) @ [[1, 1], [0, 1]]),
        "labels": quiet_fit(rng.choice(["$1 to $5", "_other", "<b>"], 60)),
        "posterior": rsiu.posterior(rng.exponential(size=20), "exponential"),
        "posterior of two": rsiu.posterior(rng.gamma(2, size=40), "gamma"),
        "scenarios": examples.quadratic().inputs["xi"].updated([9, 7, 11]),
        "regimes": rsiu.fit_regimes(rng.normal(0, np.repeat([1, 4, 1], 40)), sweeps=400, rng=0),
        "solver": optimize.streaming_sa(queue, queue.stream(50, rng=0), start=1.5, max_stages=60, rng=0),
        "study": rsiu.study(
            lambda problem, rng: rsiu.compare(problem, 50, rng=rng), examples.newsvendor(rng=0), runs=30, rng=0
        ),
    }
