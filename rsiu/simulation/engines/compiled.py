"""The engine for a simulator under `numba.njit`. The loop over replications is compiled around it."""

import contextlib
import ctypes
import math
import numbers
import threading
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.designs import Designs
from rsiu.simulation.engines.engine import Engine, Tape, resettable_generator, unknown_layout
from rsiu.simulation.engines.named_outputs import NotNamed, as_one_number, not_finite, recorder
from rsiu.simulation.engines.numba_types import (
    COLUMNS,
    LENGTHEN,
    PARAMS,
    POSITION,
    READ,
    ROW,
    START,
    STRIDE,
    WIDTH,
    InputsType,
    StreamType,
    addresses_of,
    floats_at,
    generator_at,
    integers_at,
    pointer_maker,
    stored_generator,
)
from rsiu.simulation.engines.racing import RacingDraws, refuse_racing_draws
from rsiu.simulation.request import FailedReplication, Request

_NAMED, _CURSOR, _OUTRAN = 7, 8, 10
_THREAD = threading.local()
_POINTS = numba.types.Array(numba.float64, 2, "C", readonly=True)


def is_compiled(simulator: Any) -> bool:
    return numba.extending.is_jitted(simulator) and not simulator.targetoptions.get("forceobj")


def design_container(designs: Designs) -> tuple[Any, Any]:
    """The designs in one container that compiled code can index, and its Numba type."""
    if designs.compiled is None:
        container = _container(designs.values)
        designs.compiled = container, numba.typeof(container)
    return designs.compiled


def _container(values: list[Any]) -> Any:
    """Whole numbers among floats become floats."""
    kinds = set(map(type, values))
    if all(issubclass(kind, numbers.Real) for kind in kinds):
        return np.array(values)
    if all(issubclass(kind, np.ndarray | list) for kind in kinds):
        with contextlib.suppress(ValueError):  # their shapes differ
            if (stacked := np.array(values)).dtype.kind in "biuf":
                stacked.flags.writeable = False
                return stacked
    if all(isinstance(value, tuple) and len(value) == len(values[0]) for value in values):
        floats = [any(isinstance(item, float) for item in column) for column in zip(*values, strict=True)]
        build = getattr(values[0], "_make", tuple)
        values = [build(float(x) if to_float else x for x, to_float in zip(v, floats, strict=True)) for v in values]
    try:
        uniform = len({numba.typeof(value) for value in values}) == 1
    except (ValueError, numba.errors.NumbaError):
        uniform = False
    if not uniform:
        raise TypeError(
            "A compiled simulator needs designs of one type that Numba knows: numbers, strings, arrays, tuples "
            f"or named tuples. The first is {values[0]!r}. Convert them, or remove @numba.njit."
        )
    return numba.typed.List(values)


@lru_cache(maxsize=256)
def _loop(simulator: Any, layout: tuple[Any, ...], values_type: Any, needed: tuple[str, ...]) -> tuple[Any, list[str]]:
    """The loop's own entry point, since a dispatcher would type its arguments at every call; and the outputs' names."""
    fields: list[str] = []
    record = recorder(needed, fields) if needed else as_one_number
    as_inputs = pointer_maker(InputsType({name: StreamType(*stream) for name, *stream in layout}))

    @numba.njit(nogil=True)
    def loop(values: Any, rows: int, columns: int, streams: int, control: int) -> bool:
        # Arrays come by address, because Numba never frees the arguments of a call that raises.
        addresses = integers_at(control)
        rng, cursor = generator_at(addresses[6]), integers_at(control + 8 * _CURSOR)
        inputs, table = as_inputs(addresses[0]), numba.carray(integers_at(addresses[0]), (streams, COLUMNS))
        designs = numba.carray(integers_at(addresses[1]), (rows, columns))
        rng_state, states = integers_at(addresses[2]), numba.carray(integers_at(addresses[3]), (rows, 5))
        outputs = numba.carray(floats_at(addresses[4]), (rows, columns))
        draws = numba.carray(integers_at(addresses[5]), (rows, streams))
        for row in range(designs.shape[0]):
            cursor[0] = row
            for stream in range(len(table)):
                table[stream, ROW] = table[stream, START] + row * table[stream, STRIDE]
            for column in range(designs.shape[1]):
                cursor[1] = column
                for word in range(5):
                    rng_state[word] = states[row, word]
                output = simulator(values[designs[row, column]], inputs, rng)
                outputs[row, column] = record(output, addresses[_NAMED], row * columns + column)
                for stream in range(len(table)):
                    draws[row, stream] = max(draws[row, stream], table[stream, POSITION])
                    table[stream, POSITION] = 0
                if not math.isfinite(outputs[row, column]):
                    return False
            if addresses[_OUTRAN]:
                break
        return True

    entry = loop.compile((values_type, *[numba.int64] * 4))
    refuse_racing_draws(simulator)
    return entry, fields


@ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
def _lengthen(address: int) -> bool:
    """Called from compiled code, with the row of the table for a stream that has run out."""
    try:
        tapes, table, control, longer = _THREAD.replaying
        stream = (address - table.ctypes.data) // table.strides[0]
        cells, control[_OUTRAN] = table[stream], True
        longer[stream] = tapes[stream].longer(int(control[_CURSOR]), int(max(cells[POSITION], 4 * cells[WIDTH])))
        cells[ROW], cells[WIDTH] = longer[stream].served.ctypes.data, longer[stream].width
    except BaseException as error:  # such as Ctrl-C, which can't pass through compiled code
        _THREAD.interruption = error
        return False
    return True


