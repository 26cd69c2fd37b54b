"""How a model of arrivals measures time: its unit, its period, when that begins, and where the rate may change."""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rsiu import checks
from rsiu.inputs.data import as_observations
from rsiu.inputs.times.columns import stamps_of
from rsiu.inputs.times.text import (
    DAY,
    WEEK,
    WEEKDAYS,
    Stamps,
    duration,
    time_of_day,
    weekday_and_time,
    weekday_of,
    written_duration,
    written_moment,
)
from rsiu.kernels.base import Floats

MOST_PERIODS, MOST_INTERVALS = 1_000_000, 2000
# A day or a week, in hours, minutes or seconds, and the seconds in that unit.
_EVIDENT_UNITS = {24: 3600, 168: 3600, 1440: 60, 10_080: 60, DAY: 1, WEEK: 1}
_FIRST_MONDAY = 4 * DAY  # of 1970
_ROUNDING = 1e-12


class Clock(NamedTuple):
    """Lengths are in the model's unit, unless they are said to be seconds."""

    period: float
    unit: float | None = None  # in seconds. None if the times and the period are bare numbers.
    start: float = 0.0  # after midnight, or after the 0 of numeric times
    weekday: int | None = None  # on which a period begins
    anchor: float | None = None  # a moment at which one begins, in seconds since 1970
    zone: str | None = None  # of the first data, to which later ones are converted
    closed: tuple[int, ...] = ()  # weekdays that are left out
    labelled: bool = False  # whether the first data's columns were labelled with times
    open_intervals: tuple[int, int] | None = None  # the first, and the stop, of those between the edges as given

    @property
    def seconds(self) -> float:
        """In the unit, as time stamps and durations are converted."""
        return self.unit or 1.0

    @property
    def day(self) -> float | None:
        """Its length, if the unit is known or the period shows it."""
        seconds = self.unit or _EVIDENT_UNITS.get(self.period)  # type: ignore[call-overload]
        return DAY / seconds if seconds else None

    def lasts(self, days: int) -> bool:
        return self.day is not None and math.isclose(self.period, days * self.day)

    def of_day(self, seconds: Any) -> Any:
        """A time of day, in the unit."""
        return seconds / (DAY / self.day) if self.day else seconds

    def origin(self, earliest: float) -> float:
        """When a period begins, at about the earliest time stamp. Both are in the unit, since 1970."""
        if self.anchor is not None:
            return self.anchor / self.seconds
        midnight = round(earliest * self.seconds, 3) // DAY * DAY
        if self.weekday is not None:
            midnight -= (midnight - _FIRST_MONDAY - self.weekday * DAY) % WEEK
        return midnight / self.seconds + self.start

    def written(self, length: float) -> str:
        return written_duration(round(length * self.unit, 6)) if self.unit else f"{length:g}"

    def described(self, origin: float) -> list[str]:
        """Sentences on whatever differs from seconds since midnight. `origin` is the data's."""
        stamped = origin != self.start
        sentences = [f"The unit of time is {written_duration(self.seconds)}."] if self.seconds != 1 else []
        begins = round((origin if stamped else self.start) * self.seconds, 3)
        time = written_moment(begins % DAY)[11:] or "00:00"
        if (stamped or self.weekday is not None) and not round(self.period * self.seconds, 3) % WEEK:
            day = int(weekday_of(begins)) if stamped else self.weekday or 0
            sentences.append(f"A period, and its clock, begin on {WEEKDAYS[day]} at {time}.")
        elif self.start or self.anchor is not None:
            sentences.append(f"A period, and its clock, begin at {time if self.unit else f'{self.start:g}'}.")
        return sentences


def checked_clock(period: Any, start: Any, unit: Any, timed: bool, stamps: Stamps | None) -> Clock:
    """`timed` is whether the data are time stamps or durations, and not bare numbers."""
    seconds = _checked_unit(unit) if unit is not None else 1.0 if timed or duration(period) else None
    clock = Clock(checks.positive("period", _length(period, seconds or 1.0, "period")), seconds)
    clock = clock._replace(zone=stamps.zone if stamps else None)
    return clock if start is None else _starting(clock, start, stamps is not None)


