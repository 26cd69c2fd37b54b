"""Coverage of `compare` and `quantify` on one batch of data."""

import itertools
from functools import partial

import pandas as pd

import rsiu
from rsiu import examples
from validation.no_family import unnamed
from validation.report import Report

EXAMPLES = {
    "newsvendor": (examples.newsvendor, 400),
    "finite queue": (examples.finite_queue, 200),
    "steady queue": (examples.steady_queue, 200),
    "inventory": (examples.inventory, 200),
    "normal designs": (examples.normal_designs, 400),
}


def run(report: Report) -> None:
    runs, sizes = report.runs(1000, 6), []
    settings = itertools.product(EXAMPLES.items(), [None, "none"], [30, 100, 1000])
    for seed, ((name, (example, replications)), family, observations) in enumerate(settings):
        problem = example(observations=observations, rng=0)
        problem = unnamed(problem) if family else problem
        setting = {"Problem": name, "Family": family or "right", "n": observations}

        def study(procedure: object, method: str, runs: int = runs) -> pd.DataFrame:
            call = partial(procedure, replications=replications, method=method)  # noqa: B023
            return rsiu.study(call, problem, runs=runs, rng=seed, workers=report.workers).runs  # noqa: B023

        def require(found: pd.DataFrame, measure: str, what: str) -> None:
            if measure == "subset_coverage" or not found["warned"].all():
                report.require_level(found[measure].mean(), len(found), f"{what} {measure} at {setting}")  # noqa: B023

        row, found = dict(setting), {}
        for method in ("joint", "additive", "subset", "plug-in"):
            found[method] = results = study(rsiu.compare, method, runs // 4 + 2 if method == "plug-in" else runs)
            measures = [measure for measure in ("subset_coverage", "interval_coverage") if measure in results]
            shares = ", ".join(f"{results[measure].mean():.3f}" for measure in measures)
            row[f"`{method}`"] = f"{shares} ({results['subset_size'].mean():.1f})"
            for measure in measures * (method != "plug-in"):
                require(results, measure, method)
        report.add("compare", row)
        both = pd.DataFrame({method: found[method]["subset_size"] for method in ("joint", "additive")})
        sizes.append(both[both["additive"] >= 3].assign(problem=name))

        row = dict(setting)
        for method in ("delta", "bootstrap", "subsampled"):
            results = study(rsiu.quantify, method, runs if method == "delta" else runs // 5 + 2)
            row[f"`{method}`"] = f"{results['mean_coverage'].mean():.3f}"
            require(results, "mean_coverage", method)
        report.add("quantify", row | {"Warns": "yes" if results["warned"].all() else "no"})

    everything = pd.concat(sizes)
    for name, part in [*everything.groupby("problem", sort=False), ("all", everything)]:
        joint, additive = part["joint"].mean(), part["additive"].mean()
        report.add(
            "subset_sizes",
            {
                "Problem": name,
                "Runs": f"{len(part):,}",
                "`additive`": f"{additive:.2f}",
                "`joint`": f"{joint:.2f}",
                "Smaller by": f"{1 - joint / additive:.1%}",
            },
        )
