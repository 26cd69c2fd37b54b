"""`compare` in rounds spends runs only on the designs that could change the decision."""

from collections import Counter

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import assert_level, quiet_fit

import rsiu


def ladder(waits, calls=None, *, inputs=None, noise=1.0, **options):
    """Design i costs i, and its mean wait is waits[i], plus that of any input. The limit is 0."""

    def simulate(design, inputs, rng):
        if calls is not None:
            calls[design] += 1
        shift = inputs.shift.draw() if uncertain else 0.0
        return {"wait": waits[design] + shift + noise * rng.standard_normal(), "profit": design + rng.standard_normal()}

    uncertain = bool(inputs)
    settings = {"goal": "min", "output": "cost", "computed": {"cost": float}, "at_most": {"wait": 0}} | options
    return rsiu.Problem(simulate, range(len(waits)), inputs or {}, **settings)


def shift(n=200):
    data = np.random.default_rng(0).standard_normal(n)
    return {"shift": quiet_fit(data - data.mean(), "normal")}


@pytest.fixture(scope="module")
def steps():
    calls = Counter()
    return rsiu.compare(ladder([20] * 8 + [-3] * 32, calls, inputs=shift()), rng=0), calls


def test_dearer_designs_get_no_runs_and_plain_failures_get_few(steps):
    result, calls = steps
    runs = result.table["replications"]
    assert (result.recommended, result.certified, result.subset) == (8, True, [8])
    assert set(calls) == set(range(12)) == set(runs.index[runs > 0])
    assert result.replications == calls.total() == result.history["replications"].iloc[-1]
    assert (result.table["feasible"][:8] == "no").all()
    assert runs.drop(8).max() == 8 < runs[8]


def test_a_design_that_was_never_run_has_only_its_computed_outputs(steps):
    result, _ = steps
    assert result.table.loc[30, ["mean", "feasible", "in_subset"]].tolist() == [30, "unknown", False]
    assert np.isnan(result.table.loc[30, "feasible_chance"])
    assert result.outputs.loc[30, "cost"].tolist() == [30, 30, 30, 0]
    assert result.outputs.loc[30, "wait"].iloc[:3].isna().all()
    assert result.against(30).loc[8].tolist() == [-22] * 3
    assert result.against(30, "wait")["difference"].isna().all()
    assert result.shares.loc[8].sum() == pytest.approx(1)
    assert "nan" not in str(result).lower()
    for kind in ("limits", "intervals", "variance", "budget"):
        assert result.plot(kind=kind).has_data()
    plt.close("all")


def test_designs_with_different_runs_are_compared_in_any_output(steps):
    differences = steps[0].against(8, "wait")
    tried, truth = differences.iloc[:11], [23] * 8 + [0] * 3
    assert ((tried["lower"] <= truth) & (truth <= tried["upper"])).all()
    assert (tried["lower"][:8] > 0).all()
    assert differences["difference"].iloc[11:].isna().all()


@pytest.mark.parametrize(("output", "goal", "best"), [("cost", "max", 2), ("profit", "max", 2), ("profit", "min", 0)])
def test_a_design_that_breaks_a_computed_limit_gets_no_runs(output, goal, best):
    calls = Counter()
    result = rsiu.compare(ladder([-3] * 6, calls, output=output, goal=goal, at_most={"wait": 0, "cost": 2}), rng=0)
    assert (result.recommended, result.certified, set(calls)) == (best, True, {0, 1, 2})
    assert (
        result.table.loc[3:, ["feasible", "feasible_chance", "replications"]].to_numpy().tolist() == [["no", 0, 0]] * 3
    )
    assert result.outputs["cost"]["mean"].tolist() == list(range(6))
    assert "nan" not in str(result).lower()


@pytest.mark.parametrize("output", ["cost", "profit"])
def test_no_run_is_made_if_every_design_breaks_a_computed_limit(output):
    calls = Counter()
    result = rsiu.compare(
        ladder([-3] * 4, calls, inputs=shift(), output=output, at_most={"wait": 0, "cost": -1}), rng=0
    )
    assert (result.recommended, result.subset, result.replications, calls) == (None, [], 0, {})
    assert "nan" not in str(result).lower()
    assert result.against(0, "wait")["difference"].isna().all()


