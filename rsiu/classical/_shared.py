"""The result of a procedure that takes the inputs as known."""

from typing import Any

import numpy as np

from rsiu.inference.pairs import Bounds
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.procedures.claims import Claim
from rsiu.procedures.guarantee import Guarantee
from rsiu.procedures.result import SelectionResult, design_fields, run_fields
from rsiu.simulation.problem import observation_counts
from rsiu.simulation.runner import Runner


def classical_result(
    runner: Runner,
    method: str,
    claim: Claim,
    certified: bool,
    means: Floats,
    counts: Ints,
    kept: Array,
    bounds: tuple[Floats, Floats] | None,
    history: list[dict[str, Any]],
) -> SelectionResult:
    setup, observations = runner.setup, observation_counts(runner.setup.inputs)
    lower, upper = bounds or np.full((2, len(means)), np.nan)
    leader = np.where(kept, means, -np.inf).argmax()
    return SelectionResult(
        **design_fields(setup.labels, setup.goal, leader, means, Bounds(kept, lower, upper), replications=counts),
        **run_fields(runner),
        certified=certified,
        guarantee=Guarantee(claim, "normal" if certified else None, ignored_inputs=list(observations)),
        stages=len(history),
        method=method,
        _history=history,
    )
