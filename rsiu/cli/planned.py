"""The comparison behind a plan. Planning and comparing both start from the plan alone, so they agree on the inputs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import rsiu
from rsiu.cli.report import plain
from rsiu.cli.stored_inputs import rebuilt
from rsiu.files.plan import Plan
from rsiu.inference.derivatives.stored_moves import StoredMoves
from rsiu.legacy import plans as legacy
from rsiu.legacy.runs import EarlierMoves
from rsiu.storage.codec import Damaged

# To keep plans small: the decimals of a move, in standard errors, and the digits of a root and of a column's range.
_MOVE_DECIMALS, _ROOT_DIGITS, _RANGE_DIGITS = 7, 8, 3


class _New(rsiu.Comparison):
    def stored_in(self, plan: Plan) -> Plan:
        order = self._order
        blocks = [plain(block | _rounded_moves(block)) for block in order.moves.blocks]
        columns = {name: _rounded_column(values) for name, values in order.columns.items() if len(set(values)) > 1}
        return replace(plan, blocks=blocks, columns=columns)


class _Stored(rsiu.Comparison):
    """Its runs are the plan's, whatever a `Comparison` would ask for today."""

    def __init__(self, plan: Plan, problem: rsiu.Problem, **options: Any) -> None:
        self._plan = plan
        super().__init__(problem, plan.replications, rng=plan.seed, **legacy.OPTIONS.get(plan.version, {}), **options)

    def _stored_runs(self) -> tuple[Any, ...]:
        return (EarlierMoves(),) if self._plan.version < 3 else (StoredMoves(self._plan.blocks), self._plan.columns)


def _problem(plan: Plan, goal: str, outputs: Mapping[str, Any]) -> rsiu.Problem:
    try:
        models = {name: rebuilt(one) for name, one in plan.inputs.items()}
    except (OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"The plan's inputs can't be rebuilt ({error}). Make the plan again.") from None
    return rsiu.Problem(None, plan.designs, models, goal=goal, **outputs)


def comparison_of(plan: Plan, goal: str, outputs: Mapping[str, Any], **options: Any) -> rsiu.Comparison:
    """`outputs` has the arguments of a problem with several, such as `output` and `at_most`."""
    problem = _problem(plan, goal, outputs)
    try:
        return _Stored(plan, problem, **options)
    except (ArithmeticError, AttributeError, Damaged, LookupError, TypeError) as error:
        raise ValueError(f"The plan's runs make no sense ({error}). Copy the column 'plan' again.") from None


def with_runs(plan: Plan) -> tuple[Plan, pd.DataFrame, pd.DataFrame]:
    """A new plan with its moves and columns, and its tables of runs and samples. They serve either goal."""
    comparison = _New(_problem(plan, "max", {}), plan.replications, rng=plan.seed)
    return comparison.stored_in(plan), comparison.ask(), comparison.samples()


def _rounded_moves(block: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "moves": {name: moves.round(_MOVE_DECIMALS) for name, moves in block["moves"].items()},
        "roots": {
            name: [_rounded(row, np.abs(row).max(), _ROOT_DIGITS) for row in root]
            for name, root in block["roots"].items()
        },
    }


def _rounded_column(values: Sequence[Any]) -> list[Any]:
    return list(values) if isinstance(values[0], str) else _rounded(values, np.ptp(values), _RANGE_DIGITS)


def _rounded(values: Any, scale: float, digits: int) -> list[float]:
    """To the last place that so many digits of the scale have."""
    decimals = digits - 1 - math.floor(math.log10(scale or 1))
    return [round(float(value), decimals) for value in values]
