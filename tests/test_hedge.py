from functools import partial

import numpy as np
import pytest
from scipy import optimize, special
from support import assert_level, assert_mean

import rsiu
from rsiu.procedures.measures import lower_tail, worst_within
from validation.hedging import OPTIONS, closed_form, disagreeing, slipped, worst_case_problem


@pytest.mark.parametrize("goal", ["min", "max"])
def test_each_measure_picks_its_own_closed_form_winner(goal):
    results = {risk: rsiu.hedge(disagreeing(goal), 1_000_000, risk=risk, rng=0, **OPTIONS[risk]) for risk in OPTIONS}
    assert (
        [result.best for result in results.values()]
        == [closed_form(risk).argmax() for risk in OPTIONS]
        == [0, 1, 2, 3, 4]
    )
    assert all(990_000 < result.replications <= 1_000_000 for result in results.values())


@pytest.mark.parametrize("risk", ["var", "cvar", "mean-variance"])
def test_inner_noise_does_not_bias_the_tail(risk):
    found = [
        rsiu.hedge(disagreeing("min"), 30_000, risk=risk, rng=seed, **OPTIONS[risk]).table["risk"] for seed in range(20)
    ]
    assert_mean(np.array(found)[:, :3], -closed_form(risk)[:3])


def test_tails_of_weighted_scenarios():
    var, cvar = lower_tail(np.array([[5.0], [-3], [1]]), np.array([0.7, 0.1, 0.2]), 0.8)
    assert (var.item(), cvar.item()) == pytest.approx((1, -1))


@pytest.mark.parametrize("radius", [0.01, 0.5, 50])
def test_the_worst_case_in_a_ball_matches_its_dual(radius):
    costs = np.random.default_rng(0).exponential(size=200)
    dual = optimize.minimize_scalar(
        lambda s: np.exp(s) * (radius + special.logsumexp(costs / np.exp(s), b=1 / 200)), bounds=(-20, 10)
    )
    assert -worst_within(-costs[None], radius)[0].item() == pytest.approx(dual.fun, rel=1e-4)


def test_robust_ocba_beats_equal_allocation():
    problem, worst = worst_case_problem(-0.5 * np.arange(10)[:, None] + 0.4 * np.arange(5), "min")
    equal, balanced = (
        rsiu.study(
            partial(rsiu.hedge, budget=1500, risk="worst-case", rule=rule), problem, runs=150, true_means=worst, rng=0
        ).table.loc["pcs"]
        for rule in ("equal", "balance")
    )
    assert balanced["lower"] > equal["upper"]


@pytest.mark.parametrize(("goal", "best", "spacing"), [("max", 0, 0), ("min", 3, 2)])
def test_select_robust_holds_its_level_and_its_intervals(goal, best, spacing):
    problem, worst = worst_case_problem(slipped(best, spacing), goal)
    runs = rsiu.study(partial(rsiu.select_robust, delta=1), problem, runs=60, true_means=worst, rng=0).runs
    assert runs["certified"].all()
    assert_level((runs["pcs"] & runs["interval_coverage"]).sum(), 60)


def test_ties_one_design_and_a_short_budget():
    tied = worst_case_problem(np.zeros((3, 2)), "max")[0]
    assert rsiu.select_robust(tied, delta=1, rng=0).certified
    short = rsiu.select_robust(tied, delta=0.01, budget=500, rng=0)
    assert (short.certified, short.subset, short.replications <= 500) == (False, [0, 1, 2], True)
    for designs in ([4], [4, 2, 2]):
        constant = rsiu.Problem(lambda d, i, r: d + i.x.params.mean, designs, tied.inputs, goal="min")
        assert rsiu.select_robust(constant, delta=1).table["mean"].min() == min(designs) + 1
        assert {rsiu.hedge(constant, 300, risk=risk).best for risk in [*OPTIONS, "worst-case"]} == {min(designs)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": "cvar", "level": 95}, "between 0 and 1"),
        ({"risk": "mean", "radius": 1}, "does not apply"),
        ({"risk": "tail"}, "risk must be"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rsiu.hedge(disagreeing("max"), 1000, **options)
