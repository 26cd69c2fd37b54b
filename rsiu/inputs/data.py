"""Turning what users pass as data into arrays, and the summaries that stand in for those arrays."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from rsiu.inputs.findings import Finding, warn_of
from rsiu.inputs.times.columns import split_dates
from rsiu.inputs.times.text import Stamps
from rsiu.kernels.base import Array, Floats

_NUMBER_TEXT = re.compile(r"\s*[-+−]?[$€£]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?%?\s*")
COUNT_NAME = re.compile(r"counts?|freq|frequency|frequencies|occurrences|tally|n", re.IGNORECASE)
MOST_COUNTED = 20_000_000


class Annotated(np.ndarray):
    """A batch that has been read, with what it said about itself. Arrays that are derived from it say nothing."""

    is_read = False
    notes: tuple[Finding, ...] = ()
    dates: Floats | None = None  # of its rows, in seconds since 1970
    stamped = False  # whether its values are time stamps
    step = 0.0  # between those, if they stand for counts

    @classmethod
    def of(
        cls,
        plain: Array,
        notes: Iterable[Finding] = (),
        dates: Floats | None = None,
        stamped: bool = False,
        step: float = 0.0,
    ) -> Annotated:
        read = plain.view(cls)
        read.is_read, read.notes, read.dates, read.stamped, read.step = True, tuple(notes), dates, stamped, step
        return read

    @property
    def plain(self) -> Array:
        return np.asarray(self)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]  # so that a sum is a plain number


def in_date_order(data: Any) -> tuple[Any, Stamps | None, Array | slice]:
    """Any dated data from the oldest on, without their dates; those dates; and the rows, to order others likewise."""
    if not isinstance(data, pd.Series) and not column_names(data):
        return data, None, slice(None)
    rest, dates = split_dates(data)
    if dates is None or not rest.size:
        return data, None, slice(None)
    elapsed = dates.elapsed()
    rows = np.argsort(elapsed, kind="stable")
    offsets = None if dates.offsets is None else dates.offsets[rows]
    return rest.iloc[rows], Stamps(dates.local[rows], offsets, dates.zone), rows


def aligned(other: Any, data: Any) -> Any:
    """A Series in the order of the data's rows, if it has their labels in another, or is their `value_counts`."""
    if not isinstance(other, pd.Series) or not other.index.is_unique or isinstance(other.index, pd.MultiIndex):
        return other
    labels = data.index if isinstance(data, pd.Series | pd.DataFrame) else None
    if labels is not None and labels.equals(other.index):
        return other
    of_values = other.name == "count" and other.is_monotonic_decreasing and not isinstance(other.index, pd.RangeIndex)
    for keys in (pd.Index(data) if of_values and np.ndim(data) == 1 else None, labels):
        if keys is not None and len(keys) == len(other) and keys.is_unique and keys.isin(other.index).all():
            return other.reindex(keys)
    return other


def is_number_text(value: Any) -> bool:
    return isinstance(value, str) and bool(_NUMBER_TEXT.fullmatch(value))


def declares_categories(data: Any) -> bool:
    """Whether one column of pandas, polars or Arrow has a categorical type."""
    if getattr(data, "shape", ())[1:] == (1,) and hasattr(data, "columns"):
        kind = data.schema.types[0] if hasattr(data, "column_names") else next(iter(data.dtypes))
    else:
        kind = data.type if hasattr(data, "to_pylist") and hasattr(data, "type") else getattr(data, "dtype", None)
    return type(kind).__name__ in ("CategoricalDtype", "Categorical", "Enum", "DictionaryType")


def column_names(data: Any) -> tuple[Any, ...]:
    """Those of a table of pandas, polars or Arrow. Other data have none."""
    is_table = len(getattr(data, "shape", ())) == 2
    return tuple(getattr(data, "column_names", getattr(data, "columns", ()))) if is_table else ()


def in_column_order(data: Any, names: tuple[Any, ...]) -> Any:
    """A table that has just these columns, in this order. Any other data are read by position."""
    own = column_names(data)
    if own == names or set(own) != set(names) or not len(own) == len(set(own)) == len(names):
        return data
    return data[list(names)] if isinstance(data, pd.DataFrame) else data.select(list(names))


def warn_of_value_counts(data: Any) -> None:
    counted = isinstance(data, pd.Series) and data.name == "count" and not isinstance(data.index, pd.RangeIndex)
    if counted and data.index.dtype.kind in "iuf":
        warn_of([Finding("value counts")], stacklevel=3)


def has_mask(data: Any) -> bool:
    """Whether any value is masked, in an array or in a list of rows, whose masks NumPy would drop."""
    if isinstance(data, list | tuple):
        nested = any(issubclass(kind, np.ma.MaskedArray | list | tuple) for kind in set(map(type, data)))
        return nested and any(map(has_mask, data))
    return isinstance(data, np.ma.MaskedArray) and bool(
        np.ma.flatten_mask(data.mask).any() if data.dtype.names else data.mask.any()
    )


LARGEST = 1e150  # its square must be a number too


