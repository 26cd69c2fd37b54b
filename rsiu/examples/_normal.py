"""Designs with normal noise, and input effects of any size and shape."""

from functools import cache
from typing import Any

import numba
import numpy as np

from rsiu.inputs.families.continuous import Normal
from rsiu.kernels.base import Floats
from rsiu.procedures.analysis.truth import Example, Sizes

_MOST_INPUTS = 4


@numba.njit
def _effect(stream: Any, slope: float, curvature: float) -> float:
    # The product of two independent draws has the squared mean as its expectation.
    first, second = stream.draw(), stream.draw()
    return slope * (first + second) / 2 + curvature * first * second


@cache
def _simulator(count: int) -> Any:
    @numba.njit
    def output(design: Floats, inputs: Any, rng: Any) -> float:
        """A design is its mean and sd, and then a slope and a curvature for each input."""
        total = rng.normal(design[0], design[1]) + _effect(inputs.x1, design[2], design[3])
        if count > 1:
            total += _effect(inputs.x2, design[4], design[5])
        if count > 2:
            total += _effect(inputs.x3, design[6], design[7])
        if count > 3:
            total += _effect(inputs.x4, design[8], design[9])
        return total

    return output


def normal_designs(
    *,
    means: Any = (0.0, 0.2, 0.5, 0.3, -0.2),
    slopes: Any = (1.0, -1.0, 0.0, 2.0, 0.5),
    curvatures: Any = (0.0, 0.5, -0.5, 0.0, 1.0),
    sd: Any = 1.0,
    goal: str = "max",
    common_random_numbers: bool = False,
    observations: Sizes = 50,
    family: str | None = None,
    rng: Any = None,
) -> Example:
    """Design i has mean ``means[i] + slopes[i] * m + curvatures[i] * m**2`` when the input's mean is m.

    The input `x1` is standard normal, so the true means are `means`.

    Parameters
    ----------
    means : sequence of float
        Each design's true mean.
    slopes, curvatures : float or array
        The linear and the quadratic effect of the input's mean: one number, or one for each design. For up to four
        inputs, `x1` to `x4`, give a column for each.
    sd : float or array
        The standard deviation of an output's noise: one number, or one for each design.
    goal, common_random_numbers
        As in `rsiu.Problem`.
    observations, family, rng
        As in `newsvendor`.

    Examples
    --------
    >>> normal_designs(means=[-3, -1, -2], slopes=[0, 1, 2], curvatures=0, goal="min", rng=1).true_best
    0
    """
    centres = np.asarray(means, dtype=np.float64)
    try:
        columns = [np.asarray(a, dtype=np.float64) for a in (slopes, curvatures)]
        effects = np.broadcast_arrays(*(a[:, None] if a.ndim == 1 else a for a in columns), centres[:, None])[:2]
        rows = np.column_stack(
            [centres, np.broadcast_to(sd, centres.shape), np.stack(effects, -1).reshape(len(centres), -1)]
        )
    except (IndexError, ValueError):
        raise ValueError(
            "means needs one number for each design; slopes, curvatures and sd need one, or one for each."
        ) from None
    count = effects[0].shape[1]
    if count > _MOST_INPUTS:
        raise ValueError(f"normal_designs has at most {_MOST_INPUTS} inputs; slopes or curvatures has {count} columns.")
    return Example(
        _simulator(count),
        dict(enumerate(rows)),
        {f"x{number + 1}": Normal([0, 1]) for number in range(count)},
        centres,
        goal=goal,
        common_random_numbers=common_random_numbers,
        observations=observations,
        family=family,
        rng=rng,
    )
