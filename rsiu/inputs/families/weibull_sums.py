"""The Weibull fit from sums, so that a batch costs the same however many came before.

The likelihood needs the sum of x^shape, which has no sufficient statistic. Near one shape it is a power series in
the shape, whose coefficients are sums. They are made afresh only when the estimate has moved far.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from rsiu.inputs.series import Series
from rsiu.kernels.base import Array, Floats

# Within this reach of the shape and this exponent, the series is exact to rounding.
_TERMS, _REACH, _LARGEST_EXPONENT = 26, 0.2, 2.0
_FACTORIALS = special.factorial(np.arange(_TERMS - 1))


class Expansion(NamedTuple):
    """With y = log(x / scale): the sums of y^j exp(shape y), the sum of y, and the largest y."""

    shape: float
    scale: float
    sums: Floats
    total: float
    largest: float

    def added(self, x: Array) -> Expansion:
        y = np.log(x / self.scale)
        with np.errstate(over="ignore", invalid="ignore"):  # a huge value spoils the sums, which are then remade
            term, sums = np.exp(self.shape * y), self.sums.copy()
            for power in range(_TERMS):
                sums[power] += term.sum()
                term *= y
        return self._replace(sums=sums, total=self.total + y.sum(), largest=max(self.largest, y.max()))

    def solved(self, n: int) -> tuple[float, float] | None:
        """The maximum-likelihood shape and scale, or None if they are out of reach."""

        def powers(shape: float) -> Floats:
            terms = (shape - self.shape) ** np.arange(_TERMS - 1) / _FACTORIALS
            return np.array([terms @ self.sums[:-1], terms @ self.sums[1:]])

        def profile_slope(shape: float) -> float:
            plain, weighted = powers(shape)
            return float(1 / shape + self.total / n - weighted / plain)

        reach = min(_REACH * self.shape, _LARGEST_EXPONENT / max(self.largest, 1e-300))
        low, high = self.shape - reach, self.shape + reach
        if not (np.isfinite(self.sums).all() and profile_slope(low) > 0 > profile_slope(high)):
            return None
        shape = optimize.brentq(profile_slope, low, high)
        return shape, self.scale * (powers(shape)[0] / n) ** (1 / shape)


@dataclass(frozen=True, eq=False)
class WeibullSums:
    series: Series
    expansion: Expansion | None = None

    @property
    def n(self) -> int:
        return self.series.n

    def merged(self, other: WeibullSums) -> WeibullSums:
        x, expansion = other.series.values, self.expansion
        series = self.series.extended(x)
        sums = WeibullSums(series, expansion and expansion.added(x))
        if sums.expansion and sums.expansion.solved(series.n):
            return sums
        found = _from_all(series.values)
        return WeibullSums(series, found and Expansion(*found, np.zeros(_TERMS), 0.0, 0.0).added(series.values))

    def estimate(self) -> tuple[float, float] | None:
        """The shape and the scale, or None if the data are all equal."""
        return (self.expansion and self.expansion.solved(self.n)) or _from_all(self.series.values)


def _from_all(x: Array) -> tuple[float, float] | None:
    logs = np.log(x / x.max())
    if (mean_log := logs.mean()) == 0:
        return None

    def profile_slope(shape: float) -> float:
        powers = np.exp(shape * logs)
        return float(1 / shape + mean_log - powers @ logs / powers.sum())

    low = -0.5 / mean_log
    high = 4 * low
    while profile_slope(high) > 0:
        high *= 2
    shape = optimize.brentq(profile_slope, low, high)
    return shape, x.max() * np.exp(shape * logs).mean() ** (1 / shape)
