"""Problems with a continuous decision."""

from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import optimize

from rsiu import checks
from rsiu.examples._queues import stationary_count
from rsiu.inputs.bayes.scenarios import scenarios
from rsiu.inputs.families.continuous import Exponential, Normal
from rsiu.kernels.base import Floats
from rsiu.procedures.analysis.truth import ContinuousExample, Sizes, fitted_to
from rsiu.simulation.designs import Box

_CAPACITY, _CUSTOMERS, _PENALTY = 20, 200, 20.0


@numba.njit
def service_cost(rate: Floats, inputs: Any, rng: Any) -> float:
    """Event by event, from a stationary start, so the share who balk has no initial bias."""
    load = 1 / (inputs.interarrival.params.mean * rate[0])
    present = stationary_count(load, _CAPACITY, rng.random())

    # The service clock runs while the server is idle too, which memoryless times allow.
    balked, arrival, departure = 0, 0.0, rng.standard_exponential() / rate[0]
    for _ in range(_CUSTOMERS):
        while departure < arrival:
            present = max(present - 1, 0)
            departure += rng.standard_exponential() / rate[0]
        balked += present == _CAPACITY
        present = min(present + 1, _CAPACITY)
        arrival += inputs.interarrival.draw()
    return _PENALTY * balked / _CUSTOMERS + rate[0] ** 2


def _mean_service_cost(arrival_rate: float, rate: Any) -> float:
    x = np.asarray(rate, dtype=np.float64).item()
    return float(_PENALTY / np.sum((x / arrival_rate) ** np.arange(_CAPACITY + 1)) + x**2)


def service_rate(
    *, arrival_rate: float = 0.7, observations: Sizes = 10, family: str | None = None, rng: Any = None
) -> ContinuousExample:
    """Song and Shanbhag's M/M/1/20 queue: a service rate x in [0.5, 1.5] costs 20 P(balk) + x^2.

    The input `interarrival` is exponential.

    Parameters
    ----------
    arrival_rate : float
        The true arrivals per unit of time.
    observations, family, rng
        As in `newsvendor`.

    Examples
    --------
    >>> service_rate(rng=1).true_best.round(4)
    array([0.8386])
    """
    mean = partial(_mean_service_cost, checks.positive("arrival_rate", arrival_rate))
    best = optimize.minimize_scalar(mean, bounds=(0.5, 1.5), options={"xatol": 1e-9}).x
    truth = {"interarrival": Exponential([1 / arrival_rate])}
    return ContinuousExample(
        service_cost, Box(0.5, 1.5), fitted_to(truth, observations, family, rng), truth, mean, best
    )


@numba.njit
def quadratic_cost(x: Floats, inputs: Any, rng: Any) -> float:
    return (x[0] - 5) ** 2 + 0.5 * inputs.xi.draw() * x[0]


def _mean_quadratic_cost(x: Any) -> float:
    value = np.asarray(x, dtype=np.float64).item()
    return float(value**2 - 5.5 * value + 25)


def quadratic() -> ContinuousExample:
    """Liu, Lin and Zhou's problem: x in [-20, 20] costs (x - 5)^2 + xi x / 2, where `xi` is N(9, 4^2).

    The input starts with no data, and equal weights on the means 1 to 10.

    Examples
    --------
    >>> quadratic().true_best
    array([2.75])
    """
    inputs = {"xi": scenarios("normal", [{"mean": mean, "sd": 4} for mean in range(1, 11)])}
    return ContinuousExample(quadratic_cost, Box(-20, 20), inputs, {"xi": Normal([9, 4])}, _mean_quadratic_cost, 2.75)
