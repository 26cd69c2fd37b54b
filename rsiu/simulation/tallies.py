"""Running means and variances of designs that are simulated independently, in unequal numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from rsiu.inputs.family import Distribution
from rsiu.kernels import classical
from rsiu.kernels.base import Ints
from rsiu.simulation.runner import Runner

_MOST_RUNS_AT_ONCE = 2**18


class Tallies:
    """Arrays have a row for each scenario, and a column for each design."""

    def __init__(self, runner: Runner, scenarios: Sequence[Mapping[str, Distribution]], first_stage: int = 1) -> None:
        runner.common = False
        self.runner, self.scenarios, self.first_stage = runner, scenarios, first_stage
        shape = len(scenarios), len(runner.problem._designs)
        self.counts, self.means, self.variances = np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape)
        self._rows = list(zip(self.counts, self.means, self.variances, strict=True))

    def simulate(self, extra: Ints) -> None:
        """Run `extra` more replications of each design in each scenario."""
        extra = np.broadcast_to(extra, self.counts.shape)
        pieces = 1 + int(extra.sum()) // _MOST_RUNS_AT_ONCE
        for piece in range(pieces):
            part = (extra + piece) // pieces
            rows = np.flatnonzero(part.any(axis=1)).tolist()
            self.simulate_runs({row: classical.next_replications(part[row], self.counts[row]) for row in rows})

    def simulate_runs(self, runs: Mapping[int, tuple[Ints, Ints]]) -> None:
        """Run, in each of some scenarios, these designs at these replication numbers."""
        # Each scenario has a stage number of its own, and so random numbers of its own.
        requests = [
            self.runner.scattered(self.scenarios[row], self.first_stage + row, *own) for row, own in runs.items()
        ]
        for (row, (designs, _)), block in zip(runs.items(), self.runner.run(requests), strict=True):
            classical.add_outputs(designs, block.outputs.ravel(), *self._rows[row])
