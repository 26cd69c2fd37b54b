from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_level, assert_mean, fitted, quiet_fit

import rsiu
from rsiu import examples
from rsiu.inference.comparison_error import NOISE
from validation import awkward

STANDARD = quiet_fit([-1.0, 1.0] * 5000, "normal")


@numba.njit
def linear(design, inputs, rng):
    return design[0] + design[1] * inputs.x.params.mean + design[2] * rng.standard_normal()


def linear_problem(designs, goal="max", model=STANDARD):
    return rsiu.Problem(linear, np.array(designs, float).tolist(), {"x": model}, goal=goal)


@pytest.mark.parametrize("family", [None, "empirical"])
@pytest.mark.parametrize("method", ["joint", "additive", "subset"])
def test_the_subset_holds_the_best_in_a_near_tie(method, family):
    problem = examples.newsvendor(orders=[8.9, 9.1, 9.4], observations=100, family=family, rng=0)
    runs = rsiu.study(partial(rsiu.compare, replications=1000, method=method), problem, runs=250, rng=1).runs
    assert_level(runs["subset_coverage"].sum(), 250)
    assert ("interval_coverage" in runs) == (method != "subset")


@pytest.mark.parametrize(("case", "runs"), [(0, 30), (1, 10), (2, 300)])
def test_the_best_is_kept_with_many_parameters_and_with_a_resampled_tail(case, runs):
    _, problem, replications, truth = list(awkward.awkward_inputs())[case]
    found = rsiu.study(partial(rsiu.compare, replications=replications), problem, runs=runs, rng=0, **truth).runs
    assert_level(found["subset_coverage"].sum(), runs)


def test_plug_in_fails_there_and_says_what_it_ignores():
    problem = examples.newsvendor(orders=[8.9, 9.1, 9.4], observations=100, rng=0)
    procedure = partial(rsiu.compare, replications=1000, method="plug-in")
    assert rsiu.study(procedure, problem, runs=100, rng=1).table.loc["subset_coverage", "upper"] < 0.75
    result = procedure(examples.newsvendor(orders=[1, 9], rng=0), rng=0)
    assert "ignores input error" in result.guarantee
    assert (result.subset, result.certified) == ([9], False)


@pytest.mark.parametrize("goal", ["min", "max"])
def test_two_designs_have_the_closed_form_widths(goal):
    problem, z = linear_problem([[-7, 4, 3], [-7, 1, -1]], goal), stats.norm.isf

    def width(**options):
        table = rsiu.compare(problem, 10_000, rng=2, **options).table
        return (table["upper"] - table["lower"]).iloc[0] / 2

    assert width() == pytest.approx(z(0.05) * 0.05, rel=0.02)
    assert width(method="plug-in") == pytest.approx(z(0.05) * 0.04, rel=0.02)
    assert width(method="additive") == pytest.approx(z(1 - 0.95**0.5) * 0.07, rel=0.02)
    assert width(method="additive", input_alpha=0.001) == pytest.approx(
        z(0.001) * 0.03 + z(1 - 0.95 / 0.999) * 0.04, rel=0.02
    )


def test_a_common_input_effect_cancels_in_comparisons_but_not_in_means():
    problem = examples.normal_designs(slopes=3, curvatures=0, sd=[1, 2, 1, 3, 1], rng=0)
    compared, quantified = rsiu.compare(problem, 20_000, rng=0), rsiu.quantify(problem, 20_000, rng=0)
    assert (compared.variance["x1"] < 0.3 * compared.variance[NOISE]).all()
    assert compared.subset == [2]
    np.testing.assert_allclose(quantified.variance["x1"], 9 * problem.inputs["x1"].covariance[0, 0], rtol=0.1)
    assert (quantified.shares["x1"] > 0.99).all()


@pytest.mark.parametrize("gradient", ["auto", "differences", "regression"])
def test_the_variance_is_split_by_source(gradient):
    problem = examples.normal_designs(
        means=[0, 1], slopes=[[2, 0], [-1, 1]], curvatures=0, observations={"x1": 100, "x2": 25}, rng=0
    )
    variance = rsiu.compare(problem, 20_000, gradient=gradient, rng=0).variance
    expected = [9 * problem.inputs["x1"].covariance[0, 0], problem.inputs["x2"].covariance[0, 0]]
    np.testing.assert_allclose(variance[["x1", "x2"]], [expected] * 2, rtol=0.1)


