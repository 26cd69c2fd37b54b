"""The moves of runs that are made elsewhere, kept as plain data so that their analysis never draws them again."""

from typing import Any

import numpy as np

from rsiu.inference.derivatives import gradients
from rsiu.inference.derivatives.effort import Effort, Measuring
from rsiu.inference.derivatives.reruns import Moves
from rsiu.inference.estimate import Estimate
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.identity import agree
from rsiu.simulation.runner import Runner
from rsiu.storage.codec import require


class StoredMoves:
    """Stands in for `drawn_moves`. With no `blocks` it draws each block's moves once, and keeps them.

    A block's entries are part of the formats of plans and saved selections, and docs/commands.md describes them.
    """

    def __init__(self, blocks: list[dict[str, Any]] | None = None) -> None:
        self.blocks, self._fixed = blocks or [], blocks is not None

    def __call__(
        self, runner: Runner, estimate: Estimate, stage: int, replications: Ints, measuring: Measuring, effort: Effort
    ) -> tuple[Estimate, Moves | None]:
        span = [int(replications[0]), len(replications)]
        for block in self.blocks:
            if block["replications"] == span:
                return _replayed(block, estimate, bool(effort.moved))
        require(not self._fixed, "its replications")
        estimate, moves = gradients.drawn_moves(runner, estimate, stage, replications, measuring, effort)
        self.blocks.append({"replications": span, **_stored(estimate, moves)})
        return estimate, moves


def _knots(estimate: Estimate) -> dict[str, Floats]:
    return {name: estimate.points[name].member.marginal.knots for name in estimate.hinges}  # type: ignore[attr-defined]


def _stored(estimate: Estimate, moves: Moves | None) -> dict[str, Any]:
    if not moves:
        return {"reruns": []}
    return {
        "reruns": [len(columns) for columns in moves.columns],
        "step": moves.step,
        "knots": _knots(estimate),
        "roots": {name: point.root for name, point in estimate.points.items()},
        "moves": {name: moves.offsets[:, part] for name, part in estimate.slices.items()},
    }


def _replayed(block: dict[str, Any], estimate: Estimate, moved: bool) -> tuple[Estimate, Moves | None]:
    """The moves have no inputs to run at, because their runs are listed already."""
    if not (counts := block["reruns"]):
        require(not moved, "its reruns")
        return estimate, None
    whole = all(isinstance(count, int) and count > 0 for count in counts)
    require(whole and sum(counts) <= block["replications"][1] and block["step"] > 0, "its reruns")
    wanted = {name: len(knots) for name, knots in block["knots"].items() if name not in estimate.hinges}
    estimate = estimate.refined(hinges=wanted)
    require(all(agree(block["knots"][name], knots) for name, knots in _knots(estimate).items()), "its knots")
    rows = len(next(iter(block["moves"].values())))
    require(rows == len(counts) or rows == 2 * len(counts) == 2 * sum(counts), "its moves")
    offsets = np.empty((rows, estimate.size))
    for name, part in estimate.slices.items():
        point = estimate.points[name]
        moves, root = (np.array(block[key][name], np.float64) for key in ("moves", "roots"))
        require(moves.shape == offsets[:, part].shape and root.shape == point.root.shape, "its moves")
        # From the standard errors of the time to today's.
        offsets[:, part] = moves if np.array_equal(root, point.root) else moves @ (point.whitener @ root).T
    require(np.isfinite(offsets).all(), "its moves")
    unlisted: list[dict[str, Any]] = [{} for _ in counts]
    columns = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    return estimate, Moves(unlisted, unlisted, columns, offsets, float(block["step"]))
