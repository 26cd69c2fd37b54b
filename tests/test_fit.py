import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import TRUTHS, assert_level, fitted, quiet_fit

import rsiu
from rsiu.inputs import diagnostics


@pytest.mark.parametrize("family", TRUTHS)
def test_auto_finds_the_family_and_says_why(family):
    model = quiet_fit(TRUTHS[family][0].rvs(3000, random_state=1))
    assert model.family == family
    assert ("0 or 1" if family == "bernoulli" else "BIC") in str(model)


def test_auto_on_labels_vectors_and_data_that_fit_nothing():
    rng = np.random.default_rng(0)
    assert rsiu.fit(rng.choice(["a", "b", "c"], 99)).family == "categorical"
    assert rsiu.fit(pd.DataFrame(rng.normal(size=(99, 3)))).family == "multivariate_normal"
    lumps = rsiu.fit(rng.normal(rng.choice([5, 15], 300)))
    assert lumps.family == "empirical"
    assert "rejected" in lumps.reason
    assert (lumps.ranking["p_value"] < 0.01).all()


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        tuple,
        np.array,
        pd.Series,
        iter,
        pd.DataFrame,
        lambda x: pd.Series(x, dtype="Float64"),
        lambda x: np.array(x, dtype=object),
    ],
)
def test_any_container_gives_the_same_fit(wrap):
    model = quiet_fit(wrap([1.0, 2.0, 6.0]), "exponential")
    assert (model.params.mean, model.n, model.covariance.tolist()) == (3, 3, [[3]])


@pytest.mark.parametrize(
    ("data", "family", "message"),
    [
        ([1, np.nan, 2], "normal", "NaN.*position 1"),
        ([1, 2, np.inf], "auto", "finite.*position 2"),
        ([1, None, 2], "auto", "missing.*position 1"),
        (pd.Series([1, None, 3], dtype="Int64"), "poisson", "position 1"),
        (pd.Series(["a", None, "b"]), "auto", "position 1"),
        ([1.5, "n/a", 2.5], "auto", "'n/a'"),
        (["1.5", "2"], "normal", "text"),
        ([], "normal", "no observations"),
        ([], "auto", "no observations"),
        ([3, -1], "exponential", "0 or more.*-1"),
        ([3, 0], "gamma", "above 0.*empirical"),
        ([0.5, 1.0], "beta", "between 0 and 1"),
        ([1, 2.5], "poisson", "whole numbers.*2.5"),
        ([0, 2], "bernoulli", "0 or 1"),
        ([[1, 2], [3, 4]], "normal", "one column"),
        ([[1, 2], [3]], "auto", "different lengths"),
        ([[1, 2], [2, 4], [3, 6]], "multivariate_normal", "singular"),
        ([1, 2], "gama", "Did you mean 'gamma'"),
        *[
            ([0.1] * 7, f, "all equal")
            for f in ["auto", "normal", "lognormal", "gamma", "weibull", "beta", "empirical"]
        ],
    ],
)
def test_bad_data_are_refused_with_the_cause(data, family, message):
    with pytest.raises(ValueError, match=message):
        rsiu.fit(data, family)


@pytest.mark.parametrize("data", ["1 2 3", {"a": 1}, None, pd.to_timedelta([1, 2], "s")])
def test_things_that_are_not_observations_are_refused(data):
    with pytest.raises(TypeError):
        rsiu.fit(data)


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_no_events_is_not_certainty(family):
    with pytest.warns(rsiu.InputWarning, match="few events"):
        model = rsiu.fit([0] * 100, family)
    assert model.params[0] == 0
    assert model.covariance[0, 0] == pytest.approx(0.005 / 100, rel=0.01)


def test_underdispersed_counts_give_a_negative_binomial_close_to_poisson():
    model = quiet_fit([4, 5, 6] * 20, "negative_binomial")
    assert model.params.mean == pytest.approx(5)
    assert model.params.size > 1e4


