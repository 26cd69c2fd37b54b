"""The moving average of Wu, Wang and Zhou: the outputs of the latest stages, and the variance of their mean."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rsiu import checks
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, Totals
from rsiu.inference.resampling.error import ResamplingError
from rsiu.inference.widths import PairErrors
from rsiu.kernels.base import Floats, Ints

_CANDIDATE_RATES = np.linspace(0, 0.98, 50)


class Entry(NamedTuple):
    totals: Any  # a `Totals`, where the runs are the same for every design
    sizes: Floats  # observations behind each parameter
    inverse_sizes: Floats  # the sum over stages of 1 / sizes
    ranked_inverse_sizes: Floats  # the sum over stages of stage / sizes


@dataclass(frozen=True)
class Ledger:
    """Running totals at the end of each stage. Stages have equal replications.

    Successive ledgers share one list, and each reads only its own first `stages` entries.
    """

    entries: list[Entry] = field(default_factory=list)
    stages: int = 0

    def extended(self, totals: Totals | None, sizes: Floats) -> Ledger:
        stage = self.stages + 1
        inverse, ranked = 1 / sizes, stage / sizes
        if self.stages:
            last = self.entries[self.stages - 1]
            inverse, ranked = inverse + last.inverse_sizes, ranked + last.ranked_inverse_sizes
        self.entries[self.stages :] = [Entry(totals, sizes, inverse, ranked)]
        return Ledger(self.entries, stage)

    def choices(self, drop_rate: float | None) -> Ints:
        """How many stages might be dropped: the number for a fixed rate, or a range to optimise over."""
        rates = _CANDIDATE_RATES if drop_rate is None else np.array([drop_rate])
        return np.minimum((rates * self.stages + 1e-9).astype(np.int64), self.stages - 1)

    def window(self, dropped: int) -> Totals:
        latest = self.entries[self.stages - 1].totals
        return latest.since(self.entries[dropped - 1].totals) if dropped else latest

    def first_sizes(self, dropped: Ints) -> Floats:
        """The observations behind each parameter at each window's first stage."""
        return np.array([self.entries[stage].sizes for stage in dropped.tolist()])

    def input_factors(self, dropped: Ints) -> Floats:
        """The variance of each window's average estimate over that of today's, for each parameter.

        The estimates of stages a and b have the covariance of the later one. With equal batches this tends to
        the paper's lambda_I.
        """
        latest, zero = self.entries[self.stages - 1], np.zeros_like(self.entries[0].sizes)
        before = [self.entries[stage - 1][2:] if stage else (zero, zero) for stage in dropped.tolist()]
        inverse, ranked = (np.array(latest[2:]) - np.array(before)).swapaxes(0, 1)
        start = dropped[:, None]
        return (2 * ranked - (2 * start + 1) * inverse) * latest.sizes / (self.stages - start) ** 2


class WindowError(PairErrors):
    """Each design's mean over the latest stages, and the variance of each pair's difference."""

    def __init__(self, ledger: Ledger, drop_rate: float | None, evidence: Evidence, estimate: Estimate) -> None:
        dropped, self._averaging = _best_window(ledger, drop_rate, evidence, estimate)
        super().__init__(evidence, estimate, window := ledger.window(dropped), self._averaging)
        self.means = window.outputs / window.count

    def beyond_theta(self, name: str, error: ResamplingError) -> Floats:
        return error.extra * self._averaging[self.estimate.slices[name].start]


def _best_window(ledger: Ledger, drop_rate: float | None, evidence: Evidence, estimate: Estimate) -> tuple[int, Floats]:
    """The number of stages to drop that minimises the variance of the leader's closest comparison."""
    choices, totals, pairs = ledger.choices(drop_rate), evidence.totals, evidence.pairs
    factors = ledger.input_factors(choices)
    rivals, _ = pairs.of(int(totals.outputs.argmax()))
    if not len(rivals):
        return int(choices[0]), factors[0]
    by_parameter = (pairs.differences(totals.gradient)[rivals] @ estimate.root / totals.count) ** 2
    for name, error in evidence.resampling.items():
        by_parameter[:, estimate.slices[name].start] += np.maximum(error.extra[rivals], 0)
    noise, gaps = pairs.variance[rivals] / totals.count, pairs.differences(totals.outputs)[rivals] / totals.count
    closest = np.argmax((by_parameter.sum(axis=1) + noise) / (gaps**2 + 1e-150))
    variances = factors @ by_parameter[closest] + noise[closest] * ledger.stages / (ledger.stages - choices)
    best = variances.argmin()
    return int(choices[best]), factors[best]


def checked_drop_rate(drop_rate: Any, applies: bool) -> float | None:
    """A fixed rate, or None for the optimal one."""
    if isinstance(drop_rate, str):
        checks.one_of("drop_rate, unless it is a number,", drop_rate, ["optimal"])
        return None
    if not 0 <= (rate := checks.real_number("drop_rate", drop_rate)) < 1:
        raise ValueError(f"drop_rate is the share of stages dropped, from 0 up to but not 1; got {drop_rate!r}.")
    if not applies:
        raise ValueError("method='recentred' drops no stages. Leave drop_rate out, or choose another method.")
    return rate
