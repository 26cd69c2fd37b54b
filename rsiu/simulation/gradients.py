"""Outputs together with their first and second derivatives in the inputs' parameters.

The score gives them for free. Where the simulator read an input's `params`, or the estimate lies on the edge
of its space, the score is wrong and differences on common random numbers take its place.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rsiu.inputs.family import Family
from rsiu.inputs.model import Estimated
from rsiu.kernels import moments
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.problem import Inputs, point_estimates, uncertain
from rsiu.simulation.request import Block
from rsiu.simulation.runner import Runner, by_design

# Hessians cost the square of the number of parameters; by differences, so do their cross terms.
_MOST_CURVED, _MOST_CROSSED = 40, 6
_DIFFERENCE_SHARE = 0.25


class Estimate:
    """Today's inputs, with the parameters of the uncertain ones stacked into one vector."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.distributions = point_estimates(inputs)
        self.models = uncertain(inputs)
        self.lengths = [len(model._member.theta) for model in self.models.values()]
        ends = list(itertools.accumulate(self.lengths))
        self.size = sum(self.lengths)
        self.slices = {name: slice(end - n, end) for name, n, end in zip(self.models, self.lengths, ends, strict=True)}
        self.theta, self.sizes = np.empty(self.size), np.empty(self.size)
        self.root = np.zeros((self.size, self.size))
        for name, part in self.slices.items():
            model = self.models[name]
            self.theta[part], self.sizes[part], self.root[part, part] = (
                model._member.theta,
                model.n,
                model._root,
            )

    @property
    def observations(self) -> dict[str, int]:
        return {name: model.n for name, model in self.models.items()}


@dataclass(frozen=True)
class Sample:
    """Replications at one estimate. Each derivative comes twice, from the odd and the even replications."""

    outputs: Floats  # (designs, replications)
    gradient: Floats  # (2, designs, parameters)
    hessian: Floats  # (2, designs, parameters, parameters), or with no parameters if there are too many
    scores: Floats  # (1 or designs, replications, parameters); zero where differences were used
    draws: Floats  # like scores: how many variates each sums
    used: frozenset[str]  # the uncertain inputs that the simulator drew from or read
    block: Block


def sample(
    runner: Runner,
    estimate: Estimate,
    stage: int,
    designs: Ints,
    replications: Ints,
    differences: bool = True,
) -> Sample:
    """Run at least two replications of each design, and, if allowed, what more the derivatives need."""
    regular = frozenset(name for name, model in estimate.models.items() if model._member.regular)
    (block,) = runner.run([runner.grid(estimate.distributions, stage, designs, replications, regular)])
    outputs = by_design(block.outputs, len(designs))

    scores, draws = np.zeros((2, len(block.outputs), estimate.size))
    information = np.zeros((estimate.size, estimate.size))
    used, differenced = set(), {}
    for position, name in enumerate(estimate.distributions):
        if name in estimate.models and (name in block.read or block.draws[:, position].any()):
            used.add(name)
            part, model = estimate.slices[name], estimate.models[name]
            if name in block.read or name not in regular:
                differenced[name] = model
            else:
                scores[:, part], draws[:, part] = block.scores[name], block.draws[:, position, None]
                information[part, part] = model._member.information()
    owners = 1 if runner.common else len(designs)
    scores, draws = (
        np.ascontiguousarray(a.reshape(len(replications), owners, estimate.size).swapaxes(0, 1))
        for a in (scores, draws)
    )
    gradient, hessian = moments.score_derivatives(
        centre(outputs), scores, draws, information, estimate.size <= _MOST_CURVED
    )
    result = Sample(outputs, gradient, hessian, scores, draws, frozenset(used), block)
    if differenced and differences:
        stencil = Stencil(differenced, stage)
        few = replications[: stencil.replications(len(replications))]
        requests = [runner.grid(estimate.distributions | point, stage, designs, few) for point in stencil.points]
        stencil.fill(result, estimate, runner.outputs(requests, len(designs)))
    return result


def centre(outputs: Floats) -> Floats:
    """Each design's outputs less their mean. Constant outputs give exact zeros."""
    shifted = outputs - outputs[:, :1]
    shifted -= shifted.sum(axis=1, keepdims=True) / outputs.shape[1]
    return shifted


