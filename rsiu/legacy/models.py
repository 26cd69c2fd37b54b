"""The fit that the same data had when a stored run began."""

from dataclasses import replace
from typing import Any

import numpy as np

from rsiu.inputs.data import Tally
from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.fitting import Fit, bare_fit
from rsiu.inputs.learnt import Learnt


def described_by(model: Any, family: str) -> Fit | None:
    """None if there is nothing to change, the user named the model's family, or the other can't fit its data."""
    if type(model) is not Fit or model.reason == Fit.reason or family == model.family or family not in FAMILIES:
        return None
    summary, data, _, dependence, _ = model._summary
    if data and data.n == model.n:
        x = data.values
    else:  # independent categories keep only their counts
        x = np.random.default_rng(0).permutation(np.repeat(summary.values, summary.counts, axis=0))
    try:
        other = bare_fit(x, family, resampled=family != "categorical", dependent=dependence.declared)
    except (TypeError, ValueError):
        return None
    return replace(other, _findings=model._findings, reason="The stored run began with this family.")


def as_in_version_1(model: Fit, summary: Any = None) -> Fit:
    """Version 1 files assumed a chosen family, and independent data. `summary` is one that it stored."""
    learnt, empirical = model._summary, model.family == "empirical"
    dependence = replace(learnt.dependence, declared=False)
    chosen = learnt.resampled and FAMILIES[model.family].assumes_shape
    named = Learnt(summary or learnt.summary, None, False, dependence, chosen)
    return model._with_summary(Learnt(None, summary or learnt.data, True) if empirical else named)


def model_of_version_1(first: Any, summary: Any) -> Any:
    """The model that began as `first`, and has since seen the data behind a summary that version 1 stored."""
    if isinstance(summary, Tally) and first.family in ("weibull", "empirical"):
        summary = FAMILIES[first.family].summarise(np.repeat(summary.values, summary.counts, axis=0))
    return as_in_version_1(first, summary) if isinstance(first, Fit) else first._with_summary(summary)
