"""Resampled data whose simulator reads the parameters of the family that describes them."""

from functools import cached_property
from typing import Any

import numpy as np

from rsiu.inputs.families.empirical import Empirical, weighted_covariance
from rsiu.inputs.families.family import Family
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.inputs.series import Ranked
from rsiu.kernels.base import Array, Floats

# A sandwich from few data is often too small, so up to this many the family's own covariance is a floor.
_FEW_FOR_A_SANDWICH = 100


class EstimateInfluence:
    """What each observation adds to a family's estimate, times n, whether or not the family is right.

    That is its score over the observed information. A value outside the support adds nothing.
    """

    def __init__(self, member: Family, values: Array, shares: Floats) -> None:
        self.member, self._inverse = member, member.covariance(1)
        steps = 1e-4 * np.sqrt(np.diag(self._inverse))
        moved = [(member.at(member.theta + step), member.at(member.theta - step)) for step in np.diag(steps)]
        if member.assumes_shape and all(ahead and behind for ahead, behind in moved):
            slopes = [shares @ (self._scores(behind, values) - self._scores(ahead, values)) for ahead, behind in moved]
            observed = np.array(slopes) / (2 * steps[:, None])
            ratios = np.linalg.eigvals(self._inverse @ np.nan_to_num(observed)).real
            if ratios.min() > 0.02:  # else the estimate is on an edge, where the likelihood has no peak
                self._inverse = np.linalg.inv(observed)

    @staticmethod
    def _scores(member: Any, x: Array) -> Floats:
        scores = np.zeros((*x.shape[: x.ndim - len(member.shape)], len(member.theta)))
        if member.regular:
            inside = member.within_support(x)
            variates = x[inside] if member.labels is None else np.searchsorted(member.labels, x[inside])
            scores[inside] = member.score(variates.astype(np.float64)).T
        return scores

    def __call__(self, x: Array) -> Floats:
        return self._scores(self.member, x) @ self._inverse


def raised_towards(covariance: Floats, floor: Floats, weight: float) -> Floats:
    """In each direction in which the covariance is below the floor, close this share of the gap."""
    point = PointEstimate(None, 1, floor)  # type: ignore[arg-type]
    ratios, axes = np.linalg.eigh(point.whitener @ covariance @ point.whitener.T)
    axes = point.root @ axes
    return covariance + (axes * (min(1.0, weight) * np.maximum(1 - ratios, 0))) @ axes.T


class Described(Empirical):
    """Theta is the description's, with the sandwich covariance. A tilt moves the draws and the parameters together."""

    description: Family
    theta_is_mean = False

    def __init__(self, data: Ranked, description: Family) -> None:
        super().__init__(data, description)
        self.theta, self._influence = description.theta, EstimateInfluence(description, *data.strata)

    def deviations(self, x: Array) -> Floats:
        return self._influence(x)

    @cached_property
    def _sandwich(self) -> Floats:
        n, own = self.data.n, self.description.covariance(self.data.n)
        sandwich = weighted_covariance(self.data.strata[1], self._strata_deviations)
        return raised_towards(sandwich, n * own, _FEW_FOR_A_SANDWICH / n if self.description.regular else 1)

    def covariance(self, n: int) -> Floats:
        return self._sandwich / n

    def at(self, theta: Floats) -> Any:
        return self.description.at(theta) and super().at(theta)

    def towards(self, error: Floats) -> Any:
        """The parameters take the whole step, even where the data are too few to follow it."""
        theta = self.description.towards(error).theta
        tilted = super().towards(error)
        tilted.theta = theta
        return tilted

    def influences(self) -> None:
        return None

    def cumulants(self, n: int, root: Floats, whitener: Floats) -> Floats:
        return self.description.cumulants(n, root, whitener)

    def params_at(self, theta: Floats) -> Any:
        return self.description.at(theta).params  # type: ignore[union-attr]
