"""The most probable best: Kim, Kim and Song's first example, and buying data by their rule."""

import itertools
from functools import partial
from typing import Any

import numba
import numpy as np

import rsiu
from validation.report import Report

WINS = [5, 5, 5, 5, 5, 5, 5, 6, 0, 9]
PUBLISHED = {"equal": [0.634, 0.531, 0.451], "plain": [0.357, 0.118, 0.031], "balance": [0.270, 0.064, 0.012]}
BUDGETS = [7500, 12_500, 17_500]


@numba.njit
def looked_up(design: Any, inputs: Any, rng: Any) -> float:
    scenario = int(inputs.index.params.mean)
    return rng.normal(design[0, scenario], design[1, scenario])


def first_example(seed: int) -> tuple[rsiu.Problem, np.ndarray]:
    rng = np.random.default_rng([seed, 7])
    means = np.array(
        [np.insert(rng.permutation(np.arange(2.0, 11)), winner, 1) for winner in np.repeat(range(10), WINS)]
    )
    sds = rng.uniform(4, 6, means.shape)
    index = rsiu.scenarios("poisson", [{"mean": scenario} for scenario in range(50)])
    return rsiu.Problem(
        looked_up,
        dict(enumerate(np.stack([means.T, sds.T], axis=1))),
        {"index": index},
        goal="min",
        common_random_numbers=False,
    ), sds**2


def false_selections(rule: str, known: bool, seed: int, budgets: list[int] = BUDGETS) -> list[bool]:
    """At each budget. A tie counts as wrong."""
    problem, variances = first_example(seed)
    run = partial(
        rsiu.most_probable_best, problem, rule=rule, initial=5, variances=variances if known else None, rng=seed
    )
    if rule == "equal":
        rows = [run(budget).history.iloc[-1] for budget in budgets]
    else:
        history = run(budgets[-1]).history
        rows = [history[history["replications"] <= budget].iloc[-1] for budget in budgets]
    return [row["leader"] != 9 or row["lead"] < 1e-9 for row in rows]


@numba.njit
def one_source_matters(design: int, inputs: Any, rng: Any) -> float:
    return design * (inputs.a.params.mean + 0.02 * inputs.b.params.mean) + inputs.c.params.mean + 0.05 * rng.normal()


def doubt_after_buying(rule: str, seed: int) -> tuple[bool, float]:
    """Whether the pick is wrong, and the posterior probability left on the wrong design."""
    world, values = np.random.default_rng([seed, 3]), {"a": [-0.3, -0.1, 0.1, 0.3], "b": [-0.1, 0.1], "c": [-0.1, 0.1]}
    inputs = {name: rsiu.scenarios("normal", [{"mean": m, "sd": 1} for m in means]) for name, means in values.items()}
    problem = rsiu.Problem(one_source_matters, [0, 1], inputs, goal="max", common_random_numbers=False)
    collect = dict.fromkeys(inputs, partial(world.normal, 0.1, 1))
    result = rsiu.most_probable_best(problem, 600, collect=collect, data_budget=240, rule=rule, rng=seed)
    return result.best != 1, result.table.loc[0, "preference"]


def run(report: Report) -> None:
    runs = report.runs(500, 2)
    for rule, known in [*itertools.product(PUBLISHED, [True]), ("balance", False)]:
        shares = np.mean(report.map(partial(false_selections, rule, known), range(runs)), axis=0)
        row = {"Rule": f"`{rule}`", "Variances": "known" if known else "estimated"}
        for budget, share, published in zip(BUDGETS, shares, PUBLISHED[rule], strict=True):
            se = np.sqrt(published * (1 - published) / runs)
            row[f"{budget:,} runs"] = f"{share:.3f} ± {se:.3f}" + f" ({published:.3f})" * known
            report.require(report.quick or not known or abs(share - published) < 3.5 * se, f"{rule} at {budget}")
        report.add("preference", row)
    for rule in ("equal", "balance"):
        wrong, doubt = np.mean(report.map(partial(doubt_after_buying, rule), range(runs)), axis=0)
        report.add(
            "buying",
            {
                "Rule": f"`{rule}`",
                "False selection": f"{wrong:.3f}",
                "Posterior probability of the wrong design": f"{doubt:.3f}",
            },
        )
