"""The seam between procedures and the simulator. Outputs leave it signed so that more is better."""

from __future__ import annotations

import itertools
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rsiu.inputs.family import Distribution
from rsiu.inputs.model import describe
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.random import replication_keys
from rsiu.simulation.compiled import CompiledEngine, design_container, is_compiled
from rsiu.simulation.designs import Designs
from rsiu.simulation.engine import Engine, Tape
from rsiu.simulation.parallel import Pool, seed_from
from rsiu.simulation.plain import PlainEngine
from rsiu.simulation.problem import Problem, check_problem, point_estimates
from rsiu.simulation.request import Block, FailedReplication, Request

# The least work, in seconds, that repays handing a task over.
_THREAD_TASK, _PROCESS_TASK = 0.001, 0.03


class SimulatorError(RuntimeError):
    """The simulator raised, or returned something other than a finite number.

    Attributes
    ----------
    design
        The design that failed.
    repeat : callable
        ``error.repeat()`` runs that one replication again, on the same inputs and random numbers. It raises the
        simulator's own exception, or returns its output.
    """

    design: Any
    repeat: Callable[[], Any]


class _Worker:
    """Runs requests on an engine of the calling thread's own. It can be sent to another process."""

    def __init__(self, simulator: Callable[..., float], designs: Designs, seed: int) -> None:
        self.arguments = simulator, designs, seed
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Worker, self.arguments

    def __call__(self, request: Request) -> tuple[Block | FailedReplication, float]:
        """A failure is returned, not raised, so that the runner meets the first one in order."""
        if not hasattr(self._local, "engine"):
            kind: Any = CompiledEngine if is_compiled(self.arguments[0]) else PlainEngine
            self._local.engine = kind(*self.arguments)
        engine: Engine = self._local.engine
        started = time.perf_counter()
        try:
            return engine.run(request), time.perf_counter() - started
        except FailedReplication as failure:
            return failure, 0.0


def _repeat(worker: _Worker, request: Request) -> Any:
    answer = worker(request)[0]
    if isinstance(answer, Block):
        return float(answer.outputs[0, 0])
    if answer.__cause__ is not None:
        raise answer.__cause__
    return answer.output


