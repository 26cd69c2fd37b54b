"""What the procedures that spend a fixed budget share. They promise no level, so their figures are approximate."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from rsiu.kernels.base import Array, Floats
from rsiu.selection.pairs import Pairs

_GROWTH = 0.05


def next_batch(spent: int, budget: int, batch: int | None) -> int:
    return min(budget - spent, batch or max(10, int(spent * _GROWTH)))


def approximate_comparison(
    means: Floats, noise: Floats, alpha: float, whitened: Floats | None = None
) -> tuple[float, Array, Floats, Floats]:
    """The chance that the leader is best, the subset and the intervals, as if sampling had not been adaptive.

    `noise` is each mean's own variance, and `whitened` its gradient in the inputs' standardised errors.
    """
    pairs = Pairs.around(np.zeros(len(means), bool)).refocused(means)
    errors = np.sqrt(pairs.by_side(noise).sum(axis=0) + (0 if whitened is None else pairs.distances(whitened)))
    leads = (pairs.first == means.argmax()) | (pairs.second == means.argmax())
    gaps, spreads = np.abs(pairs.differences(means))[leads], errors[leads]
    pcs = float(np.prod(special.ndtr(np.divide(gaps, spreads, out=np.full(len(gaps), np.inf), where=spreads > 0))))
    radius = -special.ndtri(alpha / max(1, len(means) - 1))
    return pcs, *pairs.against_the_best(means, np.tile(radius * errors, (2, 1)))


def budget_guarantee(pcs: float, best: Any, what: str) -> str:
    chance = "over 99%" if pcs > 0.99 else f"about {pcs:.0%}"
    return (
        f"A fixed budget promises no level; the approximate chance that design {best} is {what} is {chance}, "
        "and the subset and intervals are approximate too"
    )
