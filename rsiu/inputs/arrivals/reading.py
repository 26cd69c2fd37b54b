"""Adding times or counts, as users give them, to the data of an arrival model."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rsiu.inputs.arrivals.batches import read_batch
from rsiu.inputs.arrivals.data import ArrivalData
from rsiu.inputs.arrivals.process import SimulatedTimes
from rsiu.inputs.arrivals.times import (
    DAY,
    as_times,
    is_stamped,
)
from rsiu.inputs.data import in_column_order
from rsiu.kernels.base import Array, Floats


def as_batch(data: Any, intervals: int, columns: Any, takes_totals: bool) -> Array:
    if isinstance(data, SimulatedTimes) and data.periods:
        return data if len(data) else SimulatedTimes.of(np.zeros((data.periods, intervals)), data.periods)
    data = list(data) if isinstance(data, Iterator) else in_column_order(data, columns)
    return times_or_table(data, takes_totals)


def times_or_table(data: Any, one_column_is_a_table: bool) -> Array:
    x = as_times(data)
    is_table = one_column_is_a_table and x.ndim == 1 and np.ndim(data) == 2 and not is_stamped(data)
    return x[:, None] if is_table else x


def extended(data: ArrivalData, x: Array, drop_outages: bool, given_edges: Floats | None) -> ArrivalData:
    return data.extended(read_batch(x, data), drop_outages=drop_outages, free_edges=given_edges is None)


def first_data(x: Array, period: float, drop_outages: bool, edges: Floats | None, stamped: bool = False) -> ArrivalData:
    """The first data are a batch that follows no others."""
    if not x.size:
        raise ValueError("There are no arrivals to fit. Give at least a few.")
    intervals = x.shape[1] if x.ndim == 2 else 1
    empty = ArrivalData.empty(np.linspace(0, period, intervals + 1) if edges is None else edges)
    if x.ndim == 1 and not getattr(x, "periods", 0):
        origin = x.min() // DAY * DAY if stamped else 0.0
        empty = empty._replace(origin=origin, last_period=int((x.min() - origin) // period) - 1)
    return extended(empty, x, drop_outages, edges)
