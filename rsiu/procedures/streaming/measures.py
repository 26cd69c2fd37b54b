"""The named outputs of a stream's designs: their own means, and whether those meet the limits."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.levels import Levels, as_intervals
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Array, Floats
from rsiu.procedures.streaming.recentred import Recentred

# Each interval puts in its own level. None is above this one, at which the checks spend the largest share of theirs.
_UNSTARTED = Recentred(0.25, 2)


class Measures(NamedTuple):
    """Each mean is recentred, and has a boundary of its own that holds at every stage."""

    levels: Levels
    clock: Recentred = _UNSTARTED  # says when the first check was
    feasibility: Feasibility | None = None

    def restarted(self) -> Measures:
        return Measures(Levels.empty(len(self.levels.totals.runs)), self.clock.restarted(), self.feasibility)

    def judged(self, question: Question, designs: int, goal: Evidence, estimate: Estimate, common: bool) -> Measures:
        now = Measures(self.levels.assessed(question.limited, estimate, common), self.clock.timed(goal, estimate))
        if not question.limits:
            return now
        chance = question.limit_alpha(designs)
        intervals = {name: now.intervals(name, question, chance, estimate, common) for name in question.limited}
        return now._replace(feasibility=Feasibility.judged(question.limits, intervals, self.feasibility))

    def intervals(self, name: str, question: Question, chance: float, estimate: Estimate, common: bool) -> Floats:
        evidence = self.levels.evidence[name].assessed(estimate, common)
        _, means, widths = replace(self.clock, alpha=chance).check(evidence, estimate, False)
        return as_intervals(evidence, estimate, means, widths, chance, question.values_for(name))

    def summaries(self, question: Question, estimate: Estimate, common: bool, measured: bool) -> dict[str, Floats]:
        """`measured` says whether the runs measured input error."""
        names = self.levels.evidence if measured else ()
        return self.levels.summaries(
            {name: self.intervals(name, question, question.alpha / 2, estimate, common) for name in names}
        )

    def keeping(self, kept: Array) -> Measures:
        return Measures(self.levels.keeping(kept), self.clock, self.feasibility and self.feasibility.keeping(kept))
