"""The errors of a procedure that spends a fixed budget, taken as normal."""

import numpy as np
from scipy import special

from rsiu.inference.pairs import Bounds, Pairs
from rsiu.kernels.base import Floats
from rsiu.kernels.quantiles import bonferroni_quantile


def approximate_comparison(
    means: Floats, noise: Floats, alpha: float, whitened: Floats | None = None
) -> tuple[float, Bounds]:
    """The chance that the leader is best, the subset and the intervals, as if sampling had not been adaptive.

    `noise` is each mean's own variance, and `whitened` its gradient in the inputs' standardised errors.
    """
    pairs = Pairs.around(np.zeros(len(means), bool)).refocused(means)
    errors = np.sqrt(pairs.by_side(noise).sum(axis=0) + (0 if whitened is None else pairs.distances(whitened)))
    radius = bonferroni_quantile(len(means), alpha)
    bounds = pairs.against_the_best(means, np.tile(radius * errors, (2, 1)))
    return _chance_of_leading(means, noise, np.zeros((len(means), 0)) if whitened is None else whitened), bounds


def _chance_of_leading(means: Floats, noise: Floats, whitened: Floats) -> float:
    """Given the errors that the comparisons share, the rivals are independent; average over a fixed sample of those."""
    leader = means.argmax()
    gaps, slopes = means[leader] - means, whitened[leader] - whitened
    close = (gaps**2 < 36 * (noise + noise[leader] + np.sum(slopes**2, axis=1))) & (np.arange(len(means)) != leader)
    shared = np.random.default_rng(0).standard_normal((256 if close.sum() > 100 else 2048, 1 + slopes.shape[1]))
    shared = np.vstack([shared, -shared])
    leads = gaps[close] + np.sqrt(noise[leader]) * shared[:, :1] + shared[:, 1:] @ slopes[close].T
    return float(np.prod(special.ndtr(leads / np.maximum(np.sqrt(noise[close]), 1e-150)), axis=1).mean())
