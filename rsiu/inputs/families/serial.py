"""Draws that keep a series' dependence, by the circular block bootstrap (Politis and Romano 1992)."""

import copy
from typing import Any, Self

import numpy as np

from rsiu.inputs.families.empirical import Empirical
from rsiu.inputs.families.family import Family, Picks, position_type
from rsiu.inputs.series import Ranked
from rsiu.kernels.base import Array, Floats, Ints


class Serial(Family):
    """A replication reads blocks of consecutive observations, each from a random start.

    The observations give only their ranks, and `marginal` turns those into values, so any family can keep the
    data's dependence. Vectors have no ranks, and are drawn as they are.
    """

    from_data = in_blocks = True
    marginal: Any = None

    def __init__(self, marginal: Any, data: Ranked, block: int, inflation: Floats) -> None:
        """`inflation` takes the root of theta's covariance for independent data to that for these."""
        super().__init__(marginal.theta)
        self.marginal, self.data, self.block, self.inflation = marginal, data, block, inflation
        self.shape, self.integer, self.labels = marginal.shape, marginal.integer, marginal.labels

    @property
    def name(self) -> str:  # type: ignore[override]
        return getattr(self.marginal, "name", "empirical")

    @property
    def params(self) -> Any:
        return self.marginal.params

    def _starts(self, u: Floats) -> Ints:
        return np.minimum(u[:, :: self.block] * self.data.n, self.data.n - 1).astype(np.int64)

    def quantile(self, u: Floats) -> Floats:
        blocks, offsets = np.divmod(np.arange(u.shape[1]), self.block)
        x = self.data.values[(self._starts(u)[:, blocks] + offsets) % self.data.n]
        if self.shape or isinstance(self.marginal, Empirical):
            return x.astype(np.float64, copy=False)
        # The digits that a uniform has to spare spread its observation over the ranks that equal values share.
        below, up_to = self.data.rank_range(x)
        levels = (below + (u * self.data.n % 1) * (up_to - below)) / self.data.n
        return self.marginal.quantile(np.clip(levels, 2.0**-53, 1 - 2.0**-53))

    def picks(self, u: Floats, draws: Ints) -> Picks:
        starts, counts = self._starts(u), -(-draws // self.block)
        positions: Array = starts[np.arange(starts.shape[1]) < counts[:, None]].astype(position_type(self.data.n))
        return Picks(positions, counts, np.zeros(0, np.uint8))

    def at(self, theta: Floats) -> Any:
        marginal = self.marginal.at(theta)
        return marginal and self.with_marginal(marginal, self.inflation)

    def towards(self, error: Floats) -> Any:
        return self.with_marginal(self.marginal.towards(error), self.inflation)

    def cumulants(self, n: int, root: Floats, whitener: Floats) -> Floats:
        return self.marginal.cumulants(n, root, whitener)

    def influences(self) -> tuple[Floats, Floats] | None:
        return self.marginal.influences()

    def with_hinges(self, knots: int | Floats) -> Family:
        """The hinges' errors are taken to be inflated by dependence as much as the mean's is."""
        if (hinged := self.marginal.with_hinges(knots)) is self.marginal:
            return self
        return self.with_marginal(hinged, np.eye(len(hinged.theta)) * np.diag(self.inflation).max())

    def with_marginal(self, marginal: Any, inflation: Floats) -> Self:
        other = copy.copy(self)
        other.marginal, other.theta, other.inflation = marginal, marginal.theta, inflation
        return other

    def covariance(self, n: int) -> Floats:
        return self.inflation @ self.marginal.covariance(n) @ self.inflation.T

    @classmethod
    def estimate(cls, summary: Any) -> Self:
        raise NotImplementedError("The marginal is what is fitted.")

    @property
    def regular(self) -> bool:
        return self.marginal.regular

    @property
    def event_rate(self) -> float:
        return self.marginal.event_rate

    def score(self, x: Floats) -> Floats:
        """The marginal's. Summed over dependent draws it is a statistic to regress on, and not a true score."""
        return self.marginal.score(x)

    def information(self) -> Floats:
        return self.marginal.information()

    def log_density(self, x: Array) -> Floats:
        return self.marginal.log_density(x)
