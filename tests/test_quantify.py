from functools import partial

import numpy as np
import pytest
from support import assert_level, assert_mean, fitted, quiet_fit

import rsiu
from rsiu import examples
from rsiu.inference.comparison_error import NOISE

METHODS = ["delta", "bootstrap", "subsampled"]


@pytest.mark.parametrize("family", [None, "empirical"])
@pytest.mark.parametrize("method", METHODS)
def test_each_source_gets_its_closed_form_variance_even_under_heavy_noise(method, family):
    options = {"observations": {"x1": 400, "x2": 800}, "family": family, "goal": "min", "rng": 0}
    problem = examples.normal_designs(means=[-50], slopes=[[2, -4]], curvatures=0, sd=3, **options)
    found = [rsiu.quantify(problem, 2000, method=method, resamples=30, rng=seed).variance.iloc[0] for seed in range(15)]
    x1, x2 = (problem.inputs[name].covariance[0, 0] for name in ("x1", "x2"))
    assert_mean(found, [4 * x1, 16 * x2, (9 + 2 * 400 * x1 + 8 * 800 * x2) / 2000])


@pytest.mark.parametrize("goal", ["min", "max"])
def test_intervals_cover_the_real_mean_without_being_wide(goal):
    problem = examples.normal_designs(means=[-3], slopes=1, curvatures=0, observations=100, goal=goal, rng=0)
    covered = rsiu.study(partial(rsiu.quantify, replications=400), problem, runs=400, rng=0).runs["mean_coverage"]
    assert_level(covered.sum(), 400)
    assert covered.mean() < 0.995


@pytest.mark.parametrize("goal", ["min", "max"])
def test_an_exponential_means_interval_leans_upwards_as_the_exact_one_does(goal):
    model = fitted("exponential", 60)
    table = rsiu.quantify(rsiu.Problem(lambda d, i, r: i.x.params.mean, [0], {"x": model}, goal=goal), 10).table
    lower, mean, upper = table.loc[0, ["lower", "mean", "upper"]] / model.params.mean
    assert (lower, mean, upper) == pytest.approx((1 - 1.96 / 60**0.5, 1, 1.31), abs=0.025)


@pytest.mark.parametrize("method", METHODS)
def test_intervals_allow_for_the_bias_of_many_parameters(method):
    inputs = {"x": quiet_fit(np.arange(3000) % 15, "categorical")}
    quiet = rsiu.Problem(
        lambda d, i, r: d * (1 / 15 + 1e-5 - np.sum(i.x.params.probabilities**2)), [1.0], inputs, goal="max"
    )
    runs = rsiu.study(
        partial(rsiu.quantify, replications=2, method=method), quiet, runs=40, true_means=[1e-5], rng=0
    ).runs
    assert_level(runs["mean_coverage"].sum(), 40)


@pytest.mark.parametrize("method", METHODS)
def test_constant_outputs_and_no_inputs(method):
    for inputs in ({}, {"x": fitted("normal")}):
        result = rsiu.quantify(rsiu.Problem(lambda d, i, r: d, [-2, 5], inputs, goal="min"), 20, method=method)
        np.testing.assert_array_equal(result.table, [[-2, -2, -2, 0], [5, 5, 5, 0]])
        assert NOISE in str(result)
