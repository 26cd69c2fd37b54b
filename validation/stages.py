"""How many stages each streaming method needs to certify a design."""

from functools import partial

import numpy as np
from scipy import optimize

import rsiu
from rsiu import examples
from validation.baselines import select_ignoring_input_error
from validation.report import Report, mean_and_se

SETTINGS = [
    ("newsvendor", examples.newsvendor, 50, 50),
    ("newsvendor", examples.newsvendor, 10, 500),
    ("finite queue", examples.finite_queue, 100, 64),
    ("finite queue", examples.finite_queue, 20, 128),
]


def least_observations(alpha: float = 0.05, mean: float = 10.0) -> float:
    """What any procedure needs on the newsvendor, on average (Kaufmann, Cappé and Garivier)."""

    def lead(demand: float) -> float:
        means = np.asarray(examples.newsvendor(mean_demand=demand, rng=0).true_means)
        return means[best] - np.delete(means, best).max()

    best = np.argmax(np.asarray(examples.newsvendor(mean_demand=mean, rng=0).true_means))
    ties = np.array([optimize.brentq(lead, *ends) for ends in ((mean / 2, mean), (mean, 2 * mean))])
    divergences = np.log(ties / mean) + mean / ties - 1
    return (1 - 2 * alpha) * np.log((1 - alpha) / alpha) / divergences.min()


def _target(report: Report, what: str, measured: str, target: str, met: bool) -> None:
    report.add("stages_targets", {"Ratio": what, "Measured": measured, "Target": target + ", **missed**" * (not met)})


def run(report: Report) -> None:
    runs, ratios = report.runs(300, 4), []
    for seed, (name, example, batch, replications) in enumerate(SETTINGS):
        options = {"replications": replications, "max_stages": 5000}
        study = partial(
            rsiu.study,
            problem=example(observations=batch, rng=0),
            runs=runs,
            batch=batch,
            rng=seed,
            workers=report.workers,
        )
        moving, recentred = (study(partial(rsiu.select, method=m, **options)) for m in ("seiu-mcb", "recentred"))
        naive = study(partial(select_ignoring_input_error, **options))
        ratios.append(moving.runs["stages"].mean() / recentred.runs["stages"].mean())
        if (example, batch) == (examples.newsvendor, 10):
            observations = recentred.runs["observations"]
        for result in (moving, recentred):
            report.require_level(result.pcs, runs, f"PCS on the {name} at ({batch}, {replications})")
        report.add(
            "stages",
            {
                "Problem": name,
                "Data, replications a stage": f"{batch}, {replications}",
                "`seiu-mcb` stages": mean_and_se(moving.runs["stages"]),
                "`recentred` stages": mean_and_se(recentred.runs["stages"]),
                "Ratio": f"{ratios[-1]:.2f}",
                "PCS of each": f"{moving.pcs:.3f}, {recentred.pcs:.3f}",
                "PCS ignoring input error": f"{naive.pcs:.3f}",
            },
        )
    ratio, bound = np.exp(np.mean(np.log(ratios))), least_observations()
    _target(report, "Stages of `seiu-mcb` to ours, geometric mean", f"{ratio:.2f}", "at least 2.8", ratio >= 2.8)
    what = f"Our {observations.mean():,.0f} observations to the bound of {bound:,.0f}, on the newsvendor (10, 500)"
    _target(report, what, mean_and_se(observations / bound, 2), "at most 2", observations.mean() <= 2 * bound)
