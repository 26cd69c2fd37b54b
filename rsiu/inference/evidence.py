"""What the replications so far say about the designs, in sums whose size does not grow with them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rsiu.inference.estimate import Estimate
from rsiu.inference.gradients import Sample
from rsiu.inference.influence import Influence, ResamplingError
from rsiu.inference.pairs import Pairs
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.moments import centre

# A control variate needs a coefficient that is already fairly well known.
_CONTROL_REPLICATIONS_A_PARAMETER = 20
_BLOCK_OUTPUTS = 2**18


def blocks(replications: int, designs: int) -> Iterator[Ints]:
    """The replications' numbers, cut so that memory is bounded. The cuts don't depend on the workers."""
    count = -(-replications // max(16, _BLOCK_OUTPUTS // designs))
    for block in range(count):
        yield np.arange(replications * block // count, replications * (block + 1) // count)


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

    def keeping(self, kept: Array) -> Totals:
        return Totals(
            self.designs[kept], self.count, self.theta, self.outputs[kept], self.gradient[kept], self.tilt[kept]
        )

    def curvature(self) -> Floats:
        """How each design's gradient moved with theta: the Hessian times the spread of the estimates."""
        return (self.tilt - self.gradient @ self.theta / self.count) / self.count


@dataclass(frozen=True)
class Evidence:
    """Immutable, so a stage that fails leaves nothing half counted."""

    origin: Floats
    totals: Totals
    pairs: Pairs
    gradient_noise: Floats  # half the gap between the odd and the even replications' gradients
    hessian: Floats
    draws: Floats
    influences: dict[str, Influence] = field(default_factory=dict)
    events: dict[str, float] = field(default_factory=dict)

    @classmethod
    def empty(cls, designs: Ints, estimate: Estimate) -> Evidence:
        k, size = len(designs), estimate.size
        totals = Totals(designs, 0, np.zeros(size), np.zeros(k), np.zeros((k, size)), np.zeros(k))
        pairs = Pairs.around(np.zeros(k, bool))
        return cls(estimate.theta, totals, pairs, np.zeros((k, size)), np.zeros(()), np.zeros(size))

    def controlled(self, sample: Sample, estimate: Estimate) -> Floats:
        """The outputs, less the part that their scores predict.

        The coefficient comes from earlier replications, and a score has mean zero, so no bias enters.
        """
        if not estimate.size or self.totals.count < _CONTROL_REPLICATIONS_A_PARAMETER * estimate.size:
            return sample.outputs
        # Cov(output, score) / Var(score), with Var(score) = draws * information.
        scale = np.where(self.draws > 0, estimate.sizes / np.maximum(self.draws, 1), 0.0)
        slopes = self.totals.gradient @ estimate.root @ estimate.root.T * scale
        controlled = sample.outputs.copy()
        for parameter in range(estimate.size):
            controlled -= slopes[:, parameter, None] * sample.scores[..., parameter]
        return controlled

    def added(self, sample: Sample, outputs: Floats, estimate: Estimate, *, refocus: bool = True) -> Evidence:
        count, old = outputs.shape[1], self.totals
        theta = estimate.theta - self.origin
        odd, even = sample.gradient * (count / 2)
        gradient = odd + even
        totals = Totals(
            old.designs,
            old.count + count,
            old.theta + count * theta,
            old.outputs + outputs.sum(axis=1),
            old.gradient + gradient,
            old.tilt + gradient @ theta,
        )
        pairs = self.pairs.refocused(totals.outputs) if refocus else self.pairs
        influences = self.influences | {
            name: self.influences[name].merged(new) if name in self.influences else new
            for name, new in sample.influences.items()
        }
        return Evidence(
            self.origin,
            totals,
            pairs.added(centre(outputs)),
            self.gradient_noise + (odd - even),
            self.hessian + count * sample.hessian,
            self.draws + np.einsum("irp->p", sample.draws) / len(sample.draws),
            influences,
            self.events | {name: self.events.get(name, 0) + new for name, new in sample.events.items()},
        )

    def keeping(self, kept: Array) -> Evidence:
        return Evidence(
            self.origin,
            self.totals.keeping(kept),
            self.pairs.keeping(kept),
            self.gradient_noise[kept],
            self.hessian[:, kept],
            self.draws,
            {name: influence.keeping(kept) for name, influence in self.influences.items()},
            self.events,
        )

    def resampling_errors(self, estimate: Estimate) -> dict[str, ResamplingError]:
        return {
            name: influence.error(self.pairs.first, self.pairs.second, estimate.points[name].n)
            for name, influence in self.influences.items()
        }

    def whitened_hessian(self, estimate: Estimate, factors: Floats) -> Floats:
        """On axes whose unit is each parameter's standard error times its factor."""
        if self.hessian.shape[3] < estimate.size:
            return self.hessian * (factors**2 / estimate.sizes / self.totals.count)[:, None]
        root = estimate.root * factors
        return np.ascontiguousarray(root.T @ self.hessian @ root / self.totals.count)
