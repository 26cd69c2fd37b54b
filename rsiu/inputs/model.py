"""The interface that every kind of input implements. Its names are private because the kinds' classes are public."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.display import Shown, parts_of
from rsiu.inputs import diagnostics
from rsiu.inputs.data import (
    Annotated,
    Moments,
    Tally,
    as_observations,
    in_column_order,
    in_date_order,
    warn_of_value_counts,
)
from rsiu.inputs.dependence import SerialDependence
from rsiu.inputs.families.family import Distribution, Family
from rsiu.inputs.families.weibull_sums import Expansion, WeibullSums
from rsiu.inputs.findings import Finding
from rsiu.inputs.patterns import Patterns
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.inputs.scaling import check_scalable, scaled_covariance, scaled_params
from rsiu.inputs.series import Ranked, Series
from rsiu.kernels.base import Array, Floats
from rsiu.storage.codec import Record, Records
from rsiu.text import number

_Model = TypeVar("_Model", bound="InputModel")
_MOST_BOOTSTRAPPED = 20_000  # observations. Hundreds of resamples of more are slow, and their error is close to normal.
BATCH_RECORDS: Records = {
    "finding": Record(Finding, "code facts"),
    "batch": Record(Annotated.of, "plain notes dates stamped step", Annotated),
}


class Identity(NamedTuple):
    """What a stored run keeps of an input, to tell whether it is given the same one again."""

    kind: str
    quantiles: Floats
    drawn: list[bool]  # whether draws come from the data, and whether in blocks
    theta: Floats
    data: tuple[Array, ...]  # as they were given, so the same on every machine


class Input(ABC):
    """Anything that a simulator draws from."""

    _value_factor: float = 1.0  # by which the simulator's values are multiplied; see `scaling`

    @abstractmethod
    def _central(self) -> Distribution:
        """The one distribution that best stands for the input."""

    def _as_batch(self, data: Any) -> Array:
        """New data as the array that `updated` takes and that a checkpoint keeps."""
        warn_of_value_counts(data)
        return as_observations(data)

    def _assuming_family(self) -> Self:
        """For a method that is about the family's parameters, and about independent data."""
        return self

    def _identity(self) -> Identity:
        drawn, marginal = self._central(), self._assuming_family()._central().marginal.fingerprint()
        quantiles = marginal.quantile(np.repeat([[0.1, 0.5, 0.9]], marginal.uniforms_per_draw, axis=1))
        kind = f"{getattr(self, 'family', 'known')}, n = {getattr(self, 'n', 0)}"
        kind += f", times {self._value_factor!r}" if self._value_factor != 1 else ""
        return Identity(kind, quantiles, [drawn.from_data, drawn.in_blocks], np.zeros(0), ())


@dataclass(frozen=True, eq=False, repr=False)
class InputModel(Input, Shown):
    """An input that was learnt from data, and so is uncertain."""

    _has_likelihood: ClassVar[bool] = False  # whether each new observation just reweights its `_draws`

    _value_factor: float = field(default=1.0, kw_only=True)

    @property
    @abstractmethod
    def n(self) -> int:
        """How many observations the model has seen."""

    @abstractmethod
    def updated(self, batch: Any) -> Self:
        """A new model that has seen the batch as well."""

    def scaled(self, factor: float) -> Self:
        """A what-if: the same model, with the same data and their error, whose values are multiplied.

        Counts stay whole, being rounded up or down at random so that their mean is multiplied. Later batches of data
        are given as they were observed.

        Parameters
        ----------
        factor : float
            Such as 1.1, for 10% more.
        """
        whole = self._value_factor * checks.positive("factor", factor)
        if self._central().labels is not None:
            raise TypeError("Categories of text can't be multiplied. Fit the counts that you expect of each instead.")
        check_scalable(self._central().params, whole)
        return replace(self, _value_factor=whole)

    def _parts(self, warnings: Iterable[str] | None = None) -> list[str | pd.DataFrame]:
        if self._value_factor == 1:
            return super()._parts(warnings)
        note = f"A what-if: {number(self._value_factor)} times the values of this model."
        return [note, *parts_of(unscaled(self), warnings)]

    @abstractmethod
    def _from_scratch(self, x: Array) -> InputModel:
        """A model of this kind and family that has seen x alone."""

    def _draws(self, count: int, rng: np.random.Generator) -> Sequence[Distribution]:
        """Draws from the posterior."""
        raise TypeError(
            "is a maximum-likelihood fit, but this procedure needs probabilities for the parameters. "
            "Use rsiu.posterior(data, family) or rsiu.scenarios(...)."
        )

    def _plausible(self, count: int, rng: np.random.Generator) -> Sequence[Distribution]:
        """Equally likely distributions, whose spread is the input's error. Every kind has them."""
        return self._draws(count, rng)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the checks on the data found."""
        return tuple(map(str, self._findings_now))

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        return ()

    def _kept_for_checks(self, kept: Array | None, batch: Array) -> Array | None:
        """What a `Monitor` should keep of a stream. A model that has all its data needs nothing."""
        return None

    def _as_truth(self, truth: Any) -> Any:
        """What `study` should simulate, if this is the true source of the model's data."""
        return truth

    def _check_stream(self, start: Any, kept: Any) -> list[Finding]:
        """What the checks find in the data that have come since the model was `start`."""
        return []


