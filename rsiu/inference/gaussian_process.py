"""Gaussian-process regression with a product kernel (He and Song's (6)), and its hyperparameters."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, optimize

from rsiu.kernels.base import Floats

# Weak lognormal priors keep the fit sane on a few runs. Points are scaled so that each axis spans about 1.
_LOG_LENGTH_SD, _USUAL_NOISE, _LOG_NOISE_SD = 1.5, 0.01, 3.0
_LENGTHS, _NOISES = (0.01, 1e3), (1e-8, 1e3)
_LARGEST_EXPONENT = 100.0  # beyond it, products of correlations would be subnormal, and slow
_AXES_AT_ONCE = 16  # whose polynomials can be multiplied without overflow


class Kernel(Protocol):
    """A product over the axes. Offsets are in lengths, and their first index is the axis."""

    def correlation(self, offsets: Floats) -> Floats: ...

    def decay(self, offsets: Floats) -> Floats:
        """How fast the log correlation falls with each offset."""


class Matern:
    """Matérn's kernel of order 5/2 along each axis. It follows a sharp bend better than a Gaussian kernel."""

    def correlation(self, offsets: Floats) -> Floats:
        r = math.sqrt(5) * np.abs(offsets)
        polynomials, logs = 1 + r * (1 + r / 3), -r.sum(axis=0)
        for start in range(0, len(r), _AXES_AT_ONCE):
            logs += np.log(polynomials[start : start + _AXES_AT_ONCE].prod(axis=0))
        return np.exp(np.maximum(logs, -_LARGEST_EXPONENT))

    def decay(self, offsets: Floats) -> Floats:
        r = math.sqrt(5) * np.abs(offsets)
        return 5 * offsets * (1 + r) / (3 + r * (3 + r))


class Hyperparameters(NamedTuple):
    kernel: Kernel
    lengths: Floats  # along each axis
    noise: float  # a run's variance, over that of the process
    mean: float
    sd: float

    def correlation(self, first: Floats, second: Floats, axes: slice = slice(None)) -> Floats:
        """Between two sets of points; or its factor for some axes, if the points have only those."""
        return self.kernel.correlation(differences(first / self.lengths[axes], second / self.lengths[axes]))


def differences(first: Floats, second: Floats) -> Floats:
    """As (axes, first, second)."""
    return np.ascontiguousarray(first.T)[:, :, None] - np.ascontiguousarray(second.T)[:, None]


class Process(NamedTuple):
    """The posterior given some runs. `whitener` inverts the Cholesky factor of their correlation, noise included."""

    hyper: Hyperparameters
    points: Floats
    outputs: Floats
    whitener: Floats

    @classmethod
    def given(cls, hyper: Hyperparameters, points: Floats, outputs: Floats) -> Process:
        return cls(hyper, points, outputs, _whitener(hyper.correlation(points, points), hyper.noise))

    @property
    def coefficients(self) -> Floats:
        """The posterior mean at z is the prior's, plus these times z's correlations with the runs."""
        return self.whitener.T @ (self.whitener @ (self.outputs - self.hyper.mean))

    def whitened(self, points: Floats) -> Floats:
        return self.hyper.correlation(points, self.points) @ self.whitener.T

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
    kernel, level, spread = Matern(), float(outputs.mean()), float(np.ptp(outputs))
    if not spread:
        return Hyperparameters(kernel, usual, _USUAL_NOISE, level, 1.0)
    standard, apart = (outputs - level) / spread, differences(points, points)
    centre, bounds = np.log(np.append(usual, _USUAL_NOISE)), np.log([*[_LENGTHS] * len(usual), _NOISES])
    sds = np.append(np.full(len(usual), _LOG_LENGTH_SD), _LOG_NOISE_SD)

    def loss(logs: Floats) -> tuple[float, Floats]:
        value, gradient, _, _ = profile_likelihood(kernel, logs, apart, standard)
        return np.sum(((logs - centre) / sds) ** 2) / 2 - value, (logs - centre) / sds**2 - gradient

    # "All noise" is often a local optimum, so one start has short lengths and little noise.
    starts = [centre - math.log(3), centre] + ([np.log(np.append(last.lengths, last.noise))] if last else [])
    found = [optimize.minimize(loss, start, jac=True, bounds=bounds, options={"ftol": 1e-5}) for start in starts]
    logs = min(found, key=lambda one: one.fun).x
    _, _, mean, variance = profile_likelihood(kernel, logs, apart, standard)
    return Hyperparameters(kernel, np.exp(logs[:-1]), math.exp(logs[-1]), level + spread * mean, spread * variance**0.5)


def profile_likelihood(
    kernel: Kernel, logs: Floats, apart: Floats, outputs: Floats, known: Floats | float = 0.0
) -> tuple[float, Floats, float, float]:
    """At the log lengths and log noise: the log likelihood, its gradient, and the mean and variance that maximise it.

    `apart` has the `differences` between the runs. `known` is any further covariance, over the process's variance.
    """
    offsets, noise, count = apart * np.exp(-logs[:-1, None, None]), math.exp(logs[-1]), len(outputs)
    between = kernel.correlation(offsets)
    whitener = _whitener(between + known, noise)
    precision = whitener.T @ whitener
    mean = precision.sum(axis=0) @ outputs / precision.sum()
    coefficients = precision @ (outputs - mean)
    variance = coefficients @ (outputs - mean) / count
    value = np.log(np.diag(whitener)).sum() - count * math.log(2 * math.pi * math.e * variance) / 2
    surprise = (np.outer(coefficients, coefficients) / variance - precision) / 2
    by_length = np.tensordot(offsets * kernel.decay(offsets), surprise * between, 2)
    return value, np.append(by_length, noise * np.trace(surprise)), mean, variance


def _whitener(between: Floats, noise: float) -> Floats:
    root = linalg.cholesky(between + noise * np.eye(len(between)), lower=True, check_finite=False)
    return linalg.lapack.dtrtri(root, lower=True)[0]
