"""Fine detail of a resampled input, which few runs' influences can't show, but which the reruns betray.

A move takes each draw to a nearby observation. An output that is smooth in the draws then changes in opposite ways on
the two sides, and one with scattered jumps changes independently. A part that turns on fine detail is drawn afresh on
both sides, so its old value is in both changes. Their covariance is its variance: the nugget of geostatistics.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inference.pairs import Pairs
from rsiu.kernels.base import Array, Floats, padded

FOLDS = 64
# A narrow band is only partly drawn afresh, so a nugget with this share of an output's variance stands for all of it.
_WHOLE_NUGGET = 0.4
# That a nugget is fine detail. It may also be a simulation that any change throws onto another path.
_PRIOR_ODDS = 3.0


class Changes(NamedTuple):
    """What the gradient and the curvature leave of the reruns' changes, summed by their number modulo the folds."""

    sums: Floats  # (2, designs, folds): half the sum of the two sides' changes, and half their difference
    reruns: int

    @classmethod
    def empty(cls, designs: int) -> Changes:
        return cls(np.zeros((2, designs, FOLDS)), 0)

    def added(self, halves: Floats) -> Changes:
        sums, count = self.sums.copy(), halves.shape[2]
        for start in range(0, count, FOLDS):
            part = halves[..., start : start + FOLDS]
            sums[..., (self.reruns + np.arange(part.shape[2])) % FOLDS] += part
        return Changes(sums, self.reruns + count)

    def keeping(self, kept: Array) -> Changes:
        return Changes(self.sums[:, kept], self.reruns)

    def with_zero_design(self) -> Changes:
        return Changes(padded(self.sums, 1), self.reruns)

    def detail_shares(self, pairs: Pairs) -> Floats:
        """The share of each pair's variance that may turn on fine detail. A small nugget is mostly chance."""
        shared, opposed = (pairs.distances(np.ascontiguousarray(one)) / self.reruns for one in self.sums)
        whole = np.maximum(_WHOLE_NUGGET * pairs.variance, 1e-300)
        return (np.clip(shared - opposed, 0, whole) / whole) ** 2


def expected_detail(possible: Floats, estimate: Floats, se: Floats) -> Floats:
    """The posterior mean of a variance that is either 0 or `possible`, given a normal estimate of it."""
    scale = np.maximum(se, 1e-6 * possible + 1e-300)
    return possible * special.expit(math.log(_PRIOR_ODDS) + possible / scale * (estimate - possible / 2) / scale)
