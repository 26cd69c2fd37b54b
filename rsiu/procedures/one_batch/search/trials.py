"""The designs that a search has tried, and what their runs gave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsiu.inference.surrogate.response import Observed
from rsiu.kernels.base import Floats, Ints
from rsiu.procedures.one_batch.search.spaces import Space
from rsiu.simulation.problem import Setup, point_estimates
from rsiu.simulation.runner import Runner

_STAGE = 2
_MOST_KEPT = 128  # replications of a design that are kept singly, to measure the noise


class Aim(NamedTuple):
    """A simulated output that the search must learn. Times `sign`, more is better, and it must reach any `limit`."""

    output: str | None
    sign: float
    limit: float | None = None


def aims_of(setup: Setup) -> list[Aim]:
    """The goal comes first, unless it is computed."""
    goal = [] if setup.output in setup.formulas else [Aim(setup.output, setup.sign)]
    limits = [limit for limit in setup.limits if limit.output not in setup.formulas]
    return goal + [Aim(limit.output, -limit.side, -limit.side * limit.acceptable) for limit in limits]


class Trials:
    """Every design runs replications 0, 1, 2 and so on, so that any two share as many random numbers as they can."""

    def __init__(self, runner: Runner, space: Space) -> None:
        self.runner, self.space, self.aims = runner, space, aims_of(runner.setup)
        self._distributions = point_estimates(runner.setup.inputs)
        self._rows: dict[bytes, int] = {}
        self._points, self._counts = list[Floats](), list[int]()
        self._sums, self._values = list[Floats](), list[Floats]()

    @property
    def points(self) -> Floats:
        return np.array(self._points)

    def __len__(self) -> int:
        return len(self._points)

    def counts(self, points: Floats) -> Ints:
        rows = [self._rows.get(point.tobytes()) for point in points]
        return np.array([0 if row is None else self._counts[row] for row in rows], np.int64)

    def run_to(self, points: Floats, counts: Ints) -> None:
        """Bring each design up to its number of replications, in one request."""
        before = self.counts(points)
        points, before, counts = points[counts > before], before[counts > before], counts[counts > before]
        if not len(points):
            return
        rows = np.array([self._row(point) for point in points])
        own = np.repeat(np.arange(len(points)), counts - before)
        numbers = np.concatenate([np.arange(*ends) for ends in zip(before, counts, strict=True)])
        request = self.runner.scattered(self._distributions, _STAGE, rows[own], numbers)
        (block,) = self.runner.run([self.space.placed(request._replace(designs=own[:, None]), points)])
        signed = [block.outputs if aim.output is None else aim.sign * block.named[aim.output] for aim in self.aims]
        parts = np.split(np.hstack(signed).T, np.cumsum(counts - before)[:-1], axis=1)
        for row, part in zip(rows, parts, strict=True):
            self._counts[row] += part.shape[1]
            self._sums[row] = self._sums[row] + part.sum(axis=1)
            self._values[row] = np.hstack([self._values[row], part])[:, :_MOST_KEPT].copy()

    def _row(self, point: Floats) -> int:
        row = self._rows.setdefault(point.tobytes(), len(self))
        if row == len(self):
            self._points.append(point.copy())
            self._counts.append(0)
            self._sums.append(np.zeros(len(self.aims)))
            self._values.append(np.zeros((len(self.aims), 0)))
        return row

    def observed(self, rows: Ints) -> list[Observed]:
        """For each aim."""
        counts, features = np.array(self._counts)[rows], self.space.features(self.points[rows])
        means = np.array(self._sums)[rows].T / counts
        values = np.full((len(self.aims), len(rows), min(counts.max(), _MOST_KEPT)), np.nan)
        for position, row in enumerate(rows):
            values[:, position, : self._values[row].shape[1]] = self._values[row]
        return [Observed(features, means[aim], counts, values[aim], self.runner.common) for aim in range(len(means))]
