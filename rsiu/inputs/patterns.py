"""Tests of the data's order: drift, serial dependence and sorting. They use ranks, so long tails don't set them off."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.kernels.base import Array, Floats

FEWEST_TO_TEST = 20
_ALL_TRIED, _MOST_TIMES, _NEAR, _AS_MUCH = 31, 6, 4, 0.8
_PERIODS, _LATEST_FOR_SEASONS = (*range(2, _ALL_TRIED + 1), 48, 52, 96, 168), 20_000
_PORTMANTEAU_LAGS, _MEMORY_LAGS = 14, 30
# Of the dependence test's level, for neighbours and for all lags together. Like following like is the usual kind.
_LEVEL_SHARES, _SPREAD_SHARES = (0.65, 0.25), (0.095, 0.005)
# Sorted data seldom step against their direction; any stationary series that is not a sawtooth does so about half
# the time.
_MOST_REVERSALS, _LONGEST_SAWTOOTH = 0.2, 12


class Patterns(NamedTuple):
    """The strongest evidence of each kind. The p-values allow for the number of series that were tested."""

    drift_p: float = 1.0
    change_at: int = 0
    dependence_p: float = 1.0
    lag: int = 1
    correlation: float = 0.0
    memory: float = 1.0  # about how many consecutive observations are worth one independent one


def patterns_in(x: Array) -> Patterns:
    """Each column is tested for its level and for its spread."""
    if len(x) < FEWEST_TO_TEST:
        return Patterns()
    if x.dtype.kind == "U":
        x = np.unique(x, return_inverse=True)[1]
    columns = [_centred_ranks(column) for column in x.reshape(len(x), -1).T]
    found = [
        _of_series(series - series.mean(), *shares)
        for ranks in columns
        for series, shares in ((ranks, _LEVEL_SHARES), (np.abs(ranks), _SPREAD_SHARES))
        if np.ptp(series) > 0
    ]
    if not found:
        return Patterns()
    drift, dependence = min(found), min(found, key=lambda one: one.dependence_p)
    tests, memory = len(columns), max(one.memory for one in found)
    return Patterns(drift.drift_p * tests, drift.change_at, dependence.dependence_p * tests, *dependence[3:5], memory)


def _centred_ranks(x: Array) -> Floats:
    """Equal values share the mean of their ranks."""
    _, position, counts = np.unique(x, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts + len(x)) / 2)[position]


def _of_series(series: Floats, neighbours_share: float, portmanteau_share: float) -> Patterns:
    n = len(series)
    path = np.abs(np.cumsum(series)) / (series.std() * math.sqrt(n))
    change_at = int(path.argmax()) + 1
    # A shift in level looks like dependence and the reverse, so each is judged with the other taken out.
    trends = np.column_stack([np.ones(n), np.arange(n) < change_at, np.arange(n) / n])
    steady = series - trends @ np.linalg.lstsq(trends, series)[0]
    within = _correlations(steady)
    within[0] += 3 * (1 + 3 * float(within[0])) / n  # what fitting the trends has taken off it
    drift_p = float(special.kolmogorov(path.max() / math.sqrt(_memory(within, n))))
    whole = _correlations(series)
    correlations = (within if drift_p < 1e-3 else whole)[:_PORTMANTEAU_LAGS]
    lags = np.arange(1, len(correlations) + 1)
    portmanteau = special.chdtrc(len(lags), n * (n + 2) * np.sum(correlations**2 / (n - lags)))
    neighbours = special.ndtr(-(correlations[0] + 1 / n) * math.sqrt(n))
    # With few rare events, one chance coincidence would look like a pattern. They are the values off the median,
    # or those that hold the variance, if the rest differ only a little.
    unusual = min(_off_median(series), float(np.sum(series**2) ** 2 / np.sum(series**4)))
    rare = unusual**2 < 5 * n and 2 * unusual < n
    dependence_p = 1.0 if rare else float(np.minimum(neighbours / neighbours_share, portmanteau / portmanteau_share))
    strongest = int(np.abs(correlations).argmax())
    return Patterns(drift_p, change_at, dependence_p, strongest + 1, float(correlations[strongest]), _memory(whole, n))


def _off_median(series: Floats) -> int:
    middle = len(series) // 2
    return int(np.count_nonzero(series != np.partition(series, middle)[middle]))


def _correlations(centred: Floats) -> Floats:
    products = np.correlate(np.append(centred, np.zeros(min(_MEMORY_LAGS, len(centred) // 5))), centred)
    return products[1:] / max(float(products[0]), 1e-300)


def _memory(correlations: Floats, n: int) -> float:
    """The larger of what an autoregression implies, and what the clear correlations add up to."""
    first = min(max(float(correlations[0]), 0.0), 1 - 2 / n)
    clear = correlations[np.abs(correlations) > 2.5 * math.sqrt((1 + first**2) / (1 - first**2) / n)]
    return float(max((1 + first) / (1 - first), 1 + 2 * clear.sum()))


def is_sorted(x: Array) -> bool:
    """Whether the data were sorted by their first column, whole or in groups, or are one list written over again."""
    keys = x if x.ndim == 1 else x[:, 0]
    for period in np.flatnonzero(keys[1 : len(x) // 2 + 1] == keys[0])[:50] + 1:
        # Equal values repeat by chance, so it takes many changes of value to tell.
        if np.sum(keys[period + 1 :] != keys[period:-1]) >= 16 and np.array_equal(x[period:], x[:-period]):
            return True
    rises, falls = np.flatnonzero(keys[1:] > keys[:-1]), np.flatnonzero(keys[1:] < keys[:-1])
    reversals, steps = min(rises, falls, key=len), len(rises) + len(falls)
    if not len(reversals):
        _, counts = np.unique(keys, return_counts=True)
        return special.gammaln(len(keys) + 1) - special.gammaln(counts + 1).sum() > math.log(1e5)
    if len(reversals) > _MOST_REVERSALS * steps or special.bdtr(len(reversals), steps, 0.5) > 1e-5:
        return False
    lengths = np.bincount(np.diff(reversals), minlength=1)
    return not (lengths.argmax() <= _LONGEST_SAWTOOTH and lengths.max() > max(2, 0.6 * lengths.sum()))


def season_length(x: Array) -> int:
    """The shortest period that explains about as much of the ranks as any does, if it clearly explains some; else 0."""
    if x.ndim > 1 or x.dtype.kind == "U" or len(x) < FEWEST_TO_TEST or not np.ptp(x):
        return 0
    ranks = _centred_ranks(x := x[-_LATEST_FOR_SEASONS:])

    def statistic(period: int) -> float:
        """Kruskal and Wallis's."""
        seasons = np.arange(len(x)) % period
        return float(np.sum(np.bincount(seasons, ranks) ** 2 / np.bincount(seasons)) / max(ranks.var(), 1e-300))

    # With fewer events than seasons, two that share one by chance would look like a pattern.
    longest = min(len(x) // 4, _off_median(ranks))
    explained = {
        period: found - (period - 1)
        for period in _PERIODS
        if period <= longest and special.chdtrc(period - 1, found := statistic(period)) < 1e-4 / len(_PERIODS)
    }
    if not explained:
        return 0
    period = next(period for period, share in explained.items() if share > _AS_MUCH * max(explained.values()))
    # A period that was not tried shows faintly in one that is close to it, or to a part of it.
    near = {times * period + off for times in range(1, _MOST_TIMES + 1) for off in range(-_NEAR, _NEAR + 1) if off}
    others = {one: statistic(one) - (one - 1) for one in sorted(near) if _ALL_TRIED < one <= longest and one % period}
    best = max(others, key=others.__getitem__, default=0)
    if not best or others[best] <= explained[period]:
        return period
    return next(one for one, share in others.items() if not best % one and share >= _AS_MUCH * others[best])
