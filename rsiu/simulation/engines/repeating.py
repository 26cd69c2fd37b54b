"""Running a few stored replications again. A simulator's text doesn't show its constants, closures or helpers."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from rsiu.kernels.base import Floats
from rsiu.simulation import identity
from rsiu.simulation.request import Request
from rsiu.simulation.watch import SimulatorWarning

_MOST_DESIGNS = 6


def telling_runs(request: Request, outputs: Floats, *, every_design: bool) -> tuple[Request, Floats]:
    """The runs with some designs' least and greatest outputs, which are the likeliest to take a rare branch.

    `outputs` are as `Block.stacked` gives them.
    """
    designs, values = request.designs[: outputs.shape[1]].ravel(), outputs.reshape(len(outputs), -1)
    order = np.lexsort((*values[::-1], designs))
    _, starts, counts = np.unique(designs[order], return_index=True, return_counts=True)
    spread = np.linspace(0, len(starts) - 1, _MOST_DESIGNS).round().astype(np.int64)
    cells = order[np.union1d(starts if every_design else starts[spread], (starts + counts - 1)[spread])]
    rows = cells // outputs.shape[2]
    runs = request._replace(
        designs=designs[cells, None],
        replications=request.replications[rows],
        owners=request.owners[rows],
        scored=frozenset(),
    )
    return runs, values[:, cells, None]


def check_repeats(
    path: Any, stored: Floats, rerun: Callable[[], Floats], *, edited: bool, what: str = "simulator"
) -> None:
    """Refuse a file whose outputs are no longer given. `edited` says that the code's text has changed."""
    if identity.agree(stored, again := rerun()):
        return
    if identity.agree(again, rerun()):
        raise identity.different_problem(path, f"the {what}'s outputs")
    unrepeatable = (
        f"The {what} gives other outputs each time for the same random numbers, so nothing shows that it is still the "
        f"one that wrote {path}. To make it repeat, take all its randomness from inputs and rng."
    )
    if edited:
        raise ValueError(f"{unrepeatable} Its code has changed too, so start again with another file.")
    warnings.warn(f"{unrepeatable} The stored outputs are used unchecked.", SimulatorWarning, stacklevel=2)
