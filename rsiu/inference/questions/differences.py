"""The paired differences between designs in a named output, for comparing them with a baseline."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsiu.inference.pairs import MOST_FOR_ALL_PAIRS, Pairs
from rsiu.kernels import moments
from rsiu.kernels.base import Array, Floats

_MOST_WAITING = 2**21  # outputs; beyond that, memory matters more than the time to sum them


class Differences(NamedTuple):
    """Summing every pair is slow and seldom wanted, so the outputs wait until it is."""

    pairs: Pairs | None = None  # all of them
    waiting: tuple[Floats, ...] = ()  # blocks of (designs, replications) that are not in their sums

    def added(self, outputs: Floats, *, wait: bool) -> Differences:
        now = Differences(self.pairs, (*self.waiting, outputs))
        if len(outputs) > MOST_FOR_ALL_PAIRS or (wait and sum(one.size for one in now.waiting) <= _MOST_WAITING):
            return now
        return Differences(now.around(np.ones(len(outputs), bool)))

    def keeping(self, kept: Array) -> Differences:
        return Differences(self.pairs and self.pairs.keeping(kept), tuple(one[kept] for one in self.waiting))

    def around(self, anchors: Array) -> Pairs:
        """The moments of each design's difference from each anchor."""
        if self.pairs and anchors.all():
            pairs = self.pairs
        else:
            pairs = Pairs.around(anchors)
            if self.pairs and len(self.pairs.first):
                pairs.take_moments(self.pairs)
        for outputs in self.waiting:
            pairs = pairs.added(moments.centre(outputs), in_place=pairs is not self.pairs)
        return pairs
