"""Posteriors in closed form. The default priors are the usual reference ones, which have no units."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy import special

from rsiu import checks
from rsiu.inputs.data import Moments, Tally, as_observations
from rsiu.inputs.families.discrete import Categorical
from rsiu.inputs.families.empirical import Reweighted
from rsiu.inputs.families.family import Family
from rsiu.inputs.series import Ranked
from rsiu.kernels.base import Floats


class Belief(ABC):
    """A distribution over a family's members. `member` is at its mean, and `covariance` is that of theta."""

    member: Family
    covariance: Floats

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> list[Family]: ...


class Conjugate(Belief):
    default: ClassVar[dict[str, Any]]

    @abstractmethod
    def __init__(self, kind: type[Family], prior: Mapping[str, Any], summary: Any) -> None:
        """`summary` is None before any data."""

    @classmethod
    def checked(cls, prior: Mapping[str, Any]) -> dict[str, Any]:
        return {key: checks.non_negative(f"The prior's {key}", value) for key, value in prior.items()}


def too_vague() -> ValueError:
    return ValueError(
        "The posterior has no finite variance: the data are too few, or all equal, for this prior. "
        "Give more observations, or a stronger prior."
    )


def _count_and_total(summary: Moments | None) -> tuple[int, float]:
    return (summary.n, summary.n * float(summary.mean[0])) if summary else (0, 0.0)


class InverseGamma(Conjugate):
    """For an exponential's mean."""

    default: ClassVar = {"shape": 0.0, "scale": 0.0}

    def __init__(self, kind: type[Family], prior: Mapping[str, Any], summary: Moments | None) -> None:
        n, total = _count_and_total(summary)
        self.shape, self.scale = prior["shape"] + n, prior["scale"] + total
        if self.shape <= 2 or self.scale == 0:
            raise too_vague()
        self.member = kind([self.scale / (self.shape - 1)])
        self.covariance = self.member.theta[None] ** 2 / (self.shape - 2)

    def draw(self, count: int, rng: np.random.Generator) -> list[Family]:
        return [type(self.member)([mean]) for mean in self.scale / rng.gamma(self.shape, size=count)]


class GammaBelief(Conjugate):
    """For a Poisson mean."""

    default: ClassVar = {"shape": 0.5, "rate": 0.0}

    def __init__(self, kind: type[Family], prior: Mapping[str, Any], summary: Moments | None) -> None:
        n, total = _count_and_total(summary)
        self.shape, self.rate = prior["shape"] + total, prior["rate"] + n
        if self.shape == 0 or self.rate == 0:
            raise too_vague()
        self.member = kind([self.shape / self.rate])
        self.covariance = self.member.theta[None] / self.rate

    def draw(self, count: int, rng: np.random.Generator) -> list[Family]:
        return [type(self.member)([mean]) for mean in rng.gamma(self.shape, 1 / self.rate, count)]


class BetaBelief(Conjugate):
    """For a Bernoulli probability."""

    default: ClassVar = {"a": 0.5, "b": 0.5}

    def __init__(self, kind: type[Family], prior: Mapping[str, Any], summary: Moments | None) -> None:
        n, total = _count_and_total(summary)
        self.a, self.b = prior["a"] + round(total), prior["b"] + n - round(total)
        if min(self.a, self.b) == 0:
            raise too_vague()
        p = self.a / (self.a + self.b)
        self.member, self.covariance = kind([p]), np.array([[p * (1 - p) / (self.a + self.b + 1)]])

    def draw(self, count: int, rng: np.random.Generator) -> list[Family]:
        return [type(self.member)([p]) for p in rng.beta(self.a, self.b, count)]


class NormalInverseGamma(Conjugate):
    """The variance is inverse gamma; given it, the mean is normal with that variance over `count`."""

    default: ClassVar = {"mean": 0.0, "count": 0.0, "shape": -0.5, "scale": 0.0}

    @classmethod
    def checked(cls, prior: Mapping[str, Any]) -> dict[str, Any]:
        rest = super().checked({key: value for key, value in prior.items() if key != "mean"})
        return rest | {"mean": checks.real_number("The prior's mean", prior["mean"])}

    def __init__(self, kind: type[Family], prior: Mapping[str, Any], summary: Moments | None) -> None:
        whole = Moments(prior["count"], np.array([prior["mean"]]), np.array([[2 * prior["scale"]]]))
        whole = summary.merged(whole) if summary else whole
        self.mean, self.count, self.scale = whole.mean[0], whole.n, whole.products[0, 0] / 2
        self.shape = prior["shape"] + (summary.n if summary else 0) / 2
        if self.shape <= 1 or self.scale == 0 or self.count == 0:
            raise too_vague()
        variance, sd = self.scale / (self.shape - 1), math.sqrt(self.scale) * special.poch(self.shape, -0.5)
        self.member, self.covariance = kind([self.mean, sd]), np.diag([variance / self.count, variance - sd**2])

    def draw(self, count: int, rng: np.random.Generator) -> list[Family]:
        sds = np.sqrt(self.scale / rng.gamma(self.shape, size=count))
        means = rng.normal(self.mean, sds / math.sqrt(self.count))
        return [type(self.member)(theta) for theta in zip(means, sds, strict=True)]


