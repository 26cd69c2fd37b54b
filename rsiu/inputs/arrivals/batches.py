"""Reading times or counts as the whole periods that follow some earlier data, of which there may be none."""

import math

import numpy as np

from rsiu.inputs.arrivals import checks as arrival_checks
from rsiu.inputs.arrivals.clock import MOST_PERIODS, Clock
from rsiu.inputs.arrivals.data import ArrivalData, Batch, count_table
from rsiu.inputs.arrivals.tables import checked_counts
from rsiu.inputs.data import Annotated
from rsiu.inputs.findings import Finding
from rsiu.inputs.times.grid import doubled_run, is_on_grid, resolution_of
from rsiu.inputs.times.text import DAY, weekday_of, written_moment
from rsiu.kernels.base import Array, Floats, Ints

_LATEST_ARRIVALS = 5000  # that show when in a period arrivals come
_RESTART_LEVEL = 1e-4
_COARSE, _COARSE_SECONDS = 1 / 300, 300  # of the period, and whatever the period: 5 minutes in a day
_DIGITS = 5  # of a second, which is about all that a float keeps of the time since 1970


def read_batch(x: Array, data: ArrivalData, clock: Clock) -> tuple[ArrivalData, Batch]:
    """And the earlier data, with the origin and the resolution that hold from now on."""
    read = x if isinstance(x, Annotated) else Annotated.of(np.asarray(x))
    if x.ndim == 2:
        return data, _of_table(read, data, clock)
    if periods := getattr(x, "periods", 0):  # simulated, so whole, and with any empty ones at the ends known
        numbers, phases = _periods_and_phases(np.asarray(x), 0.0, clock._replace(unit=None))
        counts = count_table(numbers, phases, data.edges, periods)
        batch = Batch(counts, np.column_stack([numbers, phases]), data.last_period + periods)
        return data._replace(resolution=getattr(x, "resolution", 0.0)), batch
    times = np.sort(np.asarray(x))
    if not data.totals.n or (read.stamped and data.origin in (0, clock.start)):
        data = _starting_at(float(times[0]), data, clock, read.stamped)
    batch = _of_times(times, data, clock, read.stamped)
    own = read.step or resolution_of(times, clock.of_day(DAY) if read.stamped else clock.period)
    notes = [*read.notes, *_duplicate_findings(times, read, clock), *batch.notes]
    if not read.step and own >= min(_COARSE * clock.period, _COARSE_SECONDS / clock.unit if clock.unit else math.inf):
        notes.append(Finding.of("rounded times", step=clock.written(own)))
    return data._replace(resolution=_resolution(times, own, data)), batch._replace(notes=tuple(notes))


def _starting_at(earliest: float, data: ArrivalData, clock: Clock, stamped: bool) -> ArrivalData:
    origin = clock.origin(earliest) if stamped else clock.start
    first = int(_periods_and_phases(np.array([earliest]), origin, clock)[0][0])
    if stamped:
        _refuse_overlap((origin + first * clock.period) * clock.seconds, data)
    return data._replace(origin=origin, last_period=first - 1)


def _periods_and_phases(times: Floats, origin: float, clock: Clock) -> tuple[Ints, Floats]:
    if clock.seconds > 1:
        # Back in seconds, a stamp that is on an edge is on it exactly, and is then put just after it.
        seconds = np.round(times * clock.seconds - origin * clock.seconds, _DIGITS)
        numbers, phases = np.divmod(seconds, round(clock.period * clock.seconds, _DIGITS))
        phases *= (1 + 1e-15) / clock.seconds
    else:
        numbers, phases = np.divmod(times - origin, clock.period)
    if np.ptp(numbers) >= MOST_PERIODS:
        raise ValueError(
            f"The times span over {MOST_PERIODS:,} periods of {clock.period:g}. Is the period in their unit? Time "
            "stamps count in seconds, unless unit is given."
        )
    return numbers.astype(np.int64), np.minimum(phases, np.nextafter(clock.period, 0))


