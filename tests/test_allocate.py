import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_mean, quiet_fit

import rsiu
from rsiu import examples
from validation.allocation import INSTANCES, four_sources, linear_problem


@pytest.mark.parametrize("name", INSTANCES)
def test_long_run_shares_solve_the_rate_problem(name):
    assert INSTANCES[name].error_of_allocate(1_000_000, 0) < 0.08


def test_balancing_buys_the_source_that_matters():
    problem, _, costs = four_sources()
    collect = dict.fromkeys("abcd", np.random.default_rng(0).standard_normal)
    spent = rsiu.allocate(
        problem, stages=40, replications=100, collect=collect, costs=costs, data_budget=20, rng=0
    ).spent
    assert spent.loc["a", "cost"] > 0.6 * 800 > 10 * spent.loc["d", "cost"] > 0


@given(
    st.integers(1, 6),
    st.integers(20, 150),
    st.floats(0, 30),
    st.sampled_from(["balance", "equal"]),
    st.sampled_from(["recentred", "moving-average"]),
)
def test_budgets_are_met_and_never_overspent(stages, replications, money, rule, method):
    calls, asked = [], []

    def simulator(design, inputs, rng):
        calls.append(design)
        return design * inputs.a.params.mean + inputs.b.draw()

    def collect(price):
        return lambda size: asked.append(size * price) or np.random.default_rng(len(asked)).normal(size=size)

    model, costs = quiet_fit([-1, 0.5, 2], "normal"), {"a": 0.7, "b": 9}
    problem = rsiu.Problem(simulator, range(4), {"a": model, "b": model}, goal="min")
    buying = {"collect": {name: collect(price) for name, price in costs.items()}, "costs": costs, "data_budget": money}
    result = rsiu.allocate(problem, stages=stages, replications=replications, rule=rule, method=method, rng=0, **buying)
    assert result.table["replications"].tolist() == np.bincount(calls).tolist()
    assert result.history["replications"].tolist() == [replications * stage for stage in range(1, stages + 1)]
    assert result.spent["cost"].sum() == pytest.approx(sum(asked))
    assert stages * money - 9.7 < sum(asked) <= stages * money + 1e-9
    assert result.inputs["a"].n == 3 + result.spent.loc["a", "observations"]


@pytest.mark.parametrize("reads", [True, False])
@pytest.mark.parametrize("method", ["recentred", "moving-average"])
def test_a_poor_first_fit_is_left_behind(method, reads):
    def simulator(slope, inputs, rng):
        return slope * (inputs.x.params.mean if reads else inputs.x.draw()) + 0.1 * rng.normal()

    problem = rsiu.Problem(simulator, [1, -1], {"x": quiet_fit([1.0, 3.0] * 10, "normal")}, goal="max")
    stream = [{}] * 5 + [{"x": [-1.5, 0.5] * 5000}]
    options = {"method": method} if method == "recentred" else {"method": method, "drop_rate": 0.5}
    result = rsiu.allocate(problem, stages=10, replications=4000, stream=stream, rng=0, **options)
    np.testing.assert_allclose(result.table["mean"], [-0.495, 0.495], atol=0.08)


def test_the_approximate_pcs_has_its_closed_form():
    result = rsiu.allocate(linear_problem([0, -0.5], 3, [[1], [-1]]), stages=1, replications=4000, rng=0)
    gap = result.table["mean"].diff().abs().iloc[1]
    assert result.pcs == pytest.approx(stats.norm.cdf(gap / np.sqrt(4 / 10 + 36 / 3800)), abs=0.02)
    assert "approximate" in result.guarantee


def test_one_design_and_constant_outputs():
    for designs in ([3], [3, 1, 1]):
        result = rsiu.allocate(rsiu.Problem(lambda d, i, r: d, designs, {}, goal="min"), stages=3, replications=50)
        assert (result.best, result.replications) == (min(designs), 150)


def spend_by_allocating(problem, **buying):
    return rsiu.allocate(problem, stages=10, replications=100, data_budget=10, rng=0, **buying)


def spend_on_preference(problem, **buying):
    return rsiu.most_probable_best(problem, 2000, data_budget=100, rng=0, **buying)


