"""How many customers to let into a single-server queue (M/M/1/k)."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from scipy import linalg

from rsiu import checks
from rsiu.inputs.families.continuous import Exponential
from rsiu.kernels.base import Floats
from rsiu.procedures.analysis.truth import Example, Sizes

_HORIZON = 50.0
_FINITE_REVENUE, _STEADY_REVENUE = 20.0, 100.0


@numba.njit
def _serve(capacity: int, present: int, inputs: Any) -> tuple[int, float, float]:
    """Customers served, time spent serving, and customer time in the system, up to the horizon.

    Both clocks always run, which memoryless times allow. So every capacity sees the same events.
    """
    now = busy = waited = 0.0
    served = 0
    arrival, departure = inputs.interarrival.draw(), inputs.service.draw()
    while True:
        later = min(arrival, departure, _HORIZON)
        waited += present * (later - now)
        busy += (present > 0) * (later - now)
        now = later
        if now >= _HORIZON:
            return served, busy, waited
        if arrival < departure:
            present = min(present + 1, capacity)
            arrival += inputs.interarrival.draw()
        else:
            served += present > 0
            present = max(present - 1, 0)
            departure += inputs.service.draw()


@numba.njit
def finite_profit(capacity: int, inputs: Any, rng: Any) -> float:
    served, _, waited = _serve(capacity, 0, inputs)
    return _FINITE_REVENUE * served - waited


@numba.njit
def stationary_count(load: float, capacity: int, u: float) -> int:
    """The number in an M/M/1 queue of this capacity in steady state, by inversion."""
    total = 0.0
    for present in range(capacity + 1):
        total += load**present
    left, present = u * total - 1, 0
    while left > 0 and present < capacity:
        present += 1
        left -= load**present
    return present


@numba.njit
def steady_profit(capacity: int, inputs: Any, rng: Any) -> float:
    service = inputs.service.params.mean
    load = service / inputs.interarrival.params.mean
    _, busy, waited = _serve(capacity, stationary_count(load, capacity, rng.random()), inputs)
    return (_STEADY_REVENUE * busy / service - waited) / _HORIZON


def _finite_mean(capacity: int, arrival_rate: float, mean_service: float) -> float:
    """The reward rate integrated along the birth-death chain, by one matrix exponential."""
    present = np.arange(capacity + 1)
    rates = np.diag(np.full(capacity, arrival_rate), 1) + np.diag(np.full(capacity, 1 / mean_service), -1)
    augmented = np.zeros((capacity + 2, capacity + 2))
    augmented[:-1, :-1] = rates - np.diag(rates.sum(axis=1))
    augmented[:-1, -1] = _FINITE_REVENUE * (present > 0) / mean_service - present
    return float(linalg.expm(_HORIZON * augmented)[0, -1])


def _steady_mean(capacity: int, arrival_rate: float, mean_service: float) -> float:
    present = np.arange(capacity + 1)
    weights: Floats = (arrival_rate * mean_service) ** present
    return float(weights @ (_STEADY_REVENUE * (present > 0) / mean_service - present) / weights.sum())


def _queue(simulator: Any, mean: Any, capacities: Sequence[int], rate: float, service: float, **data: Any) -> Example:
    rate, service = checks.positive("arrival_rate", rate), checks.positive("mean_service", service)
    sizes = [checks.whole_number("A capacity", capacity) for capacity in capacities]
    truth = {"interarrival": Exponential([1 / rate]), "service": Exponential([service])}
    return Example(simulator, sizes, truth, np.array([mean(k, rate, service) for k in sizes]), goal="max", **data)


def finite_queue(
    *,
    capacities: Sequence[int] = range(2, 9),
    arrival_rate: float = 1.1,
    mean_service: float = 1.4,
    observations: Sizes = 50,
    family: str | None = None,
    rng: Any = None,
) -> Example:
    """Profit over 50 time units, from empty: 20 a customer served, less 1 a unit of time in the system.

    The inputs `interarrival` and `service` are exponential.

    Parameters
    ----------
    capacities : sequence of int
        The designs: the most customers allowed in the system.
    arrival_rate, mean_service : float
        The true arrivals per unit of time, and the true mean service time.
    observations, family, rng
        As in `newsvendor`.

    Examples
    --------
    >>> finite_queue(rng=1).true_best
    3
    """
    data = {"observations": observations, "family": family, "rng": rng}
    return _queue(finite_profit, _finite_mean, capacities, arrival_rate, mean_service, **data)


def steady_queue(
    *,
    capacities: Sequence[int] = range(5, 12),
    arrival_rate: float = 1.1,
    mean_service: float = 1.4,
    observations: Sizes = 50,
    family: str | None = None,
    rng: Any = None,
) -> Example:
    """He and Song's queue: profit a unit of time in steady state, at 100 a customer and 1 a unit of time.

    The simulator reads `params`, to start from the stationary distribution, so gradients are by differences.

    Parameters
    ----------
    capacities, arrival_rate, mean_service
        As in `finite_queue`.
    observations, family, rng
        As in `newsvendor`.

    Examples
    --------
    >>> steady_queue(rng=1).true_best
    6
    """
    data = {"observations": observations, "family": family, "rng": rng}
    return _queue(steady_profit, _steady_mean, capacities, arrival_rate, mean_service, **data)
