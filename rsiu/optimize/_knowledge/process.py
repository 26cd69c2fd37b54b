"""Gaussian-process regression with a Gaussian kernel (He and Song's (6) and (7)), and its hyperparameters."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from rsiu.kernels.base import Floats

# Weak lognormal priors keep the fit sane on a few runs. Points are scaled so that each axis spans about 1.
_LOG_LENGTH_SD, _USUAL_NOISE, _LOG_NOISE_SD = 1.5, 0.01, 3.0
_LENGTHS, _NOISES = (0.01, 1e3), (1e-8, 1e3)
_FARTHEST = 200.0  # squared lengths. Beyond it, products of correlations would be subnormal, and slow.


class Hyperparameters(NamedTuple):
    lengths: Floats  # along each axis
    noise: float  # a run's variance, over that of the process
    mean: float
    sd: float


def correlation(first: Floats, second: Floats, lengths: Floats) -> Floats:
    return np.exp(-0.5 * np.minimum(cdist(first / lengths, second / lengths, "sqeuclidean"), _FARTHEST))


class Process(NamedTuple):
    """The posterior given some runs. `whitener` inverts the Cholesky factor of their correlation, noise included."""

    hyper: Hyperparameters
    points: Floats
    outputs: Floats
    whitener: Floats

    @classmethod
    def given(cls, hyper: Hyperparameters, points: Floats, outputs: Floats) -> Process:
        return cls(hyper, points, outputs, _whitener(correlation(points, points, hyper.lengths), hyper.noise))

    @property
    def coefficients(self) -> Floats:
        """The posterior mean at z is the prior's, plus these times z's correlations with the runs."""
        return self.whitener.T @ (self.whitener @ (self.outputs - self.hyper.mean))

    def whitened(self, points: Floats) -> Floats:
        return correlation(points, self.points, self.hyper.lengths) @ self.whitener.T

    def run_variances(self, whitened: Floats) -> Floats:
        """Of a new run at each point, over the prior variance of the process."""
        return np.maximum(1 - np.sum(whitened**2, axis=1), 0) + self.hyper.noise

    def added(self, point: Floats, output: float | None = None) -> Process:
        """With one more run, by a rank-one update. With no `output`, it is taken to give what is expected."""
        row, count = self.whitened(point[None]), len(self.outputs)
        if output is None:
            output = self.hyper.mean + row[0] @ self.whitener @ (self.outputs - self.hyper.mean)
        whitener = np.zeros((count + 1, count + 1))
        whitener[:count, :count] = self.whitener
        whitener[count] = np.append(-row @ self.whitener, 1) / np.sqrt(self.run_variances(row))
        return Process(self.hyper, np.vstack([self.points, point]), np.append(self.outputs, output), whitener)


def fitted(points: Floats, outputs: Floats, usual: Floats, last: Hyperparameters | None) -> Hyperparameters:
    """The most probable hyperparameters. `usual` has the prior's median lengths."""
    level, spread = float(outputs.mean()), float(np.ptp(outputs))
    if not spread:
        return Hyperparameters(usual, _USUAL_NOISE, level, 1.0)
    standard, squares = (outputs - level) / spread, (points.T[:, None] - points.T[:, :, None]) ** 2
    centre = np.log(np.append(usual, _USUAL_NOISE))
    sds = np.append(np.full(len(usual), _LOG_LENGTH_SD), _LOG_NOISE_SD)

    def loss(logs: Floats) -> tuple[float, Floats]:
        value, gradient, _, _ = profile_likelihood(logs, squares, standard)
        return np.sum(((logs - centre) / sds) ** 2) / 2 - value, (logs - centre) / sds**2 - gradient

    # "All noise" is often a local optimum, so one start is always short and quiet.
    starts = [centre - math.log(3), centre if last is None else np.log(np.append(last.lengths, last.noise))]
    bounds = np.log([*[_LENGTHS] * len(usual), _NOISES])
    found = [optimize.minimize(loss, start, jac=True, bounds=bounds, options={"ftol": 1e-5}) for start in starts]
    logs = min(found, key=lambda one: one.fun).x
    _, _, mean, variance = profile_likelihood(logs, squares, standard)
    return Hyperparameters(np.exp(logs[:-1]), math.exp(logs[-1]), level + spread * mean, spread * math.sqrt(variance))


def profile_likelihood(logs: Floats, squares: Floats, outputs: Floats) -> tuple[float, Floats, float, float]:
    """At the log lengths and log noise: the log likelihood, its gradient, and the mean and variance that maximise it.

    `squares` has the squared distances between the runs along each axis.
    """
    rates, noise, count = np.exp(-2 * logs[:-1]), math.exp(logs[-1]), len(outputs)
    between = np.exp(-0.5 * np.minimum(np.tensordot(rates, squares, 1), _FARTHEST))
    whitener = _whitener(between, noise)
    precision = whitener.T @ whitener
    mean = precision.sum(axis=0) @ outputs / precision.sum()
    coefficients = precision @ (outputs - mean)
    variance = coefficients @ (outputs - mean) / count
    value = np.log(np.diag(whitener)).sum() - count * math.log(2 * math.pi * math.e * variance) / 2
    surprise = (np.outer(coefficients, coefficients) / variance - precision) / 2
    gradient = np.append(rates * np.tensordot(squares, surprise * between, 2), noise * np.trace(surprise))
    return value, gradient, mean, variance


def _whitener(between: Floats, noise: float) -> Floats:
    root = linalg.cholesky(between + noise * np.eye(len(between)), lower=True, check_finite=False)
    return linalg.lapack.dtrtri(root, lower=True)[0]
