"""Draws that start at the first season and cycle."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from rsiu.inputs.families.empirical import Empirical
from rsiu.inputs.families.family import Family, Picks
from rsiu.inputs.families.serial import Serial
from rsiu.inputs.series import Ranked
from rsiu.kernels.base import Array, Floats, Ints


class BySeason(Family):
    """Independent draws, from a member of one family for each season. Theta has theirs in turn."""

    steady_score = False  # a replication may end part of the way through a cycle

    def __init__(self, members: Sequence[Family]) -> None:
        self.members, self.integer = members, members[0].integer
        super().__init__(np.concatenate([member.theta for member in members]))

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.members[0].name

    @property
    def params(self) -> Any:
        return self.members[0].params._make(
            np.array(values) for values in zip(*(one.params for one in self.members), strict=True)
        )

    def params_jacobian(self) -> Floats:
        return linalg.block_diag(*(member.params_jacobian() for member in self.members))

    def at(self, theta: Floats) -> Any:
        members = [one.at(part) for one, part in zip(self.members, np.split(theta, len(self.members)), strict=True)]
        return BySeason(members) if all(members) else None  # type: ignore[arg-type]

    def _in_turn(self, method: str, x: Array) -> Floats:
        values = np.empty(x.shape)
        for season, member in enumerate(self.members):
            own = np.s_[..., season :: len(self.members)]
            values[own] = getattr(member, method)(x[own])
        return values

    def quantile(self, u: Floats) -> Floats:
        return self._in_turn("quantile", u)

    def log_density(self, x: Array) -> Floats:
        return self._in_turn("log_density", x)

    @property
    def regular(self) -> bool:
        return all(member.regular for member in self.members)

    def score(self, x: Floats) -> Floats:
        period = len(self.members)
        scores = np.zeros((period, len(self.theta) // period, *x.shape))
        for season, member in enumerate(self.members):
            scores[season, ..., season::period] = member.score(x[..., season::period])
        return scores.reshape(len(self.theta), *x.shape)

    def information(self) -> Floats:
        return linalg.block_diag(*(member.information() for member in self.members)) / len(self.members)

    def covariance(self, n: int) -> Floats:
        """From n whole cycles."""
        return linalg.block_diag(*(member.covariance(n) for member in self.members))

    @property
    def event_rate(self) -> float:
        return float(np.mean([member.event_rate for member in self.members]))

    @classmethod
    def estimate(cls, summary: Any) -> Self:
        raise NotImplementedError("Each season is fitted by itself.")


class SeasonalBlocks(Serial):
    """Blocks of whole cycles from the data, so that the dependence between seasons is kept.

    With a family for its marginal, the data give only their ranks within each season. If they are `resampled` all the
    same, as for a family that only describes them, then moving theta moves each value as it moves that quantile.
    """

    def __init__(self, marginal: Any, cycles: Ranked, block: int, inflation: Floats, resampled: bool) -> None:
        super().__init__(marginal, cycles, block, inflation)
        self.period, self.shape, self.fitted = cycles.values.shape[1], (), marginal if resampled else None
        self.integer = cycles.values.dtype.kind == "i" if resampled else marginal.integer

    def quantile(self, u: Floats) -> Floats:
        if isinstance(self.marginal, Empirical) or self.marginal is self.fitted:
            return self._values(u)
        x, levels = self._values(u), u * self.data.n % 1
        for season, column in enumerate(self._sorted):
            own = np.s_[:, season :: self.period]
            below, up_to = (np.searchsorted(column, x[own], side) for side in ("left", "right"))  # type: ignore[call-overload]
            levels[own] = np.clip((below + levels[own] * (up_to - below)) / self.data.n, 2.0**-53, 1 - 2.0**-53)
        if self.marginal.shape:
            return self._tilted_values(levels)
        if self.fitted is None:
            return self.marginal.quantile(levels)
        moved = x + self.marginal.quantile(levels) - self.fitted.quantile(levels)
        return np.maximum(moved, 0) if self.data.values.min() >= 0 else moved

    def _tilted_values(self, levels: Floats) -> Floats:
        """Each season's quantiles, when the marginal is the cycles themselves with other shares."""
        values = np.empty(levels.shape)
        for season, column in enumerate(self.data.strata[0].T):
            order, own = np.argsort(column, kind="stable"), np.s_[:, season :: self.period]
            values[own] = column[order][np.searchsorted(np.cumsum(self.marginal.shares[order])[:-1], levels[own])]
        return values

    def _values(self, u: Floats) -> Floats:
        cycles, seasons = np.divmod(np.arange(u.shape[1]), self.period)
        rows = self._starts(u[:, :: self.period])[:, cycles // self.block] + cycles % self.block
        return self.data.values[rows % self.data.n, seasons].astype(np.float64, copy=False)

    @cached_property
    def _sorted(self) -> Array:
        return np.sort(self.data.values.T, axis=1)

    def picks(self, u: Floats, draws: Ints) -> Picks:
        return super().picks(u[:, :: self.period], -(-draws // self.period))

    def summed_scores(self, variates: Floats, used: Ints) -> Floats:
        if not isinstance(self.marginal, Empirical):
            return self.marginal.summed_scores(variates, used)
        # The seasons that a replication didn't reach are filled in with their means.
        shape = (len(variates), -(-variates.shape[1] // self.period))
        cycles = np.tile(self.data.moments.mean, shape)  # type: ignore[union-attr]
        drawn = np.arange(variates.shape[1]) < used[:, None]
        cycles[:, : variates.shape[1]][drawn] = variates[drawn]
        return self.marginal.summed_scores(cycles.reshape(*shape, self.period), -(-used // self.period))

    def information(self) -> Floats:
        """In one cycle."""
        return self.marginal.information() * (1 if isinstance(self.marginal, Empirical) else self.period)
