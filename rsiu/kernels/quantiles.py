"""Critical values for many comparisons at once. Each is the same at every call."""

import math
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from rsiu.kernels.base import Floats, Ints, kernel


def _chi_square_rule(freedom: float, nodes: int) -> tuple[Floats, Floats]:
    """Nodes and weights for an expectation over chi-square / freedom: the trapezoid rule on its logarithm."""
    low, high = np.log(special.chdtri(freedom, [1 - 1e-10, 1e-10]) / freedom)
    logs = np.linspace(low, high, nodes)
    heights = freedom / 2 * (logs - np.exp(logs))
    weights = np.exp(heights - heights.max())
    return np.exp(logs), weights / weights.sum()


@lru_cache(maxsize=64)
def rinott_constant(confidence: float, initial: int, designs: int) -> float:
    """Rinott's (1978) h."""
    x, weights = _chi_square_rule(initial - 1, 200)
    spread = np.sqrt(1 / x + 1 / x[:, None])

    def excess(h: float) -> float:
        return float(weights @ (special.ndtr(h / spread) @ weights) ** (designs - 1) - confidence)

    high = 4.0
    while excess(high) < 0:
        high *= 2
    return float(optimize.brentq(excess, -1, high, xtol=1e-8))


def dunnett_quantiles(sizes: Ints, freedom: float, alpha: float) -> Floats:
    """Dunnett's one-sided critical value with each group in turn as the control."""
    distinct, position, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    return _dunnett(tuple(distinct.tolist()), tuple(counts.tolist()), float(freedom), alpha)[position]


@lru_cache(maxsize=64)
def _dunnett(sizes: tuple[int, ...], groups: tuple[int, ...], freedom: float, alpha: float) -> Floats:
    distinct, counts = np.array(sizes), np.array(groups)
    variances, weights = _chi_square_rule(freedom, 32 if freedom > 20 else 128)
    single, bonferroni = -special.stdtrit(freedom, [alpha, alpha / (counts.sum() - 1)])

    def quantile(control: int) -> float:
        rivals = counts - (np.arange(len(distinct)) == control)
        ratio = (distinct / distinct[control])[:, None, None]
        # The integrand steepens with the ratio of sizes, so the grid must be finer there.
        z = np.linspace(-7, 7, int(48 * min(20, math.sqrt(max(1, ratio.max())))))
        density = np.exp(-z * z / 2)

        def excess(critical: float) -> float:
            limits = critical * np.sqrt(variances[:, None] * (1 + ratio)) + np.sqrt(ratio) * z
            inside = np.prod(special.ndtr(limits) ** rivals[:, None, None], axis=0)
            return float(weights @ inside @ density / density.sum() - (1 - alpha))

        return float(optimize.brentq(excess, single - 0.1, bonferroni * 1.1 + 0.1, xtol=1e-6))

    return np.array([quantile(control) for control in range(len(distinct))])


@lru_cache(maxsize=8)
def _normal_points(dimension: int, count: int) -> Floats:
    from scipy.stats import qmc

    return special.ndtri(qmc.Sobol(dimension, rng=0).random(count) + 2.0**-32).T.copy()


@kernel
def _largest_errors(errors: Floats, scales: Floats, design: int, two_sided: bool) -> Floats:
    largest = np.zeros(errors.shape[1], errors.dtype)
    for rival in range(len(errors)):
        scale = scales[design, rival]
        for point in range(len(largest)):
            error = (errors[rival, point] - errors[design, point]) * scale
            largest[point] = max(largest[point], abs(error) if two_sided else error)
    return largest


def student_factor(radius: float, freedom: float) -> float:
    """Student's quantile over the normal one, for a variance that has few degrees of freedom."""
    if math.isinf(freedom):
        return 1.0
    radius = min(max(radius, 1.0), 6.0)
    return float(-special.stdtrit(freedom, special.ndtr(-radius)) / radius)


def bonferroni_quantile(designs: int, alpha: float) -> float:
    """The normal quantile that covers one design's comparisons with all its rivals, however they are correlated."""
    return float(-special.ndtri(alpha / max(1, designs - 1)))


def joint_quantiles(
    variance: Floats, first: Ints, second: Ints, designs: int, alpha: float, two_sided: bool = False
) -> Floats:
    """For each design, the 1 - alpha quantile of the largest standardised error among its comparisons.

    `variance` is that of each pair's difference, and may describe a singular covariance. With some pairs
    missing, or too far into the tail for the quasi-random points to see, it is Bonferroni's quantile.
    """
    each_side = alpha / 2 if two_sided else alpha
    single, bonferroni = -special.ndtri(each_side), bonferroni_quantile(designs, each_side)
    count = 2**13 if alpha >= 0.02 else 2**16
    if designs <= 2 or 2 * len(variance) < designs * (designs - 1) or alpha * count < 100 or not variance.any():
        return np.full(designs, bonferroni)
    distances = np.zeros((designs, designs))
    distances[first, second] = distances[second, first] = variance / variance.max()
    centred = distances - distances.mean(axis=0) - distances.mean(axis=1)[:, None] + distances.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    kept = np.flatnonzero(values > 1e-12 * values[-1])[::-1]
    # An eigenvector's sign is arbitrary, and the points are not symmetric.
    root = vectors[:, kept] * np.sqrt(values[kept]) * np.sign(np.sin(np.arange(1, designs + 1)) @ vectors[:, kept])
    gram = root @ root.T
    embedded = np.diag(gram) + np.diag(gram)[:, None] - 2 * gram
    resolved = (embedded > 1e-9) & (distances > 0)
    scales = resolved / np.sqrt(np.maximum(embedded, 1e-9))
    errors = root @ _normal_points(-(-len(kept) // 16) * 16, count)[: len(kept)]
    rank = math.ceil((1 - alpha) * count)
    quantiles = np.array(
        [np.partition(_largest_errors(errors, scales, i, two_sided), rank)[rank] for i in range(designs)]
    )
    # A comparison whose variance is lost in the rounding of the others has no known correlation with them.
    quantiles[((distances > 0) & ~resolved).any(axis=1)] = bonferroni
    return np.clip(quantiles, single, bonferroni)
