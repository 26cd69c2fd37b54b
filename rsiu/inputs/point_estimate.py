"""One input as the inference layer sees it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsiu.inputs.families.family import Family
from rsiu.kernels.base import Floats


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