@pytest.mark.parametrize("common", [True, False])
def test_an_empirical_inputs_variance_is_that_of_the_influence_function(common):
    data = np.random.default_rng(0).integers(0, 30, (60, 2))

    def parity(design, inputs, rng):
        rows = inputs.x.draw(3)
        return design * np.sum((rows[:, 0] + rows[:, 1]) % 2)

    problem = rsiu.Problem(
        parity, [1, 3], {"x": quiet_fit(data, "empirical")}, goal="max", common_random_numbers=common
    )
    found = [rsiu.compare(problem, 300, rng=seed).variance["x"].iloc[0] for seed in range(25)]
    assert_mean(found, 36 * np.var(data.sum(axis=1) % 2) / 60)


@pytest.mark.parametrize("vectors", [False, True])
def test_select_allows_for_an_empirical_input_whose_mean_is_beside_the_point(vectors):
    def inside(design, inputs, rng):
        return 0.499 if design else abs(np.ravel(inputs.x.draw())[0]) < stats.norm.ppf(0.75)

    truth = stats.multivariate_normal([0, 0]) if vectors else stats.norm()
    problem = rsiu.Problem(inside, [0, 1], {"x": quiet_fit(truth.rvs(60, random_state=0), "empirical")}, goal="max")
    procedure = partial(rsiu.select, replications=300, max_stages=3)
    runs = rsiu.study(procedure, problem, runs=40, batch=10, truth={"x": truth}, true_means=[0.5, 0.499], rng=0).runs
    assert_level(runs["subset_coverage"].sum(), 40)
    assert procedure(problem, [{}]).method == "recentred"


@pytest.mark.parametrize("method", ["joint", "additive", "subset", "plug-in"])
def test_one_design_ties_and_constant_outputs(method):
    def constant(design, inputs, rng):
        return design + 0 * inputs.x.draw()

    for designs, subset in [([4], [4]), ([4, 2], [2]), ({"a": 2, "b": 7, "c": 2}, ["a", "c"])]:
        result = rsiu.compare(rsiu.Problem(constant, designs, {"x": fitted("gamma")}, goal="min"), 100, method=method)
        assert result.subset == subset
        assert str(subset[0]) in str(result)


def test_few_data_and_unseen_rare_events_are_warned_of():
    assert (
        "under 50 independent observations"
        in rsiu.compare(examples.newsvendor(observations=30, rng=0), 100).warnings[0]
    )
    rare = rsiu.Problem(
        lambda d, i, r: d * i.x.draw(), [0, 1], {"x": quiet_fit([0] * 990 + [1] * 10, "bernoulli")}, goal="min"
    )
    assert "rare events in x" in " ".join(rsiu.compare(rare, 100, rng=0).warnings)
    held = rsiu.select(rare, [{}] * 3, 100, rng=0)
    assert (held.subset, "rare events in x" in held.advice) == ([0, 1], True)


def test_a_seed_repeats_the_result():
    one, two = (
        rsiu.compare(examples.finite_queue(rng=0), 100, gradient="regression", rng=4, workers=w) for w in (1, 2)
    )
    pd.testing.assert_frame_equal(one.table, two.table, check_exact=True)


def test_many_designs_are_screened_against_leaders_with_valid_intervals():
    rng = np.random.default_rng(0)
    problem = examples.normal_designs(means=rng.normal(size=1500), slopes=rng.normal(size=1500), curvatures=0, rng=0)
    for procedure, batch in [
        (partial(rsiu.compare, replications=40), None),
        (partial(rsiu.select, replications=20, max_stages=5), 50),
    ]:
        runs = rsiu.study(procedure, problem, runs=8, batch=batch, rng=0).runs
        assert runs[["subset_coverage", "interval_coverage"]].all(axis=None)
        assert runs["subset_size"].max() < 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "plugin"}, "Did you mean 'plug-in'"),
        ({"gradient": "score"}, "gradient must be"),
        ({"input_alpha": 0.01}, "additive"),
        ({"method": "additive", "input_alpha": 0.05}, "below 0.05"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rsiu.compare(examples.newsvendor(), 10, **options)
