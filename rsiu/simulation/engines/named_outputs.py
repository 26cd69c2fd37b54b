"""Taking several named outputs from one call, plain or compiled. An engine's loop sees only the goal's."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numba import types
from numba.extending import intrinsic

from rsiu.kernels.base import Floats
from rsiu.simulation.request import NAME_THE_OUTPUT, Unusable, entries_of
from rsiu.text import listing

_ONLY_REPORTED = "Only an output that is neither the goal's nor under a limit may be missing"


def lacking(name: str, names: Iterable[Any]) -> str:
    return f"returned no output {name!r}, only {listing([repr(one) for one in names], 20) or 'nothing'}"


def not_finite(name: str, value: Any) -> str:
    return f"returned {value!r:.80} for {name!r}, where a finite number is needed. {_ONLY_REPORTED}"


class Collector:
    """Stands in for a plain simulator, and keeps every output of each call."""

    def __init__(self, simulator: Callable[..., Any], needed: tuple[str, ...]) -> None:
        self.simulator, self.needed, self.calls = simulator, needed, list[dict[str, float]]()

    def __call__(self, design: Any, inputs: Any, rng: Any) -> float | Unusable:
        output = self.simulator(design, inputs, rng)
        if (entries := entries_of(output)) is None:
            return Unusable(f"returned {output!r:.80}, but output= needs a dict, named tuple or Series", output)
        numbers = {}
        for name, value in entries.items():
            try:
                numbers[name] = (
                    float(value) if value is not None and value is not pd.NA and math.isfinite(value) else math.nan
                )
            except (TypeError, OverflowError):
                return Unusable(f"returned {value!r:.80} for {name!r}, but each output must be one number", output)
            if not isinstance(name, str):
                return Unusable(f"returned an output called {name!r}, but their names must be text", output)
        for name in self.needed:
            if math.isnan(numbers.get(name, math.nan)):
                return Unusable(not_finite(name, entries[name]) if name in entries else lacking(name, entries), output)
        self.calls.append(numbers)
        return numbers[self.needed[0]]

    def named(self, columns: int) -> dict[str, Floats]:
        names = dict.fromkeys(name for call in self.calls for name in call)
        return {name: np.reshape([call.get(name, math.nan) for call in self.calls], (-1, columns)) for name in names}


class NotNamed(Exception):
    """A compiled simulator's return type doesn't have the outputs that are needed."""


@intrinsic
def as_one_number(typing_context: Any, output: Any, address: Any, call: Any) -> Any:
    """The counterpart of a `recorder`, for a simulator that returns a number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.compile_internal(builder, lambda y: float(y), types.float64(output), arguments[:1])

    if isinstance(output, types.BaseNamedTuple):
        raise NotNamed(f"returns the outputs {listing(output.fields, 20)}. {NAME_THE_OUTPUT}")
    return types.float64(output, types.int64, types.int64), generate


def recorder(needed: tuple[str, ...], fields: list[str]) -> Any:
    """A compiled function that stores a named tuple in a call's place at an address, and returns the goal's output.

    That is NaN if any needed one is not finite. `fields` gets the names when the caller is compiled.
    """

    @intrinsic
    def record(typing_context: Any, output: Any, address: Any, call: Any) -> Any:
        if not isinstance(output, types.BaseNamedTuple):
            raise NotNamed(f"returns {output}, but under numba.njit output= needs a named tuple")
        for name in needed:
            if name not in output.fields:
                raise NotNamed(lacking(name, output.fields))
        for name, kind in zip(output.fields, output.types, strict=True):
            if not isinstance(kind, types.Integer | types.Float | types.Boolean):
                raise NotNamed(f"returns {kind} for {name!r}, but each output must be one number, or NaN if missing")
        fields[:] = output.fields

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            cells = builder.inttoptr(arguments[1], context.get_value_type(types.CPointer(types.float64)))
            start, values = builder.mul(arguments[2], context.get_constant(types.int64, len(fields))), {}
            for position, (name, kind) in enumerate(zip(output.fields, output.types, strict=True)):
                values[name] = context.cast(builder, builder.extract_value(arguments[0], position), kind, types.float64)
                builder.store(
                    values[name], builder.gep(cells, [builder.add(start, context.get_constant(types.int64, position))])
                )
            goal = values[needed[0]]
            for name in needed[1:]:
                goal = builder.fadd(goal, builder.fsub(values[name], values[name]))
            return goal

        return types.float64(output, types.int64, types.int64), generate

    return record
