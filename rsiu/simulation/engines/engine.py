"""Running a request in one thread.

Variates are made in bulk, onto a tape with one row for each replication, and replayed to every design. They
depend on their position alone, so a longer tape or another cut of the rows changes no result.
"""

from __future__ import annotations

import ctypes
import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from rsiu.inputs.families.family import Distribution
from rsiu.inputs.scaling import rounded_at_random, scaled_params
from rsiu.kernels import random
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.designs import Designs
from rsiu.simulation.engines.design_guard import DesignGuard
from rsiu.simulation.request import Block, Request

# Small enough to keep a tape to a few megabytes, and large enough that threads seldom wait for each other.
_TAPE_CELLS = 2**19


def fill_input_uniforms(name: str, keys: Array, out: Floats) -> None:
    """Streams go by name, so adding or reordering inputs leaves the others' draws alone."""
    random.fill_uniforms(keys, 1 + zlib.crc32(name.encode()), out)


class Tape:
    """The first `width` variates of one input, in each replication that has a key in `keys`."""

    def __init__(
        self,
        name: str,
        distribution: Distribution,
        keys: Array,
        width: int,
        room: Floats | None = None,
        factor: float = 1.0,
    ) -> None:
        """`room` is memory to reuse, if it is large enough. The simulator is `served` the variates times `factor`."""
        self.name, self.distribution, self.keys, self.width = name, distribution, keys, width
        cells = len(keys) * width * distribution.uniforms_per_draw
        self.room: Floats = np.empty(cells) if room is None or len(room) < cells else room
        uniforms = self.room[:cells].reshape(len(keys), -1)
        if distribution.in_periods:  # it reads only the first uniform of each row
            self.seeds = np.empty((len(keys), 1))
            fill_input_uniforms(name, keys, self.seeds)
            made = distribution.seeded(self.seeds, uniforms)  # type: ignore[attr-defined]
        else:
            fill_input_uniforms(name, keys, uniforms)
            made = distribution.quantile_in_place(uniforms) if width else np.empty((len(keys), 0, *distribution.shape))
        self.variates: Floats = np.ascontiguousarray(made)
        self.factor, self.served = factor, self.variates if factor == 1 else factor * self.variates
        if factor != 1 and distribution.integer and width:
            fill_input_uniforms(f"{name} rounded", keys, rounding := np.empty((len(keys), made[0].size)))
            self.served = rounded_at_random(self.served, rounding.reshape(made.shape))

    @property
    def params(self) -> Any:
        """As the simulator reads them."""
        return scaled_params(self.distribution.params, self.factor)

    def longer(self, row: int, width: int) -> Tape:
        return Tape(self.name, self.distribution, self.keys[row : row + 1], width, factor=self.factor)


