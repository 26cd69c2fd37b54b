"""What a selection is asked for, how that shares out the error rate, and when it is answered."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rsiu import checks
from rsiu.inference.pairs import Bounds, Focus, Pairs
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.kernels import bands
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.outputs import Limit
from rsiu.simulation.problem import setup_of


class Standing(NamedTuple):
    bounds: Bounds
    chosen: Ints  # the best `top` of those that look feasible, from the best down; there may be fewer, or none
    settled: bool  # whether they carry the guarantee, or it is sure that no design is feasible


class Question(NamedTuple):
    """The best `top` designs among those that meet the limits."""

    alpha: float = 0.05
    delta: float = 0.0
    top: int = 1
    limits: tuple[Limit, ...] = ()

    @classmethod
    def checked(cls, alpha: Any, delta: Any, top: Any, limits: tuple[Limit, ...], designs: int) -> Question:
        if checks.whole_number("top", top) > designs:
            raise ValueError(f"top is {top}, but there are only {designs:,} designs. Ask for fewer.")
        return cls(checks.error_rate(alpha), checks.non_negative("delta", delta), int(top), limits)

    @classmethod
    def about(cls, problem: Any, alpha: Any, delta: Any, top: Any) -> Question:
        setup = setup_of(problem, continuous=False)
        return cls.checked(alpha, delta, top, setup.limits, len(setup.designs))

    @property
    def plain(self) -> bool:
        return self.top == 1 and not self.limits

    @property
    def comparing_alpha(self) -> float:
        """For all the comparisons of any one design. Only those of the true best `top` can do harm."""
        return self.alpha / (1 + bool(self.limits)) / self.top

    def limit_alpha(self, designs: int) -> float:
        """For one bound on one design's mean. Its truth lies on one side of a limit, so only one bound can do harm."""
        return self.alpha / 2 / (designs * len(self.limits))

    def values_for(self, output: str) -> list[float]:
        return [limit.value for limit in self.limits if limit.output == output]

    @property
    def limited(self) -> list[str]:
        return list(dict.fromkeys(limit.output for limit in self.limits))

    def focus(self, feasibility: Feasibility | None) -> Focus:
        return Focus(self.top, feasibility.tiers if feasibility else None)

    def standing(self, pairs: Pairs, means: Floats, widths: Floats, feasibility: Feasibility | None = None) -> Standing:
        if self.plain:
            bounds, leader = pairs.against_the_best(means, widths), np.array([means.argmax()])
            return Standing(bounds, leader, settled(means, bounds.lower, bounds.kept, self.delta))
        verdicts = feasibility.verdicts if feasibility else np.ones(len(means), np.int64)
        _, lower, upper = pairs.against_the_best(means, widths, verdicts)
        own, rival = np.append(pairs.first, pairs.second), np.append(pairs.second, pairs.first)
        leads = bands.upper_bounds(means, widths, pairs.first, pairs.second).ravel()
        beaten = np.bincount(own[(leads < 0) & (verdicts[rival] > 0)], minlength=len(means))
        bounds = Bounds((beaten < self.top) & (verdicts >= 0), lower, upper)

        order = np.argsort(-means, kind="stable")
        order = order[bounds.kept[order]]
        sure = order[verdicts[order] > 0][: self.top]
        others = np.setdiff1d(order, sure)
        close = np.isin(own, others) & np.isin(rival, sure) & (leads < self.delta)
        if not len(others) or (len(sure) == self.top and close.sum() == len(others) * self.top):
            return Standing(bounds, sure, True)
        return Standing(bounds, (order[feasibility.tiers[order] > 0] if feasibility else order)[: self.top], False)


def settled(means: Floats, lower: Floats, kept: Array, delta: float) -> bool:
    """Whether the leader stands alone, or is sure to be within delta of the best."""
    return bool(kept.sum() == 1 or lower[means.argmax()] > -delta)
