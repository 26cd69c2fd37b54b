"""What an arrival model keeps of its data, and the process that follows from that."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.arrivals import checks as arrival_checks
from rsiu.inputs.arrivals.process import ArrivalProcess
from rsiu.inputs.findings import Finding
from rsiu.inputs.patterns import patterns_in, season_length
from rsiu.inputs.series import Series
from rsiu.kernels.base import Floats, Ints

_BUSY_LEVEL = 0.05
_RECHOOSE_GROWTH = 4


class ArrivalData(NamedTuple):
    """What an arrival model keeps of its data."""

    edges: Floats
    counts: Series  # a row for each period
    sums: Ints  # for each interval
    totals: Series  # for each period
    # Each arrival's period and its time within it, for as long as the edges are free to be chosen again.
    arrivals: Series | None
    origin: float  # the time at which period 0 starts
    last_period: int  # by that clock, of the data so far
    reviewed_at: int = 0  # periods
    chosen_at: int = 0
    within: float = 1.0  # how much more than Poisson arrivals the split of a period varies, and its total's mean
    between: float = 1.0
    findings: tuple[Finding, ...] = ()


def count_table(rows: Ints, phases: Floats, edges: Floats) -> Ints:
    cells = rows * (len(edges) - 1) + np.searchsorted(edges, phases, "right") - 1
    return np.bincount(cells, minlength=(rows.max() + 1) * (len(edges) - 1)).reshape(-1, len(edges) - 1)


def from_counts(edges: Floats, counts: Ints, arrivals: Series | None, origin: float, last_period: int) -> ArrivalData:
    if not counts.any():
        raise ValueError("There are no arrivals to fit. Give at least a few.")
    return ArrivalData(
        edges,
        Series(counts),
        counts.sum(axis=0),
        Series(counts.sum(axis=1)),
        arrivals,
        origin,
        last_period,
        0,
        len(counts),
    )


def from_times(
    rows: Ints, phases: Floats, period: float, edges: Floats | None, origin: float, last_period: int
) -> ArrivalData:
    arrivals = Series(np.column_stack([rows, phases])) if edges is None else None
    edges = arrival_checks.chosen_edges(phases, period) if edges is None else edges
    return rechecked(from_counts(edges, count_table(rows, phases, edges), arrivals, origin, last_period))


def extended(record: ArrivalData, counts: Ints, arrivals: Floats | None, last_period: int) -> ArrivalData:
    kept = record.arrivals.extended(arrivals) if record.arrivals and arrivals is not None else None
    totals = record.totals.extended(counts.sum(axis=1))
    record = record._replace(
        counts=record.counts.extended(counts),
        sums=record.sums + counts.sum(axis=0),
        totals=totals,
        arrivals=kept,
        last_period=last_period,
    )
    if kept is None or totals.n < _RECHOOSE_GROWTH * record.chosen_at:
        return record
    # What coarse intervals miss doesn't shrink with the data, as the rest of the error does, so they are refined.
    rows, phases = kept.values[:, 0].astype(np.int64), kept.values[:, 1]
    edges = max(record.edges, arrival_checks.chosen_edges(phases, record.edges[-1]), key=len)
    return from_counts(edges, count_table(rows, phases, edges), kept, record.origin, last_period)


def rechecked(record: ArrivalData) -> ArrivalData:
    """With the checks that pass over all the periods made again, if those have grown by a quarter."""
    totals = record.totals.values
    if len(totals) < 1.25 * record.reviewed_at:
        return record
    within, p_value = arrival_checks.within_dispersion(record.counts.values)
    found = patterns_in(totals)
    between = found.memory if found.dependence_p < diagnostics.DEPENDENCE_LEVEL else 1.0
    findings = diagnostics.drift(found, diagnostics.DRIFT_LEVEL / 2, "period")
    if seasons := season_length(totals):
        findings.append(Finding.of("longer period", periods=seasons))
    if p_value < 0.001:
        findings.append(Finding.of("varying pattern", ratio=within))
    return record._replace(reviewed_at=len(totals), within=max(1.0, within), between=between, findings=tuple(findings))


def process_of(record: ArrivalData) -> ArrivalProcess:
    totals = record.totals.values
    rates, mean, freedom = record.sums / (len(totals) * np.diff(record.edges)), totals.mean(), len(totals) - 1
    busy = freedom and special.chdtrc(freedom, freedom * totals.var(ddof=1) / mean) < _BUSY_LEVEL
    return ArrivalProcess(record.edges, np.append(rates, [(totals.var(ddof=1) - mean) / mean**2] if busy else []))