class Runner:
    """Runs the replications that a procedure asks for, and counts them."""

    def __init__(
        self,
        problem: Problem,
        rng: Any,
        workers: Any = 1,
        executor: Any = None,
        *,
        continuous: bool = False,
        seed: int | None = None,
    ) -> None:
        check_problem(problem, continuous=continuous)
        compiled = is_compiled(problem.simulator)
        self.pool = Pool(workers, executor, threads=compiled)
        if compiled:
            _check_compilable(problem)
        self.problem, self.seed = problem, seed_from(rng) if seed is None else seed
        self.common = problem.common_random_numbers
        self.calls = 0
        self._worker = _Worker(problem.simulator, problem._designs, self.seed)
        self._seconds_a_call: float | None = None

    def grid(
        self,
        distributions: Mapping[str, Distribution],
        stage: int,
        designs: Ints,
        replications: Ints,
        scored: frozenset[str] = frozenset(),
    ) -> Request:
        """A request for each of the replications of each of the designs."""
        tiled = np.empty((len(replications), len(designs)), np.int64)
        tiled[:] = designs
        if self.common:
            return Request(distributions, stage, tiled, replications, np.full(len(replications), -1), scored)
        return self.scattered(distributions, stage, tiled.ravel(), np.repeat(replications, len(designs)), scored)

    def scattered(
        self,
        distributions: Mapping[str, Distribution],
        stage: int,
        designs: Ints,
        replications: Ints,
        scored: frozenset[str] = frozenset(),
    ) -> Request:
        """A request for one replication of each entry in `designs`, which may repeat."""
        owners = np.full(len(designs), -1) if self.common else designs
        return Request(distributions, stage, designs[:, None].copy(), replications, owners, scored)

    def variates(self, request: Request, block: Block, name: str) -> list[Array]:
        """What each row of a request drew from one input."""
        draws = block.draws[:, list(request.distributions).index(name)]
        keys = replication_keys(self.seed, request.stage, request.replications, request.owners)
        tape = Tape(name, request.distributions[name], keys, int(draws.max()))
        return [row[:count] for row, count in zip(tape.distribution.as_drawn(tape.variates), draws, strict=True)]

    def outputs(self, requests: Sequence[Request], designs: int) -> list[Floats]:
        """The outputs of grid requests, each as (designs, replications)."""
        return [by_design(block.outputs, designs) for block in self.run(requests)]

    def run(self, requests: Sequence[Request]) -> list[Block]:
        calls = sum(request.designs.size for request in requests)
        pieces = self._pieces(calls)
        parts = [_split(request, pieces * request.designs.size / max(calls, 1)) for request in requests]
        tasks = [part for split in parts for part in split]
        here = pieces <= 1 and self.pool.executor is None
        answers = map(self._worker, tasks) if here else self.pool.map(self._worker, tasks)
        blocks, seconds = [], 0.0
        for request, split in zip(requests, parts, strict=True):
            done = []
            for answer, elapsed in itertools.islice(answers, len(split)):
                if isinstance(answer, FailedReplication):
                    raise self._error(request, answer) from answer.__cause__
                done.append(answer)
                seconds += elapsed
            block = Block.joined(done)
            blocks.append(block if self.problem._sign > 0 else replace(block, outputs=-block.outputs))
        self.calls += calls
        self._seconds_a_call = seconds / max(calls, 1)
        return blocks

    def _pieces(self, calls: int) -> int:
        """How many tasks the work is worth, from what the last calls cost."""
        if self.pool.serial:
            return 1
        most = self.pool.workers * 4 if self.pool.executor is None else max(64, self.pool.workers * 4)
        if self._seconds_a_call is None:
            return min(most, 8)
        shortest = _THREAD_TASK if self.pool.threads and self.pool.executor is None else _PROCESS_TASK
        worth = min(most, int(calls * self._seconds_a_call / shortest))
        return max(1, worth - worth % self.pool.workers if worth > self.pool.workers else worth)

    def _error(self, request: Request, failure: FailedReplication) -> SimulatorError:
        label = (self.problem._designs.labels if request.points is None else request.points)[failure.design]
        inputs = "; ".join(f"{name}: {describe(d.params)}" for name, d in request.distributions.items())
        error = SimulatorError(
            f"On design {label!r}, the simulator {failure.what} (stage {request.stage}, replication "
            f"{failure.replication}{'; ' + inputs if inputs else ''}). To repeat that one replication: "
            "`except rsiu.SimulatorError as error: error.repeat()`."
        )
        designs, replications, owners = (
            np.array([at]) for at in ([failure.design], failure.replication, failure.owner)
        )
        error.design = label
        error.repeat = partial(
            _repeat, self._worker, replace(request, designs=designs, replications=replications, owners=owners)
        )
        return error


def by_design(values: Floats, designs: int) -> Floats:
    """A grid's outputs as (designs, replications)."""
    return np.ascontiguousarray(values.reshape(-1, designs).T)


def _split(request: Request, pieces: float) -> list[Request]:
    rows = len(request.replications)
    count = min(rows, round(pieces))
    if count <= 1:
        return [request]
    return [request.rows(slice(rows * i // count, rows * (i + 1) // count)) for i in range(count)]


def _check_compilable(problem: Problem) -> None:
    if not problem._designs.box:
        design_container(problem._designs)
    for name, distribution in point_estimates(problem._inputs).items():
        if distribution.labels is not None:
            raise TypeError(
                f"Input {name!r} has text categories, which a compiled simulator can't draw. "
                "Code them as numbers, or remove @numba.njit."
            )
