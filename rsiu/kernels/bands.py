"""Confidence bands on pairs of designs, and the comparisons with the best that follow from them.

Pairs are two index arrays, `first` and `second`. Widths have two rows: row 0 bounds first - second from
above, and row 1 bounds second - first.
"""

import math

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints, kernel, lean_kernel

# A tail on the other side can cancel a skewness g. So a mean absolute cube b that is above a normal's counts as
# g^2 = b^2 - 8 / pi would, up to this many times the part of b that lies on the side in question.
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


def widths(radii: Floats, inputs: Floats, moments: Floats, freedom: Floats, runs: float, guards: Floats) -> Floats:
    """Student's bounds with Satterthwaite's freedom, stretched on the side that skewness or curvature threatens.

    `radii` are normal quantiles. `inputs` has rows for the inputs' variance, the sampling variance of that, the third
    cumulant, the curvature, the gradient's concentration (1 over the number of directions that share it), and the most
    that a kink can add to the slope. `moments` and `freedom` are the outputs', as in `Pairs`, and `guards` are the
    strengths in `inference.guards`.
    """
    found = np.empty(radii.shape)
    _widths(radii, inputs, moments, freedom, runs, guards, found)
    return found


@lean_kernel()
def _student(radius: float, freedom: float) -> float:
    """Student's quantile at the level of a normal one, by Wallace's (1959) formula."""
    return math.sqrt(freedom * math.expm1(min((radius * (8 * freedom + 3) / (8 * freedom + 1)) ** 2 / freedom, 200.0)))


@lean_kernel()
def _widths(
    radii: Floats, inputs: Floats, moments: Floats, freedom: Floats, runs: float, guards: Floats, found: Floats
) -> None:
    student, data_skewness, output_skewness, unseen = guards[0], guards[1], guards[2], guards[3]
    curved, biased, kinked = guards[4], guards[5], guards[6]
    for pair in range(radii.shape[1]):
        spread, curvature = moments[0, pair] / freedom[pair], inputs[3, pair]
        noise = spread / runs
        variance = inputs[0, pair] + noise
        sd, degrees, skewness, size, data_third, share = math.sqrt(variance), 1e9, 0.0, 0.0, 0.0, 0.0
        if variance > 0:
            share = noise / variance
            scatter = inputs[1, pair] / variance / variance + 2 * share * share / freedom[pair]
            degrees = max(2 / max(student * scatter, 2e-9), 1.0)
            data_third = data_skewness * inputs[2, pair] / variance / sd
        if spread > 0:
            skewness = moments[1, pair] / freedom[pair] / spread / math.sqrt(spread)
            size = moments[2, pair] / freedom[pair] / spread / math.sqrt(spread)
        weight = output_skewness * share * math.sqrt(share / min(runs, 2 * freedom[pair]))
        # The trace is all along the gradient if one direction has that, and spread out if many share it.
        along = 2 * curvature * curvature + variance
        if along > 0:
            along = curved * curvature * (1 - noise / along) * math.sqrt(inputs[4, pair])
        quantile, steepest = 0.0, inputs[5, pair]
        for side in range(2):
            sign, radius = 1 - 2 * side, max(radii[side, pair], 0.0)
            if side == 0 or radii[1, pair] != radii[0, pair]:
                quantile = _student(radius, degrees)
            seen, tails = max(0.0, sign * skewness), min(size, _OWN_TAILS * (size + sign * skewness) / 2)
            heavy = max(seen * seen, tails * tails - _NORMAL_SIZE_SQUARED)
            third = sign * data_third + weight * (sign * skewness + unseen * heavy / math.sqrt(freedom[pair]))
            stretch = sd * third * (2 * radius * radius + 1) / 6 + sign * along * radius * radius
            # On the other side the estimate is biased. A bend may also be a kink, whose slope the reruns averaged away.
            bias = biased * max(-sign * curvature, 0.0) + radius * min(kinked * max(-sign * along, 0.0), steepest)
            found[side, pair] = quantile * sd + max(stretch, 0.0) + bias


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
