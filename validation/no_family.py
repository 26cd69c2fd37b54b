"""Whether the defaults keep the best on data that fit no family, and what that costs where a family is right."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import stats

import rsiu
from rsiu import examples
from rsiu.inference.comparison_error import OneBatch
from rsiu.inference.questions.question import Question
from rsiu.inference.sources import Sources
from rsiu.inputs.families.family import refitted
from rsiu.inputs.plain.model import bare_fit
from rsiu.simulation.problem import point_estimates
from rsiu.simulation.runner import Runner
from validation.report import Report, mean_and_se


@numba.njit
def planning_cost(design: Any, inputs: Any, rng: Any) -> float:
    planned, shortage_cost = design
    needed = inputs.x.draw()
    return max(planned - needed, 0.0) + shortage_cost * max(needed - planned, 0.0)


def populations() -> Iterator[tuple[str, Any]]:
    """Each is taken as the whole population, so the true best is known."""
    from statsmodels.datasets import engel, randhie, strikes, sunspots

    yield "doctor visits", randhie.load_pandas().data["mdvis"].to_numpy()
    yield "strike durations", strikes.load_pandas().data["duration"].to_numpy()
    yield "food spending", engel.load_pandas().data["foodexp"].to_numpy()
    yield "sunspot numbers", sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()
    u = (np.arange(20_000) + 0.5) / 20_000
    yield "two humps", np.concatenate([stats.norm(10, 2).ppf(u[::2]), stats.norm(17, 2.5).ppf(u[::4])])
    yield "shifted gamma", stats.gamma(1.5, loc=8, scale=3).ppf(u)
    yield "an atom at 0", stats.gamma(2, scale=5).ppf(np.maximum(u - 0.03, 0) / 0.97)


def one_run(population: Any, price: float, seed: int) -> list[bool]:
    """Whether `select`, and then `compare`, kept the best, and whether all their intervals covered."""
    levels = price / (1 + price) + np.array([-0.2, -0.1, -0.05, 0, 0.03, 0.06])
    plans = np.unique(np.quantile(population, levels, method="inverted_cdf")).astype(float)
    means = np.maximum(plans - population[:, None], price * (population[:, None] - plans)).mean(axis=0)
    leads = means - [np.delete(means, i).min() for i in range(len(means))]
    world, designs = np.random.default_rng(seed), [(plan, price) for plan in plans]

    def problem(observations: int) -> rsiu.Problem:
        return rsiu.Problem(planning_cost, designs, {"x": rsiu.fit(world.choice(population, observations))}, goal="min")

    stream = ({"x": world.choice(population, 100)} for _ in range(40))
    tables = rsiu.select(problem(50), stream, 1000, rng=seed).table, rsiu.compare(problem(300), 5000, rng=seed).table
    kept = [t["in_subset"].to_numpy()[means <= means.min() * (1 + 1e-12)].any() for t in tables]
    covered = [((t["lower"] <= leads + 1e-9) & (leads - 1e-9 <= t["upper"])).all() for t in tables]
    return [kept[0], covered[0], kept[1], covered[1]]


def unnamed(problem: Any) -> Any:
    """The problem with no family assumed. Each input keeps its family as a description, for those that read it."""
    rng = np.random.default_rng(0)
    inputs = {
        name: refitted(partial(bare_fit, family=model.family, resampled=True, dependent=None), truth, model.n, rng)
        for name, model in problem.inputs.items()
        for truth in [point_estimates({name: model})[name]]
    }
    return problem.with_inputs(**inputs)


def least_ratio(example: Any, replications: int, batch: int) -> float:
    """The closest comparison's variance with no family over that with the right one, at the best control variates.

    An output's regression on what was drawn leaves the noise, and the fit itself gives the input error.
    """
    data = dict.fromkeys(example().inputs, 20000)
    named, resampled = (example(observations=data, family=family, rng=0) for family in (None, "empirical"))
    rival = named.true_means.drop(named.true_best).sub(named.true_means[named.true_best]).abs().idxmin()
    variances = []
    for problem in (named, resampled):
        pair = rsiu.Problem(problem.simulator, [named.true_best, rival], problem.inputs, goal=problem.goal)
        errors = OneBatch(Runner(pair, 0), "auto", Question()).run_to(400_000)
        draws = {name: errors.evidence.draws[part.start] / 400_000 for name, part in errors.estimate.slices.items()}
        effects = dict(zip(draws, 20_000 * Sources(errors, np.arange(1)).variance[0], strict=False))
        noise = errors.pairs.variance[0] - sum(effects[name] / draws[name] for name in draws)
        variances.append(sum(effects.values()) / batch + max(noise, 0) / replications)
    return variances[1] / variances[0]


def run(report: Report) -> None:
    coverage(report, populations())
    stages(report)


def coverage(report: Report, sources: Any) -> None:
    runs = report.runs(1000, 2)
    for name, population in sources:
        for price in (2.0, 9.0):
            shares = np.mean(report.map(partial(one_run, population, price), range(runs)), axis=0)
            row = {"Population": name, "Price of a shortage": f"{price:g}"}
            for label, (kept, covered) in zip(("`select`", "`compare`"), shares.reshape(2, 2), strict=True):
                row[label] = f"{kept:.3f}, {covered:.3f}"
                report.require_level(kept, runs, f"{label} on {name} at {price}")
            report.add("no_family", row)


def stages(report: Report) -> None:
    runs = report.runs(300, 2)
    for name, example, batch, replications in [
        ("newsvendor", examples.newsvendor, 50, 50),
        ("finite queue", examples.finite_queue, 100, 64),
        ("inventory", partial(examples.inventory, policies=[(10, 35), (15, 35), (15, 45), (20, 35)]), 50, 200),
    ]:
        procedure, problem = partial(rsiu.select, replications=replications), example(observations=batch, rng=0)
        named, free = (
            rsiu.study(procedure, one, runs=runs, batch=batch, rng=0, workers=report.workers).runs["stages"]
            for one in (problem, unnamed(problem))
        )
        least = np.nan if report.quick else least_ratio(example, replications, batch)
        row = {"Problem": name, "Data, replications a stage": f"{batch}, {replications}"}
        row |= {"Right family": mean_and_se(named), "No family": mean_and_se(free)}
        report.add(
            "no_family_stages", row | {"Ratio": f"{free.mean() / named.mean():.2f}", "Least ratio": f"{least:.2f}"}
        )
