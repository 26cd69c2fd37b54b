"""The continuous solvers: the papers' experiments, and the defaults on problems in any units."""

import itertools
import math
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import stats

import rsiu
from rsiu import examples, optimize
from rsiu.inputs.plain.model import bare_fit
from validation.report import Report, mean_and_se

SHOWN = [50, 100, 200, 500]
STEPS = [35, 71, 141, 353]
THEIR_ERROR, THEIR_BEST = [0.364, 0.1086, 0.0087, 0.0036], [0.0311, 0.0181, 0.0103, 0.0032]
THEIR_OPTIONS = {"gradient": "forward", "perturbation": 0.02, "step": 0.5, "replications": 10, "average": False}


def song_shanbhag(seed: int) -> np.ndarray:
    """By stage shown: the steps; the gap with their settings and with ours; and both measures of the best possible."""
    problem = examples.service_rate(rng=seed)
    batches = list(itertools.islice(problem.stream(lambda k: k * (k > 1), rng=seed), 500))
    least, rows = problem.true_mean(problem.true_best), []
    for options in (THEIR_OPTIONS, {"replications": 10}):
        history = optimize.streaming_sa(problem, batches, start=1.5, rng=seed, **options).history.loc[SHOWN]
        rows.append([problem.true_mean(x) - least for x in history["x0"]])
    data = [np.concatenate([batch["interarrival"] for batch in batches[1:k]]) for k in SHOWN]
    fitted = [
        examples.service_rate(arrival_rate=1 / problem.inputs["interarrival"].updated(x).params.mean) for x in data
    ]
    rows.append([problem.true_mean(fit.true_best) - least for fit in fitted])
    rows.append([abs(fit.true_mean(fit.true_best) - least) for fit in fitted])
    return np.array([history["steps"], *rows])


@numba.njit
def quadratic_gradient(x: Any, inputs: Any, rng: Any) -> float:
    return 2 * x[0] - 10 + 0.5 * inputs.xi.draw()


def shifted(x: Any, params: Any) -> dict[str, float]:
    return {"mean": params.mean + x[0], "sd": params.sd}


def liu_lin_zhou(dependent: bool, data: int, steps: int, shown: list[int], seed: int) -> np.ndarray:
    """By stage shown: the error in x, and the posterior mass on the true mean. With no data, that mean is known."""
    problem, world, found = examples.quadratic(), np.random.default_rng([seed, 1]), []
    solver = optimize.BayesianSGD(
        problem if data else problem.with_inputs(xi=rsiu.scenarios("normal", [{"mean": 9, "sd": 4}])),
        start=20,
        gradient=quadratic_gradient,
        step=lambda j: 2 / (math.ceil(j / steps) + 5),
        steps=steps,
        draws=1,
        replications=1,
        dependence={"xi": shifted} if dependent else None,
        average=False,
        rng=seed,
    )
    for stage in range(1, shown[-1] + 1):
        result = solver.update({"xi": world.normal(9 + solver.x[0] * dependent, 4, data)})
        if stage in shown:
            found.append(
                [abs(result.x[0] - (11 / 6 if dependent else 2.75)), result.inputs["xi"].weights[8 if data else 0]]
            )
    return np.array(found)


@numba.njit
def newsvendor(x: Any, inputs: Any, rng: Any) -> float:
    return 5 * min(x[0], inputs.x.draw()) - 2 * x[0]


WEIGHTS, CENTRES = np.geomspace(1, 10, 10), np.linspace(0.2, 1.6, 10)


@numba.njit
def ten_dimensional(x: Any, inputs: Any, rng: Any) -> float:
    total = 0.0
    for axis in range(10):
        total += WEIGHTS[axis] * (x[axis] - CENTRES[axis] * inputs.x.draw()) ** 2
    return total


def shortfall(name: str, solver: str, unit: float, seed: int) -> float:
    """How far the true value of the decision is from the best, as a share of the best."""
    world = np.random.default_rng([seed, 2])
    if name == "newsvendor":
        truth, family, simulator, box, goal = (
            stats.expon(scale=10 * unit),
            "exponential",
            newsvendor,
            rsiu.Box(0, 100 * unit),
            "max",
        )
        best, start = 10 * math.log(2.5), 80 * unit

        def value(x: Any) -> float:
            return float(np.sum(50 * -np.expm1(-x / 10) - 2 * x))
    else:
        truth, family, simulator, box, goal = (
            stats.norm(5 * unit, unit),
            "normal",
            ten_dimensional,
            rsiu.Box([-10 * unit] * 10, 20 * unit),
            "min",
        )
        best, start = 5 * CENTRES, -8 * unit

        def value(x: Any) -> float:
            return float(WEIGHTS @ ((x - 5 * CENTRES) ** 2 + CENTRES**2))

    data = truth.rvs((101, 50), random_state=world)
    if solver == "minibatch_spsa":
        problem = rsiu.Problem(
            simulator, box, {"x": rsiu.posterior(data[0], family).updated(data[1:].ravel())}, goal=goal
        )
        x = optimize.minibatch_spsa(problem, 20_000, start=start, rng=seed).x
    else:
        model = bare_fit(data[0], family) if solver == "streaming_sa" else rsiu.posterior(data[0], family)
        problem = rsiu.Problem(simulator, box, {"x": model}, goal=goal)
        x = getattr(optimize, solver)(problem, [{"x": row} for row in data[1:]], start=start, rng=seed).x
    return abs(value(x / unit) / value(best) - 1)


