import dataclasses
import pickle

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.api import VAR

import rsiu
from rsiu.examples._clinical import schedule_cost
from rsiu.inputs.regimes import sampler as regime_sampler
from rsiu.inputs.regimes.paths import Paths, RegimeParams
from rsiu.kernels import regimes as kernels
from validation import geweke, naive_regimes
from validation.clinical import Autoregressions
from validation.regimes import accuracy, gdp_growth, miscounting_sweep, moderation, planted

LEVELS = np.random.default_rng(1).normal(np.repeat([10, 30, 10], 40), 2)
PAIR = np.column_stack([LEVELS, np.random.default_rng(2).normal(-LEVELS)])
short_chains = pytest.mark.filterwarnings("ignore::rsiu.InputWarning")


@pytest.fixture(scope="module")
def model():
    return rsiu.fit_regimes(LEVELS, rng=1)


@pytest.mark.parametrize("prior", [geweke.INDEPENDENT, geweke.CONJUGATE])
def test_a_sweep_keeps_the_joint_distribution(prior):
    assert np.abs(geweke.z_scores(kernels.sweep, prior, 1200, 1)).max() < 4


def test_the_joint_distribution_test_rejects_visit_counts():
    assert np.abs(geweke.z_scores(miscounting_sweep, geweke.CONJUGATE, 600, 1)).max() > 4


def test_the_filter_matches_the_naive_one():
    rng = np.random.default_rng(3)
    chain = naive_regimes.draw_prior(geweke.INDEPENDENT, 4, 200, rng)
    data = naive_regimes.draw_data(chain, rng)
    log_likelihood, _ = kernels.sweep(data, geweke.INDEPENDENT, chain, rng)
    filtered, expected = naive_regimes.filter_states(data, chain)
    assert log_likelihood == pytest.approx(expected)
    assert chain.upcoming == pytest.approx(filtered[-1] @ chain.transitions)


def test_compiled_and_naive_sweeps_from_one_state_agree_in_distribution():
    rng = np.random.default_rng(4)
    start = naive_regimes.draw_prior(geweke.INDEPENDENT, 3, 30, rng)
    data = naive_regimes.draw_data(start, rng)

    def after(sweep):
        chain = kernels.Chain(*(array.copy() for array in start))
        sweep(data, geweke.INDEPENDENT, chain, rng)
        return geweke.statistics(chain, data)

    ours, naive = ([after(sweep) for _ in range(800)] for sweep in (kernels.sweep, naive_regimes.sweep))
    assert np.abs(stats.ttest_ind(ours, naive).statistic).max() < 4


def test_stability_matches_the_eigenvalues():
    drawn = np.random.default_rng(5).normal(0, 0.45, (500, 2, 5))
    expected = [naive_regimes.is_stable(one) for one in drawn]
    assert 100 < sum(expected) < 400
    assert [kernels.is_stable(one.ravel(), 2, 5) for one in drawn] == expected


@pytest.mark.parametrize("prior", ["scaled", "paper"])
def test_one_regime_forecasts_as_a_least_squares_var_does(prior):
    rng = np.random.default_rng(6)
    first = signal.lfilter([1], [1, -0.9, 0.5], rng.normal(size=1500))
    series = np.column_stack([5 + first, 20 * (np.roll(first, 2) + 0.5 * first + rng.normal(size=1500)) - 40])
    paths = rsiu.fit_regimes(series, order=2, max_regimes=1, prior=prior, sweeps=200, rng=1).forecast(4, 40_000, 2)
    fitted = VAR(series).fit(2)
    covariance = fitted.forecast_cov(4)
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    # The paths and the 100 draws each give a standard error of about 0.005 sd.
    assert np.abs((paths.mean(axis=0) - fitted.forecast(series[-2:], 4)) / sd).max() < 0.04
    assert paths.std(axis=0) == pytest.approx(sd, rel=0.025)
    assert np.corrcoef(paths[:, 0].T)[0, 1] == pytest.approx(covariance[0, 0, 1] / sd[0].prod(), abs=0.02)


