"""Families of continuous distributions on the line."""

import math
from collections import namedtuple
from typing import Any, ClassVar, Self

import numpy as np
from scipy import optimize, special

from rsiu.inputs.data import Moments, Tally
from rsiu.inputs.families.family import Family, constant_data
from rsiu.inputs.families.weibull_sums import WeibullSums
from rsiu.inputs.series import Series
from rsiu.kernels.base import Array, Floats

ExponentialParams = namedtuple("ExponentialParams", "mean")
NormalParams = namedtuple("NormalParams", "mean sd")
LognormalParams = namedtuple("LognormalParams", "mu sigma")
GammaParams = namedtuple("GammaParams", "shape scale")
WeibullParams = namedtuple("WeibullParams", "shape scale")
BetaParams = namedtuple("BetaParams", "a b")


def _trigamma(x: float | Floats) -> Floats:
    return special.zeta(2, x)


def _check_spread(family: str, summary: Moments, relative: float) -> None:
    """With less relative variance than this, rounding would hide the error in the mean."""
    if not summary.products.any():
        raise constant_data(family)
    if relative < 1e-10:
        raise ValueError(
            f"The observations vary too little for their size for {family} to be fitted. "
            "Fit 'normal', which it then equals."
        )


class _Positive(Family):
    support = "above 0"

    @classmethod
    def outside_support(cls, x: Array) -> Array:
        return x <= 0


class Exponential(Family):
    name, Params, scipy_name = "exponential", ExponentialParams, "expon"
    support, averages, linear_score = "0 or more", slice(1), True

    @classmethod
    def from_scipy(cls, loc: float, scale: float, *shapes: float) -> Self | None:
        return cls([scale]) if loc == 0 else None

    @classmethod
    def outside_support(cls, x: Array) -> Array:
        return x < 0

    @classmethod
    def estimate(cls, summary: Moments) -> Self:
        if summary.mean[0] == 0:
            raise constant_data(cls.name)
        return cls(summary.mean)

    def quantile(self, u: Floats) -> Floats:
        return self.quantile_in_place(u.copy())

    def quantile_in_place(self, u: Floats) -> Floats:
        np.log(np.subtract(1, u, out=u), out=u)
        u *= -self.theta[0]
        return u

    def cdf(self, x: Floats) -> Floats:
        return -np.expm1(-x / self.theta[0])

    def log_density(self, x: Array) -> Floats:
        return -x / self.theta[0] - math.log(self.theta[0])

    @classmethod
    def log_likelihood(cls, thetas: Floats, summary: Moments) -> Floats:
        return -summary.n * (summary.mean[0] / thetas[0] + np.log(thetas[0]))

    def score(self, x: Floats) -> Floats:
        return ((x - self.theta[0]) / self.theta[0] ** 2)[None]

    def information(self) -> Floats:
        return self.theta[None] ** -2

    def cumulants(self, n: int, root: Floats, whitener: Floats) -> Floats:
        return np.array([[2 / math.sqrt(n)], [4 / n]])

    def covariance(self, n: int) -> Floats:
        return self.theta[None] ** 2 / n


