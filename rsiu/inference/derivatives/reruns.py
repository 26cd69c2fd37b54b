"""Gradients from reruns: a replication is run twice more, with all the inputs moved one way and then the other.

The moves are rows of an orthogonal matrix, so their number need not grow with the parameters. Averaging the changes
before squaring them takes each replication's own noise out of the input error.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rsiu.inference.estimate import Estimate
from rsiu.inputs.families.empirical import is_sample
from rsiu.kernels import moments
from rsiu.kernels.base import Floats, Ints
from rsiu.storage.raw_random import RawRandom

# In standard errors along each direction. A lone direction moves about as far as the bounds reach. Several add up to
# more than that now and then, so each moves less, but still enough where common random numbers work poorly.
_LONE_STEP, _SHARED_STEP = 2.0, 1.6
REPLICATES = 8  # of the gradient's noise
_ROWS_A_DIRECTION, _ENOUGH_ROWS = 2, 16  # spare rows average out what is not linear
_SHORTEST = 0.02  # of the longest move; a direction that moved less is taken not to have moved
_LEAST_REACH = 0.25  # of a move's square, which is what one that can go only one way has
_FEWEST_UNMIRRORED = 8  # reruns
_FEW_RESIDUALS = 2  # degrees of freedom at which half the noise that they show is believed


class Moves(NamedTuple):
    """Each row has two sets of inputs, and the replications to run at both.

    The two lie on opposite sides of the estimate, which cancels curvature. Where that would leave too few equations to
    show the noise, each has a move of its own.
    """

    ahead: list[dict[str, Any]]
    behind: list[dict[str, Any]]
    columns: list[Ints]  # positions among the replications
    offsets: Floats  # (rows, parameters): in standard errors. If the sides differ, `behind` has rows too.
    step: float

    @classmethod
    def drawn(cls, estimate: Estimate, names: frozenset[str], reruns: int, rng: RawRandom, outside: bool) -> Moves:
        points = {name: point for name, point in estimate.points.items() if name in names}
        axes = np.concatenate([np.arange(estimate.size)[estimate.slices[name]] for name in points])
        axes = axes[estimate.root[:, axes].any(axis=0)]  # a closed hour's rate can't move
        rows = min(reruns, max(len(axes), min(_ROWS_A_DIRECTION * len(axes) - 1, _ENOUGH_ROWS), 1))
        mirrored = not reruns / 2 < len(axes) < 2 * reruns - _FEW_RESIDUALS or reruns < _FEWEST_UNMIRRORED
        rows, step = rows if mirrored else reruns, _LONE_STEP if len(axes) == 1 else _SHARED_STEP
        wanted, made = np.zeros((2, 2 * rows, estimate.size))
        if mirrored:
            wanted[:, axes] = np.kron([[step], [-step]], _orthogonal_rows(rows, len(axes), rng))
        else:
            wanted[:, axes] = step * _orthogonal_rows(2 * rows, len(axes), rng, centred=True)
        inputs = [dict[str, Any]() for _ in wanted]
        for name, point in points.items():
            part, as_sample = estimate.slices[name], outside and is_sample(point.member)
            for row, offset in enumerate(wanted[:, part]):
                moved = inputs[row][name] = (
                    point.moved(offset).marginal.as_sample() if as_sample else point.moved(offset)
                )
                made[row, part] = point.whitener @ (moved.theta - point.member.theta)
        offsets = (made[:rows] - made[rows:]) / 2 if mirrored else made
        # Near the edge of the parameter space the moves fall short, and what they show of the curvature does too.
        intended = np.sum((wanted[: len(offsets)] @ (estimate.whitener @ estimate.root).T) ** 2)
        step *= math.sqrt(max(np.sum(offsets**2) / max(intended, 1e-300), _LEAST_REACH))
        return cls(inputs[:rows], inputs[rows:], np.array_split(np.arange(reruns), rows), offsets, step)

    @property
    def runs(self) -> list[tuple[dict[str, Any], Ints]]:
        """The inputs and the replications of each request, in order."""
        return [*zip(self.ahead, self.columns, strict=True), *zip(self.behind, self.columns, strict=True)]

    def gradient(self, outputs: Floats, reruns: list[Floats]) -> RerunGradient:
        """From the outputs at the estimate and those of `runs`, each as (designs, replications)."""
        ahead, behind = np.hsplit(np.hstack(reruns), 2)
        return rerun_gradient(self, outputs[:, np.concatenate(self.columns)], ahead, behind)


def _orthogonal_rows(rows: int, columns: int, rng: RawRandom, *, centred: bool = False) -> Floats:
    """A random part of a Hartley matrix, which is orthogonal at every size and has entries of mean square 1.

    Only its first column is not centred.
    """
    size = max(rows, columns)
    chosen = [np.argsort(rng.random(size), kind="stable") for _ in range(2)]
    chosen = [chosen[0][:rows], chosen[1][chosen[1] >= centred][:columns]]
    angles = 2 * np.pi * (np.outer(*chosen) % size) / size
    signs = np.where(rng.random(columns) < 0.5, -1, 1)
    # Which end is ahead changes no estimate. This way a lone parameter's runs are those of a central difference.
    return (np.cos(angles) + np.sin(angles)) * signs * signs[:1]


@lru_cache(maxsize=16)
def random_signs(replicates: int, replications: int) -> Floats:
    """Multipliers for a wild bootstrap."""
    return np.where(RawRandom(replications).random((replicates, replications)) < 0.5, -1.0, 1.0)


class RerunGradient(NamedTuple):
    """Arrays start with an axis for the estimate and then the replicates of its noise."""

    gradient: Floats  # (1 + replicates, designs, parameters), in standard errors
    curvature: Floats  # (1 + replicates, designs): half the trace of the whitened Hessian
    residuals: Floats  # (designs, reruns), whose mean square times `leverage` is the variance of the gradient
    leverage: Floats  # (parameters,)
    halves: Floats  # (2, designs, reruns): half the sum and half the difference of the two sides' residuals


def rerun_gradient(moves: Moves, outputs: Floats, ahead: Floats, behind: Floats) -> RerunGradient:
    """Regress the change in the outputs on the move. The outputs are (designs, reruns)."""
    sizes = np.array([len(own) for own in moves.columns])
    if len(moves.offsets) > len(sizes):
        return _unmirrored_gradient(moves, np.nan_to_num(np.hstack([ahead - outputs, behind - outputs])))
    offsets = np.repeat(moves.offsets, sizes, axis=0)
    changes, count = np.nan_to_num(ahead - behind) / 2, len(offsets)
    solver, rank, directions = _solver(offsets)
    signs, slopes = random_signs(REPLICATES, count), changes @ solver.T
    if rank < directions:
        # Each direction is seen in part. Scaled up, the estimate is unbiased, and the others' effects are its noise.
        solver, slopes = solver * (directions / rank), slopes * (directions / rank)
        residuals = changes * math.sqrt(1 - rank / directions)
    else:
        residuals = (changes - slopes @ offsets.T) * math.sqrt(count / (count - rank + _FEW_RESIDUALS))
    gradient = np.concatenate([slopes[None], (residuals * signs[:, None]) @ solver.T])

    bends = np.nan_to_num((ahead + behind) / 2 - outputs) / moves.step**2
    if sizes.min() < 2:  # then the differences between rows have to stand for the noise
        sizes = np.array([count])
    by_row = np.add.reduceat(bends, np.cumsum(sizes) - sizes, axis=1) / sizes
    scatter = (bends - np.repeat(by_row, sizes, axis=1)) / math.sqrt(count * max(count - len(sizes), 1))
    curvature = np.vstack([bends.mean(axis=1), signs @ scatter.T])
    # With no equation to spare, the changes have to stand for their residuals.
    opposed = residuals * math.sqrt(1 + _FEW_RESIDUALS / (count - rank)) if count > rank else changes
    halves = np.array([moments.centre(bends) * moves.step**2 * math.sqrt(count / max(count - 1, 1)), opposed])
    return RerunGradient(gradient, curvature, residuals, np.sum(solver**2, axis=1), halves)


def _unmirrored_gradient(moves: Moves, changes: Floats) -> RerunGradient:
    """The curvature is the regression's intercept."""
    offsets, count = moves.offsets - moves.offsets.mean(axis=0), len(moves.offsets)
    solver, rank, _ = _solver(offsets)
    slopes, signs = changes @ solver.T, random_signs(REPLICATES, count)
    residuals = moments.centre(changes - slopes @ offsets.T) * math.sqrt(count / (count - 1 - rank + _FEW_RESIDUALS))
    gradient = np.concatenate([slopes[None], (residuals * signs[:, None]) @ solver.T])
    curvature = np.vstack([np.mean(changes - slopes @ moves.offsets.T, axis=1), signs @ residuals.T / count])
    ahead, behind = np.hsplit(residuals, 2)
    halves = np.array([ahead + behind, ahead - behind]) / 2
    return RerunGradient(gradient, curvature / moves.step**2, residuals, np.sum(solver**2, axis=1), halves)


def _solver(offsets: Floats) -> tuple[Floats, int, int]:
    """The pseudo-inverse, its rank, and how many directions moved."""
    left, values, right = np.linalg.svd(offsets, full_matrices=False)
    kept = values > _SHORTEST * values.max(initial=0)
    rank = int(kept.sum())
    rows = len(np.unique(offsets, axis=0))
    moved = int(np.count_nonzero(np.abs(offsets).max(axis=0) > 1e-9))
    return (right[kept].T / values[kept]) @ left[:, kept].T, rank, moved if rank == rows == len(offsets) else rank
