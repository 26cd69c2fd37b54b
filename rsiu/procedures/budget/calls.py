"""The calls that a pick rests on, and how more data and more runs lower the chance of getting one wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from rsiu.kernels.base import Array, Floats
from rsiu.simulation.outputs import Limit


class Margins:
    """How far each mean is inside each limit on a simulated output, as (limits, designs)."""

    def __init__(self, limits: Sequence[Limit], means: Mapping[str, Floats], computed: Mapping[str, Floats], k: int):
        self.limits = [limit for limit in limits if limit.output not in computed]
        self.strict = np.reshape([one.inside(means[one.output], one.value) for one in self.limits], (-1, k))
        self.tolerated = self.strict + np.array([one.tolerance for one in self.limits])[:, None]
        self.middle = (self.strict + self.tolerated) / 2  # where a design starts to look feasible
        self.possible = np.ones(k, bool)  # the designs that no computed output rules out
        for limit in limits:
            if limit.output in computed:
                self.possible &= limit.inside(computed[limit.output], limit.acceptable) >= 0

    def best_inside(self, margins: Floats, goal: Floats) -> int | None:
        inside = np.flatnonzero(self.possible & (margins >= 0).all(axis=0))
        return int(inside[goal[inside].argmax()]) if len(inside) else None


@dataclass(frozen=True)
class Calls:
    """Arrays end in (calls, designs). Row 0 is a design's comparison with the leader, and the rest are its limits.

    The leader needs each of its limits to be judged rightly. A rival is kept out by any one call, so only its surest
    counts. `amounts` are the observations of each input that can be bought, and then the runs of each design.
    """

    leader: int | None
    gaps: Floats  # the error that would overturn a call, or NaN where there is none to make
    effects: Floats  # for each input that can be bought, the variance that one observation would leave
    fixed: Floats  # the variance from the other inputs
    noise: Floats  # the variance of one run of the design
    leader_noise: float  # and of one of the leader, in a comparison

    def variance(self, amounts: Floats) -> Floats:
        sizes, runs = np.split(amounts, [len(self.effects)])
        variance = self.fixed + np.tensordot(1 / sizes, self.effects, 1) + self.noise / runs
        if self.leader is not None:
            variance[0] += self.leader_noise / runs[self.leader]
        return np.maximum(variance, 1e-150)

    def deciding(self, amounts: Floats) -> Array:
        made = ~np.isnan(self.gaps)
        surest = np.where(made, self.gaps / np.sqrt(self.variance(amounts)), -np.inf).argmax(axis=0)
        rows, designs = np.indices(made.shape)
        return made & ((rows == surest) | (designs == self.leader))

    def risks(self, amounts: Floats) -> Floats:
        """The chance of getting each deciding call wrong. Their sum is Bonferroni's bound on that of a wrong pick."""
        return np.where(self.deciding(amounts), special.ndtr(-self.gaps / np.sqrt(self.variance(amounts))), 0)

    def gains(self, amounts: Floats, deciding: Array, *, rescaled: bool = False) -> Floats:
        """In proportion to what one more of each item takes off that sum. `rescaled` keeps tiny ones from vanishing."""
        gaps, variance = self.gaps[deciding], self.variance(amounts)[deciding]
        squares, weights = gaps**2 / variance, np.zeros(self.gaps.shape)
        offset = squares.min() if rescaled and len(squares) else 0.0
        weights[deciding] = np.exp((offset - squares) / 2) * gaps / np.sqrt(variance) / variance
        by_design = np.sum(weights * self.noise, axis=0)
        if self.leader is not None:
            by_design[self.leader] += self.leader_noise * weights[0].sum()
        return np.append(np.tensordot(self.effects, weights, 2), by_design) / (amounts * (amounts + 1))


def open_gaps(
    leader: int | None, leads: Floats, inside: Floats, outside: Floats, rivals: Array, exact: Array
) -> Floats:
    """`Calls.gaps`, from the leader's lead on each design, its margins `inside` the limits, and the others' `outside`.

    A negative gap keeps no rival out. One that is `exact`, having no error, leaves nothing to decide.
    """
    gaps = np.vstack([leads, np.where(outside > 0, outside, np.nan)])
    gaps[gaps < 0] = np.nan
    gaps[:, ~rivals | (exact & (gaps > 0)).any(axis=0)] = np.nan
    if leader is not None:
        gaps[:, leader] = np.append(np.nan, np.where(exact[1:, leader], np.nan, inside[:, leader]))
    return gaps
