"""A published SimPy model, unmodified, from data to a recommendation: treat-sim, by Monks and Harper."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import rsiu
from validation.report import Report
from validation.search_models import CENTRE, CENTRE_LIMITS, HOURLY, LATE, STAFF, centre_inputs, staff_cost

BEST = (2, 2, 5, 6, 3, 1)
# Each resource's level in the best mix, and the two nearest others.
_NEAR = [
    sorted(sorted(levels, key=lambda n: abs(n - best))[:3]) for levels, best in zip(STAFF.values(), BEST, strict=True)
]
MIXES = [mix for mix in itertools.product(*_NEAR) if np.count_nonzero(np.subtract(mix, BEST)) <= 2]
_MOST_CALLS, _BRUTE_FORCE = 3000, 1000
_SEARCH_BUDGET, _MOST_DEARER = 4000, 0.1


def one_day(mix: tuple[int, ...], seed: int, **settings: Any) -> dict[str, float]:
    """With no `settings`, the model has its published distributions."""
    from treat_sim import model

    centre = model.TreatmentCentreModel(model.Scenario(seed, **dict(zip(STAFF, mix, strict=True)), **settings))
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
        "minors_late": np.mean(stays > LATE),
    }


def _moments(one: Any) -> tuple[float, float]:
    mean = np.exp(one.params.mu + one.params.sigma**2 / 2)
    return mean, mean**2 * np.expm1(one.params.sigma**2)


def simulate(mix: tuple[int, ...], inputs: Any, rng: Any) -> dict[str, float]:
    rates = [getattr(inputs, f"hour{hour}").params.mean for hour in range(len(HOURLY))]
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
        arrival_profile=pd.DataFrame({"period": range(len(HOURLY)), "arrival_rate": rates}),
        **times,
    )


def staffing(designs: Any, seed: int) -> rsiu.Problem:
    question = {"goal": "min", "output": "cost", "computed": {"cost": staff_cost}, "at_most": CENTRE_LIMITS}
    return rsiu.Problem(simulate, designs, centre_inputs(np.random.default_rng(seed)), **question)


def _check_by_brute_force(report: Report, result: Any, table: str) -> None:
    report.require(result.recommended is not None, f"treat-sim got no recommendation from {result.method}")
    if result.recommended is None:
        return
    mix = tuple(result.recommended)
    days = pd.DataFrame(report.map(partial(one_day, mix), range(_BRUTE_FORCE)))
    for name, limit in CENTRE_LIMITS.items():
        mean, se = days[name].mean(), days[name].sem()
        estimate = result.outputs[name]["mean"].iloc[list(result.table.index).index(mix)]
        row = {"Output": f"`{name}`", "Limit": limit, "Estimate": f"{estimate:.3g}"}
        report.add(table, row | {"Brute force": f"{mean:.3g} ± {se:.2g}"})
        report.require(mean + 3 * se < limit, f"brute force does not confirm the limit on {name} for {mix}")


def compare_shortlist(report: Report) -> None:
    result = rsiu.compare(staffing(MIXES, 0), budget=36 if report.quick else None, rng=0, workers=report.workers)
    print(result)
    report.require(result.replications < _MOST_CALLS, f"treat-sim took {result.replications:,} calls")
    if report.quick:
        return
    runs, verdicts = result.table["replications"], result.table["feasible"]
    row = {"Recommended": result.recommended, "Calls": f"{result.replications:,}", "Most replications": runs.max()}
    row |= {"Never run": (runs == 0).sum(), 'Given a "no"': (verdicts == "no").sum()}
    report.add("treat_sim", row | {"Could be best": len(result.subset)})
    _check_by_brute_force(report, result, "treat_sim_truth")


def search_every_mix(report: Report) -> None:
    """The cheapest feasible mix is known from the compiled centre, which has the same structure and settings."""
    result = rsiu.search(staffing(rsiu.Grid(**STAFF), 0), _SEARCH_BUDGET, rng=0, workers=report.workers)
    print(result)
    report.require(result.replications <= _SEARCH_BUDGET, f"the search of treat-sim took {result.replications:,} calls")
    if result.recommended is not None:
        mix = tuple(result.recommended)
        dearer = CENTRE.distance(mix) / CENTRE.optimum
        row = {"Recommended": mix, "Cost": f"{staff_cost(mix):,.0f}", "Dearer than the cheapest": f"{dearer:.1%}"}
        report.add("treat_sim_search", row | {"Calls": f"{result.replications:,}", "Finalists": len(result.table)})
        report.require(dearer <= _MOST_DEARER, f"the search's mix for treat-sim is {dearer:.0%} dearer than the best")
    _check_by_brute_force(report, result, "treat_sim_search_truth")


def run(report: Report) -> None:
    compare_shortlist(report)
    if not report.quick:  # even the least budget would take too long
        search_every_mix(report)
