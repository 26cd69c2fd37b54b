"""Calibration: with the parameters drawn from the prior, credible intervals should cover at their level."""

from functools import partial

import numpy as np
from scipy import stats

import rsiu
from rsiu.inputs.families.family import FAMILIES
from validation.report import Report

POSITIVE = stats.lognorm(0.5, scale=2)
NORMAL = {"mean": -3, "count": 2, "shape": 3, "scale": 4}
PRIORS = {
    "exponential": {"shape": 3, "scale": 10},
    "normal": NORMAL,
    "lognormal": NORMAL,
    "poisson": {"shape": 2, "rate": 0.5},
    "bernoulli": {"a": 2, "b": 3},
    "categorical": {"concentration": {1: 1, 2: 2, 5: 1.5}},
    "multivariate_normal": {"mean": [0, 5], "count": 1, "freedom": 7, "scale": [[2, 1], [1, 3]]},
    "gamma": {"shape": POSITIVE, "scale": stats.uniform(10, 90)},
    "weibull": {"shape": POSITIVE, "scale": stats.gamma(3, scale=0.01)},
    "beta": {"a": POSITIVE, "b": POSITIVE},
    "negative_binomial": {"mean": stats.gamma(4), "size": POSITIVE},
}


def from_the_prior(family: str, rng: np.random.Generator) -> dict:
    """Straight from SciPy, so that the check does not rest on rsiu's own sampling."""
    prior = PRIORS[family]
    if family == "exponential":
        return {"mean": stats.invgamma.rvs(3, scale=10, random_state=rng)}
    if family in ("normal", "lognormal"):
        sd = stats.invgamma.rvs(3, scale=4, random_state=rng) ** 0.5
        return dict(zip(FAMILIES[family].Params._fields, [rng.normal(-3, sd / 2**0.5), sd], strict=True))
    if family in ("poisson", "bernoulli"):
        return {"mean": rng.gamma(2, 2)} if family == "poisson" else {"p": rng.beta(2, 3)}
    if family == "categorical":
        return {"categories": [1, 2, 5], "probabilities": rng.dirichlet([1, 2, 1.5])}
    if family == "multivariate_normal":
        cov = stats.invwishart.rvs(7, prior["scale"], random_state=rng)
        return {"mean": rng.multivariate_normal([0, 5], cov), "cov": cov}
    return {name: frozen.rvs(random_state=rng) for name, frozen in prior.items()}


def ranks(family: str, seed: int) -> np.ndarray:
    """The rank of each true parameter among 99 posterior draws, after eight observations."""
    rng = np.random.default_rng([seed, 5])
    truth = FAMILIES[family].from_params(from_the_prior(family, rng))
    data = truth.sample(8, rng)
    model = rsiu.posterior(data[:1], family, prior=PRIORS[family]).updated(data[1:])
    return np.sum([member.theta < truth.theta for member in model._draws(99, rng)], axis=0)


def run(report: Report) -> None:
    runs = report.runs(1000, 10)
    for family in PRIORS:
        found, row = np.array(report.map(partial(ranks, family), range(runs))), {"Family": f"`{family}`"}
        for level in (50, 90):
            covered = np.abs(found - 49.5) < level / 2
            row[f"{level}% intervals"] = ", ".join(f"{share:.3f}" for share in covered.mean(axis=0))
            p_value = min(stats.binomtest(int(hits), runs, level / 100).pvalue for hits in covered.sum(axis=0))
            report.require(p_value > 1e-4, f"calibration of {family} at {level}%")
        report.add("posteriors", row)
