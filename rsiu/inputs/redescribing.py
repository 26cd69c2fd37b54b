"""The fit that the same data would have, had `fit` chosen another family to describe them."""

from dataclasses import replace
from typing import Any

import numpy as np

from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.fitting import Fit, bare_fit


def described_by(model: Any, family: str) -> Fit | None:
    """None if there is nothing to change, the user named the model's family, or the other can't fit its data."""
    if not isinstance(model, Fit) or model.reason == Fit.reason or family == model.family or family not in FAMILIES:
        return None
    summary, data, _, dependence = model._summary
    if data and data.n == model.n:
        x = data.values
    else:  # independent categories keep only their counts
        x = np.random.default_rng(0).permutation(np.repeat(summary.values, summary.counts, axis=0))
    try:
        other = bare_fit(x, family, resampled=family != "categorical", dependent=dependence.declared)
    except (TypeError, ValueError):
        return None
    return replace(other, _findings=model._findings, reason="The stored run began with this family.")
