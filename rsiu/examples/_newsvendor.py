"""How much to order of something that can't be kept."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from rsiu import checks
from rsiu.inputs.families.continuous import Exponential
from rsiu.procedures.analysis.truth import Example, Sizes

_PRICE, _COST = 5.0, 2.0


@numba.njit
def profit(order: float, inputs: Any, rng: Any) -> float:
    return _PRICE * min(order, inputs.demand.draw()) - _COST * order


def newsvendor(
    *,
    orders: Sequence[float] = range(3, 22, 2),
    mean_demand: float = 10.0,
    observations: Sizes = 50,
    family: str | None = None,
    rng: Any = None,
) -> Example:
    """Buy at 2, sell at 5, and maximise the profit. The input `demand` is exponential.

    Parameters
    ----------
    orders : sequence of float
        The designs: how much to buy.
    mean_demand : float
        The true mean demand.
    observations : int or mapping
        How many observations each input is fitted to: one number, or one for each input's name.
    family : str, optional
        The family to fit, such as "empirical" for none. By default it is the true one.
    rng : int, SeedSequence or Generator, optional
        The seed. The same integer gives the same observations.

    Examples
    --------
    >>> newsvendor(rng=1).true_best
    9
    """
    mean = checks.positive("mean_demand", mean_demand)
    quantities = np.array([checks.non_negative("An order", order) for order in orders])
    means = -_PRICE * mean * np.expm1(-quantities / mean) - _COST * quantities
    truth = {"demand": Exponential([mean])}
    return Example(profit, orders, truth, means, goal="max", observations=observations, family=family, rng=rng)