def test_a_model_is_immutable_and_keeps_its_own_copy():
    data = np.array([1.0, 2.0, 6.0])
    model = quiet_fit(data, "empirical")
    data[:] = 0
    assert model.updated([3.0]).params.mean == 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.reason = ""


def test_a_batch_of_the_wrong_kind_is_refused():
    with pytest.raises(ValueError, match="text throughout"):
        quiet_fit(["a", "b"]).updated([1])
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        quiet_fit([[1, 2], [3, 5]], "empirical").updated([1, 2])


def autoregression(rng):
    x = rng.normal(size=400)
    for t in range(7, 400):
        x[t] += 0.5 * x[t - 7]
    return x


@pytest.mark.parametrize(
    ("make", "family", "message"),
    [
        (lambda rng: rng.gamma(3, size=200), "exponential", "exponential fit is rejected"),
        (lambda rng: rng.negative_binomial(2, 0.2, 200), "poisson", "poisson fit is rejected"),
        (autoregression, "normal", "serial dependence.*lag 7"),
        (lambda rng: rng.normal(np.linspace(0, 1.5, 300)), "normal", "drift"),
        (lambda rng: rng.normal(0, np.repeat([1, 3], 150)), "empirical", "drift"),
        (lambda rng: rng.normal(size=6), "normal", r"few observations \(6\)"),
    ],
)
def test_warnings_name_the_cause(make, family, message):
    with pytest.warns(rsiu.InputWarning) as caught:
        model = rsiu.fit(make(np.random.default_rng(0)), family)
    assert model.warnings == tuple(str(warning.message) for warning in caught)
    assert pd.Series(model.warnings).str.contains(message).any()


def test_sound_data_seldom_draw_a_warning():
    quiet = sum(not fitted(family, 100, seed).warnings for family in TRUTHS for seed in range(40))
    assert_level(quiet, 40 * len(TRUTHS), 0.97)


@pytest.mark.parametrize("family", ["exponential", "gamma", "poisson"])
def test_goodness_of_fit_p_values_are_calibrated(family):
    samples = TRUTHS[family][0].rvs((500, 150), random_state=5)
    p_values = np.array([quiet_fit(x, family).ranking["p_value"].iloc[0] for x in samples])
    assert stats.binomtest(int((p_values < 0.1).sum()), 500, 0.1).pvalue > 1e-3


def test_goodness_of_fit_agrees_with_scipys_bootstrap():
    x = stats.t(6).rvs(150, random_state=3)
    reference = stats.goodness_of_fit(stats.norm, x, statistic="ad", rng=0).pvalue
    assert diagnostics.goodness_of_fit(quiet_fit(x, "normal")._member, x) == pytest.approx(reference, rel=0.4)


@pytest.mark.parametrize(
    ("data", "family", "message"),
    [
        (1e6 + np.sin(np.arange(50)), "gamma", "vary too little.*'normal'"),
        (0.5 + 1e-7 * np.sin(np.arange(50)), "beta", "vary too little"),
        *[(np.arange(200.0)[None], family, "one row of 200.*ravel") for family in ("auto", "empirical", "normal")],
        *[(1e200 * np.arange(1, 30), family, "larger unit") for family in ("auto", "normal", "empirical")],
        (1e-200 * np.arange(1, 30), "auto", "smaller unit"),
        (pd.Series(pd.date_range("2024-01-01", periods=9, tz="Europe/Paris")), "auto", "dates or times"),
        (pd.Series(pd.date_range("2024-01-01", periods=9)).dt.time, "auto", "dates or times"),
        (list(pd.to_timedelta([0, 1, 2], "s")), "auto", "durations"),
    ],
)
def test_awkward_data_get_the_right_advice(data, family, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rsiu.fit(data, family)


def test_no_error_rate_prints_as_certainty():
    assert (
        "With 99.9999999999% confidence"
        in rsiu.compare_outputs({"a": [1, 2], "b": [3, 5]}, goal="max", alpha=1e-12).guarantee
    )
