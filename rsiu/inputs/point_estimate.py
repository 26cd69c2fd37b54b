"""One input as the inference layer sees it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rsiu.inputs.families.family import Family
from rsiu.kernels.base import Array, Floats


@dataclass(frozen=True, eq=False)
class PointEstimate:
    """The distribution that is simulated, and the covariance of the error in its `theta`."""

    member: Family
    n: int
    covariance: Floats
    memory: float = 1.0  # how many observations are worth one independent one
    freedom: float = math.inf  # of a covariance that allows for dependence
    assumption: str = ""  # "named", "chosen" or "poisson", if the answer rests on a family
    watches_order: bool = False  # whether dependence is allowed for as soon as it shows
    plain: bool = True  # whether the data are a list of like values, to test and to resample as they are
    worth: float = 1.0  # of one observation, beside a complete one
    subsampled: bool = True  # whether a bootstrap may take fewer observations, and scale their error back
    provisional: bool = False  # whether its assumption only stands in until there are more data
    provisos: Sequence[tuple[str, str]] = ()  # what else a guarantee should name: each one's kind, and any detail

    @property
    def effective_size(self) -> float:
        return self.member.effective_size(self.n) * self.worth / self.memory

    def draw(self, rng: Any, scale: float = 1.0) -> tuple[Floats, Family]:
        """An error, in standard errors, and the member there. Errors shrink while they leave the parameter space."""
        while True:
            offset = scale * rng.standard_normal(len(self.root))
            if member := self.member.moved_by(self.root @ offset, scale * np.sqrt(np.diag(self.covariance))):
                return offset, member
            scale *= 0.9

    @property
    def fitted_to_sample(self) -> bool:
        """Whether it is a plain fit to independent, complete observations of one distribution."""
        return self.plain and self.subsampled and not self.member.in_blocks

    @property
    def independent_covariance(self) -> Floats:
        """The covariance that theta would have if the data were independent and complete."""
        return self.covariance if self.plain and not self.member.in_blocks else self.member.marginal.covariance(self.n)

    def has_score(self, draws: Array) -> bool:
        """Whether runs with these numbers of draws have a score. One dependent draw is just one from the family."""
        return not self.member.in_blocks or bool(self.plain and self.assumption and draws.max() <= 1)

    def with_hinges(self, knots: int | Floats) -> "PointEstimate":
        """The estimate with more directions of error, if it resamples data. Otherwise it is this one."""
        if (member := self.member.with_hinges(knots)) is self.member:
            return self
        return replace(self, member=member, covariance=member.covariance(self.n))

    def moved(self, offset: Floats) -> Any:
        """The distribution that lies so many standard errors along each direction, as far as there is room."""
        return self.member.towards(self.root @ offset)

    @cached_property
    def cumulants(self) -> Floats:
        """Two rows: the skewness of the error along each direction, and its excess kurtosis."""
        cumulants = self.member.cumulants(self.n, self.root, self.whitener)
        return cumulants if self.memory == 1 else cumulants * [[math.sqrt(self.memory)], [self.memory]]

    @cached_property
    def root(self) -> Floats:
        """R with R R' equal to the covariance, which may be singular or badly scaled."""
        if len(self.covariance) == 1:
            return np.sqrt(self.covariance)
        values, vectors = np.linalg.eigh(self.covariance / self._scale / self._scale[:, None])
        # The symmetric root moves smoothly with the covariance; the eigenvectors alone do not.
        root = (vectors * np.sqrt(np.where(values > 1e-12, values, 0.0))) @ vectors.T
        return np.sqrt(np.diag(self.covariance))[:, None] * root

    @cached_property
    def whitener(self) -> Floats:
        """The inverse of `root`, on the directions in which the estimate can move."""
        if len(self.covariance) == 1:
            return 1 / self._scale[None]
        return np.linalg.pinv(self.root / self._scale[:, None], rcond=1e-7, hermitian=True) / self._scale

    @property
    def _scale(self) -> Floats:
        sd = np.sqrt(np.diag(self.covariance))
        return np.where(sd > 0, sd, 1.0)
