"""Which inputs have a score, and how many reruns are worth making. This sets the cost, and never the estimator."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from rsiu.inference.estimate import Estimate
from rsiu.simulation.request import Block

METHODS = ("auto", "differences", "regression", "reruns")
# Reruns are skipped if the score's own noise is under this share of the variance. That is judged as if the inputs'
# draws explained a small share of an output's variance, and as if a stream will last some stages more.
_ENOUGH, _EXPLAINED, _STAGES_AHEAD = 0.1, 0.1, 10
# Of the replications, the share that is rerun, in one batch and at a stage; but at least so many for each direction.
_ONE_BATCH_SHARE, _STREAMING_SHARE = 0.4, 0.125
_ONE_BATCH_RUNS, _STREAMING_RUNS = 20, 4
# A resampled input moves along as many hinges as the runs afford, and its draws show the rest of its shape. A simulator
# elsewhere shows no draws, so it gets the most.
_RUNS_A_HINGE, _MOST_HINGES = 4, 8
# The influences show fine detail only from about this many replications times the root of the distinct values. With
# fewer, so many are rerun to look for its nugget, if it could add this share to the noise's variance.
_TO_SHOW_DETAIL, _NUGGET_RUNS, _DETAIL_MATTERS = 12, 30, 0.5
_FEW_DRAWS = 2  # in a run. With no more, what detail can hide is bounded, and is not worth trebling the calls.


class Effort(NamedTuple):
    """The inputs that the simulator used, by the evidence that there will be on them."""

    scored: frozenset[str]
    moved: frozenset[str]  # in the reruns
    blocks: frozenset[str]  # dependent draws, whose picks give the whole error
    hinges: Mapping[str, int]  # for each moved input that resamples data and has none yet
    reruns: int  # the replications that are run twice more

    @property
    def name(self) -> str:
        evidence = {"score": self.scored or self.blocks, "reruns": self.moved}
        return " and ".join(name for name, inputs in evidence.items() if inputs)


class Measuring(NamedTuple):
    """What a procedure wants measured."""

    method: str | None = "auto"  # with none, input error is left at 0
    replications: int = 0  # of each design, in all the blocks of this stage
    once: bool = False  # whether no later stage will add to them
    earlier: int = 0  # the replications of each design that these will be pooled with

    def effort(self, estimate: Estimate, block: Block, replications: int, outside: bool) -> Effort:
        """From what the first rows of some `replications` read and drew."""
        columns = dict(zip(estimate.distributions, block.draws.T, strict=True))
        used = {
            name: columns[name]
            for name in estimate.points
            if self.method and (name in block.read or columns[name][0] or columns[name].any())
        }
        blocks = {name for name in used.keys() - block.read if not estimate.points[name].has_score(used[name])}
        scored = {
            name
            for name in used.keys() - block.read - blocks
            if estimate.points[name].member.regular and self.method in ("auto", "reruns")
        }
        loads = {name: int(used[name].sum()) / len(used[name]) / estimate.points[name].n for name in scored}
        noisy = scored if self.method == "reruns" else self._noisy_scores(estimate, loads, replications)
        moved = used.keys() - blocks - scored | noisy
        affordable = min(max(replications // (_RUNS_A_HINGE * max(len(moved), 1)) - 1, 1), _MOST_HINGES)
        hinges = {
            name: _MOST_HINGES if outside else affordable
            for name in moved
            if estimate.points[name].member.marginal.theta_is_mean
        }
        directions = sum(len(estimate.points[name].root) for name in moved) + sum(hinges.values())
        share, each = (_ONE_BATCH_SHARE, _ONE_BATCH_RUNS) if self.once else (_STREAMING_SHARE, _STREAMING_RUNS)
        reruns = min(replications, max(math.ceil(share * replications), each * directions)) if moved else 0
        if not outside and (unclear := self._may_hide_detail(estimate, loads, replications) - moved):
            moved, reruns = moved | unclear, max(reruns, min(replications, _NUGGET_RUNS))
        return Effort(frozenset(scored), frozenset(moved), frozenset(blocks), hinges, reruns)

    def _total(self, replications: int) -> int:
        stage = max(self.replications, replications)
        return stage if self.once else self.earlier + _STAGES_AHEAD * stage

    def _may_hide_detail(self, estimate: Estimate, loads: Mapping[str, float], replications: int) -> set[str]:
        if self.earlier >= _NUGGET_RUNS:
            return set()
        members: dict[str, Any] = {name: estimate.points[name].member for name in loads}
        return {
            name
            for name, member in members.items()
            if member.from_data
            and not member.in_blocks
            and loads[name] * estimate.points[name].n > _FEW_DRAWS
            and loads[name] * self._total(replications) > _DETAIL_MATTERS
            and max(self.replications, replications) < _TO_SHOW_DETAIL * math.sqrt(len(member.data.tally.weights))
        }

    def _noisy_scores(self, estimate: Estimate, loads: Mapping[str, float], replications: int) -> set[str]:
        """`loads` are the draws in a run over the observations. Variances are in units of the simulation noise's."""
        variance = 1 + _EXPLAINED * self._total(replications) * max(loads.values(), default=0)
        # The second term is the noise in the curvature.
        noise = {name: (1 + len(estimate.points[name].root)) * (load + load**2) for name, load in loads.items()}
        if sum(noise.values()) < _ENOUGH * variance:
            return set()
        return {name for name in noise if noise[name] >= _ENOUGH * variance / len(noise)}
