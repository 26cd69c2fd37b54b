"""The engine for a simulator in plain Python."""

import math
import operator
from typing import Any

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.engines.engine import Engine, Tape
from rsiu.simulation.engines.named_outputs import Collector
from rsiu.simulation.request import FailedReplication, Request


class Stream:
    """One input, as the simulator sees it."""

    __slots__ = ("_array", "_drawn", "_listed", "_outran", "_params", "_position", "_row", "_tape")

    def __init__(self, tape: Tape) -> None:
        self._tape, self._drawn = tape, tape.distribution.as_drawn(tape.served)
        self._params: Any = None
        self._outran = False
        self._start_row(0)

    def _start_row(self, row: int) -> None:
        self._row, self._position = row, 0
        self._array: Array | None = None
        self._listed: list[Any] = []

    @property
    def params(self) -> Any:
        """The current parameters, as a named tuple."""
        if self._params is None:
            self._params = self._tape.params
            for value in self._params:
                if isinstance(value, np.ndarray):
                    value.flags.writeable = False  # later replications get the same array
        return self._params

    def draw(self, size: int | None = None) -> Any:
        """The next variate, or an array of the next `size`."""
        start = self._position
        if size is None:
            self._position = start + 1
            if start < len(self._listed):
                return self._listed[start]
            array = self._reach(start + 1)
            if array.ndim > 1:
                return array[start].copy()
            self._listed = array.tolist()
            return self._listed[start]
        if operator.index(size) < 0:
            raise ValueError("draw(n) needs an n of 0 or more.")
        self._position = stop = start + int(size)
        return self._reach(stop)[start:stop].copy()

    def _reach(self, stop: int) -> Array:
        array = self._drawn[self._row] if self._array is None else self._array
        if stop > len(array):
            longer = self._tape.longer(self._row, max(stop, 2 * len(array)))
            array, self._outran = longer.distribution.as_drawn(longer.served[0]), True
        self._array = array
        return array


class Streams:
    """The simulator's `inputs` argument."""

    def __init__(self, streams: dict[str, Stream]) -> None:
        vars(self).update(streams)

    def __getitem__(self, name: str) -> Any:
        raise TypeError(f"Read an input as inputs.{name}, not inputs[{name!r}].")

    def __repr__(self) -> str:
        return f"<inputs: {', '.join(vars(self)) or 'none'}>"


class PlainEngine(Engine):
    def replay(
        self, request: Request, tapes: list[Tape], states: Array, outputs: Floats, draws: Ints
    ) -> tuple[int, frozenset[str]]:
        streams = [Stream(tape) for tape in tapes]
        inputs = Streams({tape.name: stream for tape, stream in zip(tapes, streams, strict=True)})
        simulator, guard, rng, rng_state = self.simulator, self.guard, self.rng, self.rng_state
        if self.needed:
            simulator = collector = Collector(simulator, self.needed)
        ready = guard.ready
        if request.points is not None:  # read-only, as they are reused
            ready = dict(enumerate(np.broadcast_to(request.points, request.points.shape)))
        numbered, isfinite = list(enumerate(streams)), math.isfinite
        results: list[float] = []
        used: list[int] = []
        done, outran = 0, False
        for row, designs in enumerate(request.designs.tolist()):
            state, most = states[row], [0] * len(streams)
            for stream in streams:
                stream._start_row(row)
            for design in designs:
                rng_state[:] = state
                try:
                    if design in ready:
                        output = simulator(ready[design], inputs, rng)
                    else:
                        output = simulator(guard.lend(design), inputs, rng)
                        guard.take_back(design)
                except Exception as error:
                    what = f"raised {type(error).__name__}: {error}"
                    if isinstance(error, AttributeError) and error.obj is inputs:
                        what = f"asked for the input {error.name!r}, but the problem has {inputs!r}"
                    elif f"'{Stream.__name__}'" in str(error):
                        what += ". An input offers only .draw(), .draw(n) and .params"
                    raise FailedReplication.at(request, row, len(results) % len(designs), what) from error
                try:
                    sound = isfinite(output)
                except (TypeError, OverflowError):
                    sound = False
                if not sound:
                    raise FailedReplication.returned(request, row, len(results) % len(designs), output)
                results.append(float(output))  # the simulator may reuse the array that it returned
                for position, stream in numbered:
                    if (drawn := stream._position) > most[position]:
                        most[position] = drawn
                        outran |= stream._outran
                    stream._position = 0
            used += most
            done += 1
            if outran:
                break
        guard.check(request.designs, done)
        if self.needed:
            self.named = collector.named(request.designs.shape[1])
        outputs.ravel()[: len(results)] = results
        draws.ravel()[: len(used)] = used
        return done, frozenset(
            tape.name for tape, stream in zip(tapes, streams, strict=True) if stream._params is not None
        )
