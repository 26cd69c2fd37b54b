"""One stage of streaming elimination: refit, simulate, decide."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rsiu.inference.derivatives.effort import Measuring
from rsiu.inference.derivatives.gradients import Sample
from rsiu.inference.derivatives.slices import sample_in_slices
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, blocks
from rsiu.inference.guards import thin_inputs
from rsiu.inference.pairs import MOST_FOR_ALL_PAIRS
from rsiu.inference.questions.baseline import Compared
from rsiu.inference.questions.levels import Levels
from rsiu.inference.questions.question import Question
from rsiu.inference.recentring import too_far_to_recentre
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.procedures.streaming.measures import Measures
from rsiu.procedures.streaming.recentred import Recentred
from rsiu.procedures.streaming.seiu import Seiu
from rsiu.procedures.streaming.seiu_mcb import SeiuMcb
from rsiu.simulation.problem import Inputs
from rsiu.simulation.runner import Runner

Rule = Recentred | SeiuMcb | Seiu
_PROBED = 3
_PART_DESIGNS = 2**13


class Stage(NamedTuple):
    """The designs that entered a stage, and what its check said of them."""

    designs: Ints
    means: Floats
    lower: Floats
    upper: Floats
    kept: Array
    replications: int  # so far
    observations: dict[str, int]
    chosen: Ints | None = None  # as in `Standing`; None stands for the greatest mean
    feasible: Ints | None = None
    # If any designs left: their comparisons, and their named outputs.
    compared: Compared | None = None
    summaries: dict[str, Floats] | None = None
    recommended: int | None = None
    feasible_chance: Floats | None = None
    differences: dict[str, Compared] | None = None  # as `compared`, in the other outputs

    @property
    def leaders(self) -> Ints:
        return np.array([self.means.argmax()]) if self.chosen is None else self.chosen


@dataclass(frozen=True)
class Elimination:
    """The whole state between two stages."""

    rule: Rule
    estimate: Estimate
    evidence: Evidence
    ceiling: Floats  # upper bounds that survivors got from designs since eliminated
    used: frozenset[str] = frozenset()
    stages: int = 0
    replications: int = 0
    # A few designs and their first outputs at the latest stage, by which an edited simulator can be checked.
    probe: tuple[Ints, Floats] | None = None
    measured_by: str = ""
    compared: Compared | None = None  # at the latest stage
    measures: Measures | None = None  # if the outputs are named

    @classmethod
    def start(cls, rule: Rule, estimate: Estimate, designs: int) -> Elimination:
        return cls(rule, estimate, Evidence.empty(np.arange(designs), estimate), np.full(designs, np.inf))

    def advanced(
        self, runner: Runner, inputs: Inputs, replications: int, question: Question
    ) -> tuple[Elimination, Stage, bool]:
        """The next state, the stage's record, and whether that settles the question."""
        estimate = self.estimate.updated(inputs)
        grown = {name for name, model in estimate.models.items() if model is not self.estimate.models[name]}
        state = self.restarted(estimate) if self._outdated_at(estimate) else self
        state = state.simulated(runner, estimate, replications, question)
        return state.decided(runner, question, bool(grown & state.used & set(thin_inputs(state.estimate))))

    def restarted(self, estimate: Estimate) -> Elimination:
        """With the same survivors, and none of their outputs."""
        evidence, measures = Evidence.empty(self.evidence.totals.designs, estimate), self.measures
        return replace(self, rule=self.rule.restarted(), evidence=evidence, measures=measures and measures.restarted())

    def _outdated_at(self, estimate: Estimate) -> bool:
        """Outputs from a very rough estimate are too far away to recentre, and a new category changes the layout."""
        if estimate.layout != self.estimate.layout:
            return True
        earlier = self.estimate.models
        doubled = {name for name in self.used if estimate.models[name].n.bit_length() > earlier[name].n.bit_length()}
        rough = doubled and doubled & set(thin_inputs(self.estimate))
        return isinstance(self.rule, Recentred) and bool(rough or too_far_to_recentre(self.evidence, estimate))

    def simulated(self, runner: Runner, estimate: Estimate, replications: int, question: Question) -> Elimination:
        """With one more stage's replications, which are not yet judged."""
        rule, evidence, used, calls = self.rule, self.evidence, self.used, runner.calls
        designs = evidence.totals.designs
        measures = self.measures or (Measures(Levels.empty(len(designs))) if runner.setup.output else None)
        focus = question.focus(measures.feasibility if measures else None)
        # Pairs that are taken up late would miss the noisier outputs from before the control variate began.
        control = isinstance(rule, Recentred) and rule.designs <= MOST_FOR_ALL_PAIRS
        method, measured_by = None if isinstance(rule, Seiu) else "auto", self.measured_by
        for numbers in blocks(replications, len(designs)):
            measuring = Measuring(method, replications, earlier=evidence.totals.count)
            sample = sample_in_slices(runner, estimate, self.stages + 1, designs, numbers, measuring)
            measured_by = max(measured_by, sample.effort.name, key=len)
            if numbers[0] == 0:
                probe = designs[:_PROBED], _first_outputs(sample, question)
            if sample.estimate is not estimate:
                fresh = replace(self, rule=rule, measures=measures).restarted(estimate := sample.estimate)
                rule, evidence, measures = fresh.rule, fresh.evidence, fresh.measures
            outputs = evidence.controlled(sample) if control else sample.outputs
            # In two steps, so that pairs which are given up leave memory first.
            evidence = evidence.refocused(outputs, focus)
            evidence = evidence.added(sample, outputs, None, spent=evidence.pairs is not self.evidence.pairs)
            used = used.union(sample.usage)
            measures = measures and measures._replace(
                levels=measures.levels.added(sample, question.limited, runner.setup.others(sample.named), stream=True)
            )
            del sample, outputs  # or two would be held at once
        return Elimination(
            rule,
            estimate,
            evidence.assessed(estimate, runner.common),
            self.ceiling,
            used,
            self.stages + 1,
            self.replications + runner.calls - calls,
            probe,
            measured_by,
            None,
            measures,
        )

    def decided(self, runner: Runner, question: Question, settling: bool) -> tuple[Elimination, Stage, bool]:
        """As `advanced`, for a state that has just `simulated`."""
        estimate, evidence, ceiling, measures = self.estimate, self.evidence, self.ceiling, self.measures
        designs, pairs = evidence.totals.designs, evidence.pairs
        rule, means, widths = _checked(self.rule, evidence, estimate, settling)
        if question.exact_goal:
            means, widths = runner.setup.signed_goal[designs], np.zeros(widths.shape)
        measures = measures and measures.judged(question, runner.setup, evidence, means, estimate, runner.common)
        feasibility = measures.feasibility if measures else None
        (kept, lower, upper), chosen, settled, recommended = question.standing(pairs, means, widths, feasibility)
        upper, compared = np.minimum(upper, ceiling), Compared(designs, means, pairs.first, pairs.second, widths)
        stage = Stage(designs, means, lower, upper, kept, self.replications, estimate.observations, chosen)
        if feasibility:
            stage = stage._replace(
                feasible=feasibility.verdicts, recommended=recommended, feasible_chance=feasibility.chance
            )
        if 0 < np.count_nonzero(kept) < len(kept):
            measured = not isinstance(rule, Seiu)
            summaries = measures.summaries(question, estimate, runner.common, measured) if measures else None
            stage = stage._replace(compared=compared.about(~kept), summaries=summaries)
            if measures and measured:
                names = runner.setup.others(measures.levels.evidence)
                differences = {
                    name: measures.compared(
                        name, designs, ~kept, question, estimate, runner.setup.common, len(runner.setup.designs)
                    )
                    for name in names
                }
                stage = stage._replace(differences=differences)
            evidence, ceiling, measures = evidence.keeping(kept), upper[kept], measures and measures.keeping(kept)
        state = replace(self, rule=rule, evidence=evidence, ceiling=ceiling, compared=compared, measures=measures)
        return state, stage, settled


def _first_outputs(sample: Sample, question: Question) -> Floats:
    samples = sample, *map(sample.named.get, question.limited)
    return np.concatenate([one.outputs[:_PROBED, 0] for one in samples if one])


def _checked(rule: Rule, evidence: Evidence, estimate: Estimate, settling: bool) -> tuple[Rule, Floats, Floats]:
    """The rule's check, a part at a time where the designs are very many and each pair's width is its own affair."""
    pairs, designs = evidence.pairs, len(evidence.totals.designs)
    if designs < 2 * _PART_DESIGNS or not isinstance(rule, Recentred) or evidence.influences:
        return rule.check(evidence, estimate, settling)
    means, widths = np.empty(designs), np.empty((2, len(pairs.first)))
    for rows, columns, part in pairs.parts(_PART_DESIGNS):
        after, means[rows], own = rule.check(evidence.part(rows, part), estimate, settling)
        widths[0, columns], widths[1, columns] = own
    return after, means, widths
