"""How much of three drugs to make each day for a clinical trial, after Xie, Zhang and Ryzhov."""

from typing import Any

import numba
import numpy as np

from rsiu import checks
from rsiu.inputs.regimes.model import fit_regimes
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.designs import Box
from rsiu.simulation.problem import Problem

_RATES = np.array([5.0, 10.0, 50.0])
_SWITCHES = np.array([[0.9, 0.1, 0.0], [0.1, 0.8, 0.1], [0.0, 0.1, 0.9]])
_SHARES = np.array([0.2, 0.3, 0.5])
_RETURNING = 0.1 * 0.5  # not cured, and not dropped out
_DOSE_VARIANCE = 0.1
_PRODUCTION, _HOLDING, _BACKORDER = 1.0, 1.0, (20.0, 15.0, 10.0)
_DAYS, _CAPACITY = 3, 100.0


@numba.njit
def schedule_cost(production: Floats, demand: Floats) -> float:
    total = 0.0
    for drug in range(len(production)):
        stock = 0.0
        for day in range(len(demand)):
            stock += production[drug] - max(demand[day, drug], 0.0)  # a normal forecast can be negative
            total += _PRODUCTION * production[drug] + max(_HOLDING * stock, -_BACKORDER[drug] * stock)
    return total


@numba.njit
def cost(production: Floats, inputs: Any, rng: Any) -> float:
    return schedule_cost(production, inputs.demand.draw(_DAYS))


def _run_trial(level: Ints, patients: Ints, days: int, rng: np.random.Generator) -> tuple[Floats, Ints, Ints]:
    """The demand on each of several paths, and the arrival level and patients that each ends with."""
    demand, thresholds = np.empty((len(level), days, 3)), _SWITCHES.cumsum(axis=1)[:, :-1]
    for day in range(days):
        level = (rng.random((len(level), 1)) >= thresholds[level]).sum(axis=1)
        patients = rng.binomial(patients, _RETURNING) + rng.poisson(_RATES[level, None] * _SHARES)
        demand[:, day] = np.maximum(rng.normal(patients, np.sqrt(_DOSE_VARIANCE * patients)), 0.0)
    return demand, level, patients


class ClinicalTrial(Problem):
    """A problem that knows the process behind its data. `history` is the demand so far, one day a row."""

    def __init__(self, observations: int, options: dict[str, Any], rng: np.random.Generator) -> None:
        # The three levels are equally likely in the long run.
        demand, self._level, self._patients = _run_trial(
            rng.integers(3, size=1), np.zeros((1, 3), np.int64), observations, rng
        )
        self.history = demand[0]
        self.history.flags.writeable = False
        inputs = {"demand": fit_regimes(self.history, rng=rng, **options)}
        super().__init__(cost, Box(np.zeros(3), np.full(3, _CAPACITY)), inputs, goal="min")

    def true_demand(self, paths: int, rng: Any = None) -> Floats:
        """The next three days, from the trial's true present state, with shape (paths, 3 days, 3 drugs)."""
        paths = checks.whole_number("paths", paths)
        level, patients = self._level.repeat(paths), self._patients.repeat(paths, axis=0)
        return _run_trial(level, patients, _DAYS, np.random.default_rng(rng))[0]


def clinical_trial(*, observations: int = 100, rng: Any = None, **options: Any) -> ClinicalTrial:
    """Choose the daily production of three drugs, to minimise the cost of the next three days.

    Patients arrive at a rate that switches among 5, 10 and 50 a day. A unit costs 1 to make and 1 a day to hold,
    and 20, 15 or 10 a day on backorder. The input `demand` is `fit_regimes`, with any `options`, on the
    `observations` days in `.history`. `.true_demand(paths, rng)` simulates what really comes next.

    Parameters
    ----------
    observations : int
        The days of demand that have been seen.
    rng : int, SeedSequence or Generator, optional
        The seed. The same integer gives the same history and fit.
    **options
        Passed to `rsiu.fit_regimes`.

    Examples
    --------
    >>> trial = clinical_trial(observations=60, rng=1)
    >>> trial.history.shape, trial.true_demand(1000, rng=2).shape
    ((60, 3), (1000, 3, 3))
    """
    return ClinicalTrial(checks.whole_number("observations", observations), options, np.random.default_rng(rng))
