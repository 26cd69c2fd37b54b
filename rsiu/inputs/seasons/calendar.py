"""Which season each dated observation belongs to, and what the seasons are called."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsiu.inputs.findings import Finding
from rsiu.inputs.times.grid import is_on_grid
from rsiu.inputs.times.text import DAY, WEEK, WEEKDAYS, weekday_of, written_moment
from rsiu.kernels.base import Array, Floats, Ints

_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTHS, _SHORTEST_MONTH = 12, 28 * DAY
_LEAST_WHOLE = 0.5  # of the observations. With fewer in whole cycles, the dates don't follow this period.
_MOST_SHARED = 0.1  # of the dates. More that have two values are a mix of series, and not slips or the clocks' change.
_USUAL = 0.25  # a place in the week or the day is a season if it has this share of the commonest one's observations


class Calendar(NamedTuple):
    """Dates are counted in steps from the first. A slot counts the observations that whole cycles would have."""

    first: float  # in seconds since 1970, or in months
    step: float
    monthly: bool
    length: int  # of a cycle, in steps
    places: tuple[int, ...]  # the steps of a cycle that have data, such as five days of seven
    each: int  # observations on a date, such as its shifts
    zone: str | None = None

    @property
    def period(self) -> int:
        return len(self.places) * self.each

    def slots(self, dates: Floats) -> Ints:
        """Of dates in order, or -1 for one that is in no season."""
        steps = ((_months(dates) if self.monthly else dates) - self.first) / self.step
        cycles, places = np.divmod(np.round(steps).astype(np.int64), self.length)
        turn = np.minimum(pd.Series(dates).groupby(dates).cumcount().to_numpy(), self.each - 1)
        slots = cycles * self.period + np.searchsorted(self.places, places) * self.each + turn
        return np.where(np.isin(places, self.places) & np.isclose(steps, np.round(steps), rtol=0, atol=1e-3), slots, -1)

    def is_before(self, date: float) -> bool:
        return bool((_months(np.array(date)) if self.monthly else date) < self.first)

    def _at(self, slot: int) -> float:
        cycle, season = divmod(slot, self.period)
        return self.first + self.step * (cycle * self.length + self.places[season // self.each])

    def date_of(self, slot: int) -> str:
        return str(np.datetime64(int(self._at(slot)), "M")) if self.monthly else written_moment(self._at(slot))

    @property
    def names(self) -> list[str] | None:
        """None unless a cycle is a year, a week or a day."""
        times, span = [self._at(season) for season in range(self.period)], self.length * self.step
        if self.monthly and span == _MONTHS:
            months = [int(time) % _MONTHS for time in times]
            names = [f"Q{month // 3 + 1}" if self.step == 3 else _MONTH_NAMES[month] for month in months]
        elif not self.monthly and span in (DAY, WEEK):
            days = [WEEKDAYS[int(weekday_of(time))] if span == WEEK else "" for time in times]
            hours = [written_moment(time % DAY)[11:] or "00:00" if self.step < DAY else "" for time in times]
            names = [f"{day} {hour}".strip() for day, hour in zip(days, hours, strict=True)]
        else:
            return None
        return names if self.each == 1 else [f"{name} {n % self.each + 1}".strip() for n, name in enumerate(names)]


def _months(dates: Floats) -> Floats:
    return dates.astype(np.int64).astype("M8[s]").astype("M8[M]").astype(np.float64)


def calendar_of(x: Array, dates: Floats, period: int, zone: str | None) -> Calendar | None:
    """Of observations in date order. None if the dates are too irregular to give this many seasons."""
    order = np.argsort(dates, kind="stable")  # the local clock goes back in autumn
    x, dates = x[order], dates[order]
    distinct, firsts, counts = np.unique(dates, return_index=True, return_counts=True)
    if len(distinct) < 2:
        return None
    is_copy = x == np.repeat(x[firsts], counts)
    each = 1 if is_copy.all() else int(np.median(counts))
    shared = np.add.reduceat(~is_copy, firsts).astype(bool) & (counts != each)
    monthly = np.diff(distinct).min() >= _SHORTEST_MONTH and (np.diff(distinct) % WEEK).any()
    times = _months(distinct) if monthly else distinct
    gaps, seen = np.unique(np.round(np.diff(times), 3), return_counts=True)
    step = float(gaps[seen.argmax()])
    if step <= 0 or seen.max() < _LEAST_WHOLE * len(times) / 2:
        return None
    if period % each or shared.mean() > _MOST_SHARED:
        raise ValueError(
            f"The date {written_moment(distinct[counts.argmax()])} has {counts.max()} observations, so the dates can't "
            f"give {period} seasons. If the data mix several series, fit one at a time, or add them up by date."
        )
    steps, wanted = np.round((times - times[0]) / step).astype(np.int64), period // each
    found = Calendar(float(times[0]), step, bool(monthly), wanted, tuple(range(wanted)), each, zone)
    for span in (_MONTHS,) if monthly else (DAY, WEEK):  # such as opening hours, or working days
        if span / step > wanted and is_on_grid(np.array([span]), step):
            places, seen = np.unique(steps % round(span / step), return_counts=True)
            if len(places := places[seen >= _USUAL * seen.max()]) == wanted and not places[0]:
                found = found._replace(length=round(span / step), places=tuple(places.tolist()))
                break
    whole = placed(x, found.slots(dates), found)[0]
    return found if len(whole) >= _LEAST_WHOLE * len(distinct) * each else None


def index_findings(data: Any, period: int) -> list[Finding]:
    """Of undated data whose index numbers the rows, and skips some, as it does after `dropna`."""
    if not isinstance(data, pd.Series | pd.DataFrame) or data.index.dtype.kind not in "iu" or len(data) <= period + 1:
        return []
    steps = np.diff(data.index.to_numpy(np.int64))
    uneven = steps[period:] != steps[:-period]
    if steps.min() <= 0 or not 0 < uneven.mean() < _LEAST_WHOLE:
        return []
    skips = np.flatnonzero((steps - steps.min()) % (period * steps.min()))
    return [Finding.of("index skips", label=int(data.index[skips[0]]))] if len(skips) else []


def placed(x: Array, slots: Ints, by: Calendar) -> tuple[Array, int, list[Finding]]:
    """The whole cycles and the start of the next, the slot that follows, and what was left out."""
    findings, period = [], by.period
    if (outside := slots < 0).any():
        findings.append(Finding.of("between seasons", count=int(outside.sum())))
        x, slots = x[~outside], slots[~outside]
    if not len(slots):
        return x, 0, findings
    x, end = x[np.argsort(slots, kind="stable")], int(slots.max()) + 1
    slots, firsts, counts = np.unique(np.sort(slots), return_index=True, return_counts=True)
    agreed = ~np.add.reduceat(x != np.repeat(x[firsts], counts), firsts).astype(bool)
    if (copied := agreed & (counts > 1)).any():
        date = by.date_of(int(slots[copied][0]))
        findings.append(Finding.of("repeats dropped", rows=int((counts[copied] - 1).sum()), date=date))
    x, slots, first = x[firsts][agreed], slots[agreed], int(slots[0]) // period * period
    cycles, sizes = np.unique(slots // period, return_counts=True)
    kept = np.repeat(sizes == np.minimum(period, end - cycles * period), sizes)
    if not kept.all() or len(slots) < end - first:
        steps = np.diff(slots, prepend=first - 1, append=end)
        absent = int(np.append(first - 1, slots)[(steps > 1).argmax()]) + 1
        findings.append(Finding.of("broken cycles", date=by.date_of(absent), count=int(np.sum(~kept))))
    return x[kept], end, findings