class NormalInverseWishart(Conjugate):
    default: ClassVar = {"mean": 0.0, "count": 0.0, "freedom": -1.0, "scale": 0.0}

    @classmethod
    def checked(cls, prior: Mapping[str, Any]) -> dict[str, Any]:
        mean, scale = np.array(prior["mean"], dtype=np.float64), np.array(prior["scale"], dtype=np.float64)
        if mean.ndim != 1 or scale.shape != mean.shape * 2 or not np.isfinite(mean + scale).all():
            raise ValueError("The prior's mean must be a finite vector, and its scale a square matrix of that size.")
        return super().checked({key: prior[key] for key in ("count", "freedom")}) | {"mean": mean, "scale": scale}

    def __init__(self, kind: type[Family], prior: Mapping[str, Any], summary: Moments | None) -> None:
        whole = Moments(prior["count"], prior["mean"], prior["scale"])
        if summary and np.ndim(whole.mean) and whole.mean.shape != summary.mean.shape:
            raise ValueError(f"The prior is for vectors of {len(whole.mean)}, but the data have {len(summary.mean)}.")
        self.whole = whole = summary.merged(whole) if summary else whole
        self.freedom, size = prior["freedom"] + (summary.n if summary else 0), np.size(whole.mean)
        spare = self.freedom - size
        if spare <= 3 or whole.n == 0:
            raise too_vague()
        cov = whole.products / (spare - 1)
        self.member = kind.build(mean=whole.mean, cov=cov)
        if not self.member.valid:
            raise too_vague()
        self.covariance = self.member.covariance(1)
        self.covariance[:size] /= whole.n
        entries, spread = self.member.theta[size:], self.covariance[size:, size:]
        spread[:] = (2 * np.outer(entries, entries) + (spare - 1) * spread) / (spare * (spare - 3))

    def draw(self, count: int, rng: np.random.Generator) -> list[Family]:
        from scipy.stats import invwishart

        covs = invwishart.rvs(self.freedom, self.whole.products, count, rng).reshape(count, *self.whole.products.shape)
        shifts = np.linalg.cholesky(covs / self.whole.n) @ rng.standard_normal((count, len(self.whole.mean), 1))
        pairs = zip(self.whole.mean + shifts[..., 0], covs, strict=True)
        return [self.member.build(mean=mean, cov=cov) for mean, cov in pairs]


class Dirichlet(Conjugate):
    """The concentration is one number for every category seen, or a mapping that can name unseen ones."""

    default: ClassVar = {"concentration": 0.5}

    @classmethod
    def checked(cls, prior: Mapping[str, Any]) -> dict[str, Any]:
        given = prior["concentration"]
        if not isinstance(given, Mapping):
            return super().checked(prior)
        return {"concentration": {key: checks.positive("A concentration", value) for key, value in given.items()}}

    def __init__(self, kind: type[Family], prior: Mapping[str, Any], summary: Tally | None) -> None:
        given = prior["concentration"]
        counts = dict(zip(summary.values.tolist(), summary.counts, strict=True)) if summary else {}
        weights = given if isinstance(given, Mapping) else dict.fromkeys(counts, given)
        self.categories = np.unique(as_observations([*counts, *weights]))
        if len(self.categories) < 2:
            raise too_vague()
        self.weights = np.array([counts.get(key, 0) + weights.get(key, 0) for key in self.categories.tolist()], float)
        self.member = Categorical(self.weights / self.weights.sum(), self.categories)
        self.covariance = self.member.covariance(1) / (self.weights.sum() + 1)

    def draw(self, count: int, rng: np.random.Generator) -> list[Family]:
        return [Categorical(theta, self.categories) for theta in rng.dirichlet(self.weights, count)]


class BayesianBootstrap(Conjugate):
    """Rubin's (1981): Dirichlet weights on the observations."""

    default: ClassVar = {}

    def __init__(self, kind: type[Family], prior: Mapping[str, Any], summary: Ranked | None) -> None:
        if summary is None:
            raise too_vague()
        self.data, self.member = summary, kind.estimate(summary)
        self.covariance = self.member.covariance(summary.n + 1)

    def draw(self, count: int, rng: np.random.Generator) -> list[Any]:
        tally = self.data.tally
        return [Reweighted(tally.values, weights) for weights in rng.dirichlet(tally.counts, count)]


CONJUGATE: dict[str, type[Conjugate]] = {
    "exponential": InverseGamma,
    "poisson": GammaBelief,
    "bernoulli": BetaBelief,
    "normal": NormalInverseGamma,
    "lognormal": NormalInverseGamma,
    "multivariate_normal": NormalInverseWishart,
    "categorical": Dirichlet,
    "empirical": BayesianBootstrap,
}
