"""Smooth functions of an observation, which stand in for a family: the value itself, and hinges at its quantiles."""

import numpy as np

from rsiu.inputs.data import Moments
from rsiu.inputs.families.empirical import Empirical
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.moments import leading_sums

# Each level halves a gap that the earlier ones left, so that any first few make a sensible set. The long tail of
# durations and demands is the upper one.
_KNOT_LEVELS = np.array([16, 24, 8, 28, 20, 12, 4, 30, 26, 22, 18, 14, 10, 6, 2, 31]) / 32
_MOST_HINGES = 64


def knots_of(x: Array, most: int = len(_KNOT_LEVELS)) -> Floats:
    """A row of knots for each level. A vector has a column for each entry, and one for their sum."""
    lines = _lines(x)
    levels = _KNOT_LEVELS[: min(most, _MOST_HINGES // lines.shape[1])]
    return np.quantile(lines, levels, axis=0, method="inverted_cdf").reshape(len(levels), lines.shape[1])


def hinges(x: Array, knots: Floats) -> Floats:
    """max(x - t, 0) for each observation and each knot t."""
    return np.maximum(_lines(x)[:, None] - knots, 0).reshape(len(x), knots.size)


def _lines(x: Array) -> Floats:
    return x[:, None].astype(np.float64) if x.ndim == 1 else np.column_stack([x, x.sum(axis=1)]).astype(np.float64)


def nested_basis(features: Floats) -> tuple[Floats, Array]:
    """Orthonormal rows whose first few span the first few features, and which features added a row."""
    basis, added = np.empty(features.shape[::-1]), np.zeros(features.shape[1], bool)
    for index, feature in enumerate(features.T):
        earlier = basis[: added.sum()]
        rest = feature - (earlier @ feature) @ earlier
        rest -= (earlier @ rest) @ earlier  # rounding leaves a little behind the first time
        if (length := np.linalg.norm(rest)) > 1e-9 * np.linalg.norm(feature):
            basis[len(earlier)], added[index] = rest / length, True
    return basis[: added.sum()], added


class Hinged(Empirical):
    """Resampled data whose theta has the hinges' means too, for a procedure that sees inputs only through theta."""

    theta_is_mean = False

    def __init__(self, plain: Empirical, earlier: "Hinged | None", levels: int) -> None:
        super().__init__(plain.data, plain.description)
        x = plain.data.values
        self.knots: Floats = earlier.knots if earlier else knots_of(x, levels)
        self.moments = earlier.moments if earlier else Moments.of(self._features(x))
        if self.moments.n < len(x):
            self.moments = self.moments.merged(Moments.of(self._features(x[self.moments.n :])))
        self.theta = self.moments.mean

    def _features(self, x: Array) -> Floats:
        return np.column_stack([x, hinges(x, self.knots)])

    def deviations(self, x: Array) -> Floats:
        rows = x.shape[: x.ndim - len(self.shape)]
        return (self._features(x.reshape(-1, *self.shape)) - self.theta).reshape(*rows, len(self.theta))

    def summed_scores(self, variates: Floats, used: Ints) -> Floats:
        deviations = np.ascontiguousarray(np.moveaxis(self.deviations(variates), -1, 0))
        return np.einsum("rp,pq->rq", leading_sums(deviations, used), self.information())
