"""Running means and variances of designs that are simulated in unequal numbers."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from rsiu.inputs.families.family import Distribution
from rsiu.kernels import classical
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.runner import Runner

_MOST_RUNS_AT_ONCE = 2**18
_FOLDS = 16


class Tallies:
    """Arrays have a row for each scenario, and a column for each design."""

    def __init__(self, runner: Runner, scenarios: Sequence[Mapping[str, Distribution]], first_stage: int = 1) -> None:
        self.runner, self.scenarios, self.first_stage = runner, scenarios, first_stage
        shape = len(scenarios), len(runner.setup.designs)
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
        for (row, own), block in zip(runs.items(), self.runner.run(requests), strict=True):
            self._add(row, *own, block.outputs.ravel())

    def _add(self, row: int, designs: Ints, numbers: Ints, outputs: Floats) -> None:
        classical.add_outputs(designs, outputs, *self._rows[row])


class FoldedTallies(Tallies):
    """Also sums the outputs by their replication's number, modulo a few, which shows what noise the designs share."""

    @cached_property
    def _folds(self) -> Floats:
        return np.zeros((*self.counts.shape, _FOLDS))

    def _add(self, row: int, designs: Ints, numbers: Ints, outputs: Floats) -> None:
        super()._add(row, designs, numbers, outputs)
        np.add.at(self._folds[row], (designs, numbers % _FOLDS), outputs)

    def errors(self, repeats: int, rng: np.random.Generator) -> Floats:
        """Draws of the error in every mean, by giving each fold's residual a random weight."""
        counts = self.counts[..., None]
        filled, sizes = np.minimum(counts, _FOLDS), (counts + _FOLDS - 1 - np.arange(_FOLDS)) // _FOLDS
        residuals = (self._folds - sizes * self.means[..., None]) / counts * np.sqrt(filled / (filled - 1))
        return np.einsum("rbf,bif->rbi", rng.standard_normal((repeats, len(counts), _FOLDS)), residuals)
