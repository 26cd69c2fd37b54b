"""Which designs are compared with which, and the moments of those differences."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsiu.kernels import bands, moments
from rsiu.kernels.base import Array, Floats, Ints

# Beyond this many designs, each is compared with a few leaders only. Leaving comparisons out can't eliminate
# the best, and the error rate is shared among all k - 1 rivals whichever of them lead.
MOST_FOR_ALL_PAIRS = 400
_LEADERS = 8


class Bounds(NamedTuple):
    """Who could be best, and bounds on each mean minus the best of the others."""

    kept: Array
    lower: Floats
    upper: Floats


class Focus(NamedTuple):
    """Which designs lead: the `top` ones, by their `tiers` and then by their means."""

    top: int = 1
    tiers: Ints | None = None


BEST = Focus()


@dataclass(frozen=True)
class Pairs:
    """Every design is paired with every anchor. Indices are positions among the current designs."""

    anchors: Array  # a mask
    first: Ints
    second: Ints
    sums: Floats  # rows: the summed squares and the summed cubes of the centred differences
    freedom: Floats

    @classmethod
    def around(cls, anchors: Array) -> Pairs:
        positions = np.flatnonzero(anchors)
        row, second = np.nonzero(~anchors | (np.arange(len(anchors)) > positions[:, None]))
        return cls(anchors, positions[row], second.copy(), np.zeros((2, len(row))), np.zeros(len(row)))

    @classmethod
    def against_zero(cls, designs: int) -> Pairs:
        """Each design with one more, whose output is 0. Row 0 of their widths lies below a mean, and row 1 above."""
        return cls.around(np.arange(designs + 1) == designs)

    @property
    def variance(self) -> Floats:
        """The variance of one paired difference."""
        return self.sums[0] / self.freedom

    def refocused(self, means: Floats, most: int = MOST_FOR_ALL_PAIRS, focus: Focus = BEST) -> Pairs:
        """The pairs to follow from now on. Those that were followed before keep their moments."""
        anchors = np.ones(len(means), bool)
        if len(means) > most:
            leaders = _LEADERS + focus.top - 1
            top = np.lexsort([-means, *([] if focus.tiers is None else [-focus.tiers])])[: 4 * leaders]
            # Changing an anchor loses its moments, so one that is still near the top stays.
            staying = [*top[: focus.top], *(design for design in top if self.anchors[design])]
            anchors[:] = False
            anchors[list(dict.fromkeys([*staying, *top]))[:leaders]] = True
        if (anchors == self.anchors).all():
            return self
        new, k = Pairs.around(anchors), len(means)
        keys = [np.minimum(p.first, p.second) * k + np.maximum(p.first, p.second) for p in (self, new)]
        _, before, after = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
        new.sums[:, after], new.freedom[after] = self.sums[:, before], self.freedom[before]
        new.sums[1, after] *= np.where(self.first[before] == new.first[after], 1, -1)
        return new

    def added(self, centred: Floats) -> Pairs:
        sums = self.sums + moments.pair_moments(centred, self.first, self.second)
        return Pairs(self.anchors, self.first, self.second, sums, self.freedom + (centred.shape[1] - 1))

    def keeping(self, kept: Array) -> Pairs:
        both, position = kept[self.first] & kept[self.second], np.cumsum(kept) - 1
        first, second = position[self.first[both]], position[self.second[both]]
        return Pairs(self.anchors[kept], first, second, np.ascontiguousarray(self.sums[:, both]), self.freedom[both])

    def of(self, design: int) -> tuple[Ints, Ints]:
        """The pairs that a design is in, and its rival in each."""
        pairs = np.flatnonzero((self.first == design) | (self.second == design))
        return pairs, self.first[pairs] + self.second[pairs] - design

    def distances(self, points: Floats) -> Floats:
        return bands.squared_distances(points, self.first, self.second)

    def differences(self, values: Floats) -> Floats:
        return values[self.first] - values[self.second]

    def by_side(self, values: Floats) -> Floats:
        """A value for each design, laid out like widths: that of the design whose lead is being bounded."""
        return np.array([values[self.first], values[self.second]])

    def against_the_best(self, means: Floats, widths: Floats, feasible: Ints | None = None) -> Bounds:
        """`feasible` is 1 for a design that surely is, -1 for one that surely is not, and else 0."""
        feasible = np.ones(len(means), np.int64) if feasible is None else feasible
        bounds = bands.upper_bounds(means, widths, self.first, self.second)
        return Bounds(*bands.compare_with_best(bounds, self.first, self.second, self.anchors, feasible))


def difference_variances(outputs: Floats, factor: float) -> Floats:
    """The matrix of the sample variances of the differences between rows, times a factor."""
    # Taking off what the rows share keeps the rounding of the products small.
    centred = moments.centre(outputs - outputs[0]) * np.sqrt(factor / (outputs.shape[1] - 1))
    squares = np.sum(centred**2, axis=1)
    variances = -2 * centred @ centred.T
    variances += squares
    variances += squares[:, None]
    return np.maximum(variances, 0, out=variances)
