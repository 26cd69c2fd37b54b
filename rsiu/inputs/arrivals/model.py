"""An arrival process fitted to some periods of data (after Morgan, Titman, Worthington and Nelson)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.arrivals import checks as arrival_checks
from rsiu.inputs.arrivals.data import ArrivalData, process_of
from rsiu.inputs.arrivals.process import ArrivalProcess
from rsiu.inputs.arrivals.reading import as_batch, extended, first_data
from rsiu.inputs.findings import Finding
from rsiu.inputs.model import Estimated
from rsiu.inputs.patterns import patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array, Floats
from rsiu.kernels.quantiles import student_factor
from rsiu.storage.codec import Record, Records
from rsiu.text import Periods, counted, number, observed

# From this many periods, the variance of their totals is trusted with Student's t even if they pass as Poisson.
_ENOUGH_PERIODS = 4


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
            "spacing findings resolution?",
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
        return as_batch(data, len(self._member.rates), self._columns, self._takes_totals)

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
            self._with_summary(extended(self._summary, x, self._drops_outages, self._given_edges)) if len(x) else self
        )

    def _with_summary(self, summary: Any) -> Self:
        return replace(self, _member=process_of(summary), _summary=summary)

    def _from_scratch(self, x: Array) -> Arrivals:
        data = first_data(x, self._member.edges[-1], self._drops_outages, self._given_edges)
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
