"""What the periods' counts and times show: how fine the intervals should be, outages, and whether they are Poisson."""

import math

import numpy as np
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.findings import Finding
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.text import counted

_INTERVAL_COUNTS = (1, 2, 3, 4, 6, 8, 12, 24, 48, 72, 96, 144, 168, 288, 336)
_FEWEST_IN_AN_INTERVAL = 25  # or the noise in the rates makes rushes of its own
_POISSON_LEVEL, _OUTAGE_LEVEL, _UNFINISHED_LEVEL = 0.001, 0.01, 1e-4
_LEAST_UNSEEN = 0.02  # of a period's arrivals
# Ragged periods are in effect tested at level 0.002, or a shop's day that was cut at 14:00 would pass for whole.
_RAGGED_SHARE = 2 / 3
_MOST_SPACINGS, _MOST_EXTENTS = 100_000, 200
_MANY_STEPS = 20  # of rounding in an interval, so that one more or fewer changes its rate by under 5%
# A stray is under a tenth of the quietest other period. Periods are taken to differ by a fifth at least.
_STRAY_SHARE, _LEAST_EXCESS, _FEWEST_TO_JUDGE = 0.1, 0.04, 3


def chosen_edges(phases: Floats, period: float, resolution: float = 0.0) -> Floats:
    """Equal intervals, about twice as fine as Akaike's criterion picks, since no procedure allows for coarseness."""
    ordered = np.sort(phases)

    def counts(intervals: int) -> Ints:
        return np.diff(np.searchsorted(ordered, np.linspace(0, period, intervals + 1)))

    def criterion(intervals: int) -> float:
        seen = counts(intervals)
        return float(special.xlogy(seen, seen * intervals).sum()) - np.count_nonzero(seen)

    def suits_rounding(intervals: int) -> bool:
        steps = period / intervals / resolution if resolution else math.inf
        return steps >= _MANY_STEPS or (steps > 0.5 and math.isclose(steps, round(steps)))

    steps = round(period / resolution) if resolution else 0  # such as the days of a week
    usable = [
        k
        for k in sorted({*_INTERVAL_COUNTS, steps if 0 < steps <= _INTERVAL_COUNTS[-1] else 1})
        if k == 1 or (suits_rounding(k) and len(phases) >= _FEWEST_IN_AN_INTERVAL * np.count_nonzero(counts(k)))
    ]
    best = max(usable, key=criterion)
    finer = max(k for k in usable if k <= 2 * best and k % best == 0) if best > 1 else 1
    return np.linspace(0, period, finer + 1)


def splits_rounding(edges: Floats, offset: float, resolution: float) -> bool:
    """Whether an edge falls so far inside a step of the times' rounding that the rates beside it are off."""
    steps, lengths = (edges[1:-1] + offset) / resolution, np.diff(edges) / resolution
    return bool((np.abs(steps - np.round(steps)) * _MANY_STEPS > np.minimum(lengths[:-1], lengths[1:])).any())


def log_chance_of_none(totals: Ints) -> float:
    """The log probability that a period is empty, judging by those that had arrivals."""
    open_ = totals[totals > 0]
    mean, excess = open_.mean(), max(open_.var() - open_.mean(), 1e-9) / open_.mean() ** 2
    if mean < 3:  # leaving out the empty periods has raised their mean too much to judge by
        return math.log(max(np.mean(totals == 0), 1e-300))
    return -math.log1p(mean * excess) / excess


def outages(totals: Ints) -> list[slice]:
    """The spells of empty periods that are too long to be chance."""
    log_empty = log_chance_of_none(totals)
    changes = np.flatnonzero(np.diff(totals == 0, prepend=False, append=False)).reshape(-1, 2)
    return [
        slice(start, stop)
        for start, stop in changes
        if (stop - start) * log_empty < math.log(_OUTAGE_LEVEL / len(totals))
    ]


def outage_findings(totals: Ints, dropped: bool) -> list[Finding]:
    if not (lengths := [spell.stop - spell.start for spell in outages(totals)]):
        return []
    facts = {"empty": sum(lengths), "periods": len(totals), "spells": counted(len(lengths), "spell")}
    return [Finding.of("outages dropped" if dropped else "outages kept", longest=max(lengths), **facts)]


