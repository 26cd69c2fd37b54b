"""Arrivals at a rate that is constant between edges and repeats each period. The last edge is the period."""

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints, kernel

_CELLS_AN_INTERVAL = 64
_ONE = np.uint64(1)  # unsigned indices spare a check for negative ones


@kernel
def _guide(bounds: Floats, lookups: int) -> tuple[Array, float]:
    """An interval at or before that of any x between the first bound and the last is `guide[int(x * scale)]`.

    It is nearly always the right one, so the processor seldom guesses a branch wrongly.
    """
    cells = 1 + min(_CELLS_AN_INTERVAL * len(bounds), lookups)
    guide, scale, interval = np.empty(cells + 2, np.uint32), cells / bounds[-1], 0
    for cell in range(len(guide)):
        while interval < len(bounds) - 2 and bounds[interval + 1] * scale < cell:
            interval += 1
        guide[cell] = interval
    return guide, scale


@kernel
def invert_rate(work: Floats, levels: Floats, edges: Floats, rates: Floats, cumulative: Floats, short: Array) -> None:
    """Turn unit exponentials into gaps, in place, by inverting the `cumulative` rate times each period's level.

    With no levels, all are 1. A row that needs more of them is marked `short`, and left unfinished.
    """
    whole, busy, last = cumulative[-1], levels.shape[1] > 0, np.uint64(len(rates) - 1)
    guide, scale = _guide(cumulative, work.size)
    for row in range(len(work)):
        period, reached, before, level = 0, 0.0, 0.0, levels[row, 0] if busy else 1.0
        for draw in range(work.shape[1]):
            left, passed = work[row, draw], 0
            if busy:
                while left >= (whole - reached) * level:
                    left -= (whole - reached) * level
                    passed, reached, period = passed + 1, 0.0, period + 1
                    if period == levels.shape[1]:
                        break
                    level = levels[row, period]
                if period == levels.shape[1]:
                    short[row] = True
                    break
                reached += left / level
            else:
                reached += left
                if reached >= whole:
                    passed, reached = int(reached // whole), reached % whole
            interval = np.uint64(guide[min(np.uint64(np.int64(reached * scale)), np.uint64(len(guide) - 1))])
            while cumulative[interval + _ONE] <= reached and interval < last:
                interval += _ONE
            phase = edges[interval] + (reached - cumulative[interval]) / max(rates[interval], 1e-300)
            work[row, draw], before = max(0.0, passed * edges[-1] + phase - before), phase


@kernel
def arrival_scores(gaps: Floats, used: Ints, edges: Floats, rates: Floats, dispersion: float) -> Floats:
    """For each row, the score of its first gaps in each rate, and last in the dispersion of the periods' levels.

    The levels are not seen, so each is replaced by its mean given that period's arrivals.
    """
    size, lengths, length = len(rates), np.diff(edges), edges[-1]
    whole, scores = float(np.sum(rates * lengths)), np.empty((len(gaps), size + 1))
    guide, scale = _guide(edges, gaps.size)
    arrived, by_count = np.zeros(size, np.int64), np.zeros(gaps.shape[1] + 1)
    for count in range(gaps.shape[1]):
        by_count[count + 1] = by_count[count] + count / (1 + dispersion * count)
    for row in range(len(gaps)):
        phase, count, finished, by_dispersion = 0.0, 0, 0.0, 0.0
        for draw in range(used[row]):
            phase += gaps[row, draw]
            while phase >= length:
                periods = 1.0 if count else phase // length
                level = (1 + dispersion * count) / (1 + dispersion * whole)
                finished += periods * level
                by_dispersion += periods * (by_count[count] + _by_exposure(whole, level, dispersion))
                phase, count = phase - periods * length, 0
            interval = np.uint64(guide[min(np.uint64(np.int64(phase * scale)), np.uint64(len(guide) - 1))])
            while edges[interval + _ONE] <= phase:
                interval += _ONE
            arrived[interval] += 1
            count += 1
        expected = 0.0
        for part in range(size):
            expected += rates[part] * min(max(phase - edges[part], 0.0), lengths[part])
        level = (1 + dispersion * count) / (1 + dispersion * expected)
        scores[row, size] = by_dispersion + by_count[count] + _by_exposure(expected, level, dispersion)
        for part in range(size):
            exposed = finished * lengths[part] + level * min(max(phase - edges[part], 0.0), lengths[part])
            scores[row, part], arrived[part] = arrived[part] / rates[part] - exposed if rates[part] > 0 else 0.0, 0
    return scores


@kernel
def _by_exposure(expected: float, level: float, dispersion: float) -> float:
    if dispersion == 0:
        return 0.0
    return (np.log1p(dispersion * expected) / dispersion - expected * level) / dispersion
