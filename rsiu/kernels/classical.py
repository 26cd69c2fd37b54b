"""The steps of the procedures that take the inputs as known."""

import math

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints, kernel


@kernel
def kn_survivors(sums: Floats, ids: Ints, intercepts: Floats, closed: float) -> tuple[Array, bool]:
    """Who is inside every triangle (Kim and Nelson 2001), and whether any survivors' triangle is still open.

    A pair's sums may differ by its intercept less `closed`. `ids` are the designs' rows in `intercepts`.
    """
    kept = np.ones(len(ids), np.bool_)
    for i in range(len(ids)):
        row = intercepts[ids[i]]
        for j in range(len(ids)):
            if sums[j] - sums[i] > max(0.0, row[ids[j]] - closed):
                kept[i] = False
                break
    for i in range(len(ids)):
        for j in range(i):
            if kept[i] and kept[j] and intercepts[ids[i], ids[j]] > closed:
                return kept, True
    return kept, False


@kernel
def ocba_shares(means: Floats, variances: Floats) -> Floats:
    """The shares of a budget that maximise the approximate chance of correct selection (Chen et al. 2000)."""
    best = 0
    for design in range(len(means)):
        if means[design] > means[best]:
            best = design
    shares = np.zeros(len(means))
    balance = total = 0.0
    for design in range(len(means)):
        if design != best and variances[design] > 0:
            # A tie would take an infinite share; a hundredth of a standard deviation is as good as tied.
            gap_squared = max((means[best] - means[design]) ** 2, 1e-4 * (variances[design] + variances[best]))
            shares[design] = variances[design] / gap_squared
            balance += shares[design] / gap_squared
            total += shares[design]
    shares[best] = math.sqrt(variances[best] * balance) if balance > 0 else 1.0
    if total == 0 and variances[best] == 0:
        shares[:] = 1.0
    return shares / shares.sum()


@kernel
def apportion(amounts: Floats, total: int) -> Ints:
    """Whole numbers in proportion to `amounts` that sum to `total`, by largest remainders."""
    scale = total / amounts.sum()
    whole = np.zeros(len(amounts), np.int64)
    remainders = np.empty(len(amounts))
    left = total
    for i in range(len(amounts)):
        whole[i] = int(amounts[i] * scale)
        remainders[i] = amounts[i] * scale - whole[i]
        left -= whole[i]
    # Bisect for the smallest remainder that is rounded up: a sort would cost more, and compiles slowly.
    low, high = -1.0, 1.0
    for _ in range(60):
        middle, above = (low + high) / 2, 0
        for remainder in remainders:
            above += 1 if remainder > middle else 0
        if above >= left:
            low = middle
        if above <= left:
            high = middle
        if above == left:
            break
    for bar in (high, low):
        for i in range(len(amounts)):
            if left > 0 and remainders[i] > bar:
                whole[i] += 1
                remainders[i] = -2.0
                left -= 1
    return whole


@kernel
def top_up(shares: Floats, counts: Ints, batch: int) -> Ints:
    """Share out a batch among those who are below their share of the new total."""
    total = counts.sum() + batch
    shortfalls = np.empty(len(counts))
    for i in range(len(counts)):
        shortfalls[i] = max(0.0, shares[i] * total - counts[i])
    return apportion(shortfalls, batch)


@kernel
def next_replications(extra: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """A design and a replication number for each extra run, following on from `counts`."""
    designs, numbers = np.empty(extra.sum(), np.int64), np.empty(extra.sum(), np.int64)
    position = 0
    for design in range(len(extra)):
        for run in range(extra[design]):
            designs[position], numbers[position] = design, counts[design] + run
            position += 1
    return designs, numbers


@kernel
def add_outputs(designs: Ints, outputs: Floats, counts: Ints, means: Floats, variances: Floats) -> None:
    """Welford's update of each design's count, mean and sample variance."""
    for run in range(len(designs)):
        design = designs[run]
        counts[design] += 1
        n = counts[design]
        change = outputs[run] - means[design]
        means[design] += change / n
        if n > 1:
            variances[design] = variances[design] * (n - 2) / (n - 1) + change * change / n
