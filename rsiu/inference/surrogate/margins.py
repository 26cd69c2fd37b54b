"""How far inside a limit a design must look to be recommended, and how much a search is flattered by the data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsiu.inference.comparison_error import OneBatch
from rsiu.inference.forecast import least_widths
from rsiu.inference.surrogate.response import Observed, correlated_normals
from rsiu.kernels.base import Floats
from rsiu.simulation.runner import Runner

_POOLED_FREEDOM = 60  # that is enough to judge the noise of designs with about one mean
_WORLDS = 400
NEEDED = 2.1  # standard errors inside a limit, at which the last comparison usually recommends a design


def input_ratios(runner: Runner, replications: int, outputs: Sequence[tuple[str | None, float]]) -> Floats:
    """For one design, two rows of multiples of a replication's standard deviation, with an entry for each output.

    They are the standard error from the inputs, and the width that endless runs would leave for each standard error
    asked of a bound. The second is larger where the data are few. An output's sign is 1 if it must be bounded below.
    """
    own, found = OneBatch(runner, "auto").run_to(replications).own, []
    for name, sign in outputs:
        errors = own.errors(name)
        width = least_widths(errors, np.zeros(1, np.int64), np.array([int(sign < 0)]), NEEDED)[1, 0] / NEEDED
        found.append([math.sqrt(max(errors.from_inputs[0], 0)), width, math.sqrt(errors.noise[0] * replications)])
    *errors_and_widths, sds = np.array(found).T
    varied = sds > 0
    ratios = np.nan_to_num(errors_and_widths, posinf=0) / np.where(varied, sds, 1)
    return np.where(varied, ratios, ratios[:, varied].mean(axis=1, keepdims=True) if varied.any() else 0)


def sd_at(observed: Observed, mean: float) -> float:
    """A replication's standard deviation, pooled over the designs whose means are nearest to this."""
    order = np.argsort(np.abs(observed.means - mean), kind="stable")
    freedom = np.isfinite(observed.values[order]).sum(axis=1) - 1
    count = int(np.searchsorted(freedom.cumsum(), _POOLED_FREEDOM)) + 1
    return math.sqrt(np.average(np.nanvar(observed.values[order[:count]], axis=1, ddof=1), weights=freedom[:count]))


def threshold(observed: Observed, limit: float, sds: float) -> float:
    """The mean that is this many of its own standard deviations above the limit."""
    mean = limit
    for _ in range(4):  # halving the step damps the swing where the noise falls with the distance
        mean = (mean + limit + sds * sd_at(observed, mean)) / 2
    return mean


class Estimated(NamedTuple):
    """One output's predicted means for some designs, and the error that the inputs' data put in them."""

    means: Floats
    se: float
    correlation: Floats


def luck(
    goal: Estimated | Floats, margins: Sequence[Estimated], rng: np.random.Generator, baseline: int | None = None
) -> Floats:
    """How far the data flatter the design that is picked, in standard errors, for a simulated goal and each margin.

    The choice is made again with each estimate moved by a fresh draw of its error. Designs that truly tie already
    differ by one such draw, which hides part of a second, so the average that is found is raised by the root of 2.
    With the position of a `baseline`, it is the pick's difference from that design that is flattered.
    """

    def errors_of(one: Estimated) -> Floats:
        return correlated_normals(one.correlation, _WORLDS, rng)

    def flattery(one: Estimated, error: Floats) -> float:
        picked = error[picks, np.arange(_WORLDS)]
        if baseline is None:
            return float(picked.mean())
        variances = 2 * (1 - one.correlation[picks, baseline])
        return float(np.mean((picked - error[baseline]) / np.sqrt(np.maximum(variances, 1e-12))))

    outputs, errors = list(margins), [errors_of(one) for one in margins]
    shortfall = np.zeros((1, _WORLDS))
    for one, error in zip(margins, errors, strict=True):
        shortfall = shortfall + np.maximum(-one.means[:, None] - one.se * error, 0)
    if isinstance(goal, Estimated):
        outputs, errors = [goal, *outputs], [errors_of(goal), *errors]
        gains = goal.means[:, None] + goal.se * errors[0]
    else:
        gains = np.tile(goal[:, None], _WORLDS)
    picks = np.lexsort([-gains, np.broadcast_to(shortfall, gains.shape)], axis=0)[0]
    return math.sqrt(2) * np.maximum(list(map(flattery, outputs, errors)), 0)
