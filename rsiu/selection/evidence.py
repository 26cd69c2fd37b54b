"""What the stages so far say about the surviving designs, in sums whose size does not grow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rsiu.kernels import moments
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.gradients import Estimate, Sample, centre

# A control variate needs a coefficient that is already fairly well known.
_CONTROL_REPLICATIONS_A_PARAMETER = 20


@dataclass(frozen=True)
class Totals:
    """Sums over replications, from which any window of stages follows by subtraction."""

    designs: Ints
    count: int
    theta: Floats  # measured from the evidence's origin
    outputs: Floats
    gradient: Floats
    tilt: Floats  # gradient . theta

    def since(self, earlier: Totals) -> Totals:
        rows = np.searchsorted(earlier.designs, self.designs)
        return Totals(
            self.designs,
            self.count - earlier.count,
            self.theta - earlier.theta,
            self.outputs - earlier.outputs[rows],
            self.gradient - earlier.gradient[rows],
            self.tilt - earlier.tilt[rows],
        )

    def curvature(self) -> Floats:
        """How each design's gradient moved with theta: the Hessian times the spread of the estimates."""
        return (self.tilt - self.gradient @ self.theta / self.count) / self.count


@dataclass(frozen=True)
class Evidence:
    """Immutable, so a stage that fails leaves nothing half counted."""

    origin: Floats
    totals: Totals
    hessian: Floats
    draws: Floats
    first: Ints  # pairs, as positions among the survivors
    second: Ints
    pair_moments: Floats
    freedom: Floats

    @classmethod
    def empty(cls, designs: Ints, estimate: Estimate) -> Evidence:
        k, size = len(designs), estimate.size
        totals = Totals(designs, 0, np.zeros(size), np.zeros(k), np.zeros((k, size)), np.zeros(k))
        first, second = np.triu_indices(k, 1)
        pairs = len(first)
        return cls(
            estimate.theta,
            totals,
            np.zeros(()),
            np.zeros(size),
            first,
            second,
            np.zeros((2, pairs)),
            np.zeros(pairs),
        )

    def controlled(self, sample: Sample, estimate: Estimate) -> Floats:
        """The outputs, less the part that their scores predict.

        The coefficient comes from earlier replications, and a score has mean zero, so no bias enters.
        """
        if not estimate.size or self.totals.count < _CONTROL_REPLICATIONS_A_PARAMETER * estimate.size:
            return sample.outputs
        # Cov(output, score) / Var(score), with Var(score) = draws * information.
        scale = np.where(self.draws > 0, estimate.sizes / np.maximum(self.draws, 1), 0.0)
        slopes = self.totals.gradient @ estimate.root @ estimate.root.T * scale
        return sample.outputs - (sample.scores * slopes[:, None, :]).sum(axis=2)

    def added(self, sample: Sample, outputs: Floats, estimate: Estimate) -> Evidence:
        count, old = outputs.shape[1], self.totals
        theta = estimate.theta - self.origin
        gradient = (sample.gradient[0] + sample.gradient[1]) * (count / 2)
        totals = Totals(
            old.designs,
            old.count + count,
            old.theta + count * theta,
            old.outputs + outputs.sum(axis=1),
            old.gradient + gradient,
            old.tilt + gradient @ theta,
        )
        return Evidence(
            self.origin,
            totals,
            self.hessian + count * sample.hessian,
            self.draws + sample.draws.sum(axis=(0, 1)) / len(sample.draws),
            self.first,
            self.second,
            self.pair_moments + moments.pair_moments(centre(outputs), self.first, self.second),
            self.freedom + (count - 1),
        )

    def keeping(self, kept: Array) -> Evidence:
        old = self.totals
        totals = Totals(old.designs[kept], old.count, old.theta, old.outputs[kept], old.gradient[kept], old.tilt[kept])
        pairs, position = kept[self.first] & kept[self.second], np.cumsum(kept) - 1
        return replace(
            self,
            totals=totals,
            hessian=self.hessian[:, kept],
            first=position[self.first[pairs]],
            second=position[self.second[pairs]],
            pair_moments=np.ascontiguousarray(self.pair_moments[:, pairs]),
            freedom=self.freedom[pairs],
        )
