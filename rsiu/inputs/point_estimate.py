"""One input as the inference layer sees it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rsiu.inputs.families.empirical import weighted_covariance
from rsiu.inputs.families.family import Distribution, Family
from rsiu.kernels.base import Array, Floats
from rsiu.kernels.quantiles import student_factor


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

    @property
    def _resamples_values(self) -> bool:
        return self.plain and self.member.marginal.theta_is_mean if self.member.in_blocks else self.member.from_data

    def resample(self, ratio: float, rng: Any) -> Distribution:
        """The input as `ratio` times as many other observations might have had it."""
        member, size = self.member, ratio * self.n
        refits = self.fitted_to_sample and member.regular and member.refittable
        if not (self._resamples_values or refits):
            return self.draw(rng, student_factor(2.0, self.freedom) / math.sqrt(ratio))[1]
        if member.in_blocks:
            # Only what the data give as a sample is seen here, and a smaller one has the dependent data's error.
            inflation = np.diag(self.covariance) / np.diag(self.independent_covariance).clip(1e-300)
            size /= max(self.memory, float(inflation.max()))
        return member.marginal.resample(max(2, round(size)), rng)

    def moves(self, resamples: list[Any]) -> Floats:
        """How far each resample is from the estimate, in standard errors, as (axes, resamples)."""
        member = self.member.marginal
        if not member.theta_is_mean or not self._resamples_values:
            fits = [one.description for one in resamples] if self._resamples_values else resamples
            return self.whitener @ np.array([one.theta - member.theta for one in fits]).T

        def features(x: Array) -> Floats:
            """Data that are only resampled move in their mean and their spread."""
            deviations = member.deviations(x)
            return np.column_stack([deviations, np.abs(deviations)])

        values, shares = member.data.strata
        own = PointEstimate(member, self.n, weighted_covariance(shares, features(values)) * self.memory / self.n)
        means = np.array([one.weights @ features(one.values) for one in resamples])
        return own.whitener @ (means - shares @ features(values)).T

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
