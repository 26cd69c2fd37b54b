"""The observations that some replications drew from a resampled input, worked out again from their seeds.

That is quicker than keeping them, since each strip of them stays in the processor's cache.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsiu.inputs.families.family import Picks
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.engines.engine import fill_input_uniforms

_STRIP_DRAWS = 2**17


@dataclass(frozen=True)
class Redrawn:
    """`keys` and `draws` have an entry for each row of a request."""

    name: str
    member: Any
    keys: Array
    draws: Ints

    def __len__(self) -> int:
        return int(self.draws.sum())

    def picks(self) -> Picks:
        return Picks.joined([self.member.picks(*strip) for strip in self._uniforms(0, len(self.keys))])

    def scores(self) -> Floats:
        """Each row's summed score."""
        strips = self._uniforms(0, len(self.keys))
        return np.concatenate([self.member.summed_scores(self.member.quantile(u), draws) for u, draws in strips])

    def deferred(self) -> Picks:
        """Picks for one batch of data, which need no levels and are never stored. Many are left to be worked out."""
        many = not self.member.in_blocks and len(self) > _STRIP_DRAWS
        return Picks(self, self.draws, np.zeros(0, np.uint8)) if many else self.picks()

    def ranks(self, replications: int) -> Iterator[tuple[slice, Array]]:
        """Strips of an even number of replications, and the ranks of the observations that they drew."""
        step, owners = 2 + 2 * (replications * _STRIP_DRAWS // (2 * len(self))), len(self.keys) // replications
        for start in range(0, replications, step):
            stop = min(start + step, replications)
            ranks = [self.member.ranks(*strip) for strip in self._uniforms(start * owners, stop * owners)]
            yield slice(start, stop), ranks[0] if len(ranks) == 1 else np.concatenate(ranks)

    def _uniforms(self, start: int, stop: int) -> Iterator[tuple[Floats, Ints]]:
        width = int(self.draws[start:stop].max())
        if stop - start > 1 and (stop - start) * width > 2 * _STRIP_DRAWS:
            yield from self._uniforms(start, (start + stop) // 2)
            yield from self._uniforms((start + stop) // 2, stop)
            return
        uniforms = np.empty((stop - start, width * self.member.uniforms_per_draw))
        fill_input_uniforms(self.name, self.keys[start:stop], uniforms)
        yield uniforms, self.draws[start:stop]
