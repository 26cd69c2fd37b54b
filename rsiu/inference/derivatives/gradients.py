"""Outputs together with their first and second derivatives in the inputs' parameters.

The score gives them for free. Where the simulator read an input's `params`, or the estimate lies on the edge
of its space, the score is wrong and differences on common random numbers take its place.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rsiu.inference.derivatives.perturbation import Perturbation, Regression, Stencil
from rsiu.inference.estimate import Estimate
from rsiu.inputs.families.family import Picks
from rsiu.inputs.families.serial import Serial
from rsiu.kernels import moments
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.runner import Runner, by_design

METHODS = ("auto", "differences", "regression")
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
    scores: Floats  # (1 or designs, replications, parameters); zero where differences were used
    draws: Floats  # like scores: how many variates each sums
    events: dict[str, float]  # of each uncertain input that was drawn from or read: its expected rare events

    def with_zero_design(self) -> Sample:
        """The sample with one more design, whose output is 0. A difference from it is a plain mean."""

        def padded(array: Floats, axis: int) -> Floats:
            return np.concatenate([array, np.zeros_like(array.take([0], axis))], axis)

        picks = {name: self._with_idle_owner(one) for name, one in self.picks.items()}
        outputs, gradient, hessian = padded(self.outputs, 0), padded(self.gradient, 1), padded(self.hessian, 1)
        return replace(self, outputs=outputs, gradient=gradient, hessian=hessian, picks=picks)

    def _with_idle_owner(self, picks: Picks) -> Picks:
        counts = picks.counts.reshape(self.outputs.shape[1], -1)
        return picks if counts.shape[1] == 1 else picks._replace(counts=np.pad(counts, [(0, 0), (0, 1)]).ravel())


def sample(
    runner: Runner,
    estimate: Estimate,
    stage: int,
    designs: Ints,
    replications: Ints,
    method: str | None = "auto",
    *,
    once: bool = False,
) -> Sample:
    """Run at least two replications of each design, and what more the derivatives need.

    With no method the derivatives are left at 0. `once` says that no later stage will add to them.
    """
    scored = frozenset(name for name, model in estimate.points.items() if method and model.member.regular)
    (block,) = runner.run([runner.grid(estimate.distributions, stage, designs, replications, scored)])
    estimate, outputs = estimate.reading(block.read), by_design(block.outputs, len(designs))
    centred = moments.centre(outputs)

    scores, draws = np.zeros((2, len(block.outputs), estimate.size))
    information = np.zeros((estimate.size, estimate.size))
    events, perturbed, picks, totals = {}, {}, {}, {}
    for position, name in enumerate(estimate.distributions):
        drawn = block.draws[:, position]
        # Dependent draws have no score, and their picks give the whole error. But one draw is just the family's.
        serial = isinstance(estimate.distributions[name], Serial) and name not in block.read
        lone = serial and drawn.max() <= 1 and estimate.points[name].assumption
        if method and name in block.picks and not lone:
            picks[name], totals[name] = block.picks[name], int(drawn.sum())
        if name in estimate.points and (name in block.read or drawn.any()):
            part, model = estimate.slices[name], estimate.points[name]
            # At an estimate of no events, only the runs for differences can see one.
            rate = max(model.member.event_rate, 0.25 / model.n)
            events[name] = rate * len(replications) * max(1.0, float(drawn.sum()) / len(drawn))
            if serial and not lone:
                continue
            if method == "auto" and name in scored and name not in block.read:
                scores[:, part], draws[:, part] = block.scores[name], drawn[:, None]
                information[part, part] = model.member.information()
            elif method:
                perturbed[name] = model

    shape = len(replications), 1 if runner.common else len(designs), estimate.size
    scores, draws = (np.ascontiguousarray(array.reshape(shape).swapaxes(0, 1)) for array in (scores, draws))
    gradient, hessian = moments.score_derivatives(centred, scores, draws, information, estimate.size <= _MOST_CURVED)
    if estimate.size > _MOST_CURVED:
        hessian = _diagonal(centred, scores, draws, information, estimate)

    if perturbed:
        plan: Perturbation
        if method == "regression":
            plan = Regression(
                perturbed, len(replications), np.random.default_rng([runner.seed, stage, replications[0]])
            )
        else:
            plan = Stencil(perturbed, len(replications), stage, once)
        requests = [
            runner.grid(estimate.distributions | point, stage, designs, replications[columns])
            for point, columns in zip(plan.points, plan.columns, strict=True)
        ]
        moved = zip(runner.outputs(requests, len(designs)), plan.columns, strict=True)
        plan.add_derivatives(np.array([y - outputs[:, columns] for y, columns in moved]), estimate, gradient, hessian)
    return Sample(outputs, gradient, hessian, estimate, picks, totals, scores, draws, events)


def _diagonal(centred: Floats, scores: Floats, draws: Floats, information: Floats, estimate: Estimate) -> Floats:
    """The whitened Hessian's diagonal, as one column. Times the data's size, it stays put as the data grow."""
    root = estimate.root * np.sqrt(estimate.sizes)
    squares = (scores @ root) ** 2 - draws * np.sum(root * (information @ root), axis=0)
    return moments.score_derivatives(centred, squares, draws, information, False)[0][..., None].copy()
