"""Arrivals fitted to some periods of data: replayed, or Poisson (after Morgan, Titman, Worthington and Nelson)."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from rsiu import checks
from rsiu.inputs import diagnostics
from rsiu.inputs.arrivals import checks as arrival_checks
from rsiu.inputs.arrivals.clock import Clock
from rsiu.inputs.arrivals.data import ArrivalData, clock_of, process_of
from rsiu.inputs.arrivals.log import Log
from rsiu.inputs.arrivals.process import ArrivalProcess
from rsiu.inputs.arrivals.reading import as_batch, extended, first_data
from rsiu.inputs.arrivals.replay import Replay
from rsiu.inputs.arrivals.ties import Ties
from rsiu.inputs.dependence import long_run_freedom
from rsiu.inputs.families.family import Distribution
from rsiu.inputs.findings import Finding
from rsiu.inputs.model import Estimated, Identity, summary_of
from rsiu.inputs.patterns import patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array, Floats
from rsiu.kernels.quantiles import student_factor
from rsiu.storage.codec import Record, Records
from rsiu.text import Periods, counted, number, observed

# From this many periods, the variance of their totals is trusted with Student's t even if they pass as Poisson.
_ENOUGH_PERIODS = 4
# From about here a replay's interval for a queue's wait covers 90%, whatever the arrivals. See validation/arrivals.py.
FEWEST_TO_REPLAY = 7
_MOST_FACTOR = 1000  # each whole multiple is another period to merge
_ABOUT_POISSON = "bursts", "even spacing", "varying pattern"


@dataclass(frozen=True, eq=False, repr=False)
class Arrivals(Estimated):
    """An arrival process whose rate repeats each period. Make one with `fit_arrivals`.

    Attributes
    ----------
    params
        `edges` and `rates`: the mean rate is `rates[i]` from `edges[i]` to `edges[i + 1]` of each period.
        `dispersion` is the variance of a period's level, by which its rates are all multiplied. Poisson arrivals
        follow these, with a gamma level of mean 1. Of periods that are replayed they are only a description.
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
            "spacing findings resolution? dependence? ties? revision? dates? clock?",
        ),
        "clock": Record(Clock, "period unit start weekday anchor zone closed labelled open_intervals"),
        "ties": Record(Ties, "spread groups"),
    }

    _member: ArrivalProcess
    _summary: ArrivalData
    _drops_outages: bool = False
    _given_edges: Floats | None = None
    _takes_totals: bool = False  # whether one column is a table of counts, as in the first data
    _poisson: bool | None = field(default=None, kw_only=True)  # None leaves it to the number of periods
    _earlier_log: Log | None = field(default=None, kw_only=True)  # of the periods before the last batch

    @property
    def _replays(self) -> bool:
        return self.n >= FEWEST_TO_REPLAY if self._poisson is None else not self._poisson

    @property
    def n(self) -> int:
        return Periods(self._summary.totals.n)

    @property
    def _clock(self) -> Clock:
        return clock_of(self._summary)

    @property
    def table(self) -> pd.DataFrame:
        member, point = self._member, self._poisson_estimate
        rates, exposure = member.rates, self.n * member.lengths
        # Garwood's interval for a Poisson count, at the count that would have this relative error.
        worth = np.where(rates > 0, rates / np.maximum(np.diag(point.covariance)[: len(rates)], 1e-300), exposure)
        worth /= student_factor(1.96, point.freedom) ** 2
        lower, upper = (
            special.gammaincinv(np.maximum(rates * worth + more, 1e-300), level) / worth
            for more, level in ((0, 0.025), (1, 0.975))
        )
        rates, lower, upper = member.factor * np.array([rates, lower, upper])
        columns = {"start": member.edges[:-1], "end": member.edges[1:], "rate": rates, "lower": lower, "upper": upper}
        return pd.DataFrame(columns).rename_axis("interval")

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        data = self._summary
        outages = arrival_checks.outage_findings(data.recorded.values, self._drops_outages)
        findings = [*data.notes, *self._findings, *outages, *data.spacing, *data.findings]
        if self._replays:
            findings = [one for one in findings if one.code not in _ABOUT_POISSON]
        elif self.n < _ENOUGH_PERIODS and not self._member.dispersion:
            findings.append(Finding.of("few periods", periods=observed(self.n)))
        return (*findings, *diagnostics.too_few(self._member, int(data.sums.sum())))

    def _as_batch(self, data: Any) -> Array:
        return as_batch(data, self._member.edges, self._clock, self._columns, self._takes_totals)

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

    def scaled(self, factor: float) -> Self:
        """A what-if: so many times as many arrivals, at the same times of day, with the same data and their error.

        A replayed period is thinned, or has a thinned copy of another added to it. Groups stay whole. Poisson arrivals
        have their rates multiplied. Later batches of data are given as they were observed.

        Parameters
        ----------
        factor : float
            Such as 1.1, for 10% more.
        """
        whole = self._member.factor * checks.positive("factor", factor)
        if not 1 / _MOST_FACTOR <= whole <= _MOST_FACTOR:
            raise ValueError(f"factor must be from 1/{_MOST_FACTOR} to {_MOST_FACTOR}, in all; got {whole:g}.")
        return replace(self, _member=process_of(self._summary, whole))

    def _with_summary(self, summary: Any) -> Self:
        member, log = process_of(summary, self._member.factor), vars(self).get("_log", self._earlier_log)
        return replace(self, _member=member, _summary=summary, _earlier_log=log)

    def _assuming_family(self) -> Self:
        return replace(self, _poisson=True) if self._poisson is not True else self

    def _as_truth(self, truth: Any) -> Any:
        """A what-if scales the truth's draws too. Its data stay unscaled."""
        if not isinstance(truth, Arrivals):
            return truth
        return replace(truth, _member=process_of(summary_of(truth), self._member.factor))

    def _resampled(self, size: int, rng: np.random.Generator) -> Distribution:
        return self._estimate.member.resample(size, rng) if self._replays else super()._resampled(size, rng)

    def _from_scratch(self, x: Array) -> Arrivals:
        data = first_data(x, self._clock, self._drops_outages, self._given_edges)
        return replace(self._with_summary(data), _findings=(), _earlier_log=None)

    def _check_stream(self, start: Self, kept: None) -> list[Finding]:
        """For drift in the totals, and for a change since the first data in them or in any interval's counts."""
        counts, totals = self._summary.counts.values, self._summary.totals.values
        findings = diagnostics.drift(patterns_in(totals), diagnostics.STREAM_LEVEL, "period")
        memory = max(diagnostics.clear_memory(patterns_in(part)) for part in np.split(totals, [start.n]))
        # The root of a Poisson count is close to normal, with a variance of a quarter.
        roots = np.sqrt(np.column_stack([totals, counts]) + 3 / 8)
        return findings + diagnostics.shift(diagnostics.two_sample_p_value(roots, start.n, memory, 1 / 4))

    def _exact_data(self) -> tuple[Array, ...]:
        data = self._summary
        times = (self._log.starts.values,) if self._replays and data.arrivals else ()
        return data.counts.values, data.recorded.values, *times

    def _identity(self) -> Identity:
        identity, factor = super()._identity(), self._member.factor
        kind = identity.kind if factor == 1 else f"{identity.kind}, times {factor!r}"
        return identity._replace(kind=kind if self._poisson else f"{kind}, poisson = {self._poisson}")

    @cached_property
    def _covariance(self) -> Floats:
        record, member = self._summary, self._member
        spread = record.totals.values.var(ddof=1) if self.n > 1 else 0.0
        modelled = member.expected * (1 + member.dispersion * member.expected)
        return member.period_covariance(record.within, record.between * max(1.0, spread / modelled)) / self.n

    @cached_property
    def _log(self) -> Log:
        return Log.of(self._summary, self._earlier_log)

    @cached_property
    def _estimate(self) -> PointEstimate:
        return self._replay_estimate(read=False) if self._replays else self._poisson_estimate

    @cached_property
    def _estimate_if_read(self) -> PointEstimate:
        return self._replay_estimate(read=True) if self._replays else self._poisson_estimate

    def _replay_estimate(self, *, read: bool) -> PointEstimate:
        n, dependence = int(self.n), self._summary.dependence
        block, memory = dependence.block(n) if dependence.found_at else 1, dependence.memory
        member = Replay(self._log, self._member, block, memory, self._summary.counts.values if read else None)
        freedom = long_run_freedom(n, memory) if read and member.in_blocks else math.inf
        provisos = [("replay" if self._summary.arrivals else "replayed counts", ""), *self._what_if]
        if read:
            provisos.append(("rates read", ""))
        return PointEstimate(
            member, n, member.covariance(n - 1), memory, freedom, "", True, False, subsampled=False, provisos=provisos
        )

    @property
    def _what_if(self) -> list[tuple[str, str]]:
        return [("scaled", f"{number(self._member.factor)} times")] if self._member.factor != 1 else []

    @cached_property
    def _poisson_estimate(self) -> PointEstimate:
        freedom = (
            max(2, self.n / self._summary.between) - 1
            if self.n >= _ENOUGH_PERIODS or self._member.dispersion
            else math.inf
        )
        arrivals = int(self._summary.sums.sum())
        point = PointEstimate(self._member, arrivals, self._covariance, 1.0, freedom, "poisson", True, False)
        return replace(point, subsampled=False, provisional=self._poisson is None, provisos=self._what_if)

    def __repr__(self) -> str:
        intervals = counted(len(self._member.rates), "interval")
        expected = number(self._member.factor * self._member.expected)
        return f"<Arrivals: {expected} a period in {intervals}, n={int(self.n)}>"

    def _report(self) -> list[str | pd.DataFrame]:
        member, rates = self._member, self.params.rates
        sentences = [
            f"Arrivals at {number(member.factor * member.expected)} a period of {number(member.edges[-1])}, fitted to "
            f"{self._summary.sums.sum():,} in {observed(self.n)}. Over {counted(len(rates), 'interval')}, the rate "
            f"runs from {number(rates.min())} to {number(rates.max())} a unit of time."
        ]
        if member.factor != 1:
            sentences.append(f"This is a what-if, with {number(member.factor)} times as many arrivals as the data.")
        if member.dispersion:
            spread = math.sqrt(member.dispersion)
            sentences.append(f"Some periods are busier than others: their levels have a spread of {spread:.0%}.")
        return [" ".join([*sentences, *self._clock.described(self._summary.origin), *self._how_drawn()]), self.table]

    def _how_drawn(self) -> list[str]:
        data = self._summary
        if not self._replays:
            why = "" if self._poisson else f", since it takes {FEWEST_TO_REPLAY} periods to replay them"
            return [f"They are simulated as a Poisson process{why}."]
        sentences = ["Whole recorded periods are replayed."]
        if data.dependence.found_at:
            sentences.append(f"They are dependent, so they come in runs of {data.dependence.block(self.n)}.")
        if data.arrivals is None:
            sentences.append("Times are spread at random within their intervals.")
        elif data.ties.spread:
            groups = ", with groups kept together" if len(data.ties.groups) else ""
            sentences.append(f"Times were rounded to {number(data.ties.spread)}, and are spread within that{groups}.")
        return sentences


def poisson_choice(model: Arrivals) -> bool | None:
    return model._poisson


def assuming_poisson(model: Arrivals, poisson: bool | None) -> Arrivals:
    if poisson is False and model.n < 2:
        raise ValueError(
            "One period can't show how periods differ, so it can't be replayed. Give more, or assume Poisson arrivals."
        )
    return replace(model, _poisson=poisson)
