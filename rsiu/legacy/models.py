"""The fit that the same data had when a stored run began."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rsiu.inputs.arrivals.model import Arrivals, assuming_poisson, poisson_choice
from rsiu.inputs.data import Tally
from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.findings import InputWarning
from rsiu.inputs.fitting import Fit, by_position
from rsiu.inputs.model import scaled_like, summary_of
from rsiu.inputs.plain.model import PlainFit, bare_fit
from rsiu.inputs.plain.statistics import SufficientStatistics


def described_by(model: Any, family: str) -> PlainFit | None:
    """None if there is nothing to change, the user named the model's family, or the other can't fit its data."""
    if (
        type(model) is not PlainFit
        or model.reason == PlainFit.reason
        or family == model.family
        or family not in FAMILIES
    ):
        return None
    summary, data, _, dependence, _ = summary_of(model)
    if data and data.n == model.n:
        x = data.values
    else:  # independent categories keep only their counts
        x = np.random.default_rng(0).permutation(np.repeat(summary.values, summary.counts, axis=0))
    try:
        other = bare_fit(x, family, resampled=family != "categorical", dependent=dependence.declared)
    except (TypeError, ValueError):
        return None
    return replace(other, _findings=model._findings, reason="The stored run began with this family.")


def as_undated(model: Any, kind: str) -> Fit | None:
    """A run that began before dates were read goes on with its first data in the order that they were given."""
    if not isinstance(model, Fit) or ", dated" in kind:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # results repeat them
        other = by_position(model)
    return other and scaled_like(other, model)


def as_poisson(model: Any, kind: str) -> Arrivals | None:
    """A run that began with Poisson arrivals, as all did before version 3, goes on with them unless told otherwise.

    `kind` is that of the stored `Identity`.
    """
    left_open = isinstance(model, Arrivals) and poisson_choice(model) is None
    return assuming_poisson(model, True) if left_open and "poisson =" not in kind else None


def never_replayed(inputs: Mapping[str, Any]) -> dict[str, Arrivals]:
    """The arrivals among these, as releases up to 0.2.0 had them."""
    return {name: assuming_poisson(one, True) for name, one in inputs.items() if isinstance(one, Arrivals)}


def as_in_version_1(model: PlainFit) -> PlainFit:
    return model._with_summary(_statistics(model))


def _statistics(model: PlainFit, summary: Any = None) -> SufficientStatistics:
    """Version 1 files assumed a chosen family, and independent data. `summary` is one that it stored."""
    statistics, empirical = summary_of(model), model.family == "empirical"
    dependence = replace(statistics.dependence, declared=False)
    chosen = statistics.resampled and FAMILIES[model.family].assumes_shape
    named = SufficientStatistics(summary or statistics.summary, None, False, dependence, chosen)
    return SufficientStatistics(None, summary or statistics.data, True) if empirical else named


def summary_of_version_1(first: Any, summary: Any) -> Any:
    """Today's summary for a model that began as `first`, from the one that version 1 stored."""
    if isinstance(summary, Tally) and first.family in ("weibull", "empirical"):
        summary = FAMILIES[first.family].summarise(np.repeat(summary.values, summary.counts, axis=0))
    return _statistics(first, summary) if isinstance(first, PlainFit) else summary
