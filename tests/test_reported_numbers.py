"""The chances and bounds that results report, each against a closed form or its frequency."""

import numpy as np
import pytest
from scipy import stats
from support import assert_level, assert_mean, quiet_fit

import rsiu
from rsiu import optimize
from rsiu.inference.approximate import worst_case_bounds
from rsiu.inference.comparison_error import OneBatch
from rsiu.inference.questions.question import Question
from rsiu.inputs.families.divergence import divergences
from rsiu.inputs.families.family import FAMILIES
from rsiu.procedures.budget.information import likeliest
from rsiu.simulation.problem import setup_of
from rsiu.simulation.runner import Runner
from rsiu.simulation.scenario_grid import ScenarioGrid
from validation import calibration, hedging
from validation.dependence import demands

UNIT = {"x": quiet_fit([-1.0, 1.0] * 50, "normal")}


def half_width(result, rival):
    table, column = result.table, "risk" if "risk" in result.table else "mean"
    return table["upper"].iloc[rival] - (table[column].iloc[rival] - table[column].drop(table.index[rival]).max())


@pytest.mark.parametrize("family", ["normal", "empirical"])
def test_allocate_has_the_closed_form_error_and_chance(family):
    inputs = {"x": quiet_fit(stats.norm.ppf(np.random.default_rng(0).permutation(400) / 400 + 1 / 800), family)}
    problem = rsiu.Problem(calibration.draws, [(0.05, 1.0), (0.0, 0.0)], inputs, goal="max")
    result = rsiu.allocate(problem, stages=2, replications=20_000, rule="equal", rng=1)
    sd, gap = np.sqrt(1 / 400 + 3 / 20_000), abs(result.table["mean"].diff().iloc[1])
    assert half_width(result, 1) == pytest.approx(stats.norm.isf(0.05 / 4) * sd, rel=0.05)
    assert result.pcs == pytest.approx(stats.norm.cdf(gap / sd), abs=0.015)


def test_allocate_keeps_the_best_when_a_resampled_tail_gets_its_data_late():
    kept = [calibration.allocation("a tail, no family, one late batch", True, seed)[0] for seed in range(80)]
    assert_level(sum(kept), 80)


def test_hedge_has_the_standard_error_of_a_posterior_mean():
    example = hedging.disagreeing("max")
    problem = rsiu.Problem(example.simulator, [(0.0, 0.0, 0.0), (0.0, 1.0, 0.0)], example.inputs, goal="max")
    widths = [half_width(rsiu.hedge(problem, 1600, risk="mean", draws=400, rng=seed), 1) for seed in range(6)]
    assert np.mean(widths) == pytest.approx(1.645 / 20, rel=0.12)


@pytest.mark.parametrize(("risk", "setting"), [("worst-case", "equal"), ("var", "scenarios"), ("dro", "posterior")])
def test_hedge_keeps_a_near_ties_best(risk, setting):
    runs = 60 if risk == "worst-case" else 25
    assert_level(sum(calibration.hedged(risk, setting, seed)[0] for seed in range(runs)), runs)


def test_a_worst_case_has_the_stated_bounds():
    means, noise = np.array([[0.0, 1], [0.1, 5], [9, 1]]), np.full((3, 2), 0.25)
    bounds = worst_case_bounds(means, noise, np.full((3, 2), 11), 0.1)
    assert bounds.upper[0] == pytest.approx(-1 + 0.5 * (stats.t.isf(0.05 / 3, 10) + stats.t.isf(0.05, 10)))


def test_select_robust_shares_alpha_among_all_its_bounds():
    outputs = []
    problem, _ = hedging.worst_case_problem(np.zeros((2, 3)), "max")
    noisy = rsiu.Problem(
        lambda d, i, r: outputs.append(d * r.normal()) or outputs[-1], [0, 1], problem.inputs, goal="max"
    )
    result = rsiu.select_robust(noisy, delta=1, initial=10, budget=60, rng=1)
    variance, level = np.var(outputs[1:20:2], ddof=1), 0.05 / (2 * 3 - 1)
    assert half_width(result, 1) == pytest.approx(9 * (level ** (-2 / 9) - 1) * variance / 2 / 10 + 0.5)


