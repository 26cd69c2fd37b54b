"""Which designs meet the limits. Input error cancels in a difference, but not against a fixed limit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.outputs import Limit

WORDS = np.array(["unknown", "yes", "no"], object)  # by verdict
_ROUNDING = 1e-12


class Feasibility(NamedTuple):
    """Arrays have a row for each limit and a column for each design. A verdict is 1 for yes, -1 for no, or 0."""

    met: Ints
    slack: Floats  # how far each estimated mean is on the right side of the limit
    widths: Floats  # of its interval, towards the limit

    @classmethod
    def judged(
        cls, limits: Sequence[Limit], intervals: Mapping[str, Floats], earlier: Feasibility | None = None
    ) -> Feasibility:
        """Each output's `intervals` are rows of the means, the widths below and the widths above. Verdicts stay."""
        slack, widths = [], []
        for limit in limits:
            means, below, above = intervals[limit.output]
            gap = np.where(np.isclose(means, limit.value, _ROUNDING, 0), 0, limit.value - means)
            slack.append(limit.side * gap)
            widths.append(np.where(gap > 0, above, np.where(gap < 0, below, np.maximum(above, below))))
        room, width = np.array(slack), np.array(widths)
        met = (room >= width).astype(np.int64) - (room < -width)
        return cls(np.where(earlier.met != 0, earlier.met, met) if earlier else met, room, width)

    @property
    def verdicts(self) -> Ints:
        return self.met.min(axis=0)

    @property
    def tiers(self) -> Ints:
        """2 for the designs that are surely feasible, 1 for those that only look it, and 0 for the rest."""
        return np.where(self.met == 0, self.slack >= 0, 2 * (self.met > 0)).min(axis=0)

    def keeping(self, kept: Array) -> Feasibility:
        return Feasibility(self.met[:, kept], self.slack[:, kept], self.widths[:, kept])


def unseen_event_widths(
    means: Floats, sums: Floats, freedom: float, trials: float, chance: float, limits: Sequence[float]
) -> Floats:
    """Least widths for the designs whose output never varied, which a rare event could still move.

    An event that `trials` trials missed has a rate under ln(1 / chance) / trials. Its size is judged from the design
    that varied least; or is 1, where `limits` between 0 and 1 show the output to be an indicator. `sums` are each
    design's centred squares and cubes.
    """
    variance = sums[0] / freedom
    still = variance <= (1e-9 * means) ** 2
    if still.all():
        size = float(np.isin(means, (0, 1)).all() and any(0 < limit < 1 for limit in limits))
    else:
        least = int(np.where(still, np.inf, variance).argmin())
        size = math.hypot(sums[1, least] / sums[0, least], 2 * math.sqrt(variance[least]))  # exact for two values
    return still * size * min(1.0, -math.log(chance) / trials)
