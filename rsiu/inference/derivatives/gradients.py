"""Outputs together with their first and second derivatives in the inputs' parameters.

The score gives them for free. Where the simulator read an input's `params`, or the estimate lies on the edge
of its space, the score is wrong and differences on common random numbers take its place. Inputs that go to
reruns have no derivatives.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rsiu.inference.derivatives.perturbation import Perturbation, Regression, Stencil
from rsiu.inference.estimate import Estimate
from rsiu.inference.resampling.redrawn import Redrawn
from rsiu.inference.resampling.reruns import Reruns
from rsiu.inference.routes import Measuring, Route
from rsiu.inputs.families.family import Distribution, Picks
from rsiu.kernels import moments
from rsiu.kernels.base import Floats, Ints, padded
from rsiu.simulation.raw_random import RawRandom
from rsiu.simulation.request import Block
from rsiu.simulation.runner import Runner, by_design

# A whole Hessian costs the square of the number of parameters, so beyond this only its diagonal is kept.
_MOST_CURVED = 40


@dataclass(frozen=True)
class Sample:
    """Replications at one estimate. Each derivative comes twice, from the odd and the even replications."""

    outputs: Floats  # (designs, replications)
    gradient: Floats  # (2, designs, parameters)
    hessian: Floats  # (2, designs, parameters, parameters), or see `_diagonal`
    estimate: Estimate  # which allows for any `params` that were read
    picks: dict[str, Picks]  # of the inputs that are drawn from data
    drawn: dict[str, int]  # how many variates each of those gave
    scores: Floats  # (replications, 1 or designs, parameters); zero where differences were used
    usage: dict[str, float]  # of each uncertain input that was drawn from or read: the mean draws of a run
    route: Route
    reruns: Reruns | None
    named: dict[str, Sample] = field(default_factory=dict)  # never signed; their `outputs` are NaN where missing

    @property
    def draws(self) -> Floats:
        """For each parameter, how many variates one design's scores sum in all."""
        draws = np.zeros(self.estimate.size)
        for name in self.route.score:
            draws[self.estimate.slices[name]] = self.usage[name] * self.outputs.shape[1]
        return draws

    @property
    def events(self) -> dict[str, float]:
        """The rare events that one design's runs are expected to meet in each input that they use."""
        events = {}
        for name, draws in self.usage.items():
            point = self.estimate.points[name]
            # At an estimate of no events, only the runs for differences can see one.
            events[name] = max(point.member.event_rate, 0.25 / point.n) * self.outputs.shape[1] * max(1.0, draws)
        return events

    def with_zero_design(self) -> Sample:
        """The sample with one more design, whose output is 0. A difference from it is a plain mean."""
        picks = {name: self._with_idle_owner(one) for name, one in self.picks.items()}
        reruns = self.reruns and self.reruns.with_zero_design()
        outputs, gradient, hessian = padded(self.outputs, 0), padded(self.gradient, 1), padded(self.hessian, 1)
        scores = self.scores if self.scores.shape[1] == 1 else padded(self.scores, 1)
        return replace(
            self, outputs=outputs, gradient=gradient, hessian=hessian, picks=picks, reruns=reruns, scores=scores
        )

    def _part(self, rows: slice) -> Sample:
        gradient, hessian = (np.ascontiguousarray(one[:, rows]) for one in (self.gradient, self.hessian))
        reruns = self.reruns and replace(self.reruns, changes=self.reruns.changes[rows])
        return replace(self, outputs=self.outputs[rows], gradient=gradient, hessian=hessian, reruns=reruns)

    def split(self, names: Sequence[str]) -> Sample:
        """From a sample whose rows are the designs' goal, and then each of their named outputs."""
        k = len(self.outputs) // (1 + len(names))
        goal, *named = (self._part(slice(start, start + k)) for start in range(0, len(self.outputs), k))
        return replace(goal, named=dict(zip(names, named, strict=True)))

    def _with_idle_owner(self, picks: Picks) -> Picks:
        counts = picks.counts.reshape(self.outputs.shape[1], -1)
        return picks if counts.shape[1] == 1 else picks._replace(counts=np.pad(counts, [(0, 0), (0, 1)]).ravel())


