"""The designs as points in the unit cube, whether they fill a box or are listed."""

from typing import Any

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from rsiu.kernels.base import Floats, Ints
from rsiu.optimize._knowledge.surface import Surface
from rsiu.simulation.designs import Box, as_numbers
from rsiu.simulation.problem import Setup
from rsiu.simulation.refusals import instead

_FAR, _NEAR = 48, 32  # designs that a step compares, for each root of a dimension: all over, and around the leader
_NEAREST = 0.003  # in lengths of the kernel. The near ones lie from there to 1, evenly in the logarithm.
_GAP_TRIES = 256
_NARROWEST_GAP = 0.01  # from its middle to a run, as a share of the box's side


def latin_hypercube(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    return (rng.random((count, dimensions)).argsort(axis=0) + rng.random((count, dimensions))) / count


class Space:
    def __init__(self, setup: Setup) -> None:
        designs = setup.designs
        self.values = None if designs.box else _as_numbers(setup)
        box: Any = designs.box if self.values is None else Box(self.values.min(axis=0), self.values.max(axis=0))
        self.box: Box = box
        self.lower, self.width = self.box.lower, self.box.upper - self.box.lower
        self.free = np.flatnonzero(self.width)
        if not len(self.free):
            raise ValueError("There is only one design, so there is nothing to search. Widen the Box, or list more.")
        self.listed = None if self.values is None else self.scaled(self.values)

    def scaled(self, x: Floats) -> Floats:
        return (x - self.lower)[:, self.free] / self.width[self.free]

    def unscaled(self, points: Floats) -> Floats:
        if self.values is not None:
            return self.values[self.positions(points)]
        x = np.tile(self.lower, (len(points), 1))
        x[:, self.free] += points * self.width[self.free]
        return np.minimum(x, self.box.upper)

    def positions(self, points: Floats) -> Ints:
        """Of the nearest listed designs."""
        return np.array([cdist(point[None], self.listed, "sqeuclidean").argmin() for point in points])

    def spread(self, count: int, rng: np.random.Generator) -> Floats:
        points = latin_hypercube(count, len(self.free), rng)
        return points if self.listed is None else self.listed[self.positions(points)]

    def widest_gap(self, tried: Floats, rng: np.random.Generator) -> Floats | None:
        """A design that is about as far as any from those tried, if that is far enough to hide something."""
        points = self.spread(_GAP_TRIES, rng)
        room = cdist(points, tried).min(axis=1)
        if self.listed is None:  # else the corners would take nearly every turn
            room = np.minimum(room, 2 * len(self.free) * np.minimum(points, 1 - points).min(axis=1))
        return points[room.argmax()] if room.max() > _NARROWEST_GAP else None

    def contenders(self, surface: Surface, leader: Floats | None, rng: np.random.Generator) -> Floats:
        """The designs to compare at a step, with the leader first. `leader` is that of the last step.

        Once there are outliers, only a design that has been run may lead, since any other might be over a cliff.
        """
        if surface.tree is None:
            return self._around_the_best(surface, leader, rng)
        proven = surface.designs[surface.means(surface.designs).argmax()]
        others = self._around_the_best(surface, proven, rng)
        if self.listed is None:
            on_the_way = proven + np.geomspace(_NEAREST, 1, _NEAR)[:, None] * (others[0] - proven)
            others = np.vstack([others, on_the_way, self._near(proven, surface, len(others), rng)])
        return np.vstack([proven, others])

    def _around_the_best(self, surface: Surface, leader: Floats | None, rng: np.random.Generator) -> Floats:
        far, near = (round(count * len(self.free) ** 0.5) for count in (_FAR, _NEAR))
        if self.listed is not None:
            order = np.argsort(-surface.means(self.listed), kind="stable")
            others = rng.choice(order[near:], min(2 * far, len(order[near:])), replace=False)
            return self.listed[np.append(order[:near], others)]
        spread = self.spread(far, rng)
        starts = np.vstack([spread, surface.designs, *([] if leader is None else [leader])])
        best = optimize.minimize(
            surface.shortfall,
            starts[surface.means(starts).argmax()],
            jac=True,
            bounds=[(0, 1)] * len(self.free),
            options={"ftol": 1e-12, "gtol": 1e-7, "maxiter": 30},
        ).x
        return np.vstack([best, self._near(best, surface, near, rng), spread])

    def _near(self, centre: Floats, surface: Surface, count: int, rng: np.random.Generator) -> Floats:
        directions = rng.standard_normal((count // 2, len(centre)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        moves = directions * np.geomspace(_NEAREST, 1, count // 2)[:, None] * np.minimum(surface.lengths, 0.5)
        return np.clip(np.vstack([centre + moves, centre - moves]), 0, 1)


def _as_numbers(setup: Setup) -> Floats:
    designs = setup.designs.values
    if (values := as_numbers(designs)) is None:
        raise TypeError(
            "knowledge_gradient learns from the distances between designs, so they must all be finite numbers, or "
            f"tuples or arrays of one length; the first is {designs[0]!r:.60}. Code them as numbers. " + instead(setup)
        )
    return values
