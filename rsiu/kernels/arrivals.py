"""Arrivals at a rate that is constant between edges and repeats each period. The last edge is the period."""

import numpy as np

from rsiu.kernels.base import Floats, Ints, kernel


@kernel
def invert_rate(work: Floats, levels: Floats, edges: Floats, rates: Floats, gaps: Floats) -> bool:
    """Fill `gaps` from unit exponentials, by inverting the cumulative rate times each period's level.

    With no levels, all are 1. It returns False if a row needs more of them.
    """
    cumulative = np.zeros(len(edges))
    cumulative[1:] = np.cumsum(rates * np.diff(edges))
    whole, busy = cumulative[-1], levels.shape[1] > 0
    for row in range(len(work)):
        period, interval, reached, before = 0, 0, 0.0, 0.0
        for draw in range(work.shape[1]):
            left, passed = work[row, draw], 0
            if not busy:
                passed, reached = int((reached + left) // whole), (reached + left) % whole
            else:
                while left >= (whole - reached) * levels[row, period + passed]:
                    left -= (whole - reached) * levels[row, period + passed]
                    passed, reached = passed + 1, 0.0
                    if period + passed == levels.shape[1]:
                        return False
                period += passed
                reached += left / levels[row, period]
            if passed or cumulative[min(interval + 4, len(rates))] <= reached:
                interval = min(np.searchsorted(cumulative, reached, "right"), len(rates)) - 1
            while interval < len(rates) - 1 and cumulative[interval + 1] <= reached:
                interval += 1
            phase = edges[interval] + (reached - cumulative[interval]) / max(rates[interval], 1e-300)
            gaps[row, draw], before = max(0.0, passed * edges[-1] + phase - before), phase
    return True


@kernel
def arrival_scores(gaps: Floats, used: Ints, edges: Floats, rates: Floats, dispersion: float) -> Floats:
    """For each row, the score of its first gaps in each rate, and last in the dispersion of the periods' levels.

    The levels are not seen, so each is replaced by its mean given that period's arrivals.
    """
    size, lengths = len(rates), np.diff(edges)
    whole, scores = np.sum(rates * lengths), np.zeros((len(gaps), size + 1))
    for row in range(len(gaps)):
        phase, count, by_count, finished = 0.0, 0, 0.0, 0.0
        for draw in range(used[row]):
            phase += gaps[row, draw]
            while phase >= edges[-1]:
                periods = 1.0 if count else phase // edges[-1]
                level = (1 + dispersion * count) / (1 + dispersion * whole)
                finished += periods * level
                scores[row, size] += periods * (by_count + _by_exposure(whole, level, dispersion))
                phase, count, by_count = phase - periods * edges[-1], 0, 0.0
            interval = min(np.searchsorted(edges, phase, "right"), size) - 1
            if rates[interval] > 0:
                scores[row, interval] += 1 / rates[interval]
            by_count += count / (1 + dispersion * count)
            count += 1
        exposed = np.minimum(np.maximum(phase - edges[:-1], 0.0), lengths)
        expected = np.sum(rates * exposed)
        level = (1 + dispersion * count) / (1 + dispersion * expected)
        scores[row, size] += by_count + _by_exposure(expected, level, dispersion)
        scores[row, :size] -= (finished * lengths + level * exposed) * (rates > 0)
    return scores


@kernel
def _by_exposure(expected: float, level: float, dispersion: float) -> float:
    if dispersion == 0:
        return 0.0
    return (np.log1p(dispersion * expected) / dispersion - expected * level) / dispersion
