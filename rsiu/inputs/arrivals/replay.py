"""Arrivals that replay whole recorded periods, each picked at random."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from rsiu.inputs.arrivals.log import Log
from rsiu.inputs.arrivals.process import ArrivalProcess, SimulatedTimes
from rsiu.inputs.families.empirical import Empirical
from rsiu.inputs.families.family import Picks, bounded_tilt, position_type
from rsiu.inputs.series import Ranked
from rsiu.kernels import replay
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.moments import leading_sums

_ROUNDING = 1e-9  # of a period, in a sum of gaps
# A simulator elsewhere is handed this many versions of each period whose times are random, and so many places in a
# list for each. One version's luck would be an error that no move shows.
_VERSIONS = 4
_PARTS = 24  # of a period, so that a simulator that depends on any hour of a day is seen to


class Replay(Empirical):
    """One observation is a period. A draw is the gap to the next arrival.

    Its `data` are some features of each period, and theta is their mean. As for any resampled input, that is the smooth
    part of the error, and the rest is found from how often each period is picked.
    """

    theta_is_mean = False  # its picks, and not hinges, show what theta misses
    steady_score = False
    in_periods = True
    knots: Floats

    def __init__(self, log: Log, process: ArrivalProcess, block: int, memory: float, counts: Array | None) -> None:
        """`process` describes the log. Any `counts`, for each period and part of it, are features too."""
        features = log.features.values
        if counts is not None:  # the square stands for the dispersion, and the total gives the first part's count
            features = np.column_stack([features, features[:, 0] ** 2, counts[:, 1:]])
        super().__init__(Ranked.of(features), process)
        self.shape, self.log, self.process, self.block, self.memory = (), log, process, block, memory
        self.in_blocks, self.revision = block > 1, log.data.revision
        self.layers = math.ceil(round(process.factor, 12))
        self.kept = min(process.factor - (self.layers - 1), 1.0)  # of the last layer
        self.shares: Floats = np.zeros(0)  # of the periods, if they are not equal

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.process.name

    @property
    def params(self) -> Any:
        if not len(self.shares):
            return self.process.params
        data, (edges, _, dispersion) = self.log.data, self.process.params
        rates = self.process.factor * (self.shares @ data.counts.values) / self.process.lengths
        if dispersion:
            moved, plain = (_dispersion(data.totals.values, shares) for shares in (self.shares, None))
            dispersion = max(0.0, dispersion + moved - plain)
        return self.process.params._make([edges, rates, dispersion])

    def fingerprint(self) -> Self:
        return self

    @cached_property
    def event_rate(self) -> float:
        return float(np.mean(self.log.data.totals.values > 0))

    # Drawing. A replication's first uniform seeds all of it, so that a period keeps its place when the shares move.

    @cached_property
    def _choice(self) -> replay.Choice:
        """Other shares change as few picks as they can, which keeps the most of common random numbers."""
        excess = self.shares * self.data.n - 1
        spare = np.cumsum(np.maximum(excess, 0))
        spare /= spare.max(initial=1e-300)
        return replay.Choice(self.data.n, self.block, self.layers, np.minimum(1 + excess, 1), spare)

    def quantile(self, u: Floats) -> Floats:
        return self.seeded(u, np.empty(u.shape))

    def seeded(self, u: Floats, out: Floats) -> Floats:
        keys, picked = _keys(u), np.empty(self.layers, np.int64)
        with np.errstate(over="ignore"):  # the keys wrap, and without Numba that warns
            if self.log.exact and self.process.factor == 1:
                replay.play_exact(keys, *self.log.times, float(self.process.edges[-1]), self._choice, picked, out)
            else:
                replay.play(keys, self.log.cells, self._choice, self.kept, picked, np.empty(out.shape[1]), out)
        return out

    def observations_in(self, variates: Floats, used: Ints) -> Ints:
        ends = leading_sums(variates[None], used)[:, 0] / self.process.edges[-1]
        return np.where(used > 0, (ends + _ROUNDING).astype(np.int64) + 1, 0) * self.layers

    def _picked(self, u: Floats, observations: Ints, stride: int) -> tuple[Ints, Ints]:
        turns = observations // self.layers
        counts = -(-turns // stride) * self.layers
        with np.errstate(over="ignore"):
            replay.fill_picks(_keys(u), turns, stride, self._choice, positions := np.empty(counts.sum(), np.int64))
        return positions, counts

    def picks(self, u: Floats, draws: Ints) -> Picks:
        positions, counts = self._picked(u, draws, self.block)
        return Picks(positions.astype(position_type(self.data.n)), counts, np.zeros(0, np.uint8))

    def ranks(self, u: Floats, draws: Ints) -> Array:
        return np.argsort(self.data.order)[self._picked(u, draws, 1)[0]]

    def seeded_scores(self, u: Floats, observations: Ints) -> Floats:
        positions, counts = self._picked(u, observations, 1)
        rows = np.repeat(np.arange(len(counts)), counts)
        return np.column_stack([np.bincount(rows, score[positions], len(counts)) for score in self._scores])

    @cached_property
    def _scores(self) -> Floats:
        return self.information() @ self.deviations(self.data.values).T

    # Its error

    def deviations(self, x: Array) -> Floats:
        return x - self.moments.mean

    def covariance(self, n: int) -> Floats:
        return self.memory * super().covariance(n)

    def with_hinges(self, knots: int | Floats) -> Replay:
        """For a method that sees no picks: with the counts between knots, which cut the arrivals into equal parts."""
        starts, sizes, n = self.log.starts.values, self.log.sizes.values, self.data.n
        if isinstance(knots, int):
            levels = np.arange(1, _PARTS) / _PARTS
            knots = np.unique(np.quantile(starts, levels, method="inverted_cdf", weights=sizes))
        parts, rows = len(knots) + 1, np.repeat(np.arange(n), np.diff(self.log.offsets.values))
        counts = np.bincount(rows * parts + np.searchsorted(knots, starts, "right"), sizes, n * parts)
        finer = Replay(self.log, self.process, self.block, self.memory, counts.reshape(n, parts))
        finer.knots = knots
        return finer

    def with_shares(self, shares: Floats) -> Self:
        """With other chances for the periods. Some arrivals must be left, or a draw would never end."""
        if not shares @ self.log.data.totals.values:
            shares = np.full(len(shares), 1 / len(shares))
        other = copy.copy(self)
        vars(other).pop("_choice", None)
        other.shares, other.theta = shares, shares @ self.data.values
        return other

    def towards(self, error: Floats) -> Self:
        shares = bounded_tilt(np.ones(self.data.n), self.memory * error @ self._scores)
        return self.with_shares(shares / shares.sum())

    def at(self, theta: Floats) -> Self:
        return self.towards(theta - self.theta)

    def _some_periods(self, size: int, rng: np.random.Generator) -> Ints:
        one_layer = self._choice._replace(layers=1)
        with np.errstate(over="ignore"):
            replay.fill_picks(
                _keys(rng.random((1, 1))), np.array([size]), 1, one_layer, rows := np.empty(size, np.int64)
            )
        return rows

    def resample(self, size: int, rng: np.random.Generator) -> Any:
        return self.with_shares(np.bincount(self._some_periods(size, rng), minlength=self.data.n) / size)

    def weighted_values(self) -> None:
        return None

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """So many periods, as they were recorded."""
        rows, data = self._some_periods(size, rng), self.log.data
        if data.arrivals is None:
            return data.counts.values[rows]
        offsets, times = self.log.times
        parts = [times[offsets[row] : offsets[row + 1]] + turn * data.edges[-1] for turn, row in enumerate(rows)]
        return SimulatedTimes.of(np.concatenate(parts), size, data.resolution)

    def log_density(self, x: Array) -> Floats:
        return self.process.log_density(x)

    # For a simulator elsewhere

    @property
    def _versions(self) -> int:
        return 1 if self.log.exact and self.kept == 1 else _VERSIONS

    def as_sample(self) -> Self:
        """With shares that a list of equally likely places can hold."""
        places = _VERSIONS * self.data.n
        counts = np.diff(np.round(np.cumsum(self.shares) * places), prepend=0)
        return self.with_shares(counts / places) if len(self.shares) else self

    def listed(self) -> Ints:
        """The numbers, in `handed_over`, of the periods that each place plays. Few places change with the shares."""
        n = self.data.n
        versions, periods = np.divmod(np.arange(_VERSIONS * n), n)
        if len(self.shares):
            counts = np.round(self.shares * len(periods)).astype(np.int64)
            periods[versions >= counts[periods]] = np.repeat(np.arange(n), np.maximum(counts - _VERSIONS, 0))
        whole = periods + n * (versions % self._versions)
        # Each layer is a step further along the list, by a stride that differs between the versions.
        strides = 1 + versions % max(1, (n - 1) // max(1, self.layers - 1))
        layers = [whole[versions * n + (np.arange(len(whole)) + layer * strides) % n] for layer in range(self.layers)]
        if self.kept < 1 and self.layers > 1:
            layers[-1] += n * self._versions
        return 1 + (np.column_stack(layers) if self.layers > 1 else layers[0])

    def handed_over(self) -> list[Floats]:
        """The times of each period that a list can name: every version of the whole ones, and then of thinned ones."""
        shares = [1.0] * (self.layers > 1 or self.kept == 1) + [self.kept] * (self.kept < 1)
        periods = [(kept, row) for kept in shares for _ in range(self._versions) for row in range(self.data.n)]
        room, times = np.empty(self.log.data.totals.values.max()), []
        with np.errstate(over="ignore"):
            for number, (kept, row) in enumerate(periods):
                times.append(room[: replay.place(self.log.cells, row, kept, np.uint64(number), room)].copy())
        return times


def _keys(u: Floats) -> Array:
    first = u[:, 0] if u.shape[1] else np.zeros(len(u))  # no row drew anything
    return np.ascontiguousarray(first).view(np.uint64)


def _dispersion(totals: Ints, shares: Floats | None) -> float:
    mean = np.average(totals, weights=shares)
    return float(np.average((totals - mean) ** 2, weights=shares) - mean) / mean**2
