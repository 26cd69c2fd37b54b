"""Noticing a simulator that does not do what its author meant."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rsiu.simulation.request import Block, Request

_GLANCE = 256  # runs that nearly always show variation, so the rest need no sorting


class SimulatorWarning(UserWarning):
    """The simulator ignores an input, or its output never varies."""


@dataclass(frozen=True)
class Watch:
    used: frozenset[str] = frozenset()
    repeats: int = 0  # replications that followed another of the same design under the same inputs
    varied: bool = False
    read: frozenset[str] = frozenset()  # the inputs whose `params` were read

    def after(self, request: Request, block: Block) -> Watch:
        if self.varied and len(self.used) == len(request.distributions) and block.read <= self.read:
            return self
        drawn = [name for name, count in zip(request.distributions, block.draws.sum(axis=0), strict=True) if count]
        repeats, varied = self.repeats, self.varied
        for runs in (slice(_GLANCE), slice(None)):
            if not varied:
                _, first, position = np.unique(request.designs.ravel()[runs], return_index=True, return_inverse=True)
                outputs = block.outputs.ravel()[runs]
                repeats = self.repeats + len(position) - len(first)
                varied = bool((outputs != outputs[first][position]).any())
        return Watch(self.used.union(drawn, block.read), repeats, varied, self.read | block.read)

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
