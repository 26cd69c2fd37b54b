"""The named outputs of a stream's designs: their own means, and whether those meet the limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.questions.baseline import Compared
from rsiu.inference.questions.feasibility import Feasibility, OutputError
from rsiu.inference.questions.levels import Levels, as_intervals
from rsiu.inference.questions.question import Question
from rsiu.inference.recentring import RecentredError
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.procedures.streaming.recentred import Recentred
from rsiu.simulation.problem import Setup

# Each interval puts in its own level. None is above this one, at which the checks spend the largest share of theirs.
_UNSTARTED = Recentred(0.25, 2)
_FARTHER = 1.0  # about how many standard errors the boundary lies beyond the quantile for one look


class Measures(NamedTuple):
    """Each mean is recentred, and has a boundary of its own that holds at every stage."""

    levels: Levels
    clock: Recentred = _UNSTARTED  # says when the first check was
    feasibility: Feasibility | None = None

    def restarted(self) -> Measures:
        return Measures(Levels.empty(len(self.levels.totals.runs)), self.clock.restarted(), self.feasibility)

    def judged(
        self, question: Question, setup: Setup, goal: Evidence, means: Floats, estimate: Estimate, common: bool
    ) -> Measures:
        """`means` are the goal's."""
        now = Measures(self.levels.assessed(question.limited, estimate, common), self.clock.timed(goal, estimate))
        if not question.limits:
            return now
        errors = {
            name: OutputError.exact(setup.computed[name][goal.totals.designs])
            if name in question.exact
            else now.error_of(name, question, estimate, common)
            for name in question.limited
        }
        feasibility = question.feasibility(errors, means, len(setup.designs), self.feasibility, farther=_FARTHER)
        return now._replace(feasibility=feasibility)

    def error_of(self, name: str, question: Question, estimate: Estimate, common: bool) -> OutputError:
        evidence = self.levels.evidence[name].assessed(estimate, common)
        error = RecentredError(evidence, estimate)
        if name in question.exact:
            return OutputError.exact(error.means[:-1])

        def widths(chance: float, radii: Floats | float) -> Floats:
            both = error.widths(np.broadcast_to(radii, (2, len(error.noise))).copy())
            return as_intervals(evidence, estimate, error.means, both, chance, question.values_for(name))[1:]

        return OutputError(
            error.means[:-1],
            lambda chance: widths(chance, self.clock.radii(error, chance * self.clock.share)),
            self.levels.loadings(name, error),
            error.distrust(error.variance),
            lambda chance: widths(chance, -special.ndtri(chance)),
        )

    def summaries(self, question: Question, estimate: Estimate, common: bool, measured: bool) -> dict[str, Floats]:
        """`measured` says whether the runs measured input error."""
        errors = {name: self.error_of(name, question, estimate, common) for name in self.levels.evidence if measured}
        return self.levels.summaries(
            {name: np.vstack([one.means, one.widths(question.alpha / 2)]) for name, one in errors.items()}
        )

    def compared(
        self,
        name: str,
        designs: Ints,
        anchors: Array,
        question: Question,
        estimate: Estimate,
        common: bool,
        offered: int,
    ) -> Compared:
        """The differences from the anchors in one output. All those from any one design hold together, at every stage.

        `offered` counts the designs at the start. Where no pairs were kept, the differences go through the designs' own
        intervals, which is wider.
        """
        if name not in self.levels.evidence:
            return self.levels.unbounded(name, designs)
        paired = name in self.levels.differences
        evidence = self.levels.paired(name, anchors) if paired else self.levels.evidence[name]
        error = RecentredError(evidence.assessed(estimate, common), estimate)
        intervals = max(1, offered - 1) if paired else offered
        radii = self.clock.radii(error, self.clock.share * question.alpha / (2 * intervals))
        widths = error.widths(np.array([radii, radii]))
        compared = Compared(designs, error.means, error.pairs.first, error.pairs.second, widths)
        return self.levels.allowing_for_gaps(name, compared)

    def keeping(self, kept: Array) -> Measures:
        return Measures(self.levels.keeping(kept), self.clock, self.feasibility and self.feasibility.keeping(kept))
