"""An arrival process fitted to some periods of data (after Morgan, Titman, Worthington and Nelson)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.arrivals import checks as arrival_checks
from rsiu.inputs.arrivals.data import ArrivalData, count_table, extended, from_counts, from_times, process_of, rechecked
from rsiu.inputs.arrivals.process import ArrivalProcess
from rsiu.inputs.arrivals.times import (
    DAY,
    MOST_PERIODS,
    as_times,
    checked_edges,
    checked_period,
    checked_table,
    is_stamped,
    periods_and_phases,
)
from rsiu.inputs.findings import Finding, warn_of
from rsiu.inputs.model import Estimated, findings_of
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.quantiles import student_factor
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

    _member: ArrivalProcess
    _summary: ArrivalData
    _drops_outages: bool = False
    _given_edges: Floats | None = None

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
        alike = self.n < _ENOUGH_PERIODS and not self._member.dispersion
        assumed = Finding.of("few periods", periods=observed(self.n))
        few = diagnostics.too_few(self._member, int(self._summary.sums.sum()))
        return (*self._findings, *self._summary.findings, *[assumed] * alike, *few)

    def _as_batch(self, data: Any) -> Array:
        return as_times(data)

    def updated(self, batch: Any) -> Self:
        """A new model that has seen some more whole periods: their times of arrival, or their rows of counts.

        Times may go on by the first data's clock, and then any periods between count as empty; or start again from 0.

        Parameters
        ----------
        batch : list, array, Series or DataFrame
            The new times or counts, in the same form as the first data.
        """
        x, record = as_times(batch), self._summary
        if not len(x):
            return self
        if x.ndim == 2:
            return self._with_summary(
                rechecked(extended(record, checked_table(x, record.edges), None, record.last_period + len(x)))
            )
        numbers, phases = periods_and_phases(x - record.origin, record.edges[-1])
        if numbers.min() <= record.last_period and (record.origin or numbers.min() > 0):
            raise ValueError(
                "Some of these times are in periods that were already given. Give each period once, and whole."
            )
        first = record.last_period + 1 if numbers.min() > record.last_period else 0
        if numbers.max() - first >= MOST_PERIODS:
            raise ValueError("These times are far beyond the earlier ones. Are they on the same clock?")
        last = int(numbers.max()) if first else record.last_period + int(numbers.max()) + 1
        totals = np.bincount(numbers - first)
        kept = np.ones(len(totals), bool)
        for spell in arrival_checks.outages(np.append(record.totals.values[-1000:], totals)) * self._drops_outages:
            kept[max(0, spell.start - min(record.totals.n, 1000)) : max(0, spell.stop - min(record.totals.n, 1000))] = (
                False
            )
        rows = (np.cumsum(kept) - 1)[numbers - first]
        counts = count_table(rows, phases, record.edges)
        return self._with_summary(
            rechecked(extended(record, counts, np.column_stack([rows + record.totals.n, phases]), last))
        )

    def _with_summary(self, summary: Any) -> Self:
        return replace(self, _member=process_of(summary), _summary=summary)

    def _from_scratch(self, x: Array) -> Arrivals:
        numbers, phases = periods_and_phases(x, period := self._member.edges[-1])
        record = from_times(numbers, phases, period, self._given_edges, 0.0, int(numbers.max()))
        return Arrivals(process_of(record), record, (), self._drops_outages, self._given_edges)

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
    x, length = as_times(times), checked_period(period)
    edges = None if edges is None else checked_edges(edges, length)
    if (not x.any() and x.ndim == 2) or not len(x):
        raise ValueError("There are no arrivals to fit. Give at least a few.")
    if x.ndim == 2 or (np.ndim(times) == 2 and edges is not None and len(edges) == 2):
        counts = checked_table(x.reshape(len(x), -1), edges)
        edges = np.linspace(0, length, counts.shape[1] + 1) if edges is None else edges
        kept, findings = _without_outages(counts.sum(axis=1), bool(drop_outages))
        record = rechecked(from_counts(edges, counts[kept], None, 0.0, len(counts) - 1))
    else:
        record, findings = _from_times(x, length, edges, is_stamped(times), bool(drop_outages))
    model = Arrivals(process_of(record), record, tuple(findings), bool(drop_outages), edges)
    warn_of(findings_of(model))
    return model


def _from_times(
    x: Floats, period: float, edges: Floats | None, stamped: bool, drop_outages: bool
) -> tuple[ArrivalData, list[Finding]]:
    origin = x.min() // DAY * DAY if stamped else 0.0
    numbers, phases = periods_and_phases(x - origin, period)
    last_period, ends = int(numbers.max()), arrival_checks.unfinished_ends(numbers, phases)
    findings = [
        Finding.of("part of a period", end="begin" if end < last_period else "end", arrivals=np.sum(numbers == end))
        for end in ends
    ]
    whole = ~np.isin(numbers, ends)
    numbers, phases = numbers[whole] - numbers[whole].min(), phases[whole]
    kept, spells = _without_outages(np.bincount(numbers), drop_outages)
    rows = (np.cumsum(kept) - 1)[numbers]
    record = from_times(rows, phases, period, edges, origin, last_period)
    if len(x) < 2 * len(kept):
        findings.append(Finding.of("sparse periods", period=period, unit=", seconds" if stamped else ""))
    elif not stamped and len(x) > 1 and np.ptp(x) < _LEAST_SPAN * period:
        findings.append(Finding.of("short span", share=np.ptp(x) / period, period=period))
    return record, findings + spells + arrival_checks.not_poisson(
        *arrival_checks.spacing_p_value(rows, phases, record.edges)
    )


def _without_outages(totals: Ints, drop: bool) -> tuple[Array, list[Finding]]:
    """Which periods to keep, and what to say of the rest."""
    kept, spells = np.ones(len(totals), bool), arrival_checks.outages(totals)
    if not spells:
        return kept, []
    lengths = [spell.stop - spell.start for spell in spells]
    for spell in spells * drop:
        kept[spell] = False
    facts = {"empty": sum(lengths), "periods": len(totals), "spells": counted(len(spells), "spell")}
    return kept, [Finding.of("outages dropped" if drop else "outages kept", longest=max(lengths), **facts)]
