"""The advice on a close call, against normal theory for linear models."""

import math
import re

import numpy as np
import pytest
from scipy import stats
from support import quiet_fit

import rsiu
from validation.advice import Setting

Z = stats.norm.ppf(0.95)


def standard(n):
    scores = stats.norm.ppf((np.arange(n) + 0.5) / n)
    return quiet_fit(np.random.default_rng(0).permutation(scores / scores.std()), "normal")


def linear(lead, slopes, sizes, noise=0.0, goal="max"):
    """Design 1 differs from design 0 by the lead, the slopes times the inputs' errors, and the noise."""
    inputs = {name: standard(n) for name, n in zip("xyzabcdefghijk", sizes, strict=False)}

    def output(design, given, rng):
        means = [getattr(given, name).params.mean for name in inputs]
        return design * (lead + np.dot(slopes, means) + noise * rng.normal())

    return rsiu.Problem(output, [0, 1], inputs, goal=goal)


def needs_of(result):
    return result._advice[-1].needs


def amount(pattern, result):
    return float(re.search(pattern.replace("#", r"([\d,.]*\d)"), result.advice)[1].replace(",", ""))


def lead_of(result):
    return abs(result.table["mean"].diff().iloc[1])


@pytest.mark.parametrize("method", ["joint", "subset", "plug-in"])
def test_the_runs_advised_are_those_of_normal_theory(method):
    result = rsiu.compare(linear(0.1, [0.1], [10_000], noise=4), 400, method=method, rng=3)
    assert "More runs would help" in result.advice
    assert amount("about # replications", result) == pytest.approx((Z * 4 / lead_of(result)) ** 2, rel=0.3)


@pytest.mark.parametrize("goal", ["min", "max"])
def test_the_data_advised_are_those_of_normal_theory_and_lie_in_the_range(goal):
    result = rsiu.compare(linear(0.05, [10], [10_000], noise=0.001, goal=goal), 40, rng=0)
    enough = (Z * 10 / 0.05) ** 2
    assert "More runs alone won't" in result.advice
    assert amount("# observations of x", result) == pytest.approx(enough, rel=0.1)
    assert amount("likely # to", result) <= enough / 10_000 <= amount(r"to #\)", result)


def test_the_data_and_runs_advised_are_enough_together():
    result = rsiu.compare(linear(0.1, [1, 2], [100, 400], noise=1), 200, rng=0)
    x, y, runs = (amount(f"# {what}", result) for what in ("observations of x", "observations of y", "replications"))
    assert runs > 200
    assert Z * math.sqrt(1 / x + 4 / y + 1 / runs) == pytest.approx(lead_of(result), rel=0.1)


def test_no_data_are_asked_for_an_input_that_has_no_effect():
    result = rsiu.compare(linear(0.05, [1, 0], [100, 100], noise=0.01), 40, rng=0)
    assert ("observations of x" in result.advice, " y" in result.advice) == (True, False)


def test_more_runs_remove_the_share_of_the_width_that_the_advice_says():
    problem, claimed, removed = linear(0, [1], [100], noise=0.3), [], []
    for seed in range(10):
        result = rsiu.compare(problem, 6, rng=seed)
        if not result.certified:
            width = lead_of(result) - result.table["lower"][result.best]
            claimed.append(amount("remove about #%", result) / 100)
            removed.append(1 - stats.t.ppf(0.95, 99) / 10 / width)
    assert np.mean(removed) > 0.3
    np.testing.assert_allclose(claimed, removed, atol=0.03)


def test_two_inputs_of_ten_that_hold_two_thirds_are_both_named():
    setting, named = Setting("ten inputs", 200, 40), []
    for seed in range(4):
        problem = setting.problem(seed)
        lead = lead_of(rsiu.compare(problem, 40, method="plug-in", rng=seed))
        tied = rsiu.Problem(
            lambda d, i, r, run=problem.simulator, lead=lead: run(d, i, r) - d * (lead - 1),
            [0, 1],
            problem.inputs,
            goal="min",
        )
        named.append(set(re.findall(r"(x\d) \(\d+%", rsiu.compare(tied, 40, rng=seed).advice)) == {"x0", "x1"})
    assert all(named)


def test_inputs_that_matter_alike_are_not_ranked_and_the_delta_advised_works():
    problem = linear(0.1, np.ones(14), [200] * 14, noise=0.01)
    result = rsiu.compare(problem, 40, rng=1)
    assert "No input stands out" in result.advice
    assert "for every input" in result.advice
    delta = amount("delta = #,", result)
    assert [rsiu.compare(problem, 40, delta=d, rng=1).certified for d in (delta, 0.9 * delta)] == [True, False]


def test_a_split_that_is_mostly_noise_is_not_offered_as_advice():
    def busy(design, inputs, rng):
        # The second input has no effect, but so many draws make its score very noisy.
        return design * (inputs.a.draw() + 0 * inputs.b.draw(2000).sum())

    problem = rsiu.Problem(busy, [0, 1], dict.fromkeys("ab", standard(60)), goal="max")
    results = [rsiu.compare(problem, 30, rng=seed) for seed in range(20)]
    assert not any(share.name == "b" for one in results if not one.certified for share in needs_of(one).ranking)

    # Ten reruns can't tell 24 parameters apart, and 60 can.
    problem = linear(0, np.ones(12), [60] * 12)
    for replications, rough in [(10, True), (60, False)]:
        result = rsiu.quantify(problem, replications, rng=0)
        plan = rsiu.plan_budget(problem, replications, run_cost=1, costs={"x": 1, "y": 1}, total_budget=99, rng=0)
        assert (np.abs(result.shares.iloc[1, :-1] - 1 / 12).sum() > 0.5) == rough
        assert ["too few replications" in " ".join(one.warnings) for one in (result, plan)] == [rough, rough]


def test_rounds_go_on_while_the_gradient_alone_is_too_noisy():
    """With no simulation noise at all, the first round's 20 reruns still can't tell 28 parameters apart."""
    problem = linear(0.6, np.ones(14), [200] * 14)
    results = [rsiu.compare(problem, rng=seed) for seed in range(3)]
    assert all(result.certified for result in results)
    assert max(result.stages for result in results) > 1


def test_no_data_are_asked_for_an_input_with_a_small_share_and_the_rest_are_enough():
    result = rsiu.compare(linear(0.075, [1, 0.17], [100, 100], noise=0.01), 40, rng=0)
    assert "observations of y" not in result.advice
    enough = 1 / ((lead_of(result) / Z) ** 2 - 0.17**2 / 100)
    assert amount("# observations of x", result) == pytest.approx(enough, rel=0.1)
