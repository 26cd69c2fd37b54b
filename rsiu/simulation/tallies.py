"""Running means and variances of designs that are simulated independently, in unequal numbers."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rsiu.inputs.family import Distribution
from rsiu.kernels import classical
from rsiu.kernels.base import Ints
from rsiu.simulation.runner import Runner

_MOST_RUNS_AT_ONCE = 2**18


class Tallies:
    def __init__(self, runner: Runner, distributions: Mapping[str, Distribution]) -> None:
        runner.common = False
        self.runner, self.distributions = runner, distributions
        designs = len(runner.problem._designs)
        self.counts, self.means, self.variances = np.zeros(designs, np.int64), np.zeros(designs), np.zeros(designs)

    def simulate(self, extra: Ints) -> None:
        """Run `extra` more replications of each design."""
        pieces = 1 + int(extra.sum()) // _MOST_RUNS_AT_ONCE
        for piece in range(pieces):
            designs, numbers = classical.next_replications(
                extra if pieces == 1 else (extra + piece) // pieces, self.counts
            )
            if len(designs):
                (block,) = self.runner.run([self.runner.scattered(self.distributions, 1, designs, numbers)])
                classical.add_outputs(designs, block.outputs.ravel(), self.counts, self.means, self.variances)
