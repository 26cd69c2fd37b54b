"""An arrival process fitted to some periods of data (after Morgan, Titman, Worthington and Nelson)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.arrivals import checks as arrival_checks
from rsiu.inputs.arrivals.batches import read_batch
from rsiu.inputs.arrivals.data import ArrivalData, process_of
from rsiu.inputs.arrivals.process import ArrivalProcess, SimulatedTimes
from rsiu.inputs.arrivals.times import (
    DAY,
    as_times,
    checked_edges,
    checked_period,
    is_stamped,
)
from rsiu.inputs.data import column_names, in_column_order
from rsiu.inputs.findings import Finding, warn_of
from rsiu.inputs.model import Estimated, findings_of
from rsiu.inputs.patterns import patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array, Floats
from rsiu.kernels.quantiles import student_factor
from rsiu.storage.codec import Record, Records
from rsiu.text import Periods, counted, number, observed

# From this many periods, the variance of their totals is trusted with Student's t even if they pass as Poisson.
_ENOUGH_PERIODS = 4
_LEAST_SPAN = 1 / 50  # of the period. Minutes that are taken for seconds span under a sixtieth.


@dataclass(frozen=True, eq=False, repr=False)
class Arrivals(Estimated):
    """An arrival process whose rate repeats each period. Make one with `fit_arrivals`.

    Attributes
    ----------
    params
        `edges` and `rates`: the rate is `rates[i]` from `edges[i]` to `edges[i + 1]` of each period. A period's
        rates are all multiplied by a gamma variate of mean 1, whose variance is `dispersion`.
    n : int
        The periods that were observed. Everywhere, one observation of this input is one period.
    table : DataFrame
        By interval: its `start` and `end`, the `rate`, and the `lower` and `upper` ends of a 95% interval for that.
    family, covariance, warnings
        As in `Fit`. The covariance is of the rates, and then of a dispersion that is above 0.
    """

    _records: ClassVar[Records] = {
        "arrivals": Record(
            ArrivalData,
            "edges counts sums totals arrivals origin last_period recorded reviewed_at chosen_at within between notes "
            "spacing findings",
        )
    }

    _member: ArrivalProcess
    _summary: ArrivalData
    _drops_outages: bool = False
    _given_edges: Floats | None = None
    _takes_totals: bool = False  # whether one column is a table of counts, as in the first data

    @property
    def n(self) -> int:
        return Periods(self._summary.totals.n)

    @property
    def table(self) -> pd.DataFrame:
        member, point = self._member, self._estimate
        rates, exposure = member.rates, self.n * member.lengths
        # Garwood's interval for a Poisson count, at the count that would have this relative error.
        worth = np.where(rates > 0, rates / np.maximum(np.diag(point.covariance)[: len(rates)], 1e-300), exposure)
        worth /= student_factor(1.96, point.freedom) ** 2
        lower, upper = (
            special.gammaincinv(np.maximum(rates * worth + more, 1e-300), level) / worth
            for more, level in ((0, 0.025), (1, 0.975))
        )
        columns = {"start": member.edges[:-1], "end": member.edges[1:], "rate": rates, "lower": lower, "upper": upper}
        return pd.DataFrame(columns).rename_axis("interval")

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        data = self._summary
        outages = arrival_checks.outage_findings(data.recorded.values, self._drops_outages)
        findings = [*data.notes, *self._findings, *outages, *data.spacing, *data.findings]
        if self.n < _ENOUGH_PERIODS and not self._member.dispersion:
            findings.append(Finding.of("few periods", periods=observed(self.n)))
        return (*findings, *diagnostics.too_few(self._member, int(data.sums.sum())))

    def _as_batch(self, data: Any) -> Array:
        if isinstance(data, SimulatedTimes) and data.periods:
            empty_periods = np.zeros((data.periods, len(self._member.rates)))
            return data if len(data) else SimulatedTimes.of(empty_periods, data.periods)
        data = list(data) if isinstance(data, Iterator) else in_column_order(data, self._columns)
        return _times_or_table(data, self._takes_totals)

    def updated(self, batch: Any) -> Self:
        """A new model that has seen some more whole periods: their times of arrival, or their rows of counts.

        Times may go on by the first data's clock, and then any periods between count as empty; or start again from 0.

        Parameters
        ----------
        batch : list, array, Series or DataFrame
            The new times or counts, in the same form as the first data.
        """
        x = self._as_batch(batch)
        return (
            self._with_summary(_extended(self._summary, x, self._drops_outages, self._given_edges)) if len(x) else self
        )

    def _with_summary(self, summary: Any) -> Self:
        return replace(self, _member=process_of(summary), _summary=summary)

    def _from_scratch(self, x: Array) -> Arrivals:
        data = _first_data(x, self._member.edges[-1], self._drops_outages, self._given_edges)
        return replace(self._with_summary(data), _findings=())

    def _check_stream(self, start: Self, kept: None) -> list[Finding]:
        """For drift in the totals, and for a change since the first data in them or in any interval's counts."""
        counts, totals = self._summary.counts.values, self._summary.totals.values
        findings = diagnostics.drift(patterns_in(totals), diagnostics.STREAM_LEVEL, "period")
        memory = max(diagnostics.clear_memory(patterns_in(part)) for part in np.split(totals, [start.n]))
        # The root of a Poisson count is close to normal, with a variance of a quarter.
        roots = np.sqrt(np.column_stack([totals, counts]) + 3 / 8)
        return findings + diagnostics.shift(diagnostics.two_sample_p_value(roots, start.n, memory, 1 / 4))

    def _exact_data(self) -> tuple[Array, ...]:
        return self._summary.counts.values, self._summary.recorded.values

    @cached_property
    def _covariance(self) -> Floats:
        record, member = self._summary, self._member
        spread = record.totals.values.var(ddof=1) if self.n > 1 else 0.0
        modelled = member.expected * (1 + member.dispersion * member.expected)
        return member.period_covariance(record.within, record.between * max(1.0, spread / modelled)) / self.n

    @cached_property
    def _estimate(self) -> PointEstimate:
        freedom = (
            max(2, self.n / self._summary.between) - 1
            if self.n >= _ENOUGH_PERIODS or self._member.dispersion
            else math.inf
        )
        arrivals = int(self._summary.sums.sum())
        return PointEstimate(
            self._member, arrivals, self._covariance, 1.0, freedom, "poisson", True, False, subsampled=False
        )

    def __repr__(self) -> str:
        intervals = counted(len(self._member.rates), "interval")
        return f"<Arrivals: {number(self._member.expected)} a period in {intervals}, n={int(self.n)}>"

    def _report(self) -> list[str | pd.DataFrame]:
        member = self._member
        head = (
            f"Arrivals at {number(member.expected)} a period of {number(member.edges[-1])}, fitted to "
            f"{self._summary.sums.sum():,} in {observed(self.n)}. Over {counted(len(member.rates), 'interval')}, "
            "the rate runs "
            f"from {number(member.rates.min())} to {number(member.rates.max())} a unit of time."
        )
        busy = (
            f" Some periods are busier than others: their levels have a spread of {math.sqrt(member.dispersion):.0%}."
        )
        return [head + busy * bool(member.dispersion), self.table]