@dataclass(frozen=True, eq=False, repr=False)
class Estimated(InputModel):
    """A model with a point estimate whose error is close to normal."""

    # How `_summary` and findings are stored. A kind adds its own records to these, which any summary may hold.
    # They are part of the format: changing one needs a new version, and a way to read the old one in `legacy`.
    _records: ClassVar[Records] = {
        **BATCH_RECORDS,
        "moments": Record(Moments, "n mean products"),
        "tally": Record(Tally, "values counts"),
        "series": Record(Series, "values"),
        "ranked": Record(Ranked.restored, "series moments settled_count", Ranked),
        "weibull": Record(WeibullSums, "series expansion"),
        "expansion": Record(Expansion, "shape scale sums total largest"),
        "patterns": Record(Patterns, "drift_p change_at dependence_p lag correlation memory"),
        "dependence": Record(SerialDependence, "declared reviewed_at found_at patterns inflation freedom"),
    }

    _member: Family
    _summary: Any  # all that batches change
    _findings: tuple[Finding, ...] = ()  # of the checks on the first data
    _columns: tuple[Any, ...] = field(default=(), kw_only=True)  # of the first data, if they were a table

    @property
    def family(self) -> str:
        """The family's name."""
        return self._member.name

    @property
    def params(self) -> Any:
        """The estimate, as a named tuple."""
        return scaled_params(self._member.params, self._value_factor)

    @property
    def covariance(self) -> Floats:
        """The covariance of the estimate."""
        jacobian = self._member.params_jacobian()
        return scaled_covariance(self._member.params, jacobian @ self._covariance @ jacobian.T, self._value_factor)

    @property
    def n(self) -> int:
        return int(self._summary.n) if self._summary else 0

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        return (*self._findings, *diagnostics.too_few(self._member, self.n))

    def _central(self) -> Family:
        return self._estimate.member

    def _as_batch(self, data: Any) -> Array:
        return super()._as_batch(in_date_order(in_column_order(data, self._columns))[0])

    @abstractmethod
    def _with_summary(self, summary: Any) -> Self:
        """The model that has seen the data behind this summary instead."""

    def _resampled(self, size: int, rng: np.random.Generator) -> Distribution:
        """An estimate that `size` other observations might have given."""
        return self._estimate_if_read.draw(rng, math.sqrt(self.n / size))[1]

    def _plausible(self, count: int, rng: np.random.Generator) -> Sequence[Distribution]:
        """Bootstrap estimates, unless it has a posterior."""
        if self._has_likelihood:
            return self._draws(count, rng)
        if self.n > _MOST_BOOTSTRAPPED:
            return [self._estimate_if_read.draw(rng)[1] for _ in range(count)]
        return [self._resampled(self.n, rng) for _ in range(count)]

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

    @abstractmethod
    def _check_stream(self, start: Any, kept: Any) -> list[Finding]:
        """Every estimate assumes that its data don't drift, so each kind must test that."""

    @abstractmethod
    def _exact_data(self) -> tuple[Array, ...]:
        """Whatever the model holds of its data that is free of rounding."""

    def _identity(self) -> Identity:
        return super()._identity()._replace(theta=self._member.theta, data=self._exact_data())


def value_factor(model: Input) -> float:
    return model._value_factor


def unscaled(model: _Model) -> _Model:
    """The model of the data themselves."""
    return replace(model, _value_factor=1.0) if value_factor(model) != 1 else model


def scaled_like(model: _Model, other: Input) -> _Model:
    return replace(model, _value_factor=value_factor(other)) if value_factor(other) != value_factor(model) else model


def tallied(summary: Any) -> tuple[Array, ...]:
    """The distinct values and their counts, if a family's summary has them."""
    tally = summary.tally if isinstance(summary, Ranked) else summary
    return (tally.values, tally.counts) if isinstance(tally, Tally) else ()


def as_truth(model: InputModel, truth: Any) -> Any:
    return model._as_truth(truth)


def findings_of(model: InputModel) -> tuple[Finding, ...]:
    return model._findings_now


def summary_of(model: Estimated) -> Any:
    """What the model keeps of its data, for plots and stored files."""
    return model._summary


def estimate_of(model: Estimated, read: bool = False) -> PointEstimate:
    """`read` is whether the simulator reads the model's `params`."""
    return model._estimate_if_read if read else model._estimate


def describe(params: Any) -> str:
    """A named tuple of parameters as 'mean=1.5, sd=2'."""
    with np.printoptions(precision=4, threshold=12):
        shown = [f"{v:.4g}" if isinstance(v, float) else " ".join(str(v).split()) for v in params]
    return ", ".join(f"{name}={value}" for name, value in zip(params._fields, shown, strict=True))
