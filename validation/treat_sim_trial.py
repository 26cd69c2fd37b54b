"""A published SimPy model, unmodified, from data to a recommendation: treat-sim, by Monks and Harper."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import rsiu
from validation.report import Report

# Each resource's name in the model and its cost; and its level in the best mix, then the two nearest others.
RESOURCES = {
    "n_triage": (300, (2, 1, 3)),
    "n_reg": (200, (2, 1, 3)),
    "n_exam": (500, (5, 4, 6)),
    "n_trauma": (900, (6, 5, 4)),
    "n_cubicles_1": (350, (3, 2, 4)),
    "n_cubicles_2": (400, (1, 2, 3)),
}
PRICES, LEVELS = zip(*RESOURCES.values(), strict=True)
BEST = tuple(levels[0] for levels in LEVELS)
MIXES = [mix for mix in itertools.product(*map(sorted, LEVELS)) if np.count_nonzero(np.subtract(mix, BEST)) <= 2]
LIMITS = {"triage_wait": 5, "minor_stay": 60, "trauma_wait": 10, "minors_late": 0.1}
_HOURS, _DAYS, _TIMED, _LATE = 18, 90, 1000, 90
_MOST_CALLS, _BRUTE_FORCE = 3000, 1000


def cost(mix: tuple[int, ...]) -> float:
    return float(np.dot(PRICES, mix))


def one_day(mix: tuple[int, ...], seed: int, **settings: Any) -> dict[str, float]:
    """With no `settings`, the model has its published distributions."""
    from treat_sim import model

    centre = model.TreatmentCentreModel(model.Scenario(seed, **dict(zip(RESOURCES, mix, strict=True)), **settings))
    centre.run()
    minors, traumas = centre.non_trauma_patients, centre.trauma_patients

    def finished(patients: list[Any], measure: str) -> Any:
        times = np.array([getattr(patient, measure) for patient in patients])
        return times[np.isfinite(times)]

    stays = finished(minors, "total_time")
    return {
        "triage_wait": finished(minors + traumas, "wait_triage").mean(),
        "minor_stay": stays.mean(),
        "trauma_wait": finished(traumas, "wait_trauma").mean(),
        "minors_late": np.mean(stays > _LATE),
    }


def _moments(one: Any) -> tuple[float, float]:
    mean = np.exp(one.params.mu + one.params.sigma**2 / 2)
    return mean, mean**2 * np.expm1(one.params.sigma**2)


def simulate(mix: tuple[int, ...], inputs: Any, rng: Any) -> dict[str, float]:
    rates = [getattr(inputs, f"hour{hour}").params.mean for hour in range(_HOURS)]
    times = {}
    for name in ("reg", "trauma_treat", "non_trauma_treat"):
        times[f"{name}_mean"], times[f"{name}_var"] = _moments(getattr(inputs, name))
    return one_day(
        mix,
        int(rng.integers(2**31)),
        triage_mean=inputs.triage.params.mean,
        exam_mean=inputs.exam.params.mean,
        exam_var=inputs.exam.params.sd**2,
        trauma_mean=inputs.trauma.params.mean,
        non_trauma_treat_p=inputs.treated.params.p,
        prob_trauma=inputs.is_trauma.params.p,
        arrival_profile=pd.DataFrame({"period": range(_HOURS), "arrival_rate": rates}),
        **times,
    )


def inputs_from_data(world: np.random.Generator) -> dict[str, Any]:
    """Samples from the model's own settings stand in for a centre's records."""
    from treat_sim import datasets

    def lognormal(mean: float, variance: float) -> Any:
        spread = np.log1p(variance / mean**2)
        return rsiu.fit(world.lognormal(np.log(mean) - spread / 2, spread**0.5, _TIMED), "lognormal")

    rates = datasets.load_nelson_arrivals()["arrival_rate"]
    return {f"hour{hour}": rsiu.fit(world.poisson(rate, _DAYS), "poisson") for hour, rate in enumerate(rates)} | {
        "triage": rsiu.fit(world.exponential(3, _TIMED), "exponential"),
        "reg": lognormal(5, 2),
        "exam": rsiu.fit(world.normal(16, 3**0.5, _TIMED), "normal"),
        "trauma": rsiu.fit(world.exponential(90, _TIMED), "exponential"),
        "trauma_treat": lognormal(30, 4),
        "non_trauma_treat": lognormal(13.3, 2),
        "treated": rsiu.fit(world.binomial(1, 0.6, _TIMED), "bernoulli"),
        "is_trauma": rsiu.fit(world.binomial(1, 0.12, _TIMED), "bernoulli"),
    }


def staffing(world: np.random.Generator, simulator: Callable[..., Any] = simulate) -> rsiu.Problem:
    inputs = inputs_from_data(world)
    return rsiu.Problem(simulator, MIXES, inputs, goal="min", output="cost", computed={"cost": cost}, at_most=LIMITS)


def run(report: Report) -> None:
    problem = staffing(np.random.default_rng(0))
    result = rsiu.compare(problem, budget=36 if report.quick else None, rng=0, workers=report.workers)
    print(result)
    report.require(result.replications < _MOST_CALLS, f"treat-sim took {result.replications:,} calls")
    if report.quick:
        return
    runs, verdicts = result.table["replications"], result.table["feasible"]
    row = {"Recommended": result.recommended, "Calls": f"{result.replications:,}", "Most replications": runs.max()}
    row |= {"Never run": (runs == 0).sum(), 'Given a "no"': (verdicts == "no").sum()}
    report.add("treat_sim", row | {"Could be best": len(result.subset)})
    report.require(result.recommended is not None, "treat-sim got no recommendation")
    if result.recommended is None:
        return
    days = pd.DataFrame(report.map(partial(one_day, result.recommended), range(_BRUTE_FORCE)))
    for name, limit in LIMITS.items():
        mean, se = days[name].mean(), days[name].sem()
        estimate = result.outputs[name]["mean"].iloc[MIXES.index(result.recommended)]
        row = {"Output": f"`{name}`", "Limit": limit, "Estimate": f"{estimate:.3g}"}
        report.add("treat_sim_truth", row | {"Brute force": f"{mean:.3g} ± {se:.2g}"})
        report.require(mean + 3 * se < limit, f"brute force does not confirm the limit on {name} in treat-sim")
