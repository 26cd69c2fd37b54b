"""Input error from one more run of each replication, whatever the number of parameters.

The rerun has the same random numbers, and every input refitted to a fresh resample of part of its data. The change in
a difference, scaled back to all the data, is one draw of its input error. This pairs Lam's cheap bootstrap with Lam
and Qian's subsampling.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rsiu.inference.estimate import Estimate
from rsiu.inference.pairs import Pairs
from rsiu.kernels import attribution, moments
from rsiu.kernels.base import Array, Floats, Ints, padded
from rsiu.simulation.raw_random import RawRandom

# Resamples of a quarter of the data stand out from the noise, and reach about as far as the bounds do.
_SUBSAMPLE, _SMALLEST_SUBSAMPLE = 0.25, 10
# Below the first, a replication is rerun twice. Above the second, replications share a resample.
_FEWEST_RESAMPLES, _MOST_RESAMPLES = 20, 100
_KEPT = 120  # of earlier resamples
_SWEEPS = 330
_LEAST_MOVEMENT = 0.5  # of a mean square that is 1, but for chance, where a parameter moves freely


def rerun_count(replications: int) -> int:
    return replications * (2 if replications < _FEWEST_RESAMPLES else 1)


@dataclass(frozen=True)
class Reruns:
    """Arrays have a last axis for the resamples."""

    changes: Floats  # (designs, resamples): scaled to the data at the time
    runs: Floats  # the replications behind each
    moves: dict[str, Floats]  # how far each input's parameters moved, in standard errors
    sizes: Floats  # (inputs, resamples): the data at the time
    # For each input, over all pairs of replications, the sum of 1 / the later one's n; and those replications.
    overlap: Floats
    replications: int
    ratio: float  # of a resample to the data

    @classmethod
    def run(
        cls,
        estimate: Estimate,
        names: frozenset[str],
        replications: int,
        rng: RawRandom,
        changes_at: Callable[[list[dict[str, Any]], list[Ints]], list[Floats]],
    ) -> Reruns:
        points = {name: point for name, point in estimate.points.items() if name in names}
        ratio = min(
            1.0, max(_SUBSAMPLE, *(_SMALLEST_SUBSAMPLE / max(1.0, one.effective_size) for one in points.values()))
        )
        columns = np.arange(rerun_count(replications)) % replications
        groups = np.array_split(columns, min(len(columns), _MOST_RESAMPLES))
        resamples = [{name: one.resample(ratio, rng) for name, one in points.items()} for _ in groups]
        changes = np.column_stack([one.mean(axis=1) for one in changes_at(resamples, groups)]) * math.sqrt(ratio)
        moves = {
            name: one.moves([resample[name] for resample in resamples]) * math.sqrt(ratio)
            for name, one in points.items()
        }
        n = np.array([one.n for one in points.values()], float)
        runs = np.array([len(group) for group in groups], float)
        return cls(changes, runs, moves, np.tile(n[:, None], len(groups)), replications**2 / n, replications, ratio)

    def merged(self, later: Reruns) -> Reruns:
        def joined(earlier: Floats, new: Floats) -> Floats:
            return np.ascontiguousarray(np.concatenate([earlier[..., -_KEPT:], new], axis=-1))

        overlap = self.overlap + later.overlap + 2 * self.replications * later.replications / later.sizes[:, -1]
        moves = {name: joined(self.moves[name], new) for name, new in later.moves.items()}
        changes, runs, sizes = (joined(getattr(self, f), getattr(later, f)) for f in ("changes", "runs", "sizes"))
        return Reruns(changes, runs, moves, sizes, overlap, self.replications + later.replications, later.ratio)

    def keeping(self, kept: Array) -> Reruns:
        return replace(self, changes=self.changes[kept])

    def with_zero_design(self) -> Reruns:
        return replace(self, changes=padded(self.changes, 0))

    @property
    def averaging(self) -> float:
        """The most by which averaging over the stages has raised any input's variance above today's."""
        return float(np.max(self.overlap * self.sizes[:, -1]) / self.replications**2)

    @property
    def freedom(self) -> float:
        return float(self.runs.sum() ** 2 / np.sum(self.runs**2)) - 1

    @cached_property
    def _today(self) -> Floats:
        """The changes, shrunk for the data since by as much as the input that has grown least allows."""
        return self.changes * np.sqrt(np.max(self.sizes / self.sizes[:, -1:], axis=0))

    def by_side(self, pairs: Pairs) -> Floats:
        """Each pair's variance, as the changes towards each bound show it. That allows for skewness."""
        return moments.side_squares(self._today, self.runs / self.runs.sum(), pairs.first, pairs.second)[:2]

    def bias(self, pairs: Pairs) -> Floats:
        """What each side's width needs for a response that curves in many parameters, and so shifts every change.

        That falls as 1 / n, so faster than the changes do.
        """
        medians = moments.side_squares(self._today, self.runs, pairs.first, pairs.second)[2]
        return np.maximum([-medians, medians], 0) * math.sqrt(self.ratio)

    def explained(self, name: str, pairs: Pairs) -> Floats:
        """Each pair's variance along one input's moves, with the noise in that left in."""
        return pairs.distances(self._today @ (self.moves[name] * self.runs / self.runs.sum()).T)

    def shares(self, first: int, second: int) -> Floats:
        """Posterior draws of each input's share in one pair's variance, by regressing its changes on the moves."""
        if len(self.moves) == 1:
            return np.ones((_SWEEPS - attribution.BURN_IN, 1))
        regressors, changes = np.vstack(list(self.moves.values())), self._today[first] - self._today[second]
        squares = attribution.squared_coefficients(regressors, changes - changes.mean(), *self._random_numbers)
        # A parameter that can't move, such as the rate while a shop is shut, would be credited with its whole prior.
        squares *= np.minimum(1, np.mean(regressors**2, axis=1) / _LEAST_MOVEMENT)
        starts = np.cumsum([0, *(len(moves) for moves in self.moves.values())])[:-1]
        parts = np.add.reduceat(squares, starts, axis=1) + 1e-300
        return parts / parts.sum(axis=1, keepdims=True)

    @cached_property
    def _random_numbers(self) -> tuple[Floats, Floats, Floats]:
        rng, shape = np.random.default_rng(0), (_SWEEPS, sum(map(len, self.moves.values())))
        return rng.random(shape), rng.standard_normal(shape), rng.chisquare(len(self.runs) + 1, _SWEEPS)
