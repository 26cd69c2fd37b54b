"""The recorded periods, in the form in which they are replayed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsiu.inputs.arrivals.data import ArrivalData
from rsiu.inputs.arrivals.ties import tied
from rsiu.inputs.series import Series
from rsiu.kernels import replay
from rsiu.kernels.base import Floats, Ints

# Crowding is measured over these shares of a period, which for a day are an hour and about three minutes.
_REACHES = 1 / 24, 1 / 500
_FEATURES = 3 + len(_REACHES)


@dataclass(frozen=True, eq=False)
class Log:
    """A cell holds the arrivals that share a time, or that were counted in one interval, of one period."""

    offsets: Series  # where each period's cells start, and then where the last one's end
    starts: Series
    sizes: Series
    features: Series  # for each period: its total, two moments of its times, and its crowding
    data: ArrivalData

    @classmethod
    def of(cls, data: ArrivalData, earlier: Log | None = None) -> Log:
        """`earlier` is the log of the data's first periods, which spares a pass over those."""
        if earlier is None or earlier.data.revision != data.revision:
            empty = np.zeros(1, np.int64), np.zeros(0), np.zeros(0, np.int64), np.zeros((0, _FEATURES))
            offsets, starts, sizes, features = map(Series, empty)
        else:
            offsets, starts, sizes, features = earlier.offsets, earlier.starts, earlier.sizes, earlier.features
        rows, new_starts, new_sizes = _cells(data, features.n)
        new_offsets = np.searchsorted(rows, np.arange(data.totals.n - features.n + 1))
        return cls(
            offsets.extended(new_offsets[1:] + starts.n),
            starts.extended(new_starts),
            sizes.extended(new_sizes),
            features.extended(_features(rows, new_offsets, new_starts / data.edges[-1], new_sizes)),
            data,
        )

    @property
    def exact(self) -> bool:
        """Whether arrivals are played at their recorded times."""
        return self.data.arrivals is not None and not self.data.ties.spread

    @cached_property
    def cells(self) -> replay.Cells:
        edges, starts, groups = self.data.edges, self.starts.values, self.data.ties.groups
        if self.data.arrivals is None:
            spans, groups = np.diff(edges)[np.searchsorted(edges, starts)], np.zeros((0, 0))
        else:
            spans = np.minimum(self.data.ties.spread, edges[-1] - starts)
        return replay.Cells(self.offsets.values, starts, self.sizes.values, spans, groups, float(edges[-1]))

    @cached_property
    def times(self) -> tuple[Ints, Floats]:
        """Where each period's arrivals start in a list of them all, and the recorded time of each."""
        return np.append(0, np.cumsum(self.data.totals.values)), np.repeat(self.starts.values, self.sizes.values)


def _cells(data: ArrivalData, first: int) -> tuple[Ints, Floats, Ints]:
    """Of the periods from `first` on: each cell's period, counted from that one, its time and its size."""
    if data.arrivals is None:
        counts = data.counts.values[first:]
        rows, intervals = np.nonzero(counts)
        return rows, data.edges[intervals], counts[rows, intervals]
    rows, times, sizes = tied(data.arrivals.values[data.totals.values[:first].sum() :])
    return rows - first, times, sizes


def _features(rows: Ints, offsets: Ints, times: Floats, sizes: Ints) -> Floats:
    """They only steer the estimate of the error, which the picks complete. `times` are shares of a period."""
    periods = len(offsets) - 1
    crowding = np.empty((len(_REACHES), periods))
    for reach, out in zip(_REACHES, crowding, strict=True):
        replay.fill_crowding(offsets, times, sizes, reach, out)
    moments = [np.bincount(rows, sizes * (times - 0.5) ** power, periods) for power in range(3)]
    return np.column_stack([*moments, *crowding])
