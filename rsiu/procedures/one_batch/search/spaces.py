"""The designs of a Grid, a Box or a list as points, which are rows of numbers, and the moves between them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from rsiu.equality import position_of
from rsiu.inference.surrogate.noise import apart
from rsiu.kernels.base import Array, Floats
from rsiu.simulation.designs import Box
from rsiu.simulation.grid import Lattice
from rsiu.simulation.outputs import computed_values
from rsiu.simulation.problem import Setup
from rsiu.simulation.request import Request
from rsiu.text import design_name, listing

_MOST_TRIES, _MOST_LISTED = 50_000, 1_000_000  # in looking for designs that are allowed
_FINEST_MOVE, _WIDEST_MOVE = 0.002, 0.5  # as shares of an axis
_MOST_WEIGHED, _MOST_REMEMBERED = 4000, 256  # in a list: a design's neighbours, and designs whose neighbours are kept


class Space(ABC):
    """A design is allowed if it passes any `where`, and meets every limit on a computed output."""

    size: float  # the number of points, allowed or not
    axes: int
    continuous = False

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._limits = [limit for limit in setup.limits if limit.output in setup.formulas]

    @abstractmethod
    def designs(self, points: Floats) -> list[Any]: ...

    @abstractmethod
    def point_of(self, design: Any) -> Floats: ...

    @abstractmethod
    def features(self, points: Floats) -> Floats:
        """Coordinates for `apart`."""

    @abstractmethod
    def _random(self, count: int, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def _moved(self, points: Floats, rng: np.random.Generator) -> Floats: ...

    def _every(self, most: int) -> Floats | None:
        return None

    def labels(self, points: Floats) -> list[Any]:
        return self.designs(points)

    def listed(self, points: Floats) -> Setup:
        return self.setup.with_designs(self.designs(points))

    def placed(self, request: Request, points: Floats) -> Request:
        """A request whose designs are positions among these points, for the space's own runner."""
        return request._replace(points=points)

    def computed(self, points: Floats, name: str) -> Floats:
        designs = self.designs(points)
        return computed_values({name: self.setup.formulas[name]}, designs, designs)[name]

    def _passes_where(self, points: Floats) -> Array:
        return np.ones(len(points), bool)

    def allowed(self, points: Floats) -> Floats:
        """Those that are, once each and in their order."""
        points = distinct(points)
        points = points[self._passes_where(points)]
        for limit in self._limits:
            points = points[limit.inside(self.computed(points, limit.output), limit.acceptable) >= 0]
        return points

    def every(self, most: int) -> Floats | None:
        """All the allowed designs, unless there are over `most` to look through."""
        points = self._every(most)
        return None if points is None else self.allowed(points)

    def some(self, count: int, rng: np.random.Generator) -> Floats:
        """The allowed ones among this many at random."""
        return self.allowed(self._random(count, rng))

    def near(self, centres: Floats, count: int, rng: np.random.Generator) -> Floats:
        """The allowed ones among this many moves from the centres."""
        return self.allowed(self._moved(centres[np.arange(count) % len(centres)], rng))

    def spread(self, count: int, start: Floats, rng: np.random.Generator) -> Floats:
        """Up to this many allowed designs that lie far apart, from the `start`, which may be empty."""
        pool, tries, wanted = self.allowed(start), 0, 8 * count
        while len(pool) < wanted and tries < min(_MOST_TRIES, 10 * self.size):
            pool, tries = distinct(np.vstack([pool, self.some(wanted + tries, rng)])), 2 * tries + wanted
        if not len(pool) and (every := self.every(_MOST_LISTED)) is not None:
            pool, tries = rng.permutation(every), 0
        if not len(pool):
            raise ValueError(self._nothing_allowed(tries))
        if len(pool) < wanted:  # allowed designs are rare, but one is likely to be near another
            for _ in range(10):
                pool = distinct(np.vstack([pool, self.near(pool, wanted, rng)]))[:wanted]
        pool = pool[:wanted]
        features, chosen, gaps = self.features(pool), [0], np.full(len(pool), np.inf)
        while len(chosen) < min(count, len(pool)):
            gaps = np.minimum(gaps, apart(features, features[chosen[-1:]]).sum(axis=0)[:, 0])
            # The very farthest would all be corners, so any of the farther ones will do.
            chosen.append(int(rng.choice(np.flatnonzero(gaps >= 0.7 * gaps.max()))))
            gaps[chosen] = -1
        return pool[chosen]

    def _nothing_allowed(self, tries: int) -> str:
        grid = self.setup.designs.grid
        rules = " and ".join(filter(None, ["where" if grid and grid.where else "", listing(self._limits)]))
        if not tries:
            return f"No design passes {rules}. Loosen that, or add levels."
        return f"None of {tries:,} random designs passes {rules}. Loosen that, or give one that does as start=."


