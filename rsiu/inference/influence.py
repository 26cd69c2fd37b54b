"""How much each observation of an empirical input moves each design's mean."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rsiu.inputs.families.empirical import Empirical
from rsiu.kernels import moments
from rsiu.kernels.base import Array, Floats, Ints


class ResamplingError(NamedTuple):
    """What an empirical input does to each pair's estimated difference."""

    extra: Floats  # the variance beyond that which the gradient in the input's mean accounts for
    extra_se: Floats
    total: Floats
    skewness: Floats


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

    def error(self, first: Ints, second: Ints, n: int) -> ResamplingError:
        scale = np.sqrt(self.exposure / self.exposure.sum())[:, None]
        points = self.values.reshape(len(scale), -1).astype(np.float64)
        points -= scale.T**2 @ points
        spread = np.abs(points).max(axis=0)
        basis, lengths, _ = np.linalg.svd(np.hstack([scale, scale * points / np.where(spread > 0, spread, 1)]), False)
        basis = basis[:, lengths > 1e-7]
        weighted = self.products * (scale / self.exposure[:, None])
        residual = weighted - basis @ (basis.T @ weighted)
        centred = weighted - scale * (scale.T @ weighted)
        (extra, extra_se, _), (total, total_se, third) = (
            moments.paired_products(np.ascontiguousarray(part.swapaxes(1, 2)), 1 / scale[:, 0], first, second)
            for part in (residual, centred)
        )
        total = np.maximum(total, 0)
        skewness = third / np.maximum(total + total_se, 1e-200) ** 1.5 / np.sqrt(n)
        return ResamplingError(extra / n, extra_se / n, total / n, np.clip(skewness, -1, 1))
