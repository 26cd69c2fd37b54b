import numpy as np
import pytest
from scipy import stats
from support import assert_mean

import rsiu
from rsiu.inputs.families.divergence import divergences
from rsiu.inputs.families.family import FAMILIES
from validation.hedging import reward
from validation.preference import PUBLISHED, doubt_after_buying, false_selections


@pytest.mark.parametrize("rule", ["equal", "balance"])
def test_the_published_false_selection_rate(rule):
    wrong = sum(false_selections(rule, True, seed, [7500])[0] for seed in range(80))
    assert stats.binomtest(wrong, 80, PUBLISHED[rule][0]).pvalue > 1e-3


@pytest.mark.parametrize("goal", ["min", "max"])
def test_preferences_over_a_posterior_have_their_closed_form_and_error(goal):
    model = rsiu.posterior([], "normal", prior={"mean": 0, "count": 1, "shape": 1e6, "scale": 1e6})
    problem = rsiu.Problem(
        reward, {"flat": (-9.0, 0, 0.2), "steep": (-9.5, 1, 0.1)}, {"x": model}, goal=goal, common_random_numbers=False
    )
    tables = [rsiu.most_probable_best(problem, 2000, draws=50, rng=seed).table for seed in range(40)]
    found = [table.loc["flat", "preference"] for table in tables]
    assert_mean(found, stats.norm.cdf(0.5 if goal == "max" else -0.5))
    assert np.mean([table.loc["flat", "preference_se"] for table in tables]) == pytest.approx(np.std(found), rel=0.35)


def test_the_leaders_preference_is_not_inflated_among_many_draws():
    demand, orders = rsiu.posterior([], "exponential", prior={"shape": 8, "scale": 80}), np.arange(3, 19, 3)
    means = stats.invgamma.rvs(8, scale=80, size=(100_000, 1), random_state=0)
    exact = np.mean((5 * means * -np.expm1(-orders / means) - 2 * orders).argmax(axis=1) == 2)
    problem = rsiu.examples.newsvendor(orders=orders).with_inputs(demand=demand)
    assert_mean(
        [rsiu.most_probable_best(problem, 200_000, rng=seed).table.loc[9, "preference"] for seed in range(10)], exact
    )


def test_weights_count_ties_are_shared_and_the_budget_is_exact():
    model = rsiu.scenarios("poisson", [{"mean": m} for m in (0, 1, 2)], weights=[6, 3, 1])
    problem = rsiu.Problem(
        lambda d, i, r: abs(d - i.x.params.mean), {"a": 0, "b": 0, "c": 1.4}, {"x": model}, goal="min"
    )
    result = rsiu.most_probable_best(problem, 101)
    assert result.table["preference"].tolist() == pytest.approx([0.3, 0.3, 0.4])
    assert (result.best, result.replications) == ("c", 101)
    assert rsiu.most_probable_best(
        rsiu.Problem(lambda d, i, r: r.normal(), [7], {"x": model}, goal="min"), 30
    ).subset == [7]
    with pytest.raises(ValueError, match="at least 45"):
        rsiu.most_probable_best(problem, 44)


def test_divergences_match_closed_forms():
    normal, poisson = FAMILIES["normal"], FAMILIES["poisson"]
    assert divergences(normal([1, 2]), [normal([1.02, 2]), normal([1, 4])]) == pytest.approx(
        [5e-5, np.log(2) - 3 / 8], rel=0.01
    )
    assert divergences(poisson([3]), [poisson([5])]) == pytest.approx(2 + 3 * np.log(0.6), rel=0.01)


def test_buying_by_the_rule_leaves_less_doubt_than_buying_equally():
    equal, ruled = (
        np.array([doubt_after_buying(rule, seed)[1] for seed in range(60)]) for rule in ("equal", "balance")
    )
    # The rule maximises the rate at which the doubt falls, so compare on the logarithmic scale.
    assert stats.ttest_ind(np.log(ruled), np.log(equal), alternative="less", equal_var=False).pvalue < 0.01