def test_the_most_probable_bests_chance_is_as_often_true_as_claimed():
    error, se, held, covered, right, claimed = np.array(
        [calibration.preferred("equal", s) for s in range(100)], float
    ).T
    assert_mean(right - claimed, 0)
    assert claimed.mean() < 0.9
    assert np.sqrt(np.mean(error**2)) == pytest.approx(se.mean(), rel=0.35)
    assert min(held.mean(), covered.mean()) > 0.94


def test_the_sequential_rule_does_not_flatter_its_leader():
    assert_mean([calibration.preferred("balance", seed)[0] for seed in range(60)], 0)


@pytest.mark.parametrize(
    ("family", "truth", "other", "exact"),
    [
        ("bernoulli", {"p": 4e-4}, {"p": 4e-5}, stats.entropy([4e-4, 1 - 4e-4], [4e-5, 1 - 4e-5])),
        ("poisson", {"mean": 2e-4}, {"mean": 1e-5}, 2e-4 * np.log(20) - 1.9e-4),
        (
            "categorical",
            {"categories": list("ab"), "probabilities": [1e-4, 1 - 1e-4]},
            {"categories": list("ab"), "probabilities": [1e-6, 1 - 1e-6]},
            stats.entropy([1e-4, 1 - 1e-4], [1e-6, 1 - 1e-6]),
        ),
    ],
)
def test_a_divergence_sees_rare_events(family, truth, other, exact):
    kind = FAMILIES[family]
    assert divergences(kind.from_params(truth), [kind.from_params(other)])[0] == pytest.approx(exact, rel=1e-3)


def test_the_likeliest_of_a_posteriors_draws_counts_the_first_data():
    inputs = {"x": rsiu.posterior(np.random.default_rng(0).exponential(10, 50), "exponential")}
    draws = ScenarioGrid.of(inputs, 200, np.random.default_rng(1))
    later = {"x": inputs["x"].updated([90.0])}
    chosen = draws.distributions[likeliest(draws.reweighted("x", np.array([90.0])), later)]["x"]
    assert chosen.params.mean == pytest.approx(later["x"].params.mean, rel=0.02)


@pytest.mark.parametrize("goal", ["min", "max"])
@pytest.mark.parametrize("draws_too", [0, 1])
def test_a_decision_dependent_input_can_be_read_through_params(goal, draws_too):
    def cost(x, inputs, rng):
        xi = (inputs.xi.params.mean + inputs.xi.draw()) / 2 if draws_too else inputs.xi.params.mean
        return ((x[0] - 5) ** 2 + 0.5 * xi * x[0]) * (1 if goal == "min" else -1)

    problem = rsiu.Problem(cost, rsiu.Box(-20, 20), {"xi": rsiu.scenarios("normal", [{"mean": 9, "sd": 1}])}, goal=goal)
    moved = {"xi": lambda x, params: {"mean": params.mean + x[0], "sd": params.sd}}
    result = optimize.bayesian_sgd(problem, [{}] * 40, start=10, dependence=moved, rng=0)
    assert result.x[0] == pytest.approx(5.5 / 3, abs=0.05)


@pytest.mark.parametrize("rate", [0.0, 0.5])
def test_the_moving_averages_band_has_its_lambda(rate):
    problem = rsiu.Problem(lambda d, i, r: d * i.x.params.mean + 1e-4 * r.normal() * d, [0, 1], UNIT, goal="max")
    result = rsiu.select(problem, [{"x": [-1.0, 1.0] * 50}] * 10, 40, method="seiu-mcb", drop_rate=rate, rng=1)
    sizes = 100 * np.arange(2, 12)[int(10 * rate) :]
    sd = np.mean(1 / np.maximum.outer(sizes, sizes)) ** 0.5
    assert half_width(result, 1) == pytest.approx(stats.norm.isf(0.3 / (10 * np.pi) ** 2) * sd, rel=0.02)