class _SpawnFromReplication(ISpawnableSeedSequence):
    """Makes `rng.spawn` depend on the replication, as everything else that `rng` gives does."""

    generator: np.random.Generator

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Array:
        return np.ones(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        return np.random.SeedSequence(self.generator.integers(2**63, size=2).tolist()).spawn(n_children)


def resettable_generator() -> tuple[np.random.Generator, Array]:
    """A generator, and a view of its state. Writing to that is far cheaper than seeding, and compiled code can."""
    spawner = _SpawnFromReplication()
    rng = spawner.generator = np.random.Generator(np.random.SFC64(spawner))  # type: ignore[arg-type]
    state = np.ctypeslib.as_array((ctypes.c_uint64 * 5).from_address(rng.bit_generator.ctypes.state_address))
    # The layout is NumPy's own affair, so it is read back, with half a word left over, before anything is written.
    rng.random(dtype=np.float32)
    stated = rng.bit_generator.state
    if state.tolist() != [*stated["state"]["state"].tolist(), stated["has_uint32"] | stated["uinteger"] << 32]:
        raise unknown_layout("NumPy", np.__version__)
    return rng, state


def unknown_layout(library: str, version: str) -> RuntimeError:
    return RuntimeError(
        f"{library} {version} keeps its random generators in a form that this rsiu doesn't know, so its results would "
        f"be wrong. Upgrade rsiu, or install an earlier {library}."
    )


class Engine(ABC):
    generator = staticmethod(resettable_generator)
    copies_designs = True
    factors: Mapping[str, float] = {}  # as in `Worker`

    def __init__(
        self,
        simulator: Callable[..., Any],
        designs: Designs,
        seed: int,
        widths: dict[str, int],
        needed: tuple[str, ...],
    ) -> None:
        """`widths` holds the tapes' lengths. It is only a guess, so the engines of one run share it."""
        self.simulator, self.designs, self.seed = simulator, designs, seed
        self.needed = needed
        self.named: dict[str, Floats] = {}  # what the last `replay` found, with a row for each that it did
        self.rng, self.rng_state = self.generator()
        self.guard = DesignGuard(designs.values, copies=self.copies_designs)
        self._given = designs
        self._points: Floats = np.empty(0)
        self._widths = widths
        self._most: dict[str, int] = {}
        self._room: dict[str, Floats] = {}
        self._rows = 1

    @abstractmethod
    def replay(
        self, request: Request, tapes: list[Tape], states: Array, outputs: Floats, draws: Ints
    ) -> tuple[int, frozenset[str]]:
        """Fill `outputs` and `draws`; return how many rows are done, and whose `params` were read.

        It stops after a row that outruns a tape.
        """

    def _on_listed_designs(self, request: Request, points: Floats) -> Request:
        """A Grid's points become the engine's list of designs, until a request brings others."""
        if not np.array_equal(points, self._points):
            self.designs, self._points = Designs(map(self._given.at, points.tolist())), points.copy()
            self.guard = DesignGuard(self.designs.values, copies=self.copies_designs)
        return request._replace(points=None)

    def run(self, request: Request) -> Block:
        if self._given.grid and request.points is not None:
            request = self._on_listed_designs(request, request.points)
        keys = random.replication_keys(self.seed, request.stage, request.replications, request.owners)
        blocks: list[Block] = []
        start = 0
        while start < len(keys):
            cells = sum([self._widths.get(name, 0) * math.prod(d.shape) for name, d in request.distributions.items()])
            count = min(self._rows, 1 + _TAPE_CELLS // (cells or 1)) if request.distributions else len(keys)
            rows, whole = slice(start, start + count), start == 0 and count >= len(keys)
            done, parts = self._run_rows(request if whole else request.rows(rows), keys[rows])
            blocks += parts
            start += done
        return Block.joined(blocks)

    def _run_rows(self, request: Request, keys: Array) -> tuple[int, list[Block]]:
        tapes = [
            Tape(name, d, keys, self._widths.get(name, 0), self._room.get(name), self.factors.get(name, 1.0))
            for name, d in request.distributions.items()
        ]
        for tape in tapes:
            self._room[tape.name] = tape.room
        outputs = np.empty(request.designs.shape)
        draws = np.zeros((len(keys), len(tapes)), np.int64)
        done, read = self.replay(request, tapes, random.generator_states(keys), outputs, draws)
        block = Block(outputs[:done], draws[:done], {}, read, frozenset(), self.named)
        if not tapes:
            return done, [block]
        outran = self._fit_widths(tapes, draws)
        self._rows = done if outran else max(self._rows, 16 * done)

        last = done - 1
        if outran and any(draws[last, i] > tape.width for i, tape in enumerate(tapes)):
            longer = [tape.longer(last, int(draws[last, i])) for i, tape in enumerate(tapes)]
            return done, [
                _scored(request, tapes, block.rows(slice(last))),
                _scored(request, longer, block.rows(slice(last, done))),
            ]
        return done, [_scored(request, tapes, block)]

    def _fit_widths(self, tapes: list[Tape], draws: Ints) -> bool:
        """Lengthen the tapes that ran out, trim the ones with much to spare, and say whether any ran out."""
        outran = False
        for tape, (least, most) in zip(tapes, _ranges(draws), strict=True):
            if most > tape.width:
                self._widths[tape.name], outran = max(most, 2 * tape.width), True
            elif len(draws) >= 16:
                # Running out is dear, so keep room for the most ever wanted, unless that was a freak.
                most = self._most[tape.name] = max(most, min(self._most.get(tape.name, 0), 4 * most))
                self._widths[tape.name] = min(tape.width, most + (most - least + 1) // 2)
        return outran


def _ranges(draws: Ints) -> list[tuple[int, int]]:
    """The least and the most in each column."""
    if len(draws) < 64:  # Python's own are quicker then
        return [(min(used), max(used)) for used in draws.T.tolist()]
    columns = np.ascontiguousarray(draws.T)
    return list(zip(columns.min(axis=1).tolist(), columns.max(axis=1).tolist(), strict=True))


def _scored(request: Request, tapes: list[Tape], block: Block) -> Block:
    for position, tape in enumerate(tapes):
        family: Any = tape.distribution
        if family.in_periods:
            used = np.ascontiguousarray(block.draws[:, position])
            block.draws[:, position] = periods = family.observations_in(tape.variates[: len(used)], used)
            if tape.name in request.scored:
                block.scores[tape.name] = family.seeded_scores(tape.seeds[: len(used)], periods)
        elif tape.name in request.scored:
            used = np.ascontiguousarray(block.draws[:, position])
            block.scores[tape.name] = family.summed_scores(tape.variates[: len(used)], used)
    return block
