import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from support import TRUTHS, assert_mean, fitted, quiet_fit

from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.known.model import known_distribution

MEAN, COV = [1.0, -200.0], [[0.04, 1.0], [1.0, 100.0]]
OTHERS = {
    "categorical": {"categories": [2, 5, 9], "probabilities": [0.2, 0.5, 0.3]},
    "multivariate_normal": {"mean": MEAN, "cov": COV},
}
PARAMS = {name: params for name, (_, params) in TRUTHS.items()} | OTHERS


def member_of(family):
    return FAMILIES[family].from_params(PARAMS[family])


@pytest.mark.parametrize("family", TRUTHS)
def test_quantiles_and_densities_match_scipy(family):
    frozen, member = TRUTHS[family][0], member_of(family)
    u = np.array([[1e-9, 0.01, 0.31, 0.5, 0.77, 0.999999]])
    x = frozen.ppf(u)
    np.testing.assert_allclose(member.quantile(u), x, rtol=1e-6)
    np.testing.assert_allclose(
        member.log_density(x), frozen.logpmf(x) if member.integer else frozen.logpdf(x), rtol=1e-8
    )
    assert known_distribution(frozen).params._asdict() == pytest.approx(PARAMS[family])


@pytest.mark.parametrize("frozen", [stats.poisson(3e9), stats.nbinom(0.4, 1e-6), stats.nbinom(5e4, 0.01)])
def test_counts_too_spread_out_for_a_table_are_still_exact(frozen):
    u = np.random.default_rng(0).random((1, 200))
    np.testing.assert_array_equal(known_distribution(frozen).quantile(u), frozen.ppf(u))


@pytest.mark.parametrize("family", [name for name in PARAMS if name != "categorical"])
def test_the_score_is_the_slope_of_the_log_density(family):
    member = member_of(family)
    x = member.sample(20, np.random.default_rng(0)).astype(float)
    for axis, step in enumerate(np.diag(1e-6 * np.abs(member.theta))):
        change = member.at(member.theta + step).log_density(x) - member.at(member.theta - step).log_density(x)
        np.testing.assert_allclose(member.score(x)[axis], change / (2 * step[axis]), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("family", PARAMS)
def test_the_score_has_mean_zero_and_the_information_as_its_variance(family):
    member = member_of(family)
    scores = member.score(member.sample(50_000, np.random.default_rng(1)).astype(float)).T
    assert_mean(scores, 0)
    assert_mean(scores[:, :, None] * scores[:, None, :], member.information())


@pytest.mark.parametrize("family", TRUTHS)
def test_the_fit_maximises_the_likelihood(family):
    x = TRUTHS[family][0].rvs(300, random_state=2)
    member = quiet_fit(x, family)._member

    def loss(factors):
        moved = member.at(member.theta * factors)
        return np.inf if moved is None else -moved.log_density(x).sum()

    best = optimize.minimize(loss, np.full(len(member.theta), 1.02), method="Nelder-Mead", options={"xatol": 1e-7})
    np.testing.assert_allclose(best.x, 1, atol=1e-5)


@pytest.mark.parametrize("family", PARAMS)
def test_the_covariance_matches_the_spread_of_repeated_fits(family):
    member, rng, n = member_of(family), np.random.default_rng(3), 3000
    errors = (
        np.array([member.estimate(member.summarise(member.sample(n, rng))).theta for _ in range(200)]) - member.theta
    )
    assert_mean(
        errors[:, :, None] * errors[:, None, :] / member.covariance(n).max(),
        member.covariance(n) / member.covariance(n).max(),
    )


def test_the_negative_binomial_reports_the_covariance_of_mean_and_size():
    from statsmodels.tools.numdiff import approx_hess

    x = TRUTHS["negative_binomial"][0].rvs(50_000, random_state=4)
    model = quiet_fit(x, "negative_binomial")
    hessian = approx_hess(np.array(model.params), lambda p: -stats.nbinom.logpmf(x, p[1], p[1] / sum(p)).sum())
    np.testing.assert_allclose(np.diag(model.covariance), np.diag(np.linalg.inv(hessian)), rtol=0.03)


@given(st.sampled_from([*PARAMS, "empirical"]), st.lists(st.integers(30, 119), max_size=4), st.integers(0, 99))
def test_updating_in_any_batches_equals_one_fit(family, cuts, seed):
    x = member_of("gamma" if family == "empirical" else family).sample(120, np.random.default_rng(seed))
    first, *rest = np.split(x, sorted(cuts))
    model = start = quiet_fit(first, family)
    for batch in rest:
        model = model.updated(batch)
    whole = quiet_fit(x, family)
    np.testing.assert_allclose(model._member.theta, whole._member.theta, rtol=1e-6)
    assert (model.n, start.n) == (120, len(first))


@pytest.mark.parametrize("family", ["exponential", "normal", "lognormal", "gamma", "beta", "poisson", "bernoulli"])
def test_a_model_with_sufficient_statistics_does_not_grow(family):
    import pickle

    assert len(pickle.dumps(fitted(family, 20_000))) < len(pickle.dumps(fitted(family, 1000))) + 300


def test_tilting_an_empirical_distribution_reaches_the_mean_asked_for():
    member = quiet_fit(np.random.default_rng(0).exponential(size=(40, 2)), "empirical")._member
    np.testing.assert_allclose(
        member.at(member.theta + np.array([0.3, -0.2])).theta, member.theta + np.array([0.3, -0.2])
    )
    assert member.at(member.theta - 5) is None
