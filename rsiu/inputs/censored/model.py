"""Fits to data of which some are only lower bounds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from rsiu.inputs import diagnostics
from rsiu.inputs.censored.likelihood import (
    Censored,
    check_support,
    estimated,
    goodness_of_fit,
    log_likelihood,
    log_rank_p_value,
)
from rsiu.inputs.diagnostics import OF_A_FIT, OF_A_STREAM
from rsiu.inputs.families.family import FAMILIES
from rsiu.inputs.family_choice import Candidate
from rsiu.inputs.findings import Finding
from rsiu.inputs.fitting import Fit, Sketch
from rsiu.inputs.model import describe, estimate_of
from rsiu.inputs.patterns import Patterns, is_sorted, patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array
from rsiu.storage.codec import Record, Records
from rsiu.text import listing

_FAMILIES = ("exponential", "weibull", "gamma", "lognormal", "normal", "beta", "poisson", "negative_binomial")
_FEW = 0.1  # of the values. More that are 0 or less belong to the quantity, and are not slips.


def checked_mask(censored: Any, size: int) -> Array:
    mask = np.asarray(censored)
    if mask.shape != (size,):
        raise ValueError(f"censored needs one flag for each of the {size:,} observations; got shape {mask.shape}.")
    if mask.dtype.kind not in "biufO" or pd.isna(mask).any() or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            "censored must hold only true and false, or 1 and 0: true where the real value is at least the one given."
        )
    return mask.astype(bool)


@dataclass(frozen=True, eq=False, repr=False)
class CensoredFit(Fit):
    _records: ClassVar[Records] = {"censored": Record(Censored, "values mask")}

    _summary: Censored
    _point: PointEstimate = field(kw_only=True)
    _tests_independence: bool = field(kw_only=True)

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        return (*self._findings, *diagnostics.too_few(self._member, int(np.sum(~self._summary.mask))))

    def _summary_with(self, x: Array) -> Censored:
        if x.dtype.kind == "U":
            self._member.check(x)
        if x.shape[1:] not in ((), (2,)):
            raise ValueError(f"Give complete values, or a row of (value, censored) for each; got shape {x.shape}.")
        values, mask = (x, np.zeros(len(x), bool)) if x.ndim == 1 else (x[:, 0], checked_mask(x[:, 1], len(x)))
        check_support(type(self._member), Censored(values, mask))
        return Censored(np.append(self._summary.values, values), np.append(self._summary.mask, mask))

    def _with_summary(self, summary: Any) -> Self:
        point = estimated(type(self._member), summary)
        return replace(self, _member=point.member, _summary=summary, _point=point)

    def _from_scratch(self, x: Array) -> Fit:
        """The new values are cut off as the data were, by limits from the reverse Kaplan-Meier estimate."""
        values, mask = self._summary
        order = np.lexsort([mask, values])
        reached = 1 - np.cumprod(1 - mask[order] / np.arange(len(order), 0, -1))
        rng = np.random.default_rng(np.frombuffer(x[:8].astype(np.float64).tobytes(), np.uint32))
        limits = np.append(values[order], np.inf)[np.searchsorted(reached, rng.random(len(x)), "right")]
        return self._with_summary(Censored(np.minimum(x, limits), x > limits - self._member.integer))

    def _check_stream(self, start: Self, kept: None) -> list[Finding]:
        found = _patterns(self._summary.values[start.n :])
        found = found._replace(change_at=start.n + found.change_at)
        findings = diagnostics.order_findings(found, OF_A_STREAM, self._tests_independence, "censored dependence")
        findings += _misfit(self.family, goodness_of_fit(self._member, self._summary), OF_A_STREAM.misfit)
        if min(estimate_of(start).effective_size, self.n - start.n) >= diagnostics.FEWEST_FOR_A_SHIFT:
            findings += diagnostics.shift(log_rank_p_value(self._summary, start.n, diagnostics.clear_memory(found)))
        return findings

    def _exact_data(self) -> tuple[Array, ...]:
        return tuple(self._summary)

    @property
    def _estimate(self) -> PointEstimate:
        return self._point

    def _report(self) -> list[str | pd.DataFrame]:
        censored = f"{self.n:,} observations, of which {self._summary.mask.sum():,} are censored"
        return [f"{self.family}({describe(self.params)}), fitted to {censored}\n{self.reason}"]


def _patterns(values: Array) -> Patterns:
    return Patterns() if is_sorted(values) else patterns_in(values)


def _misfit(family: str, p_value: float, level: float) -> list[Finding]:
    finding = Finding.of("censored misfit", family=family, test="Akritas's chi-square", p_value=p_value)
    return [finding] if p_value < level else []


def _not_above_zero(x: Array, mask: Array) -> list[Finding]:
    """A few such values are enough to rule out the usual families for durations."""
    odd = (x < 0) | ((x == 0) & ~mask)
    if not 0 < odd.mean() <= _FEW:
        return []
    return [Finding.of("not above zero", count=int(odd.sum()), value=float(x[odd][0]), position=int(odd.argmax()))]


def censored_fit(
    x: Array, mask: Array, family: str, dependent: bool | None, *, ordered: bool, notes: Sequence[Finding] = ()
) -> Fit:
    if x.ndim > 1 or x.dtype.kind == "U" or family not in ("auto", *_FAMILIES):
        raise ValueError(
            f"censored needs single numbers, and a family that says what lies beyond them: {listing(_FAMILIES)}."
        )
    if dependent:
        raise ValueError("Censored data are taken as independent. Leave dependent out.")
    data, fits = Censored(x, mask), dict[Candidate, PointEstimate]()
    counts = x.std() < 10 and not (x % 1).any()
    for name in [family] if family != "auto" else [one for one in _FAMILIES if counts or not FAMILIES[one].integer]:
        try:
            point = estimated(FAMILIES[name], data)
        except ValueError:
            if family != "auto" or (name == "normal" and not fits and np.sum(~mask) < 2):
                raise
            continue
        bic = len(point.root) * math.log(np.sum(~mask)) - 2 * log_likelihood(point.member, data)
        if family != "auto" or name != "normal" or x.min() < 0 or special.ndtr(-np.divide(*point.member.theta)) < 0.001:
            fits[Candidate(name, bic, goodness_of_fit(point.member, data), describe(point.member.params))] = point
    if not fits:
        raise ValueError("No family can be fitted to these censored data. Name one to see why.")
    ranked = sorted(fits, key=lambda one: (one.p_value < diagnostics.REJECTION_LEVEL, one.bic))
    point, reason = fits[ranked[0]], Fit.reason
    if family == "auto":
        reason = "Chosen by BIC. Censored data can't be resampled, so this family is assumed."
    messages = _misfit(point.member.name, ranked[0].p_value, diagnostics.REJECTION_LEVEL)
    if family == "auto" and not point.member.integer:
        messages = [*_not_above_zero(x, mask), *messages]
    found = _patterns(x) if ordered else Patterns()
    messages += diagnostics.order_findings(found, OF_A_FIT, dependent is None, "censored dependence")
    described = (*notes, *messages), reason, tuple(ranked), Sketch.of(x if ordered else None, x)
    return CensoredFit(point.member, data, *described, _point=point, _tests_independence=dependent is None)
