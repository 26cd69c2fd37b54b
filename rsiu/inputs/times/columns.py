"""The moments and durations in a column of pandas, polars, Arrow, NumPy or plain Python, and a table's dates."""

from datetime import date, time, timedelta
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from rsiu.inputs.times.text import CLOCK, DATE, DAY, HOUR, Stamps, Unreadable, parse_stamps, time_of_day
from rsiu.kernels.base import Floats

_TEXT_PROBLEMS = {
    "no time": "is not a time",
    "some zones": "differs from the first in having a time zone or none",
    "unknown zone": "has a time zone that is not known",
    "day or month": "could have the day or the month first",
}


def as_pandas(data: Any) -> Any:
    """A column or a table of polars or Arrow as one of pandas, with its zone. Anything else is left as it is."""
    if type(data).__module__.partition(".")[0] not in ("polars", "pyarrow") or not hasattr(data, "__len__"):
        return data
    if len(getattr(data, "shape", ())) == 2:
        names = getattr(data, "column_names", None) or data.columns
        return pd.DataFrame({name: as_pandas(data[name]) for name in names})
    return _series(data)


def _series(column: Any) -> pd.Series:
    kind = getattr(column, "dtype", None) if not hasattr(column, "to_pylist") else column.type
    kind = getattr(kind, "pyarrow_dtype", kind)
    if hasattr(column, "to_pylist") and column.null_count:
        return pd.Series(column.to_pylist(), dtype=object)  # as an array, Arrow's null category can become a value
    zone = getattr(kind, "time_zone", None) or getattr(kind, "tz", None)
    if isinstance(column, pd.Series | pd.Index):
        if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "mM":
            return _series(column.array.__arrow_array__())
        if isinstance(kind, pd.PeriodDtype):
            return pd.Series(pd.PeriodIndex(column).to_timestamp())
        return pd.Series(np.asarray(column) if isinstance(kind, pd.CategoricalDtype) else column.array)
    values = pd.Series(np.asarray(column))
    return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values  # NumPy was given UTC


def _column(data: Any, *kinds: Any) -> pd.Series | None:
    """One column as a Series, unless it is plain from its first values that it has none of these types."""
    data = as_pandas(data)
    if isinstance(data, pd.Series | pd.Index) and not isinstance(data, pd.MultiIndex):
        return None if data.dtype.kind in "biuf" or not len(data) else _series(data)
    if isinstance(data, np.ndarray | pd.api.extensions.ExtensionArray):
        return pd.Series(data) if data.ndim == 1 and len(data) and data.dtype.kind in "mMOUT" else None
    if isinstance(data, list | tuple) and any(isinstance(one, kinds) for one in data[:9]):
        return pd.Series(data, dtype=object)
    return None


def _first(values: pd.Series) -> Any:
    return next((one for one in values.iloc[:100] if pd.api.types.is_scalar(one) and not pd.isna(one)), None)


def _refuse_missing(values: pd.Series) -> None:
    if (missing := values.isna().to_numpy()).any():
        raise ValueError(
            f"{missing.sum():,} of {len(values):,} times are missing: the first is at position {missing.argmax()}. "
            "Fill them in, or leave those rows out."
        )


def stamps_of(data: Any) -> Stamps | None:
    """None unless the data are one column of dates or time stamps, which may be text."""
    if (values := _column(data, date, np.datetime64, pd.Period, str)) is None:
        return None
    first = _first(values)
    is_text = isinstance(first, str) and DATE.fullmatch(first.strip())
    if not (values.dtype.kind == "M" or is_text or isinstance(first, date | np.datetime64 | pd.Period)):
        return None
    _refuse_missing(values)
    if is_text:
        return _from_text(list(map(str.strip, map(str, values.to_numpy(dtype=object)))))
    if values.dtype.kind != "M":
        return _from_objects(values.tolist())
    return _from_index(pd.DatetimeIndex(values))


def _from_index(index: pd.DatetimeIndex) -> Stamps:
    local = index.tz_localize(None).to_numpy()
    if index.tz is None:
        return Stamps(local)
    offsets = (local - index.tz_convert(None).to_numpy()) / np.timedelta64(1, "s")
    # A fixed offset, which may be another in summer, has no name.
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    return Stamps(local, offsets, name or ("UTC" if index.tz.utcoffset(None) == timedelta(0) else None))


def _from_text(cells: list[str]) -> Stamps:
    try:
        return parse_stamps(cells)
    except Unreadable as error:
        raise ValueError(
            f"The times are text, and {cells[error.row]!r:.60}, at position {error.row}, "
            f"{_TEXT_PROBLEMS[error.problem]}. Correct it, or convert them with pandas.to_datetime and its format."
        ) from None


