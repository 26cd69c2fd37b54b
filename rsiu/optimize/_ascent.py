"""Projected stochastic gradient ascent, with gains that scale themselves."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.kernels.base import Floats
from rsiu.simulation.designs import Box

# As shares of the box: the first step and the longest, and the longest and shortest perturbation.
_FIRST_STEP, _LONGEST_STEP, _WIDEST, _NARROWEST = 0.1, 0.3, 0.05, 1e-6
_AVERAGING_POWER = 3


class Region:
    """The feasible set, and the length that counts as one unit along each axis."""

    def __init__(self, box: Box, project: Callable[[Floats], Any] | None) -> None:
        if project is not None and not callable(project):
            raise TypeError(f"project must be a function from a point to the nearest feasible one; got {project!r}.")
        self.lower, self.upper, self.own = box.lower, box.upper, project
        widths = self.upper - self.lower
        # The user's projection is Euclidean, so steps must not favour an axis.
        self.units: Floats = widths if project is None else np.full(len(widths), np.sqrt(np.mean(widths**2)))

    def project(self, points: Floats) -> Floats:
        if self.own is None:
            return np.minimum(np.maximum(points, self.lower), self.upper)
        projected = np.array([self.own(point.copy()) for point in np.atleast_2d(points)], dtype=np.float64)
        if projected.size != points.size or not self._in_box(projected.reshape(points.shape)):
            raise ValueError(
                f"project must return {len(self.units)} numbers inside the Box. Make the Box enclose the feasible set."
            )
        return np.clip(projected.reshape(points.shape), self.lower, self.upper)

    def _in_box(self, points: Floats) -> bool:
        slack = 1e-9 * self.units
        return bool(((self.lower - slack <= points) & (points <= self.upper + slack)).all())

    def checked_start(self, start: Any) -> Floats:
        x = np.array(start, dtype=np.float64)
        if x.shape not in ((), self.units.shape):
            raise ValueError(f"start needs one number for each of the Box's {len(self.units)} axes; got {start!r}.")
        x = x * np.ones(len(self.units))
        if not self._in_box(x) or (np.abs(self.project(x) - x) > 1e-9 * self.units).any():
            raise ValueError(
                f"start must be a feasible point; got {start!r}. Move it inside the Box and any projection."
            )
        return self.project(x)


def schedule(name: str, value: Any, power: int) -> Callable[[float], float] | None:
    """A user's option as a function of the step's number j. A number is divided by j to the power."""
    if value is None:
        return None
    if callable(value):
        return lambda j: checks.positive(f"{name}({j})", value(j))
    number = checks.positive(name, value)
    return lambda j: number / j**power


@dataclass(frozen=True)
class Iterate:
    """A position, and what the default gains have learnt.

    Gradients are divided by their own running size, so the output's units drop out. The step's `length` grows
    while successive moves agree and shrinks while they reverse. `turns` counts reversals, which mean that
    noise has taken over; it slows both the steps and the learning of their length.
    """

    x: Floats
    average: Floats
    steps: int = 0
    length: float = _FIRST_STEP
    turns: int = 0
    squares: Floats | float = 0.0
    last_move: Floats | float = 0.0
    move_size: float = 0.0

    def reach(self, region: Region) -> Floats:
        """The default perturbation. It shrinks more slowly than the steps, as a noisy difference needs."""
        return region.units * min(_WIDEST, max(_NARROWEST, 0.5 * self.length)) / (1 + self.turns) ** (1 / 6)

    def moved(self, region: Region, gradient: Floats, gain: float | None) -> Iterate:
        steps = self.steps + 1
        ahead = (
            self._adapted(region, gradient)
            if gain is None
            else replace(self, x=region.project(self.x + gain * gradient))
        )
        weight = (_AVERAGING_POWER + 1) / (steps + _AVERAGING_POWER)
        return replace(ahead, steps=steps, average=self.average + weight * (ahead.x - self.average))

    def _adapted(self, region: Region, gradient: Floats) -> Iterate:
        slopes, memory = gradient * region.units, 3 / (self.steps + 3)
        squares = self.squares + memory * ((slopes**2 if region.own is None else np.mean(slopes**2)) - self.squares)
        direction = slopes / np.maximum(np.sqrt(squares), 1e-300)
        length = self.length / (1 + self.turns) ** 0.6
        length = min(length, _LONGEST_STEP / max(np.abs(direction).max(), 1e-300))
        x = region.project(self.x + length * direction * region.units)

        # The move that was made, not the one asked for: pushing against a bound is no progress.
        move = (x - self.x) / np.maximum(length * region.units, 1e-300)
        move_size = self.move_size + max(memory, 0.2) * (float(move @ move) - self.move_size)
        agreement = float(np.sum(move * self.last_move)) / move_size if move_size > 0 else 0.0
        change = (0.3 if self.turns else 0.4) * max(-2.0, min(2.0, agreement)) / (1 + self.turns / 10) ** 0.6
        grown = min(1.0, max(1e-12, self.length * math.exp(change)))
        return Iterate(x, self.average, self.steps, grown, self.turns + (agreement < 0), squares, move, move_size)
