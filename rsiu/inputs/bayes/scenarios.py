"""An input that is one of finitely many distributions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from rsiu import checks
from rsiu.inputs.families.family import FAMILIES, Family
from rsiu.inputs.findings import Finding
from rsiu.inputs.model import InputModel
from rsiu.inputs.plain.checks import ends_of_stream, stream_order
from rsiu.inputs.scaling import scaled_params
from rsiu.kernels.base import Array, Floats


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios(InputModel):
    """A finite set of parameter values, with weights. Make one with `scenarios`.

    Attributes
    ----------
    family : str
    params : list of named tuples
    weights : array
        Each scenario's probability, given the data so far.
    n : int
        How many observations have reweighted them.
    """

    _has_likelihood = True

    _members: tuple[Family, ...]
    _log_prior: Floats
    _log_likelihood: Floats
    _n: int = 0

    @property
    def family(self) -> str:
        return self._members[0].name

    @property
    def params(self) -> list[Any]:
        return [scaled_params(member.params, self._value_factor) for member in self._members]

    @property
    def weights(self) -> Floats:
        return self._weighted.weights

    @property
    def _weighted(self) -> Weighted:
        return Weighted(self._members, self._log_prior + self._log_likelihood)

    @property
    def n(self) -> int:
        return self._n

    def _central(self) -> Family:
        return self._members[self.weights.argmax()]

    def updated(self, batch: Any) -> Self:
        """The scenarios reweighted by the batch. Weights are kept as logarithms, so none is lost to underflow.

        Parameters
        ----------
        batch : list, array, Series or DataFrame
            The new observations.
        """
        x = self._as_batch(batch)
        if not len(x):
            return self
        logs = self._log_likelihood + log_likelihoods(self._members, x)
        if not np.isfinite(self._log_prior + logs).any():
            raise ValueError("These observations are impossible under every scenario. Correct them, or add a scenario.")
        return replace(self, _log_likelihood=logs - logs.max(), _n=self._n + len(x))

    def _draws(self, count: int, rng: np.random.Generator) -> list[Family]:
        return [
            self._members[index] for index in np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(count), "right")
        ]

    def _with_members(self, members: Sequence[Family]) -> Scenarios:
        return replace(self, _members=tuple(members))

    def _only(self, member: Family) -> Scenarios:
        return Scenarios((member,), np.zeros(1), np.zeros(1))

    def _from_scratch(self, x: Array) -> Scenarios:
        return Scenarios(self._members, self._log_prior, np.zeros(len(self._members))).updated(x)

    def _kept_for_checks(self, kept: Array | None, batch: Array) -> Array:
        return ends_of_stream(kept, batch)

    def _check_stream(self, start: Self, kept: Array) -> list[Finding]:
        """Scenarios keep no data to compare a stream with, so only its own order is tested."""
        return stream_order(kept, self.n, self.n - start.n)[1]

    def _report(self) -> list[str | pd.DataFrame]:
        table = pd.DataFrame(self.params).assign(weight=self.weights).rename_axis("scenario")
        return [f"Scenarios for {self.family}, weighted by {self.n:,} observations.", table]

    def __repr__(self) -> str:
        return f"<Scenarios: {len(self._members):,} of {self.family}, n={self.n}>"


class Weighted(NamedTuple):
    """Scenarios as the procedures see them."""

    members: tuple[Family, ...]
    log_weights: Floats

    @property
    def weights(self) -> Floats:
        weights = np.exp(self.log_weights - self.log_weights.max())
        return weights / weights.sum()


def weighted(model: Any) -> Weighted | None:
    """The scenarios of an input that is a finite set."""
    return model._weighted if isinstance(model, Scenarios) else None


def log_likelihoods(members: Sequence[Family], x: Array) -> Floats:
    members[0].check_batch(x)
    return np.array([member.log_density(x).sum() for member in members])


def scenarios(family: str, params: Iterable[Mapping[str, Any]], *, weights: Any = None) -> Scenarios:
    """An input that is one of the listed members of a family. It also serves as an ambiguity set.

    Parameters
    ----------
    family : str
        The name of a family, as in `fit`, such as "exponential".
    params : list of dicts
        The parameters of each scenario.
    weights : sequence, optional
        In proportion to each scenario's prior probability. Equal by default.

    Examples
    --------
    >>> import rsiu
    >>> coin = rsiu.scenarios("bernoulli", [{"p": 0.25}, {"p": 0.75}])
    >>> coin.updated([1, 1]).weights.round(2).tolist()
    [0.1, 0.9]
    """
    kind = FAMILIES[checks.one_of("family", family, FAMILIES)]
    if isinstance(params, Mapping | str) or not isinstance(params, Iterable):
        raise TypeError(f"params must be a list with a dict for each scenario; got {params!r}.")
    members = tuple(kind.from_params(one) for one in params)
    if len({(member.shape, member.labels is None) for member in members}) != 1:
        raise ValueError("params needs at least one scenario, and all must give observations of one shape and type.")
    prior = np.ones(len(members)) if weights is None else np.array(weights, dtype=np.float64)
    if prior.shape != (len(members),) or not (np.isfinite(prior).all() and prior.min() >= 0 and prior.any()):
        raise ValueError(f"weights needs a number of 0 or more for each of the {len(members)} scenarios, not all 0.")
    return Scenarios(members, special.xlogy(1, prior), np.zeros(len(members)))
