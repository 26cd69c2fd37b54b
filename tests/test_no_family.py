"""A family that `fit` chose describes the data, and the answers rest on the data alone."""

import itertools
from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import TRUTHS, assert_level, assert_mean, quiet_fit

import rsiu
from rsiu import classical, examples
from rsiu.inputs.plain.model import bare_fit
from rsiu.inputs.series import Ranked
from validation import no_family

DEMAND = stats.expon(scale=10).rvs(4000, random_state=1)
NEWSVENDOR = examples.newsvendor(rng=0)
STREAM = [{"demand": batch} for batch in DEMAND[100:].reshape(-1, 100)]


@given(st.lists(st.lists(st.integers(-5, 30), min_size=1, max_size=40), min_size=1, max_size=30), st.integers(1, 99))
def test_ranked_data_read_as_if_sorted_afresh(batches, wanted):
    ranked = Ranked.of(np.random.default_rng(0).integers(25, size=3000))
    for batch in batches:
        ranked.extended(np.array([99.5]))  # a branch must not disturb its parent
        ranked = ranked.extended(np.array(batch))
    ranks = np.random.default_rng(wanted).integers(ranked.n, size=wanted)
    assert ranked.values[3000:].tolist() == list(itertools.chain(*batches))
    assert (ranked.positions(ranks) == np.argsort(ranked.values, kind="stable")[ranks]).all()
    assert ranked.rank_range(np.array([7]))[0] == (ranked.values < 7).sum()


@pytest.mark.parametrize("later", [stats.weibull_min(2.8, scale=400), stats.lognorm(3), stats.pareto(0.5)])
def test_weibull_from_sums_is_the_fit_to_all_the_data(later):
    x = np.append(TRUTHS["weibull"][0].rvs(300, random_state=0), later.rvs(900, random_state=1))
    model = quiet_fit(x[:10], "weibull")
    for batch in x[10:].reshape(-1, 17):
        model = model.updated(batch)
    shape, scale = model.params
    powers = (x / scale) ** shape
    assert [powers.mean(), 1 / shape + np.log(x).mean()] == pytest.approx([1, (powers * np.log(x)).mean()], rel=1e-9)


@pytest.mark.parametrize(
    "run",
    [
        lambda p: rsiu.select(p, STREAM, 100, rng=1),
        lambda p: rsiu.compare(p, 300, rng=1),
        lambda p: rsiu.quantify(p, 300, method="bootstrap", rng=1),
        lambda p: rsiu.allocate(p, stages=5, replications=300, stream=STREAM, rng=1),
        lambda p: classical.kn(p, delta=1, rng=1),
        lambda p: rsiu.study(partial(rsiu.compare, replications=20), p, runs=3, truth_replications=500, rng=1).truth,
    ],
)
def test_a_chosen_family_changes_no_answer(run):
    chosen, resampled = (
        run(rsiu.Problem(NEWSVENDOR.simulator, [5, 9, 13], {"demand": quiet_fit(DEMAND[:100], family)}, goal="max"))
        for family in ("auto", "empirical")
    )
    pd.testing.assert_frame_equal(getattr(chosen, "table", chosen), getattr(resampled, "table", resampled))
    assert "famil" not in getattr(chosen, "guarantee", "")


@pytest.mark.parametrize("family", TRUTHS)
def test_later_batches_may_hold_any_finite_value(family):
    first = TRUTHS[family][0].rvs(3000, random_state=1)
    odd = np.random.default_rng(0).choice([0, -3.5, 1e4], 3000)
    problem = rsiu.Problem(lambda d, i, r: d * i.x.draw(), [1], {"x": quiet_fit(first).updated(odd)}, goal="max")
    assert (problem.inputs["x"].family, problem.inputs["x"].n) == (family, 6000)
    assert rsiu.quantify(problem, 4000, rng=1).table["mean"].iloc[0] == pytest.approx(odd.mean() / 2, rel=0.15)


def test_draws_have_the_type_that_the_chosen_family_gave():
    kinds = set()
    counts, sizes = np.random.default_rng(0).poisson(3, 200), np.random.default_rng(0).normal(900, 90, 200).round()
    inputs = {"a": quiet_fit(counts * 1.0).updated([2.0]), "b": quiet_fit(sizes.astype(int))}
    rsiu.compare(
        rsiu.Problem(lambda d, i, r: kinds.add((type(i.a.draw()), type(i.b.draw()))) or 0, [0], inputs, goal="max"), 5
    )
    assert kinds == {(int, int if inputs["b"].family == "negative_binomial" else float)}