def mixture_radius(ratio, rho, level):
    return np.sqrt(2 * (1 + rho / ratio) * np.log(1 + np.sqrt(1 + ratio / rho) / (2 * level)))


def test_the_recentred_band_is_the_mixture_boundary():
    problem = rsiu.Problem(lambda d, i, r: d * i.x.params.mean + 1e-4 * r.normal() * d, [0, 1, 1], UNIT, goal="max")
    result = rsiu.select(problem, [{}, {"x": [-1.0, 1.0] * 4950}], 40, rng=1)
    # The data came in one leap, which earns the largest overshoot.
    radius = mixture_radius(100, 3, 0.95 * 0.05 / 2) - 0.5826 * 0.1**0.5
    assert half_width(result, 0) == pytest.approx(radius / 100, rel=0.02)


def test_what_the_hinges_miss_is_paid_for_at_the_stages_average():
    """The output follows no smooth function of the draw, so nothing can be recentred."""
    x = np.random.default_rng(0).random(4200)
    x[200:] += x[:200].mean() - x[200:].mean()  # or the leap would discard the first runs
    problem = rsiu.Problem(
        lambda d, i, r: d * np.sign(np.sin(1e5 * i.x.draw())), [0, 1, 1], {"x": quiet_fit(x[:200])}, goal="max"
    )
    late = rsiu.select(problem, [{}, {"x": x[200:]}], 20_000, alpha=1e-6, rng=1)
    # Half of the runs still rest on the first data. Today's data alone would have under half of this error.
    sd = np.sqrt(0.25 / 200 + 0.75 / 4200)
    assert 0.9 < half_width(late, 0) / mixture_radius(21, 3, 0.95e-6) / sd < 1.2


def test_a_plan_reaches_the_chance_that_it_claims():
    pilot = rsiu.Problem(calibration.draws, [(0.2, 1.0), (0.0, 0.0)], UNIT, goal="max")
    plan = rsiu.plan_budget(pilot, 100_000, run_cost=0.1, costs={"x": 1}, pcs=0.99, rng=0)
    sd = np.sqrt(1 / (100 + plan.observations["x"]) + 1 / plan.replications.min())
    assert stats.norm.cdf(0.2 / sd) == pytest.approx(plan.pcs, abs=0.004)


@pytest.mark.parametrize("gradient", ["reruns", "differences"])
def test_a_variance_with_few_degrees_of_freedom_gets_students_quantile(gradient):
    x, freedom = (
        (np.random.default_rng(0).normal(size=24), 23) if gradient == "reruns" else (demands(0.8, 150, 0), None)
    )
    model = quiet_fit(x, "normal")
    problem = rsiu.Problem(lambda d, i, r: i.x.params.mean, [0], {"x": model}, goal="max")
    table = rsiu.quantify(problem, 24, gradient=gradient, alpha=0.001, rng=1).table.iloc[0]
    expected = stats.t.isf(0.0005, freedom or setup_of(problem).inputs["x"]._estimate.freedom)
    assert np.hypot(*(table[["lower", "upper"]] - table["mean"])) / 2**0.5 / table["se"] > 0.95 * expected


def test_correlations_from_few_replications_do_not_lower_the_quantile_too_far():
    """Thirty independent designs look correlated in six runs, and a quantile that believed it would be 2.55."""
    problem = rsiu.Problem(lambda d, i, r: r.normal(), range(30), {}, goal="max", common_random_numbers=False)
    errors = OneBatch(Runner(problem, 1), "auto", Question()).run_to(6)
    runs = np.random.default_rng(0).normal(size=(4000, 30, 6))
    largest = stats.ttest_1samp(runs[:, 1:] - runs[:, :1], 0, axis=2).statistic.max(axis=1)
    needed = stats.norm.isf(stats.t.sf(np.quantile(largest, 0.95), 5))
    assert errors.joint_radii(errors.noise, 0.05, 30) == pytest.approx(needed, abs=0.15)
