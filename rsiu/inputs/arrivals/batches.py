"""Reading times or counts as the whole periods that follow some earlier data, of which there may be none."""

import math

import numpy as np

from rsiu.inputs.arrivals import checks as arrival_checks
from rsiu.inputs.arrivals.data import ArrivalData, Batch, count_table
from rsiu.inputs.arrivals.times import MOST_PERIODS, checked_table, periods_and_phases
from rsiu.inputs.findings import Finding
from rsiu.kernels.base import Array, Floats, Ints

_LATEST_ARRIVALS = 5000  # that show when in a period arrivals come
_RESTART_LEVEL = 1e-4


def read_batch(x: Array, data: ArrivalData) -> Batch:
    if x.ndim == 2:
        return Batch(checked_table(np.asarray(x), data.edges), None, data.last_period + len(x))
    numbers, phases = periods_and_phases(np.asarray(x) - data.origin, data.edges[-1])
    if periods := getattr(x, "periods", 0):  # simulated, so whole, and with any empty ones at the ends known
        counts = count_table(numbers, phases, data.edges, periods)
        return Batch(counts, np.column_stack([numbers, phases]), data.last_period + periods)
    rows = numbers - _first_period(int(numbers.min()), data)
    if (periods := int(rows.max()) + 1) > MOST_PERIODS:
        raise ValueError("These times are far beyond the earlier ones. Are they on the same clock?")
    kept, notes = np.ones(periods, bool), []
    for end, row in arrival_checks.unfinished_ends(rows, phases, *_earlier_arrivals(data)):
        kept[row] = False
        notes.append(Finding.of("part of a period", end=end, arrivals=np.sum(rows == row)))
    rows, phases = rows[kept[rows]], phases[kept[rows]]
    if not data.totals.n:  # the records may not reach beyond the first and the last whole period
        kept[: rows.min()] = kept[rows.max() + 1 :] = False
    rows = (np.cumsum(kept) - 1)[rows]
    counts = count_table(rows, phases, data.edges, int(kept.sum()))
    return Batch(counts, np.column_stack([rows, phases]), data.last_period + periods, tuple(notes))


def _first_period(earliest: int, data: ArrivalData) -> int:
    """The number of the batch's first period: the next by the data's clock, or 0 if its clock starts again."""
    if earliest > data.last_period:
        return data.last_period + 1
    # Sparse arrivals may leave a batch's first periods empty.
    log_chance = earliest * arrival_checks.log_chance_of_none(data.totals.values)
    by_chance = earliest < data.last_period / 2 and log_chance > math.log(_RESTART_LEVEL)
    if data.origin or earliest < 0 or (earliest and not by_chance):
        raise ValueError(
            "Some of these times are in periods that were already given. Give each period once, and whole."
        )
    return 0


def _earlier_arrivals(data: ArrivalData) -> tuple[Floats, Floats, Ints]:
    """Spans of the period, as their starts and ends, and how many arrivals came in each."""
    if data.arrivals is None:
        return data.edges[:-1], data.edges[1:], data.sums
    phases = data.arrivals.values[-_LATEST_ARRIVALS:, 1]
    return phases, phases, np.ones(len(phases), np.int64)