@pytest.mark.parametrize("draws", [0, 1])
def test_reading_params_assumes_the_family_with_a_covariance_that_does_not(draws):
    x = np.append(DEMAND[:60], stats.gamma(0.25, scale=40).rvs(5000, random_state=2))
    model = quiet_fit(x[:60]).updated(x[60:])
    assert (model.family, model.covariance[0, 0]) == ("exponential", pytest.approx(x.var() / len(x), rel=0.02))
    problem = rsiu.Problem(lambda d, i, r: i.x.params.mean + i.x.draw(draws).sum(), [0], {"x": model}, goal="max")
    result = rsiu.quantify(problem, 40_000, rng=1)
    assert result.variance["x"].iloc[0] == pytest.approx((1 + draws) ** 2 * x.var() / len(x), rel=0.15)
    assert "if x is exponential" in result.guarantee


def test_the_sandwich_matches_the_spread_of_a_wrong_familys_estimate():
    samples = stats.lognorm(0.5).rvs((400, 3000), random_state=0)
    fits = [bare_fit(x, "weibull", resampled=True) for x in samples]
    spread = np.var([model.params for model in fits], axis=0, ddof=1)
    assert np.mean([np.diag(model.covariance) for model in fits], axis=0) == pytest.approx(spread, rel=0.25)
    assert bare_fit(samples[0], "weibull").covariance[0, 0] < 0.75 * spread[0]


@numba.njit
def above(limit, inputs, rng):
    return 1.0 * (abs(inputs.x.draw(2).ravel()[-1]) > limit) if limit else 0.484


@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.parametrize("procedure", ["select", "allocate"])
def test_recentring_leaves_a_poor_first_sample_behind(procedure, shape):
    """The input's mean says nothing about this output, so only the hinges can move it."""
    errors = []
    for seed in range(40):
        x = np.random.default_rng(seed).normal(size=(20_100, *shape))
        problem = rsiu.Problem(
            above, {"sure": 0.0, "tail": 0.7, "twin": 0.7}, {"x": quiet_fit(x[:100], dependent=False)}, goal="max"
        )
        stream = [{}] * 5 + [{"x": x[100:]}]
        if procedure == "select":
            table = rsiu.select(problem, stream, 2000, rng=seed).table
        else:
            table = rsiu.allocate(problem, stages=6, replications=4000, stream=stream, rule="equal", rng=seed).table
        errors.append(table["mean"].iloc[1] - 2 * stats.norm.sf(0.7))
    assert np.std(errors) < 0.6 * 5 / 6 * 0.05  # the plain average has five sixths of the first sample's error
    assert_mean(errors, 0)


@pytest.mark.parametrize("name", ["two humps", "an atom at 0"])
def test_the_defaults_keep_the_best_where_no_family_is_right(name):
    population = dict(no_family.populations())[name]
    for successes in np.sum([no_family.one_run(population, 2.0, seed) for seed in range(30)], axis=0):
        assert_level(successes, 30)


@pytest.mark.parametrize(
    ("x", "family", "rejected"),
    [
        (stats.gamma(4).rvs(300, random_state=0), "exponential", "the exponential family for demand"),
        (DEMAND[:400] * np.repeat([1, 3], 200), "auto", "that demand has no drift"),
    ],
)
def test_a_rejected_assumption_leads_the_guarantee(x, family, rejected):
    problem = NEWSVENDOR.with_inputs(demand=quiet_fit(x, family))
    for result in (
        rsiu.compare(problem, 50),
        rsiu.quantify(problem, 50),
        rsiu.select(problem, [{}], 50),
        rsiu.allocate(problem, stages=1, replications=100),
    ):
        assert result.guarantee.startswith(f"This guarantee may not hold, because the checks reject {rejected}.")


@pytest.mark.parametrize(
    ("family", "reads", "doubted"), [("auto", 0, False), ("auto", 1, True), ("exponential", 0, True)]
)
def test_a_stream_that_rejects_a_family_matters_only_if_it_is_assumed(family, reads, doubted):
    inputs = {"x": quiet_fit(DEMAND[:60], family)}
    problem = rsiu.Problem(lambda d, i, r: i.x.params.mean if reads else i.x.draw(), [0, 1], inputs, goal="max")
    stream = [{"x": batch} for batch in stats.gamma(3, scale=3).rvs((8, 100), random_state=0)]
    assert ("the exponential family" in rsiu.select(problem, stream, 5, rng=1).guarantee) == doubted


def test_an_effect_that_rests_on_one_observation_gets_a_poisson_bound_and_not_far_more():
    x = np.random.default_rng(0).random(300)
    problem = rsiu.Problem(
        lambda d, i, r: 1.0 * (i.x.draw() == x[7]), [0], {"x": quiet_fit(x, "empirical")}, goal="max"
    )
    row = rsiu.quantify(problem, 30_000, rng=0).table.iloc[0]
    exact = stats.chi2.ppf(0.975, 4) / 2  # Garwood's upper bound on a mean count, from a count of 1
    assert exact < row["upper"] / row["mean"] < 2 * exact
