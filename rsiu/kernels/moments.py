"""Sums over replications: paired differences, scores and their products with the outputs."""

from typing import NamedTuple

import numpy as np

from rsiu.kernels.base import Floats, Ints, kernel, lean_kernel, summing_kernel

_FEW_PARAMETERS = 2
_STRIP = 256  # runs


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


class Draws(NamedTuple):
    """How many variates each score sums."""

    counts: Ints  # (replications, 1 or designs, inputs)
    inputs: Ints  # the input of each parameter


def score_derivatives(
    centred: Floats, scores: Floats, draws: Draws, information: Floats, curved: bool
) -> tuple[Floats, Floats]:
    """Likelihood-ratio gradient and Hessian of each design's mean, from odd and from even replications.

    `centred` is (designs, replications), and the summed `scores` are (replications, 1 or designs, parameters).
    The Hessian is taken along exponential tilts.
    """
    designs, size = len(centred), scores.shape[2]
    gradient, hessian = np.empty((2, designs, size)), np.empty((2, designs, size * curved, size * curved))
    if curved and size <= _FEW_PARAMETERS:
        _few_derivatives(centred, scores, *draws, information, gradient, hessian)
    else:
        _many_derivatives(centred, scores, *draws, information, gradient, hessian)
    return gradient, hessian


@lean_kernel()
def _few_derivatives(
    centred: Floats, scores: Floats, draws: Ints, inputs: Ints, information: Floats, gradient: Floats, hessian: Floats
) -> None:
    """A pass over the runs for each entry of the Hessian. It compiles in half the time of `_many_derivatives`."""
    replications = len(scores)
    for design in range(len(centred)):
        owner = np.uint64(design * (scores.shape[1] > 1))
        for half in range(len(gradient)):
            # Centring on the sample mean shrinks a covariance by (m - 1) / m.
            scale = replications / (replications - 1) / ((replications + 1 - half) >> 1)
            for a in range(scores.shape[2]):
                for b in range(a + 1):
                    slope, bend, run, source = 0.0, 0.0, np.uint64(half), inputs[a]
                    while run < np.uint64(replications):
                        output, score = centred[design, run], scores[run, owner, a]
                        slope += output * score
                        bend += output * (score * scores[run, owner, b] - draws[run, owner, source] * information[a, b])
                        run += np.uint64(2)
                    gradient[half, design, a] = slope * scale
                    hessian[half, design, a, b] = hessian[half, design, b, a] = bend * scale


@summing_kernel
def _many_derivatives(
    centred: Floats, scores: Floats, draws: Ints, inputs: Ints, information: Floats, gradient: Floats, hessian: Floats
) -> None:
    """Runs are laid out side by side, a strip at a time, so that the sums are vectorised and stay in the cache."""
    (designs, replications), size = centred.shape, scores.shape[2]
    terms, counts = np.empty((size, _STRIP)), np.empty((draws.shape[2], _STRIP))
    outputs, by_draws = np.empty(_STRIP), np.empty(draws.shape[2])
    gradient[:], hessian[:] = 0.0, 0.0
    for half in range(2):
        scale = replications / (replications - 1) / ((replications + 1 - half) // 2)
        for start in range(half, replications, 2 * _STRIP):
            count = min(_STRIP, (replications + 1 - start) // 2)
            for design in range(designs):
                for run in range(count if design < scores.shape[1] else 0):  # shared scores are laid out once
                    for a in range(size):
                        terms[a, run] = scores[start + 2 * run, design, a]
                    for source in range(len(counts)):
                        counts[source, run] = draws[start + 2 * run, design, source]
                for run in range(count):
                    outputs[run] = centred[design, start + 2 * run] * scale
                for source in range(len(counts)):
                    total = 0.0
                    for run in range(count):
                        total += outputs[run] * counts[source, run]
                    by_draws[source] = total
                for a in range(size):
                    total = 0.0
                    for run in range(count):
                        total += outputs[run] * terms[a, run]
                    gradient[half, design, a] += total
                    for b in range(min(a + 1, hessian.shape[3])):
                        total = 0.0
                        for run in range(count):
                            total += outputs[run] * terms[a, run] * terms[b, run]
                        hessian[half, design, a, b] += total - by_draws[inputs[a]] * information[a, b]
                        hessian[half, design, b, a] = hessian[half, design, a, b]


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