def fit_arrivals(times: Any, *, period: Any, edges: Any = None, drop_outages: bool = False) -> Arrivals:
    """Fit an arrival process whose rate repeats each period, as by the time of day.

    In a simulator, ``inputs.NAME.draw()`` gives the gap to the next arrival, on a clock that starts at 0, the start of
    a period, in each replication.

    Parameters
    ----------
    times : list, array, Series or DataFrame
        The times of arrival, in any order: numbers, which keep their unit, or time stamps, which give seconds. Or a
        table of counts, with a row for each period and a column for each interval.
    period : float, str or timedelta
        How long the pattern takes to repeat, such as 24 for hours, or "1D" or 86400 for time stamps. Periods start at
        multiples of it, or for time stamps at the first day's midnight. Each must have been observed whole.
    edges : list, optional
        The times within a period at which the rate may change. By default the intervals are equal, and as many as
        the data support.
    drop_outages : bool
        Whether to leave out spells with no arrivals that are too long to be chance.

    Returns
    -------
    Arrivals

    Warns
    -----
    InputWarning
        On outages, arrivals that are not Poisson, drift, a longer pattern, or too few periods to see how they differ.

    Examples
    --------
    >>> import rsiu
    >>> model = rsiu.fit_arrivals([[10, 42], [14, 38], [12, 40], [12, 44]], period=8)
    >>> model.n, model.params.rates.tolist()
    (4, [3.0, 10.25])
    """
    if not isinstance(drop_outages, bool | np.bool_):
        raise TypeError(f"drop_outages must be True or False; got {drop_outages!r}.")
    times = list(times) if isinstance(times, Iterator) else times
    length = checked_period(period)
    edges = None if edges is None else checked_edges(edges, length)
    x = _times_or_table(times, edges is not None and len(edges) == 2)
    stamped = is_stamped(times)
    data = _first_data(x, length, bool(drop_outages), edges, stamped)
    doubts = _doubts_of_unit(x, data, stamped) if x.ndim == 1 else ()
    edges = edges if x.ndim == 1 else data.edges
    model = Arrivals(process_of(data), data, doubts, bool(drop_outages), edges, x.shape[1:] == (1,))
    warn_of(findings_of(model))
    return replace(model, _columns=column_names(times))


def _times_or_table(data: Any, one_column_is_a_table: bool) -> Array:
    x = as_times(data)
    is_table = one_column_is_a_table and x.ndim == 1 and np.ndim(data) == 2 and not is_stamped(data)
    return x[:, None] if is_table else x


def _extended(data: ArrivalData, x: Array, drop_outages: bool, given_edges: Floats | None) -> ArrivalData:
    return data.extended(read_batch(x, data), drop_outages=drop_outages, free_edges=given_edges is None)


def _first_data(
    x: Array, period: float, drop_outages: bool, edges: Floats | None, stamped: bool = False
) -> ArrivalData:
    """The first data are a batch that follows no others."""
    if not x.size:
        raise ValueError("There are no arrivals to fit. Give at least a few.")
    intervals = x.shape[1] if x.ndim == 2 else 1
    empty = ArrivalData.empty(np.linspace(0, period, intervals + 1) if edges is None else edges)
    if x.ndim == 1 and not getattr(x, "periods", 0):
        origin = x.min() // DAY * DAY if stamped else 0.0
        empty = empty._replace(origin=origin, last_period=int((x.min() - origin) // period) - 1)
    return _extended(empty, x, drop_outages, edges)


def _doubts_of_unit(times: Floats, data: ArrivalData, stamped: bool) -> tuple[Finding, ...]:
    period = data.edges[-1]
    if len(times) < 2 * data.recorded.n:
        return (Finding.of("sparse periods", period=period, unit=", seconds" if stamped else ""),)
    if not stamped and len(times) > 1 and np.ptp(times) < _LEAST_SPAN * period:
        return (Finding.of("short span", share=np.ptp(times) / period, period=period),)
    return ()
