"""Helpers that several test files share."""

import warnings

import numpy as np
from scipy import stats

import rsiu

TRUTHS = {
    "exponential": (stats.expon(scale=3), {"mean": 3}),
    "normal": (stats.norm(-50, 2), {"mean": -50, "sd": 2}),
    "lognormal": (stats.lognorm(0.6, scale=np.e), {"mu": 1, "sigma": 0.6}),
    "gamma": (stats.gamma(2.5, scale=0.01), {"shape": 2.5, "scale": 0.01}),
    "weibull": (stats.weibull_min(2.8, scale=400), {"shape": 2.8, "scale": 400}),
    "beta": (stats.beta(0.8, 1.5), {"a": 0.8, "b": 1.5}),
    "poisson": (stats.poisson(4), {"mean": 4}),
    "bernoulli": (stats.bernoulli(0.3), {"p": 0.3}),
    "negative_binomial": (stats.nbinom(2, 2 / 7), {"mean": 5, "size": 2}),
}


def quiet_fit(data, family="auto", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rsiu.InputWarning)
        return rsiu.fit(data, family, **options)


def fitted(family, n=200, seed=0):
    return quiet_fit(TRUTHS[family][0].rvs(n, random_state=seed), family)


def assert_level(successes, runs, level=0.95):
    """Fails one time in a thousand if the true rate is exactly the level."""
    assert stats.binom.cdf(successes, runs, level) > 1e-3, f"{successes} of {runs}"


def assert_mean(values, expected):
    values = np.asarray(values)
    se = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - expected) <= 4 * se + 1e-9), (values.mean(axis=0), expected, se)
