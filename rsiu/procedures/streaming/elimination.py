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
from rsiu.inference.routes import Measuring, route_name
from rsiu.kernels.base import Array, Floats, Ints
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

    @property
    def leader(self) -> int:
        return int(self.means.argmax())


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

    @classmethod
    def start(cls, rule: Rule, estimate: Estimate, designs: int) -> Elimination:
        return cls(rule, estimate, Evidence.empty(np.arange(designs), estimate), np.full(designs, np.inf))

    def advanced(self, runner: Runner, inputs: Inputs, replications: int) -> tuple[Elimination, Stage]:
        estimate = Estimate(inputs, self.estimate.read)
        rule, evidence, designs = self.rule, self.evidence, self.evidence.totals.designs
        grown = {name for name, model in estimate.models.items() if model is not self.estimate.models[name]}
        # Outputs from a very rough estimate are too far away to recentre, and a new category changes the layout.
        doubled = {
            name for name in grown if estimate.models[name].n.bit_length() > self.estimate.models[name].n.bit_length()
        }
        rough = isinstance(rule, Recentred) and doubled & self.used & set(thin_inputs(self.estimate))
        stale = isinstance(rule, Recentred) and evidence.reruns and evidence.reruns.averaging > _MOST_AVERAGING
        if rough or stale or estimate.layout != self.estimate.layout:
            rule, evidence = rule.restarted(), Evidence.empty(designs, estimate)

        used, calls = self.used, runner.calls
        # Pairs that are taken up late would miss the noisier outputs from before the control variate began.
        control = isinstance(rule, Recentred) and rule.designs <= MOST_FOR_ALL_PAIRS
        measuring = Measuring(None if isinstance(rule, Seiu) else "auto", replications, rerun=self.rerun)
        for numbers in blocks(replications, len(designs)):
            sample = gradients.sample(runner, estimate, self.stages + 1, designs, numbers, measuring)
            measuring = measuring._replace(rerun=sample.route.rerun)
            if numbers[0] == 0:
                probe = designs[:_PROBED], sample.outputs[:_PROBED, 0].copy()
            if sample.estimate is not estimate:
                estimate = sample.estimate
                rule, evidence = rule.restarted(), Evidence.empty(designs, estimate)
            outputs = evidence.controlled(sample) if control else sample.outputs
            evidence, used = evidence.added(sample, outputs), used.union(sample.events)
        evidence = evidence.assessed(estimate, runner.common)

        rule, means, widths = rule.check(evidence, estimate, bool(grown & used & set(thin_inputs(estimate))))
        kept, lower, upper = evidence.pairs.against_the_best(means, widths)
        upper, ceiling = np.minimum(upper, self.ceiling), self.ceiling
        if not kept.all():
            evidence, ceiling = evidence.keeping(kept), upper[kept]
        total = self.replications + runner.calls - calls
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
        )
        return state, Stage(designs, means, lower, upper, kept, total, estimate.observations)
