"""Times of arrival and counts, in whatever form users give them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsiu.inputs.arrivals.tables import checked_counts, without_margins
from rsiu.inputs.data import COUNT_NAME, MOST_COUNTED, as_observations, column_names, has_mask
from rsiu.inputs.findings import Finding
from rsiu.inputs.times.columns import (
    as_pandas,
    durations_of,
    in_zone,
    index_dates,
    split_dates,
    stamps_of,
    times_of_day_of,
)
from rsiu.inputs.times.grid import usual_step
from rsiu.inputs.times.text import DAY, Stamps, written_moment
from rsiu.kernels.base import Array


class Given(NamedTuple):
    """Times, or a table of counts, and what they say about themselves."""

    values: Array
    timed: bool = False  # whether the times are seconds, and not bare numbers
    stamps: Stamps | None = None  # the times themselves, or the dates of a table's rows
    labels: tuple[Any, ...] = ()  # of a table's columns
    notes: tuple[Finding, ...] = ()
    step: float = 0.0  # in seconds, if the times stand for counts at that spacing


def as_given(data: Any, one_column_is_a_table: bool, zone: Any = None) -> Given:
    """Time stamps become seconds since 1970, by the clock of `zone` or else by their own."""
    data = list(data) if isinstance(data, Iterator) else as_pandas(data)
    if 0 in getattr(data, "shape", ()):
        return Given(np.zeros(0))
    data = without_margins(_by_period(data))
    if isinstance(data, str) or has_mask(data):
        as_observations(data)  # which says what is wrong
    if isinstance(data, list | tuple) and len(data) and np.ndim(data[0]):
        if len({np.size(row) for row in data}) > 1:
            raise ValueError(
                "The rows differ in length. Give one list of times, or a table with a row of counts for each period."
            )
        data = np.array(data)
    if isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype.kind not in "biuf":
        data = pd.DataFrame(data).infer_objects()
    is_table = len(getattr(data, "shape", ())) == 2
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1 and (times := _times(data.iloc[:, 0], zone)):
        return times
    if not is_table and (times := _times(data, zone)):
        return times
    rest, dates = split_dates(data)
    dates = dates and in_zone(dates, zone)
    if dates and is_table and not rest.shape[1]:
        return Given(dates.seconds, True, dates)
    x = _numbers(rest, dates is not None)
    within_days = dates is not None and 0 < usual_step(dates.seconds) < DAY
    if x.ndim == 2 or (is_table and one_column_is_a_table and not within_days):
        return Given(
            checked_counts(x.reshape(len(x), -1) if len(x) else np.zeros((0, 0))), False, dates, column_names(rest)
        )
    if dates and len(x) and _are_counts(x, dates, rest.columns[0] if is_table else rest.name):
        return _counted(x, dates)
    if dates and (rest is not data or not ((x % 1).any() or _rises(x, dates))):
        raise _too_many_columns()
    return Given(x.astype(np.float64))


def _by_period(data: Any) -> Any:
    """With a row for each date, if it was grouped by date and interval, or has a column for each date."""
    if isinstance(data, pd.Series) and data.index.nlevels == 2 and data.index.is_unique:
        data = data.unstack(fill_value=0)
    if isinstance(data, pd.DataFrame) and index_dates(without_margins(data).columns) and not index_dates(data.index):
        return data.T
    return data


def _times(column: Any, zone: Any) -> Given | None:
    """None unless they are more than bare numbers."""
    if stamps := stamps_of(column):
        stamps = in_zone(stamps, zone)
        return Given(stamps.seconds, True, stamps)
    if (seconds := durations_of(column)) is not None:
        return Given(seconds, True)
    if times_of_day_of(column) is not None:
        raise ValueError(
            "The times are times of day, or text like them, with no dates to tell one period from another. Give a "
            "table of the dates and the times, or for one period alone give durations since midnight."
        )
    if isinstance(column, pd.Series) and column.attrs.get("unit") == "s":  # clock times that were read from a file
        return Given(as_observations(column).astype(np.float64), True)
    return None


def _numbers(data: Any, beside_dates: bool) -> Array:
    if isinstance(data, pd.DataFrame) and data.shape[1] > 1 and any(stamps_of(one) for _, one in data.items()):
        raise _too_many_columns()
    if beside_dates and not all(map(pd.api.types.is_numeric_dtype, pd.DataFrame(data).infer_objects().dtypes)):
        raise _too_many_columns()
    if isinstance(data, pd.DataFrame) and data.shape[1] > 1 and data.isna().to_numpy().any():
        raise ValueError(
            "The table of counts has missing values, and all must be finite. If nobody came then, give "
            "table.fillna(0); if the records failed, table.dropna()."
        )
    x = as_observations(data)
    if x.dtype.kind == "U":
        raise ValueError(f"The times are text, such as {x.item(0)!r}. Convert them with pandas.to_datetime.")
    return x


def _too_many_columns() -> ValueError:
    return ValueError(
        "Give one column of time stamps, alone or with a column called count; or a table of counts with a row for "
        "each period, and nothing else but its dates. If each row is one arrival and the index has the times, give "
        "data.index."
    )


def _rises(x: Array, dates: Stamps) -> bool:
    """Numbers with time stamps may be the times of arrival themselves, and those rise with the stamps."""
    steps = np.diff(x[np.argsort(dates.local, kind="stable")])
    return bool((steps >= 0).all() and 2 * np.count_nonzero(steps) > len(steps) > 1)


def _are_counts(x: Array, dates: Stamps, name: Any) -> bool:
    if COUNT_NAME.fullmatch(str(name)) or (x == 1).all():
        return True
    seconds = dates.seconds
    is_grouped = not (x % 1).any() and not (seconds % 60).any() and pd.Index(seconds).is_unique
    return not _rises(x, dates) and bool(usual_step(seconds) or is_grouped)


def _counted(x: Array, dates: Stamps) -> Given:
    """Each stamp as often as its count says."""
    counts, seconds, notes = checked_counts(x[:, None])[:, 0], dates.seconds, []
    if counts.sum(dtype=np.float64) > MOST_COUNTED:
        raise ValueError(
            f"The counts add up to over {MOST_COUNTED:,}. Give them as a table, with a row for each period."
        )
    step, instants = 0.0 if (counts == 1).all() else usual_step(seconds), dates.elapsed()
    if step and (repeats := pd.Index(instants).duplicated()).any():
        facts = {"rows": int(repeats.sum()), "date": written_moment(seconds[repeats].min())}
        notes.append(Finding.of("repeats added", **facts))
    return Given(np.repeat(seconds, counts), True, dates, (), tuple(notes), step)
