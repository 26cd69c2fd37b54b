"""Sequential balancing of runs and of data, by the three equations of Wang and Zhou (2023)."""

import heapq
import math

import numpy as np

from rsiu.kernels.base import Floats, Ints, kernel


@kernel
def _rate(gap: float, variance: float) -> float:
    return gap * gap / variance if variance > 0 else np.inf


@kernel
def balance_runs(means: Floats, variances: Floats, from_inputs: Floats, counts: Ints, runs: int) -> Ints:
    """Hand out runs one by one. `from_inputs` is the input variance of each design's difference from the leader.

    The leader gets a run while it is short in the global balance. Otherwise the rival with the least rate does.
    Every variance must be above 0.
    """
    leader = np.argmax(means)
    planned = counts.copy()
    if len(means) == 1:
        return np.full(1, runs)
    rivals = 0.0
    for i in range(len(means)):
        if i != leader:
            rivals += planned[i] ** 2 / variances[i]
    queue = [(0.0, 0)]
    queued_at = -1.0
    for _ in range(runs):
        if planned[leader] ** 2 / variances[leader] < rivals:
            planned[leader] += 1
            continue
        # The leader's noise is in every rate, so they are all refreshed once it has fallen by a fiftieth.
        if planned[leader] > 1.02 * queued_at:
            queued_at = planned[leader]
            queue.clear()
            for i in range(len(means)):
                if i != leader:
                    variance = from_inputs[i] + variances[i] / planned[i] + variances[leader] / queued_at
                    queue.append((_rate(means[leader] - means[i], variance), i))
            heapq.heapify(queue)
        i = queue[0][1]
        rivals += (2 * planned[i] + 1) / variances[i]
        planned[i] += 1
        variance = from_inputs[i] + variances[i] / planned[i] + variances[leader] / queued_at
        heapq.heapreplace(queue, (_rate(means[leader] - means[i], variance), i))
    return planned - counts


@kernel
def balance_data(needs: Floats, sizes: Floats, bought: Ints, costs: Floats, money: float, last: bool) -> Ints:
    """Buy one observation at a time from the source with the largest need / (cost * size^2).

    A source that has had under the square root of an equal share comes first, so that no early estimate can
    starve it. Money for a dear source is saved up, unless this is the last chance to spend it.
    """
    extra = np.zeros(len(needs), np.int64)
    total = bought.sum()
    while True:
        best, most = -1, -1.0
        for s in range(len(needs)):
            if last and costs[s] > money:
                continue
            have = bought[s] + extra[s]
            starved = have < math.sqrt(total / len(needs))
            gain = 1e300 / (1 + have) if starved else needs[s] / (costs[s] * (sizes[s] + extra[s]) ** 2)
            if gain > most:
                best, most = s, gain
        if best < 0 or costs[best] > money:
            return extra
        extra[best] += 1
        total += 1
        money -= costs[best]


@kernel
def add_vectors(designs: Ints, vectors: Floats, counts: Ints, means: Floats, products: Floats) -> None:
    """Welford's update of each design's mean vector and summed centred products."""
    size = vectors.shape[1]
    change = np.empty(size)
    for run in range(len(designs)):
        design = designs[run]
        counts[design] += 1
        for a in range(size):
            change[a] = vectors[run, a] - means[design, a]
            means[design, a] += change[a] / counts[design]
        for a in range(size):
            for b in range(size):
                products[design, a, b] += change[a] * change[b] * (1 - 1 / counts[design])