def _checked_unit(unit: Any) -> float:
    seconds = duration("1 " + unit if isinstance(unit, str) and re.match(r"\s*[A-Za-z]", unit) else unit)
    if seconds is None or seconds <= 0 or (isinstance(unit, str) and unit.strip() == "M"):
        raise ValueError(f"unit must be a unit of time, such as 's', 'min', 'h' or 'D'; got {unit!r}.")
    return seconds


def _length(value: Any, unit: float, what: str) -> Any:
    if (seconds := duration(value)) is not None:
        return seconds / unit
    if isinstance(value, str | np.timedelta64):
        raise ValueError(f"{what} must be a number, or a duration with its unit, such as '1D' or '8h'; got {value!r}.")
    return value


def _starting(clock: Clock, start: Any, dated: bool) -> Clock:
    if weekly := weekday_and_time(start):
        if clock.day is None or not math.isclose(weeks := clock.period / clock.day / 7, round(weeks)):
            raise ValueError(f"start={start!r} names a weekday, which needs a period of whole weeks, such as '7D'.")
        if not dated:
            raise ValueError(f"start={start!r} names a weekday, but the data have no dates. Give it as a number.")
        return clock._replace(weekday=weekly[0], start=clock.of_day(weekly[1]))
    if (seconds := time_of_day(start)) is not None:
        if clock.day is None:
            raise ValueError(f"start={start!r} is a time of day, but the times' unit is not known. Give unit too.")
        return clock._replace(start=clock.of_day(seconds))
    if moment := stamps_of([start]):
        if not dated:
            raise ValueError(f"start={start!r} is a date, but the data have none. Give it as a number.")
        return clock._replace(anchor=float(moment.seconds[0]), start=clock.of_day(float(moment.seconds[0]) % DAY))
    number = start if (seconds := duration(start)) is None else clock.of_day(seconds)
    if isinstance(number, bool) or not isinstance(number, int | float | np.number) or not math.isfinite(number):
        raise ValueError(
            f"start must be a time of day such as '06:00', a weekday such as 'Monday 06:00', a date, or a number in "
            f"the unit of the times; got {start!r}."
        )
    return clock._replace(start=float(number))


def checked_edges(edges: Any, clock: Clock) -> tuple[Floats, tuple[int, int]]:
    """With 0 and the period at their ends, given or not; and which intervals lie between those that were given."""
    period, given = clock.period, edges
    if isinstance(edges, Iterable) and not isinstance(edges, str):
        given = [_edge(edge, clock) for edge in edges]
        if len(given) > 1 and given[-1] == 0 and time_of_day(list(edges)[-1]) is not None:
            given[-1] = period  # the clock has come round
    given = as_observations(given)
    if (
        given.ndim != 1
        or not len(given)
        or (np.diff(given) <= 0).any()
        or given[0] < 0
        or given[-1] > period * (1 + _ROUNDING)
    ):
        raise ValueError(
            f"edges must be a list of times that rise, from the period's start to its length, {period:g}; "
            f"got {edges!r:.80}."
        )
    if len(given) > MOST_INTERVALS:
        raise ValueError(f"There are over {MOST_INTERVALS:,} intervals, which is the limit. Give fewer edges.")
    first = int(given[0] > 0)
    inner = given[(given > 0) & (given < period * (1 - _ROUNDING))]
    return np.concatenate([[0], inner, [period]]).astype(np.float64), (first, first + len(given) - 1)


def _edge(edge: Any, clock: Clock) -> Any:
    """A time of day is read by the wall clock. Numbers and durations count from the period's start."""
    if (seconds := time_of_day(edge)) is not None:
        since_start = clock.of_day(seconds) - clock.start
        return since_start if since_start >= 0 else since_start + clock.of_day(DAY)
    return 0 if isinstance(edge, str) and edge == "0" else _length(edge, clock.seconds, "An edge")
