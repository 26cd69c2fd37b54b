"""Which data make the posterior settle fastest on the best design (Kim and Song 2022)."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from rsiu.inference.estimate import Estimate
from rsiu.inputs.bayes.scenarios import weighted
from rsiu.inputs.families.divergence import divergences
from rsiu.inputs.model import Estimated
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.problem import Inputs, uncertain
from rsiu.simulation.scenario_grid import ScenarioGrid

# The mode may be wrong, so every source gets a little.
_FORCED_SHARE = 0.1


def likeliest(scenarios: ScenarioGrid, inputs: Inputs) -> int:
    """The scenario that all the data favour most. A posterior's draws have equal weights, whatever their density."""
    if not scenarios.sampled:
        return int(scenarios.log_weights.argmax())
    logs = np.where(np.isfinite(scenarios.log_weights), 0.0, -np.inf)
    for name, model in uncertain(inputs).items():
        members, index = scenarios.members(name)
        if finite := weighted(model):
            own = dict(zip(map(id, finite.members), finite.log_weights, strict=True))
            logs += np.array([own[id(member)] for member in members])[index]
        elif isinstance(model, Estimated):
            point = Estimate({name: model}).points[name]
            if members[0].theta.shape == point.member.theta.shape:
                errors = np.array([member.theta - point.member.theta for member in members]) @ point.whitener.T
                logs -= np.sum(errors**2, axis=1)[index] / 2
    return int(logs.argmax())


def information_shares(
    scenarios: ScenarioGrid, mode: int, winners: Ints, names: Sequence[str], costs: Floats
) -> Floats:
    """The shares of money that maximise the least divergence, for a unit of cost, to a scenario with another winner."""
    equal = np.full(len(names), 1 / len(names))
    rivals = (winners != winners[mode]) & np.isfinite(scenarios.log_weights)
    columns = []
    for name, cost in zip(names, costs, strict=True):
        members, index = scenarios.members(name)
        columns.append(divergences(members[index[mode]], members)[index[rivals]] / cost)
    rates = np.column_stack(columns)
    rates = rates[rates.any(axis=1)]  # the rest differ only in inputs that can't be bought
    if not len(rates):
        return equal
    solution = optimize.linprog(
        c=np.append(np.zeros(len(names)), -1),
        A_ub=np.column_stack([-rates / rates.max(), np.ones(len(rates))]),
        b_ub=np.zeros(len(rates)),
        A_eq=[np.append(np.ones(len(names)), 0)],
        b_eq=[1],
    )
    return (1 - _FORCED_SHARE) * solution.x[:-1] + _FORCED_SHARE * equal
