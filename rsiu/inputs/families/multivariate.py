"""The multivariate normal family."""

import math
from collections import namedtuple
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from rsiu.inputs.data import Moments
from rsiu.inputs.families.family import Family
from rsiu.kernels.base import Array, Floats

MultivariateNormalParams = namedtuple("MultivariateNormalParams", "mean cov")


class MultivariateNormal(Family):
    """Theta is the mean, then the lower triangle of the covariance, row by row."""

    name, Params = "multivariate_normal", MultivariateNormalParams
    has_log_likelihood = False

    def __init__(self, theta: Any) -> None:
        super().__init__(theta)
        size = (math.isqrt(9 + 8 * len(self.theta)) - 3) // 2
        self.shape, self.uniforms_per_draw, self.averages = (size,), size, slice(size)
        self._rows, self._columns = np.tril_indices(size)
        self._mean = self.theta[:size]
        self._cov = np.empty((size, size))
        self._cov[self._rows, self._columns] = self._cov[self._columns, self._rows] = self.theta[size:]

    @property
    def params(self) -> Any:
        return self.Params(self._mean.copy(), self._cov.copy())

    @classmethod
    def build(cls, **params: Any) -> Self:
        mean, cov = np.asarray(params["mean"], dtype=np.float64), np.asarray(params["cov"], dtype=np.float64)
        if mean.ndim != 1 or cov.shape != (len(mean), len(mean)) or not np.allclose(cov, cov.T):
            raise ValueError("multivariate_normal needs a vector mean and a symmetric matrix cov of its size.")
        return cls(np.concatenate([mean, cov[np.tril_indices(len(mean))]]))

    @property
    def valid(self) -> bool:
        variances = np.diag(self._cov)
        if not (variances > 0).all():
            return False
        return bool(np.linalg.eigvalsh(self._cov / np.sqrt(np.outer(variances, variances)))[0] > 1e-10)

    @classmethod
    def check(cls, x: Array) -> None:
        if x.ndim != 2 or x.dtype.kind == "U":
            raise ValueError(
                f"multivariate_normal needs numbers in two or more columns, one observation a row; the data "
                f"have shape {x.shape}. For one column fit 'normal'; write a single vector as [[a, b]]."
            )

    @classmethod
    def estimate(cls, summary: Moments) -> Self:
        member = cls.build(mean=summary.mean, cov=summary.products / summary.n)
        if not member.valid:
            raise ValueError(
                "The data's covariance is singular: a column is constant or follows from the others, or there "
                "are no more rows than columns. Drop that column, collect more rows, or fit 'empirical'."
            )
        return member

    @cached_property
    def _precision(self) -> Floats:
        return np.linalg.inv(self._cov)

    def quantile(self, u: Floats) -> Floats:
        z = special.ndtri(u).reshape(len(u), -1, *self.shape)
        x = np.broadcast_to(self._mean, z.shape).copy()
        # Column by column, because a matrix product's rounding depends on how many rows it is given.
        for axis, column in enumerate(np.linalg.cholesky(self._cov).T):
            x += z[..., axis, None] * column
        return x

    def log_density(self, x: Array) -> Floats:
        centred = x - self._mean
        distance = np.sum(centred @ self._precision * centred, axis=-1)
        return -0.5 * (distance + np.linalg.slogdet(2 * math.pi * self._cov)[1])

    def score(self, x: Floats) -> Floats:
        by_mean: Any = sum((x - self._mean)[..., axis, None] * row for axis, row in enumerate(self._precision))
        rows, columns = self._rows, self._columns
        by_cov = by_mean[..., rows] * by_mean[..., columns] - self._precision[rows, columns]
        by_cov *= np.where(rows == columns, 0.5, 1.0)
        return np.moveaxis(np.concatenate([by_mean, by_cov], axis=-1), -1, 0)

    def covariance(self, n: int) -> Floats:
        size, cov, rows, columns = len(self._mean), self._cov, self._rows, self._columns
        whole = np.zeros((len(self.theta), len(self.theta)))
        whole[:size, :size] = cov
        whole[size:, size:] = cov[np.ix_(rows, rows)] * cov[np.ix_(columns, columns)]
        whole[size:, size:] += cov[np.ix_(rows, columns)] * cov[np.ix_(columns, rows)]
        return whole / n

    def information(self) -> Floats:
        return np.linalg.inv(self.covariance(1))