def _from_objects(items: list[Any]) -> Stamps:
    if isinstance(items[0], pd.Period):
        items = [one.start_time if isinstance(one, pd.Period) else one for one in items]
    if odd := [kind for kind in set(map(type, items)) if not issubclass(kind, date | np.datetime64)]:
        row = next(row for row, one in enumerate(items) if type(one) in odd)
        raise ValueError(f"{items[row]!r:.60}, at position {row}, is not a time stamp like the others. Correct it.")
    tzinfos = map(getattr, items, repeat("tzinfo"), repeat(None))
    zones = {str(zone) for zone in {id(zone): zone for zone in tzinfos}.values()}
    if len(zones) == 1:
        return _from_index(pd.DatetimeIndex(items))
    if "None" in zones:
        raise ValueError("Some times have a time zone and some have none. Give it for all, or for none.")
    if named := [one.tzinfo for one in items if one.tzinfo.utcoffset(None) is None]:
        return _from_index(pd.to_datetime(items, utc=True).tz_convert(named[0]))
    local = pd.DatetimeIndex([one.replace(tzinfo=None) for one in items]).to_numpy()
    return Stamps(local, np.array([one.utcoffset().total_seconds() for one in items]))


def in_zone(stamps: Stamps, zone: str | None) -> Stamps:
    """By the clock of that zone, if there is one and the stamps say how theirs stands to it."""
    if zone is None or stamps.offsets is None or np.isnan(stamps.offsets).any():
        return stamps
    universal = stamps.local - stamps.offsets.astype(np.int64).astype("m8[s]")
    return _from_index(pd.DatetimeIndex(universal, tz="UTC").tz_convert(zone))


def durations_of(data: Any) -> Floats | None:
    """In seconds. None unless the data are one column of timedeltas."""
    values = _column(data, timedelta, np.timedelta64)
    if values is None or not (values.dtype.kind == "m" or isinstance(_first(values), timedelta | np.timedelta64)):
        return None
    _refuse_missing(values)
    return pd.to_timedelta(values).to_numpy() / np.timedelta64(1, "s")


def times_of_day_of(data: Any) -> Floats | None:
    """In seconds since midnight. None unless the data are one column of `time`s, or of text such as 08:30."""
    if (values := _column(data, time, str)) is None:
        return None
    first = _first(values)
    if not (isinstance(first, time) or (isinstance(first, str) and CLOCK.fullmatch(first.strip()))):
        return None
    _refuse_missing(values)
    codes, distinct = pd.factorize(values)
    seconds = [time_of_day(one) for one in distinct]
    if None in seconds:
        raise ValueError(f"{distinct[seconds.index(None)]!r:.60} is not a time of day like the others. Correct it.")
    return np.array(seconds, dtype=np.float64)[codes]


def split_dates(data: Any) -> tuple[Any, Stamps | None]:
    """The data apart from their dates, which are in the index, in one column, or in one with its times in another."""
    if isinstance(data, pd.Series):
        return data, index_dates(data.index)
    if len(getattr(data, "shape", ())) != 2 or not isinstance(frame := as_pandas(data), pd.DataFrame):
        return data, None
    columns = [column for _, column in frame.items()]
    dated = {n: stamps for n, column in enumerate(columns) if (stamps := stamps_of(column))}
    if len(dated) != 1:
        return data, None if dated else index_dates(frame.index)
    ((position, stamps),) = dated.items()
    used = [position]
    if not (stamps.seconds % DAY).any():
        clocks = {n: _since_midnight(column) for n, column in enumerate(columns) if n != position}
        if len(found := [(n, seconds) for n, seconds in clocks.items() if seconds is not None]) == 1:
            stamps = on_dates(stamps, found[0][1])
            used.append(found[0][0])
    return frame.iloc[:, [n for n in range(len(columns)) if n not in used]], stamps


def on_dates(dates: Stamps, seconds: Floats) -> Stamps:
    return Stamps(dates.local + np.round(seconds * 1e6).astype(np.int64).astype("m8[us]"))


def _since_midnight(column: pd.Series) -> Floats | None:
    name = str(column.name).strip().lower()  # without the name, durations may be lengths of stay, and numbers anything
    if name in ("hour", "hr") and column.dtype.kind in "iu" and column.between(0, 23).all():
        return column.to_numpy(np.float64) * HOUR
    seconds = times_of_day_of(column)
    return durations_of(column) if seconds is None and name == "time" else seconds


def index_dates(index: pd.Index) -> Stamps | None:
    """An index is only a label, so one that can't be read as dates is passed over."""
    try:
        return stamps_of(index)
    except ValueError:
        return None