def as_observations(data: Any) -> Array:
    """A fresh array with one observation a row: numbers, vectors of numbers, or text labels."""
    plain = type(data) is np.ndarray and data.ndim == 1 and data.dtype in (np.float64, np.int64)
    if plain and np.abs(data).max(initial=0) <= LARGEST:  # a stream's usual batch
        return data.copy()
    if isinstance(data, str | os.PathLike):
        raise TypeError(
            f"The data must be observations; got {data!r:.60}. For a file, use rsiu.read_observations(path)."
        )
    if data is None or isinstance(data, bytes | Mapping | set | frozenset):
        raise TypeError(f"The data must be a list, array or Series of observations; got {type(data).__name__}.")
    if isinstance(data, Iterator):
        data = list(data)
    if has_mask(data):
        raise ValueError("The data have masked values. Drop them first, with data.compressed().")
    if hasattr(data, "to_pylist") and getattr(data, "null_count", None):
        data = data.to_pylist()  # as an array, Arrow's null category can become a value
    try:
        values = np.array(data, ndmin=1)
    except ValueError:
        raise ValueError("The observations have different lengths. Give numbers, or vectors of one length.") from None
    if values.ndim > 2:
        raise ValueError(f"The data have shape {values.shape}. Give one observation a row, in one or two axes.")
    if values.dtype.kind in "OUST":
        values = _from_objects(np.array(data, dtype=object, ndmin=1))
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.dtype.kind == "U":
        return values
    if values.dtype.kind in "mM":
        raise _not_numbers(values.dtype.kind == "M")
    if values.dtype.kind not in "biuf":
        raise TypeError(f"The data must be real numbers or text labels; got {values.dtype}.")
    reject(~np.isfinite(values), values, "must be finite, not NaN or infinite", "Remove or correct such values.")
    reject(np.abs(values) > LARGEST, values, f"must be under {LARGEST:g} in size", "Give them in a larger unit.")
    return values.astype(np.float64 if values.dtype.kind == "f" else np.int64, order="C")


def _not_numbers(moments: bool) -> TypeError:
    if moments:
        return TypeError(
            "The data are dates or times. For arrivals, use rsiu.fit_arrivals. For the gaps alone, give "
            "series.sort_values().diff().dt.total_seconds()[1:]."
        )
    return TypeError("The data are durations. Give them as numbers in one unit, as with series.dt.total_seconds().")


def _from_objects(values: Array) -> Array:
    items = values.ravel().tolist()
    text = np.array([isinstance(item, str) for item in items], dtype=bool).reshape(values.shape)
    dated = [item for item in items if isinstance(item, date | time | timedelta | pd.Period) and item is not pd.NaT]
    if dated:
        raise _not_numbers(not isinstance(dated[0], timedelta))
    if items and text.all():
        return values.astype(str)
    real = np.array([isinstance(item, numbers.Real | Decimal | np.bool_) for item in items], dtype=bool)
    odd = ~(text | real.reshape(values.shape))
    reject(odd, values, "must be numbers or text labels, with none missing", "Remove or correct such values.")
    rarer = text if 2 * text.sum() <= text.size else ~text
    reject(rarer, values, "must be all numbers or all text labels", "Remove or correct such values.")
    whole = all(isinstance(item, numbers.Integral) for item in items)
    return values.astype(np.int64 if whole else np.float64)


def reject(bad: Array, values: Array, rule: str, fix: str) -> None:
    """Raise an error that points at the first observation to break a rule."""
    if bad.any():
        where = tuple(np.argwhere(bad)[0])
        raise ValueError(
            f"The data {rule}, but {bad.sum()} of {bad.size} values are not: "
            f"the first is {values.item(where)!r}, at position {where[0]}. {fix}"
        )


@dataclass(frozen=True)
class Moments:
    """The count, mean and summed centred products of a vector statistic."""

    n: int
    mean: Floats
    products: Floats

    @classmethod
    def of(cls, statistics: Floats) -> Moments:
        # Shifting by one row makes constant data give exactly zero spread.
        shifted = statistics - statistics[0]
        offset = shifted.sum(axis=0) / len(shifted)
        centred = shifted - offset
        return cls(len(statistics), statistics[0] + offset, centred.T @ centred)

    def merged(self, other: Moments) -> Moments:
        n, shift = self.n + other.n, other.mean - self.mean
        between = shift[:, None] * shift * (self.n * other.n / n)
        return Moments(n, self.mean + shift * (other.n / n), self.products + other.products + between)


@dataclass(frozen=True)
class Tally:
    """The distinct observations, sorted, and how often each was seen."""

    values: Array
    counts: Array

    @property
    def n(self) -> int:
        return int(self.counts.sum())

    @property
    def weights(self) -> Floats:
        return self.counts / self.counts.sum()

    @classmethod
    def of(cls, observations: Array) -> Tally:
        return cls(*np.unique(observations, axis=0 if observations.ndim > 1 else None, return_counts=True))

    def merged(self, other: Tally) -> Tally:
        both = np.concatenate([self.values, other.values])
        values, position = np.unique(both, axis=0 if both.ndim > 1 else None, return_inverse=True)
        counts = np.bincount(position.ravel(), np.concatenate([self.counts, other.counts]))
        return Tally(values, counts.astype(np.int64))
