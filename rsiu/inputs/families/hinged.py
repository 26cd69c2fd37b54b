"""Functions of an observation that stand in for a family: the value itself, and hinges at the data's quantiles."""

import math
from functools import cached_property

import numpy as np

from rsiu.inputs.families.empirical import Empirical, precision_of, weighted_covariance
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.moments import leading_sums

# In order of importance, so that any first few make a sensible set. Durations and demands have an upper tail.
_KNOT_LEVELS = np.array([24, 16, 30, 8, 28, 20, 12, 4, 26, 22, 18, 14, 10, 6, 2, 31]) / 32
_MOST_HINGES = 64


def knots_of(x: Array, most: int = len(_KNOT_LEVELS), shares: Floats | None = None) -> Floats:
    """A row of knots for each level. A vector has a column for each entry, and one for their sum."""
    lines = _lines(x)
    levels = _KNOT_LEVELS[: min(most, _MOST_HINGES // lines.shape[1])]
    knots = np.quantile(lines, levels, axis=0, method="inverted_cdf", weights=shares)
    return knots.reshape(len(levels), lines.shape[1])


def hinges(x: Array, knots: Floats) -> Floats:
    """max(x - t, 0) for each observation and each knot t."""
    return np.maximum(_lines(x)[:, None] - knots, 0).reshape(len(x), knots.size)


def _lines(x: Array) -> Floats:
    return x[:, None].astype(np.float64) if x.ndim == 1 else np.column_stack([x, x.sum(axis=1)]).astype(np.float64)


class Hinged(Empirical):
    """Resampled data whose theta has, after the mean, the integral of the quantile function above some levels.

    Such an integral's influence function is the hinge at that level. It needs no fixed knots, so theta from one stage
    can be compared with theta from the next.
    """

    theta_is_mean = False

    def __init__(self, plain: Empirical, knots: int | Floats) -> None:
        """`knots` is how many levels to take, or else earlier knots to keep, which makes theta a plain average."""
        super().__init__(plain.data, plain.description)
        values, shares = plain.data.strata
        self.knots = knots_of(values, knots, shares) if isinstance(knots, int) else knots
        self._centre = np.append(plain.theta, shares @ hinges(values, self.knots))
        below_hinges = (1 - _KNOT_LEVELS[: len(self.knots), None]) * self.knots
        self.theta = self._centre + np.append(0 * plain.theta, below_hinges)

    def deviations(self, x: Array) -> Floats:
        rows, listed = x.shape[: x.ndim - len(self.shape)], x.reshape(-1, *self.shape)
        return (np.column_stack([listed, hinges(listed, self.knots)]) - self._centre).reshape(*rows, len(self.theta))

    @cached_property
    def _one_observation(self) -> Floats:
        return weighted_covariance(self.data.strata[1], self._strata_deviations)

    @cached_property
    def finest(self) -> Floats:
        """Takes a whitened error to its part in the later half of the directions that the earlier half can't mimic."""
        covariance, half = self._one_observation, (1 + len(self.knots)) // 2
        early = math.prod(self.shape) + (half - 1) * self.knots.shape[1]
        regression = covariance[:, :early] @ precision_of(covariance[:early, :early], self.theta[:early])
        return np.eye(len(covariance)) - np.pad(regression, [(0, 0), (0, len(covariance) - early)])

    def covariance(self, n: int) -> Floats:
        return self._one_observation / n

    def summed_scores(self, variates: Floats, used: Ints) -> Floats:
        deviations = np.ascontiguousarray(np.moveaxis(self.deviations(variates), -1, 0))
        return np.einsum("rp,pq->rq", leading_sums(deviations, used), self.information())
