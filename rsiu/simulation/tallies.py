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

    def simulate(self, extra: Ints) -> None:
        """Run `extra` more replications of each design in each scenario."""
        extra = np.broadcast_to(extra, self.counts.shape)
        pieces = 1 + int(extra.sum()) // _MOST_RUNS_AT_ONCE
        for piece in range(pieces):
            part = (extra + piece) // pieces
            self.simulate_rows({row: part[row] for row in np.flatnonzero(part.any(axis=1)).tolist()})

    def simulate_rows(self, extra: Mapping[int, Ints]) -> None:
        requests = [
            # Each scenario has a stage number of its own, and so random numbers of its own.
            self.runner.scattered(
                self.scenarios[row], self.first_stage + row, *classical.next_replications(runs, self.counts[row])
            )
            for row, runs in extra.items()
        ]
        for row, request, block in zip(extra, requests, self.runner.run(requests), strict=True):
            classical.add_outputs(
                request.designs.ravel(), block.outputs.ravel(), self.counts[row], self.means[row], self.variances[row]
            )
