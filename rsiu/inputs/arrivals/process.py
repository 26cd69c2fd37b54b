"""The Poisson process that describes arrivals, and that is simulated unless they are replayed."""

from __future__ import annotations

import math
from collections import namedtuple
from typing import Any, Self

import numpy as np
from scipy import special

from rsiu.inputs.families.empirical import precision_of
from rsiu.inputs.families.family import Family, bounded_tilt
from rsiu.kernels import arrivals, random
from rsiu.kernels.base import Array, Floats, Ints

ArrivalParams = namedtuple("ArrivalParams", "edges rates dispersion")
_LEVEL_STREAM = 0
_MOST_LEVELS = 2**26


class SimulatedTimes(np.ndarray):
    """Times from 0 that say how many periods they span, since any at the ends may be empty."""

    periods = 0  # in any array that is derived from them
    resolution = 0.0  # to which they are rounded

    @classmethod
    def of(cls, x: Array, periods: int, resolution: float = 0.0) -> SimulatedTimes:
        simulated = x.view(cls)
        simulated.periods, simulated.resolution = periods, resolution
        return simulated

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]  # so that a sum is a plain number


class ArrivalProcess(Family):
    """Poisson arrivals between edges. Each period's rates are times a gamma level, of mean 1 and variance `dispersion`.

    Theta is the rates, and then the dispersion if periods differ. A draw is the gap to the next arrival.
    A what-if's `factor` multiplies the rates of the draws and of `params`. All else is about the data.
    """

    steady_score = False  # a replication may cover only part of a period

    def __init__(self, edges: Floats, theta: Floats, fitted_expected: float | None = None, factor: float = 1.0) -> None:
        super().__init__(theta)
        self.factor = factor
        self.edges, self.lengths = edges, np.diff(edges)
        self.rates, self.dispersion = self.theta[: len(self.lengths)], float(self.theta[len(self.lengths) :].sum())
        self.expected = float(self.rates @ self.lengths)  # arrivals in a period
        self.fitted_expected = fitted_expected or self.expected

    @property
    def name(self) -> str:  # type: ignore[override]
        return "arrivals"

    @property
    def params(self) -> Any:
        return ArrivalParams(self.edges.copy(), self.factor * self.rates, self.dispersion)

    def params_jacobian(self) -> Floats:
        return np.diag(np.where(np.arange(len(self.theta)) < len(self.rates), self.factor, 1.0))

    def at(self, theta: Floats) -> Any:
        member = ArrivalProcess(self.edges, theta, self.fitted_expected, self.factor)
        return member if (theta >= 0).all() and member.expected > 0 else None

    def moved_by(self, error: Floats, sd: Floats) -> Any:
        """Through gamma distributions of the same spread, since a thin interval's rate would often fall below 0."""
        moving = (sd > 0) & (self.theta > 0)
        shapes, theta = (self.theta[moving] / sd[moving]) ** 2, self.theta.copy()
        theta[moving] *= special.gammaincinv(shapes, special.ndtr(np.clip(error[moving] / sd[moving], -7, 7))) / shapes
        return self.at(theta)

    def towards(self, error: Floats) -> Any:
        return self.at(bounded_tilt(self.theta, error / np.maximum(self.theta, 1e-300)))

    def quantile(self, u: Floats) -> Floats:
        # A level is dear, so rows start with about as many as they need, and the rest are made again with more.
        periods = math.ceil(u.shape[1] / (self.factor * self.expected)) if self.dispersion > 1e-12 else 0
        gaps, short = self._gaps(u, periods)
        rows = np.flatnonzero(short)
        while len(rows):
            periods += 1 + periods // 4
            gaps[rows], short = self._gaps(u[rows], periods)
            rows = rows[short]
        return gaps

    def _gaps(self, u: Floats, periods: int) -> tuple[Floats, Array]:
        """And which rows reach beyond so many periods."""
        gaps, short = np.negative(u, order="C"), np.zeros(len(u), bool)
        np.negative(np.log1p(gaps, out=gaps), out=gaps)
        rates = self.factor * self.rates
        cumulative = np.append(0, np.cumsum(rates * self.lengths))
        arrivals.invert_rate(gaps, self._levels(u, periods), self.edges, rates, cumulative, short)
        return gaps, short

    def _levels(self, u: Floats, periods: int) -> Floats:
        """A row's first uniform seeds them, so that a period keeps its level when the rates move."""
        if len(u) * periods > _MOST_LEVELS:
            raise ValueError("So many draws span too many periods. Draw fewer arrivals in a replication.")
        levels = np.empty((len(u), periods))
        if periods:
            random.fill_uniforms(np.ascontiguousarray(u[:, 0]).view(np.uint64), _LEVEL_STREAM, levels)
            levels = special.gammaincinv(1 / self.dispersion, levels) * self.dispersion
        return levels

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """The times of arrival in `size` periods, which is what this input's data are."""
        levels = rng.gamma(1 / self.dispersion, self.dispersion, size) if self.dispersion > 1e-12 else np.ones(size)
        counts = rng.poisson(np.outer(levels, self.rates * self.lengths))
        periods, intervals = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(self.rates))
        times = periods * self.edges[-1] + self.edges[intervals] + rng.random(len(periods)) * self.lengths[intervals]
        return SimulatedTimes.of(np.sort(times), size)

    def summed_scores(self, variates: Floats, used: Ints) -> Floats:
        scores = arrivals.arrival_scores(variates, used, self.edges, self.factor * self.rates, self.dispersion)
        scores[:, : len(self.rates)] *= self.factor
        return scores[:, : len(self.theta)]

    def period_covariance(self, within: float = 1.0, between: float = 1.0) -> Floats:
        """Of theta, from one period. The factors are on the variance of its split among intervals, and of its total."""
        size, spread = len(self.rates), self.dispersion + 1 / self.expected
        level, covariance = np.outer(self.rates, self.rates), np.zeros((len(self.theta),) * 2)
        covariance[:size, :size] = (
            within * (np.diag(self.rates / self.lengths) - level / self.expected) + between * spread * level
        )
        covariance[size:, size:] = 2 * between * spread**2 * (1 + 3 * self.dispersion)
        return covariance

    def covariance(self, n: int) -> Floats:
        """From as many periods as gave n arrivals at the estimate."""
        return self.period_covariance() * self.fitted_expected / n

    def information(self) -> Floats:
        """In one arrival, over whole periods."""
        return precision_of(self.period_covariance(), self.theta) / self.expected

    def score(self, x: Floats) -> Floats:
        raise NotImplementedError("A gap's score depends on the gaps before it; see `summed_scores`.")

    def log_density(self, x: Array) -> Floats:
        raise ValueError("An arrival process has no density for one gap. Use a parametric family here.")

    @classmethod
    def estimate(cls, summary: Any) -> Self:
        raise NotImplementedError("See `rsiu.inputs.arrivals.model`.")
