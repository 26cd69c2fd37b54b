"""The seam between procedures and the simulator. Outputs leave it signed so that more is better."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rsiu.inputs.families.family import Distribution
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.random import replication_keys
from rsiu.simulation.checkpoint import Checkpoint
from rsiu.simulation.designs import Designs
from rsiu.simulation.engines.compiled import design_container, is_compiled
from rsiu.simulation.engines.engine import Tape
from rsiu.simulation.engines.worker import Worker
from rsiu.simulation.outputs import OutputTotals, computed_values
from rsiu.simulation.parallel import Pool, seed_from
from rsiu.simulation.problem import (
    Inputs,
    Problem,
    Setup,
    input_warnings,
    point_estimates,
    setup_of,
    take_batch,
    uncertain,
    value_factors,
)
from rsiu.simulation.progress import CallBar
from rsiu.simulation.refusals import instead
from rsiu.simulation.request import Block, FailedReplication, Request
from rsiu.simulation.watch import SimulatorWarning, Watch

# In seconds: the least work that repays handing a task over, and the most between a checkpoint's or a bar's steps.
_THREAD_TASK, _PROCESS_TASK, _LONGEST_TASK = 0.0005, 0.03, 1.0
_QUICK_CALL = 1e-6  # seconds that stand for a compiled call until one has been timed
_FEWEST_TO_JUDGE = 10


class Runner:
    """Runs the replications that a procedure asks for, and counts them."""

    outside = False  # whether the simulator is one that can't draw from `inputs`
    moves: Any = None  # stands in for `gradients.drawn_moves`, where the reruns were fixed beforehand

    def __init__(
        self,
        problem: Problem | Setup,
        rng: Any,
        workers: Any = 1,
        executor: Any = None,
        checkpoint: Any = None,
        *,
        continuous: bool = False,
        seed: int | None = None,
        takes_limits: bool = False,
    ) -> None:
        self.setup = setup = problem if isinstance(problem, Setup) else setup_of(problem, continuous=continuous)
        if setup.limits and not takes_limits:
            raise ValueError(f"This procedure can't honour at_most or at_least. {instead(setup)}")
        compiled = is_compiled(setup.simulator)
        self.pool = Pool(workers, executor, threads=compiled)
        if compiled:
            _check_compilable(setup)
        self.checkpoint = None if checkpoint is None else Checkpoint(checkpoint, setup, rng)
        if self.checkpoint:
            self.setup = setup._replace(inputs={**setup.inputs, **self.checkpoint.refitted})
        self.seed = self.checkpoint.seed if self.checkpoint else seed_from(rng) if seed is None else seed
        self.common, self.calls, self.watch = setup.common, 0, Watch()
        self.worker = Worker(setup.simulator, setup.designs, self.seed, setup.needed, value_factors(setup.inputs))
        self.totals = OutputTotals(np.zeros(0 if continuous else len(setup.designs)), {})
        self._seconds_a_call: float | None = None
        self.progress = CallBar()
        self._issued: set[str] = set()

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
        return Request(distributions, stage, designs.reshape(-1, 1), replications, owners, scored)

    def keys(self, request: Request) -> Array:
        """What seeds each row of a request."""
        return replication_keys(self.seed, request.stage, request.replications, request.owners)

    def variates(self, request: Request, block: Block, name: str) -> list[Array]:
        """What each row of a request drew from one input."""
        draws = block.draws[:, list(request.distributions).index(name)]
        tape = Tape(name, request.distributions[name], self.keys(request), int(draws.max()))
        return [row[:count] for row, count in zip(tape.distribution.as_drawn(tape.variates), draws, strict=True)]

    def outputs(self, requests: Sequence[Request], designs: int) -> list[Floats]:
        """The outputs of grid requests, each as (designs, replications)."""
        return [by_design(block.outputs, designs) for block in self.run(requests)]

    def run(self, requests: Sequence[Request]) -> list[Block]:
        blocks = self.answer(requests)
        for position, block in enumerate(blocks):
            self.calls += block.outputs.size
            self.watch = self.watch.after(requests[position], block)
            if self.setup.computed:
                blocks[position] = block = self._with_computed(requests[position], block)
            if block.named and requests[position].points is None:
                self.totals = self.totals.added(requests[position].designs, block.named)
        return blocks if self.setup.sign > 0 else [block._replace(outputs=-block.outputs) for block in blocks]

    def _with_computed(self, request: Request, block: Block) -> Block:
        computed, positions = self.setup.computed, request.designs
        if request.points is not None:
            used, inverse = np.unique(positions.ravel(), return_inverse=True)
            designs = [self.setup.designs.at(point) for point in request.points[used]]
            computed, positions = (
                computed_values(self.setup.formulas, designs, designs),
                inverse.reshape(positions.shape),
            )
        named = {**block.named, **{name: values[positions] for name, values in computed.items()}}
        return block._replace(outputs=named[self.setup.judged[0]], named=named)

    def take_batch(self, inputs: Inputs, batch: Any, stage: int) -> tuple[Inputs, dict[str, Array]]:
        """The inputs after a stream's next batch, which a checkpoint holds to be the same as last time."""
        updated, arrays = take_batch(inputs, batch)
        if self.checkpoint:
            self.checkpoint.saw(stage, arrays)
            if stored := self.checkpoint.in_stored_order(stage, arrays):
                return take_batch(inputs, stored)
        return updated, arrays

    def warnings(self, inputs: Inputs, calls: int | None = None) -> list[str]:
        """What the checks on the inputs and the simulator found. The latter are also issued, once each."""
        judged = (self.calls if calls is None else calls) >= _FEWEST_TO_JUDGE
        notes = self.watch.findings(uncertain(inputs), _FEWEST_TO_JUDGE) if judged else []
        notes += self.watch.state_findings()
        for note in [note for note in notes if note not in self._issued]:
            self._issued.add(note)
            warnings.warn(note, SimulatorWarning, stacklevel=5)
        return input_warnings(inputs) + notes

    def answer(self, requests: Sequence[Request]) -> list[Block]:
        """The simulator's own blocks, neither counted nor signed. Procedures call `run`."""
        if self.setup.simulator is None:
            raise TypeError(f"The problem has no simulator. {instead(self.setup)}")
        if self.checkpoint or self.progress.bar is not None:
            return self._step_by_step(requests)
        if self.pool.serial:
            return [self.worker.run(request) for request in requests]
        parts: list[list[Block]] = [[] for _ in requests]
        for position, block in self._in_parts(requests):
            parts[position].append(block)
        return [Block.joined(blocks) for blocks in parts]

    def _step_by_step(self, requests: Sequence[Request]) -> list[Block]:
        """In short tasks, each of which goes to the checkpoint and the bar."""
        checkpoint, parts = self.checkpoint, [list[Block]() for _ in requests]
        if checkpoint:
            keys = [checkpoint.key(request) for request in requests]
            parts = [checkpoint.stored(key, request, self._rerun) for key, request in zip(keys, requests, strict=True)]
        rows = [sum(len(block.outputs) for block in blocks) for blocks in parts]
        calls = self.calls + sum(block.outputs.size for blocks in parts for block in blocks)
        self.progress.reach(calls)
        if self.progress.bar is not None and self.pool.serial and not is_compiled(self.setup.simulator):
            self.worker.engine.simulator = self.progress.counted(self.setup.simulator)
        try:
            while unfinished := [i for i, request in enumerate(requests) if rows[i] < len(request.designs)]:
                # A row for each worker shows the cost, by which the rest is then cut.
                limit = self.pool.workers if self._seconds_a_call is None else 2**62
                unfinished = unfinished[:limit]
                for position, block in self._in_parts(
                    [requests[i].rows(slice(rows[i], rows[i] + limit)) for i in unfinished]
                ):
                    own = unfinished[position]
                    if checkpoint:
                        checkpoint.store(keys[own], rows[own], block)
                    parts[own].append(block)
                    rows[own], calls = rows[own] + len(block.outputs), calls + block.outputs.size
                    self.progress.saw(block)
                    self.progress.reach(calls)
        except BaseException:
            if checkpoint:
                checkpoint.journal.flush()
            raise
        blocks = [Block.joined(blocks) for blocks in parts]
        for block in blocks[:1]:
            self.progress.saw(block)
        return blocks

    def _rerun(self, request: Request) -> Block:
        block = Block.joined([block for _, block in self._in_parts([request])])
        self.watch = replace(self.watch, kept=self.watch.kept | block.kept)
        return block

    def _in_parts(self, requests: Sequence[Request]) -> Iterator[tuple[int, Block]]:
        """Each request's position and the blocks that answer it, in order."""
        calls = max(1, sum(request.designs.size for request in requests))
        pieces = self._pieces(calls)
        tasks = [
            (i, part) for i, whole in enumerate(requests) for part in _split(whole, pieces * whole.designs.size / calls)
        ]
        if len(requests) == 1 and self.pool.threads and self.pool.executor is None and pieces == self.pool.workers > 1:
            tasks = [(0, part) for part in _tapered(requests[0], pieces, calls * (self._seconds_a_call or _QUICK_CALL))]
        here = pieces <= 1 and self.pool.executor is None
        answers, seconds = (map if here else self.pool.map)(self.worker, [part for _, part in tasks]), 0.0
        for (position, part), (answer, elapsed) in zip(tasks, answers, strict=True):
            if isinstance(answer, FailedReplication):
                raise self.worker.error(part, answer) from answer.__cause__
            seconds += elapsed
            yield position, answer
        self._seconds_a_call = seconds / calls

    def _pieces(self, calls: int) -> int:
        """How many tasks the work is worth, from what the last calls cost."""
        pool = self.pool
        most = pool.workers * (1 if pool.threads else 4) if pool.executor is None else max(256, 4 * pool.workers)
        if self._seconds_a_call is None:
            return min(most, max(32, 2 * pool.workers))
        seconds = calls * self._seconds_a_call
        worth = min(most, int(seconds / (_THREAD_TASK if pool.threads and pool.executor is None else _PROCESS_TASK)))
        worth -= worth % pool.workers * (worth > pool.workers)
        return max(1, worth, int(seconds / _LONGEST_TASK) if self.checkpoint or self.progress.bar is not None else 0)


