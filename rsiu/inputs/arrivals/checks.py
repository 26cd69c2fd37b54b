"""What the periods' counts and times show: how fine the intervals should be, outages, and whether they are Poisson."""

import math

import numpy as np
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.findings import Finding
from rsiu.kernels.base import Array, Floats, Ints

_INTERVAL_COUNTS = (1, 2, 3, 4, 6, 8, 12, 24, 48, 72, 96, 144, 168, 288, 336)
_FEWEST_IN_AN_INTERVAL = 25  # or the noise in the rates makes rushes of its own
_POISSON_LEVEL, _OUTAGE_LEVEL = 0.001, 0.01


def chosen_edges(phases: Floats, period: float) -> Floats:
    """Equal intervals, about twice as fine as Akaike's criterion picks, since no procedure allows for coarseness."""
    ordered = np.sort(phases)

    def counts(intervals: int) -> Ints:
        return np.diff(np.searchsorted(ordered, np.linspace(0, period, intervals + 1)))

    def criterion(intervals: int) -> float:
        seen = counts(intervals)
        return float(special.xlogy(seen, seen * intervals).sum()) - np.count_nonzero(seen)

    usable = [
        k for k in _INTERVAL_COUNTS if k == 1 or len(phases) >= _FEWEST_IN_AN_INTERVAL * np.count_nonzero(counts(k))
    ]
    best = max(usable, key=criterion)
    finer = max(k for k in usable if k <= 2 * best and k % best == 0) if best > 1 else 1
    return np.linspace(0, period, finer + 1)


def outages(totals: Ints) -> list[slice]:
    """The spells of empty periods that are too long to be chance, judging by the periods that had arrivals."""
    open_ = totals[totals > 0]
    mean, excess = open_.mean(), max(open_.var() - open_.mean(), 1e-9) / open_.mean() ** 2
    log_empty = -math.log1p(mean * excess) / excess
    if mean < 3:  # leaving out the empty periods has raised their mean too much to judge by
        log_empty = math.log(max(np.mean(totals == 0), 1e-300))
    changes = np.flatnonzero(np.diff(totals == 0, prepend=False, append=False)).reshape(-1, 2)
    return [
        slice(start, stop)
        for start, stop in changes
        if (stop - start) * log_empty < math.log(_OUTAGE_LEVEL / len(totals))
    ]


def unfinished_ends(numbers: Ints, phases: Floats) -> list[int]:
    """The first and the last period, if the records began or ended part of the way through them."""
    first, last = numbers.min(), numbers.max()
    middle = phases[(numbers > first) & (numbers < last)]
    if not len(middle):
        return []
    unseen = np.mean(middle < phases[numbers == first].min()), np.mean(middle > phases[numbers == last].max())
    ends = zip((first, last), unseen, strict=True)
    return [
        end for end, share in ends if share > 0.02 and special.xlog1py(np.sum(numbers == end), -share) < math.log(1e-4)
    ]


def within_dispersion(counts: Array) -> tuple[float, float]:
    """How much more the split of a period's total varies than Poisson arrivals would make it, and a p-value."""
    seen = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if (freedom := (len(seen) - 1) * (seen.shape[1] - 1)) < 1:
        return 1.0, 1.0
    expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / seen.sum()
    statistic = np.sum((seen - expected) ** 2 / expected)
    # Sparse cells make Pearson's statistic vary more than a chi-square does (Haldane 1940).
    variance = 2 * freedom + max(
        0.0, np.sum(1 / expected) - (len(seen) ** 2 + seen.shape[1] ** 2) / seen.sum() * min(seen.shape)
    )
    return statistic / freedom, float(special.chdtrc(2 * freedom**2 / variance, statistic * 2 * freedom / variance))


def spacing_p_value(numbers: Ints, phases: Floats, edges: Floats) -> tuple[float, float]:
    """Whether arrivals are spread as Poisson ones within each interval (Brown and others 2005), and their gaps'
    spread."""
    from scipy.stats import kstest

    # Rounded times would make ties, so each is spread over its own rounding.
    step = diagnostics.rounding_step(phases)
    intervals = np.searchsorted(edges, phases, "right") - 1
    ends = edges[intervals + 1]
    phases = phases + np.minimum(step, ends - phases) * np.random.default_rng(0).random(len(phases))
    order = np.lexsort([phases, numbers])
    cells, left = (numbers * len(edges) + intervals)[order], np.maximum(ends - phases, 1e-300)[order]
    starts = np.diff(cells, prepend=cells[0] - 1) > 0
    before = np.where(starts, np.diff(edges)[intervals[order]], np.roll(left, 1))
    remaining = np.searchsorted(cells, cells, "right") - np.arange(len(cells))
    spacings = remaining * np.log(before / left)
    if len(spacings) < 20:
        return 1.0, 1.0
    return float(kstest(spacings, "expon").pvalue), float(spacings.std() / spacings.mean())


def not_poisson(p_value: float, spread: float) -> list[Finding]:
    return [Finding.of("bursts" if spread > 1 else "even spacing", p_value=p_value)] if p_value < _POISSON_LEVEL else []
