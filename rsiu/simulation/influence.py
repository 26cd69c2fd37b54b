"""How much each observation of an empirical input moves each design's mean."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rsiu.inputs.empirical import Empirical
from rsiu.kernels import moments
from rsiu.kernels.base import Array, Floats, Ints


@dataclass(frozen=True)
class Influence:
    """An observation's influence is its `products` over its `exposure`."""

    values: Array  # the distinct observations
    products: Floats  # (2, observations, designs): from the odd and the even replications
    exposure: Floats  # an observation's probability, summed over replications

    @classmethod
    def of(cls, member: Empirical, centred: Floats, picks: Ints, draws: Ints) -> Influence:
        replications = centred.shape[1]
        counts = np.ascontiguousarray(draws).reshape(replications, -1)
        return cls(
            member.values, moments.pick_products(centred, picks, counts, member.weights), member.weights * replications
        )

    def merged(self, later: Influence) -> Influence:
        """Both together. The later one has every observation of this one, and may have more."""
        rows: Array | slice = slice(None)
        if len(later.values) > len(self.values) and self.values.ndim == 1:
            rows = np.searchsorted(later.values, self.values)
        elif len(later.values) > len(self.values):
            both = np.concatenate([self.values, later.values])
            rows = np.unique(both, axis=0, return_inverse=True)[1].ravel()[: len(self.values)]
        products, exposure = later.products.copy(), later.exposure.copy()
        products[:, rows] += self.products
        exposure[rows] += self.exposure
        return Influence(later.values, products, exposure)

    def keeping(self, kept: Array) -> Influence:
        return replace(self, products=self.products[..., kept])

    def beyond_the_mean(self, first: Ints, second: Ints) -> Floats:
        """For each pair, the variance of the influence that is not linear in the observation, and its error.

        The linear part is the gradient in the mean, which is counted with the other parameters.
        """
        scale = np.sqrt(self.exposure / self.exposure.sum())[:, None]
        points = self.values.reshape(len(scale), -1).astype(np.float64)
        points -= scale.T**2 @ points
        spread = np.abs(points).max(axis=0)
        basis, lengths, _ = np.linalg.svd(np.hstack([scale, scale * points / np.where(spread > 0, spread, 1)]), False)
        basis = basis[:, lengths > 1e-7]
        weighted = self.products * (scale / self.exposure[:, None])
        residual = weighted - basis @ (basis.T @ weighted)
        return moments.paired_products(np.ascontiguousarray(residual.swapaxes(1, 2)), first, second)
