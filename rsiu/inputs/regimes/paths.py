"""The future of a regime-switching series, as something for a simulator to draw from."""

from __future__ import annotations

from typing import Any, NamedTuple

from scipy import special

from rsiu.inputs.families.family import Distribution
from rsiu.kernels.base import Floats
from rsiu.kernels.regimes import continue_series


class RegimeParams(NamedTuple):
    """In the data's units. The first axis of all but `recent` runs over equally likely posterior draws."""

    upcoming: Floats  # (draws, regimes): the probabilities of the first step's regime
    transitions: Floats  # (draws, regimes, regimes)
    coefficients: Floats  # (draws, regimes, d, 1 + order * d): the intercept, then the lags, latest first
    factors: Floats  # (draws, regimes, d, d): Cholesky factors of the noise's covariance
    recent: Floats  # (order, d): the last observations, oldest first


class Paths(Distribution):
    """Each replication picks one of the posterior draws, and its variates continue the series under it."""

    def __init__(self, params: RegimeParams) -> None:
        for array in params:
            array.flags.writeable = False
        self._params = params
        d = params.recent.shape[1]
        self.shape = (d,) if d > 1 else ()
        self.uniforms_per_draw = d + 2

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._params,)  # pickling would leave the arrays writable

    @property
    def params(self) -> RegimeParams:
        return self._params

    def quantile(self, u: Floats) -> Floats:
        u = u.reshape(len(u), u.shape[1] // self.uniforms_per_draw, self.uniforms_per_draw)
        paths = continue_series(*self._params, u[..., :2].copy(), special.ndtri(u[..., 2:], order="C"))
        return paths if self.shape else paths[..., 0]

    def split(self) -> list[Paths]:
        """One for each posterior draw."""
        *drawn, recent = self._params
        return [
            Paths(RegimeParams._make([*(array[draw : draw + 1] for array in drawn), recent]))
            for draw in range(len(drawn[0]))
        ]
