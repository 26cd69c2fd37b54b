"""Bayesian input models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inputs.bayes.conjugate import CONJUGATE, Belief
from rsiu.inputs.bayes.grid import GridBelief
from rsiu.inputs.bayes.scenarios import Scenarios
from rsiu.inputs.data import as_observations, column_names, warn_of_value_counts
from rsiu.inputs.families.family import FAMILIES, Distribution
from rsiu.inputs.findings import Finding, warn_of
from rsiu.inputs.model import Estimated, describe, findings_of, tallied
from rsiu.inputs.plain.checks import ends_of_stream, stream_findings
from rsiu.inputs.plain.model import checked_fit
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.inputs.scaling import scaled_params
from rsiu.kernels.base import Array, Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Estimated):
    """A posterior over an input's parameters. Make one with `posterior`.

    Attributes
    ----------
    family, n, warnings
        As in `Fit`.
    params, covariance
        The posterior mean and covariance. For "negative_binomial" they come from those of 1 / size.
    """

    _has_likelihood = True

    _prior: Mapping[str, Any] | None
    _belief: Belief

    @cached_property
    def _covariance(self) -> Floats:
        return self._belief.covariance

    def updated(self, batch: Any) -> Self:
        """The posterior once it has seen the batch as well.

        Parameters
        ----------
        batch : list, array, Series or DataFrame
            The new observations.
        """
        x = self._as_batch(batch)
        if not len(x):
            return self
        self._member.check_batch(x)
        summary = self._member.summarise(x)
        return self._with_summary(self._summary.merged(summary) if self._summary else summary)

    def _with_summary(self, summary: Any) -> Self:
        belief = _belief(self.family, self._prior, summary)
        return replace(self, _member=belief.member, _summary=summary, _belief=belief)

    def sample(self, size: int, *, rng: Any = None) -> pd.DataFrame:
        """Draws of the parameters, one a row.

        Parameters
        ----------
        size : int
            How many draws to make.
        rng : int, SeedSequence or Generator, optional
            The seed. The same integer gives the same draws.
        """
        members = self._draws(checks.whole_number("size", size), np.random.default_rng(rng))
        return pd.DataFrame([scaled_params(member.params, self._value_factor) for member in members])

    def to_scenarios(self, count: int, *, rng: Any = None) -> Scenarios:
        """The posterior cut down to `count` draws of equal weight.

        Parameters
        ----------
        count : int
            How many scenarios to make.
        rng : int, SeedSequence or Generator, optional
            The seed. The same integer gives the same scenarios.
        """
        members = self._draws(checks.whole_number("count", count), np.random.default_rng(rng))
        return Scenarios(
            tuple(members), np.zeros(len(members)), np.zeros(len(members)), _value_factor=self._value_factor
        )

    def _draws(self, count: int, rng: np.random.Generator) -> list[Any]:
        return self._belief.draw(count, rng)

    def _resampled(self, size: int, rng: np.random.Generator) -> Distribution:
        return self._draws(1, rng)[0]

    def _from_scratch(self, x: Array) -> Posterior:
        return _posterior(x, self.family, self._prior, ())

    def _kept_for_checks(self, kept: Array | None, batch: Array) -> Array:
        return ends_of_stream(kept, batch)

    def _check_stream(self, start: Self, kept: Array) -> list[Finding]:
        return stream_findings(self.family, start._estimate_from_data(), self.n, kept)

    def _estimate_from_data(self) -> PointEstimate:
        """Without the prior where that can be, so that a prior at odds with steady data is not taken for drift."""
        if self._prior is None or not self.n:
            return self._estimate
        try:
            member = self._member.estimate(self._summary)
        except ValueError:
            return self._estimate
        return PointEstimate(member, self.n, member.covariance(self.n))

    def _exact_data(self) -> tuple[Array, ...]:
        return tallied(self._summary)

    def _report(self) -> list[str | pd.DataFrame]:
        return [f"Posterior for {self.family}, from {self.n:,} observations, with mean {describe(self.params)}."]

    def __repr__(self) -> str:
        return f"<Posterior {self.family}({describe(self.params)}), n={self.n}>"


def posterior(data: Any, family: str, *, prior: Mapping[str, Any] | None = None) -> Posterior:
    """The posterior of an input's parameters, given independent observations.

    Parameters
    ----------
    data : list, array, Series or DataFrame
        It may be empty if the prior is proper.
    family : str
        As in `fit`, but not "auto". "empirical" gives the Bayesian bootstrap.
    prior : mapping, optional
        Either a frozen SciPy distribution for each parameter, as in ``{"mean": scipy.stats.uniform(1, 9)}``, or
        the numbers of a conjugate prior, as in ``{"shape": 3, "scale": 20}``. The manual's page on input models
        lists those. The default is weak, and does not depend on the data's units.

    Returns
    -------
    Posterior

    Examples
    --------
    >>> import rsiu
    >>> rsiu.posterior([1, 0, 1, 1, 1, 0], "bernoulli", prior={"a": 1, "b": 1}).params.p
    0.625
    """
    checks.one_of("family", family, FAMILIES)
    x, prior = as_observations(data), _checked_prior(family, prior)
    try:
        findings = checked_fit(x, family, dependent=False)._findings
    except ValueError:
        findings = ()  # a prior can make up for data that are too few to fit; other faults are raised below
    model = _posterior(x, family, prior, findings)
    warn_of_value_counts(data)
    warn_of(findings_of(model) if prior is None else findings)
    return replace(model, _columns=column_names(data))


def _posterior(x: Array, family: str, prior: Mapping[str, Any] | None, findings: tuple[Finding, ...]) -> Posterior:
    summary = None
    if len(x):
        FAMILIES[family].check(x)
        summary = FAMILIES[family].summarise(x)
    belief = _belief(family, prior, summary)
    return Posterior(belief.member, summary, findings, _prior=prior, _belief=belief)


def _is_frozen(prior: Mapping[str, Any]) -> bool:
    return bool(prior) and all(hasattr(value, "logpdf") and hasattr(value, "dist") for value in prior.values())


def _checked_prior(family: str, prior: Any) -> Mapping[str, Any] | None:
    if prior is None:
        return None
    conjugate, fields = CONJUGATE.get(family), FAMILIES[family].Params._fields
    on_grid = family not in ("categorical", "multivariate_normal", "empirical")
    if isinstance(prior, Mapping) and on_grid and set(prior) == set(fields) and _is_frozen(prior):
        return dict(prior)
    if isinstance(prior, Mapping) and conjugate and set(prior) == set(conjugate.default):
        return conjugate.checked(prior)
    forms = [f"a dict with a frozen SciPy distribution for each of {', '.join(fields)}"] * on_grid
    forms += [f"a dict with the numbers {', '.join(conjugate.default)}"] if conjugate and conjugate.default else []
    raise ValueError(f"The prior for {family} must be {' or '.join([*forms, 'None'])}; got {prior!r}.")


def _belief(family: str, prior: Mapping[str, Any] | None, summary: Any) -> Belief:
    if family in CONJUGATE and not _is_frozen(prior or {}):
        return CONJUGATE[family](FAMILIES[family], prior or CONJUGATE[family].default, summary)
    return GridBelief(FAMILIES[family], prior or {}, summary)
