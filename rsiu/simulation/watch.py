"""Noticing a simulator that does not do what its author meant."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rsiu.simulation.request import Block, Request

_GLANCE = 256  # runs that nearly always show variation, so the rest need no sorting
_KEPT_STATE = {
    "design": "The simulator changed its design, and later replications got the changed one. Unless it resets the "
    "design at each call, the result is wrong: work on a copy, as in design = copy.deepcopy(design).",
    "generator": "The simulator draws from a random generator of its own. Unless it seeds that from rng at each call, "
    "results don't repeat, and parallel workers replay the same numbers, which makes the result wrong. Draw from rng.",
}


class SimulatorWarning(UserWarning):
    """The simulator ignores an input, keeps state between calls, or never varies its output."""


@dataclass(frozen=True)
class Watch:
    used: frozenset[str] = frozenset()
    repeats: int = 0  # replications that followed another of the same design under the same inputs
    varied: bool = False
    read: frozenset[str] = frozenset()  # the inputs whose `params` were read
    kept: frozenset[str] = frozenset()  # as in `Block`

    def after(self, request: Request, block: Block) -> Watch:
        nothing_new = block.read <= self.read and block.kept <= self.kept
        if self.varied and len(self.used) == len(request.distributions) and nothing_new:
            return self
        columns = zip(request.distributions, block.draws.T, strict=True)
        drawn = [name for name, counts in columns if counts[:_GLANCE].any() or counts.any()]
        repeats, varied = self.repeats, self.varied
        for runs in (slice(_GLANCE), slice(None)):
            if not varied:
                _, first, position = np.unique(request.designs.ravel()[runs], return_index=True, return_inverse=True)
                outputs = np.nan_to_num([one.ravel()[runs] for one in (block.outputs, *block.named.values())])
                repeats = self.repeats + len(position) - len(first)
                varied = bool((outputs != outputs[:, first[position]]).any())
        return Watch(
            self.used.union(drawn, block.read), repeats, varied, self.read | block.read, self.kept | block.kept
        )

    def findings(self, inputs: Iterable[str], fewest_repeats: int) -> list[str]:
        notes = [
            f"The simulator never used the input {name!r}, so its uncertainty is not allowed for. Call "
            f"inputs.{name}.draw(), or read inputs.{name}.params, inside the simulator."
            for name in inputs
            if name not in self.used
        ]
        if self.repeats >= fewest_repeats and not self.varied:
            notes.append(
                "Each design gave the same output at every replication. Unless the model is deterministic, it "
                "seeds itself: seed it from rng instead, as in seed=int(rng.integers(2**31))."
            )
        return notes

    def state_findings(self) -> list[str]:
        return [note for where, note in _KEPT_STATE.items() if where in self.kept]