@numba.njit
def risky(x: Any, inputs: Any, rng: Any) -> float:
    return x[0] * inputs.a.params.mean + x[0] ** 2 * inputs.b.params.mean + 3 * x[0] * rng.standard_normal()


@numba.njit
def risky_reward(x: Any, inputs: Any, rng: Any) -> float:
    return -risky(x, inputs, rng)


# Mean-variance: -15 + 20x + 0.1(32x + 16x^3) = 0. The worst case is where -15x + 10x^2 meets -34x + 48x^2. A normal
# output's worst mean within a radius r is sqrt(2r) standard deviations off.
RISK_OPTIMA = {"cvar": 0.474775, "var": 0.597665, "mean-variance": 0.629360, "worst-case": 0.5, "dro": 0.682918}
_RISK_OPTIONS = {"cvar": {"level": 0.75}, "var": {"level": 0.75}, "mean-variance": {"aversion": 0.1}}


def least_risky(risk: str, stages: int, seed: int, goal: str = "min") -> float:
    def normal(mean: float, sd: float) -> Any:
        return rsiu.posterior([], "normal", prior={"mean": mean, "count": 1, "shape": 1e6, "scale": 1e6 * sd**2})

    inputs, simulator = {"a": normal(-15, 4), "b": normal(10, 2)}, risky if goal == "min" else risky_reward
    if risk == "worst-case":
        inputs = {"a": rsiu.scenarios("normal", [{"mean": -15, "sd": 10}, {"mean": -34, "sd": 48}], weights=[99, 1])}
        simulator = crossing if goal == "min" else crossing_reward
    problem = rsiu.Problem(simulator, rsiu.Box(0, 2), inputs, goal=goal)
    options: Any = _RISK_OPTIONS.get(risk, {})
    return float(optimize.bayesian_sgd(problem, [{}] * stages, start=2, risk=risk, rng=seed, **options).x[0])


@numba.njit
def crossing(x: Any, inputs: Any, rng: Any) -> float:
    a = inputs.a.params
    return x[0] * a.mean + x[0] ** 2 * a.sd + 0.1 * a.sd * x[0] * rng.standard_normal()


@numba.njit
def crossing_reward(x: Any, inputs: Any, rng: Any) -> float:
    return -crossing(x, inputs, rng)


def run(report: Report) -> None:
    found = np.array(report.map(song_shanbhag, range(report.runs(100, 2))))
    report.require((found[:, 0] == STEPS).all(), "Song and Shanbhag's step counts")
    for column, stage in enumerate(SHOWN):
        theirs, ours, gap, drift = (mean_and_se(found[:, row, column], 5) for row in range(1, 5))
        report.add(
            "song_shanbhag",
            {
                "k": stage,
                "Steps (theirs)": f"{found[0, 0, column]:.0f} ({STEPS[column]})",
                "Gap, their settings (theirs)": f"{theirs} ({THEIR_ERROR[column]})",
                "Gap, default gains": ours,
                "Gap of the fit's optimum": gap,
                'Error in its value (their "best possible")': f"{drift} ({THEIR_BEST[column]})",
            },
        )

    for dependent, data, steps, last in [
        (False, 1, 1, 1000),
        (True, 1, 1, 2000),
        (True, 10, 1, 400),
        (True, 0, 1, 400),
        (True, 1, 3, 400),
    ]:
        shown = [stage for stage in (10, 100, 400, 1000, 2000) if stage <= (10 if report.quick else last)]
        found = np.array(report.map(partial(liu_lin_zhou, dependent, data, steps, shown), range(report.runs(50, 2))))
        row = {"Algorithm": 1 + dependent, "D": data or "∞", "K": steps}
        for column, stage in enumerate(shown):
            row[f"t = {stage:,}"] = f"{mean_and_se(found[:, column, 0], 3)} ({found[:, column, 1].mean():.2f})"
        report.add("liu_lin_zhou", row)

    for name, solver in itertools.product(
        ["newsvendor", "10-dimensional quadratic"], ["streaming_sa", "bayesian_sgd", "minibatch_spsa"]
    ):
        row = {"Problem": name, "Solver": f"`{solver}`"}
        for index, unit in enumerate([0.001, 1, 1000]):
            runs = report.runs(10, 1)
            found = np.array(
                report.map(partial(shortfall, name, solver, unit), range(index * runs, (index + 1) * runs))
            )
            row[f"Units × {unit:g}"] = f"{found.mean():.2%} ({found.max():.2%})"
            report.require(found.max() < 0.02, f"{solver} on the {name} in units of {unit}")
        report.add("untuned", row)
    risk_optima(report)


def risk_optima(report: Report) -> None:
    for risk, optimum in RISK_OPTIMA.items():
        row = {"Measure": f"`{risk}`", "Optimum": optimum}
        for goal, runs in (("min", range(report.runs(10, 2))), ("max", range(10, 10 + report.runs(10, 2)))):
            found = np.array(report.map(partial(least_risky, risk, report.runs(100, 10), goal=goal), runs))
            row[f"Found, as a {'cost' if goal == 'min' else 'reward'}"] = mean_and_se(found, 4)
        report.add("risk_optima", row)
