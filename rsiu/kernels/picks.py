"""Resampling: which observations some uniforms pick, and sums over those picks.

Picks are listed replication by replication and, where each design has its own random numbers, design by design.
`counts` says how many each has, as (replications, 1 or designs). Unsigned indices spare a check for negative ones.
"""

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints, lean_kernel

LEVELS = 256  # equal parts of (0, 1), so that a byte says which one a uniform is in
_FEW = 2**14  # outputs


@lean_kernel()
def look_up(uniforms: Floats, table: Floats, out: Floats) -> None:
    """For each uniform, the entry whose equal part of (0, 1) holds it. The table repeats its last entry, for 1."""
    size = len(table) - 1
    for cell in range(len(uniforms)):
        out[cell] = table[np.uint64(np.int64(uniforms[cell] * size))]


@lean_kernel()
def fill_parts(uniforms: Floats, used: Ints, parts: int, out: Array) -> None:
    """Which of so many equal parts of (0, 1) holds each of the first `used[row]` uniforms of each row."""
    start = np.uint64(0)
    for row in range(len(used)):
        for column in range(used[row]):
            out[start + np.uint64(column)] = min(np.int64(uniforms[row, column] * parts), parts - 1)
        start += np.uint64(used[row])


def pick_weights(centred: Floats, counts: Ints) -> Floats:
    """What each pick adds to the covariance between a design's output and how often its cell was picked, times
    replications. `centred` is (designs, replications), and the answer is the other way round."""
    replications = centred.shape[1]
    # Centring on the mean over picks, not over replications, spares a pass over the cells that were not picked.
    means = np.einsum("dr,rd->d", centred, counts) / np.maximum(np.einsum("rd->d", counts), 1)
    weights = np.subtract(centred.T, means, order="C")
    for half in range(2):
        weights[half::2] *= replications**2 / (replications - 1) / ((replications + 1 - half) // 2)
    return weights


def add_picks(products: Floats, weights: Floats, cells: Ints, picks: Array, counts: Ints) -> None:
    """`products` is (2, cells, designs), for the odd and the even replications. A pick is an index into `cells`."""
    if weights.size <= _FEW and _one_shared_each(picks, counts):
        _, size, designs = products.shape
        rows = np.arange(len(picks)) % 2 * size + cells[picks]
        np.add.at(products.reshape(-1), (rows[:, None] * designs + np.arange(designs)).ravel(), weights.ravel())
    else:
        (_add_shared if counts.shape[1] == 1 else _add_own)(products, weights, cells, picks, counts)


def _one_shared_each(picks: Array, counts: Ints) -> bool:
    """NumPy then does about as well as a kernel, and a first run has none to compile."""
    return len(picks) == len(counts) == counts.size == np.count_nonzero(counts)


@lean_kernel()
def _add_shared(products: Floats, weights: Floats, cells: Ints, picks: Array, counts: Ints) -> None:
    start = 0
    for replication in range(len(counts)):
        for pick in range(start, start + counts[replication, 0]):
            cell = np.uint64(cells[picks[np.uint64(pick)]])
            for design in range(weights.shape[1]):
                products[replication & 1, cell, design] += weights[replication, design]
        start += counts[replication, 0]


@lean_kernel()
def _add_own(products: Floats, weights: Floats, cells: Ints, picks: Array, counts: Ints) -> None:
    start = 0
    for replication in range(len(counts)):
        for design in range(weights.shape[1]):
            weight, column = weights[replication, design], products[replication & 1, :, design]
            for pick in range(start, start + counts[replication, design]):
                column[np.uint64(cells[picks[np.uint64(pick)]])] += weight
            start += counts[replication, design]


def subtract_looked_up(outputs: Floats, table: Floats, levels: Array, counts: Ints) -> None:
    """From each output of (designs, replications), take the table's entry at the level of each of its picks."""
    if _one_shared_each(levels, counts):
        outputs -= table.take(levels, axis=0).T
    else:
        _subtract_looked_up(outputs, table, levels, counts)


@lean_kernel()
def _subtract_looked_up(outputs: Floats, table: Floats, levels: Array, counts: Ints) -> None:
    start = stop = 0
    for replication in range(outputs.shape[1]):
        for design in range(len(outputs)):
            if design < counts.shape[1]:
                start, stop = stop, stop + counts[replication, design]
            total = 0.0
            for pick in range(start, stop):
                total += table[levels[np.uint64(pick)], design]
            outputs[design, replication] -= total
