"""What a selection is asked for, how that shares out the error rate, and when it is answered."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rsiu import checks
from rsiu.inference.pairs import Bounds, Focus, Pairs
from rsiu.inference.questions.feasibility import Feasibility, OutputError, Testing, judged
from rsiu.kernels import bands
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.simulation.outputs import Limit
from rsiu.simulation.problem import setup_of

# Of alpha. Input error cancels in a difference but not against a limit, so an answer usually waits on the verdicts.
_VERDICTS_SHARE = 0.75


class Standing(NamedTuple):
    bounds: Bounds
    chosen: Ints  # the best `top` of those that look feasible, from the best down; there may be fewer, or none
    settled: bool  # whether they carry the guarantee, or it is sure that no design is feasible
    recommended: int | None = None  # the best-looking design that is safe to recommend


class Question(NamedTuple):
    """The best `top` designs among those that meet the limits."""

    alpha: float = 0.05
    delta: float = 0.0
    top: int = 1
    limits: tuple[Limit, ...] = ()
    exact: frozenset[str] = frozenset()  # the outputs that are computed, and so have no error
    exact_goal: bool = False  # whether the goal's is one of them
    # By output, the standard errors by which the data may flatter designs that were picked on those data.
    luck: Mapping[str | None, float] = {}
    safest_first: bool = False  # as in `Testing`
    noun: str = "design"  # what the claim calls them
    lead_luck: float = 0.0  # the same for their lead over one that was not, in its standard errors from the inputs

    @classmethod
    def checked(cls, alpha: Any, delta: Any, top: Any, limits: tuple[Limit, ...], designs: int) -> Question:
        if checks.whole_number("top", top) > designs:
            raise ValueError(f"top is {top}, but there are only {designs:,} designs. Ask for fewer.")
        return cls(checks.error_rate(alpha), checks.non_negative("delta", delta), int(top), limits)

    @classmethod
    def about(cls, problem: Any, alpha: Any, delta: Any, top: Any) -> Question:
        setup = setup_of(problem, continuous=False)
        question = cls.checked(alpha, delta, top, setup.limits, len(setup.designs))
        return question._replace(exact=frozenset(setup.computed), exact_goal=setup.output in setup.computed)

    @property
    def plain(self) -> bool:
        return self.top == 1 and not self.limits

    @property
    def comparing_alpha(self) -> float:
        """For all the comparisons of any one design. Only those of the true best `top` can do harm."""
        return self.alpha * (1 - _VERDICTS_SHARE if self.limits else 1) / self.top

    def feasibility(
        self,
        errors: Mapping[str, OutputError],
        means: Floats,
        designs: int,
        earlier: Feasibility | None = None,
        *,
        share: float = 1.0,
        farther: float = 0.0,
    ) -> Feasibility:
        """One look at the limits, with this share of the error rate. `means` are the goal's, and signed.

        The verdicts share alpha with the comparisons, unless those can't err. A recommendation has all of its own.
        """
        rate = share * self.alpha
        testing = Testing(
            rate if self.exact_goal else _VERDICTS_SHARE * rate, rate, designs, farther, self.safest_first
        )
        errors = {name: self._allowing_for_luck(name, one) for name, one in errors.items()} if self.luck else errors
        return judged(self.limits, errors, testing, earlier, means if self.exact_goal else None)

    def stricter(self, chance: float, output: str | None = None) -> float:
        """The chance to give a bound on a design's own mean, so that with the luck it errs with this chance.

        Unless the output is named, and its luck was measured, the most that any has is allowed for.
        """
        luck = self.luck.get(output, max(self.luck.values(), default=0))
        return float(special.ndtr(special.ndtri(chance) - luck)) if luck else chance

    def flattery(self, from_inputs: Floats) -> Floats:
        """What luck adds to the widths of differences that have these variances from the inputs."""
        return self.lead_luck * np.sqrt(np.maximum(from_inputs, 0)) if self.lead_luck else np.zeros_like(from_inputs)

    def _allowing_for_luck(self, output: str, error: OutputError) -> OutputError:
        now = error.widths_now or error.widths
        return error._replace(
            widths=lambda chance: error.widths(self.stricter(chance, output)),
            widths_now=lambda chance: now(self.stricter(chance, output)),
        )

    def values_for(self, output: str) -> list[float]:
        return [limit.value for limit in self.limits if limit.output == output]

    @property
    def limited(self) -> list[str]:
        return list(dict.fromkeys(limit.output for limit in self.limits))

    def focus(self, feasibility: Feasibility | None) -> Focus:
        return Focus(self.top, feasibility.tiers if feasibility else None)

    def _exact_comparisons(self, means: Floats, verdicts: Ints) -> tuple[Pairs, Floats]:
        """They take no runs, so they can be with whichever designs now lead, however many designs there are."""
        order, anchors = np.argsort(-means, kind="stable"), np.zeros(len(means), bool)
        for least in (-1, 0, 1):
            anchors[order[verdicts[order] >= least][: self.top + 1]] = True
        pairs = Pairs.around(anchors)
        return pairs, np.zeros((2, len(pairs.first)))

    def standing(self, pairs: Pairs, means: Floats, widths: Floats, feasibility: Feasibility | None = None) -> Standing:
        if self.plain:
            bounds, leader = pairs.against_the_best(means, widths), np.array([means.argmax()])
            return Standing(bounds, leader, settled(means, bounds.lower, bounds.kept, self.delta), int(leader[0]))
        verdicts = feasibility.verdicts if feasibility else np.ones(len(means), np.int64)
        if self.exact_goal:
            pairs, widths = self._exact_comparisons(means, verdicts)
        _, lower, upper = pairs.against_the_best(means, widths, verdicts)
        own, rival = np.append(pairs.first, pairs.second), np.append(pairs.second, pairs.first)
        leads = bands.upper_bounds(means, widths, pairs.first, pairs.second).ravel()
        beaten = np.bincount(own[(leads < 0) & (verdicts[rival] > 0)], minlength=len(means))
        bounds = Bounds((beaten < self.top) & (verdicts >= 0), lower, upper)

        order = np.argsort(-means, kind="stable")
        order = order[bounds.kept[order]]
        sure = order[verdicts[order] > 0][: self.top]
        others = np.setdiff1d(order, sure)
        good_enough = leads <= self.delta if self.exact_goal else leads < self.delta  # an exact tie is no open question
        close = np.isin(own, others) & np.isin(rival, sure) & good_enough
        safe = order[feasibility.safe[order]] if feasibility else order
        recommended = int(safe[0]) if len(safe) else None
        if not len(others) or (len(sure) == self.top and close.sum() == len(others) * self.top):
            return Standing(bounds, sure, True, int(sure[0]) if len(sure) and not self.safest_first else recommended)
        leaders = order[feasibility.tiers[order] > 0] if feasibility else order
        return Standing(bounds, leaders[: self.top], False, recommended)


def settled(means: Floats, lower: Floats, kept: Array, delta: float) -> bool:
    """Whether the leader stands alone, or is sure to be within delta of the best."""
    return bool(kept.sum() == 1 or lower[means.argmax()] > -delta)