def by_design(values: Floats, designs: int) -> Floats:
    """A grid's outputs as (designs, replications)."""
    return np.ascontiguousarray(values.reshape(-1, designs).T)


def _split(request: Request, pieces: float) -> list[Request]:
    rows = len(request.replications)
    count = min(rows, round(pieces))
    if count <= 1:
        return [request]
    return [request.rows(slice(rows * i // count, rows * (i + 1) // count)) for i in range(count)]


def _tapered(request: Request, threads: int, seconds: float) -> list[Request]:
    """Rounds of a task for each thread, each a quarter as long as the last, so that the threads finish together."""
    rows, shares = len(request.replications), [1.0] * threads
    while seconds * shares[-1] / 4 / sum(shares) > _THREAD_TASK:
        shares += [shares[-1] / 4] * threads
    cuts = sorted({round(rows * share / sum(shares)) for share in itertools.accumulate(shares, initial=0)})
    return [request.rows(slice(*ends)) for ends in itertools.pairwise(cuts)]


def _one_of_each_type(levels: Sequence[Any]) -> Iterable[int]:
    return [0] if isinstance(levels, range) else {type(level): index for index, level in enumerate(levels)}.values()


def _check_compilable(setup: Setup) -> None:
    if setup.designs.grid:
        # Between them, these designs have a level of each type.
        kinds = [_one_of_each_type(levels) for levels in setup.designs.levels.values()]
        rows = itertools.zip_longest(*kinds, fillvalue=0)
        design_container(Designs(map(setup.designs.at, rows)))
    elif not setup.designs.box:
        design_container(setup.designs)
    for name, distribution in point_estimates(setup.inputs).items():
        if distribution.labels is not None:
            raise TypeError(
                f"Input {name!r} has text categories, which a compiled simulator can't draw. "
                "Code them as numbers, or remove @numba.njit."
            )
