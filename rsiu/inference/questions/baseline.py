"""Every design against one of them, with intervals that hold together."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints


class Compared(NamedTuple):
    """Some designs' means at one time, and the widths of some pairs of them, laid out as in `Pairs`.

    There may be one more mean than designs: that of a zero design, through which they are compared.
    """

    designs: Ints
    means: Floats
    first: Ints
    second: Ints
    widths: Floats

    @classmethod
    def unbounded(cls, designs: Ints, means: Floats) -> Compared:
        none = np.zeros(0, np.int64)
        return cls(designs, means, none, none, np.zeros((2, 0)))

    @property
    def hub(self) -> int:
        """A design that is paired with all the others, if any is."""
        return int(np.bincount(np.append(self.first, self.second), minlength=1).argmax())

    def about(self, chosen: Array) -> Compared:
        """With only the pairs that `against` needs for the chosen designs."""
        wanted = chosen | (np.arange(len(chosen)) == self.hub)
        own = wanted[self.first] | wanted[self.second]
        return self._replace(first=self.first[own], second=self.second[own], widths=self.widths[:, own])

    def _paired_with(self, design: int) -> Floats:
        widths, leads, follows = np.full((2, len(self.means)), np.inf), self.first == design, self.second == design
        widths[:, self.second[leads]], widths[:, self.first[follows]] = (
            self.widths[:, leads],
            self.widths[::-1, follows],
        )
        widths[:, design] = 0
        return widths

    def around(self, design: int) -> Floats:
        """The widths below and above each mean minus this design's."""
        direct, from_hub = self._paired_with(design), self._paired_with(self.hub)
        # Standard errors obey the triangle inequality, so a pair that was not followed goes through a leader.
        return np.where(np.isinf(direct), from_hub + from_hub[::-1, design, None], direct)


def against(baseline: int, designs: int, times: Iterable[Compared]) -> Floats:
    """Rows of each mean minus the baseline's, and its two ends, from the last time at which both were simulated."""
    rows = np.tile([[np.nan], [-np.inf], [np.inf]], designs)
    for one in times:
        for position in np.flatnonzero(one.designs == baseline):
            gaps, (below, above) = one.means - one.means[position], one.around(int(position))
            rows[:, one.designs] = np.array([gaps, gaps - below, gaps + above])[:, : len(one.designs)]
    return rows
