"""Families of counts and of categories."""

import math
from abc import abstractmethod
from collections import namedtuple
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import optimize, special

from rsiu.inputs.data import Moments, Tally, as_observations
from rsiu.inputs.families.family import Family, bounded_tilt, constant_data, sample_cumulants
from rsiu.kernels.base import Array, Floats

PoissonParams = namedtuple("PoissonParams", "mean")
BernoulliParams = namedtuple("BernoulliParams", "p")
NegativeBinomialParams = namedtuple("NegativeBinomialParams", "mean size")
CategoricalParams = namedtuple("CategoricalParams", "categories probabilities")

_LONGEST_TABLE = 20_000


class _Counts(Family):
    support, integer, averages = "whole numbers, 0 or more", True, slice(1)

    @classmethod
    def outside_support(cls, x: Array) -> Array:
        return (x < 0) | (x != np.floor(x))

    @abstractmethod
    def cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _span(self) -> tuple[int, int]:
        """Counts between which all but 1e-16 of the probability lies."""

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Counts across the span, evenly spaced if it is too long to list, and their cdf."""
        low, high = self._span()
        counts = np.arange(low, high + 1, 1 + (high - low) // _LONGEST_TABLE, dtype=np.float64)
        return counts, self.cdf(counts)

    def quantile(self, u: Floats) -> Floats:
        counts, cdf = self._table
        above = counts[np.searchsorted(cdf[:-1], u)]
        gap = int(counts[1] - counts[0])
        while gap > 1:
            middle = np.maximum(above - gap // 2, 0)
            above = np.where(self.cdf(middle) >= u, middle, above)
            gap -= gap // 2
        return above

    @property
    def event_rate(self) -> float:
        return float(self.theta[0])


class Poisson(_Counts):
    name, Params, scipy_name = "poisson", PoissonParams, "poisson"
    linear_score = True

    @classmethod
    def from_scipy(cls, loc: float, scale: float, *shapes: float) -> Self | None:
        return cls(shapes) if loc == 0 else None

    @property
    def valid(self) -> bool:
        return bool(self.theta[0] >= 0)

    @property
    def regular(self) -> bool:
        return bool(self.theta[0] > 0)

    @classmethod
    def estimate(cls, summary: Moments) -> Self:
        return cls(summary.mean)

    def _span(self) -> tuple[int, int]:
        reach = 9 * math.sqrt(self.theta[0]) + 25
        return max(0, int(self.theta[0] - reach)), int(self.theta[0] + reach)

    def cdf(self, x: Floats) -> Floats:
        return special.pdtr(x, self.theta[0])

    def log_density(self, x: Array) -> Floats:
        return special.xlogy(x, self.theta[0]) - self.theta[0] - special.gammaln(x + 1)

    @classmethod
    def log_likelihood(cls, thetas: Floats, summary: Moments) -> Floats:
        return summary.n * (special.xlogy(summary.mean[0], thetas[0]) - thetas[0])

    def score(self, x: Floats) -> Floats:
        return (x / self.theta[0] - 1)[None]

    def information(self) -> Floats:
        return 1 / self.theta[None]

    def covariance(self, n: int) -> Floats:
        # Seeing no event is not certainty, so count half of one.
        return np.maximum(self.theta[None], 0.5 / n) / n


class Bernoulli(Family):
    name, Params, scipy_name = "bernoulli", BernoulliParams, "bernoulli"
    linear_score = True
    support, integer, averages = "0 or 1", True, slice(1)
    assumes_shape = False
    ranges: ClassVar = {"p": (0.0, 1.0)}

    @classmethod
    def from_scipy(cls, loc: float, scale: float, *shapes: float) -> Self | None:
        return cls(shapes) if loc == 0 else None

    @property
    def valid(self) -> bool:
        return bool(0 <= self.theta[0] <= 1)

    @property
    def regular(self) -> bool:
        return bool(0 < self.theta[0] < 1)

    @classmethod
    def outside_support(cls, x: Array) -> Array:
        return (x != 0) & (x != 1)

    @classmethod
    def estimate(cls, summary: Moments) -> Self:
        return cls(np.clip(summary.mean, 0, 1))

    def weighted_values(self) -> Any:
        return np.arange(2), np.append(1 - self.theta, self.theta), lambda shares: Bernoulli(shares[1:])

    def quantile(self, u: Floats) -> Floats:
        return (u > 1 - self.theta[0]).astype(np.float64)

    def log_density(self, x: Array) -> Floats:
        return special.xlogy(x, self.theta[0]) + special.xlog1py(1 - x, -self.theta[0])

    @classmethod
    def log_likelihood(cls, thetas: Floats, summary: Moments) -> Floats:
        return summary.n * cls(thetas).log_density(summary.mean)

    def score(self, x: Floats) -> Floats:
        return (x - self.theta[0])[None] * self.information()[0, 0]

    def information(self) -> Floats:
        return 1 / (self.theta * (1 - self.theta))[None]

    def covariance(self, n: int) -> Floats:
        p = np.clip(self.theta[None], 0.5 / n, 1 - 0.5 / n)
        return p * (1 - p) / n

    @property
    def event_rate(self) -> float:
        return float(min(self.theta[0], 1 - self.theta[0]))


class NegativeBinomial(_Counts):
    """Theta is (mean, 1 / size), which stays finite as the data come close to Poisson."""

    name, Params, scipy_name = "negative_binomial", NegativeBinomialParams, "nbinom"

    @classmethod
    def from_scipy(cls, loc: float, scale: float, *shapes: float) -> Self | None:
        size, p = shapes
        return cls([size * (1 - p) / p, 1 / size]) if loc == 0 and p < 1 else None

    @property
    def params(self) -> Any:
        return self.Params(float(self.theta[0]), float(1 / self.theta[1]))

    @classmethod
    def build(cls, **params: Any) -> Self:
        mean, size = super().build(**params).theta
        return cls([mean, 1 / size if size > 0 else 0])

    @classmethod
    def summarise(cls, x: Array) -> Tally:
        return Tally.of(x.astype(np.float64))

    @classmethod
    def estimate(cls, summary: Tally) -> Self:
        weights = summary.weights
        mean = float(weights @ summary.values)
        if mean == 0:
            raise constant_data(cls.name)

        def slope(log_dispersion: float) -> float:
            return float(weights @ cls([mean, math.exp(log_dispersion)]).score(summary.values)[1])

        # Data with no excess variance have their maximum at infinite size; stop where it is all but Poisson.
        least = math.log(1e-4 / max(mean, 1.0))
        best = least if slope(least) <= 0 else optimize.brentq(slope, least, 30.0, xtol=1e-10)
        return cls([mean, math.exp(best)])

    def _span(self) -> tuple[int, int]:
        mean, dispersion = self.theta
        reach = 9 * math.sqrt(mean * (1 + mean * dispersion)) + 37 * (1 + mean * dispersion)
        return max(0, int(mean - reach)), int(mean + reach)

    def cdf(self, x: Floats) -> Floats:
        mean, dispersion = self.theta
        return special.betainc(1 / dispersion, x + 1, 1 / (1 + mean * dispersion))

    def log_density(self, x: Array) -> Floats:
        mean, size = self.theta[0], 1 / self.theta[1]
        ways = -special.betaln(size, x + 1) - np.log(size + x)
        return ways - size * np.log1p(mean / size) + x * np.log(mean / (mean + size))

    def score(self, x: Floats) -> Floats:
        mean, size = self.params
        by_size = special.digamma(x + size) - special.digamma(size) - math.log1p(mean / size)
        by_size += (mean - x) / (size + mean)
        return np.array([(x - mean) / (mean * (1 + mean / size)), -(size**2) * by_size])

    def information(self) -> Floats:
        mean, dispersion = self.theta
        counts, cdf = self._table
        # Each listed count stands for the ones back to the last, so take the score in their middle.
        middles = np.maximum(counts - (counts[1] - counts[0] - 1) / 2, 0)
        by_dispersion = np.diff(cdf, prepend=0) @ self.score(middles)[1] ** 2
        return np.diag([1 / (mean * (1 + mean * dispersion)), by_dispersion])

    def params_jacobian(self) -> Floats:
        return np.diag([1, -(self.theta[1] ** -2)])

    @classmethod
    def theta_of(cls, params: Floats) -> Floats:
        return np.array([params[0], 1 / params[1]])


class Categorical(Family):
    """Theta is the whole vector of probabilities, so its covariance is singular."""

    name, Params, averages = "categorical", CategoricalParams, slice(None)
    assumes_shape = has_log_likelihood = False

    def __init__(self, theta: Any, categories: Array) -> None:
        super().__init__(theta)
        self.categories = categories
        self.integer = categories.dtype.kind == "i"
        self.labels = categories if categories.dtype.kind == "U" else None

    @property
    def params(self) -> Any:
        return self.Params(self.categories.copy(), self.theta.copy())

    @classmethod
    def build(cls, **params: Any) -> Self:
        categories = as_observations(params["categories"])
        probabilities = np.asarray(params["probabilities"], dtype=np.float64)
        if probabilities.shape != categories.shape or len(np.unique(categories)) < len(categories):
            raise ValueError("categorical needs distinct categories, and one probability for each.")
        order = np.argsort(categories)
        return cls(probabilities[order], categories[order])

    def at(self, theta: Floats) -> Self | None:
        member = type(self)(theta, self.categories)
        return member if member.valid else None

    def towards(self, error: Floats) -> Self:
        weights = bounded_tilt(self.theta, error / np.maximum(self.theta, 1e-300))
        return type(self)(weights / weights.sum(), self.categories)

    def influences(self) -> tuple[Floats, Floats]:
        return np.eye(len(self.theta)) - self.theta, self.theta

    def cumulants(self, n: int, root: Floats, whitener: Floats) -> Floats:
        return sample_cumulants(self.influences()[0] @ whitener.T, self.theta, n)

    @property
    def valid(self) -> bool:
        return bool((self.theta >= 0).all() and abs(self.theta.sum() - 1) < 1e-8)

    @classmethod
    def check(cls, x: Array) -> None:
        if x.ndim > 1:
            raise ValueError(f"categorical needs one label for each observation; the data have shape {x.shape}.")

    def check_batch(self, x: Array) -> None:
        super().check_batch(x)
        if (x.dtype.kind == "U") != (self.labels is not None):
            raise ValueError(
                f"The categories so far are like {self.categories.item(0)!r}, but the batch has {x.item(0)!r}. "
                "Use text throughout, or numbers throughout."
            )

    @classmethod
    def summarise(cls, x: Array) -> Tally:
        return Tally.of(x)

    @classmethod
    def estimate(cls, summary: Tally) -> Self:
        if len(summary.values) < 2:
            raise constant_data(cls.name)
        return cls(summary.weights, summary.values)

    def weighted_values(self) -> Any:
        return self.categories, self.theta, lambda shares: Categorical(shares, self.categories)

    @cached_property
    def _variates(self) -> Floats:
        return (self.categories if self.labels is None else np.arange(len(self.theta))).astype(np.float64)

    def quantile(self, u: Floats) -> Floats:
        return self._variates[np.searchsorted(np.cumsum(self.theta)[:-1], u)]

    def log_density(self, x: Array) -> Floats:
        position = np.minimum(np.searchsorted(self.categories, x), len(self.theta) - 1)
        return special.xlogy(1, np.where(self.categories[position] == x, self.theta[position], 0.0))

    def score(self, x: Floats) -> Floats:
        return np.array([(x == variate) / p - 1 for variate, p in zip(self._variates, self.theta, strict=True)])

    def information(self) -> Floats:
        return np.diag(1 / self.theta) - 1

    def covariance(self, n: int) -> Floats:
        return (np.diag(self.theta) - np.outer(self.theta, self.theta)) / n

    @property
    def event_rate(self) -> float:
        return float(1 - self.theta.max())
