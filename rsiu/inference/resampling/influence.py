"""How much each observation of a resampled input moves each design's mean, from how often it was drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rsiu.inference.resampling.redrawn import Redrawn
from rsiu.kernels.base import Array, Floats, Ints, padded
from rsiu.kernels.picks import add_picks, pick_weights

# Passing over all the data waits until they or the replications have grown this much, so its cost a stage is bounded.
GROWTH = 1.15


class Picked(NamedTuple):
    """One block of replications, and the observations that they drew from the first `n`."""

    centred: Floats  # outputs, as (designs, replications)
    positions: Array | Redrawn
    counts: Ints  # (replications, 1 or designs)
    n: int
    draws: int  # in all; more than the picks, where a pick starts a block of dependent draws

    @property
    def replications(self) -> int:
        return self.centred.shape[1]

    def add_to(self, products: Floats, cells: Ints) -> None:
        """`cells` has the cell of each observation."""
        weights = pick_weights(self.centred, self.counts)
        if isinstance(self.positions, Redrawn):
            by_rank = cells[self.positions.member.data.order]
            for rows, ranks in self.positions.ranks(self.replications):
                add_picks(products, weights[rows], by_rank, ranks, self.counts[rows])
        elif self.positions.min(initial=0) >= 0 and self.positions.max(initial=0) < len(cells):
            add_picks(products, weights, cells, self.positions, self.counts)
        else:  # as from a damaged file
            raise IndexError("A pick lies outside the data.")


@dataclass(frozen=True)
class Influence:
    """A cell's influence is its `products` over its `exposure`.

    A cell is a distinct value or, for dependent data, a position in the series at which a block can start.
    """

    values: Array
    products: Floats  # (2, cells, designs): from the odd and the even replications
    exposure: Floats  # a cell's probability, summed over replications
    overlap: float = 0.0  # over all pairs of replications, the sum of 1 / the later one's n
    picks: float = 0.0  # for each design, in all
    draws: float = 0.0
    waiting: tuple[Picked, ...] = ()  # not yet in the sums above

    @classmethod
    def empty(cls, designs: int) -> Influence:
        return cls(np.zeros(0), np.zeros((2, 0, designs)), np.zeros(0))

    def added(self, picked: Picked, member: Any) -> Influence:
        if not (picked.draws or self.picks or self.waiting):
            return self  # the simulator may never draw from this input
        held = sum(len(one.positions) + one.centred.size for one in self.waiting)
        earlier = self.summed(member) if held > self.products.size else self
        return replace(earlier, waiting=(*earlier.waiting, picked))

    def summed(self, member: Any) -> Influence:
        """With nothing waiting."""
        if not self.waiting:
            return self
        n = self.waiting[-1].n
        x = np.arange(n) if member.in_blocks else member.data.values[:n]
        both = np.concatenate([self.values.reshape(-1, *x.shape[1:]).astype(x.dtype), x])
        values, cells = np.unique(both, axis=0 if x.ndim > 1 else None, return_inverse=True)
        old, cells = np.split(cells.ravel(), [len(self.values)])
        products, exposure = np.zeros((2, len(values), self.products.shape[2])), np.zeros(len(values))
        products[:, old], exposure[old] = self.products, self.exposure
        last_exposed, count = np.zeros(n), self.exposure.sum()
        overlap, picks, draws = self.overlap, self.picks, self.draws
        for one in self.waiting:
            one.add_to(products, cells)
            last_exposed[one.n - 1] += one.replications / one.n
            overlap += one.replications * (2 * count + one.replications) / one.n
            count += one.replications
            picks, draws = picks + len(one.positions) / one.counts.shape[1], draws + one.draws / one.counts.shape[1]
        exposure += np.bincount(cells, np.cumsum(last_exposed[::-1])[::-1], len(values))
        return Influence(values, products, exposure, overlap, picks, draws)

    def with_zero_design(self) -> Influence:
        waiting = [
            one._replace(
                centred=padded(one.centred, 0), counts=one.counts if one.counts.shape[1] == 1 else padded(one.counts, 1)
            )
            for one in self.waiting
        ]
        return replace(self, products=padded(self.products, 2), waiting=tuple(waiting))

    def keeping(self, kept: Array) -> Influence:
        def trimmed(one: Picked) -> Picked:
            if one.counts.shape[1] == 1:
                return one._replace(centred=one.centred[kept])
            every = one.positions.picks().positions if isinstance(one.positions, Redrawn) else one.positions
            positions = every[np.repeat(np.tile(kept, len(one.counts)), one.counts.ravel())]
            draws = one.draws * len(positions) // max(1, len(one.positions))
            return Picked(one.centred[kept], positions, np.ascontiguousarray(one.counts[:, kept]), one.n, draws)

        return replace(self, products=self.products[..., kept], waiting=tuple(map(trimmed, self.waiting)))
