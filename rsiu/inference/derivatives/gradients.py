"""Outputs, with their gradient and curvature in the inputs' parameters.

The score gives an estimate for free, where the simulator draws from an input. Reruns give another. The two are weighed
by their precisions.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rsiu.inference.derivatives.effort import Effort, Measuring
from rsiu.inference.derivatives.reruns import REPLICATES, Moves, RerunGradient, random_signs
from rsiu.inference.estimate import Estimate
from rsiu.inference.resampling.redrawn import Redrawn
from rsiu.inputs.families.family import Picks
from rsiu.kernels import moments
from rsiu.kernels.base import Floats, Ints, padded
from rsiu.simulation.request import Block, Request
from rsiu.simulation.runner import Runner, by_design
from rsiu.storage.raw_random import RawRandom

_POOLED_DESIGNS = 64  # that are enough to judge which of the two estimates is the more precise


@dataclass(frozen=True)
class Sample:
    """Replications at one estimate. Each derivative is followed, along its first axis, by replicates of its noise."""

    outputs: Floats  # (designs, replications)
    gradient: Floats  # (1 + replicates, designs, parameters)
    curvature: Floats  # (1 + replicates, designs): what the inputs' errors add to a mean, on average
    estimate: Estimate  # which allows for any `params` that were read
    picks: dict[str, Picks]  # of the inputs that are drawn from data
    drawn: dict[str, int]  # how many variates each of those gave
    scores: Floats  # (replications, 1 or designs, parameters); zero for an input that has none
    usage: dict[str, float]  # of each uncertain input that was drawn from or read: the mean draws of a run
    effort: Effort
    changes: Floats | None = None  # the reruns' `halves`, if a resampled input was moved
    named: dict[str, Sample] = field(default_factory=dict)  # never signed; their `outputs` are NaN where missing

    @property
    def draws(self) -> Floats:
        """For each parameter, how many variates one design's scores sum in all."""
        draws = np.zeros(self.estimate.size)
        for name in self.effort.scored:
            draws[self.estimate.slices[name]] = self.usage[name] * self.outputs.shape[1]
        return draws

    @property
    def events(self) -> dict[str, float]:
        """The rare events that one design's runs are expected to meet in each input that they use."""
        events = {}
        for name, draws in self.usage.items():
            point = self.estimate.points[name]
            # At an estimate of no events, only the reruns can see one.
            events[name] = max(point.member.event_rate, 0.25 / point.n) * self.outputs.shape[1] * max(1.0, draws)
        return events

    def with_zero_design(self) -> Sample:
        """The sample with one more design, whose output is 0. A difference from it is a plain mean."""
        return replace(
            self,
            outputs=padded(self.outputs, 0),
            gradient=padded(self.gradient, 1),
            curvature=padded(self.curvature, 1),
            changes=None if self.changes is None else padded(self.changes, 1),
            picks={name: self._with_idle_owner(one) for name, one in self.picks.items()},
            scores=self.scores if self.scores.shape[1] == 1 else padded(self.scores, 1),
        )

    def _with_idle_owner(self, picks: Picks) -> Picks:
        counts = picks.counts.reshape(self.outputs.shape[1], -1)
        return picks if counts.shape[1] == 1 else picks._replace(counts=np.pad(counts, [(0, 0), (0, 1)]).ravel())


def sample(
    runner: Runner, estimate: Estimate, stage: int, designs: Ints, replications: Ints, measuring: Measuring
) -> Sample:
    """Run at least two replications of each design, and any reruns that it takes to measure the inputs' effects."""
    count = len(replications)
    regular = frozenset(name for name, point in estimate.points.items() if measuring.method and point.member.regular)
    request = runner.grid(estimate.distributions, stage, designs, replications, regular)
    # Later blocks of the same replications will cost as this one does.
    made, ahead = runner.calls, len(designs) * max(count, measuring.replications - int(replications[0]))

    def total_calls(first_rows: Block) -> int:
        effort = measuring.effort(estimate.refined(first_rows.read), first_rows, count, runner.outside)
        return made + ahead + round(ahead * 2 * effort.reruns / count)

    with runner.progress.expecting(made + ahead, total_calls):
        (block,) = runner.run([request])
    estimate = estimate.refined(block.read)
    effort = measuring.effort(estimate, block, count, runner.outside)
    estimate, moves = (runner.moves or drawn_moves)(runner, estimate, stage, replications, measuring, effort)
    reruns = []
    if moves:
        reruns = runner.run(
            [
                runner.grid(estimate.distributions | inputs, stage, designs, replications[columns])
                for inputs, columns in moves.runs
            ]
        )
    scores = _scores(runner, request, block, estimate, effort, count)
    usage, picks, drawn = _usage(runner, request, block, estimate, effort, measuring.once)

    def sample_of(name: str | None) -> Sample:
        def values(one: Block) -> Floats:
            return by_design(one.outputs if name is None else one.values_of(name), len(designs))

        outputs = values(block)
        by_reruns = moves.gradient(outputs, [values(one) for one in reruns]) if moves else None
        derivatives = _derivatives(outputs if name is None else np.nan_to_num(outputs), scores, by_reruns, estimate)
        changes = by_reruns.halves if by_reruns and effort.moved & picks.keys() else None
        return Sample(outputs, *derivatives, estimate, picks, drawn, scores.raw, usage, effort, changes)

    goal = sample_of(None)
    goal.named.update({name: sample_of(name) for name in block.named})
    return goal


