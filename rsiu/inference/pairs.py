"""Which designs are compared with which, and the moments of those differences."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsiu.kernels import bands, moments
from rsiu.kernels.base import Array, Floats, Ints

# Beyond this many designs, each is compared with a few leaders only. Leaving comparisons out can't eliminate
# the best, and the error rate is shared among all k - 1 rivals whichever of them lead.
MOST_FOR_ALL_PAIRS = 400
_LEADERS = 8
_MOST_FOR_WIDE_NUMBERS = 2**18  # narrow ones save memory, but need kernels of their own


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
    sums: Floats  # rows: the summed squares, cubes and absolute cubes of the centred differences
    freedom: Floats

    @classmethod
    def around(cls, anchors: Array) -> Pairs:
        """Pairs go in the order of their first design, which is an anchor, and then of their second."""
        index, count = _number_types(len(anchors))
        designs: Array = np.arange(len(anchors), dtype=index)
        paired = ~anchors | (designs > designs[anchors, None])
        first, second = np.repeat(designs[anchors], paired.sum(axis=1)), np.broadcast_to(designs, paired.shape)[paired]
        return cls(anchors, first, second, np.zeros((3, len(first))), np.zeros(len(first), count))

    @classmethod
    def against_zero(cls, designs: int) -> Pairs:
        """Each design with one more, whose output is 0. Row 0 of their widths lies below a mean, and row 1 above."""
        return cls.around(np.arange(designs + 1) == designs)

    @property
    def variance(self) -> Floats:
        """The variance of one paired difference."""
        return self.sums[0] / self.freedom

    @property
    def complete(self) -> bool:
        """Whether every design is paired with every other."""
        return np.count_nonzero(self.anchors) == len(self.anchors)

    def refocused(self, means: Floats, most: int = MOST_FOR_ALL_PAIRS, focus: Focus = BEST) -> Pairs:
        """The pairs to follow from now on. Those that were followed before keep their moments."""
        anchors = np.ones(len(means), bool)
        if len(means) > most:
            leaders = _LEADERS + focus.top - 1
            top = _leading(means, focus.tiers, 4 * leaders)
            # Changing an anchor loses its moments, so one that is still near the top stays.
            staying = [*top[: focus.top], *(design for design in top if self.anchors[design])]
            anchors[:] = False
            anchors[list(dict.fromkeys([*staying, *top]))[:leaders]] = True
        if (anchors == self.anchors).all():
            return self
        new = Pairs.around(anchors)
        if len(self.first):
            new.take_moments(self)
        return new

    def led_by(self, anchor: int | np.integer) -> slice:
        """The pairs whose first design is this one."""
        return slice(*np.searchsorted(self.first, np.array([anchor, anchor + 1], self.first.dtype)))

    def take_moments(self, old: Pairs) -> None:
        """Fill in, where they lie, the moments of the pairs that were followed before."""
        either = old.anchors | self.anchors
        was, now = (np.flatnonzero(either[pairs.second]) for pairs in (old, self))
        # An anchor that stays meets the designs that were never anchors in the same order as before.
        for anchor in np.flatnonzero(old.anchors & self.anchors):
            led, own = old.led_by(anchor), self.led_by(anchor)
            source, target = ~either[old.second[led]], ~either[self.second[own]]
            for before, after in zip((*old.sums, old.freedom), (*self.sums, self.freedom), strict=True):
                after[own][target] = before[led][source]
        _, before, after = np.intersect1d(old.names(was), self.names(now), assume_unique=True, return_indices=True)
        was, now = was[before], now[after]
        self.sums[:, now], self.freedom[now] = old.sums[:, was], old.freedom[was]
        self.sums[1, now] *= np.where(old.first[was] == self.first[now], 1, -1)

    def names(self, pairs: Ints) -> Ints:
        """A number for each of these pairs, whichever design comes first."""
        ends = np.array([self.first[pairs], self.second[pairs]], np.int64)
        return ends.min(axis=0) * len(self.anchors) + ends.max(axis=0)

    def added(self, centred: Floats, *, in_place: bool = False) -> Pairs:
        """`in_place` is for pairs that nothing else holds."""
        sums, freedom = (self.sums, self.freedom) if in_place else (self.sums.copy(), self.freedom.copy())
        moments.add_pair_moments(sums, centred, self.first, self.second)
        freedom += centred.shape[1] - 1
        return Pairs(self.anchors, self.first, self.second, sums, freedom)

    def keeping(self, kept: Array) -> Pairs:
        position: Ints = np.cumsum(kept, dtype=_number_types(np.count_nonzero(kept))[0]) - 1
        return self._among(kept, np.flatnonzero(kept[self.first] & kept[self.second]), position)

    def _among(self, designs: Array, pairs: Ints, position: Ints) -> Pairs:
        first, second = position[self.first[pairs]], position[self.second[pairs]]
        anchors = self.anchors[designs]
        freedom: Floats = self.freedom[pairs].astype(_number_types(len(anchors))[1], copy=False)
        return Pairs(anchors, first, second, self.sums.take(pairs, axis=1), freedom)

    def parts(self, size: int) -> Iterator[tuple[Ints, Ints, Pairs]]:
        """Each pair once, in parts of `size` designs and the anchors. A part comes after its designs and pairs."""
        anchors, position = np.flatnonzero(self.anchors), np.empty(len(self.anchors), np.int64)
        starts = np.arange(0, len(self.anchors) + size, size, dtype=self.second.dtype)
        cuts = np.array([led.start + np.searchsorted(self.second[led], starts) for led in map(self.led_by, anchors)])
        for index, start in enumerate(starts[:-1].tolist()):
            stop = min(start + size, len(self.anchors))
            designs = np.concatenate([anchors[anchors < start], np.arange(start, stop), anchors[anchors >= stop]])
            position[designs] = np.arange(len(designs))
            pairs = np.concatenate([np.arange(*ends) for ends in cuts[:, index : index + 2]])
            yield designs, pairs, self._among(designs, pairs, position)

    def of(self, design: int) -> tuple[Ints, Ints]:
        """The pairs that a design is in, and its rival in each."""
        pairs = np.flatnonzero((self.first == design) | (self.second == design))
        return pairs, self.first[pairs] + self.second[pairs] - design

    def distances(self, points: Floats) -> Floats:
        """The squared distance between each pair's rows."""
        moments.add_pair_moments(sums := np.zeros((1, len(self.first))), points, self.first, self.second)
        return sums[0]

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


def _number_types(designs: int | np.integer) -> tuple[type, type]:
    """For positions, and for counts of replications."""
    return (np.int32, np.float32) if designs > _MOST_FOR_WIDE_NUMBERS else (np.int64, np.float64)


def _leading(means: Floats, tiers: Ints | None, count: int) -> Ints:
    """The first `count` designs by tier and then by mean. Of equal ones, the earlier comes first."""
    if tiers is not None or count >= len(means):
        return np.lexsort([-means, *([] if tiers is None else [-tiers])])[:count]
    near = np.flatnonzero(~(-means > np.partition(-means, count)[count]))
    return near[np.argsort(-means[near], kind="stable")[:count]]


def difference_variances(outputs: Floats, factor: float) -> Floats:
    """The matrix of the sample variances of the differences between rows, times a factor."""
    # Taking off what the rows share keeps the rounding of the products small.
    centred = moments.centre(outputs - outputs[0]) * np.sqrt(factor / (outputs.shape[1] - 1))
    squares = np.sum(centred**2, axis=1)
    variances = -2 * centred @ centred.T
    variances += squares
    variances += squares[:, None]
    return np.maximum(variances, 0, out=variances)