def distinct(points: Floats) -> Floats:
    rows = np.ascontiguousarray(points).view(np.dtype((np.void, points.itemsize * points.shape[1])))
    return points[np.sort(np.unique(rows, return_index=True)[1])]


def _moving(count: int, free: Array, rng: np.random.Generator) -> Array:
    """Which axes each move changes: most often one or two, since two are needed to slide along a limit."""
    places = np.where(free, rng.random((count, len(free))), 2).argsort(axis=1).argsort(axis=1)
    return free & (places < rng.geometric(0.4, (count, 1)))


class GridSpace(Space):
    """A point holds the position of each level."""

    def __init__(self, setup: Setup, grid: Lattice) -> None:
        super().__init__(setup)
        self.grid, self.size = grid, grid.size
        self._sizes, self._ordered = np.array(grid.sizes, np.float64), np.array(grid.ordered)
        self._free = self._sizes > 1
        self.axes = int(self._free.sum())

    def designs(self, points: Floats) -> list[Any]:
        return [self.grid.design(row) for row in points.astype(np.int64).tolist()]

    def point_of(self, design: Any) -> Floats:
        point = np.array(self.grid.indices(design), np.float64)
        if not self._passes_where(point[None])[0]:
            raise ValueError(f"where does not allow {design_name(design)}.")
        return point

    def features(self, points: Floats) -> Floats:
        return (points / np.where(self._ordered, np.maximum(self._sizes - 1, 1), 1))[:, self._free]

    def _passes_where(self, points: Floats) -> Array:
        if not self.grid.where:
            return super()._passes_where(points)
        return np.array([self.grid.allows(design) for design in self.designs(points)], bool)

    def _every(self, most: int) -> Floats | None:
        return None if self.size > most else np.indices(self.grid.sizes, np.float64).reshape(len(self._sizes), -1).T

    def _random(self, count: int, rng: np.random.Generator) -> Floats:
        return np.floor(rng.random((count, len(self._sizes))) * self._sizes)

    def _moved(self, points: Floats, rng: np.random.Generator) -> Floats:
        reach = np.maximum(_WIDEST_MOVE * self._sizes, 1) ** rng.random((len(points), 1))
        steps = np.ceil(reach * rng.random(points.shape) ** 2) * rng.choice([-1, 1], points.shape)
        moved = np.where(self._ordered, np.clip(points + steps, 0, self._sizes - 1), self._random(len(points), rng))
        return np.where(_moving(len(points), self._free, rng), moved, points) + 0.0


class BoxSpace(Space):
    """A point is the design."""

    continuous = True

    def __init__(self, setup: Setup, box: Box) -> None:
        super().__init__(setup)
        self._lower, self._upper, self._free = box.lower, box.upper, box.upper > box.lower
        self._width, self.axes = self._upper - self._lower, int(self._free.sum())
        self.size = np.inf if self.axes else 1

    def designs(self, points: Floats) -> list[Any]:
        return list(points.copy())

    def point_of(self, design: Any) -> Floats:
        try:
            point = np.broadcast_to(np.asarray(design, np.float64), self._lower.shape)
        except (TypeError, ValueError):
            point = np.full(self._lower.shape, np.nan)
        if not ((self._lower <= point) & (point <= self._upper)).all():
            raise ValueError(f"{design_name(design)} is not a point of {self.setup.designs}.")
        return point + 0.0

    def features(self, points: Floats) -> Floats:
        return (points - self._lower)[:, self._free] / self._width[self._free]

    def _every(self, most: int) -> Floats | None:
        return None if self.axes else self._lower[None]

    def _random(self, count: int, rng: np.random.Generator) -> Floats:
        return self._lower + rng.random((count, len(self._width))) * self._width

    def _moved(self, points: Floats, rng: np.random.Generator) -> Floats:
        reach = _FINEST_MOVE * (_WIDEST_MOVE / _FINEST_MOVE) ** rng.random((len(points), 1))
        steps = reach * self._width * rng.standard_normal(points.shape) * _moving(len(points), self._free, rng)
        return np.clip(points + steps, self._lower, self._upper) + 0.0