class Normal(Family):
    name, scipy_name = "normal", "norm"
    Params: ClassVar[Any] = NormalParams
    ranges: ClassVar = dict.fromkeys(["mean", "mu"], (-math.inf, math.inf))
    averages = slice(1)

    @classmethod
    def from_scipy(cls, loc: float, scale: float, *shapes: float) -> Self | None:
        return cls([loc, scale])

    @property
    def valid(self) -> bool:
        return bool(self.theta[1] > 0)

    @classmethod
    def estimate(cls, summary: Moments) -> Self:
        if summary.products[0, 0] == 0:
            raise constant_data(cls.name)
        return cls([summary.mean[0], math.sqrt(summary.products[0, 0] / summary.n)])

    def quantile(self, u: Floats) -> Floats:
        return self.theta[0] + self.theta[1] * special.ndtri(u)

    def cdf(self, x: Floats) -> Floats:
        return special.ndtr((x - self.theta[0]) / self.theta[1])

    def log_density(self, x: Array) -> Floats:
        z = (x - self.theta[0]) / self.theta[1]
        return -0.5 * z * z - math.log(self.theta[1] * math.sqrt(2 * math.pi))

    @classmethod
    def log_likelihood(cls, thetas: Floats, summary: Moments) -> Floats:
        squares = summary.products[0, 0] + summary.n * (summary.mean[0] - thetas[0]) ** 2
        return -squares / (2 * thetas[1] ** 2) - summary.n * np.log(thetas[1])

    def score(self, x: Floats) -> Floats:
        z = (x - self.theta[0]) / self.theta[1]
        return np.array([z, z * z - 1]) / self.theta[1]

    def information(self) -> Floats:
        return np.array([[1.0, 0.0], [0.0, 2.0]]) / self.theta[1] ** 2


class Lognormal(_Positive, Normal):
    name, Params, scipy_name = "lognormal", LognormalParams, "lognorm"

    @classmethod
    def from_scipy(cls, loc: float, scale: float, *shapes: float) -> Self | None:
        return cls([math.log(scale), *shapes]) if loc == 0 else None

    @classmethod
    def summarise(cls, x: Array) -> Moments:
        return super().summarise(np.log(x))

    def quantile(self, u: Floats) -> Floats:
        return np.exp(super().quantile(u))

    def cdf(self, x: Floats) -> Floats:
        return super().cdf(np.log(x))

    def log_density(self, x: Array) -> Floats:
        return super().log_density(np.log(x)) - np.log(x)

    def score(self, x: Floats) -> Floats:
        return super().score(np.log(x))


class _ShapeAndScale(_Positive):
    @classmethod
    def from_scipy(cls, loc: float, scale: float, *shapes: float) -> Self | None:
        return cls([*shapes, scale]) if loc == 0 else None


class Gamma(_ShapeAndScale):
    name, Params, scipy_name = "gamma", GammaParams, "gamma"

    @classmethod
    def summarise(cls, x: Array) -> Moments:
        return Moments.of(np.column_stack([x, np.log(x)]))

    @classmethod
    def estimate(cls, summary: Moments) -> Self:
        mean, mean_log = summary.mean
        gap = math.log(mean) - mean_log
        _check_spread(cls.name, summary, gap)
        # log(shape) - digamma(shape) lies between 1 / (2 shape) and 1 / shape.
        shape = optimize.brentq(lambda a: math.log(a) - special.digamma(a) - gap, 0.4 / gap, 1.1 / gap)
        return cls([shape, mean / shape])

    def towards(self, error: Floats) -> Self:
        """By logarithms, since the two errors nearly cancel in the mean only on that scale."""
        return type(self)(self.theta * np.exp(error / self.theta))

    def cumulants(self, n: int, root: Floats, whitener: Floats) -> Floats:
        return np.zeros((2, 2))  # the covariance of the logarithms hardly changes

    def quantile(self, u: Floats) -> Floats:
        return np.maximum(special.gammaincinv(self.theta[0], u), 1e-290) * self.theta[1]

    def cdf(self, x: Floats) -> Floats:
        return special.gammainc(self.theta[0], x / self.theta[1])

    def log_density(self, x: Array) -> Floats:
        shape, scale = self.theta
        return (shape - 1) * np.log(x / scale) - x / scale - math.lgamma(shape) - math.log(scale)

    @classmethod
    def log_likelihood(cls, thetas: Floats, summary: Moments) -> Floats:
        (shape, scale), (mean, mean_log) = thetas, summary.mean
        return summary.n * (shape * (mean_log - np.log(scale)) - mean / scale - special.gammaln(shape))

    def score(self, x: Floats) -> Floats:
        shape, scale = self.theta
        return np.array([np.log(x / scale) - special.digamma(shape), (x / scale - shape) / scale])

    def information(self) -> Floats:
        shape, scale = self.theta
        return np.array([[_trigamma(shape), 1 / scale], [1 / scale, shape / scale**2]])


