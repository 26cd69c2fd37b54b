"""A posterior on a grid, for families of one or two parameters that have no conjugate prior."""

import contextlib
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from rsiu.inputs.bayes.conjugate import Belief, too_vague
from rsiu.inputs.families.family import Family
from rsiu.kernels.base import Floats

_POINTS, _MOST_POINTS = 49, 400
_REACH = 6.0
_EDGE_MASS, _TOLERANCE = 1e-5, 0.01


class _Axis:
    """One parameter's prior, on a scale without bounds."""

    def __init__(self, kind: type[Family], field: str, prior: Any) -> None:
        self.prior, self.has_units = prior, field in kind.with_units
        self.low, self.high = kind.ranges.get(field, (0.0, np.inf))
        if prior is not None:
            self.low, self.high = max(self.low, prior.support()[0]), min(self.high, prior.support()[1])
        if not self.low < self.high:
            raise ValueError(f"The prior for {field} has no weight inside the parameter space of {kind.name}.")

    def value(self, u: Floats) -> Floats:
        if np.isfinite(self.low) and np.isfinite(self.high):
            return self.low + (self.high - self.low) * special.expit(u)
        return self.low + np.exp(u) if np.isfinite(self.low) else self.high - np.exp(u) if np.isfinite(self.high) else u

    def position(self, value: float) -> float:
        ends = [np.log(max(gap, 1e-300)) for gap in (value - self.low, self.high - value) if np.isfinite(gap)]
        return value if not ends else ends[0] - sum(ends[1:])

    def log_prior(self, u: Floats) -> Floats:
        if self.prior is None:
            # Flat where the parameter has units, which keeps them out of the answer; else normal with sd 3.
            return np.zeros_like(u) if self.has_units else -(u**2) / 18
        bounded = int(np.isfinite(self.low)) + int(np.isfinite(self.high))
        return self.prior.logpdf(self.value(u)) + (0, u, -np.logaddexp(0, u) - np.logaddexp(0, -u))[bounded]


class GridBelief(Belief):
    """The grid follows the posterior's mean and covariance until its edge is empty and halving it changes nothing."""

    def __init__(self, kind: type[Family], prior: Mapping[str, Any], summary: Any) -> None:
        self.kind, self.summary = kind, summary
        self.axes = [_Axis(kind, field, prior.get(field)) for field in kind.Params._fields]
        centre, root = self._start()
        points, reach, size = _POINTS, _REACH, len(self.axes)
        for _ in range(60):
            steps = np.array(list(itertools.product(range(points), repeat=size)))
            self.cell = root * (2 * reach / (points - 1))
            self.nodes = centre + (steps - (points - 1) / 2) @ self.cell.T
            self.weights = self._weights(self.nodes)
            mean, covariance = _moments(self.nodes, self.weights)
            wanted = np.linalg.cholesky(covariance + self.cell @ self.cell.T / 12)
            shape_change, shift = np.linalg.solve(root, wanted) - np.eye(size), np.linalg.solve(root, mean - centre)
            if max(np.abs(shape_change).max(), np.abs(shift).max()) > 0.3:
                centre, root = mean, wanted
            elif self.weights[((steps == 0) | (steps == points - 1)).any(axis=1)].sum() > _EDGE_MASS:
                reach, points = reach * 1.5, 2 * int(points * 0.75) + 1
            elif self._coarse_error(steps, mean, covariance, wanted) > _TOLERANCE:
                points = 2 * points - 1
            else:
                theta, self.covariance = _moments(self._thetas(self.nodes).T, self.weights)
                self.member = kind(theta)
                return
            if points > _MOST_POINTS:
                break
        raise too_vague()

    def _start(self) -> tuple[Floats, Floats]:
        values, spreads = [np.nan] * len(self.axes), np.ones(len(self.axes))
        if self.summary is not None:
            with contextlib.suppress(ValueError):
                values = list(self.kind.estimate(self.summary).params)
                spreads /= np.sqrt(self.summary.n)
        for index, axis in enumerate(self.axes):
            if not axis.low < values[index] < axis.high:
                if axis.prior is None and axis.has_units:
                    raise too_vague()
                inside = axis.prior is not None and axis.prior.ppf(axis.prior.cdf([axis.low, axis.high]).mean())
                values[index], spreads[index] = 1.0 if axis.prior is None else inside, 1.0
        return np.array([axis.position(value) for axis, value in zip(self.axes, values, strict=True)]), np.diag(spreads)

    def _thetas(self, nodes: Floats) -> Floats:
        return self.kind.theta_of(np.array([axis.value(u) for axis, u in zip(self.axes, nodes.T, strict=True)]))

    def _weights(self, nodes: Floats) -> Floats:
        # Far corners of the grid overflow; they have no weight.
        with np.errstate(all="ignore"):
            logs = np.sum([axis.log_prior(u) for axis, u in zip(self.axes, nodes.T, strict=True)], axis=0)
            if self.summary is not None:
                logs += self.kind.log_likelihood(self._thetas(nodes), self.summary)
        if not np.isfinite(logs).any():
            raise too_vague()
        return special.softmax(np.where(np.isfinite(logs), logs, -np.inf))

    def _coarse_error(self, steps: Floats, mean: Floats, covariance: Floats, root: Floats) -> float:
        every_other = (steps % 2 == 0).all(axis=1) * self.weights
        if not every_other.any():
            return np.inf
        coarse_mean, coarse_covariance = _moments(self.nodes, every_other / every_other.sum())
        whitener = np.linalg.inv(root)
        return max(
            np.abs(whitener @ (coarse_mean - mean)).max(),
            np.abs(whitener @ (coarse_covariance - covariance) @ whitener.T).max(),
        )

    def draw(self, count: int, rng: np.random.Generator) -> list[Family]:
        nodes = self.nodes[rng.choice(len(self.nodes), count, p=self.weights)]
        nodes = nodes + rng.uniform(-0.5, 0.5, nodes.shape) @ self.cell.T
        return [self.kind(theta) for theta in self._thetas(nodes).T]


def _moments(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    points, weights = points[weights > 0], weights[weights > 0]
    mean = weights @ points
    return mean, ((points - mean).T * weights) @ (points - mean)
