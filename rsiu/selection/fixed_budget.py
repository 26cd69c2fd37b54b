"""What the procedures that spend a fixed budget share. They promise no level, so their figures are approximate."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from rsiu import checks
from rsiu.kernels.base import Array, Floats
from rsiu.kernels.quantiles import bonferroni_quantile
from rsiu.selection.pairs import Pairs

_GROWTH, _LARGEST_BATCH = 0.05, 2**18


def next_batch(spent: int, budget: int, batch: int | None) -> int:
    return min(budget - spent, batch or min(max(10, int(spent * _GROWTH)), _LARGEST_BATCH))


def approximate_comparison(
    means: Floats, noise: Floats, alpha: float, whitened: Floats | None = None
) -> tuple[float, Array, Floats, Floats]:
    """The chance that the leader is best, the subset and the intervals, as if sampling had not been adaptive.

    `noise` is each mean's own variance, and `whitened` its gradient in the inputs' standardised errors.
    """
    pairs = Pairs.around(np.zeros(len(means), bool)).refocused(means)
    errors = np.sqrt(pairs.by_side(noise).sum(axis=0) + (0 if whitened is None else pairs.distances(whitened)))
    radius = bonferroni_quantile(len(means), alpha)
    bounds = pairs.against_the_best(means, np.tile(radius * errors, (2, 1)))
    return _chance_of_leading(means, noise, np.zeros((len(means), 0)) if whitened is None else whitened), *bounds


def _chance_of_leading(means: Floats, noise: Floats, whitened: Floats) -> float:
    """Given the errors that the comparisons share, the rivals are independent; average over a fixed sample of those."""
    leader = means.argmax()
    gaps, slopes = means[leader] - means, whitened[leader] - whitened
    close = (gaps**2 < 36 * (noise + noise[leader] + np.sum(slopes**2, axis=1))) & (np.arange(len(means)) != leader)
    shared = np.random.default_rng(0).standard_normal((256 if close.sum() > 100 else 2048, 1 + slopes.shape[1]))
    shared = np.vstack([shared, -shared])
    leads = gaps[close] + np.sqrt(noise[leader]) * shared[:, :1] + shared[:, 1:] @ slopes[close].T
    return float(np.prod(special.ndtr(leads / np.maximum(np.sqrt(noise[close]), 1e-150)), axis=1).mean())


def budget_guarantee(pcs: float, best: Any, what: str) -> str:
    chance = "over 99%" if pcs > 0.99 else f"about {pcs:.0%}"
    return (
        f"A fixed budget promises no level; the approximate chance that design {best} is {what} is {chance}, "
        "and the subset and intervals are approximate too"
    )


def checked_budget(budget: Any, cells: int, each: int, what: str = "designs") -> int:
    return checks.whole_number(
        f"budget, which has to cover {each} first replications of {cells:,} {what},", budget, least=cells * each
    )


def run_limit(budget: Any, cells: int, each: int, what: str = "designs") -> int:
    """An optional budget, checked. Without one, a count that no run reaches and that still fits an int64."""
    return 2**62 if budget is None else checked_budget(budget, cells, each, what)