def unfinished_ends(
    rows: Ints, phases: Floats, starts: Floats, ends: Floats, counts: Ints, totals: Ints, extents: Floats
) -> list[tuple[str, int]]:
    """The first and the last period, each with "begin" or "end" if the records did so part of the way through it.

    They are judged by the periods between, and by earlier data, with these `counts` from `starts` to `ends`,
    these `totals`, and these `extents`, as from `extents_of`. The arrivals are in order.
    """
    first, last = int(rows.min()), int(rows.max())
    middle, between = phases[(rows > first) & (rows < last)], np.bincount(rows)[first + 1 : last]
    others, found = len(middle) + counts.sum(), dict[int, str]()
    totals = np.append(totals, between)
    firsts, lasts, sizes = np.concatenate([extents, extents_of(middle, between)]).T
    # For the period in question, and then for each whole one: how many others come before its first arrival, or after
    # its last.
    times, weights = np.append(middle, ends), np.append(np.ones(len(middle)), counts)
    before = _weight_below(np.append(phases[rows == first].min(), firsts), times, weights)
    after = _weight_below(-np.append(phases[rows == last].max(), lasts), -np.append(middle, starts), weights)
    for end, row, (unseen, *usual) in (("begin", first, before), ("end", last, after)):
        if unseen > _LEAST_UNSEEN * others:
            own = np.sum(rows == row)
            if counts.any():  # earlier data may be few beside the batch, so the chance is the exact one of these ranks
                log_chance = special.betaln(others - unseen + 1 + own, unseen) - special.betaln(
                    others - unseen + 1, unseen
                )
            else:
                log_chance = special.xlog1py(own, -unseen / others)
            log_chance /= _raggedness(np.array(usual) / (others + 1), sizes)
            if log_chance < math.log(_UNFINISHED_LEVEL) or _are_strays(int(own), unseen / others, totals):
                found.setdefault(row, end)
    return [(end, row) for row, end in found.items()]


def extents_of(phases: Floats, totals: Ints) -> Floats:
    """The first time, the last and the total of each of the latest periods that have arrivals, which are in order."""
    sizes = totals[totals > 0][-_MOST_EXTENTS:]
    stops = len(phases) - sizes.sum() + np.cumsum(sizes)
    return np.column_stack([phases[stops - sizes], phases[stops - 1], sizes])


def _weight_below(limits: Floats, x: Floats, weights: Array) -> Floats:
    order = np.argsort(x)
    return np.append(0, np.cumsum(weights[order]))[np.searchsorted(x[order], limits)]


def _raggedness(unseen_shares: Floats, sizes: Floats) -> float:
    """How much later whole periods begin, or sooner they end, than Poisson ones: as with groups, or Sunday hours.

    For Poisson arrivals each term is a standard exponential.
    """
    terms = -special.xlog1py(sizes, -unseen_shares)
    return max(1.0, _RAGGED_SHARE * terms.sum() / max(len(terms), 1))


def _are_strays(arrivals: int, unseen_share: float, totals: Ints) -> bool:
    """Whether a period's few arrivals, which say little by their times, are too few for it to have been whole."""
    totals = totals[totals > 0]
    if len(totals) < _FEWEST_TO_JUDGE or arrivals > _STRAY_SHARE * totals.min():
        return False
    excess = max((totals.var(ddof=1) - totals.mean()) / totals.mean() ** 2, _LEAST_EXCESS)
    return -math.log1p(unseen_share * totals.mean() * excess) / excess < math.log(_UNFINISHED_LEVEL)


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
    if len(numbers) > _MOST_SPACINGS:  # the latest periods show all that could matter
        latest = numbers >= np.partition(numbers, -_MOST_SPACINGS)[-_MOST_SPACINGS]
        numbers, phases = numbers[latest], phases[latest]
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
    # Kolmogorov's test, with Stephens's (1970) correction for the size of the sample.
    n, uniform = len(spacings), -np.expm1(-np.sort(spacings))
    distance = np.abs(uniform - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    return float(special.kolmogorov(distance * (math.sqrt(n) + 0.12 + 0.11 / math.sqrt(n)))), float(
        spacings.std() / spacings.mean()
    )


def not_poisson(numbers: Ints, phases: Floats, edges: Floats) -> tuple[Finding, ...]:
    p_value, spread = spacing_p_value(numbers, phases, edges)
    return (
        (Finding.of("bursts" if spread > 1 else "even spacing", p_value=p_value),) if p_value < _POISSON_LEVEL else ()
    )
