"""The gradient of a risk measure over the posterior: which runs it takes, and what each counts for."""

import math
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.kernels.base import Floats, Ints
from rsiu.procedures import measures
from rsiu.simulation.problem import Inputs
from rsiu.simulation.scenario_grid import ScenarioGrid, posterior_draws

# Inner noise biases these measures, so their replications grow as this power of the step's number.
_INNER_GROWTH = {"var": 0.25, "cvar": 0.25, "dro": 0.25, "worst-case": 0.5}


class Risk:
    def __init__(self, risk: Any, draws: Any, replications: Any, **options: Any) -> None:
        self.name, self._option = measures.checked(risk, **options)
        self.tail = self.name in ("var", "cvar")
        if self.name == "worst-case" and draws is not None:
            raise ValueError("draws does not apply to risk='worst-case', which runs every scenario. Leave it out.")
        fewest, usual = (2, 10) if self.name == "mean-variance" else (1, 2)
        if self.tail:
            fewest = math.ceil(1 / min(self._option, 1 - self._option) - 1e-9)
            usual = max(60, 6 * fewest)
        self._draws = checks.whole_number("draws", usual if draws is None else draws, least=fewest)
        # A worst distribution is found among the replications themselves, so it takes many.
        self._replications = checks.whole_number("replications", replications) * (10 if self.name == "dro" else 1)

    def runs(self, inputs: Inputs, step: int, rng: np.random.Generator) -> tuple[list[Any], Ints]:
        """The scenarios behind one step, and the numbers of each one's replications."""
        listed = self.name == "worst-case"
        scenarios = ScenarioGrid.listed(inputs).distributions if listed else posterior_draws(inputs, self._draws, rng)
        count = round(self._replications * step ** _INNER_GROWTH.get(self.name, 0))
        if self.name in ("mean", "dro"):
            return scenarios, np.arange(len(scenarios) * count).reshape(-1, count)
        # Scenarios share their random numbers, so that they differ by their parameters and not by luck.
        numbers = np.tile(np.arange(count), (len(scenarios), 1))
        return (
            (scenarios * 2, np.vstack([numbers, numbers + count]))
            if self.name == "mean-variance"
            else (scenarios, numbers)
        )

    def gradient(self, values: Floats, each: Floats) -> Floats:
        """From signed outputs as (scenarios, replications), and their gradients along one more axis."""
        if self.name == "dro":  # by the envelope theorem, that of the mean under the worst distribution
            return np.mean(measures.worst_ratios(values, self._option)[0][..., None] * each, axis=(0, 1))
        gradients = each.mean(axis=1)
        return gradients.mean(axis=0) if self.name == "mean" else self._weights(values.mean(axis=1)) @ gradients

    def _weights(self, means: Floats) -> Floats:
        if self.name == "worst-case":
            return (np.arange(len(means)) == means.argmin()).astype(np.float64)
        if self.name == "mean-variance":
            # Each half's gradients meet the other half's means, so simulation noise adds nothing to the covariance.
            other = means.reshape(2, -1)[::-1]
            spread = (other - other.mean(axis=1, keepdims=True)).ravel()
            return 1 / len(means) - self._option * spread / (self._draws - 1)
        ranks, edge = np.argsort(np.argsort(means)), (1 - self._option) * self._draws
        if self.name == "cvar":
            weights = np.clip(edge - ranks, 0, 1)
        else:
            weights = np.maximum(0, max(1.0, min(edge, self._draws - edge) / 4) - np.abs(ranks + 0.5 - edge))
        return weights / weights.sum()
