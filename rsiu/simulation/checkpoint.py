"""What a procedure keeps in its checkpoint: the problem, the seed, the simulator's answers and the data."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from rsiu.inputs.families.family import Distribution
from rsiu.kernels.base import Array
from rsiu.kernels.random import replication_keys
from rsiu.simulation import identity
from rsiu.simulation.engines.engine import Tape, tally_draws
from rsiu.simulation.parallel import seed_from
from rsiu.simulation.problem import Setup
from rsiu.simulation.request import Block, Request
from rsiu.storage.codec import Record
from rsiu.storage.journal import VERSION, Journal

# Version 1 stored picks. They follow from the seed, so they are worked out again instead.
_RECORDS = {"block": Record(partial(Block, picks={}), "outputs draws scores read", Block)}


class Checkpoint:
    def __init__(self, path: Any, setup: Setup, rng: Any) -> None:
        self.seed, code = seed_from(rng), identity.code_digest(setup.simulator)
        self.path, self.journal = path, Journal(path, _RECORDS)
        header = self.journal.get("header")
        if header is None:
            header = {
                "problem": identity.describe_problem(setup),
                "seed": self.seed,
                "simulator": code,
                "version": VERSION,
            }
            self.journal.put("header", header, now=True)
        identity.check_same_problem(path, header["problem"], setup)
        if rng is not None and header["seed"] != self.seed:
            raise ValueError(f"{path} was written with another rng. Give the same one, or none, or name a new file.")
        self._version = header.get("version", 1)  # that began the file
        self.seed, self._edited = header["seed"], header["simulator"] != code

    def key(self, request: Request) -> str:
        where = request.stage, request.designs, request.replications, request.owners, request.scored, request.points
        return identity.digest(identity.distributions_digest(request.distributions), where)

    def _blocks(self, key: str) -> list[Block]:
        blocks: list[Block] = []
        row = 0
        while (block := self.journal.get(f"runs {key} {row}")) is not None:
            blocks.append(block)
            row += len(block.outputs)
        return blocks

    def _run_on_descriptions(self, request: Request) -> list[Block]:
        """Version 1 drew from a chosen family. A run that only read its parameters is still the same run."""
        families = {name: one for name, d in request.distributions.items() if (one := _description(d))}
        if self._version > 1 or not families:
            return []
        blocks = self._blocks(self.key(request._replace(distributions={**request.distributions, **families})))
        columns = [name in families for name in request.distributions]
        return [] if any(block.draws[:, columns].any() for block in blocks) else blocks

    def stored(self, key: str, request: Request, rerun: Callable[[Request], Block]) -> list[Block]:
        """The blocks that answer the request's first rows."""
        own = self._blocks(key)
        if not own and (own := self._run_on_descriptions(request)):
            self.store(key, 0, Block.joined(own))
        blocks = [self._with_picks(request, Block.joined(own))] if own else []
        if blocks and self._edited:
            # A simulator may be mended between runs, so long as it still gives the outputs that it gave.
            if not identity.agree(blocks[0].outputs[:1], rerun(request.rows(slice(1))).outputs):
                raise identity.different_problem(self.path, "the simulator's outputs")
            self._edited = False
        return blocks

    def _with_picks(self, request: Request, block: Block) -> Block:
        block, rows = block._replace(scores=dict(block.scores), picks={}), slice(len(block.outputs))
        keys = replication_keys(self.seed, request.stage, request.replications[rows], request.owners[rows])
        for position, (name, distribution) in enumerate(request.distributions.items()):
            if name in request.scored and distribution.from_data:
                tally_draws(block, Tape(name, distribution, keys, int(block.draws[:, position].max())), position)
        return block

    def store(self, key: str, row: int, block: Block) -> None:
        self.journal.put(f"runs {key} {row}", block)

    def batch(self, stage: int) -> dict[str, Array] | None:
        return self.journal.get(f"batch {stage}")

    def saw(self, stage: int, batch: Mapping[str, Array]) -> None:
        """Keep a stage's batch, or check it against the one that was kept."""
        before = self.batch(stage)
        if before is None:
            self.journal.put(f"batch {stage}", dict(batch), now=bool(batch))
        elif identity.digest(sorted(before.items())) != identity.digest(sorted(batch.items())):
            raise ValueError(
                f"Batch {stage} differs from the one in {self.path}. To resume, give the same stream from "
                "its start. For a stream that can't be replayed, use StreamingSelection.save and .load."
            )


def _description(distribution: Distribution) -> Distribution | None:
    marginal = getattr(distribution, "marginal", distribution)
    return getattr(marginal, "description", None) or (None if marginal is distribution else marginal)
