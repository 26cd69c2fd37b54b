"""The steps of the procedures that take the inputs as known."""

import math

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints, kernel, summing_kernel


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
def _largest(values: Floats) -> int:
    best, top = 0, values[0]
    for i in range(len(values)):
        if values[i] > top:
            best, top = i, values[i]
    return best


@summing_kernel
def ocba_shares(means: Floats, variances: Floats) -> Floats:
    """The shares of a budget that maximise the approximate chance of correct selection (Chen et al. 2000)."""
    best = _largest(means)
    top, spread = means[best], variances[best]
    shares = np.empty(len(means))
    balance = total = 0.0
    for i in range(len(means)):
        # A tie would take an infinite share; a hundredth of a standard deviation is as good as tied.
        closeness = 1 / max((top - means[i]) ** 2, 1e-4 * (variances[i] + spread), 1e-150)
        share = 0.0 if i == best else variances[i] * closeness
        shares[i] = share
        balance += share * closeness
        total += share
    if total == 0 and spread == 0:
        return np.full(len(means), 1 / len(means))
    shares[best] = math.sqrt(spread * balance) if total > 0 else 1.0
    scale = 1 / (total + shares[best])
    for i in range(len(means)):
        shares[i] *= scale
    return shares


@summing_kernel
def apportion(amounts: Floats, total: int) -> Ints:
    """Whole numbers in proportion to `amounts` that sum to `total`, by largest remainders."""
    summed = 0.0
    for i in range(len(amounts)):
        summed += amounts[i]
    scale, given = total / summed, 0
    whole, remainders = np.empty(len(amounts), np.int64), np.empty(len(amounts))
    for i in range(len(amounts)):
        whole[i] = int(amounts[i] * scale)
        remainders[i] = amounts[i] * scale - whole[i]
        given += whole[i]
    # Bisect for the smallest remainder that is rounded up: a sort would cost more, and compiles slowly.
    low, high, left = -1.0, 1.0, total - given
    for _ in range(60):
        middle, above = (low + high) / 2, 0
        for i in range(len(amounts)):
            above += 1 if remainders[i] > middle else 0
        if above >= left:
            low = middle
        if above <= left:
            high = middle
        if above == left:
            break
    for i in range(len(amounts)):
        up = 1 if remainders[i] > high else 0
        whole[i] += up
        left -= up
    for i in range(len(amounts) if left else 0):  # equal remainders go by position
        if left > 0 and low < remainders[i] <= high:
            whole[i] += 1
            left -= 1
    return whole


@kernel
def top_up(shares: Floats, counts: Ints, batch: int) -> Ints:
    """Share out a batch among those who are below their share of the new total."""
    total = batch
    for i in range(len(counts)):
        total += counts[i]
    shortfalls = np.empty(len(counts))
    for i in range(len(counts)):
        shortfalls[i] = max(0.0, shares[i] * total - counts[i])
    return apportion(shortfalls, batch)


@kernel
def next_replications(extra: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """A design and a replication number for each extra run, following on from `counts`."""
    total = 0
    for design in range(len(extra)):
        total += extra[design]
    designs, numbers = np.empty(total, np.int64), np.empty(total, np.int64)
    position = 0
    for design in range(len(extra)):
        if extra[design]:
            for run in range(extra[design]):
                designs[position], numbers[position] = design, counts[design] + run
                position += 1
    return designs, numbers


@kernel
def ocba_runs(means: Floats, variances: Floats, counts: Ints, batch: int) -> tuple[Ints, Ints]:
    """The designs and replication numbers of OCBA's next batch, in one call."""
    return next_replications(top_up(ocba_shares(means, variances), counts, batch), counts)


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
