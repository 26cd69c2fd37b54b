"""Distributions that resample whole observations."""

from __future__ import annotations

import contextlib
from collections import namedtuple
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import special

from rsiu.inputs.data import Tally
from rsiu.inputs.families.family import (
    Distribution,
    Family,
    Picks,
    bounded_tilt,
    constant_data,
    position_type,
    sample_cumulants,
)
from rsiu.inputs.series import Ranked
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.picks import LEVELS, fill_parts, look_up

EmpiricalParams = namedtuple("EmpiricalParams", "mean")
_GLANCE = 2048  # vectors that are enough to tell how common the commonest is
_BULK = 2**13  # draws at once that repay compiled code


class Empirical(Family):
    """Every observation, equally likely. Its `params` are those of a `description`, if it has one.

    Theta is the mean, which moves by exponential tilting of the probabilities. That is the smooth part of the
    input error; the rest is found from how often each observation is drawn.
    """

    name, Params, from_data, assumes_shape = "empirical", EmpiricalParams, True, False
    theta_is_mean, parametric = True, False

    def __init__(self, data: Ranked, description: Family | None = None) -> None:
        assert data.moments is not None
        self.data, self.description, self.moments = data, description, data.moments
        self.shape, self.integer = data.values.shape[1:], data.values.dtype.kind == "i"
        self.linear_score = not self.shape and self.theta_is_mean
        super().__init__(data.moments.mean)

    @property
    def params(self) -> Any:
        return self.description.params if self.description else _mean_as_params(self.theta, self.shape)

    @classmethod
    def build(cls, **params: Any) -> Self:
        raise ValueError("'empirical' has no parameters to set. Name a parametric family.")

    @classmethod
    def check(cls, x: Array) -> None:
        if x.dtype.kind == "U":
            super().check(x)

    @classmethod
    def summarise(cls, x: Array) -> Ranked:
        return Ranked.of(x)

    @classmethod
    def estimate(cls, summary: Ranked) -> Self:
        if not (summary.moments and summary.moments.products.any()):
            raise constant_data(cls.name)
        return cls(summary)

    def _positions(self, u: Floats) -> Ints:
        return self.data.positions(np.minimum(u * self.data.n, self.data.n - 1).astype(np.int64))

    @cached_property
    def _table(self) -> Floats:
        return self.data.values[np.append(self.data.order, self.data.order[-1])].astype(np.float64, copy=False)

    def quantile(self, u: Floats) -> Floats:
        if self.shape or u.size < max(_BULK, self.data.n // 16):
            return self.data.values[self._positions(u)].astype(np.float64, copy=False)
        look_up(u.ravel(), self._table, variates := np.empty(u.size))
        return variates.reshape(u.shape)

    def ranks(self, u: Floats, draws: Ints) -> Array:
        """Those of the observations that `picks` gives."""
        return _parts(u, draws, self.data.n, position_type(self.data.n))

    def picks(self, u: Floats, draws: Ints) -> Picks:
        positions: Array = self.data.positions(self.ranks(u, draws)).astype(position_type(self.data.n))
        return Picks(positions, draws, _parts(u, draws, LEVELS, np.uint8))

    def fingerprint(self) -> Distribution:
        return Reweighted(self.data.tally.values, self.data.tally.weights, self.description)

    def resample(self, size: int, rng: np.random.Generator) -> Reweighted:
        """So many draws from the data, with the description fitted to them."""
        tally, description = Tally.of(x := self.sample(size, rng)), self.description
        if description and len(inside := x[description.within_support(x)]):
            with contextlib.suppress(ValueError):  # they are all equal
                description = description.estimate(description.summarise(inside))
        return Reweighted(tally.values, tally.weights, description, size)

    def weighted_values(self) -> Any:
        tally = self.data.tally
        return tally.values, tally.weights, partial(Reweighted, tally.values, description=self.description)

    def log_density(self, x: Array) -> Floats:
        raise ValueError("'empirical' has no density. Use a parametric family here.")

    def deviations(self, x: Array) -> Floats:
        """What each observation adds to theta, times n, along a new last axis."""
        return (x if self.shape else x[..., None]) - self.theta

    def covariance(self, n: int) -> Floats:
        return self.moments.products / self.moments.n / n

    @cached_property
    def _precision(self) -> Floats:
        return precision_of(self.covariance(1), self.theta)

    def information(self) -> Floats:
        return self._precision

    def score(self, x: Floats) -> Floats:
        deviations = self.deviations(x)
        return np.array([(deviations * row).sum(axis=-1) for row in self._precision])

    @cached_property
    def _strata_deviations(self) -> Floats:
        values, shares = self.data.strata
        deviations = self.deviations(values)
        return deviations - shares @ deviations

    def at(self, theta: Floats) -> Any:
        shares = _tilted(self.data.strata[1], self._strata_deviations, theta - self.theta)
        return None if shares is None else _Tilted(self, shares, self._strata_deviations, theta)

    def towards(self, error: Floats) -> Any:
        shares, deviations = self.data.strata[1], self._strata_deviations
        tilted = bounded_tilt(shares, deviations @ (self._strata_precision @ error))
        tilted /= tilted.sum()
        return _Tilted(self, tilted, deviations, self.theta + tilted @ deviations)

    @cached_property
    def _strata_precision(self) -> Floats:
        return precision_of(weighted_covariance(self.data.strata[1], self._strata_deviations), self.theta)

    def cumulants(self, n: int, root: Floats, whitener: Floats) -> Floats:
        if self.linear_score and (count := self.data.n) <= _BULK:  # quicker than finding their strata
            return sample_cumulants(self.deviations(self.data.values), np.full(count, 1 / count), n)
        return sample_cumulants(self._strata_deviations @ whitener.T, self.data.strata[1], n)

    def influences(self) -> tuple[Floats, Floats] | None:
        return self._strata_deviations, self.data.strata[1]

    def with_hinges(self, knots: int | Floats) -> Family:
        from rsiu.inputs.families.hinged import Hinged  # a subclass

        return Hinged(self, knots) if self.theta_is_mean else self

    def params_at(self, theta: Floats) -> Any:
        return self.params if self.description else _mean_as_params(theta, self.shape)

    @cached_property
    def event_rate(self) -> float:
        if self.shape:
            return float(1 - Tally.of(self.data.values[:: 1 + self.data.n // _GLANCE]).weights.max())
        below, up_to = self.data.rank_range(self.quantile(np.array([0.5])))  # a value this common is the median
        return float(1 - (up_to - below)[0] / self.data.n)


def _parts(u: Floats, used: Ints, parts: int, kind: type) -> Array:
    """Which of so many equal parts of (0, 1) holds each of the first `used` uniforms of each row."""
    if u.size < _BULK:
        return np.minimum(u[np.arange(u.shape[1]) < used[:, None]] * parts, parts - 1).astype(kind)
    out: Array = np.empty(used.sum(), kind)
    fill_parts(u, used, parts, out)
    return out


def _mean_as_params(mean: Floats, shape: tuple[int, ...]) -> Any:
    return EmpiricalParams(mean[: shape[0]].copy() if shape else float(mean[0]))


def precision_of(covariance: Floats, level: Floats) -> Floats:
    sd = np.sqrt(np.diag(covariance))
    # A column that is constant but for rounding has no direction to move in.
    scale = np.where(sd > 1e-13 * np.abs(level), 1 / np.maximum(sd, 1e-150), 0.0)
    scaling = np.outer(scale, scale)
    return scaling if len(sd) == 1 else np.linalg.pinv(covariance * scaling, rcond=1e-10, hermitian=True) * scaling


def weighted_covariance(shares: Floats, points: Floats) -> Floats:
    centred = points - shares @ points
    return (centred.T * shares) @ centred


def _tilted(shares: Floats, deviations: Floats, shift: Floats) -> Floats | None:
    """The exponential tilt of the shares that moves the mean deviation to `shift`, by Newton's method."""
    logs, level = np.log(shares), np.zeros(len(shift))
    yardstick = precision_of(weighted_covariance(shares, deviations), level)
    for _ in range(25):
        miss = shift - shares @ deviations
        if miss @ yardstick @ miss < 1e-18:
            return shares
        step = deviations @ (precision_of(weighted_covariance(shares, deviations), level) @ miss)
        logs = logs + np.nan_to_num(step) / max(1.0, np.abs(step).max() / 4)
        shares = special.softmax(logs)
    return None


class _Tilted(Distribution):
    """Resampled data with other shares for their strata, to measure theta's effect by reruns."""

    def __init__(self, base: Empirical, shares: Floats, deviations: Floats, theta: Floats) -> None:
        self.base, self.shares, self.deviations, self.theta = base, shares, deviations, theta
        self.shape, self.integer = base.shape, base.integer

    @property
    def params(self) -> Any:
        return self.base.params_at(self.theta)

    def quantile(self, u: Floats) -> Floats:
        tilted, plain = (np.append(0, np.cumsum(shares)) for shares in (self.shares, self.base.data.strata[1]))
        return self.base.quantile(np.interp(u, tilted, plain))

    def as_sample(self) -> Reweighted:
        """As many equally likely values as there are observations, which a simulator elsewhere can be given."""
        n = self.base.data.n
        tally = Tally.of(self.as_drawn(self.quantile((np.arange(n) + 0.5) / n)))
        sample = Reweighted(tally.values, tally.weights, size=n)
        sample.theta = self.base.theta + tally.weights @ self.base.deviations(tally.values)
        return sample

    def covariance(self, n: int) -> Floats:
        tilted, plain = (weighted_covariance(s, self.deviations) for s in (self.shares, self.base.data.strata[1]))
        return self.base.covariance(n) + (tilted - plain) / n


class Reweighted(Distribution):
    """Distinct observations with probabilities of their own, as a bootstrap gives."""

    parametric = False

    def __init__(self, values: Array, weights: Floats, description: Family | None = None, size: int = 0) -> None:
        """`size` is that of the resample, if the weights are counts over that."""
        self.values, self.weights, self.description, self.size = values, weights, description, size
        self.shape, self.integer = values.shape[1:], values.dtype.kind == "i"
        self.theta = weights @ values.reshape(len(values), -1).astype(np.float64)

    @property
    def params(self) -> Any:
        return self.description.params if self.description else _mean_as_params(self.theta, self.shape)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.weights)[:-1]

    def quantile(self, u: Floats) -> Floats:
        return self.values[np.searchsorted(self._cumulative, u)].astype(np.float64, copy=False)


def sorted_sample(distribution: Any) -> Array:
    """The data of a distribution that `is_sample`, in order of size. Periods are listed by their numbers."""
    if distribution.in_periods:
        return distribution.listed()
    if isinstance(distribution, Reweighted):
        return np.repeat(distribution.values, np.round(distribution.weights * distribution.size).astype(int), axis=0)
    return np.repeat(distribution.data.tally.values, distribution.data.tally.counts, axis=0)


def is_sample(distribution: Distribution) -> bool:
    """Whether it is data with no family, so that a simulator elsewhere has to be given the data themselves."""
    marginal = distribution.marginal
    return marginal.in_periods or (isinstance(marginal, Empirical | Reweighted) and not marginal.description)
