"""Gradients in the decision: by differences or SPSA on common random numbers, or from the user."""

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np

from rsiu import checks
from rsiu.inputs.families.family import Distribution
from rsiu.kernels.base import Floats, Ints
from rsiu.optimize._ascent import Region
from rsiu.simulation.engines.compiled import is_compiled
from rsiu.simulation.request import Block, Request
from rsiu.simulation.runner import Runner

Group = tuple[Mapping[str, Distribution], Ints]  # inputs, and the numbers of the replications to run under them


class Slopes(NamedTuple):
    """Of the signed output, for each group. The last three are empty unless the outputs were run."""

    each: Floats  # (groups, replications, axes)
    values: Floats  # (groups, replications)
    requests: list[Request]
    blocks: list[Block]

    @property
    def gradients(self) -> Floats:
        return self.each.mean(axis=1)


class Differentiator:
    def __init__(self, runner: Runner, region: Region, gradient: Any) -> None:
        self.runner, self.region, self.size = runner, region, len(region.units)
        self.method = (
            "own"
            if callable(gradient)
            else checks.one_of("gradient, unless it is a function,", gradient, ["differences", "forward", "spsa"])
        )
        self.own_calls = 0
        if callable(gradient):
            self._each = self.size if is_compiled(gradient) else 1
            component = _compiled_component(gradient) if is_compiled(gradient) else _Component(gradient)
            self._own = Runner(
                runner.setup._replace(simulator=component, output=None),
                0,
                runner.pool.workers,
                runner.pool.executor,
                continuous=True,
                seed=runner.seed,
            )

    @property
    def calls_a_replication(self) -> int:
        return {"differences": 2 * self.size, "forward": self.size + 1, "spsa": 2}.get(self.method) or self._each

    def at(
        self,
        x: Floats,
        reach: Floats,
        step: int,
        groups: Sequence[Group],
        rng: np.random.Generator,
        guess: Floats,
        values: bool,
    ) -> Slopes:
        """`guess` is a running mean of gradients; `values` asks for the outputs even where they cost extra."""
        if self.method == "own":
            return self._from_user(x, step, groups, values)
        if self.method == "spsa":
            return self._spsa(x, reach, step, groups, rng, guess)
        ahead = self.region.project(x + np.diag(reach))
        if self.method == "differences":
            points = np.vstack([ahead, self.region.project(x - np.diag(reach))])
        else:
            blocked = np.abs(ahead - x).max(axis=1) < reach / 2
            points = np.vstack([self.region.project(x + np.diag(np.where(blocked, -reach, reach))), x])
        requests, blocks = _run(self.runner, step, groups, points)
        outputs = np.array([block.outputs for block in blocks])
        changes = outputs[..., : self.size] - outputs[..., self.size :]
        moves = points[: self.size] - points[self.size :]
        if self.region.own is None:
            gradients = np.divide(changes, np.diag(moves), out=np.zeros(changes.shape), where=np.diag(moves) != 0)
        else:
            gradients = changes @ np.linalg.pinv(moves, 1e-3).T
        return Slopes(gradients, outputs.mean(axis=2), requests, blocks)

    def _spsa(
        self, x: Floats, reach: Floats, step: int, groups: Sequence[Group], rng: np.random.Generator, guess: Floats
    ) -> Slopes:
        count = len(groups[0][1])
        signs = np.where(rng.random((len(groups) * count, 1, self.size)) < 0.5, reach, -reach) * np.array([[1], [-1]])
        points = self.region.project((x + signs).reshape(-1, self.size)).reshape(len(groups), 2 * count, self.size)
        designs, owners = np.arange(2 * count).reshape(count, 2), np.full(count, -1)
        requests = [
            Request(inputs, step, designs, numbers, owners, points=own)
            for (inputs, numbers), own in zip(groups, points, strict=True)
        ]
        blocks = self.runner.run(requests)
        outputs, moves = np.array([block.outputs for block in blocks]), points[:, 0::2] - points[:, 1::2]
        changes = outputs[..., :1] - outputs[..., 1:]
        if self.region.own is None:
            gradients = np.divide(changes, moves, out=np.zeros(moves.shape), where=moves != 0)
        else:
            # Projected moves are lopsided. Correcting a guess, not starting from 0, keeps that from biasing the limit.
            lengths = np.maximum(np.sum(moves**2, axis=2, keepdims=True), np.sum(reach**2))
            gradients = guess + (changes - moves @ guess[:, None]) * moves * self.size / lengths
        return Slopes(gradients, outputs.mean(axis=2), requests, blocks)

    def _from_user(self, x: Floats, step: int, groups: Sequence[Group], values: bool) -> Slopes:
        _, parts = _run(self._own, step, groups, np.column_stack([np.tile(x, (self.size, 1)), np.arange(self.size)]))
        self.own_calls += self._each * sum(len(numbers) for _, numbers in groups)
        requests, blocks = _run(self.runner, step, groups, x[None].copy()) if values else ([], [])
        outputs = np.array([block.outputs[:, 0] for block in blocks])
        return Slopes(np.array([part.outputs for part in parts]), outputs, requests, blocks)


def _run(runner: Runner, step: int, groups: Sequence[Group], points: Floats) -> tuple[list[Request], list[Block]]:
    count = len(groups[0][1])
    designs, owners = np.tile(np.arange(len(points)), (count, 1)), np.full(count, -1)
    requests = [Request(inputs, step, designs, numbers, owners, points=points) for inputs, numbers in groups]
    return requests, runner.run(requests)


class _Component:
    """A gradient as a simulator of one number, whose design is the decision followed by an axis.

    A row asks for the axes in order, so one call serves them all.
    """

    def __init__(self, gradient: Callable[..., Any]) -> None:
        self.gradient, self._last = gradient, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Component, (self.gradient,)

    def __call__(self, design: Floats, inputs: Any, rng: Any) -> float:
        if design[-1] == 0 or not hasattr(self._last, "slopes"):
            self._last.slopes = np.ravel(self.gradient(design[:-1], inputs, rng))
            if len(self._last.slopes) != len(design) - 1:
                raise ValueError(f"gradient must return {len(design) - 1} numbers, one for each axis")
        return self._last.slopes[int(design[-1])]


@lru_cache(maxsize=32)
def _compiled_component(gradient: Any) -> Any:
    @numba.njit
    def component(design: Floats, inputs: Any, rng: Any) -> float:
        slopes = np.atleast_1d(np.asarray(gradient(design[:-1], inputs, rng)))
        if len(slopes) != len(design) - 1:
            raise ValueError("gradient must return one number for each axis")
        return slopes[int(design[-1])]

    return component
