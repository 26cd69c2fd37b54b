"""Sampling very many designs a slice at a time, so that only their outputs and derivatives are ever held whole."""

from dataclasses import replace

import numpy as np

from rsiu.inference.derivatives.effort import Measuring
from rsiu.inference.derivatives.gradients import Sample, sample
from rsiu.inference.estimate import Estimate
from rsiu.kernels.base import Ints
from rsiu.simulation.runner import Runner

_SLICE_DESIGNS = 2**13


def sample_in_slices(
    runner: Runner, estimate: Estimate, stage: int, designs: Ints, replications: Ints, measuring: Measuring
) -> Sample:
    """As `sample`. Beyond a few thousand designs it may keep no scores, so it can't serve for a control variate."""
    count = len(designs) // _SLICE_DESIGNS
    if count < 2 or not _separable(runner, estimate):
        return sample(runner, estimate, stage, designs, replications, measuring)
    usage: dict[str, float] = {}
    for index in range(count):
        rows = slice(len(designs) * index // count, len(designs) * (index + 1) // count)
        part = sample(runner, estimate, stage, designs[rows], replications, measuring)
        if not index:
            whole = _with_room(part, len(designs))
        if part.effort != whole.effort or part.estimate.read != whole.estimate.read:
            # The designs use their inputs in different ways, and the same reruns have to serve them all.
            return sample(runner, estimate, stage, designs, replications, measuring)
        whole.outputs[rows], whole.gradient[:, rows] = part.outputs, part.gradient
        whole.curvature[:, rows] = part.curvature
        for name, draws in part.usage.items():
            usage[name] = usage.get(name, 0.0) + draws * len(part.outputs)
    return replace(whole, usage={name: draws / len(designs) for name, draws in usage.items()})


def _separable(runner: Runner, estimate: Estimate) -> bool:
    """Shared scores and picks tie the designs together. Checkpoints, plans and bars go by whole requests."""
    resampled = any(point.member.from_data for point in estimate.points.values())
    followed = runner.checkpoint or runner.outside or runner.progress.bar is not None
    return not (runner.common or resampled or runner.setup.output or followed)


def _with_room(first: Sample, designs: int) -> Sample:
    gradient, curvature = (np.empty((len(one), designs, *one.shape[2:])) for one in (first.gradient, first.curvature))
    outputs, scores = np.empty((designs, first.outputs.shape[1])), np.zeros((0, 0, 0))
    return replace(first, outputs=outputs, gradient=gradient, curvature=curvature, scores=scores)