_LENGTHEN = ctypes.cast(_lengthen, ctypes.c_void_p).value or 0


class _Parameters:
    """A distribution's parameters, laid out for compiled code. It owns the memory that its address points to."""

    def __init__(self, tape: Tape) -> None:
        self.distribution, params = tape.distribution, tape.params
        self.fields = [np.array(value, order="C") for value in params]
        self.addresses = np.array([field.ctypes.data for field in self.fields], np.int64)
        self.address = self.addresses.ctypes.data
        kinds = tuple(("int64" if field.dtype.kind == "i" else "float64", field.shape) for field in self.fields)
        self.layout = tape.distribution.shape, tape.distribution.integer, type(params), kinds


class CompiledEngine(Engine):
    copies_designs = False

    def __init__(
        self, simulator: Any, designs: Designs, seed: int, widths: dict[str, int], needed: tuple[str, ...]
    ) -> None:
        super().__init__(simulator, designs, seed, widths, needed)
        self._parameters: dict[str, _Parameters] = {}
        self._loops: dict[Any, Any] = {}
        # The addresses of the loop's arrays, generator and named outputs; the row and column it is at, and whether a
        # tape ran out.
        self._control = np.array([0] * 6 + [_THREAD.stored.ctypes.data, 0, 0, 0, 0], np.int64)
        self._control_address = self._control.ctypes.data

    @staticmethod
    def generator() -> tuple[np.random.Generator, Array]:
        """One for each thread, since its compiled form is never freed."""
        if not hasattr(_THREAD, "generator"):
            rng, state = resettable_generator()
            stored = stored_generator(rng)
            # Compiled draws must come from the very state that the loop resets, and the copy must have had room.
            if state.ctypes.data not in stored.tolist() or stored[len(stored) // 2 :].any():
                raise unknown_layout("Numba", numba.__version__)
            _THREAD.generator, _THREAD.stored = (rng, state), stored
        return _THREAD.generator

    def replay(
        self, request: Request, tapes: list[Tape], states: Array, outputs: Floats, draws: Ints
    ) -> tuple[int, frozenset[str]]:
        values, values_type = design_container(self.designs) if request.points is None else (request.points, _POINTS)
        table = np.zeros((len(tapes), COLUMNS), np.int64)
        layout: tuple[Any, ...] = ()
        for stream, tape in enumerate(tapes):
            known = self._parameters.get(tape.name)
            if known is None or known.distribution is not tape.distribution:
                known = self._parameters[tape.name] = _Parameters(tape)
            table[stream, WIDTH], table[stream, STRIDE] = tape.width, tape.served.strides[0]
            table[stream, START], table[stream, PARAMS] = tape.served.ctypes.data, known.address
            table[stream, LENGTHEN] = _LENGTHEN
            layout += ((tape.name, *known.layout),)

        designs, control = np.ascontiguousarray(request.designs, np.int64), self._control
        addresses_of(table, designs, self.rng_state, states, outputs, draws, control)
        if watched := not isinstance(values, np.ndarray):  # one array of all the designs can't be written to
            for design in set(designs.ravel().tolist()) - self.guard.ready.keys():
                self.guard.lend(design)
        control[_CURSOR:] = 0
        _THREAD.replaying, _THREAD.interruption = (tapes, table, control, {}), None
        try:
            if layout not in self._loops:
                self._loops[layout] = _loop(self.simulator, layout, values_type, self.needed)
            loop, fields = self._loops[layout]
            if fields:
                named = np.empty((*designs.shape, len(fields)))
                control[_NAMED] = named.ctypes.data
            sound = loop(values, *designs.shape, len(tapes), self._control_address)
        except Exception as error:
            if _THREAD.interruption is None:
                raise FailedReplication.at(request, control[_CURSOR], control[_CURSOR + 1], _explain(error)) from error
        finally:
            _THREAD.replaying = None
        if _THREAD.interruption is not None:
            raise _THREAD.interruption
        row, column = control[_CURSOR:_OUTRAN].tolist()
        if fields and not sound:
            entries = dict(zip(fields, named[row, column].tolist(), strict=True))
            name = next(name for name in self.needed if not math.isfinite(entries[name]))
            raise FailedReplication.at(request, row, column, not_finite(name, entries[name]), entries)
        if fields:
            filled = np.moveaxis(named[: row + 1], 2, 0).copy()
            self.named = dict(zip(fields, np.where(np.isfinite(filled), filled, np.nan), strict=True))
        if not sound:
            raise FailedReplication.returned(request, row, column, float(outputs[row, column]))
        if watched:
            self.guard.check(designs, row + 1)
        return row + 1, frozenset([tape.name for stream, tape in enumerate(tapes) if table[stream, READ]])


def _explain(error: Exception) -> str:
    if isinstance(error, RacingDraws | NotNamed):
        return str(error)
    if isinstance(error, numba.errors.NumbaError):
        return f"did not compile to a function that returns numbers. Remove @numba.njit, or mend this:\n{error}\n"
    return f"raised {type(error).__name__}: {error}"