class Weibull(_ShapeAndScale):
    name, Params, scipy_name = "weibull", WeibullParams, "weibull_min"

    @classmethod
    def summarise(cls, x: Array) -> WeibullSums:
        return WeibullSums(Series(x))

    @classmethod
    def estimate(cls, summary: WeibullSums) -> Self:
        if (theta := summary.estimate()) is None:
            raise constant_data(cls.name)
        return cls(theta)

    @classmethod
    def log_likelihood(cls, thetas: Floats, summary: WeibullSums) -> Floats:
        return super().log_likelihood(thetas, Tally.of(summary.series.values))

    def quantile(self, u: Floats) -> Floats:
        return self.theta[1] * (-np.log1p(-u)) ** (1 / self.theta[0])

    def cdf(self, x: Floats) -> Floats:
        return -np.expm1(-((x / self.theta[1]) ** self.theta[0]))

    def log_density(self, x: Array) -> Floats:
        shape, scale = self.theta
        return np.log(shape / scale) + (shape - 1) * np.log(x / scale) - (x / scale) ** shape

    def score(self, x: Floats) -> Floats:
        shape, scale = self.theta
        logs = np.log(x / scale)
        excess = np.expm1(shape * logs)
        return np.array([1 / shape - logs * excess, shape / scale * excess])

    def information(self) -> Floats:
        shape, scale = self.theta
        c = 1 - np.euler_gamma
        return np.array([[(c**2 + math.pi**2 / 6) / shape**2, -c / scale], [-c / scale, (shape / scale) ** 2]])


class Beta(Family):
    name, Params, scipy_name = "beta", BetaParams, "beta"
    support = "strictly between 0 and 1"

    @classmethod
    def from_scipy(cls, loc: float, scale: float, *shapes: float) -> Self | None:
        return cls(shapes) if (loc, scale) == (0, 1) else None

    @classmethod
    def outside_support(cls, x: Array) -> Array:
        return (x <= 0) | (x >= 1)

    @classmethod
    def summarise(cls, x: Array) -> Moments:
        return Moments.of(np.column_stack([np.log(x), np.log1p(-x)]))

    @classmethod
    def estimate(cls, summary: Moments) -> Self:
        geometric = np.exp(summary.mean)
        slack = 1 - geometric.sum()
        _check_spread(cls.name, summary, slack)
        member = cls(0.5 + geometric / (2 * slack))
        for _ in range(200):
            step = np.linalg.solve(member.information(), summary.mean - member.mean_logs())
            member = cls(member.theta + step / max(1.0, 2 * np.max(-step / member.theta)))
            if np.all(np.abs(step) < 1e-10 * member.theta):
                break
        return member

    def mean_logs(self) -> Floats:
        return special.digamma(self.theta) - special.digamma(self.theta.sum())

    def quantile(self, u: Floats) -> Floats:
        return np.clip(special.betaincinv(*self.theta, u), 1e-300, 1 - 2.0**-53)

    def cdf(self, x: Floats) -> Floats:
        return special.betainc(*self.theta, x)

    def log_density(self, x: Array) -> Floats:
        a, b = self.theta
        return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - special.betaln(a, b)

    @classmethod
    def log_likelihood(cls, thetas: Floats, summary: Moments) -> Floats:
        return summary.n * (summary.mean @ thetas - special.betaln(*thetas))

    def score(self, x: Floats) -> Floats:
        mean_log, mean_log_rest = self.mean_logs()
        return np.array([np.log(x) - mean_log, np.log1p(-x) - mean_log_rest])

    def information(self) -> Floats:
        return np.diag(_trigamma(self.theta)) - _trigamma(self.theta.sum())
