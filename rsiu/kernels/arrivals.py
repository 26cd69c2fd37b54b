"""Arrivals at a rate that is constant between edges and repeats each period. The last edge is the period."""

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints, kernel


@kernel
def invert_rate(work: Floats, levels: Floats, edges: Floats, rates: Floats, cumulative: Floats, short: Array) -> None:
    """Turn unit exponentials into gaps, in place, by inverting the `cumulative` rate times each period's level.

    With no levels, all are 1. A row that needs more of them is marked `short`, and left unfinished.
    """
    whole, busy, last = cumulative[-1], levels.shape[1] > 0, len(rates) - 1
    for row in range(len(work)):
        period, interval, draw, reached, before = 0, 0, 0, 0.0, 0.0
        level = levels[row, 0] if busy else 1.0
        while draw < work.shape[1]:
            left, passed = work[row, draw], 0
            if busy:
                while left >= (whole - reached) * level and not short[row]:
                    left -= (whole - reached) * level
                    passed, reached, period = passed + 1, 0.0, period + 1
                    short[row] = period == levels.shape[1]
                    level = levels[row, period - short[row]]
                if short[row]:
                    break
            reached += left / level
            if not busy and reached >= whole:
                passed, reached = int(reached // whole), reached % whole
            if passed or cumulative[min(interval + 4, last + 1)] <= reached:
                interval = min(np.searchsorted(cumulative, reached, "right") - 1, last)
            while interval < last and cumulative[interval + 1] <= reached:
                interval += 1
            edge, start, rate = edges[interval], cumulative[interval], max(rates[interval], 1e-300)
            phase = edge + (reached - start) / rate
            work[row, draw], before, draw = max(0.0, passed * edges[-1] + phase - before), phase, draw + 1
            # Most arrivals fall in the interval of the one before. Those near the period's end take the long way.
            end = min(cumulative[interval + 1], whole * (1 - 1e-12))
            while draw < work.shape[1]:
                ahead = reached + work[row, np.uint64(draw)] / level
                if not ahead < end:
                    break
                reached, phase = ahead, edge + (ahead - start) / rate
                work[row, np.uint64(draw)], before, draw = phase - before, phase, draw + 1


@kernel
def arrival_scores(gaps: Floats, used: Ints, edges: Floats, rates: Floats, dispersion: float) -> Floats:
    """For each row, the score of its first gaps in each rate, and last in the dispersion of the periods' levels.

    The levels are not seen, so each is replaced by its mean given that period's arrivals.
    """
    size, lengths = len(rates), np.diff(edges)
    whole, scores = np.sum(rates * lengths), np.zeros((len(gaps), size + 1))
    by_count = np.zeros(gaps.shape[1] + 1)
    for count in range(gaps.shape[1]):
        by_count[count + 1] = by_count[count] + count / (1 + dispersion * count)
    for row in range(len(gaps)):
        phase, count, finished, interval, draw = 0.0, 0, 0.0, 0, 0
        while draw < used[row]:
            phase += gaps[row, draw]
            while phase >= edges[-1]:
                periods = 1.0 if count else phase // edges[-1]
                level = (1 + dispersion * count) / (1 + dispersion * whole)
                finished += periods * level
                scores[row, size] += periods * (by_count[count] + _by_exposure(whole, level, dispersion))
                phase, count, interval = phase - periods * edges[-1], 0, 0
            if edges[min(interval + 4, size)] <= phase:
                interval = np.searchsorted(edges, phase, "right") - 1
            while edges[interval + 1] <= phase:
                interval += 1
            first, draw, end, stop = draw, draw + 1, edges[interval + 1], used[row]
            while draw < stop and phase + gaps[row, np.uint64(draw)] < end:
                phase, draw = phase + gaps[row, np.uint64(draw)], draw + 1
            scores[row, interval] += draw - first
            count += draw - first
        expected = 0.0
        for interval in range(size):
            expected += rates[interval] * min(max(phase - edges[interval], 0.0), lengths[interval])
        level = (1 + dispersion * count) / (1 + dispersion * expected)
        scores[row, size] += by_count[count] + _by_exposure(expected, level, dispersion)
        for interval in range(size):
            exposed = finished * lengths[interval] + level * min(max(phase - edges[interval], 0.0), lengths[interval])
            scores[row, interval] = scores[row, interval] / rates[interval] - exposed if rates[interval] > 0 else 0.0
    return scores


@kernel
def _by_exposure(expected: float, level: float, dispersion: float) -> float:
    if dispersion == 0:
        return 0.0
    return (np.log1p(dispersion * expected) / dispersion - expected * level) / dispersion