@pytest.mark.parametrize("spend", [spend_by_allocating, spend_on_preference])
@pytest.mark.parametrize("fault", ["short", "raises", "nan"])
def test_a_faulty_source_loses_nothing_that_was_paid_for(spend, fault):
    world, delivered = np.random.default_rng(0), []

    def collect(size):
        if len(delivered) >= 3 and fault == "raises":
            raise OSError("the line is down")
        delivered.append(world.exponential(10, size // 2 if fault == "short" else size))
        delivered[-1][0] *= np.nan if fault == "nan" and len(delivered) == 2 else 1
        return delivered[-1]

    start = rsiu.posterior(world.exponential(10, 30), "exponential")
    with pytest.warns(rsiu.InputWarning, match={"short": "Only those", "raises": "line is down", "nan": "NaN"}[fault]):
        result = spend(examples.newsvendor(orders=[5, 9]).with_inputs(demand=start), collect={"demand": collect})
    np.testing.assert_array_equal(np.concatenate(result.collected["demand"]), np.concatenate(delivered))
    assert result.spent.loc["demand", "cost"] == sum(map(len, delivered)) <= 100
    usable = np.concatenate([batch for batch in delivered if np.isfinite(batch).all()])
    assert result.inputs["demand"].params == pytest.approx(start.updated(usable).params)


def test_data_survive_a_simulator_error():
    problem = rsiu.Problem(lambda d, i, r: np.nan, [0, 1], examples.newsvendor().inputs, goal="max")
    with pytest.raises(rsiu.SimulatorError) as raised:
        spend_by_allocating(problem, collect={"demand": lambda size: [4.0] * size})
    assert raised.value.collected == {"demand": [[4.0] * 10]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"collect": {"demand": print}}, "both collect and data_budget"),
        ({"collect": {"price": print}, "data_budget": 1}, "name in collect"),
        ({"collect": {"demand": print}, "data_budget": 1, "costs": {"demand": 0}}, "above 0"),
        ({"collect": {"demand": print}, "data_budget": 1, "costs": {}}, "price for each"),
        ({"replications": 5}, "stage's total"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rsiu.allocate(examples.newsvendor(), **{"stages": 2, "replications": 100} | options)


def two_designs(common=False):
    problem = linear_problem([0, -1], [2, 6], [[3, 1], [0, 0]])
    return rsiu.Problem(problem.simulator, problem.designs, problem.inputs, goal="max", common_random_numbers=common)


def test_a_plan_counts_on_common_random_numbers():
    plan = rsiu.plan_budget(two_designs(True), 40_000, run_cost=0.25, costs={"a": 1, "b": 4}, pcs=0.999, rng=0)
    # A paired difference has sd 4 and costs 0.5.
    runs = 4 / 0.5**0.5 * (3 + 2 + 4 * 0.5**0.5) * stats.norm.ppf(0.999) ** 2
    assert plan.replications.tolist() == pytest.approx([runs, runs], rel=0.1)


def test_a_plan_for_a_target_has_the_closed_form_optimum():
    plan = rsiu.plan_budget(two_designs(), 200_000, run_cost=0.25, costs={"a": 1, "b": 4}, pcs=0.999, rng=0)
    # Minimising cost subject to sum(v / n) = V gives n = sqrt(v / c) * sum(sqrt(v c)) / V.
    sds, prices = np.array([3, 1, 2, 6]), np.array([1, 4, 0.25, 0.25])
    amounts = sds / np.sqrt(prices) * (sds @ np.sqrt(prices)) * stats.norm.ppf(0.999) ** 2
    found = [10 + plan.observations["a"], 10 + plan.observations["b"], *plan.replications]
    np.testing.assert_allclose(found, amounts, rtol=0.1)
    assert 0.999 <= plan.pcs < 0.9992
    assert "more observations of a" in str(plan)


def test_a_plan_for_a_budget_spends_it_and_delivers_its_pcs():
    plan = rsiu.plan_budget(two_designs(), 200_000, run_cost=0.25, costs={"a": 1, "b": 4}, total_budget=100, rng=0)
    assert 99 <= plan.cost <= 100
    sizes = np.array([10 + plan.observations["a"], 10 + plan.observations["b"], *plan.replications])
    leads = 1 + np.random.default_rng(0).normal(size=(2000, 4)) @ (np.array([3, 1, 2, 6]) / np.sqrt(sizes))
    assert_mean(leads > 0, plan.pcs)


def test_a_target_that_runs_alone_cannot_reach_is_flagged():
    plan = rsiu.plan_budget(two_designs(), 100_000, run_cost=1, costs={}, pcs=0.99, rng=0)
    assert plan.pcs == pytest.approx(stats.norm.cdf(1), abs=0.02)
    assert any("out of reach" in warning for warning in plan.warnings)
    with pytest.raises(ValueError, match="either total_budget"):
        rsiu.plan_budget(two_designs(), 10, run_cost=1, costs={})


def test_the_moving_average_allows_for_unequal_batches():
    """Nine stages rest on the first 50 observations, so a window that holds any of them has their error."""
    problem = rsiu.Problem(
        lambda d, inputs, rng: d * inputs.x.params.mean + 1e-3 * rng.normal(),
        [0, 1],
        {"x": quiet_fit([-1.0, 1.0] * 25, "normal")},
        goal="max",
    )
    stream = [{}] * 9 + [{"x": [-1.0, 1.0] * 2500}]
    options = {"method": "moving-average", "drop_rate": 0.5, "rule": "equal"}
    table = rsiu.allocate(problem, stages=10, replications=1000, stream=stream, rng=1, **options).table
    sizes = np.array([50, 50, 50, 50, 5050])
    assert table.loc[1, "upper"] == pytest.approx(2.2414 * np.mean(1 / np.maximum.outer(sizes, sizes)) ** 0.5, rel=0.02)
