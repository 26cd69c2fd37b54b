"""The empirical distribution, which resamples whole observations."""

from collections import namedtuple
from functools import cached_property
from typing import Any, Self

import numpy as np

from rsiu.inputs.data import Tally
from rsiu.inputs.families.family import Family, constant_data
from rsiu.kernels.base import Array, Floats, Ints

EmpiricalParams = namedtuple("EmpiricalParams", "mean")


class Empirical(Family):
    """Weights on the distinct observations.

    Theta is the mean, which moves by exponential tilting of the weights. That is the smooth part of the
    input error; the rest is found from how often each observation is drawn.
    """

    name, Params = "empirical", EmpiricalParams

    def __init__(self, values: Array, weights: Floats) -> None:
        self.values, self.weights = values, weights
        self.shape, self.integer = values.shape[1:], values.dtype.kind == "i"
        self._points = values.reshape(len(values), -1).astype(np.float64)
        self.linear_score = not self.shape
        super().__init__(weights @ self._points)

    @property
    def params(self) -> Any:
        return self.Params(self.theta.copy() if self.shape else float(self.theta[0]))

    @classmethod
    def build(cls, **params: Any) -> Self:
        raise ValueError("'empirical' has no parameters to set. Name a parametric family.")

    def at(self, theta: Floats) -> Self | None:
        member, logs = self, np.log(np.maximum(self.weights, 1e-300))
        for _ in range(25):
            miss = theta - member.theta
            if miss @ self._precision @ miss < 1e-18:
                return member
            step = (self._points - member.theta) @ (member._precision @ miss)
            logs = logs + np.nan_to_num(step) / max(1.0, np.abs(step).max() / 4)
            weights = np.exp(logs - logs.max())
            member = type(self)(self.values, weights / weights.sum())
        return None

    @classmethod
    def check(cls, x: Array) -> None:
        if x.dtype.kind == "U":
            super().check(x)

    @classmethod
    def summarise(cls, x: Array) -> Tally:
        return Tally.of(x)

    @classmethod
    def estimate(cls, summary: Tally) -> Self:
        if len(summary.values) < 2:
            raise constant_data(cls.name)
        return cls(summary.values, summary.weights)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.cumsum(self.weights)[:-1]

    def positions(self, u: Floats) -> Ints:
        """Which of `values` each uniform picks."""
        return np.searchsorted(self._cumulative, u)

    def quantile(self, u: Floats) -> Floats:
        return self._points.reshape(self.values.shape)[self.positions(u)]

    def log_density(self, x: Array) -> Floats:
        raise ValueError("'empirical' has no density. Use a parametric family here.")

    @cached_property
    def _precision(self) -> Floats:
        spread = self.covariance(1)
        sd = np.sqrt(np.diag(spread))
        # A column that is constant but for rounding has no direction to move in.
        scale = np.where(sd > 1e-13 * np.abs(self.theta), 1 / np.maximum(sd, 1e-150), 0.0)
        scaling = np.outer(scale, scale)
        return np.linalg.pinv(spread * scaling, rcond=1e-10, hermitian=True) * scaling

    def score(self, x: Floats) -> Floats:
        centred = (x if self.shape else x[..., None]) - self.theta
        return np.array([(centred * row).sum(axis=-1) for row in self._precision])

    def information(self) -> Floats:
        return self._precision

    def covariance(self, n: int) -> Floats:
        centred = self._points - self.theta
        return (centred.T * self.weights) @ centred / n

    @property
    def event_rate(self) -> float:
        return float(1 - self.weights.max())
