"""What the procedures ask of an input model."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from rsiu.display import Shown
from rsiu.inputs import diagnostics
from rsiu.inputs.data import as_observations
from rsiu.inputs.families.family import Distribution, Family
from rsiu.inputs.findings import Finding
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array, Floats


@dataclass(frozen=True, eq=False, repr=False)
class InputModel(Shown):
    """An input that was learnt from data, and so is uncertain."""

    @property
    @abstractmethod
    def n(self) -> int:
        """How many observations the model has seen."""

    @abstractmethod
    def updated(self, batch: Any) -> Self:
        """A new model that has seen the batch as well."""

    def _as_batch(self, data: Any) -> Array:
        """New data as the array that `updated` takes and that a checkpoint keeps."""
        return as_observations(data)

    @abstractmethod
    def _from_scratch(self, x: Array) -> InputModel:
        """A model of this kind and family that has seen x alone."""

    @abstractmethod
    def _central(self) -> Distribution:
        """The one distribution that best stands for the model."""

    def _draws(self, count: int, rng: np.random.Generator) -> Sequence[Distribution]:
        """Draws from the posterior."""
        raise TypeError(
            "is a maximum-likelihood fit, but this procedure needs probabilities for the parameters. "
            "Use rsiu.posterior(data, family) or rsiu.scenarios(...)."
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the checks on the data found."""
        return tuple(map(str, self._findings_now))

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        return ()


@dataclass(frozen=True, eq=False, repr=False)
class Estimated(InputModel):
    """A model with a point estimate whose error is close to normal."""

    _member: Family
    _summary: Any
    _findings: tuple[Finding, ...] = ()  # of the checks on the first data

    @property
    def family(self) -> str:
        """The family's name."""
        return self._member.name

    @property
    def params(self) -> Any:
        """The estimate, as a named tuple."""
        return self._member.params

    @property
    def covariance(self) -> Floats:
        """The covariance of the estimate."""
        jacobian = self._member.params_jacobian()
        return jacobian @ self._covariance @ jacobian.T

    @property
    def n(self) -> int:
        return int(self._summary.n) if self._summary else 0

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        return (*self._findings, *diagnostics.too_few(self._member, self.n))

    def _central(self) -> Family:
        return self._estimate.member

    @abstractmethod
    def _with_summary(self, summary: Any) -> Self:
        """The model that has seen the data behind this summary instead."""

    def _resampled(self, size: int, rng: np.random.Generator) -> Distribution:
        """An estimate that `size` other observations might have given."""
        return self._estimate_if_read.draw(rng, math.sqrt(self.n / size))[1]

    @cached_property
    def _covariance(self) -> Floats:
        return self._member.covariance(self.n)

    @cached_property
    def _estimate(self) -> PointEstimate:
        assumption = "named" * self._member.assumes_shape
        return PointEstimate(self._member, self.n, self._covariance, assumption=assumption, subsampled=False)

    @property
    def _estimate_if_read(self) -> PointEstimate:
        """For a simulator that reads `params`."""
        return self._estimate

    def _assuming_family(self) -> Self:
        """For a method that is about the family's parameters, and about independent data."""
        return self


def findings_of(model: InputModel) -> tuple[Finding, ...]:
    return model._findings_now


def describe(params: Any) -> str:
    """A named tuple of parameters as 'mean=1.5, sd=2'."""
    with np.printoptions(precision=4, threshold=12):
        shown = [f"{v:.4g}" if isinstance(v, float) else " ".join(str(v).split()) for v in params]
    return ", ".join(f"{name}={value}" for name, value in zip(params._fields, shown, strict=True))
