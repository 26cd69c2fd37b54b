import numpy as np
import pytest
from scipy import integrate, stats
from support import TRUTHS, assert_mean

import rsiu
from rsiu import examples
from validation.posteriors import PRIORS, ranks

pytestmark = pytest.mark.filterwarnings("ignore::rsiu.InputWarning")


@pytest.mark.parametrize("family", PRIORS)
def test_posteriors_are_calibrated(family):
    found = np.array([ranks(family, seed) for seed in range(150)])
    assert_mean(found < 49.5, 0.5)
    assert_mean(np.abs(found - 49.5) < 40, 0.8)


@pytest.mark.parametrize("family", [*PRIORS, "empirical"])
def test_the_stated_moments_are_those_of_the_draws(family):
    shape = (30, 2) if family == "multivariate_normal" else 30
    truth = TRUTHS.get(family, TRUTHS["poisson"])[0]
    model = rsiu.posterior(truth.rvs(shape, random_state=0), family)
    errors = np.array([member.theta for member in model._draws(4000, np.random.default_rng(0))]) - model._member.theta
    scale = np.sqrt(np.diag(model._covariance))
    assert_mean(errors / scale, 0)
    assert_mean(
        errors[:, :, None] * errors[:, None] / np.outer(scale, scale), model._covariance / np.outer(scale, scale)
    )


def test_the_default_normal_posterior_gives_students_interval():
    x = np.random.default_rng(0).normal(-5, 3, 8)
    means = rsiu.posterior(x, "normal").sample(5000, rng=0)["mean"]
    assert stats.kstest(means, stats.t(7, x.mean(), stats.sem(x)).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("family", "frozen", "numbers"),
    [
        ("exponential", {"mean": stats.invgamma(3, scale=10)}, {"shape": 3, "scale": 10}),
        ("poisson", {"mean": stats.gamma(2, scale=2)}, {"shape": 2, "rate": 0.5}),
        ("bernoulli", {"p": stats.beta(2, 3)}, {"a": 2, "b": 3}),
    ],
)
@pytest.mark.parametrize("n", [0, 10, 100_000])
def test_the_numerical_posterior_matches_the_conjugate_one(family, frozen, numbers, n):
    x = TRUTHS[family][0].rvs(n, random_state=1)
    numerical, exact = rsiu.posterior(x, family, prior=frozen), rsiu.posterior(x, family, prior=numbers)
    assert numerical.params == pytest.approx(exact.params, rel=2e-3)
    assert numerical.covariance == pytest.approx(exact.covariance, rel=0.03 if n else 0.1)


def test_the_gamma_posterior_matches_quadrature():
    x = stats.gamma(3).rvs(12, random_state=0)
    shapes, scales = np.meshgrid(np.geomspace(0.1, 40, 500), np.geomspace(0.02, 40, 500))
    weights = np.exp(stats.gamma.logpdf(x[:, None, None], shapes, scale=scales).sum(0)) * stats.norm.pdf(
        np.log(shapes), 0, 3
    )
    means = [integrate.simpson(integrate.simpson(weights * v)) for v in (shapes, scales, 1)]
    assert rsiu.posterior(x, "gamma").params == pytest.approx(np.divide(means[:2], means[2]), rel=2e-3)


@pytest.mark.parametrize("family", ["exponential", "normal", "gamma", "weibull"])
def test_default_priors_do_not_depend_on_the_units(family):
    x = stats.gamma(3).rvs(12, random_state=0)
    small, large = (rsiu.posterior(x * unit, family).params for unit in (1e-6, 1e6))
    factors = [1 if name == "shape" else 1e12 for name in small._fields]
    assert np.multiply(small, factors) == pytest.approx(large, rel=1e-6)


def test_scenarios_are_reweighted_without_underflow():
    model = rsiu.scenarios("normal", [{"mean": 0, "sd": 1}, {"mean": 1, "sd": 1}], weights=[1, 3])
    assert model.updated([0.2]).weights[1] / model.updated([0.2]).weights[0] == pytest.approx(3 * np.exp(-0.3))
    there_and_back = model.updated(np.zeros(5000)).updated(np.ones(5000))
    assert there_and_back.weights == pytest.approx([0.25, 0.75])
    assert (model.n, there_and_back.n) == (0, 10_000)


def test_a_posterior_cut_down_to_scenarios_keeps_learning():
    x = TRUTHS["exponential"][0].rvs(60, random_state=0)
    cut = rsiu.posterior(x[:40], "exponential").to_scenarios(4000, rng=0).updated(x[40:])
    assert cut.weights @ np.ravel(cut.params) == pytest.approx(x.sum() / 59, rel=0.01)


@pytest.mark.parametrize("family", ["exponential", "gamma", "empirical"])
def test_compare_quantify_and_select_take_posteriors(family):
    x = stats.expon(scale=10).rvs(300, random_state=0)
    fitted, believed = (
        examples.newsvendor().with_inputs(demand=make(x, family)) for make in (rsiu.fit, rsiu.posterior)
    )
    assert rsiu.compare(believed, 2000, rng=0).subset == rsiu.compare(fitted, 2000, rng=0).subset
    expected = rsiu.quantify(fitted, 4000, rng=0).table["se"]
    for method in ("delta", "bootstrap"):
        np.testing.assert_allclose(rsiu.quantify(believed, 4000, method=method, rng=0).table["se"], expected, rtol=0.25)
    assert rsiu.select(believed, believed.stream(2000, rng=0), 2000, rng=0).best == 9


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: rsiu.posterior([1.0], "exponential"), ValueError, "more observations"),
        (lambda: rsiu.posterior([], "gamma"), ValueError, "more observations"),
        (lambda: rsiu.posterior([2.0] * 9, "normal"), ValueError, "all equal"),
        (lambda: rsiu.posterior([-1.0] * 9, "gamma"), ValueError, "above 0"),
        (lambda: rsiu.posterior([1], "poisson", prior={"shape": 1, "scale": 1}), ValueError, "shape, rate"),
        (lambda: rsiu.posterior([1], "auto"), ValueError, "family must be"),
        (lambda: rsiu.scenarios("normal", [{"mean": 0, "std": 1}]), ValueError, "mean, sd"),
        (lambda: rsiu.scenarios("normal", [{"mean": 0, "sd": -1}]), ValueError, "outside the parameter space"),
        (lambda: rsiu.scenarios("poisson", []), ValueError, "at least one"),
        (lambda: rsiu.scenarios("poisson", [{"mean": 1}], weights=[1, 2]), ValueError, "each of the 1"),
        (lambda: rsiu.scenarios("bernoulli", [{"p": 0}]).updated([1]), ValueError, "impossible"),
        (
            lambda: rsiu.compare(examples.newsvendor().with_inputs(demand=rsiu.scenarios("poisson", [{"mean": 1}])), 9),
            TypeError,
            "rsiu.fit or",
        ),
        (lambda: rsiu.hedge(examples.newsvendor(), 1000, risk="mean"), TypeError, "'demand'.*rsiu.posterior"),
        (lambda: rsiu.select_robust(examples.newsvendor(), delta=1), TypeError, "to_scenarios"),
    ],
)
def test_faults_are_explained(call, error, message):
    with pytest.raises(error, match=message):
        call()
