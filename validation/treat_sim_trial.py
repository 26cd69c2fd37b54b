"""A published SimPy model, unmodified, from data to a subset: treat-sim, by Monks and Harper."""

from typing import Any

import numpy as np
import pandas as pd

import rsiu
from validation.report import Report

# Extra triage bays, examination rooms and treatment cubicles. Each costs as much as five minutes of a patient's stay.
DESIGNS = {
    "as is": (0, 0, 0),
    "triage": (1, 0, 0),
    "exam": (0, 1, 0),
    "cubicle": (0, 0, 1),
    "triage, cubicle": (1, 0, 1),
    "all three": (1, 1, 1),
}
_HOURS, _DAYS, _TIMED = 18, 30, 200


def _moments(one: Any) -> tuple[float, float]:
    mean = np.exp(one.params.mu + one.params.sigma**2 / 2)
    return mean, mean**2 * np.expm1(one.params.sigma**2)


def stay(design: tuple[int, int, int], inputs: Any, rng: Any) -> float:
    from treat_sim import model

    rates = [getattr(inputs, f"hour{hour}").params.mean for hour in range(_HOURS)]
    times = {}
    for name in ("reg", "trauma_treat", "non_trauma_treat"):
        times[f"{name}_mean"], times[f"{name}_var"] = _moments(getattr(inputs, name))
    scenario = model.Scenario(
        n_triage=1 + design[0],
        n_exam=3 + design[1],
        n_cubicles_1=1 + design[2],
        triage_mean=inputs.triage.params.mean,
        exam_mean=inputs.exam.params.mean,
        exam_var=inputs.exam.params.sd**2,
        trauma_mean=inputs.trauma.params.mean,
        non_trauma_treat_p=inputs.treated.params.p,
        prob_trauma=inputs.is_trauma.params.p,
        arrival_profile=pd.DataFrame({"period": range(_HOURS), "arrival_rate": rates}),
        **times,
    )
    summary = model.single_run(scenario, random_no_set=int(rng.integers(2**31)))
    return float(summary["05_total_time(non-trauma)"].iloc[0]) + 5 * sum(design)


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


def run(report: Report) -> None:
    problem = rsiu.Problem(stay, DESIGNS, inputs_from_data(np.random.default_rng(0)), goal="min")
    calls = {"`compare(problem, 30)`": {"replications": 30}, "`compare(problem, budget=1000)`": {"budget": 1000}}
    for call, options in ({"quick": {"replications": 2}} if report.quick else calls).items():
        result = rsiu.compare(problem, rng=0, workers=report.workers, **options)
        print(result)
        parameters = sum(len(model.params) for model in problem.inputs.values())
        row = {"Call": call, "Parameters": parameters, "Calls": result.replications, "Measured by": result.measured_by}
        report.add("treat_sim", row | {"Could be best": "; ".join(result.subset)})
        report.require(result.replications <= 1000, f"{call} on treat-sim took over 1,000 calls")
