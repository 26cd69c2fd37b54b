"""Time stamps, times of day and durations that are written as text."""

import math
import re
import warnings
from collections.abc import Sequence
from datetime import time, timedelta
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from rsiu.kernels.base import Array, Floats

HOUR, DAY, WEEK = 3600, 86_400, 604_800
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?(?: ?([ap])\.?m\.?)?", re.IGNORECASE)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){{1,2}}|\d\d?[ -]{_MONTH}[ -](?:\d\d){{1,2}}"
    rf"|{_MONTH} \d\d?,? \d{{4}})(?:(?:T|,? +)\d\d?:\d\d.*)?",
    re.IGNORECASE,
)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d),?(.*)")
_BEFORE_ZONE = re.compile(r"([^:]*:\d\d(?::\d\d)?)(?:[.,](\d+))?( ?[ap]\.?m\b\.?)? *(.*)", re.IGNORECASE)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?)(?::?(\d\d))?(?: ?[(\[].*| [A-Z]{3,5})?")
_ZONE_NAME = re.compile(r"[A-Z]{3,5}|[A-Z][a-z]+/[\w/-]+")
_HOUR_OF_DAY = re.compile(r"(\d\d?) ?([ap])\.?m\.?", re.IGNORECASE)
_UNIVERSAL = ("Z", "z", "UTC")
# Hours ahead of UTC. Some names have other meanings too, but only the differences within one column are used.
_NAMED_OFFSETS = {
    **dict.fromkeys((*_UNIVERSAL, "GMT", "WET"), 0),
    **{"BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}

Problem = Literal["no time", "some zones", "unknown zone", "day or month", "hours or minutes"]


class Unreadable(ValueError):
    """The text in this row can't be read. Whoever gave it says where it is, and how to put it right."""

    def __init__(self, problem: Problem, row: int) -> None:
        super().__init__(problem, row)
        self.problem, self.row = problem, row


class Stamps(NamedTuple):
    """Moments, with what they say of their zone."""

    local: Array  # datetime64, as the clock on the wall showed them
    offsets: Floats | None = None  # seconds ahead of UTC, or NaN for a zone whose name is not known
    zone: str | None = None  # its name, if they share one that is more than an offset

    @property
    def seconds(self) -> Floats:
        """Since 1970, by the local clock."""
        return (self.local - np.datetime64(0, "s")) / np.timedelta64(1, "s")

    @property
    def in_utc(self) -> bool:
        return self.zone in ("UTC", "Etc/UTC")

    def elapsed(self) -> Floats:
        """The seconds that really passed since the first, whatever the clocks did."""
        passed = (self.local - self.local[0]) / np.timedelta64(1, "s")
        if self.offsets is None or np.isnan(self.offsets).all():
            return passed
        return passed - (self.offsets - self.offsets[0])


def parse_stamps(cells: Sequence[str], order: str | None = None) -> Stamps:
    """`order` is "day-first" or "month-first", and is needed only if both readings make sense."""
    if all(map(_PLAIN_ISO.fullmatch, cells)):
        return Stamps(_all_read(_datetimes(cells, "ISO8601")))
    texts, zones = [], []
    for row, cell in enumerate(cells):
        if not DATE.fullmatch(cell):
            raise Unreadable("no time", row)
        # The zone is taken off, since pandas reads GMT+1 as an hour behind, and its versions differ over names.
        parts = _BEFORE_ZONE.fullmatch(cell)
        texts.append(f"{parts[1]}{'.' + parts[2] if parts[2] else ''}{parts[3] or ''}" if parts else cell)
        zones.append(parts[4] if parts else "")
    offsets = _offsets(zones)
    orders = [order] if order in ("day-first", "month-first") else ["day-first", "month-first"]
    first = _YEAR_LAST.fullmatch(texts[0])
    if not any(map(_YEAR_LAST.fullmatch, texts)) or (first and first[2] == "."):
        orders = orders[:1]  # nobody who writes dots puts the month first
    readings = [_datetimes([_year_first(text, one) for text in texts], "mixed") for one in orders]
    readings.sort(key=lambda stamps: np.isnat(stamps).sum())
    local = _all_read(readings[0])
    if not np.isnat(readings[-1]).any() and (differ := np.flatnonzero(local != readings[-1])).size:
        raise Unreadable("day or month", int(differ[0]))
    return Stamps(local, offsets, "UTC" if set(zones) <= {*_UNIVERSAL, "+00:00", "+0000", "+00"} else None)


def has_short_year(cell: str) -> bool:
    return bool((match := _YEAR_LAST.fullmatch(cell)) and len(match[4]) == 2)


def _offsets(zones: list[str]) -> Floats | None:
    known: dict[str, float] = {}
    for zone in dict.fromkeys(zones):
        if bool(zone) != bool(zones[0]):
            raise Unreadable("some zones", zones.index(zone))
        if match := _OFFSET.fullmatch(zone):
            known[zone] = int(match[1] + "1") * (int(match[2]) * HOUR + int(match[3] or 0) * 60)
        elif zone in _NAMED_OFFSETS or _ZONE_NAME.fullmatch(zone):
            known[zone] = _NAMED_OFFSETS.get(zone, math.nan) * HOUR
        elif zone:
            raise Unreadable("no time", zones.index(zone))
    if len(known) > 1 and (unknown := [zone for zone, offset in known.items() if math.isnan(offset)]):
        raise Unreadable("unknown zone", zones.index(unknown[0]))
    return np.array([known[zone] for zone in zones], dtype=np.float64) if known else None


def _year_first(text: str, order: str | None) -> str:
    if not (match := _YEAR_LAST.fullmatch(text)):
        return text
    day, month = (match[1], match[3]) if order == "day-first" else (match[3], match[1])
    if int(month) > 12:  # left to itself, pandas would swap a day and a month that don't fit
        return ""
    year = match[4] if len(match[4]) == 4 else "20" + match[4]
    return f"{year}-{month:0>2}-{day:0>2}{match[5]}"


def _datetimes(texts: Sequence[str], layout: str) -> Array:
    with warnings.catch_warnings(action="ignore"):
        return pd.to_datetime(np.array(texts, dtype=object), format=layout, errors="coerce").to_numpy()


def _all_read(stamps: Array) -> Array:
    if (bad := np.flatnonzero(np.isnat(stamps))).size:
        raise Unreadable("no time", int(bad[0]))
    return stamps


def clock_seconds(cells: Sequence[str], two_parts: str | None) -> Floats:
    """Of times of day, or durations, such as 1:05:30. `two_parts` says what 12:30 is: "h:mm" or "m:ss"."""
    seconds = []
    for row, cell in enumerate(cells):
        match = CLOCK.fullmatch(cell)
        if not match or len(match[1]) > 9 or (match[5] and int(match[1]) > 12):
            raise Unreadable("no time", row)
        first, second, third, fraction, half = match.groups()
        lead = int(first) % 12 + (12 if half.lower() == "p" else 0) if half else int(first)
        value = 60.0 * lead + int(second)
        if third:
            value = 60 * value + int(third)
        elif half or (two_parts == "h:mm" and not fraction):
            value *= 60
        elif two_parts != "m:ss" and not fraction:
            raise Unreadable("hours or minutes", row)
        seconds.append(value + float("0." + fraction[1:]) if fraction else value)
    return np.array(seconds)


def time_of_day(value: Any) -> float | None:
    """The seconds since midnight of "06:30", "6pm" or a `time`. None for anything else."""
    if isinstance(value, time):
        return value.hour * HOUR + value.minute * 60 + value.second + value.microsecond / 1e6
    if not isinstance(value, str):
        return None
    hour = _HOUR_OF_DAY.fullmatch(value.strip())
    try:
        return float(clock_seconds([f"{hour[1]}:00{hour[2]}m" if hour else value.strip()], "h:mm")[0])
    except Unreadable:
        return None


def duration(value: Any) -> float | None:
    """The seconds in "8h", "8:30" or a timedelta. None for anything else, such as a number with no unit."""
    if isinstance(value, str):
        if (seconds := time_of_day(value)) is not None or not re.search(r"\d.*[A-Za-z]", value):
            return seconds
        # The spellings that some version of pandas lacks, or warns of.
        value = re.sub(r"(?<=[\d ])(?:w|weeks?)\b", "W", re.sub(r"(?<=[\d ])d(?![a-z])", "D", value.strip()))
    elif not isinstance(value, timedelta | np.timedelta64 | pd.offsets.Tick | pd.offsets.Day):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            length = pd.Timedelta(days=value.n) if isinstance(value, pd.offsets.Day) else pd.Timedelta(value)
    except (ValueError, OverflowError):
        return None
    return None if length is pd.NaT else length / pd.Timedelta(seconds=1)


def weekday_and_time(value: Any) -> tuple[int, float] | None:
    """Of "Monday" or "sat 06:00": the day, from 0 for Monday, and the seconds since its midnight."""
    name, _, rest = value.strip().partition(" ") if isinstance(value, str) else ("", "", "")
    name = name.rstrip(".,").lower()
    days = [day for day, full in enumerate(WEEKDAYS) if len(name) >= 3 and full.lower()[: len(name)] == name]
    seconds = time_of_day(rest) if rest else 0.0
    return (days[0], seconds) if days and seconds is not None else None


def weekday_of(seconds: Any) -> Any:
    """From 0 for Monday, for seconds since 1970, which began on a Thursday."""
    return (seconds // DAY + 3) % 7


def written_moment(seconds: float) -> str:
    """A date, with its time unless that is midnight."""
    text = str(np.datetime64(round(seconds), "s")).replace("T", " ")
    return text[:10] if not seconds % DAY else text[:16] if not seconds % 60 else text


def written_duration(seconds: float) -> str:
    size, name = next(
        one for one in ((DAY, "D"), (HOUR, "h"), (60, "min"), (0, "s")) if not one[0] or not seconds % one[0]
    )
    return f"{seconds / (size or 1):g}{name}"
