"""Observations that are kept whole, at a cost for each batch that doesn't grow with the data before it."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rsiu.inputs.data import Moments, Tally
from rsiu.kernels.base import Array, Floats, Ints

_APPENDING = threading.Lock()
_STRATA = 512


class _Buffer:
    def __init__(self, array: Array, used: int) -> None:
        self.array, self.used = array, used


class Series:
    """Observations in their order of arrival. It is immutable: successive series share a buffer, and each reads
    only its own start of it."""

    def __init__(self, values: Array, buffer: _Buffer | None = None) -> None:
        self.values, self.n, self.buffer = values, len(values), buffer

    def __reduce__(self) -> tuple[Any, ...]:
        return Series, (self.values,)

    def extended(self, x: Array) -> Series:
        n, kind, buffer = self.n + len(x), np.result_type(self.values, x), self.buffer
        with _APPENDING:
            if buffer is None or buffer.used != self.n or len(buffer.array) < n or buffer.array.dtype != kind:
                buffer = _Buffer(np.empty((2 * n, *x.shape[1:]), kind), self.n)
                buffer.array[: self.n] = self.values
            buffer.array[self.n : n], buffer.used = x, n
        return Series(buffer.array[:n], buffer)


class _Sorted(NamedTuple):
    order: Ints  # positions in the series
    keys: Array  # their values, or the first column of those


def _keys(values: Array) -> Array:
    return values if values.ndim == 1 else values[:, 0]


@dataclass(frozen=True, eq=False)
class Ranked:
    """A series that can also be read in sorted order. Its start is sorted once, and only the rest at each batch."""

    series: Series
    moments: Moments | None  # of numbers; text has none
    settled: _Sorted

    @classmethod
    def of(cls, x: Array) -> Ranked:
        return cls.restored(Series(x), _moments(x), len(x))

    @classmethod
    def restored(cls, series: Series, moments: Moments | None, settled_count: int) -> Ranked:
        start = series.values[:settled_count]
        order = np.argsort(start, kind="stable") if start.ndim == 1 else np.lexsort(start.T[::-1])
        return cls(series, moments, _Sorted(order, _keys(start)[order]))

    @property
    def values(self) -> Array:
        return self.series.values

    @property
    def n(self) -> int:
        return self.series.n

    @property
    def settled_count(self) -> int:
        return len(self.settled.order)

    def merged(self, other: Ranked) -> Ranked:
        return self.extended(other.values)

    def extended(self, x: Array) -> Ranked:
        new = _moments(x)
        ranked = Ranked(self.series.extended(x), self.moments and new and self.moments.merged(new), self.settled)
        # Settling passes over all the data, so it waits until sorting the rest again and again has cost as much.
        if 2 * (ranked.n - self.settled_count) ** 2 < ranked.n * len(x):
            return ranked
        return (
            replace(ranked, settled=_Sorted(ranked.order, _keys(ranked.values)[ranked.order]))
            if x.ndim == 1
            else Ranked.restored(ranked.series, ranked.moments, ranked.n)
        )

    @cached_property
    def _recent(self) -> _Sorted:
        keys = _keys(self.values[self.settled_count :])
        order = np.argsort(keys, kind="stable")
        return _Sorted(order + self.settled_count, keys[order])

    @cached_property
    def _places(self) -> Ints:
        """Where each recent observation goes among the settled ones."""
        return np.searchsorted(self.settled.keys, self._recent.keys, side="right")

    @cached_property
    def order(self) -> Ints:
        return np.insert(self.settled.order, self._places, self._recent.order)

    def positions(self, ranks: Ints) -> Ints:
        """Where in the series the observations of these ranks are."""
        if self.n == self.settled_count:
            return self.settled.order.take(ranks)
        if 16 * ranks.size > self.n:
            return self.order.take(ranks)
        recent_ranks = self._places + np.arange(len(self._places))
        before = np.searchsorted(recent_ranks, ranks)
        is_recent = recent_ranks.take(before, mode="clip") == ranks
        recent, settled = self._recent.order, self.settled.order
        return np.where(is_recent, recent.take(before, mode="clip"), settled.take(ranks - before, mode="clip"))

    def rank_range(self, x: Array) -> tuple[Any, Any]:
        """How many observations are below each of these single values, and how many are not above it."""
        parts = self.settled.keys, self._recent.keys
        below, up_to = (sum(np.searchsorted(keys, x, side) for keys in parts) for side in ("left", "right"))  # type: ignore[call-overload]
        return below, up_to

    @cached_property
    def strata(self) -> tuple[Array, Floats]:
        """A few observations that stand for them all, in order, and each one's share. The tails are cut finest."""
        edges = (
            np.arange(self.n + 1)
            if self.n <= _STRATA or self.values.ndim > 1
            else np.unique(np.round(self.n * np.sin(np.linspace(0, np.pi / 2, _STRATA + 1)) ** 2).astype(np.int64))
        )
        return self.values[self.positions((edges[:-1] + edges[1:]) // 2)], np.diff(edges) / self.n

    @cached_property
    def tally(self) -> Tally:
        return Tally.of(self.values)


def _moments(x: Array) -> Moments | None:
    return None if x.dtype.kind == "U" else Moments.of(x.astype(np.float64).reshape(len(x), -1))
