"""Finding draws inside `numba.prange`, where threads would race for one stream."""

from typing import Any

import numba
from numba import types

from rsiu.simulation.engines.numba_types import InputsType, StreamType
from rsiu.simulation.engines.reach import names_in, reachable

_RANDOM = InputsType, StreamType, types.NumPyRandomGeneratorType


class RacingDraws(Exception):
    """The simulator draws in a parallel loop."""


def refuse_racing_draws(simulator: Any) -> None:
    """For a simulator that has been compiled, as its helpers then have."""
    for function in reachable(simulator):
        if numba.extending.is_jitted(function) and function.targetoptions.get("parallel"):
            for signature, compiled in list(function.overloads.items()):
                if _races(function, signature, compiled):
                    raise RacingDraws(
                        f"draws inside numba.prange, in {function.__name__}, where threads race for the same random "
                        "numbers. Draw an array before the loop, or remove parallel=True and use workers="
                    )


def _races(function: Any, signature: Any, compiled: Any) -> bool:
    if compiled.metadata is None:  # Numba's cache keeps no record of the loops
        if "prange" not in names_in(function.py_func.__code__):
            return False
        fresh = numba.jit(**function.targetoptions)(function.py_func)
        fresh.compile(signature)
        compiled = fresh.overloads[signature]
    kinds = compiled.type_annotation.typemap
    return any(_draws(loop, kinds) for loop in compiled.metadata["parfor_diagnostics"].initial_parfors)


def _draws(loop: Any, kinds: Any) -> bool:
    """Whether the loop calls a method of a source of random numbers, or hands one to a helper."""
    for block in loop.loop_body.values():
        for call in block.find_exprs("call"):
            used = [kinds.get(variable.name) for variable in call.list_vars()]
            if any(isinstance(getattr(kind, "this", kind), _RANDOM) for kind in used):
                return True
        if any(_draws(inner, kinds) for inner in block.body if hasattr(inner, "loop_body")):
            return True
    return False
