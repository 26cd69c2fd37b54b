"""`plan_budget` and `allocate` under limits, on normal models whose answers have closed forms."""

import numpy as np
import pytest
from scipy import stats

import rsiu
from rsiu.inputs.plain.model import bare_fit

pytestmark = pytest.mark.filterwarnings("ignore::rsiu.InputWarning", "ignore::rsiu.SimulatorWarning")
COMPUTED = {"cost": lambda design: design[0]}
PRICES = {"run_cost": 0.01, "costs": {"x": 1, "y": 1}, "rng": 0}


def simulate(design, inputs, rng):
    """The cost follows x, the more so the dearer the design. The wait follows y."""
    cost, wait = design
    return {"cost": cost * (1 + inputs.x.params.mean), "wait": wait + inputs.y.params.mean + 0.1 * rng.normal()}


def scores(size):
    return stats.norm.ppf((np.arange(size) + 0.5) / size)


def problem(designs, simulator=simulate, n=25, **options):
    inputs = dict.fromkeys("xy", bare_fit(stats.zscore(scores(n)), "normal"))
    options = options if "at_least" in options else {"at_most": {"wait": 0}} | options
    return rsiu.Problem(simulator, dict(enumerate(designs)), inputs, goal="min", output="cost", **options)


def least_cost(margin, chance, designs):
    """The observations and runs that cost least, for a variance of 1 / observations + 0.01 / runs in each design."""
    variance, data, runs = (margin / stats.norm.isf(chance)) ** 2, 1, np.sqrt(0.01 * 0.01 * designs)
    return (data + runs) / variance, np.sqrt(0.01 / (0.01 * designs)) * (data + runs) / variance


@pytest.mark.parametrize(
    ("waits", "options", "margin", "close"),
    [
        ([5, -0.1, -5], {}, 0.1, [1]),  # the leader may be infeasible
        ([0.1, -5, -5], {}, 0.1, [0]),  # a cheaper design may be feasible
        ([0.1, -0.1, -5], {}, 0.1, [0, 1]),
        ([5, -0.05, -5], {"tolerance": {"wait": 0.2}}, 0.15, [1]),
        ([-5, 0.1, 5], {"at_least": {"wait": 0}}, 0.1, [1]),
    ],
)
def test_a_plan_buys_the_analytic_amount_of_the_input_behind_the_limit(waits, options, margin, close):
    plan = rsiu.plan_budget(problem(enumerate(waits), computed=COMPUTED, **options), 3000, pcs=0.95, **PRICES)
    observations, runs = least_cost(margin, 0.05 / len(close), len(close))
    # The pilot's margin has a standard error of under 2%, which counts twice.
    assert plan.observations == {"x": 0, "y": pytest.approx(observations - 25, rel=0.12)}
    assert plan.replications[close].tolist() == pytest.approx([runs] * len(close), rel=0.2)
    assert set(plan.replications.drop(close)) == {2} and plan.pcs == pytest.approx(0.95, abs=0.003)
    assert "wait" in str(plan)


@pytest.mark.parametrize("common", [True, False])
def test_a_plan_shares_its_risk_between_a_comparison_and_a_limit(common):
    designs = [(1, -1), (2, -9), (0.5, 9)]  # both calls are one standard deviation of one observation wide
    plan = rsiu.plan_budget(problem(designs, n=4, common_random_numbers=common), 500, pcs=0.9999, **PRICES)
    assert [4 + n for n in plan.observations.values()] == pytest.approx([stats.norm.isf(0.00005) ** 2] * 2, abs=1.5)


def test_a_plan_says_what_it_cannot_settle():
    def exact(design, inputs, rng):
        return {"wait": design[1] + inputs.y.params.mean}

    at_limit = rsiu.plan_budget(problem([(1, 0), (2, -9)], exact, computed=COMPUTED), 50, pcs=0.9, **PRICES)
    assert at_limit.pcs == pytest.approx(0.5) and "a tolerance" in " ".join(at_limit.warnings)
    none = rsiu.plan_budget(problem([(1, 0.1), (2, 9)], exact, computed=COMPUTED), 50, pcs=0.9, **PRICES)
    assert 25 + none.observations["y"] == pytest.approx((stats.norm.isf(0.1) / 0.1) ** 2, rel=0.03)
    assert "No design meets" in none.warnings[-1]


