"""What-ifs: a scaled input must act as the unscaled one does in a simulator that multiplies it."""

from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import FIRST, KINDS, MEAN

import rsiu
from rsiu.inputs.regimes.paths import Paths, RegimeParams
from rsiu.inputs.scaling import scaled_params, scaled_sample

WORLD = np.random.default_rng(1)
SHARES, COUNTS = WORLD.beta(2, 5, 300), WORLD.poisson(3, 300)


def mean_draw(factor, inputs, rng):
    return factor * inputs.x.draw(14).mean()


def problem(model, simulator=mean_draw, factor=1.0):
    return rsiu.Problem(simulator, {"once": factor, "twice": 2 * factor}, {"x": model}, goal="max")


@pytest.mark.parametrize("name", [name for name, kind in KINDS.items() if kind.observe])
def test_every_kind_scales_and_takes_later_batches_unscaled(name):
    kind = KINDS[name]
    data = kind.data(FIRST + 105)
    model, (batch,) = kind.first_fit(data), kind.batches(data, 1, 105)
    if isinstance(model, rsiu.Arrivals):  # it has more arrivals, not longer gaps
        result = rsiu.compare(problem(model.scaled(0.5).scaled(3).updated(batch["x"])), 60, rng=1)
        assert result.table["mean"].iloc[0] == pytest.approx(MEAN / 1.5, rel=0.15)
        assert "x is 1.5 times what its data show" in result.guarantee
        return
    run = partial(rsiu.compare, replications=60) if kind.has_error else partial(rsiu.classical.ocba, budget=120)
    scaled, plain = model.scaled(0.5).scaled(3).updated(batch["x"]), model.updated(batch["x"])
    found, expected = run(problem(scaled), rng=1), run(problem(plain, factor=1.5), rng=1)
    # Rounding adds a variance of at most a quarter to each of a design's 14 x 60 counts.
    assert found.table["mean"].to_numpy() == pytest.approx(expected.table["mean"], abs=4 * 2 * 0.5 / 840**0.5)
    assert scaled.n == plain.n
    assert str(scaled).startswith("A what-if: 1.5 times")
    if kind.has_error:
        assert found.variance["x"].to_numpy() == pytest.approx(expected.variance["x"], rel=0.2)
        assert kind.mean_of(scaled.params) == pytest.approx(1.5 * kind.mean_of(plain.params))
        assert "if x is 1.5 times what its data show" in found.guarantee.replace(" and x", ", if x")


@pytest.mark.parametrize("family", ["exponential", "normal", "lognormal", "gamma", "weibull", "multivariate_normal"])
def test_the_parameters_are_those_of_a_fit_to_scaled_data(family):
    data = SHARES.reshape(-1, 2) if family == "multivariate_normal" else SHARES
    with pytest.warns() if family in ("exponential", "normal", "lognormal") else np.errstate():
        scaled, refitted = rsiu.fit(data, family).scaled(60), rsiu.fit(60 * data, family)
    for found, expected in zip(scaled.params, refitted.params, strict=True):
        assert found == pytest.approx(expected, rel=1e-5)
    assert scaled.covariance == pytest.approx(refitted.covariance, rel=1e-4, abs=1e-9)


def test_shares_keep_their_family_and_scale_their_mean():
    model = rsiu.fit(SHARES, "beta")
    (a, b), (scaled_a, scaled_b) = model.params, model.scaled(1.2).params
    assert scaled_a / (scaled_a + scaled_b) == pytest.approx(1.2 * a / (a + b))
    assert model.scaled(1.2).covariance.sum() == pytest.approx(model.covariance.sum())  # a + b is unchanged


def whole_counts(design, inputs, rng):
    counts = inputs.x.draw(200)
    return counts.mean() if counts.dtype == np.int64 else np.nan


@numba.njit
def compiled_counts(design, inputs, rng):
    return inputs.x.draw(200).mean() + 0 * inputs.x.params.mean


def test_counts_stay_whole_and_their_mean_is_exact():
    model = rsiu.fit(COUNTS, "poisson").scaled(1.1)
    plain, compiled = (rsiu.quantify(problem(model, one), 200, rng=1).table for one in (whole_counts, compiled_counts))
    assert plain["mean"].iloc[0] == pytest.approx(1.1 * COUNTS.mean(), abs=4 * 2 / 40_000**0.5)
    assert compiled["mean"].iloc[0] == pytest.approx(plain["mean"].iloc[0])


@given(st.lists(st.integers(0, 50), min_size=1), st.floats(0.01, 20))
def test_a_sample_of_counts_is_rounded_without_bias(counts, factor):
    scaled = scaled_sample(np.array(counts), factor)
    assert np.abs(scaled - factor * np.array(counts)).max() <= 1
    assert abs(scaled.sum() - factor * sum(counts)) <= 0.5 + 1e-9


def test_a_simulator_elsewhere_is_given_scaled_parameters_and_samples():
    def asked(model):
        comparison = rsiu.Comparison(problem(model, None), 10, rng=1)
        return comparison.ask()["x.mean"].to_numpy(), comparison.samples()["value"].to_numpy()

    model = rsiu.fit(SHARES, "empirical")
    for found, expected in zip(asked(model.scaled(3)), asked(model), strict=True):
        assert found == pytest.approx(3 * expected)


def test_a_stream_saves_and_refuses_another_factor(tmp_path):
    model = rsiu.fit(SHARES, "beta")
    selection = rsiu.StreamingSelection(problem(model.scaled(2)), 30, rng=1)
    result = selection.update({"x": SHARES[:50]})
    selection.save(path := tmp_path / "saved")
    pd.testing.assert_frame_equal(
        rsiu.StreamingSelection.load(path, problem(model.scaled(2))).result.table, result.table
    )
    assert result.table["mean"].iloc[0] == pytest.approx(2 * SHARES.mean(), rel=0.1)
    with pytest.raises(ValueError, match="input 'x'"):
        rsiu.StreamingSelection.load(path, problem(model))


def test_a_study_scales_both_the_truth_and_each_refit():
    def distance(design, inputs, rng):
        return abs(design - inputs.x.draw(50).mean())

    what_if = rsiu.Problem(distance, [3, 6], {"x": rsiu.fit(COUNTS, "poisson").scaled(2)}, goal="min")
    run = partial(rsiu.study, partial(rsiu.compare, replications=10), what_if, runs=2, rng=1)
    assert run(true_means=[3, 0]).pcs == run(truth_replications=200).pcs == 1


def test_the_scaled_parameters_of_regimes_give_scaled_paths():
    chances, lags = np.full((1, 2, 2), 0.5), WORLD.normal(size=(1, 2, 1, 2)) / 3
    params = RegimeParams(chances[:, 0], chances, lags, WORLD.random((1, 2, 1, 1)), np.array([[4.0]]))
    paths, doubled = (Paths(one).sample(9, np.random.default_rng(1)) for one in (params, scaled_params(params, 2)))
    assert doubled == pytest.approx(2 * paths)


@pytest.mark.parametrize(
    ("model", "factor", "message"),
    [
        (rsiu.fit(COUNTS), 0, "factor must be"),
        (rsiu.fit(COUNTS), "10%", "factor must be"),
        (rsiu.fit(WORLD.choice(["a", "b"], 200)), 2, "Categories of text"),
        (rsiu.fit(COUNTS > 2), 1.1, "between 0 and 1"),
        (rsiu.fit(SHARES, "beta"), 5, "between 0 and 1"),
    ],
)
def test_clear_errors(model, factor, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.scaled(factor)