def test_paths_follow_the_markov_chain_of_one_draw():
    upcoming, transitions = np.array([0.2, 0.8]), np.array([[0.9, 0.1], [0.4, 0.6]])
    coefficients = np.zeros((2, 2, 1, 2))
    coefficients[..., 0, 0] = [[0, 1], [10, 11]]
    params = np.tile(upcoming, (2, 1)), np.tile(transitions, (2, 1, 1)), coefficients, np.zeros((2, 2, 1, 1))
    paths = Paths(RegimeParams(*params, np.zeros((1, 1)))).quantile(np.random.default_rng(1).random((10_000, 12)))
    expected = [(upcoming @ np.linalg.matrix_power(transitions, h))[1] for h in range(4)]
    assert (paths % 10).mean(axis=0) == pytest.approx(expected, abs=4 * 0.005)
    assert (paths // 10 == paths[:, :1] // 10).all()
    assert (paths // 10).mean() == pytest.approx(0.5, abs=4 * 0.005)


@pytest.mark.parametrize("name", ["One regime", "Three levels, 4 sd apart", "Two series, correlation ±0.8"])
def test_planted_regimes_are_recovered(name):
    series, states = planted(name, np.random.default_rng(7), 300)
    assert accuracy(rsiu.fit_regimes(series, rng=1), states) > 0.93


def test_gdp_calms_down_in_the_mid_eighties():
    start, wild, calm = moderation(rsiu.fit_regimes(gdp_growth(), rng=1))
    assert 1983 <= start.year <= 1985
    assert wild > 1.5 * calm


def test_forecasts_follow_the_units(model):
    scaled = rsiu.fit_regimes(1000 * LEVELS, rng=1)
    assert scaled.forecast(5, 200, 2) == pytest.approx(1000 * model.forecast(5, 200, 2), rel=1e-6)
    plain, moved = (rsiu.fit_regimes(x, order=2, rng=1).forecast(5, 200, 2) for x in (PAIR, PAIR * [1e-3, 1e3] + 7))
    assert (moved - 7) / [1e-3, 1e3] == pytest.approx(plain, abs=1e-5)


def test_long_forecasts_do_not_explode(model):
    assert np.abs(model.forecast(1000, 300, 1)).max() < 100 * LEVELS.max()


def test_r_hat_and_effective_size_match_theory():
    trace = signal.lfilter([1], [1, -0.6], np.random.default_rng(1).normal(size=(4, 10_000)))
    r_hat, effective = regime_sampler.convergence(trace)
    assert r_hat < 1.005
    assert effective == pytest.approx(trace.size * 0.4 / 1.6, rel=0.15)
    assert regime_sampler.convergence(trace + 2 * np.eye(4, 1))[0] > 1.1


def test_probabilities_ignore_label_switching():
    rng = np.random.default_rng(1)
    partitions = [[0, 0, 0, 1, 1, 1]] * 3 + [[0, 0, 1, 1, 1, 1]]
    states = np.array([rng.permutation(5)[partition] for partition in partitions * 5])
    probabilities = regime_sampler.regime_probabilities(states)
    assert probabilities[:, probabilities[0].argmax()].tolist() == [1, 1, 0.75, 0, 0, 0]


def test_updating_is_a_repeatable_refit_that_keeps_labels():
    frame = pd.DataFrame(PAIR, pd.date_range("2020", periods=120), ["up", "down"])
    first, whole = rsiu.fit_regimes(frame[:100], rng=1), rsiu.fit_regimes(PAIR.tolist(), rng=1)
    for later in first.updated(frame[100:][["down", "up"]]), pickle.loads(pickle.dumps(first)).updated(frame[100:]):
        assert np.array_equal(later.forecast(2, 9, 1), whole.forecast(2, 9, 1))
        assert later.probabilities.index.equals(frame.index[1:])
    assert (first.n, later.n, later.family) == (100, 120, "regimes")
    assert "mean down" in str(later)
    assert first.updated([]) is first
    with pytest.raises(ValueError, match=r"shape \(1, 2\)"):
        first.updated([1.0, 2.0])
    with pytest.raises(ValueError, match="columns"):
        first.updated(frame.rename(columns={"up": "other"}))
    with pytest.raises(dataclasses.FrozenInstanceError):
        first._series = PAIR


@short_chains
@pytest.mark.parametrize("draws", [1, 7, 333])
def test_each_draw_comes_once_before_any_comes_again(draws):
    members = rsiu.fit_regimes(LEVELS, draws=draws, sweeps=20, rng=1)._draws(2 * draws, np.random.default_rng(1))
    for half in members[:draws], members[draws:]:
        assert len({member.params.factors.tobytes() for member in half}) == draws


def test_a_row_depends_on_neither_the_width_nor_the_other_rows(model):
    u = np.random.default_rng(1).random((6, 30))
    for paths in model._central(), *model._draws(1, np.random.default_rng(1)):
        assert np.array_equal(paths.quantile(u)[2:4, :3], paths.quantile(u[2:4, :9]))


def shortfall(stock, inputs, rng):
    total = inputs.sales.draw() + inputs.sales.draw(2).sum() + 0 * inputs.sales.params.recent[0, 0]
    return max(stock - total, 4 * (total - stock))


def test_hedge_runs_plain_and_compiled_and_agrees_with_the_forecast(model):
    stocks = np.array([20.0, 34.0, 60.0])
    plain, compiled = (
        rsiu.hedge(rsiu.Problem(f, stocks, {"sales": model}, goal="min"), 12_000, risk="mean", draws=100, rng=1)
        for f in (shortfall, numba.njit(shortfall))
    )
    pd.testing.assert_frame_equal(plain.table, compiled.table)
    excess = stocks - model.forecast(3, 100_000, 1).sum(axis=1, keepdims=True)
    costs = np.maximum(excess, -4 * excess)
    assert plain.best == 34
    assert abs(plain.table["mean"].iloc[1] - costs[:, 1].mean()) < 4 * costs[:, 1].std() / np.sqrt(3000)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (np.where(np.arange(120) == 7, np.nan, LEVELS), {}, "position 7.*interpolate"),
        ([3.0] * 50, {}, "constant"),
        (pd.DataFrame({"a": LEVELS, "b": 0.1}), {}, "series b is constant"),
        (LEVELS[:11], {}, "needs 12 periods"),
        ([], {}, "too short"),
        (PAIR.T, {}, "transposing"),
        (["a", "b"] * 20, {}, "text"),
        (LEVELS, {"order": 0}, "order"),
        (LEVELS, {"prior": "papers"}, "Did you mean"),
        (LEVELS, {"stickiness": -1}, "stickiness"),
    ],
)
def test_bad_input_is_explained(series, options, message):
    with pytest.raises(ValueError, match=message):
        rsiu.fit_regimes(series, **options)


