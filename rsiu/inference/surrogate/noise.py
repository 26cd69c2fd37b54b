"""The simulation noise of designs that share their random numbers: its size, and how its correlation falls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize

from rsiu.kernels.base import Floats, Ints

_LEAST_CORRELATION = 0.05  # so that its logarithm is finite
_OWN_SHARE = 0.002  # of the variance, which no other design is taken to share


def apart(first: Floats, second: Floats) -> Floats:
    """Distances along each axis, as (axes, first, second).

    An ordered axis spans 1, and categories are coded as whole numbers, so any two of them are 1 apart.
    """
    return np.minimum(np.abs(first.T[:, :, None] - second.T[:, None]), 1)


class SharedNoise(NamedTuple):
    """The log correlation of two designs' noise falls along each axis by a jump at any change, and by a slope."""

    variance: float  # of one replication
    jumps: Floats
    slopes: Floats

    @classmethod
    def estimated(cls, features: Floats, values: Floats, common: bool) -> SharedNoise:
        """`values` has a row for each design and a column for each replication, and NaN where it was not run."""
        seen = np.isfinite(values)
        centred, seen = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True)), seen.astype(np.float64)
        variance, axes = float(np.sum(centred**2) / np.sum(seen.sum(axis=1) - 1)), features.shape[1]
        shared, sums = seen @ seen.T, centred @ seen.T
        squares = centred**2 @ seen.T - sums**2 / shared
        products, squares = centred @ centred.T - sums * sums.T / shared, squares + squares.T
        pairs = np.triu(squares > 1e-12 * variance, 1)
        if not common or not pairs.any():
            return cls(variance, np.full(axes, -np.log(_LEAST_CORRELATION)), np.zeros(axes))
        decay = -np.log(np.clip(2 * products[pairs] / squares[pairs], _LEAST_CORRELATION, 1))
        distances = apart(features, features)[:, pairs].T
        # Near pairs count for more, since theirs are the differences that a search must resolve.
        weights = np.sqrt(shared[pairs] - 1) / (distances.sum(axis=1) + 0.2 * distances.sum(axis=1).mean())
        terms = np.hstack([distances > 0, distances]) * weights[:, None]
        ridge = 1e-3 * np.sqrt(np.mean(weights**2)) * np.eye(2 * axes)
        rates = optimize.nnls(np.vstack([terms, ridge]), np.append(decay * weights, np.zeros(2 * axes)))[0]
        return cls(variance, rates[:axes], rates[axes:])

    def correlation(self, features: Floats) -> Floats:
        distances = apart(features, features)
        decay = np.tensordot(self.jumps, distances > 0, 1) + np.tensordot(self.slopes, distances, 1)
        return (1 - _OWN_SHARE) * np.exp(-decay) + _OWN_SHARE * np.eye(len(features))

    def of_means(self, features: Floats, counts: Ints, common: bool) -> Floats:
        """The covariance of the designs' means, each over its first `counts` replications."""
        if not common:
            return np.diag(self.variance / counts)
        return self.variance * self.correlation(features) / np.maximum.outer(counts, counts)
