"""One stage of streaming elimination: refit, simulate, decide."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsiu.inference.derivatives import gradients
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, blocks
from rsiu.inference.guards import thin_inputs
from rsiu.inference.pairs import MOST_FOR_ALL_PAIRS
from rsiu.inference.questions.baseline import Compared
from rsiu.inference.questions.levels import Levels
from rsiu.inference.questions.question import Question
from rsiu.inference.routes import Measuring, route_name
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.procedures.streaming.measures import Measures
from rsiu.procedures.streaming.recentred import Recentred
from rsiu.procedures.streaming.seiu import Seiu
from rsiu.procedures.streaming.seiu_mcb import SeiuMcb
from rsiu.simulation.problem import Inputs
from rsiu.simulation.runner import Runner

Rule = Recentred | SeiuMcb | Seiu
_PROBED = 3
# Reruns can't recentre. Equal batches keep this below 2; past it, a large batch has made the earlier outputs a burden.
_MOST_AVERAGING = 4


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
    rerun: frozenset[str] | None = None  # the inputs whose error reruns measure, as the first replications settle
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
        estimate = Estimate(inputs, self.estimate.read)
        rule, evidence, designs = self.rule, self.evidence, self.evidence.totals.designs
        measures = self.measures or (Measures(Levels.empty(len(designs))) if runner.setup.output else None)
        grown = {name for name, model in estimate.models.items() if model is not self.estimate.models[name]}
        # Outputs from a very rough estimate are too far away to recentre, and a new category changes the layout.
        doubled = {
            name for name in grown if estimate.models[name].n.bit_length() > self.estimate.models[name].n.bit_length()
        }
        rough = isinstance(rule, Recentred) and doubled & self.used & set(thin_inputs(self.estimate))
        stale = isinstance(rule, Recentred) and evidence.reruns and evidence.reruns.averaging > _MOST_AVERAGING
        if rough or stale or estimate.layout != self.estimate.layout:
            rule, evidence, measures = (
                rule.restarted(),
                Evidence.empty(designs, estimate),
                measures and measures.restarted(),
            )

        focus = question.focus(measures.feasibility if measures else None)
        used, calls = self.used, runner.calls
        # Pairs that are taken up late would miss the noisier outputs from before the control variate began.
        control = isinstance(rule, Recentred) and rule.designs <= MOST_FOR_ALL_PAIRS
        measuring = Measuring(None if isinstance(rule, Seiu) else "auto", replications, rerun=self.rerun)
        for numbers in blocks(replications, len(designs)):
            sample = gradients.sample(runner, estimate, self.stages + 1, designs, numbers, measuring)
            measuring = measuring._replace(rerun=sample.route.rerun)
            if numbers[0] == 0:
                probe = (
                    designs[:_PROBED],
                    np.concatenate(
                        [one.outputs[:_PROBED, 0] for one in (sample, *map(sample.named.get, question.limited)) if one]
                    ),
                )
            if sample.estimate is not estimate:
                estimate = sample.estimate
                rule, evidence, measures = (
                    rule.restarted(),
                    Evidence.empty(designs, estimate),
                    measures and measures.restarted(),
                )
            outputs = evidence.controlled(sample) if control else sample.outputs
            evidence, used = evidence.added(sample, outputs, focus), used.union(sample.events)
            measures = measures and measures._replace(levels=measures.levels.added(sample, question.limited))
        evidence = evidence.assessed(estimate, runner.common)

        rule, means, widths = rule.check(evidence, estimate, bool(grown & used & set(thin_inputs(estimate))))
        measures = measures and measures.judged(question, len(runner.setup.designs), evidence, estimate, runner.common)
        feasibility, pairs = measures.feasibility if measures else None, evidence.pairs
        (kept, lower, upper), chosen, settled = question.standing(pairs, means, widths, feasibility)
        upper, ceiling = np.minimum(upper, self.ceiling), self.ceiling
        total, compared = (
            self.replications + runner.calls - calls,
            Compared(designs, means, pairs.first, pairs.second, widths),
        )
        stage = Stage(
            designs,
            means,
            lower,
            upper,
            kept,
            total,
            estimate.observations,
            chosen,
            feasibility.verdicts if feasibility else None,
        )
        if kept.any() and not kept.all():
            summaries = (
                measures.summaries(question, estimate, runner.common, bool(measuring.method)) if measures else None
            )
            stage = stage._replace(compared=compared.about(~kept), summaries=summaries)
            evidence, ceiling, measures = evidence.keeping(kept), upper[kept], measures and measures.keeping(kept)
        state = Elimination(
            rule,
            estimate,
            evidence,
            ceiling,
            used,
            self.stages + 1,
            total,
            probe,
            measuring.rerun,
            route_name(sample.route, measuring.method),
            compared,
            measures,
        )
        return state, stage, settled
