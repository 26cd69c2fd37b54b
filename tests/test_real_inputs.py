"""Seasons, censoring, frequency tables and rounding."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import TRUTHS, assert_level, assert_mean, quiet_fit
from test_dependence import autoregression, drawn

import rsiu
from validation import arrivals as truth


def weeks(rho=0.0, count=150, seed=0):
    return np.tile(truth.WEEK, count) + 3 * np.sqrt(1 - rho**2) * autoregression(rho, 7 * count, seed)


@pytest.mark.parametrize("family", ["auto", "normal", "empirical"])
@pytest.mark.parametrize("rho", [0, 0.6])
def test_draws_start_at_the_first_season_and_keep_the_dependence(family, rho):
    x = weeks(rho)
    model, means = quiet_fit(x, family, period=7), x.reshape(-1, 7).mean(axis=0)
    assert (model.n, model.dependent) == (1050, rho > 0)
    paths = drawn(model, 9)
    assert_mean(paths, means[np.arange(9) % 7])
    for day in (2, 6):  # within a week, and from one week to the next
        assert np.corrcoef(paths[:, day], paths[:, day + 1])[0, 1] == pytest.approx(rho, abs=0.2)


@pytest.mark.parametrize("family", ["auto", "poisson"])
def test_batches_go_on_from_the_season_reached(family):
    x = np.random.default_rng(0).poisson(np.tile(truth.WEEK, 40))
    model = quiet_fit(x[:200], family, period=7)
    for batch in np.array_split(x[200:], 17):
        model = model.updated(batch)
    assert (model.family, model.n, drawn(model, 2).dtype.kind) == ("poisson", 280, "i")
    assert model.params.mean == pytest.approx(x.reshape(-1, 7).mean(axis=0))


@pytest.mark.parametrize("reads", [0, 1])
@pytest.mark.parametrize(("family", "rho"), [("auto", 0), ("normal", 0), ("normal", 0.6), ("empirical", 0.6)])
def test_a_weekly_total_has_its_long_run_variance(family, rho, reads):
    def total(design, inputs, rng):
        return inputs.x.params[0].sum() if reads else inputs.x.draw(7).sum()

    def variance(seed):
        model = quiet_fit(weeks(rho, 300, seed), family, period=7)
        if reads and model.family not in ("normal", "empirical"):
            return np.nan
        return rsiu.quantify(rsiu.Problem(total, [0], {"x": model}, goal="max"), 1000, rng=seed).variance["x"][0]

    assert np.nanmean([variance(seed) for seed in range(6)]) == pytest.approx(
        63 * (1 + rho) / (1 - rho) / 300, rel=0.35
    )


def test_a_weekly_pattern_names_its_period_and_nothing_suggests_shuffling():
    for x in (weeks(), weeks(0.7)):
        assert "Give period=7" in quiet_fit(x).warnings[0]
        assert "shuffl" not in str(quiet_fit(x, dependent=False))
    assert "period=" not in str(quiet_fit(autoregression(0.8, 900, 0)))
    assert "drift" in str(quiet_fit(weeks() + np.linspace(0, 6, 1050), period=7))


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
@pytest.mark.parametrize("family", ["exponential", "normal", "lognormal", "gamma", "weibull", "beta"])
def test_a_censored_fit_agrees_with_scipys(family):
    law = TRUTHS[family][0]
    x, limits = law.rvs(300, random_state=0), law.ppf(np.random.default_rng(1).uniform(0.2, 0.99, 300))
    model = quiet_fit(np.minimum(x, limits), family, censored=x > limits)
    fixed = {"normal": {}, "beta": {"floc": 0, "fscale": 1}}.get(family, {"floc": 0})
    theirs = law.dist(*law.dist.fit(stats.CensoredData.right_censored(np.minimum(x, limits), x > limits), **fixed))
    ours = rsiu.scenarios(family, [model.params._asdict()])._central().quantile(np.array([[0.1, 0.5, 0.9]]))[0]
    assert ours == pytest.approx(theirs.ppf([0.1, 0.5, 0.9]), rel=5e-3)


def test_a_censored_exponential_has_its_closed_form_and_takes_flagged_batches():
    x = stats.expon(scale=10).rvs(400, random_state=0)
    seen, cut = np.minimum(x, 12), x > 12
    model = quiet_fit(seen[:300], "exponential", censored=cut[:300]).updated(np.column_stack([seen, cut])[300:])
    mean = seen.sum() / np.sum(~cut)
    assert (model.params.mean, model.covariance[0, 0]) == pytest.approx((mean, mean**2 / np.sum(~cut)), rel=1e-3)
    assert "assumed" in quiet_fit(seen, censored=cut).reason
    assert "pile up at the maximum, 12" in quiet_fit(seen).warnings[0]
    assert "censored=" in quiet_fit(seen).warnings[0]


def test_censored_counts_and_the_test_of_a_censored_fit():
    counts = stats.poisson(6).rvs(3000, random_state=0)
    assert quiet_fit(np.minimum(counts, 6), "poisson", censored=counts >= 6).params.mean == pytest.approx(6, abs=0.2)

    def rejected(law, seed):
        x = law.rvs(300, random_state=seed)
        return quiet_fit(np.minimum(x, 1.3), "exponential", censored=x > 1.3).ranking["p_value"].iloc[0] < 0.05

    assert_level(sum(not rejected(stats.expon(), seed) for seed in range(80)), 80)
    assert rejected(stats.gamma(3, scale=0.3), 0)


@pytest.mark.parametrize("family", ["auto", "poisson", "categorical"])
def test_counts_give_the_fit_to_the_raw_data(family):
    x = stats.poisson(4).rvs(300, random_state=0)
    values, counts = np.unique(x, return_counts=True)
    model, raw = rsiu.fit(values, family, counts=counts), rsiu.fit(x, family)
    assert (model.n, model.family, model.warnings) == (300, raw.family, ())
    np.testing.assert_allclose(model.covariance, raw.covariance)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1.0, 2, 3], {"censored": [True, False]}, "one flag for each"),
        ([1.0, 2, 3], {"censored": [0, 2, 1]}, "only true and false"),
        ([1.0, 2, 3], {"censored": ["no", "yes", "no"]}, "only true and false"),
        ([1.0, 2, 3], {"censored": [0, np.nan, 0]}, "only true and false"),
        ([1.0, 2, 3], {"censored": [1, 1, 1]}, "wrong way round"),
        ([1.0, 2, 3], {"censored": [0, 0, 1], "family": "empirical"}, "lies beyond"),
        ([1.0, 2, 3], {"counts": [1, 2]}, "one number for each"),
        ([1.0, 2, 3], {"counts": [0.5, 0.25, 0.25]}, "not its share"),
        ([1.0, 2, 3], {"counts": [1, 2, 3], "period": 2}, "no order"),
        ([1.0, 2, 3], {"counts": [1e12, 2, 3]}, "as good as known"),
        (pd.DataFrame({"demand": [0, 1, 2], "count": [9, 30, 11]}), {}, "counts="),
        (np.arange(20.0), {"period": 7}, "at least 21"),
        (np.arange(30.0), {"period": 2.5}, "whole number"),
        (np.arange(30.0), {"period": 0}, "at least 1"),
        (np.ones((30, 2)), {"period": 2}, "one number for each"),
        (np.tile([0.0, 1], 20) * np.arange(40), {"period": 2, "family": "normal"}, "Season 0"),
    ],
)
def test_bad_options_are_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        rsiu.fit(data, **options)


@pytest.mark.parametrize("step", [1, 5, 0.25])
def test_the_test_of_fit_allows_for_rounding(step):
    samples = np.round(stats.expon(scale=6 * step).rvs((150, 300), random_state=0) / step) * step
    assert_level(sum(quiet_fit(x, "exponential").ranking["p_value"].iloc[0] > 0.02 for x in samples), 150)
    assert "rejected" in str(
        quiet_fit(np.round(stats.gamma(2, scale=3).rvs(300, random_state=0)) * step, "exponential")
    )


def test_durations_in_whole_seconds_are_not_counts():
    seconds = np.round(stats.gamma(4, scale=20).rvs((20, 300), random_state=0))
    assert "negative_binomial" not in {quiet_fit(x).family for x in seconds}