def test_a_design_that_the_data_cannot_settle_is_left():
    result = rsiu.compare(ladder([-0.1] * 5 + [-3] * 15, inputs=shift(50), noise=3.0), rng=0)
    assert (result.recommended, result.certified, result.subset) == (5, False, [0, 1, 2, 3, 4, 5])
    assert "more runs alone are unlikely" in result.advice
    assert result.replications < 1000


def test_twins_wait_for_the_cheapest_of_them():
    """On common random numbers they have the same waits, which are too near the limit to settle in this budget."""
    runs = rsiu.compare(ladder([-0.001] * 6), budget=3000, rng=0).table["replications"]
    assert runs[0] > 500
    assert (runs[1:] == 8).all()


@pytest.mark.parametrize("budget", [36, 150, 700])
def test_the_budget_holds_and_a_tie_does_not_take_it_all(budget):
    result = rsiu.compare(ladder([0] * 6 + [-3] * 94, common_random_numbers=False), budget=budget, rng=0)
    assert result.replications <= budget
    assert "at the budget" in result.advice
    assert budget < 700 or result.recommended == 6


def test_the_best_few_are_all_found():
    result = rsiu.compare(ladder([-3, 9, 9, 9, 9, 9, 9, -3] + [-3] * 20), top=3, rng=0)
    assert (result.leaders, result.certified) == ([0, 7, 8], True)
    assert (result.table["replications"][12:] == 0).all()


def test_an_output_that_has_not_yet_varied_settles_nothing():
    def simulate(design, inputs, rng):
        return {"loss": 1000.0 * (rng.random() < 0.05)}

    problem = rsiu.Problem(simulate, [1], {}, goal="min", output="cost", computed={"cost": float}, at_most={"loss": 5})
    wrong = [rsiu.compare(problem, budget=400, rng=seed).recommended is not None for seed in range(6)]
    assert sum(wrong) <= 1


def test_recommended_keeps_its_error_rate_among_near_ties_with_independent_noise():
    """Every design just breaks the limit, so any recommendation or "yes" is wrong."""
    problem, repeats = ladder([1e-6] * 12, common_random_numbers=False), 30
    results = [rsiu.compare(problem, budget=200, alpha=0.3, rng=seed) for seed in range(repeats)]
    assert_level(sum(result.recommended is None for result in results), repeats, 0.7)
    assert_level(sum((result.table["feasible"] != "yes").all() for result in results), repeats, 0.7)


def shortage(limit):
    """An order of 3 leaves about 0.08 short on average, and nearly all the error in that is from the data."""

    def season(order, inputs, rng):
        return {"short": np.maximum(inputs.demand.draw(200) - order, 0).mean()}

    inputs = {"demand": quiet_fit(np.random.default_rng(0).exponential(size=100), "exponential")}
    options = {"goal": "min", "output": "cost", "computed": {"cost": float}, "at_most": {"short": limit}}
    return rsiu.Problem(season, [3, 9], inputs, **options)


def test_rounds_do_not_give_up_early_on_a_design_that_more_runs_would_recommend():
    assert rsiu.compare(shortage(0.2), 100, rng=0).recommended == 3
    assert [rsiu.compare(shortage(0.2), rng=seed).recommended for seed in range(5)] == [3] * 5


def test_the_advice_agrees_with_the_shares_about_the_noise():
    """By normal theory, a small share of the variance is half that share of a width. The guards dilute it a little."""
    for seed in range(4):
        result = rsiu.compare(shortage(0.1), 10, rng=seed)
        assert result._advice[0].needs.by_runs > result.shares.loc[3, "simulation noise"] / 4


def test_two_replications_are_not_enough_to_call_a_limit_hopeless():
    problem = ladder([-1.0], inputs=shift())
    assert all("too early to say" in rsiu.compare(problem, 2, rng=seed).advice for seed in range(3))
    assert rsiu.compare(problem, 100, rng=0).certified
