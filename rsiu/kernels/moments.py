"""Sums over replications: paired differences, scores and their products with the outputs."""

import numpy as np

from rsiu.kernels.base import Floats, Ints, lean_kernel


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
    """Add each pair's differences between rows of `centred`, as in `own_moments`. One row of `sums` takes the
    squares."""
    for pair in range(len(first)):
        square = cube = size = 0.0
        i, j = first[pair], second[pair]
        for replication in range(centred.shape[1]):
            difference = centred[i, replication] - centred[j, replication]
            square += difference * difference
            cube += difference * difference * difference
            size += difference * difference * abs(difference)
        sums[0, pair] += square
        if len(sums) > 1:
            sums[1, pair] += cube
            sums[2, pair] += size


def score_covariances(centred: Floats, scores: Floats, signs: Floats) -> Floats:
    """Each design's covariance with each score, and then a wild-bootstrap replicate of its noise for each row of signs.

    `centred` is (designs, replications), and the scores are (replications, 1 or designs, terms).
    """
    covariances = np.empty((1 + len(signs), len(centred), scores.shape[2]))
    _score_covariances(centred, scores, signs, covariances)
    return covariances


@lean_kernel(summing=True)
def _score_covariances(centred: Floats, scores: Floats, signs: Floats, covariances: Floats) -> None:
    count = len(scores)
    for design in range(len(centred)):
        owner = np.uint64(design * (scores.shape[1] > 1))
        for term in range(scores.shape[2]):
            total = 0.0
            for run in range(count):
                total += centred[design, run] * scores[run, owner, term]
            covariances[0, design, term] = total / (count - 1)
            for replicate in range(len(signs)):
                noise = 0.0
                for run in range(count):
                    noise += signs[replicate, run] * (centred[design, run] * scores[run, owner, term] - total / count)
                covariances[1 + replicate, design, term] = noise / (count - 1)


@lean_kernel()
def gradient_sums(
    gradient: Floats, cumulants: Floats, inputs: Ints, freedom: Floats, first: Ints, second: Ints, sums: Floats
) -> None:
    """Sums over the directions of each pair's whitened gradient g, whose noise has mean square v.

    `gradient` is (1 + replicates, designs, directions): the estimate, and then draws of its noise. `inputs` says whose
    each direction is, and `freedom` is that input's. The rows of `sums` are those of g^2, v, g^4, g^3 times the
    skewness, g^4 times the excess kurtosis, the variance of g^2 from its noise, and that from each input's freedom.
    """
    replicates, size = len(gradient) - 1, gradient.shape[2]
    for pair in range(len(first)):
        i, j = np.uint64(first[pair]), np.uint64(second[pair])
        square = noise = fourth = third = kurtosis = from_noise = from_freedom = own = 0.0
        for axis in range(size):
            slope, spread = gradient[0, i, axis] - gradient[0, j, axis], 0.0
            for replicate in range(1, replicates + 1):
                spread += (gradient[replicate, i, axis] - gradient[replicate, j, axis]) ** 2 / replicates
            squared = slope * slope
            square += squared
            noise += spread
            fourth += squared * squared
            third += squared * slope * cumulants[0, axis]
            kurtosis += squared * squared * cumulants[1, axis]
            from_noise += 4 * max(squared - spread, 0.0) * spread + 2 * spread * spread * replicates / (replicates + 2)
            own += squared - spread
            if axis + 1 == size or inputs[axis + 1] != inputs[axis]:
                from_freedom += 2 * max(own, 0.0) ** 2 / freedom[axis]
                own = 0.0
        sums[0, pair], sums[1, pair], sums[2, pair], sums[3, pair] = square, noise, fourth, third
        sums[4, pair], sums[5, pair], sums[6, pair] = kurtosis, from_noise, from_freedom


@lean_kernel(summing=True)
def weighted_powers(values: Floats, shares: Floats, first: Ints, second: Ints, sums: Floats) -> None:
    """The mean square, cube and fourth power of each pair's differences between rows of `values`."""
    for pair in range(len(first)):
        i, j = first[pair], second[pair]
        square = cube = fourth = 0.0
        for column in range(len(shares)):
            difference = values[i, column] - values[j, column]
            term = shares[column] * difference * difference
            square += term
            cube += term * difference
            fourth += term * difference * difference
        sums[0, pair], sums[1, pair], sums[2, pair] = square, cube, fourth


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
    """Each row's summed squares, cubes and absolute cubes, about its mean."""
    centred = centre(outputs)
    squares = centred * centred
    cubes = [np.einsum("ij,ij->i", squares, values) for values in (centred, np.abs(centred))]
    return np.array([np.einsum("ij->i", squares), *cubes])
