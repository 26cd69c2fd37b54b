"""Whether some days of the week differ from the rest, in a model whose period is one day."""

import math

import numpy as np
from scipy import special

from rsiu.inputs.findings import Finding
from rsiu.inputs.times.text import WEEKDAYS
from rsiu.kernels.base import Floats, Ints

_LEVEL, _CLOSED_LEVEL = 0.002, 0.001
_FEWEST_DAYS, _FEWEST_OF_A_KIND = 12, 3
# Smaller differences matter little, however sure they are: a tenth of the total, or about 20 minutes in the day.
_LEAST_RATIO, _LEAST_SHIFT = 1.1, 0.08
# A weekend, wherever it falls, or one day by itself.
_GROUPS = [(day, (day + 1) % 7) for day in (5, 4, 6, 0, 1, 2, 3)] + [(day,) for day in range(7)]


def named(days: tuple[int, ...]) -> str:
    *others, last = (WEEKDAYS[day] + "s" for day in days)
    return f"{', '.join(others)} and {last}" if others else last


def weekday_findings(counts: Ints, edges: Floats, weekdays: Ints, dated: bool) -> list[Finding]:
    """By Student's test on the roots of the totals, and on the circular mean of each day's times."""
    totals = counts.sum(axis=1)
    angles = np.pi * (edges[:-1] + edges[1:]) / edges[-1]
    timing = counts @ np.column_stack([np.cos(angles), np.sin(angles)]) / np.maximum(totals, 1)[:, None]
    # The root of a Poisson count has a variance of a quarter, and a mean of n cosines at most 1/n.
    roots, busy = np.sqrt(totals + 3 / 8), totals > 0
    in_totals, in_timing = [], []
    for group in _GROUPS if len(totals) >= _FEWEST_DAYS else []:
        inside = np.isin(weekdays, group)
        if not set(group) <= set(weekdays[inside].tolist()) or inside.all():
            continue
        means = totals[inside].mean(), totals[~inside].mean()
        if max(means) > _LEAST_RATIO * min(means):
            in_totals.append((_p_value(roots, inside, 1 / 4), group, means))
        for x in timing[busy].T if (inside & busy).any() and (~inside & busy).any() else []:
            if abs(x[inside[busy]].mean() - x[~inside[busy]].mean()) > _LEAST_SHIFT:
                in_timing.append((_p_value(x, inside[busy], 0.0), group, means))
    for found, tests, code in ((in_totals, 2, "weekdays differ"), (in_timing, 4, "weekdays differ in timing")):
        if found and (best := min(found))[0] * tests * len(_GROUPS) < _LEVEL:
            if not dated:
                return [Finding.of("weekly pattern")]
            _, group, (own, others) = best
            return [Finding.of(code, days=named(group), own=float(own), others=float(others), numbers=str(list(group)))]
    return []


def _p_value(x: Floats, inside: np.ndarray, least_variance: float) -> float:
    """With the larger of the pooled and the separate variances, since the few odd days may vary most."""
    own, others = x[inside], x[~inside]
    if min(len(own), len(others)) < _FEWEST_OF_A_KIND:
        return 1.0
    pooled = max((len(own) * own.var() + len(others) * others.var()) / (len(x) - 2), least_variance, 1e-12)
    variance = max(
        pooled * (1 / len(own) + 1 / len(others)), own.var(ddof=1) / len(own) + others.var(ddof=1) / len(others)
    )
    return float(2 * special.stdtr(len(x) - 2, -abs(own.mean() - others.mean()) / math.sqrt(variance)))


def closed_weekdays(days: Ints) -> tuple[int, ...]:
    """Those on which nobody ever came, if that is not chance. `days` are the arrivals', since 1970."""
    seen = np.unique(days)
    weekdays = (np.arange(seen[0], seen[-1] + 1) + 3) % 7
    closed = np.setdiff1d(weekdays, (seen + 3) % 7)
    shut = np.isin(weekdays, closed).sum()
    empty_share = (len(weekdays) - shut - len(seen) + 0.5) / (len(weekdays) - shut + 1)
    return tuple(closed.tolist()) if shut * math.log(empty_share) < math.log(_CLOSED_LEVEL) else ()