class Stencil:
    """Points around the estimate: two along each whitened axis, and a corner for each pair of axes."""

    def __init__(self, models: Mapping[str, Estimated], stage: int) -> None:
        self.models = models
        self.axes = [(name, axis) for name, model in models.items() for axis in range(len(model._root))]
        found = [_steps(models[name], axis, 2 * max(stage, 1) ** 0.25) for name, axis in self.axes]
        self.steps = np.array([[step for step, _ in pair] for pair in found])
        self.points: list[dict[str, Family]] = [
            {name: member} for (name, _), pair in zip(self.axes, found, strict=True) for _, member in pair
        ]
        self.corners = []
        for a, b in itertools.combinations(range(len(self.axes) * (len(self.axes) <= _MOST_CROSSED)), 2):
            corner, name = self.points[2 * a] | self.points[2 * b], self.axes[a][0]
            if len(corner) == 1:
                start = models[name]._member
                both = start.at(self.points[2 * a][name].theta + self.points[2 * b][name].theta - start.theta)
                if both is None:
                    continue
                corner = {name: both}
            self.corners.append((a, b))
            self.points.append(corner)

    def replications(self, base: int) -> int:
        """How many of the base replications to repeat at each point: an even number, for the two halves."""
        return 2 * max(1, round(_DIFFERENCE_SHARE * base / len(self.points) / 2))

    def fill(self, sample: Sample, estimate: Estimate, moved: list[Floats]) -> None:
        """Write the derivatives of these inputs into the sample, from the outputs at each point."""
        count, size = moved[0].shape[1], len(self.axes)
        changes = np.array(moved) - sample.outputs[:, :count]
        changes = changes.reshape(len(moved), -1, count // 2, 2).mean(axis=2).T  # (2, designs, points)
        first, second = self.steps.T
        slope_first, slope_second = (
            changes[..., 0 : 2 * size : 2] / first,
            changes[..., 1 : 2 * size : 2] / second,
        )
        bend = 2 * (slope_first - slope_second) / (first - second)
        gradient = slope_first - bend * first / 2

        whitener = np.zeros((size, estimate.size))
        for row, (name, axis) in enumerate(self.axes):
            whitener[row, estimate.slices[name]] = self.models[name]._whitener[axis]
        sample.gradient[...] += gradient @ whitener
        if not sample.hessian.size:
            return
        hessian = bend[..., None] * np.eye(size)
        for point, (a, b) in enumerate(self.corners, 2 * size):
            mixed = changes[..., point] - changes[..., 2 * a] - changes[..., 2 * b]
            hessian[..., a, b] = hessian[..., b, a] = mixed / (first[a] * first[b])
        sample.hessian[...] += whitener.T @ hessian @ whitener
        # The estimate's own spread changes with theta. The score's Hessian includes that; match it here.
        for row, (name, _) in enumerate(self.axes):
            model, part = self.models[name], estimate.slices[name]
            ahead, behind = (self.points[2 * row + side][name].covariance(model.n) for side in (0, 1))
            precision = model._whitener.T @ model._whitener
            change = precision @ (ahead - behind) @ precision / (first[row] - second[row])
            sample.hessian[..., part, part] += gradient[..., row, None, None] * change


def _steps(model: Estimated, axis: int, longest: float) -> list[tuple[float, Family]]:
    """Two steps, in standard errors: opposite where there is room, else both on the side that has it."""
    member, direction = model._member, model._root[:, axis]
    for halvings in range(60):
        length = math.ldexp(longest, -halvings)
        roomy = [s for s in (length, -length) if member.at(member.theta + 1.25 * s * direction) is not None]
        if len(roomy) == 1 and halvings >= 2:
            # Near an edge, a short central step would see too little.
            reach = next(
                s for s in roomy[0] * 0.5 ** np.arange(-halvings, 1) if member.at(member.theta + s * direction)
            )
            roomy = [reach, reach / 2]
        members = [member.at(member.theta + step * direction) for step in roomy]
        if len(roomy) == 2 and all(members):
            return list(zip(roomy, members, strict=True))  # type: ignore[arg-type]
    raise ValueError(f"The estimate {model!r} has no room to move, so its effect can't be measured. Collect more data.")
