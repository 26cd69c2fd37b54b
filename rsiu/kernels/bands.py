"""Confidence bands on pairs of designs, and the comparisons with the best that follow from them.

Pairs are two index arrays, `first` and `second`. Widths have two rows: row 0 bounds first - second from
above, and row 1 bounds second - first. Gradients and Hessians are whitened: the parameter error is N(0, I).
"""

import math

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints, kernel, lean_kernel

# A sample understates skewness just when it matters. To a sample skewness g, add this times
# (1 + g^2) / sqrt(degrees of freedom), which is enough for lognormal outputs with sigma up to 1.5.
_UNSEEN_SKEWNESS = 25.0
# A tail on the other side can cancel g. So a mean absolute cube b that is above a normal's counts as g^2 = b^2 - 8 / pi
# would, up to this many times the part of b that lies on the side in question.
_NORMAL_SIZE_SQUARED, _OWN_TAILS = 8 / math.pi, 3.0
# Means that differ by less than this share of their size are tied.
_ROUNDING = 1e-13
_LINK_CANDIDATES = 32


@lean_kernel()
def link_comparisons(links: Floats, variance: Floats, ids: Ints, order: Ints) -> None:
    """Tie each comparison of a design to its most correlated predecessor in `order`, for Hunter's bound.

    `variance` is the square matrix for the designs `ids`. `links[i, j]` becomes sqrt((1 - r) / (1 + r)) for
    that correlation r, and stays as it is for designs outside `ids`.
    """
    for i in range(len(ids)):
        for rank in range(len(ids)):
            j = order[rank]
            best = -1.0
            for earlier in range(max(0, rank - _LINK_CANDIDATES), rank):
                other = order[earlier]
                scale = 2 * math.sqrt(variance[i, j] * variance[i, other])
                if scale > 0:
                    best = max(best, (variance[i, j] + variance[i, other] - variance[j, other]) / scale)
            links[ids[i], ids[j]] = math.sqrt(max(0.0, 1 - best) / (1 + best)) if best > -1 else np.inf


@kernel
def hunter_radii(links: Floats, ids: Ints, level: float) -> Floats:
    """For each design in `ids`, a joint one-sided normal quantile over all of its comparisons.

    Hunter's (1976) bound never understates it, and is nearly exact in the far tail.
    """
    radii = np.empty(len(ids))
    for position in range(len(ids)):
        i = ids[position]
        radius = math.sqrt(2 * math.log(links.shape[1] / level))
        for _ in range(50):
            tail = 0.5 * math.erfc(radius / math.sqrt(2))
            density = math.exp(-radius * radius / 2) / math.sqrt(2 * math.pi)
            total = 0.0
            for j in range(links.shape[1]):
                if j != i:
                    total += min(tail, density / radius * math.erf(radius * links[i, j] / math.sqrt(2)))
            step = math.log(max(total, tail) / level) * tail / density
            radius = max(radius + step, 1e-6)
            if abs(step) < 1e-4:
                break
        radii[position] = radius
    return radii


@lean_kernel()
def _agreed(a: float, b: float) -> float:
    """The part of a quantity that two independent estimates agree on, so that noise counts for little."""
    return max(0.0, min(a, b)) + min(0.0, max(a, b))


def noise_factors(radii: Floats, moments: Floats, freedom: Floats, replications: float) -> Floats:
    """Cornish-Fisher factors on the simulation error's standard deviation, for skewed outputs."""
    factors = np.empty(radii.shape)
    _noise_factors(radii, moments, freedom, replications, factors)
    return factors


@lean_kernel()
def _noise_factors(radii: Floats, moments: Floats, freedom: Floats, replications: float, factors: Floats) -> None:
    for pair in range(radii.shape[1]):
        variance = moments[0, pair] / freedom[pair]
        factors[0, pair] = factors[1, pair] = 1.0
        if variance > 0:
            skewness = moments[1, pair] / freedom[pair] / variance / math.sqrt(variance)
            size = moments[2, pair] / freedom[pair] / variance / math.sqrt(variance)
            for side in range(2):
                radius, signed = max(1.0, radii[side, pair]), skewness * (1 - 2 * side)
                seen, tails = max(0.0, signed), min(size, _OWN_TAILS * (size + signed) / 2)
                unseen = 1 + max(seen * seen, tails * tails - _NORMAL_SIZE_SQUARED)
                assumed = seen + _UNSEEN_SKEWNESS * unseen / math.sqrt(freedom[pair])
                factors[side, pair] += (
                    assumed * (2 * radius + 1 / radius) / (6 * math.sqrt(min(replications, 2 * freedom[pair])))
                )


def curved_widths(
    radii: Floats, variance: Floats, gradient: Floats, hessian: Floats, first: Ints, second: Ints
) -> Floats:
    """Radius times standard error, widened by as much as the response curves against the bound.

    `radii` and `variance` have a row for each side. `hessian` holds two independent estimates, each either whole or
    as one column that is its diagonal.
    """
    widths = np.empty(radii.shape)
    _curved_widths(radii, variance, gradient, hessian, first, second, widths)
    return widths


