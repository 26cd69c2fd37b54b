"""The result of a procedure that takes the inputs as known."""

from __future__ import annotations

from typing import Any

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints
from rsiu.selection.result import SelectionResult, comparison_table
from rsiu.simulation.problem import observation_counts
from rsiu.simulation.runner import Runner
from rsiu.text import confidence, number


def indifference_guarantee(alpha: float, delta: float, best: Any, certified: bool) -> str:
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
    problem = runner.problem
    labels, observations = problem._designs.labels, observation_counts(problem._inputs)
    lower, upper = bounds or np.full((2, len(labels)), np.nan)
    ignored = f"; the error in the fitted inputs ({', '.join(observations)}) is ignored" * bool(observations)
    return SelectionResult(
        best=labels[np.where(kept, means, -np.inf).argmax()],
        subset=[labels[design] for design in np.flatnonzero(kept)],
        certified=certified,
        guarantee=f"{guarantee}{ignored}.",
        table=comparison_table(labels, problem.goal, means, lower, upper, kept, replications=counts),
        stages=len(history),
        replications=runner.calls,
        observations=observations,
        goal=problem.goal,
        method=method,
        warnings=tuple(runner.warnings(problem._inputs)),
        _history=history,
    )
