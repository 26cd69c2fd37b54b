"""The errors of a procedure that spends a fixed budget, taken as normal."""

import numpy as np
from scipy import special

from rsiu.inference.pairs import BEST, Bounds, Focus, Pairs
from rsiu.kernels import moments
from rsiu.kernels.base import Floats, Ints
from rsiu.kernels.quantiles import bonferroni_quantile, student_factor

# A design that starts unluckily gets few more runs, so its error is more often large than a fixed sample's.
ADAPTIVE_SHARE = 0.25


def approximate_comparison(
    means: Floats, noise: Floats, alpha: float, whitened: Floats | None = None
) -> tuple[float, Bounds]:
    """The chance that the leader is best, the subset and the intervals, after adaptive sampling.

    `noise` is each mean's own variance, and `whitened` its gradient in the inputs' standardised errors.
    """
    pairs, widths = approximate_widths(means, noise, alpha, whitened)
    bounds = pairs.against_the_best(means, widths)
    return _chance_of_leading(means, noise, np.zeros((len(means), 0)) if whitened is None else whitened), bounds


def approximate_widths(
    means: Floats, noise: Floats, alpha: float, whitened: Floats | None, focus: Focus = BEST
) -> tuple[Pairs, Floats]:
    pairs = Pairs.around(np.zeros(len(means), bool)).refocused(means, focus=focus)
    errors = np.sqrt(pairs.by_side(noise).sum(axis=0) + (0 if whitened is None else pairs.distances(whitened)))
    return pairs, np.tile(bonferroni_quantile(len(means), ADAPTIVE_SHARE * alpha) * errors, (2, 1))


def _chance_of_leading(means: Floats, noise: Floats, whitened: Floats) -> float:
    """Given the errors that the comparisons share, the rivals are independent; average over a fixed sample of those."""
    leader = means.argmax()
    gaps, slopes = means[leader] - means, whitened[leader] - whitened
    close = (gaps**2 < 36 * (noise + noise[leader] + np.sum(slopes**2, axis=1))) & (np.arange(len(means)) != leader)
    shared = np.random.default_rng(0).standard_normal((256 if close.sum() > 100 else 2048, 1 + slopes.shape[1]))
    shared = np.vstack([shared, -shared])
    leads = gaps[close] + np.sqrt(noise[leader]) * shared[:, :1] + shared[:, 1:] @ slopes[close].T
    return float(np.prod(special.ndtr(leads / np.maximum(np.sqrt(noise[close]), 1e-150)), axis=1).mean())


def worst_case_bounds(means: Floats, noise: Floats, counts: Ints, alpha: float) -> Bounds:
    """From each design's mean in each scenario, with a row for each scenario.

    The least of noisy means is too low, and more so the more of them tie. So a worst case is bounded above only if all
    of a design's scenarios are, and below if its truly worst one is. Each side has half of alpha.
    """
    (scenarios, designs), worst = means.shape, means.min(axis=0)
    freedom, position = np.unique(np.maximum(counts - 1, 1), return_inverse=True)
    above, below = (
        -special.stdtrit(freedom, alpha / 2 / bounds)[position].reshape(means.shape) * np.sqrt(noise)
        for bounds in (scenarios, max(1, designs - 1))
    )
    pairs = Pairs.around(np.zeros(designs, bool)).refocused(worst)
    widths = (
        pairs.by_side((means + above).min(axis=0) - worst) + pairs.by_side(worst - (means - below).min(axis=0))[::-1]
    )
    return pairs.against_the_best(worst, widths)


def replicate_bounds(values: Floats, replicates: Floats, bias: Floats, freedom: float, alpha: float) -> Bounds:
    """From estimates, a row of bootstrap replicates of each, and how far too high or too low each may be."""
    pairs = Pairs.around(np.zeros(len(values), bool)).refocused(values)
    errors = np.sqrt(pairs.distances(moments.centre(replicates)) / (replicates.shape[1] - 1))
    radius = bonferroni_quantile(len(values), alpha)
    widths = radius * student_factor(radius, freedom) * errors + np.abs(pairs.differences(bias))
    return pairs.against_the_best(values, np.tile(widths, (2, 1)))
