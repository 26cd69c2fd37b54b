"""Sums over replications: paired differences, scores and their products with the outputs."""

import numpy as np

from rsiu.kernels.base import Floats, Ints, kernel, lean_kernel

_FEW_PARAMETERS = 2


def leading_sums(values: Floats, used: Ints) -> Floats:
    """Sum the first `used[row]` entries of each row: (parameters, rows, width) to (rows, parameters)."""
    sums = np.empty((values.shape[1], values.shape[0]))
    _leading_sums(values, used, sums)
    return sums


@lean_kernel(summing=True)
def _leading_sums(values: Floats, used: Ints, sums: Floats) -> None:
    for parameter in range(values.shape[0]):
        for row in range(values.shape[1]):
            total = 0.0
            for column in range(used[row]):
                total += values[parameter, row, column]
            sums[row, parameter] = total


@lean_kernel(summing=True)
def add_pair_moments(sums: Floats, centred: Floats, first: Ints, second: Ints) -> None:
    """To the rows of `sums`, add the squares and the cubes of each pair's differences between rows of `centred`."""
    for pair in range(len(first)):
        square = cube = 0.0
        i, j = first[pair], second[pair]
        for replication in range(centred.shape[1]):
            difference = centred[i, replication] - centred[j, replication]
            square += difference * difference
            cube += difference * difference * difference
        sums[0, pair] += square
        sums[1, pair] += cube


@kernel
def side_squares(changes: Floats, weights: Floats, first: Ints, second: Ints) -> Floats:
    """Of each pair's differences: twice the weighted squares above their median, the same below it, and the median."""
    sums = np.zeros((3, len(first)))
    for pair in range(len(first)):
        differences = changes[first[pair]] - changes[second[pair]]
        sums[2, pair] = median = np.median(differences)
        for column in range(len(differences)):
            gap = differences[column] - median
            sums[int(gap < 0), pair] += 2 * weights[column] * gap * gap
    return sums


def score_derivatives(
    centred: Floats, scores: Floats, draws: Floats, information: Floats, curved: bool
) -> tuple[Floats, Floats]:
    """Likelihood-ratio gradient and Hessian of each design's mean, from odd and from even replications.

    `centred` is (designs, replications). `scores` and `draws` are (replications, 1 or designs, parameters):
    the summed score, and how many variates it sums. The Hessian is taken along exponential tilts.
    """
    (designs, replications), size = centred.shape, scores.shape[2]
    gradient, hessian = np.empty((2, designs, size)), np.empty((2, designs, size * curved, size * curved))
    if curved and size <= _FEW_PARAMETERS:
        _few_derivatives(centred, scores, draws, information, gradient, hessian)
    else:
        terms = np.empty((2 * size + 1, (replications + 1) // 2))
        _many_derivatives(centred, scores, draws, information, terms, gradient, hessian)
    return gradient, hessian


@lean_kernel()
def _few_derivatives(
    centred: Floats, scores: Floats, draws: Floats, information: Floats, gradient: Floats, hessian: Floats
) -> None:
    """A pass over the runs for each entry of the Hessian. It compiles in half the time of `_many_derivatives`."""
    replications = len(scores)
    for design in range(len(centred)):
        owner = np.uint64(design * (scores.shape[1] > 1))
        for half in range(len(gradient)):
            # Centring on the sample mean shrinks a covariance by (m - 1) / m.
            scale = replications / (replications - 1) / ((replications + 1 - half) >> 1)
            for a in range(scores.shape[2]):
                for b in range(scores.shape[2]):
                    slope, bend, run = 0.0, 0.0, np.uint64(half)
                    while run < np.uint64(replications):
                        output, score = centred[design, run], scores[run, owner, a]
                        slope += output * score
                        bend += output * (score * scores[run, owner, b] - draws[run, owner, a] * information[a, b])
                        run += np.uint64(2)
                    gradient[half, design, a], hessian[half, design, a, b] = slope * scale, bend * scale


@lean_kernel(summing=True)
def _many_derivatives(
    centred: Floats, scores: Floats, draws: Floats, information: Floats, terms: Floats, gradient: Floats, hessian: Floats
) -> None:
    """`terms` is room for one design's half of the runs: rows of scores, rows of draws, and last the outputs."""
    designs, replications = centred.shape
    size = scores.shape[2]
    for half in range(2):
        count = (replications + 1 - half) // 2
        scale = replications / (replications - 1) / count
        for design in range(designs):
            for run in range(count):
                terms[2 * size, run] = centred[design, 2 * run + half]
                for a in range(size if design < scores.shape[1] else 0):  # shared scores are laid out once
                    terms[a, run] = scores[2 * run + half, design, a]
                    terms[size + a, run] = draws[2 * run + half, design, a]
            for a in range(size):
                slope = by_draws = 0.0
                for run in range(count):
                    slope += terms[2 * size, run] * terms[a, run]
                    by_draws += terms[2 * size, run] * terms[size + a, run]
                gradient[half, design, a] = slope * scale
                for b in range(a, hessian.shape[3]):
                    bend = 0.0
                    for run in range(count):
                        bend += terms[2 * size, run] * terms[a, run] * terms[b, run]
                    bend = (bend - by_draws * information[a, b]) * scale
                    hessian[half, design, a, b] = hessian[half, design, b, a] = bend


def paired_products(halves: Floats, weights: Floats, first: Ints, second: Ints) -> Floats:
    """The inner product of two estimates of each pair's difference, which their noise does not inflate.

    `halves` is (2, designs, axes). The answer's rows are that product, its standard error, and the
    third power of the difference, summed with `weights`.
    """
    sums = np.empty((3, len(first)))
    _paired_products(halves, weights, first, second, sums)
    np.sqrt(sums[1], out=sums[1])
    return sums


@lean_kernel(summing=True)
def _paired_products(halves: Floats, weights: Floats, first: Ints, second: Ints, sums: Floats) -> None:
    for pair in range(len(first)):
        i, j = first[pair], second[pair]
        total = noise = third = 0.0
        for axis in range(halves.shape[2]):
            a, b = halves[0, i, axis] - halves[0, j, axis], halves[1, i, axis] - halves[1, j, axis]
            total += a * b
            third += a * b * (a + b) / 2 * weights[axis]
            noise += (a - b) * (a - b) / 2 * abs(a * b)
        sums[0, pair], sums[1, pair], sums[2, pair] = total, noise, third


def centre(outputs: Floats) -> Floats:
    """Each row less its mean. Constant rows give exact zeros."""
    centred = np.subtract(outputs, outputs[:, :1], dtype=np.float64, order="C")
    centred -= (np.einsum("ij->i", centred) / outputs.shape[1])[:, None]
    return centred


def own_moments(outputs: Floats) -> Floats:
    """Each row's summed squares and summed cubes, about its mean."""
    centred = centre(outputs)
    squares = centred * centred
    return np.array([np.einsum("ij->i", squares), np.einsum("ij,ij->i", squares, centred)])
