"""Fits to data of which some are only lower bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import optimize, special

from rsiu.inputs import diagnostics
from rsiu.inputs.families.family import FAMILIES, Distribution, Family
from rsiu.inputs.family_choice import Candidate
from rsiu.inputs.findings import Finding
from rsiu.inputs.fitting import Fit, Sketch
from rsiu.inputs.model import describe
from rsiu.inputs.patterns import Patterns, is_sorted, patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array, Floats
from rsiu.text import listing

_FAMILIES = ("exponential", "weibull", "gamma", "lognormal", "normal", "beta", "poisson", "negative_binomial")
_EVENTS_A_CELL, _MOST_CELLS = 15, 10


class Censored(NamedTuple):
    values: Array
    mask: Array  # true where the real value is at least the one given

    @property
    def n(self) -> int:
        return len(self.values)


def checked_mask(censored: Any, size: int) -> Array:
    mask = np.asarray(censored)
    if mask.shape != (size,):
        raise ValueError(f"censored needs one flag for each of the {size:,} observations; got shape {mask.shape}.")
    if mask.dtype.kind not in "biufO" or pd.isna(mask).any() or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            "censored must hold only true and false, or 1 and 0: true where the real value is at least the one given."
        )
    return mask.astype(bool)


def _log_survival(member: Family, x: Array) -> Floats:
    """The log probability of x or more. A bound at or below the least possible value says nothing."""
    informative = (x > 0) | (member.name == "normal")
    logs = np.zeros(len(x))
    bounds = x[informative] - member.integer
    logs[informative] = (
        -bounds / member.theta[0]
        if member.name == "exponential"
        else np.log(np.maximum(1 - np.asarray(member.cdf(bounds)), 1e-300))
    )
    return logs


def _log_likelihood(member: Family | None, data: Censored) -> float:
    if member is None:
        return -math.inf
    with np.errstate(all="ignore"):  # a search strays where the density overflows
        total = member.log_density(data.values[~data.mask]).sum() + _log_survival(member, data.values[data.mask]).sum()
    return float(total) if np.isfinite(total) else -math.inf


def _estimated(kind: type[Family], data: Censored) -> PointEstimate:
    """By maximum likelihood, with the inverse of the observed information."""
    complete, bounds = data.values[~data.mask], data.values[data.mask]
    if len(complete) < 2:
        raise ValueError(
            f"Only {len(complete)} of the observations are complete, too few to fit. Is the mask the wrong way round?"
        )
    kind.check(np.where(data.mask & (data.values == 0), complete[0], data.values))
    start = kind.estimate(kind.summarise(np.append(complete, bounds[~kind.outside_support(bounds)])))
    # Positive parameters move by their logarithms, and all in rough standard errors.
    free = np.array([field in kind.ranges for field in kind.Params._fields])
    units = np.minimum(
        np.sqrt(np.diag(start.covariance(len(complete)))) / np.where(free, 1, start.theta), np.where(free, np.inf, 1)
    )

    def theta_at(z: Floats) -> Floats:
        return np.where(free, start.theta + units * z, start.theta * np.exp(np.clip(units * z * ~free, -50, 50)))

    def loss(z: Floats) -> float:
        return min(-_log_likelihood(start.at(theta_at(z)), data), 1e300)

    simplex = np.vstack([np.zeros(len(units)), 2 * np.eye(len(units))])
    options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-9, "maxiter": 2000}
    best = optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options).x
    steps = 0.02 * np.eye(len(best))
    hessian = (
        np.array(
            [
                [loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b) for a in steps]
                for b in steps
            ]
        )
        / 0.04**2
    )
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 1e-6):
        raise ValueError(
            f"The censored data don't pin {kind.name} down. Fit a family with fewer parameters, or give more "
            "complete observations."
        )
    member = kind(theta_at(best))
    slopes = units * np.where(free, 1, member.theta)
    covariance = np.linalg.inv(hessian) * np.outer(slopes, slopes)
    return PointEstimate(
        member, data.n, covariance, assumption="named", watches_order=True, plain=False, worth=len(complete) / data.n
    )


def _goodness_of_fit(member: Family, data: Censored) -> float:
    """Complete values in each of a few cells, against the hazard that the data were exposed to there (Akritas 1988)."""
    complete = data.values[~data.mask]
    cells = min(len(complete) // _EVENTS_A_CELL, _MOST_CELLS)
    if member.integer or cells <= len(member.theta):
        return math.nan
    cuts = (
        np.unique(np.quantile(complete, np.arange(1, cells) / cells, method="lower"))
        + diagnostics.rounding_step(data.values) / 2
    )
    hazards = -_log_survival(member, data.values.astype(np.float64))
    expected = np.diff([0, *(np.minimum(hazards, -edge).sum() for edge in _log_survival(member, cuts)), hazards.sum()])
    seen = np.bincount(np.searchsorted(cuts, complete), minlength=len(expected))
    freedom = len(expected) - len(member.theta) + 0.5  # a fit to ungrouped data takes somewhat fewer than it has
    return float(special.chdtrc(max(freedom, 1), np.sum((seen - expected) ** 2 / np.maximum(expected, 1e-300))))


@dataclass(frozen=True, eq=False, repr=False)
class CensoredFit(Fit):
    _summary: Censored  # type: ignore[assignment]
    _point: PointEstimate = field(kw_only=True)

    @property
    def n(self) -> int:
        return self._summary.n

    @property
    def dependent(self) -> bool:
        return False

    @property
    def _findings_now(self) -> tuple[Finding, ...]:
        return (*self._findings, *diagnostics.too_few(self._member, int(np.sum(~self._summary.mask))))

    def updated(self, batch: Any) -> Self:
        """A new model, fitted to the earlier data and the batch: complete values, or rows of (value, censored)."""
        x = self._as_batch(batch)
        if not len(x):
            return self
        if x.shape[1:] not in ((), (2,)):
            raise ValueError(f"Give complete values, or a row of (value, censored) for each; got shape {x.shape}.")
        values, mask = (x, np.zeros(len(x), bool)) if x.ndim == 1 else (x[:, 0], checked_mask(x[:, 1], len(x)))
        return self._with_summary(
            Censored(np.append(self._summary.values, values), np.append(self._summary.mask, mask))
        )

    def _with_summary(self, summary: Any) -> Self:
        point = _estimated(type(self._member), summary)
        return replace(self, _member=point.member, _summary=summary, _point=point)

    def _from_scratch(self, x: Array) -> Fit:
        """The new values are cut off as the data were, by limits from the reverse Kaplan-Meier estimate."""
        values, mask = self._summary
        order = np.lexsort([mask, values])
        reached = 1 - np.cumprod(1 - mask[order] / np.arange(len(order), 0, -1))
        rng = np.random.default_rng(np.frombuffer(x[:8].astype(np.float64).tobytes(), np.uint32))
        limits = np.append(values[order], np.inf)[np.searchsorted(reached, rng.random(len(x)), "right")]
        return self._with_summary(Censored(np.minimum(x, limits), x > limits - self._member.integer))

    def _assuming_family(self) -> Self:
        return self

    def _resampled(self, size: int, rng: np.random.Generator) -> Distribution:
        return self._point.draw(rng, math.sqrt(self.n / size))[1]

    @property
    def _estimate(self) -> PointEstimate:
        return self._point

    @property
    def _estimate_if_read(self) -> PointEstimate:
        return self._point

    def _report(self) -> list[str | pd.DataFrame]:
        censored = f"{self.n:,} observations, of which {self._summary.mask.sum():,} are censored"
        return [f"{self.family}({describe(self.params)}), fitted to {censored}\n{self.reason}"]


def censored_fit(x: Array, mask: Array, family: str, dependent: bool | None, *, ordered: bool) -> Fit:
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
            point = _estimated(FAMILIES[name], data)
        except ValueError:
            if family != "auto" or (name == "normal" and not fits and np.sum(~mask) < 2):
                raise
            continue
        bic = len(point.root) * math.log(np.sum(~mask)) - 2 * _log_likelihood(point.member, data)
        if family != "auto" or name != "normal" or x.min() < 0 or special.ndtr(-np.divide(*point.member.theta)) < 0.001:
            fits[Candidate(name, bic, _goodness_of_fit(point.member, data), describe(point.member.params))] = point
    if not fits:
        raise ValueError("No family can be fitted to these censored data. Name one to see why.")
    ranked = sorted(fits, key=lambda one: (one.p_value < diagnostics.REJECTION_LEVEL, one.bic))
    point, reason = fits[ranked[0]], Fit.reason
    if family == "auto":
        reason = "Chosen by BIC. Censored data can't be resampled, so this family is assumed."
    messages = []
    if ranked[0].p_value < diagnostics.REJECTION_LEVEL:
        test = "Akritas's chi-square"
        messages.append(Finding.of("censored misfit", family=point.member.name, test=test, p_value=ranked[0].p_value))
    found = patterns_in(x) if ordered and not is_sorted(x) else Patterns()
    messages += diagnostics.drift(found)
    if found.dependence_p < diagnostics.DEPENDENCE_LEVEL and dependent is None:
        messages.append(diagnostics.dependence(found, "censored dependence"))
    return CensoredFit(
        point.member, data, tuple(messages), reason, tuple(ranked), Sketch.of(x if ordered else None, x), _point=point
    )