@short_chains
@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (np.random.default_rng(1).normal(size=(500, 3)).cumsum(axis=0) % 3, {"sweeps": 20}, "chains disagree"),
        (np.random.default_rng(1).normal(1.03 ** np.arange(150), 0.1), {"sweeps": 200}, "growth rates"),
        (LEVELS, {"max_regimes": 2}, "Raise max_regimes"),
    ],
)
def test_trouble_is_warned_of_and_kept(series, options, message, model):
    with pytest.warns(rsiu.InputWarning, match=message):
        troubled = rsiu.fit_regimes(series, rng=1, **options)
    assert any(message in warning for warning in troubled.warnings)
    assert message in str(troubled)
    assert not model.warnings


def test_the_cost_of_a_schedule_by_hand():
    demand = np.array([[1.0, 3, 0], [5, 0, -2], [0, 0, 7]])
    # Stocks are (1, -2, 0), (-2, -1, 0) and (1, 2, -4).
    assert schedule_cost(np.array([2.0, 1, 1]), demand) == 12 + (1 + 40) + 45 + (3 + 40)


@short_chains
def test_the_trial_has_the_right_demand_and_can_be_optimised():
    trial = rsiu.examples.clinical_trial(observations=60, sweeps=200, rng=1)
    truth = trial.true_demand(40_000, 1)[:, 0]
    rate = np.array([5.5, 13.5, 46.0])[trial._level[0]]
    expected = rate * np.array([0.2, 0.3, 0.5]) + 0.05 * trial._patients[0]
    assert (np.abs(truth.mean(axis=0) - expected) < 4 * stats.sem(truth)).all()

    x = rsiu.optimize.minibatch_spsa(trial, 4000, start=[1, 1, 1], rng=1).x
    needed = trial.inputs["demand"].forecast(3, 5000, 2).clip(0).cumsum(axis=1)
    for drug, backorder in enumerate([20, 15, 10]):
        rates = np.append(np.linspace(0, 50, 201), x[drug])
        stock = rates[:, None, None] * [1, 2, 3] - needed[..., drug]
        costs = 3 * rates + np.maximum(stock, -backorder * stock).sum(axis=2).mean(axis=1)
        assert costs[-1] < 1.05 * costs.min()


def test_the_baseline_forecasts_as_statsmodels_does():
    from statsmodels.tsa.ar_model import ar_select_order

    series = 3 + signal.lfilter([1], [1, -0.9, 0.5], np.random.default_rng(1).normal(size=300))
    expected = ar_select_order(series, 5, ic="aic").model.fit().forecast(3)
    assert Autoregressions(series[:, None]).quantile(np.full((1, 3), 0.5)).ravel() == pytest.approx(expected)
