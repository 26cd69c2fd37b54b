"""Maximum likelihood, and a test of fit, for right-censored data."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from rsiu.inputs import diagnostics
from rsiu.inputs.families.family import Family
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array, Floats

_EVENTS_A_CELL, _MOST_CELLS = 15, 10
# Beyond these, 1 - cdf has lost half its digits, and then the survival function underflows.
_TAIL, _FAR_TAIL = 1e-8, 1e-300
# The probability of a value above x, at theta.
_SURVIVAL = {
    "normal": lambda x, mean, sd: special.ndtr((mean - x) / sd),
    "lognormal": lambda x, mu, sigma: special.ndtr((mu - np.log(x)) / sigma),
    "gamma": lambda x, shape, scale: special.gammaincc(shape, x / scale),
    "beta": lambda x, a, b: special.betainc(b, a, 1 - x),
    "poisson": special.pdtrc,
    "negative_binomial": lambda x, mean, dispersion: special.betainc(
        x + 1, 1 / dispersion, mean * dispersion / (1 + mean * dispersion)
    ),
}


class Censored(NamedTuple):
    values: Array
    mask: Array  # true where the real value is at least the one given

    @property
    def n(self) -> int:
        return len(self.values)


def _log_survival(member: Family, x: Array) -> Floats:
    """The log probability of x or more. A bound at or below the least possible value says nothing."""
    informative = (x > 0) | (member.name == "normal")
    logs = np.zeros(len(x))
    bounds = x[informative] - member.integer
    if member.name == "exponential":
        logs[informative] = -bounds / member.theta[0]
        return logs
    survival = 1 - np.asarray(member.cdf(bounds))
    in_tail, found = survival < _TAIL, np.log(np.maximum(survival, _TAIL))
    if in_tail.any():
        found[in_tail] = _log_tail(member, bounds[in_tail].astype(np.float64))
    logs[informative] = found
    return logs


def _log_tail(member: Family, x: Floats) -> Floats:
    """The log probability of a value above x, where that is too small to get from the distribution function."""
    if member.name == "weibull":
        return -((x / member.theta[1]) ** member.theta[0])
    survival = _SURVIVAL[member.name](x, *member.theta)
    logs, far = np.log(np.maximum(survival, _FAR_TAIL)), survival < _FAR_TAIL
    # So far out, the density falls all but geometrically.
    start = x[far] + member.integer
    step = np.ones(len(start)) if member.integer else 1e-7 * (np.abs(start - member.quantile(np.array([0.5]))))
    here, ahead = member.log_density(start), member.log_density(start + step)
    logs[far] = here + np.log(step / -np.expm1(ahead - here))
    return logs


def log_likelihood(member: Family | None, data: Censored) -> float:
    if member is None:
        return -math.inf
    with np.errstate(all="ignore"):  # a search strays where the density overflows
        total = member.log_density(data.values[~data.mask]).sum() + _log_survival(member, data.values[data.mask]).sum()
    return float(total) if np.isfinite(total) else -math.inf


def check_support(kind: type[Family], data: Censored) -> None:
    """A bound of 0 says nothing, so any family takes it."""
    kind.check(np.where(data.mask & (data.values == 0), 1 if kind.integer else 0.5, data.values))


def estimated(kind: type[Family], data: Censored) -> PointEstimate:
    """By maximum likelihood, with the inverse of the observed information."""
    complete, bounds = data.values[~data.mask], data.values[data.mask]
    if len(complete) < 2:
        raise ValueError(
            f"Only {len(complete)} of the observations are complete, too few to fit. Is the mask the wrong way round?"
        )
    check_support(kind, data)
    start = kind.estimate(kind.summarise(np.append(complete, bounds[~kind.outside_support(bounds)])))
    # Positive parameters move by their logarithms, and all in rough standard errors.
    free = np.array([field in kind.ranges for field in kind.Params._fields])
    units = np.minimum(
        np.sqrt(np.diag(start.covariance(len(complete)))) / np.where(free, 1, start.theta), np.where(free, np.inf, 1)
    )

    def theta_at(z: Floats) -> Floats:
        return np.where(free, start.theta + units * z, start.theta * np.exp(np.clip(units * z * ~free, -50, 50)))

    def loss(z: Floats) -> float:
        return min(-log_likelihood(start.at(theta_at(z)), data), 1e300)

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
    return PointEstimate(member, data.n, covariance, assumption="named", plain=False, worth=len(complete) / data.n)


def goodness_of_fit(member: Family, data: Censored) -> float:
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


def log_rank_p_value(data: Censored, first: int, memory: float) -> float:
    """Mantel's test that the `first` observations and the rest have one distribution, however each was censored."""
    ends, events = np.unique(data.values[~data.mask], return_counts=True)
    later = Censored(data.values[first:], data.mask[first:])

    def at_risk(part: Censored) -> Array:
        complete, bounds = np.sort(part.values[~part.mask]), np.sort(part.values[part.mask])
        # A value that is at least a bound is not known to have passed it.
        return part.n - np.searchsorted(complete, ends) - np.searchsorted(bounds, ends, "right")

    everyone = at_risk(data)
    share = at_risk(later) / everyone
    variance = np.sum(events * share * (1 - share) * (everyone - events) / np.maximum(everyone - 1, 1))
    excess = np.sum(~later.mask) - events @ share
    return float(special.chdtrc(1, excess**2 / max(variance * memory, 1.0)))
