"""Which data make the posterior settle fastest on the best design (Kim and Song 2022)."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize

from rsiu.inputs.families.empirical import Reweighted
from rsiu.inputs.families.family import Family
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.scenario_grid import ScenarioGrid

_POINTS = 1024
_LARGEST_DIVERGENCE = 50.0
# The mode may be wrong, so every source gets a little.
_FORCED_SHARE = 0.1


def divergences(truth: Family, others: Sequence[Family]) -> Floats:
    """The Kullback-Leibler divergence from `truth` to each of the others, by quadrature on its quantiles."""
    if isinstance(truth, Reweighted):
        weights = np.maximum([member.weights for member in [truth, *others]], 1e-300)  # type: ignore[attr-defined]
        return np.log(weights[0] / weights[1:]) @ weights[0]
    grid = np.tile((np.arange(_POINTS) + 0.5) / _POINTS, (truth.uniforms_per_draw, 1))
    variates = truth.quantile(np.random.default_rng(0).permuted(grid, axis=1).T.reshape(1, -1))[0]
    x = truth.as_drawn(variates)
    own, smooth = truth.log_density(x), truth.regular and (truth.theta != 0).all()
    # The score's mean should be 0. Taking off what the grid makes of it keeps small divergences accurate.
    slope = truth.score(variates).mean(axis=1) if smooth else np.zeros(len(truth.theta))
    found = [
        np.mean(own - other.log_density(x))
        + (slope @ (other.theta - truth.theta) if other.theta.shape == slope.shape else 0)
        for other in others
    ]
    return np.clip(found, 0, _LARGEST_DIVERGENCE)


def information_shares(scenarios: ScenarioGrid, winners: Ints, names: Sequence[str], costs: Floats) -> Floats:
    """The shares of money that maximise the least divergence, for a unit of cost, to a scenario with another winner."""
    mode, equal = int(scenarios.log_weights.argmax()), np.full(len(names), 1 / len(names))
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