def _of_times(times: Floats, data: ArrivalData, clock: Clock, stamped: bool) -> Batch:
    numbers, phases = _periods_and_phases(times, data.origin, clock)
    first = _first_period(int(numbers.min()), data, clock)
    rows = numbers - first
    if (periods := int(rows.max()) + 1) > MOST_PERIODS:
        raise ValueError("These times are far beyond the earlier ones. Are they on the same clock?")
    kept, notes = np.ones(periods, bool), []
    totals = data.totals.values
    extents = arrival_checks.extents_of(data.arrivals.values[:, 1], totals) if data.arrivals else np.zeros((0, 3))
    for end, row in arrival_checks.unfinished_ends(rows, phases, *_earlier_arrivals(data), totals, extents):
        kept[row] = False
        notes.append(Finding.of("part of a period", end=end, arrivals=np.sum(rows == row)))
    rows, phases = rows[kept[rows]], phases[kept[rows]]
    if not data.totals.n:  # the records may not reach beyond the first and the last whole period
        kept[: rows.min()] = kept[rows.max() + 1 :] = False
    dates = np.round((data.origin + (first + np.arange(periods)) * clock.period) * clock.seconds, 3)
    if stamped and clock.closed:
        kept &= ~np.isin(weekday_of(dates), clock.closed) | (np.bincount(rows, minlength=periods) > 0)
    rows = (np.cumsum(kept) - 1)[rows]
    counts = count_table(rows, phases, data.edges, int(kept.sum()))
    arrivals = np.column_stack([rows, phases])
    return Batch(counts, arrivals, data.last_period + periods, tuple(notes), dates[kept] if stamped else None)


def _of_table(read: Annotated, data: ArrivalData, clock: Clock) -> Batch:
    counts, dates, notes, passed = checked_counts(np.asarray(read)), read.dates, list(read.notes), len(read)
    if counts.shape[1] != len(data.edges) - 1:
        raise ValueError(f"The table has {counts.shape[1]} columns, but there are {len(data.edges) - 1} intervals.")
    if dates is not None:
        latest = _refuse_overlap(dates[0], data)
        if clock.day:
            length, steps = clock.period * DAY / clock.day, np.diff(dates, prepend=latest)
            absent = np.nan_to_num(np.round(steps / length) - 1).clip(0)
            passed += int(absent.sum())
            if absent.any() and not any(one.code == "dates missing" for one in data.notes):
                first = float((dates - steps)[int((absent > 0).argmax())]) + length
                notes.append(Finding.of("dates missing", periods=int(absent.sum()), date=written_moment(first)))
    return Batch(counts, None, data.last_period + passed, tuple(notes), dates)


def _refuse_overlap(earliest: float, data: ArrivalData) -> float:
    """The date of the latest period so far, or NaN."""
    latest = float(data.dates.values[-1]) if data.dates else math.nan
    if earliest <= latest:
        raise ValueError(
            f"These data begin at {written_moment(earliest)}, but the periods up to {written_moment(latest)} were "
            "already given. Give each period once, and in order."
        )
    return latest


def _first_period(earliest: int, data: ArrivalData, clock: Clock) -> int:
    """The number of the batch's first period: the next by the data's clock, or 0 if its clock starts again."""
    if earliest > data.last_period:
        return data.last_period + 1
    # Sparse arrivals may leave a batch's first periods empty.
    log_chance = earliest * arrival_checks.log_chance_of_none(data.totals.values)
    by_chance = earliest < data.last_period / 2 and log_chance > math.log(_RESTART_LEVEL)
    if data.origin != clock.start or earliest < 0 or (earliest and not by_chance):
        cut = " So cut batches where periods start, and not at midnight." if clock.start else ""
        raise ValueError(
            f"Some of these times are in periods that were already given. Give each period once, and whole.{cut}"
        )
    return 0


def _resolution(times: Floats, own: float, data: ArrivalData) -> float:
    """That of the finest batch."""
    if not data.resolution:  # the earlier times may have been too few to show it
        earlier = data.arrivals.values[:_LATEST_ARRIVALS, 1] if data.arrivals else np.zeros(0)
        return own if own and is_on_grid(earlier, own) else 0.0
    return data.resolution if is_on_grid(times, data.resolution) else min(own, data.resolution)


def _duplicate_findings(times: Floats, read: Annotated, clock: Clock) -> list[Finding]:
    if read.step or not (run := doubled_run(times)):
        return []
    first, last = (written_moment(float(one) * clock.seconds) if read.stamped else f"{one:g}" for one in run[:2])
    return [Finding.of("duplicates", first=first, last=last, rows=run[2])]


def _earlier_arrivals(data: ArrivalData) -> tuple[Floats, Floats, Ints]:
    """Spans of the period, as their starts and ends, and how many arrivals came in each."""
    if data.arrivals is None:
        return data.edges[:-1], data.edges[1:], data.sums
    phases = data.arrivals.values[-_LATEST_ARRIVALS:, 1]
    return phases, phases, np.ones(len(phases), np.int64)