def sample(
    runner: Runner, estimate: Estimate, stage: int, designs: Ints, replications: Ints, measuring: Measuring
) -> Sample:
    """Run at least two replications of each design, and what more it takes to measure the inputs' effects."""
    method, once = measuring.method, measuring.once
    scored = frozenset(name for name, model in estimate.points.items() if method and model.member.regular)
    request = runner.grid(estimate.distributions, stage, designs, replications, scored)
    # Later blocks of the same replications will cost as this one does.
    made, ahead = runner.calls, len(designs) * max(len(replications), measuring.replications - int(replications[0]))

    def total_calls(first_rows: Block) -> int:
        seen = estimate.reading(first_rows.read)
        route = measuring.route(seen, first_rows, len(replications), runner.outside)
        extra = route.extra_runs(seen, method, len(replications), once)
        return made + ahead + round(ahead * extra / len(replications))

    with runner.progress.expecting(made + ahead, total_calls):
        (block,) = runner.run([request])
    estimate, names = estimate.reading(block.read), list(block.named)
    outputs = _rows(block, names, len(designs))
    route = measuring.route(estimate, block, len(replications), runner.outside)
    centred = moments.centre(np.nan_to_num(outputs) if names else outputs)

    def changes_at(points: Sequence[Mapping[str, Distribution]], columns: Sequence[Ints]) -> list[Floats]:
        """How the outputs change when some replications are repeated with some inputs replaced."""
        requests = [
            runner.grid(estimate.distributions | dict(point), stage, designs, replications[own])
            for point, own in zip(points, columns, strict=True)
        ]
        changes: list[Floats] = [
            _rows(one, names, len(designs)) - outputs[:, own]
            for one, own in zip(runner.run(requests), columns, strict=True)
        ]
        return [np.nan_to_num(one) for one in changes] if names else changes

    shape = len(replications), 1 if runner.common else len(designs)
    scores, sources = np.zeros((*shape, estimate.size)), np.zeros(estimate.size, np.int64)
    information = np.zeros((estimate.size, estimate.size))
    usage, picks, totals = {}, {}, {}
    for source, (name, drawn) in enumerate(zip(estimate.distributions, block.draws.T, strict=True)):
        if (point := estimate.points.get(name)) is None:
            continue
        if (count := int(drawn.sum())) or name in block.read:
            usage[name] = count / len(drawn)
        if name in route.score:
            part = estimate.slices[name]
            scores[..., part], sources[part] = block.scores[name].reshape(*shape, -1), source
            information[part, part] = point.member.information()
        # The picks show what neither of the others does: the shape of the data, or the dependence in them.
        member = request.distributions[name]
        covered = route.score if point.member.in_blocks else route.rerun
        if member.from_data and name in block.scores and name not in covered:
            redrawn = Redrawn(name, member, runner.keys(request), np.ascontiguousarray(drawn))
            picks[name], period = redrawn.deferred() if once else redrawn.picks(), point.member.period
            totals[name] = count if period == 1 else int(np.sum(-(-drawn // period)))

    by_row, counts = scores, block.draws.reshape(*shape, block.draws.shape[1])
    if names and shape[1] > 1:
        by_row, counts = np.tile(scores, (1, 1 + len(names), 1)), np.tile(counts, (1, 1 + len(names), 1))
    draws, curved = moments.Draws(counts, sources), estimate.size <= _MOST_CURVED
    gradient, hessian = moments.score_derivatives(centred, by_row, draws, information, curved)
    if not curved:
        hessian = _diagonal(centred, by_row, draws, information, estimate)

    if perturbed := {name: point for name, point in estimate.points.items() if name in route.perturbed}:
        plan: Perturbation
        if method == "regression":
            plan = Regression(
                perturbed, len(replications), np.random.default_rng([runner.seed, stage, replications[0]])
            )
        else:
            plan = Stencil(perturbed, len(replications), stage, once)
        plan.add_derivatives(np.array(changes_at(plan.points, plan.columns)), estimate, gradient, hessian)
    reruns = None
    if route.rerun:
        rng = RawRandom([runner.seed, stage, replications[0]])
        reruns = Reruns.run(estimate, route.rerun, len(replications), rng, changes_at)
    whole = Sample(outputs, gradient, hessian, estimate, picks, totals, scores, usage, route, reruns)
    return whole.split(names) if names else whole


def _rows(block: Block, names: Sequence[str], designs: int) -> Floats:
    if not names:
        return by_design(block.outputs, designs)
    return np.vstack([by_design(values, designs) for values in block.stacked(names)])


def _diagonal(centred: Floats, scores: Floats, draws: moments.Draws, information: Floats, estimate: Estimate) -> Floats:
    """The whitened Hessian's diagonal, as one column. Times the data's size, it stays put as the data grow."""
    root = estimate.root * np.sqrt(estimate.sizes)
    squares = (scores @ root) ** 2 - draws.counts[..., draws.inputs] * np.sum(root * (information @ root), axis=0)
    return moments.score_derivatives(centred, squares, draws, information, False)[0][..., None].copy()
