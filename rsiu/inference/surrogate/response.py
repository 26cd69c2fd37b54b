"""A Gaussian process for one output's mean over the designs, on a scale that tames the very bad ones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from rsiu.inference.gaussian_process import Matern, profile_likelihood
from rsiu.inference.surrogate.noise import SharedNoise, apart
from rsiu.kernels.base import Floats, Ints

_KERNEL = Matern()
# Lognormal priors: the medians and spreads of a length, for each root of a dimension, and of the roughness.
_USUAL_LENGTH, _LOG_LENGTH_SD, _USUAL_ROUGHNESS, _LOG_ROUGHNESS_SD = 0.4, 1.2, 1e-3, 2.5
_LENGTHS, _ROUGHNESSES = (1e-3, 30.0), (1e-7, 1.0)
_MOST_FITTED, _ITERATIONS = 100, 10  # designs, and steps of a refit, which starts from the last
_MOST_FOR_NOISE = 40
_BEND = 0.3  # of the way from the safest design to a limit, the scale turns from even to logarithmic


class Warp(NamedTuple):
    """Even near the best value, and logarithmic far below it. Waits, for one, grow by factors towards overload."""

    top: float
    scale: float

    @classmethod
    def of(cls, means: Floats, limit: float | None) -> Warp:
        top = float(means.max())
        if limit is not None and limit < top:
            return cls(top, _BEND * (top - limit))
        gaps = top - means[means < top]
        return cls(top, float(np.median(gaps)) if len(gaps) else abs(top) or 1.0)

    def __call__(self, values: Floats | float) -> Floats:
        gaps = (self.top - values) / self.scale
        return -np.sign(gaps) * np.log1p(np.abs(gaps))

    def slope(self, values: Floats | float) -> Floats:
        return 1 / (self.scale + np.abs(self.top - values))

    def undone(self, warped: Floats | float) -> Floats:
        return self.top + self.scale * np.sign(warped) * np.expm1(np.abs(warped))


class Observed(NamedTuple):
    """What the runs show of one output, signed so that more is better. The designs that matter most come first."""

    features: Floats
    means: Floats
    counts: Ints
    values: Floats  # of the first replications, as in `SharedNoise`
    common: bool


class Shape(NamedTuple):
    """The process's hyperparameters."""

    logs: Floats  # of the lengths, and then of the roughness: the share of the variance that is each design's own
    variance: float