@lean_kernel()
def _curved_widths(
    radii: Floats, variance: Floats, gradient: Floats, hessian: Floats, first: Ints, second: Ints, widths: Floats
) -> None:
    size = hessian.shape[2]
    whole = hessian.shape[3] == size
    for pair in range(len(first)):
        i, j = np.uint64(first[pair]), np.uint64(second[pair])
        along = odd_trace = even_trace = cross = slope = highest = lowest = 0.0
        for a in range(size):
            diagonal = np.uint64(a * whole)
            odd_trace += hessian[0, i, a, diagonal] - hessian[0, j, a, diagonal]
            even_trace += hessian[1, i, a, diagonal] - hessian[1, j, a, diagonal]
            slope_a = gradient[i, a] - gradient[j, a]
            slope += slope_a * slope_a
            for b in range(size * whole):
                entry = _agreed(hessian[0, i, a, b] - hessian[0, j, a, b], hessian[1, i, a, b] - hessian[1, j, a, b])
                along += slope_a * entry * (gradient[i, b] - gradient[j, b])
                if a == b:
                    highest, lowest = max(highest, entry), min(lowest, entry)
                else:
                    cross += entry * entry
        # Curvature across the gradient shifts the estimate by half its trace: down if concave, up if convex.
        aside = abs(_agreed(odd_trace, even_trace) - (along / slope if slope > 0 else 0.0))
        for side in range(2):
            sign = 1 - 2 * side
            radius, total = radii[side, pair], variance[side, pair]
            width = radius * math.sqrt(total)
            if total > 0:
                width += 0.5 * max(0.0, sign * along) / total * (radius * radius) + 0.5 * aside
            # Near a stationary point the worst direction is the steepest curve, not the gradient.
            steepest = (highest if side == 0 else -lowest) + math.sqrt(cross)
            if steepest * radius > math.sqrt(total):
                width = max(width, 0.5 * (total / steepest + steepest * (radius * radius)))
            widths[side, pair] = width


def upper_bounds(means: Floats, widths: Floats, first: Ints, second: Ints) -> Floats:
    """Upper bounds on first - second (row 0) and on second - first (row 1)."""
    bounds = np.empty(widths.shape)
    _upper_bounds(means, widths, first, second, bounds)
    return bounds


@lean_kernel()
def _upper_bounds(means: Floats, widths: Floats, first: Ints, second: Ints, bounds: Floats) -> None:
    for pair in range(len(first)):
        a, b = means[first[pair]], means[second[pair]]
        gap = a - b if abs(a - b) > _ROUNDING * max(abs(a), abs(b)) else 0.0
        bounds[0, pair] = gap + widths[0, pair]
        bounds[1, pair] = widths[1, pair] - gap


def compare_with_best(
    bounds: Floats, first: Ints, second: Ints, anchors: Array, standing: Ints
) -> tuple[Array, Floats, Floats]:
    """Who could be best, and bounds on each mean minus the best other mean (Chang and Hsu 1992).

    Each pair's first design is an anchor, and an anchor is paired with everyone. A design's `standing` is 1 if it is
    surely feasible, -1 if it is surely not, and else 0. Only the first kind can beat another.
    """
    kept, lower, upper = np.empty(len(anchors), bool), np.where(anchors, 0.0, -np.inf), np.full(len(anchors), np.inf)
    _compare_with_best(bounds, first, second, anchors, standing, kept, lower, upper)
    return kept, lower, np.maximum(upper, 0.0, out=upper)


@lean_kernel()
def _compare_with_best(
    bounds: Floats, first: Ints, second: Ints, anchors: Array, standing: Ints, kept: Array, lower: Floats, upper: Floats
) -> None:
    for pair in range(len(first)):
        i, j = np.uint64(first[pair]), np.uint64(second[pair])
        if standing[j] > 0:
            upper[i] = min(upper[i], bounds[0, pair])
        if standing[i] > 0:
            upper[j] = min(upper[j], bounds[1, pair])
    for design in range(len(kept)):
        kept[design] = (upper[design] >= 0) & (standing[design] >= 0)
    for pair in range(len(first)):
        i, j = np.uint64(first[pair]), np.uint64(second[pair])
        if kept[i]:
            lower[j] = min(lower[j], -bounds[0, pair])
        if kept[j]:
            lower[i] = min(lower[i], -bounds[1, pair])
    # Any other design reaches the best through an anchor: standard errors obey the triangle inequality.
    for pair in range(len(first)):
        i, j = np.uint64(first[pair]), np.uint64(second[pair])
        if not anchors[j]:
            lower[j] = max(lower[j], min(0.0, lower[i] - bounds[0, pair]))
