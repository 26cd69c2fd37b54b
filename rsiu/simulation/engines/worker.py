"""The part of a runner that calls the simulator, and that can be sent to another process."""

import threading
import time
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from rsiu.inputs.model import describe
from rsiu.simulation.designs import Designs
from rsiu.simulation.engines.compiled import CompiledEngine, is_compiled
from rsiu.simulation.engines.engine import Engine
from rsiu.simulation.engines.own_generators import generators_of, states_of
from rsiu.simulation.engines.plain import PlainEngine
from rsiu.simulation.request import Block, FailedReplication, Request


class SimulatorError(RuntimeError):
    """The simulator raised, or returned something other than a finite number.

    Attributes
    ----------
    design
        The design that failed.
    repeat : callable
        ``error.repeat()`` runs that one replication again, on the same inputs and random numbers. It raises the
        simulator's own exception, or returns its output.
    resume : callable
        From `select` and the streaming solvers: ``error.resume()`` goes on from the last finished stage.
    """

    design: Any
    repeat: Callable[[], Any]
    resume: Callable[[], Any]

    def __reduce__(self) -> tuple[Any, ...]:
        # A live stream can't follow the error into another process.
        return type(self), self.args, {key: vars(self)[key] for key in ("design", "repeat") if key in vars(self)}


class Worker:
    """Runs requests on an engine of the calling thread's own."""

    def __init__(
        self,
        simulator: Callable[..., float],
        designs: Designs,
        seed: int,
        needed: tuple[str, ...],
        factors: Mapping[str, float],
    ) -> None:
        """`factors` multiply some inputs' values."""
        self.factors = factors
        self.simulator, self.designs, self.seed, self.needed = simulator, designs, seed, needed
        self._local, self._widths = threading.local(), dict[str, int]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Worker, (self.simulator, self.designs, self.seed, self.needed, self.factors)

    @property
    def engine(self) -> Engine:
        if not hasattr(self._local, "engine"):
            kind: Any = CompiledEngine if is_compiled(self.simulator) else PlainEngine
            self._local.engine = kind(self.simulator, self.designs, self.seed, self._widths, self.needed)
            self._local.engine.factors = self.factors
        return self._local.engine

    @cached_property
    def _generators(self) -> list[Any]:
        return [] if is_compiled(self.simulator) else generators_of(self.simulator)

    def _answer(self, request: Request) -> Block:
        engine, generators = self.engine, self._generators
        before = generators and states_of(generators)
        block = engine.run(request)
        kept = ["design"] * engine.guard.leaked + ["generator"] * bool(before and before != states_of(generators))
        return block._replace(kept=frozenset(kept)) if kept else block

    def __call__(self, request: Request) -> tuple[Block | FailedReplication, float]:
        """The answer and its seconds. A failure is returned, so that the runner meets the first one in order."""
        started = time.perf_counter()
        try:
            return self._answer(request), time.perf_counter() - started
        except FailedReplication as failure:
            return failure, 0.0

    def run(self, request: Request) -> Block:
        try:
            return self._answer(request)
        except FailedReplication as failure:
            raise self.error(request, failure) from failure.__cause__

    def error(self, request: Request, failure: FailedReplication) -> SimulatorError:
        points = request.points
        label = self.designs.labels[failure.design] if points is None else self.designs.at(points[failure.design])
        inputs = "".join(f"; {name}: {describe(d.params)}" for name, d in request.distributions.items())
        error = SimulatorError(
            f"On design {label!r}, the simulator {failure.what} (stage {request.stage}, replication "
            f"{failure.replication}{inputs}). To repeat that one replication: "
            "`except rsiu.SimulatorError as error: error.repeat()`."
        )
        designs, numbers, owners = (np.array([at]) for at in ([failure.design], failure.replication, failure.owner))
        error.design = label
        error.repeat = partial(self._repeat, request._replace(designs=designs, replications=numbers, owners=owners))
        return error

    def _repeat(self, request: Request) -> Any:
        answer = self(request)[0]
        if isinstance(answer, Block):
            return {name: float(y[0, 0]) for name, y in answer.named.items()} or float(answer.outputs[0, 0])
        if answer.__cause__ is not None:
            raise answer.__cause__
        return answer.output
