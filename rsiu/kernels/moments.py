"""Sums over replications: paired differences, scores and their products with the outputs."""

import numpy as np

from rsiu.kernels.base import Floats, Ints, kernel, summing_kernel


@summing_kernel
def leading_sums(values: Floats, used: Ints) -> Floats:
    """Sum the first `used[row]` entries of each row: (parameters, rows, width) to (rows, parameters)."""
    sums = np.empty((values.shape[1], values.shape[0]))
    for parameter in range(values.shape[0]):
        for row in range(values.shape[1]):
            total, line = 0.0, values[parameter, row]
            for column in range(used[row]):
                total += line[column]
            sums[row, parameter] = total
    return sums


@summing_kernel
def pair_moments(centred: Floats, first: Ints, second: Ints) -> Floats:
    """Rows of summed squares and summed cubes of each pair's differences, from (designs, replications)."""
    sums = np.empty((2, len(first)))
    for pair in range(len(first)):
        square = cube = 0.0
        a, b = centred[first[pair]], centred[second[pair]]
        for replication in range(len(a)):
            difference = a[replication] - b[replication]
            square += difference * difference
            cube += difference * difference * difference
        sums[0, pair] = square
        sums[1, pair] = cube
    return sums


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


@summing_kernel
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
    terms, outputs = np.empty((size * (1 + side), (replications + 1) // 2)), np.empty((replications + 1) // 2)
    for half in range(2):
        count = (replications + 1 - half) // 2
        for design in range(designs):
            if design < len(scores):  # shared scores are laid out once
                for run in range(count):
                    at = 2 * run + half
                    for a in range(size):
                        terms[a, run] = scores[design, at, a]
                        for b in range(side):
                            expected = draws[design, at, a] * information[a, b]
                            terms[size + a * side + b, run] = terms[a, run] * scores[design, at, b] - expected
            for run in range(count):
                outputs[run] = centred[design, 2 * run + half]
            for term in range(len(terms)):
                total = 0.0
                for run in range(count):
                    total += outputs[run] * terms[term, run]
                # Centring on the sample mean shrinks a covariance by (m - 1) / m.
                total *= replications / (replications - 1) / count
                if term < size:
                    gradient[half, design, term] = total
                else:
                    hessian[half, design, (term - size) // side, (term - size) % side] = total
    return gradient, hessian


@kernel
def add_pick_products(products: Floats, centred: Floats, cells: Ints, counts: Ints) -> None:
    """Add each design's covariance between its output and how often each cell was picked, times replications.

    `products` is (2, cells, designs), for the odd and the even replications. `counts` is (replications, 1 or
    designs), and `cells` lists the picks in that order.
    """
    designs, replications = centred.shape
    owners, position = counts.shape[1], 0
    # Centring on the mean over picks, not over replications, spares a pass over the cells that were not picked.
    means, totals, outputs = np.zeros(designs), np.zeros(designs), np.empty(designs)
    for replication in range(replications):
        for design in range(designs):
            means[design] += centred[design, replication] * counts[replication, design % owners]
            totals[design] += counts[replication, design % owners]
    for replication in range(replications):
        half = replication % 2
        share = replications**2 / (replications - 1) / ((replications + 1 - half) // 2)
        for design in range(designs):
            outputs[design] = (centred[design, replication] - means[design] / max(totals[design], 1.0)) * share
        for owner in range(owners):
            start, stop = (owner, owner + 1) if owners > 1 else (0, designs)
            for _ in range(counts[replication, owner]):
                for design in range(start, stop):
                    products[half, cells[position], design] += outputs[design]
                position += 1


@kernel
def subtract_looked_up(outputs: Floats, table: Floats, levels: Floats, counts: Ints) -> None:
    """From each output, take a row of the table for each of its picks. The rows cut (0, 1) into equal parts."""
    designs, owners, position = len(outputs), counts.shape[1], 0
    total = np.empty(designs)
    for replication in range(outputs.shape[1]):
        total[:] = 0
        for owner in range(owners):
            start, stop = (owner, owner + 1) if owners > 1 else (0, designs)
            for _ in range(counts[replication, owner]):
                row = int(levels[position] * len(table))
                for design in range(start, stop):
                    total[design] += table[row, design]
                position += 1
        for design in range(designs):
            outputs[design, replication] -= total[design]


@summing_kernel
def paired_products(halves: Floats, weights: Floats, first: Ints, second: Ints) -> Floats:
    """The inner product of two estimates of each pair's difference, which their noise does not inflate.

    `halves` is (2, designs, axes). The answer's rows are that product, its standard error, and the
    third power of the difference, summed with `weights`.
    """
    sums = np.zeros((3, len(first)))
    for pair in range(len(first)):
        i, j = first[pair], second[pair]
        total = noise = third = 0.0
        for axis in range(halves.shape[2]):
            a, b = halves[0, i, axis] - halves[0, j, axis], halves[1, i, axis] - halves[1, j, axis]
            total += a * b
            third += a * b * (a + b) / 2 * weights[axis]
            noise += (a - b) ** 2 / 2 * abs(a * b)
        sums[0, pair], sums[1, pair], sums[2, pair] = total, np.sqrt(noise), third
    return sums


@summing_kernel
def centre(outputs: Floats) -> Floats:
    """Each row less its mean. Constant rows give exact zeros."""
    centred = np.empty(outputs.shape)
    for row in range(len(outputs)):
        first, total = outputs[row, 0], 0.0
        for column in range(outputs.shape[1]):
            centred[row, column] = outputs[row, column] - first
        for column in range(outputs.shape[1]):
            total += centred[row, column]
        mean = total / outputs.shape[1]
        for column in range(outputs.shape[1]):
            centred[row, column] -= mean
    return centred


@kernel
def own_moments(outputs: Floats) -> Floats:
    """Each row's summed squares and summed cubes, about its mean."""
    sums = np.zeros((2, len(outputs)))
    for row in range(len(outputs)):
        start, count = outputs[row, 0], outputs.shape[1]
        total = squares = cubes = 0.0
        for column in range(count):
            total += outputs[row, column] - start
        for column in range(count):
            gap = outputs[row, column] - start - total / count
            squares += gap * gap
            cubes += gap * gap * gap
        sums[0, row], sums[1, row] = squares, cubes
    return sums