def drawn_moves(
    runner: Runner, estimate: Estimate, stage: int, replications: Ints, measuring: Measuring, effort: Effort
) -> tuple[Estimate, Moves | None]:
    """The estimate with all the directions that will be measured, and the reruns that measure them."""
    if not measuring.earlier:  # or the sums so far would have other directions
        estimate = estimate.refined(hinges=effort.hinges)
    if not effort.moved:
        return estimate, None
    rng = RawRandom([runner.seed, stage, replications[0]])
    return estimate, Moves.drawn(estimate, effort.moved, effort.reruns, rng, runner.outside)


class _Scores(NamedTuple):
    raw: Floats  # (replications, 1 or designs, parameters)
    terms: Floats  # those, and one more whose covariance with an output is the curvature
    spread: Floats  # the mean square of each whitened score, or infinity where there is none
    skewness: Floats  # takes a gradient to the part of that covariance that is the data's skewness, not curvature


def _scores(runner: Runner, request: Request, block: Block, estimate: Estimate, effort: Effort, count: int) -> _Scores:
    terms = np.zeros((len(block.draws), estimate.size + 1))
    spread, skewness = np.full(estimate.size, np.inf), np.zeros(estimate.size)
    for name, draws in zip(estimate.distributions, block.draws.T, strict=True):
        if name not in effort.scored:
            continue
        point, part, own = estimate.points[name], estimate.slices[name], block.scores[name]
        if name in estimate.hinges:  # the simulator drew from the input without them
            own = Redrawn(name, point.member, runner.keys(request), np.ascontiguousarray(draws)).scores()
        terms[:, part], squares = own, np.einsum("rp,pq->rq", own, point.root) ** 2
        spread[part] = squares.mean(axis=0)
        if name not in effort.moved:
            one_draw = np.sum(point.root * (point.member.information() @ point.root))
            terms[:, -1] += (np.einsum("rp->r", squares) - draws * one_draw) / 2
            skewness[part] = point.root @ point.cumulants[0] / 2
    by_owner = terms.reshape(count, -1, estimate.size + 1)
    return _Scores(by_owner[..., :-1], by_owner, spread, skewness)


def _usage(
    runner: Runner, request: Request, block: Block, estimate: Estimate, effort: Effort, once: bool
) -> tuple[dict[str, float], dict[str, Picks], dict[str, int]]:
    """As in `Sample`. The picks show what theta does not: the shape of the data, or the dependence in them."""
    usage, picks, totals = {}, {}, {}
    for name, draws in zip(estimate.distributions, block.draws.T, strict=True):
        if name not in estimate.points:
            continue
        if (total := int(draws.sum())) or name in block.read:
            usage[name] = total / len(draws)
        member = request.distributions[name]
        if member.from_data and name in block.scores and not (member.in_blocks and name in effort.scored):
            redrawn = Redrawn(name, member, runner.keys(request), np.ascontiguousarray(draws))
            picks[name] = redrawn.deferred() if once else redrawn.picks()
            totals[name] = total if member.period == 1 else int(np.sum(-(-draws // member.period)))
    return usage, picks, totals


def _derivatives(
    outputs: Floats, scores: _Scores, reruns: RerunGradient | None, estimate: Estimate
) -> tuple[Floats, Floats]:
    """The gradient and the curvature, from all the evidence."""
    centred, count = moments.centre(outputs), outputs.shape[1]
    covariances = moments.score_covariances(centred, scores.terms, random_signs(REPLICATES if reruns else 1, count))
    gradient = covariances[..., :-1]
    curvature = covariances[..., -1] - np.einsum("bdp,p->bd", gradient, scores.skewness)
    if not reruns:
        return gradient, curvature
    ratio = _variance_ratio(reruns.residuals, centred, outputs.sum(axis=1))
    from_reruns = ratio * reruns.leverage
    weights = np.divide(
        from_reruns, from_reruns + scores.spread / count, out=1.0 * np.isfinite(scores.spread), where=from_reruns > 0
    )
    whitened = weights * (gradient @ estimate.root) + (1 - weights) * reruns.gradient
    return whitened @ estimate.whitener, curvature + reruns.curvature


def _variance_ratio(residuals: Floats, centred: Floats, totals: Floats) -> float:
    """The typical variance of a rerun's change, over that of an output, in differences between neighbouring designs.

    One ratio serves all the designs, so that a difference's gradient is the difference of their gradients.
    """
    order = np.argsort(totals[:_POOLED_DESIGNS], kind="stable")
    changes, outputs = (
        np.mean(np.vstack([np.diff(one[order], axis=0), one[0]]) ** 2, axis=1) for one in (residuals, centred)
    )
    ratios = changes[outputs > 0] / outputs[outputs > 0]
    # Reruns that changed nothing may have just missed a jump.
    return (float(np.median(ratios)) if len(ratios) else 1.0) + 1 / residuals.shape[1] ** 2
