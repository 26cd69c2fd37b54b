"""What the replications so far say about the designs, in sums whose size does not grow with them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rsiu.inference.derivatives.gradients import Sample
from rsiu.inference.estimate import Estimate
from rsiu.inference.pairs import BEST, MOST_FOR_ALL_PAIRS, Focus, Pairs
from rsiu.inference.resampling.detail import Changes
from rsiu.inference.resampling.error import Prior, ResamplingError, data_size, resampling_error
from rsiu.inference.resampling.influence import GROWTH, Influence, Picked
from rsiu.kernels import moments
from rsiu.kernels.base import Array, Floats, Ints, padded
from rsiu.kernels.picks import subtract_looked_up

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

    def wandering(self) -> Floats:
        """How each design's gradient moved with theta: the Hessian times the spread of the estimates."""
        return (self.tilt - self.gradient @ self.theta / self.count) / self.count


@dataclass(frozen=True)
class Evidence:
    """Immutable, so a stage that fails leaves nothing half counted."""

    origin: Floats
    totals: Totals
    pairs: Pairs
    gradient_noise: Floats  # (replicates, designs, parameters): draws of the noise in the totals' gradient
    curvature: Floats  # as in `Sample`, times `curvature_scale`, so that stages can be pooled
    draws: Floats
    influences: dict[str, Influence] = field(default_factory=dict)
    events: dict[str, float] = field(default_factory=dict)
    resampling: dict[str, ResamplingError] = field(default_factory=dict)  # as of the last `assessed`
    changes: Changes | None = None

    @classmethod
    def empty(cls, designs: Ints, estimate: Estimate) -> Evidence:
        k, size = len(designs), estimate.size
        totals = Totals(designs, 0, np.zeros(size), np.zeros(k), np.zeros((k, size)), np.zeros(k))
        pairs = Pairs.around(np.zeros(k, bool))
        return cls(estimate.theta, totals, pairs, np.zeros((1, k, size)), np.zeros((2, k)), np.zeros(size))

    @classmethod
    def of_means(cls, designs: int, estimate: Estimate) -> Evidence:
        """For samples `with_zero_design`, to be added with no focus."""
        return replace(cls.empty(np.arange(designs + 1), estimate), pairs=Pairs.against_zero(designs))

    def with_zero_design(self, sums: Floats, freedom: float) -> Evidence:
        """As `of_means` would have had it, but not yet assessed. `sums` are each design's own, as in `Pairs`."""
        old, pairs = self.totals, Pairs.against_zero(len(self.totals.designs))
        outputs, gradient, tilt = (padded(one, 0) for one in (old.outputs, old.gradient, old.tilt))
        return replace(
            self,
            totals=Totals(np.arange(len(outputs)), old.count, old.theta, outputs, gradient, tilt),
            pairs=replace(pairs, sums=sums * [[1], [-1], [1]], freedom=pairs.freedom + freedom),
            gradient_noise=padded(self.gradient_noise, 1),
            curvature=padded(self.curvature, 1),
            influences={name: influence.with_zero_design() for name, influence in self.influences.items()},
            resampling={},
            changes=self.changes and self.changes.with_zero_design(),
        )

    def controlled(self, sample: Sample) -> Floats:
        """The outputs, less the part that their scores and their picks predict.

        The coefficient comes from earlier replications, and a score has mean zero, so no bias enters.
        """
        estimate = sample.estimate
        if not estimate.size or self.totals.count < _CONTROL_REPLICATIONS_A_PARAMETER * estimate.size:
            return sample.outputs
        # Cov(output, score) / Var(score), with Var(score) = draws * information.
        slopes, total = np.zeros(self.totals.gradient.shape), self.totals.gradient
        # One huge output inflates the gradient, so only what stands out from its noise is used.
        gradient = np.sign(total) * np.maximum(np.abs(total) - np.sqrt(np.mean(self.gradient_noise**2, axis=0)), 0)
        for name, part in estimate.slices.items():
            point, draws = estimate.points[name], self.draws[part.start]
            if draws and point.member.steady_score:
                slopes[:, part] = gradient[:, part] @ point.independent_covariance * (point.n / max(draws, 1))
        controlled = sample.outputs.copy()
        for parameter in range(estimate.size):
            controlled -= slopes[:, parameter, None] * sample.scores[..., parameter].T
        for name, picks in sample.picks.items():
            if name in self.resampling and (table := self.resampling[name].control) is not None:
                subtract_looked_up(controlled, table, picks.levels, picks.counts.reshape(controlled.shape[1], -1))
        return controlled

    def refocused(self, outputs: Floats, focus: Focus) -> Evidence:
        """With the pairs to follow once these outputs are added."""
        if len(outputs) <= MOST_FOR_ALL_PAIRS and self.pairs.complete:
            return self
        return replace(self, pairs=self.pairs.refocused(self.totals.outputs + outputs.sum(axis=1), focus=focus))

    def added(self, sample: Sample, outputs: Floats, focus: Focus | None = BEST, *, spent: bool = False) -> Evidence:
        """`spent` says that these pairs are not needed again, so their memory may be reused."""
        pairs = self.refocused(outputs, focus).pairs if focus else self.pairs
        pairs = pairs.added(moments.centre(outputs), in_place=spent or pairs is not self.pairs)
        count, old, estimate = outputs.shape[1], self.totals, sample.estimate
        theta = estimate.theta - self.origin
        gradient = count * sample.gradient[0]
        totals = Totals(
            old.designs,
            old.count + count,
            old.theta + count * theta,
            old.outputs + outputs.sum(axis=1),
            old.gradient + gradient,
            old.tilt + gradient @ theta,
        )
        influences = dict(self.influences)
        for name, picks in sample.picks.items():
            point, counts = estimate.points[name], picks.counts.reshape(count, -1)
            picked = Picked(
                moments.centre(sample.outputs), picks.positions, counts, data_size(point), sample.drawn[name]
            )
            influences[name] = influences.get(name, Influence.empty(len(outputs))).added(picked, point.member)
        curvature = sample.curvature * (count * curvature_scale(estimate, sample.usage))
        changes = self.changes
        if sample.changes is not None:
            changes = (changes or Changes.empty(len(outputs))).added(sample.changes)
        return Evidence(
            self.origin,
            totals,
            pairs,
            self.gradient_noise + count * sample.gradient[1:],
            np.vstack([self.curvature[0] + curvature[0], self.curvature[1:] + curvature[1:]]),
            self.draws + sample.draws,
            influences,
            self.events | {name: self.events.get(name, 0) + new for name, new in sample.events.items()},
            self.resampling,
            changes,
        )

    def keeping(self, kept: Array) -> Evidence:
        return Evidence(
            self.origin,
            self.totals.keeping(kept),
            self.pairs.keeping(kept),
            self.gradient_noise[:, kept],
            self.curvature[:, kept],
            self.draws,
            {name: influence.keeping(kept) for name, influence in self.influences.items()},
            self.events,
            {name: error.keeping(kept, self.pairs) for name, error in self.resampling.items()},
            self.changes and self.changes.keeping(kept),
        )

    def part(self, designs: Ints, pairs: Pairs) -> Evidence:
        """For one of `Pairs.parts`, where no input is resampled."""
        noise, curvature = self.gradient_noise[:, designs], self.curvature[:, designs]
        return replace(
            self, totals=self.totals.keeping(designs), pairs=pairs, gradient_noise=noise, curvature=curvature
        )

    def assessed(self, estimate: Estimate, common: bool) -> Evidence:
        """With `resampling` worked out again for each input whose data or replications have grown enough.

        Until then the errors stand as they were, which is a little too large. `common` is the runner's.
        """
        influences, resampling = dict(self.influences), dict(self.resampling)
        for name, influence in self.influences.items():
            point, last = estimate.points[name], resampling.get(name)
            count = influence.exposure.sum() + sum(one.replications for one in influence.waiting)
            grown = not last or max(data_size(point) / last.n, count / last.replications) >= GROWTH
            drawn = influence.picks or any(one.draws for one in influence.waiting)
            if drawn and (grown or not np.array_equal(last.anchors, self.pairs.anchors)):  # type: ignore[union-attr]
                influences[name] = influence.summed(point.member)
                resampling[name] = resampling_error(
                    influences[name], point, self.pairs, common, self._prior(name, estimate)
                )
        return replace(self, influences=influences, resampling=resampling) if influences else self

    def _prior(self, name: str, estimate: Estimate) -> Prior:
        """Its scale is half the input's variance along theta, and half its even share of all the variance."""
        whitened, inputs = self.totals.gradient @ estimate.root / self.totals.count, len(self.influences)
        whole = self.pairs.variance / self.totals.count + self.pairs.distances(whitened)
        scale = (self.pairs.distances(whitened[:, estimate.slices[name]].copy()) + whole / inputs) / 2
        return Prior(scale, inputs, self.changes.detail_shares(self.pairs) if self.changes else 0.0)

    def curvature_at(self, estimate: Estimate) -> Floats:
        """As in `Sample`, at today's data."""
        return self.curvature / (self.totals.count * curvature_scale(estimate, self.events))


def curvature_scale(estimate: Estimate, used: Iterable[str]) -> float:
    """Curvature is taken to fall as one over this. That suits a kink; a parabola's is faster."""
    return math.sqrt(min((estimate.points[name].n for name in used), default=1))
