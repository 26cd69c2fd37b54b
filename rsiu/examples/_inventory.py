"""When and how much to reorder: an (s, S) policy with lost sales."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
import numpy as np

from rsiu import checks
from rsiu.inputs.families.discrete import Poisson
from rsiu.procedures.analysis.truth import Example, Sizes

_PERIODS = 30
_ORDERING, _HOLDING, _SHORTAGE = 32.0, 1.0, 8.0
_POLICIES = tuple((low, high) for low in (5, 10, 15, 20) for high in (25, 35, 45))


@numba.njit
def cost(policy: Any, inputs: Any, rng: Any) -> float:
    low, high = policy[0], policy[1]
    stock, ordered, due, total = float(high), 0.0, -1, 0.0
    for period in range(_PERIODS):
        if due < period and stock <= low:
            ordered, due = high - stock, period + int(inputs.lead_time.draw())
            total += _ORDERING
        if due == period:
            stock += ordered
        demand = inputs.demand.draw()
        total += _SHORTAGE * max(demand - stock, 0.0)
        stock = max(stock - demand, 0.0)
        total += _HOLDING * stock
    return total / _PERIODS


@cache
def _mean_cost(low: int, high: int, mean_demand: float, mean_lead_time: float) -> float:
    """Carry the distribution of (periods until delivery, size of the order, stock) through the horizon."""
    stock = np.arange(high + 1)
    demand = np.exp(Poisson([mean_demand]).log_density(stock))
    lead = np.exp(Poisson([mean_lead_time]).log_density(np.arange(_PERIODS)))
    sells = np.where(stock[:, None] >= stock, demand[np.abs(stock[:, None] - stock)], 0.0)
    sells[:, 0] = 1 - sells[:, 1:].sum(axis=1)
    left = sells @ stock
    period_cost = _HOLDING * left + _SHORTAGE * (mean_demand - (stock - left))

    free, waiting = np.eye(high + 1)[high], np.zeros((_PERIODS + 1, high + 1, high + 1))
    total = 0.0
    for _ in range(_PERIODS):
        for level in range(low + 1):
            total += _ORDERING * free[level]
            waiting[:-1, high - level, level] += free[level] * lead
            waiting[-1, high - level, level] += free[level] * (1 - lead.sum())
            free[level] = 0
        for size in range(high + 1):
            free[size:] += waiting[0, size, : high + 1 - size]
        waiting = np.concatenate([waiting[1:], np.zeros_like(waiting[:1])])
        total += (free + waiting.sum(axis=(0, 1))) @ period_cost
        free, waiting = free @ sells, waiting @ sells
    return float(total / _PERIODS)


def inventory(
    *,
    policies: Sequence[tuple[int, int]] = _POLICIES,
    mean_demand: float = 6.0,
    mean_lead_time: float = 2.0,
    observations: Sizes = 50,
    family: str | None = None,
    rng: Any = None,
) -> Example:
    """Mean cost a period over 30 periods, from a full shelf: 32 an order, 1 a unit held, 8 a sale lost.

    Under policy (s, S), stock at or below s is topped up to S, with one order out at a time. The inputs
    `demand` and `lead_time` are Poisson.

    Parameters
    ----------
    policies : sequence of (int, int)
        The designs, as pairs (s, S).
    mean_demand, mean_lead_time : float
        The true mean demand in a period, and the true mean lead time in periods.
    observations, family, rng
        As in `newsvendor`.

    Examples
    --------
    >>> inventory(rng=1).true_best
    (15, 35)
    """
    demand = checks.positive("mean_demand", mean_demand)
    lead = checks.positive("mean_lead_time", mean_lead_time)
    pairs = [(checks.whole_number("s", s, least=0), checks.whole_number("S", big, least=s + 1)) for s, big in policies]
    means = np.array([_mean_cost(low, high, demand, lead) for low, high in pairs])
    truth = {"demand": Poisson([demand]), "lead_time": Poisson([lead])}
    return Example(cost, pairs, truth, means, goal="min", observations=observations, family=family, rng=rng)