class ListSpace(Space):
    """A point is a position in the list. Designs with no fields in common are unrelated categories."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._features, self.size = _features_of(setup.designs.values), len(setup.designs)
        self.axes, self._nearest = self._features.shape[1], lru_cache(_MOST_REMEMBERED)(self._find_nearest)

    @staticmethod
    def _positions(points: Floats) -> Array:
        return points[:, 0].astype(np.int64)

    def designs(self, points: Floats) -> list[Any]:
        return [self.setup.designs.values[position] for position in self._positions(points)]

    def labels(self, points: Floats) -> list[Any]:
        return [self.setup.labels[position] for position in self._positions(points)]

    def listed(self, points: Floats) -> Setup:
        if not self.setup.designs.named:
            return super().listed(points)
        return self.setup.with_designs(dict(zip(self.labels(points), self.designs(points), strict=True)))

    def placed(self, request: Request, points: Floats) -> Request:
        return request._replace(designs=self._positions(points)[request.designs])

    def point_of(self, design: Any) -> Floats:
        return np.array([position_of(design, self.setup.labels)], np.float64)

    def computed(self, points: Floats, name: str) -> Floats:
        return self.setup.computed[name][self._positions(points)]

    def features(self, points: Floats) -> Floats:
        return self._features[self._positions(points)]

    def _every(self, most: int) -> Floats | None:
        return None if self.size > most else np.arange(self.size, dtype=np.float64)[:, None]

    def _random(self, count: int, rng: np.random.Generator) -> Floats:
        return np.floor(rng.random((count, 1)) * self.size)

    def _moved(self, points: Floats, rng: np.random.Generator) -> Floats:
        moved, positions = points.copy(), self._positions(points)
        for centre in np.unique(positions):
            own, nearest = positions == centre, self._nearest(int(centre))
            moved[own, 0] = nearest[(len(nearest) ** rng.random(own.sum())).astype(np.int64)]
        return moved

    def _find_nearest(self, centre: int) -> Array:
        """Positions, from the centre's own outwards. Ties are in a random order."""
        ties = 1e-9 * np.random.default_rng(centre).random(len(self._features))
        gaps = apart(self._features, self._features[[centre]]).sum(axis=0)[:, 0] + ties
        nearest = np.argpartition(gaps, min(len(gaps), _MOST_WEIGHED) - 1)[:_MOST_WEIGHED]
        return nearest[np.argsort(gaps[nearest])]


def _features_of(designs: list[Any]) -> Floats:
    """Numbers go by their ranks, as a grid's levels do, and other values are categories."""
    unrelated = np.arange(len(designs), dtype=np.float64)[:, None]
    try:
        columns = [_coded(column) for column in zip(*map(_fields, designs), strict=True)]
    except (TypeError, ValueError):  # fields that differ in number, or can't be hashed
        return unrelated
    features = np.column_stack([column for column in columns if column.any()] or [unrelated])
    return features if len(distinct(features)) == len(designs) else unrelated


def _fields(design: Any) -> Any:
    if isinstance(design, Mapping):
        return [design[key] for key in sorted(design)]
    if isinstance(design, np.ndarray):
        return design.ravel().tolist()
    return design if isinstance(design, tuple | list) else list(getattr(design, "__dict__", {0: design}).values())


def _coded(values: tuple[Any, ...]) -> Floats:
    if all(isinstance(value, Real) for value in values):
        ranks = np.unique(np.array(values, np.float64), return_inverse=True)[1]
        return ranks / max(ranks.max(), 1)
    codes: dict[Any, int] = {}
    return np.array([codes.setdefault(value, len(codes)) for value in values], np.float64)


def space_of(setup: Setup) -> Space:
    if setup.designs.box:
        return BoxSpace(setup, setup.designs.box)
    return GridSpace(setup, setup.designs.grid) if setup.designs.grid else ListSpace(setup)
