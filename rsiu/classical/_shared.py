"""The result of a procedure that takes the inputs as known."""

from typing import Any

import numpy as np

from rsiu.inference.pairs import Bounds
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.procedures.result import SelectionResult, design_fields, run_fields
from rsiu.simulation.problem import observation_counts
from rsiu.simulation.runner import Runner
from rsiu.text import confidence, design_name, number


def indifference_guarantee(alpha: float, delta: float, best: Any, certified: bool) -> str:
    best = design_name(best)
    if not certified:
        return "The budget ran out before the procedure ended, so nothing is promised"
    return (
        f"With {confidence(alpha)} confidence, design {best} is the best, provided that the best leads all others "
        f"by at least {number(delta)} (exactly, for normal outputs)"
    )


def classical_result(
    runner: Runner,
    method: str,
    guarantee: str,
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
    ignored = f"; the error in the fitted inputs ({', '.join(observations)}) is ignored" * bool(observations)
    return SelectionResult(
        **design_fields(setup.labels, setup.goal, leader, means, Bounds(kept, lower, upper), replications=counts),
        **run_fields(runner),
        certified=certified,
        guarantee=f"{guarantee}{ignored}.",
        stages=len(history),
        method=method,
        _history=history,
    )
