"""Derivatives from runs at other parameter values: by differences, or by regression.

Both work along whitened axes, on which one unit is one standard error. Each run repeats the random numbers of a
replication at the estimate, so only the change in the output carries noise.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from rsiu.inference.estimate import Estimate
from rsiu.inputs.families.family import Family
from rsiu.inputs.model import describe
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Floats, Ints

# Each pair of axes costs another point, so mixed derivatives stop at this many axes.
_MOST_CROSSED = 6
# Runs for differences, as a share of the others. One batch needs more, since no later stage improves its gradient.
_STREAMING_SHARE, _ONE_BATCH_SHARE, _ONE_BATCH_FEWEST = 0.25, 1.0, 20


class Perturbation(ABC):
    """`points` replace some of the inputs; `columns` say which replications to repeat at each."""

    points: list[dict[str, Family]]
    columns: list[Ints]

    def __init__(self, models: Mapping[str, PointEstimate], stage: int) -> None:
        self.models = models
        self.axes = [(name, axis) for name, model in models.items() for axis in range(len(model.root))]
        self.crossed = list(itertools.combinations(range(len(self.axes) * (len(self.axes) <= _MOST_CROSSED)), 2))
        found = [axis_steps(models[name], axis, 2 * max(stage, 1) ** 0.25) for name, axis in self.axes]
        self.steps = np.array([[step for step, _ in pair] for pair in found])
        self.neighbours = [[member for _, member in pair] for pair in found]

    @abstractmethod
    def whitened(self, changes: Floats) -> tuple[Floats, Floats]:
        """Two estimates each of the gradient and the Hessian, from changes of shape (points, designs, runs)."""

    def add_derivatives(self, changes: Floats, estimate: Estimate, gradient: Floats, hessian: Floats) -> None:
        slopes, bends = self.whitened(changes)
        whitener = np.zeros((len(self.axes), estimate.size))
        for row, (name, axis) in enumerate(self.axes):
            whitener[row, estimate.slices[name]] = self.models[name].whitener[axis]
        gradient += slopes @ whitener
        if hessian.shape[3] < estimate.size:
            columns = [estimate.slices[name].start + axis for name, axis in self.axes]
            hessian[..., columns, 0] += np.diagonal(bends, axis1=2, axis2=3) * estimate.sizes[columns]
            return
        hessian += whitener.T @ bends @ whitener
        # The estimate's own spread changes with theta. The score's Hessian includes that; match it here.
        for row, (name, _) in enumerate(self.axes):
            model, part = self.models[name], estimate.slices[name]
            ahead, behind = (member.covariance(model.n) for member in self.neighbours[row])
            precision = model.whitener.T @ model.whitener
            change = precision @ (ahead - behind) @ precision / (self.steps[row, 0] - self.steps[row, 1])
            hessian[..., part, part] += slopes[..., row, None, None] * change


def _runs_a_point(points: int, replications: int, once: bool) -> int:
    runs = (
        max(_ONE_BATCH_SHARE * replications / points, _ONE_BATCH_FEWEST)
        if once
        else _STREAMING_SHARE * replications / points
    )
    return 2 * min(max(1, round(runs / 2)), replications // 2)


class Stencil(Perturbation):
    """Two points along each axis, and a corner for each pair of axes."""

    def __init__(self, models: Mapping[str, PointEstimate], replications: int, stage: int, once: bool) -> None:
        super().__init__(models, stage)
        self.points = [{name: m} for (name, _), pair in zip(self.axes, self.neighbours, strict=True) for m in pair]
        self.corners = []
        for a, b in self.crossed:
            corner, name = self.points[2 * a] | self.points[2 * b], self.axes[a][0]
            if len(corner) == 1:
                start = models[name].member
                both = start.at(self.neighbours[a][0].theta + self.neighbours[b][0].theta - start.theta)
                if both is None:
                    continue
                corner = {name: both}
            self.corners.append((a, b))
            self.points.append(corner)
        self.columns = [np.arange(_runs_a_point(len(self.points), replications, once))] * len(self.points)

    @staticmethod
    def cost(axes: int, replications: int, once: bool) -> int:
        """The runs of each design, if every corner lies in the parameter space."""
        points = 2 * axes + math.comb(axes, 2) * (axes <= _MOST_CROSSED)
        return points and points * _runs_a_point(points, replications, once)

    def whitened(self, changes: Floats) -> tuple[Floats, Floats]:
        size, (first, second) = len(self.axes), self.steps.T
        halves = changes.reshape(*changes.shape[:2], -1, 2).mean(axis=2).T  # (2, designs, points)
        slope_first, slope_second = halves[..., 0 : 2 * size : 2] / first, halves[..., 1 : 2 * size : 2] / second
        bend = 2 * (slope_first - slope_second) / (first - second)
        hessian = bend[..., None] * np.eye(size)
        for point, (a, b) in enumerate(self.corners, 2 * size):
            mixed = halves[..., point] - halves[..., 2 * a] - halves[..., 2 * b]
            hessian[..., a, b] = hessian[..., b, a] = mixed / (first[a] * first[b])
        return slope_first - bend * first / 2, hessian


class Regression(Perturbation):
    """A quadratic fitted to draws from the estimate's normal distribution (Song and Nelson 2019)."""

    def __init__(self, models: Mapping[str, PointEstimate], replications: int, rng: np.random.Generator) -> None:
        super().__init__(models, 1)
        self.terms = [(a, a) for a in range(len(self.axes))] + self.crossed
        count = self._count(len(self.axes))
        draws = [{name: model.draw(rng) for name, model in models.items()} for _ in range(count)]
        self.points = [{name: member for name, (_, member) in draw.items()} for draw in draws]
        self.offsets = np.array([np.concatenate([offset for offset, _ in draw.values()]) for draw in draws])
        runs = max(1, replications // count)
        self.columns = list(np.arange(count * runs).reshape(count, runs) % replications)

    @staticmethod
    def _count(axes: int) -> int:
        return 2 * max(12, 3 * (2 * axes + math.comb(axes, 2) * (axes <= _MOST_CROSSED)))

    @classmethod
    def cost(cls, axes: int, replications: int, once: bool) -> int:
        return axes and cls._count(axes) * max(1, replications // cls._count(axes))

    def whitened(self, changes: Floats) -> tuple[Floats, Floats]:
        size, z, (a, b) = len(self.axes), self.offsets, np.array(self.terms).T
        regressors, means = np.hstack([z, z[:, a] * z[:, b] / (1 + (a == b))]), changes.mean(axis=2)
        fitted = np.array([np.linalg.lstsq(regressors[half::2], means[half::2])[0].T for half in (0, 1)])
        hessian = np.zeros((*fitted.shape[:2], size, size))
        hessian[..., a, b] = hessian[..., b, a] = fitted[..., size:]
        return fitted[..., :size], hessian


def axis_steps(model: PointEstimate, axis: int, longest: float) -> list[tuple[float, Family]]:
    """Two steps, in standard errors: opposite where there is room, else both on the side that has it."""

    def moved(step: float) -> Family | None:
        return model.member.at(model.member.theta + step * model.root[:, axis])

    for halvings in range(60):
        length = math.ldexp(longest, -halvings)
        steps = [step for step in (length, -length) if moved(1.25 * step)]
        if len(steps) == 1 and halvings >= 2:
            # Near an edge, a short central step would see too little.
            reach = next(step for step in steps[0] * 0.5 ** np.arange(-halvings, 1) if moved(step))
            steps = [reach, reach / 2]
        found = [(step, member) for step in steps if (member := moved(step))]
        if len(found) == 2:
            return found
    at = describe(model.member.params)
    raise ValueError(f"The estimate {at} has no room to move, so its effect can't be measured. Collect more data.")