class Response:
    """The posterior of the warped mean. With `refit`, the hyperparameters move on from the `last` ones."""

    def __init__(self, observed: Observed, limit: float | None, last: Shape | None, refit: bool) -> None:
        self.features, self.warp = observed.features, Warp.of(observed.means, limit)
        warped, counts, self._common = self.warp(observed.means), observed.counts, observed.common
        best_run = np.argsort(-counts, kind="stable")[:_MOST_FOR_NOISE]
        values = observed.values[best_run] * self.warp.slope(observed.means[best_run])[:, None]
        self.noise = SharedNoise.estimated(self.features[best_run], values, observed.common)
        noise = self.noise.of_means(self.features, counts, observed.common)
        self.shape = _refitted(self.features, warped, noise, last) if refit or not last else last

        covariance = self.covariance(self.features, self.features) + noise
        covariance[np.diag_indices_from(covariance)] += 1e-9 * self.shape.variance
        root = linalg.cholesky(covariance, lower=True, check_finite=False)
        self._whitener = linalg.lapack.dtrtri(root, lower=True)[0]
        ones, whitened = self._whitener.sum(axis=1), self._whitener @ warped
        self._level = float(ones @ whitened / (ones @ ones))
        self._residuals = whitened - self._level * ones

    def covariance(self, first: Floats, second: Floats) -> Floats:
        """The prior's. A grid has few values on an axis, so each factor is worked out for those alone."""
        product, same = np.full((len(first), len(second)), self.shape.variance), np.ones(1, bool)
        for axis, length in enumerate(np.exp(self.shape.logs[:-1])):
            values, rows = np.unique(first[:, axis], return_inverse=True)
            distances = apart(values[:, None], second[:, axis, None])
            product *= _KERNEL.correlation(distances / length)[rows]
            same = same & (distances[0] == 0)[rows]
        product[same] *= 1 + math.exp(self.shape.logs[-1])
        return product

    def error_correlation(self, features: Floats, continuous: bool) -> Floats:
        """Of the errors that the inputs' data put in the means. Draws and data move an output alike, so it is taken
        to be that of the noise under common random numbers, or without them, that of the process."""
        if not self._common:
            covariance = self.covariance(features, features)
            return covariance / covariance[0, 0]
        # Between close points of a box, a jump is only random numbers falling out of step.
        return (self.noise._replace(jumps=0 * self.noise.jumps) if continuous else self.noise).correlation(features)

    def _whitened(self, features: Floats) -> Floats:
        return self.covariance(features, self.features) @ self._whitener.T

    def marginals(self, features: Floats, baseline: Floats | None = None) -> tuple[Floats, Floats]:
        """The means and standard deviations; with a `baseline`, of the differences from that design."""
        whitened = self._whitened(features)
        prior: Floats | float = self.shape.variance * (1 + math.exp(self.shape.logs[-1]))
        if baseline is not None:
            whitened -= self._whitened(baseline)
            prior = 2 * (prior - self.covariance(features, baseline)[:, 0])
        variances = np.maximum(prior - np.einsum("ij,ij->i", whitened, whitened), 1e-12 * self.shape.variance)
        return whitened @ self._residuals + (self._level if baseline is None else 0), np.sqrt(variances)

    def telling_runs(self, features: Floats, baseline: Floats) -> Floats:
        """The replications whose noise, in a difference from the baseline, would equal the doubt of it now."""
        shared = self.noise.correlation(np.vstack([baseline, features]))[0, 1:] if self._common else 0
        return 2 * self.noise.variance * (1 - shared) / self.marginals(features, baseline)[1] ** 2

    def samples(self, features: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Joint draws from the posterior, as (designs, draws)."""
        whitened = self._whitened(features)
        errors = correlated_normals(self.covariance(features, features) - whitened @ whitened.T, count, rng)
        return (self._level + whitened @ self._residuals)[:, None] + errors


def correlated_normals(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    # The symmetric root does not depend on the signs that a library gives the eigenvectors.
    half = (axes * np.sqrt(np.maximum(variances, 0))) @ (axes.T @ rng.standard_normal((len(axes), count // 2)))
    return np.hstack([half, -half])


def _refitted(features: Floats, warped: Floats, noise: Floats, last: Shape | None) -> Shape:
    axes, kept = features.shape[1], slice(_MOST_FITTED)
    features, warped, noise = features[kept], warped[kept], noise[kept, kept]
    # Lengths are judged against the span of these designs, which may be a tiny part of a long axis.
    spans = np.minimum(np.ptp(features, axis=0), 1)
    units = np.log(np.append(np.where(spans > 0, spans, 1), 1))
    centre = units + np.log(np.append(np.full(axes, _USUAL_LENGTH * math.sqrt(axes)), _USUAL_ROUGHNESS))
    if not np.ptp(warped):
        return Shape(centre, 1.0)
    last = last or Shape(centre, float(warped.var()))
    sds, distances = np.append(np.full(axes, _LOG_LENGTH_SD), _LOG_ROUGHNESS_SD), apart(features, features)

    def loss(logs: Floats) -> tuple[float, Floats]:
        value, gradient, _, _ = profile_likelihood(_KERNEL, logs, distances, warped, noise / last.variance)
        return np.sum(((logs - centre) / sds) ** 2) / 2 - value, (logs - centre) / sds**2 - gradient

    bounds = units[:, None] + np.log([*[_LENGTHS] * axes, _ROUGHNESSES])
    options = {"maxfun": _ITERATIONS, "ftol": 1e-3}
    logs = optimize.minimize(loss, last.logs, jac=True, bounds=bounds, options=options).x
    variance = profile_likelihood(_KERNEL, logs, distances, warped, noise / last.variance)[3]
    return Shape(logs, max(variance, 1e-3 * float(warped.var())))
