"""How many stages each streaming method needs to certify a design."""

from functools import partial

import numpy as np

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
    report.add("stages", {"Problem": "geometric mean", "Ratio": f"{np.exp(np.mean(np.log(ratios))):.2f}"})
