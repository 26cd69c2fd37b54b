"""What a procedure keeps in its checkpoint: the problem, the seed, the simulator's answers and the data."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rsiu.inputs.model import BATCH_RECORDS
from rsiu.kernels.base import Array
from rsiu.legacy.checkpoints import inputs_as_stored
from rsiu.simulation import identity
from rsiu.simulation.engines.repeating import check_repeats, telling_runs
from rsiu.simulation.parallel import seed_from
from rsiu.simulation.problem import Setup
from rsiu.simulation.request import Block, Request
from rsiu.storage.codec import Record, is_array, reading, require
from rsiu.storage.journal import VERSION, Journal

_RECORDS = {"block": Record(Block, "outputs draws scores read"), **BATCH_RECORDS}


class Checkpoint:
    def __init__(self, path: Any, setup: Setup, rng: Any) -> None:
        self.seed, code = seed_from(rng), identity.code_digest(setup.simulator)
        self.path, self.journal, self._needed = path, Journal(path, _RECORDS), setup.needed
        header, entries = self.journal.get("header"), len(self.journal.keys(""))
        if not entries:
            header = {
                "problem": identity.describe_problem(setup),
                "seed": self.seed,
                "simulator": code,
                "version": VERSION,
            }
            self.journal.put("header", header, now=True)
        with reading(path):
            problem, seed, self._edited = header["problem"], header["seed"], header["simulator"] != code
            version = int(header.get("version", 1))  # that began the file
            # Releases up to 0.2.0 kept a batch as it was given, and not in the order of its dates.
            self._any_order = "fits" not in problem
            require(isinstance(seed, int) and 0 <= seed < 2**63, "its seed")
        matched = inputs_as_stored if version == 1 else identity.matched_to_stored
        self.refitted: dict[str, Any] = matched(path, problem, setup)
        if rng is not None and seed != self.seed:
            raise ValueError(f"{path} was written with another rng. Give the same one, or none, or name a new file.")
        self.seed = seed
        # Runs that never met each other's outputs may have had different simulators, so each is a writer to check.
        self._writer: str | None = None
        self._new_writer, self._checked = str(entries), set[str]()

    def key(self, request: Request) -> str:
        where = request.stage, request.designs, request.replications, request.owners, request.scored, request.points
        # Tilts of the same data can agree in their parameters and in a few quantiles, so their shares tell them apart.
        marginals = [one.marginal for one in request.distributions.values()]
        tilts = [one.shares.astype(np.float32) for one in marginals if hasattr(one, "shares")]
        return identity.digest(identity.distributions_digest(request.distributions), where, *tilts)

    def _blocks(self, key: str, request: Request) -> list[Block]:
        blocks: list[Block] = []
        row = 0
        while (block := self.journal.get(f"runs {key} {row}")) is not None:
            with reading(self.path):
                _check_answers(block, request.rows(slice(row, None)), blocks[0] if blocks else block)
            blocks.append(self._with_named(block, self.journal.get(f"named {key} {row}")) if self._needed else block)
            row += len(block.outputs)
        return blocks

    def _with_named(self, block: Block, named: Any) -> Block:
        """The runs hold every output, so they serve whichever the goal and the limits are about now."""
        with reading(self.path):
            require(all(is_array(values, "f", *block.outputs.shape) for values in named.values()), "some outputs")
        for name in self._needed:
            if name not in named or not np.isfinite(named[name]).all():
                raise ValueError(
                    f"Some runs in {self.path} have no output {name!r}. Check the name, or use another file."
                )
        return block._replace(outputs=named[self._needed[0]], named=named)

    def stored(self, key: str, request: Request, rerun: Callable[[Request], Block]) -> list[Block]:
        """The blocks that answer the request's first rows, once the simulator is seen to give their outputs still."""
        if not (blocks := self._blocks(key, request)):
            return []
        block, writer = Block.joined(blocks), str(self.journal.get(f"writer {key}"))
        if writer not in self._checked:
            runs, outputs = telling_runs(request, block.stacked(block.named), every_design=self._edited)
            check_repeats(self.path, outputs, lambda: rerun(runs).stacked(block.named), edited=self._edited)
            self._checked.add(writer)
            self._writer = self._writer or writer
        return [block]

    def store(self, key: str, row: int, block: Block) -> None:
        if not row:
            self._writer = self._writer or self._new_writer
            self.journal.put(f"writer {key}", self._writer)
        if block.named:
            self.journal.put(f"named {key} {row}", block.named)
        self.journal.put(f"runs {key} {row}", block)

    def batch(self, stage: int) -> dict[str, Array] | None:
        batch = self.journal.get(f"batch {stage}")
        with reading(self.path):
            require(batch is None or all(isinstance(x, np.ndarray) for x in batch.values()), "a batch")
        return batch

    def in_stored_order(self, stage: int, batch: Mapping[str, Array]) -> dict[str, Array] | None:
        """The batch as an old release kept it, if that was in another order. Its runs were made on that one."""
        before = self.batch(stage) if self._any_order else None
        return before if before and _digest(before) != _digest(batch) else None

    def saw(self, stage: int, batch: Mapping[str, Array]) -> None:
        """Keep a stage's batch, or check it against the one that was kept."""
        before = self.batch(stage)
        if before is None:
            self.journal.put(f"batch {stage}", dict(batch), now=bool(batch))
        elif _digest(before, self._any_order) != _digest(batch, self._any_order):
            raise ValueError(
                f"Batch {stage} differs from the one in {self.path}. To resume, give the same stream from "
                "its start. For a stream that can't be replayed, use StreamingSelection.save and .load."
            )


def _digest(batch: Mapping[str, Array], any_order: bool = False) -> str:
    arrays = {name: np.sort(np.asarray(x), axis=0) for name, x in batch.items()} if any_order else batch
    return identity.digest(sorted(arrays.items()))


def _check_answers(block: Block, request: Request, first: Block) -> None:
    rows, inputs = len(block.outputs), request.distributions
    require(isinstance(block, Block) and 0 < rows <= len(request.designs), "some runs")
    require(is_array(block.outputs, "f", rows, request.designs.shape[1]), "some outputs")
    require(np.isfinite(block.outputs).all(), "some outputs")
    require(is_array(block.draws, "i", rows, len(inputs)), "some draws")
    require(((block.draws >= 0) & (block.draws < 2**32)).all(), "some draws")
    require(isinstance(block.read, frozenset) and block.read <= inputs.keys(), "the inputs that were read")
    require(block.scores.keys() == request.scored, "some scores")
    for name, scores in block.scores.items():
        require(is_array(scores, "f", rows, first.scores[name].shape[1]) and not np.isnan(scores).all(), "some scores")