def test_a_computed_limit_needs_nothing_bought():
    limited = problem([(1, -5), (2, -5), (3, -5)], at_least={"size": 2}, computed={"size": COMPUTED["cost"]})
    plan = rsiu.plan_budget(limited, 100, pcs=1 - stats.norm.sf(7 / 1.2), **PRICES)
    assert plan.observations == {"x": pytest.approx((7 / 1.2) ** 2 - 25, abs=1), "y": 0}
    result = rsiu.allocate(limited, stages=3, replications=100, rng=0)
    assert (result.best, result.recommended, result.table["feasible_chance"].tolist()) == (1, 1, [0, 1, 1])


@pytest.mark.parametrize("method", ["recentred", "moving-average"])
def test_allocate_spends_on_the_limit_that_the_answer_waits_on(method):
    designs = [(1, 5), (2, -0.05), (3, -3), (4, -3), (5, -0.05)]
    collect = dict.fromkeys("xy", lambda size: np.random.default_rng(0).permutation(scores(size)))
    options = {"stages": 10, "replications": 200, "collect": collect, "data_budget": 50, "method": method, "rng": 0}
    result = rsiu.allocate(problem(designs, computed=COMPUTED), **options)
    runs = result.table["replications"]
    assert runs.sum() == 2000 and runs[1] > 1500 and runs[[0, 3, 4]].max() < 60
    assert result.spent.loc["y", "cost"] > 0.85 * 500
    assert (result.best, result.recommended, result.subset, result.certified) == (1, 2, [1, 2], False)
    assert list(result.table["feasible"]) == ["no", "unknown", "yes", "yes", "unknown"]
    assert result.table["mean"].tolist() == [1, 2, 3, 4, 5] and "any recommendation" in result.guarantee
    assert str(result).splitlines()[1].startswith("That is approximate")
    if method == "recentred":
        y = result.inputs["y"]
        chance = stats.norm.cdf(0.05 / np.sqrt(y.params.sd**2 / y.n + 0.01 / runs[1]))
        assert [result.pcs, result.table.loc[1, "feasible_chance"]] == pytest.approx([chance] * 2, abs=0.04)


def test_the_chance_of_a_right_pick_counts_comparisons_and_limits():
    # The costs' difference and the wait are each one standard error from going wrong, independently.
    def simulator(design, inputs, rng):
        return {"cost": design[0] * (0.2 + inputs.x.params.mean), "wait": design[1] + inputs.y.params.mean}

    result = rsiu.allocate(problem([(1, -0.2), (2, -9)], simulator), stages=2, replications=100, rng=0)
    assert result.best == 0 and result.pcs == pytest.approx(stats.norm.cdf(1) ** 2, abs=0.025)


def test_allocate_when_nothing_is_feasible():
    result = rsiu.allocate(problem([(1, 5), (2, 4)]), stages=2, replications=100, rng=0)
    assert (result.best, result.recommended, result.subset, result.replications) == (None, None, [], 200)
    assert "no design meets the limits is over 99%" in result.guarantee and "None" not in str(result)


def test_allocate_does_not_trust_an_event_that_it_has_not_seen():
    def simulator(design, inputs, rng):
        return {"late": float(rng.random() < design[1])}

    rare = rsiu.Problem(
        simulator, [(1, 0.002), (2, 0.002)], {}, goal="min", output="cost", at_most={"late": 0.001}, computed=COMPUTED
    )
    result = rsiu.allocate(rare, stages=1, replications=60, rng=0)
    assert result.outputs["late", "mean"].tolist() == [0, 0] and result.recommended is None and result.pcs < 0.7
