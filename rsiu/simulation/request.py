"""What crosses the seam between a procedure and a runner: requests one way, arrays the other."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsiu.inputs.families.family import Distribution
from rsiu.kernels.base import Floats, Ints

NAME_THE_OUTPUT = "For several outputs, name the one that the goal is about, as in Problem(..., output='cost')"


class Request(NamedTuple):
    """Replications to run. The designs in one row share that row's random numbers."""

    distributions: Mapping[str, Distribution]
    stage: int
    designs: Ints  # (rows, designs in a row): positions among the problem's designs
    replications: Ints  # (rows,)
    owners: Ints  # (rows,): the design whose random numbers the row uses, or -1 for common ones
    scored: frozenset[str] = frozenset()  # the inputs whose scores are wanted
    points: Floats | None = None  # a Box's designs, or a Grid's level indices, which `designs` then indexes instead

    def rows(self, part: slice) -> Request:
        return self._replace(designs=self.designs[part], replications=self.replications[part], owners=self.owners[part])


class Block(NamedTuple):
    """The answer to a request, row by row. A row's draws are those of its hungriest design."""

    outputs: Floats  # (rows, designs in a row)
    draws: Ints  # (rows, inputs)
    scores: dict[str, Floats]  # (rows, parameters)
    read: frozenset[str]  # the inputs whose `params` were read
    kept: frozenset[str] = frozenset()  # where the simulator kept state between calls: "design", "generator"
    named: Mapping[str, Floats] = {}  # like `outputs`: every named one, never signed, and NaN where it is missing

    def stacked(self, names: Iterable[str]) -> Floats:
        """`outputs` and then these named ones, along a first axis."""
        return np.array([self.outputs, *(self.values_of(name) for name in names)])

    def values_of(self, name: str) -> Floats:
        return self.named[name] if name in self.named else np.full(self.outputs.shape, np.nan)

    def rows(self, part: slice) -> Block:
        """Of a block that has no scores yet."""
        named = {name: values[part] for name, values in self.named.items()}
        return Block(self.outputs[part], self.draws[part], {}, self.read, self.kept, named)

    @classmethod
    def joined(cls, blocks: Sequence[Block]) -> Block:
        if len(blocks) == 1:
            return blocks[0]
        return cls(
            np.concatenate([block.outputs for block in blocks]),
            np.concatenate([block.draws for block in blocks]),
            {name: np.concatenate([block.scores[name] for block in blocks]) for name in blocks[0].scores},
            frozenset().union(*(block.read for block in blocks)),
            frozenset().union(*(block.kept for block in blocks)),
            {
                name: np.concatenate([block.values_of(name) for block in blocks])
                for name in dict.fromkeys(name for block in blocks for name in block.named)
            },
        )


class Unusable(NamedTuple):
    """In place of a run's named outputs: what is wrong with them, and what they were."""

    what: str
    output: Any


def entries_of(output: Any) -> Mapping[Any, Any] | None:
    """The entries of a dict, named tuple or Series."""
    if isinstance(output, Mapping):
        return output
    return output.to_dict() if isinstance(output, pd.Series) else getattr(output, "_asdict", lambda: None)()


class FailedReplication(Exception):
    """An engine's report of a failure. Its arguments are plain, so it can cross between processes."""

    def __init__(self, design: int, replication: int, owner: int, what: str, output: Any = None) -> None:
        super().__init__(design, replication, owner, what, output)
        self.design, self.replication, self.owner, self.what, self.output = self.args

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.args[:-1]  # a faulty output may be anything at all

    @classmethod
    def at(cls, request: Request, row: int, column: int, what: str, output: Any = None) -> FailedReplication:
        where = request.designs[row, column], request.replications[row], request.owners[row]
        return cls(int(where[0]), int(where[1]), int(where[2]), what, output)

    @classmethod
    def returned(cls, request: Request, row: int, column: int, output: Any) -> FailedReplication:
        if isinstance(output, Unusable):
            return cls.at(request, row, column, *output)
        what = f"returned {output!r:.80} where one finite number is needed"
        return cls.at(request, row, column, what + f". {NAME_THE_OUTPUT}" * (entries_of(output) is not None), output)
