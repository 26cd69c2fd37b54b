"""Sums over replications: paired differences, scores and their products with the outputs."""

import numpy as np

from rsiu.kernels.base import Floats, Ints, kernel


@kernel
def leading_sums(values: Floats, used: Ints) -> Floats:
    """Sum the first `used[row]` entries of each row: (parameters, rows, width) to (rows, parameters)."""
    sums = np.empty((values.shape[1], values.shape[0]))
    for parameter in range(values.shape[0]):
        for row in range(values.shape[1]):
            total = 0.0
            for column in range(used[row]):
                total += values[parameter, row, column]
            sums[row, parameter] = total
    return sums


@kernel
def pair_moments(centred: Floats, first: Ints, second: Ints) -> Floats:
    """Rows of summed squares and summed cubes of each pair's differences, from (designs, replications)."""
    sums = np.empty((2, len(first)))
    for pair in range(len(first)):
        square = cube = 0.0
        for replication in range(centred.shape[1]):
            difference = centred[first[pair], replication] - centred[second[pair], replication]
            square += difference * difference
            cube += difference * difference * difference
        sums[0, pair] = square
        sums[1, pair] = cube
    return sums


@kernel
def score_derivatives(
    centred: Floats, scores: Floats, draws: Floats, information: Floats, curved: bool
) -> tuple[Floats, Floats]:
    """Likelihood-ratio gradient and Hessian of each design's mean, from odd and from even replications.

    `centred` is (designs, replications). `scores` and `draws` are (1 or designs, replications, parameters):
    the summed score, and how many variates it sums. The Hessian is taken along exponential tilts.
    """
    designs, replications = centred.shape
    size = scores.shape[2]
    side = size if curved else 0
    gradient = np.zeros((2, designs, size))
    hessian = np.zeros((2, designs, side, side))
    for design in range(designs):
        own = design if scores.shape[0] > 1 else 0
        for replication in range(replications):
            half = replication % 2
            # Centring on the sample mean shrinks a covariance by (m - 1) / m.
            share = replications / (replications - 1) / ((replications + 1 - half) // 2)
            output = centred[design, replication] * share
            for a in range(size):
                score = scores[own, replication, a]
                gradient[half, design, a] += output * score
                for b in range(side):
                    expected = draws[own, replication, a] * information[a, b]
                    hessian[half, design, a, b] += output * (score * scores[own, replication, b] - expected)
    return gradient, hessian
