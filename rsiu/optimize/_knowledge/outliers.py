"""Outputs that are too far from the rest for one Gaussian process to hold, such as penalties.

They are neither dropped nor shrunk, which would change the mean. If a design gives one with chance p, its mean is
(1 - p) times that of its ordinary outputs, plus p times that of its outliers. The process models the first mean, and a
classification tree the rest.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rsiu.kernels.base import Array, Floats

# A jump of this many ranges, or a fall of this many median falls from the best. A bowl gives under 10 of the latter.
_JUMP, _FALL = 10.0, 20.0
_LOW_CLIFF, _FEWEST_ON_A_LOW_CLIFF = 1.5, 8  # a smaller jump counts if so many designs are above it, and never below
_FEWEST_DESIGNS = 3  # whose outputs give a range to judge by
_COMMON = 0.25  # outliers that every design gives more often than this are just the output's noise
_MOST_DOUBTED = 3  # in a leaf. One more at the same design is enough for the tree to cut it out.
_DEEPEST = 6
_RIDGE, _NEWTON_STEPS = 1e-6, 20


def far_below(designs: Floats, outputs: Floats, even: Array, jump: float, fewest: int) -> Array:
    """The runs that lie below a jump in the sorted outputs, or far down a tail. `even` marks those spread evenly."""
    order = np.argsort(-outputs, kind="stable")
    falls, ranked = outputs[order[0]] - outputs[order], designs[order]
    distinct = np.cumsum(np.isin(np.arange(len(order)), np.unique(ranked, axis=0, return_index=True)[1]))
    # Runs that crowd around the leader differ little, so their range is scaled up to the whole box.
    reach = np.maximum.accumulate(np.abs(ranked - ranked[0]).max(axis=1))
    jumps = (np.diff(falls) * reach[:-1] / jump > falls[:-1]) & (distinct[:-1] >= fewest)
    floor = outputs[order[jumps.argmax()]] if jumps.any() else outputs.min()
    while len(sample := outputs[even & (outputs >= floor)]) > _FEWEST_DESIGNS:
        fall = outputs.max() - np.quantile(sample, 0.5, method="higher")
        fence = outputs.max() - _FALL * fall
        if not fall or fence <= floor:
            break
        floor = fence
    return outputs < floor


def far_above(outputs: Floats, among: Array) -> Array:
    """The few of those runs that lie above a jump."""
    ranked = np.sort(outputs[among])
    jumps = np.diff(ranked) / _JUMP > ranked[:-1] - ranked[0]
    jumps[: max(_FEWEST_DESIGNS, round((1 - _COMMON) * len(ranked))) - 1] = False
    return among & (outputs > ranked[jumps.argmax()]) if jumps.any() else np.zeros(len(outputs), bool)


class Tree(NamedTuple):
    """The chance of an outlier at each design, and what outliers add to its mean."""

    share: float
    part: float
    outliers: int
    evidence: float  # the log marginal likelihood of which runs are outliers
    weight: float = 0.0  # of the branches, against this node's own figures
    direction: Floats = np.zeros(0)
    cut: float = 0.0
    branches: tuple[Tree, ...] = ()
    offsets: Floats = np.zeros(0)  # of the runs from the cut, in order

    @classmethod
    def grown(cls, designs: Floats, outputs: Floats, apart: Array, depth: int = 0) -> Tree:
        """A cut that is more likely than not is made outright, so the top of a cliff is charged nothing.

        One that is less likely still counts by its probability, since a slight chance of escaping a penalty may be
        worth more than all the ordinary differences.
        """
        size, count = len(apart), int(apart.sum())
        leaf = cls(count / size, float(np.sum(outputs[apart] / size)), count, float(_evidence(count, size)))
        if count in (0, size) or depth == _DEEPEST or not np.ptp(designs, axis=0).any():
            return leaf
        direction, cut, log_prior = _best_cut(designs, apart)
        offsets = designs @ direction - cut
        beyond = offsets > 0
        branches = tuple(cls.grown(designs[side], outputs[side], apart[side], depth + 1) for side in (~beyond, beyond))
        evidence = log_prior + sum(branch.evidence for branch in branches)
        weight = 1.0 if evidence > leaf.evidence else float(special.expit(evidence - leaf.evidence))
        return cls(*leaf[:3], max(evidence, leaf.evidence), weight, direction, cut, branches, np.sort(offsets))

    def at(self, designs: Floats) -> Floats:
        """Two rows: the chance of an outlier, and that times their mean."""
        found = np.tile([[self.share], [self.part]], len(designs)) * (1 - self.weight)
        if self.branches and len(designs):
            beyond = designs @ self.direction > self.cut
            for side, own in enumerate((~beyond, beyond)):
                found[:, own] += self.weight * self._on_side(side, designs[own])
        return found

    def _on_side(self, side: int, designs: Floats) -> Floats:
        """Outliers that come by chance may reach past the cut, as far as the runs between could all have been lucky."""
        if self.branches[side].outliers:
            return self.branches[side].at(designs)
        across = self.branches[1 - side].at(designs)
        offsets = designs @ self.direction - self.cut
        between = np.abs(np.searchsorted(self.offsets, offsets) - np.searchsorted(self.offsets, 0))
        return across * (1 - np.minimum(across[0], 1)) ** np.maximum(between, 1)

    def leaf(self, design: Floats) -> Tree:
        """Where the cuts that are made outright lead."""
        return self.branches[int(design @ self.direction > self.cut)].leaf(design) if self.weight == 1 else self


def _evidence(count: Array | int, size: Array | int) -> Floats:
    """The chance of an outlier is 0, 1 or uniform between, with equal prior probabilities."""
    pure = np.where((count == 0) | (count == size), 0.0, -np.inf)
    return np.logaddexp(pure, special.betaln(count + 1, size - count + 1)) - math.log(3)


def _best_cut(designs: Floats, apart: Array) -> tuple[Floats, float, float]:
    """A direction, a point along it midway between two runs, and the log of their prior probability."""
    size, dimensions = designs.shape
    # There are about size / 2 cuts worth trying along an axis, and as many more for every two axes that are mixed.
    choices: list[tuple[Any, float]] = [(axis, -math.log(dimensions * size / 2)) for axis in np.eye(dimensions)]
    if dimensions > 1:
        choices.append((_logistic_direction(designs, apart), -(dimensions + 1) / 2 * math.log(size)))
    found, sizes = [], np.arange(1, size)
    for direction, log_prior in choices:
        order = np.argsort(along := designs @ direction, kind="stable")
        along, counts = along[order], np.cumsum(apart[order])
        scores = _evidence(counts[:-1], sizes) + _evidence(counts[-1] - counts[:-1], size - sizes)
        scores[np.diff(along) < 1e-12] = -np.inf
        best = scores.argmax()
        found.append((scores[best] + log_prior, direction, float(along[best : best + 2].mean()), log_prior))
    return max(found, key=lambda one: one[0])[1:]


def _logistic_direction(designs: Floats, apart: Array) -> Floats:
    """The slopes of a logistic regression, which follow a constraint on a weighted sum of the axes."""
    x = np.column_stack([np.ones(len(designs)), designs - designs.mean(axis=0)])
    slopes, ridge = np.zeros(x.shape[1]), _RIDGE * np.eye(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = special.expit(x @ slopes)
        slopes += np.linalg.solve((x.T * chances * (1 - chances)) @ x + ridge, x.T @ (apart - chances) - ridge @ slopes)
    return slopes[1:] / max(np.linalg.norm(slopes[1:]), 1e-300)


class Outliers(NamedTuple):
    apart: Array  # which runs are kept out of the process
    tree: Tree | None = None  # there is one if any are
    doubted: Floats | None = None  # a design to run again, to tell a region of outliers from bad or good luck

    @classmethod
    def among(cls, designs: Floats, outputs: Floats, even: Array) -> Outliers:
        low = far_below(designs, outputs, even, _JUMP, _FEWEST_DESIGNS)
        cliff = far_below(designs, outputs, even, _LOW_CLIFF, _FEWEST_ON_A_LOW_CLIFF)
        if (cliff & ~low).any() and np.array_equal(Tree.grown(designs, outputs, cliff).at(designs)[0], cliff):
            low = cliff
        high = far_above(outputs, ~low)
        _, design_of, runs_at = np.unique(designs, axis=0, return_inverse=True, return_counts=True)
        design_of = design_of.ravel()
        varies = np.isin(design_of, design_of[~low & ~high])  # its design has given an ordinary output too
        # A high output may be a narrow peak, so it stays in the process unless its design fails to repeat it.
        apart, doubted = low | (high & varies), np.flatnonzero(high & (runs_at[design_of] == 1))[:1].tolist()
        tree = Tree.grown(designs, outputs, apart) if apart.any() else None
        if tree and tree.at(designs)[0].min() > _COMMON:
            return cls(np.zeros(len(outputs), bool))
        if tree:
            leaves = {run: tree.leaf(designs[run]) for run in np.flatnonzero(low & ~varies)}
            doubted += [run for run, leaf in leaves.items() if leaf.outliers + (leaf.share == 1) <= _MOST_DOUBTED]
        return cls(apart, tree, designs[doubted[0]] if doubted else None)
