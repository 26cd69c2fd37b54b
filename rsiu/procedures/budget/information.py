"""Which data make the posterior settle fastest on the best design (Kim and Song 2022)."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from rsiu.inference.estimate import Estimate
from rsiu.inputs.bayes.scenarios import Scenarios, weighted
from rsiu.inputs.families.discrete import Categorical
from rsiu.inputs.families.empirical import Reweighted
from rsiu.inputs.families.family import Family
from rsiu.inputs.model import Estimated
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.problem import Inputs, uncertain
from rsiu.simulation.scenario_grid import ScenarioGrid

_POINTS, _REACH, _MOST_COUNTS = 1024, 7.5, 20_000
_LARGEST_DIVERGENCE = 50.0
# The mode may be wrong, so every source gets a little.
_FORCED_SHARE = 0.1


def divergences(truth: Family, others: Sequence[Family]) -> Floats:
    """The Kullback-Leibler divergence from `truth` to each of the others, by quadrature on its quantiles."""
    if isinstance(truth, Reweighted):
        weights = np.maximum([member.weights for member in [truth, *others]], 1e-300)  # type: ignore[attr-defined]
        return np.log(weights[0] / weights[1:]) @ weights[0]
    variates, weights = _quadrature(truth)
    x = truth.as_drawn(variates)
    own, smooth = truth.log_density(x), truth.regular and (truth.theta != 0).all()
    # The score's mean should be 0. Taking off what the grid makes of it keeps small divergences accurate.
    slope = truth.score(variates) @ weights if smooth else np.zeros(len(truth.theta))
    found = [
        weights @ (own - other.log_density(x))
        + (slope @ (other.theta - truth.theta) if other.theta.shape == slope.shape else 0)
        for other in others
    ]
    return np.clip(found, 0, _LARGEST_DIVERGENCE)


def _quadrature(truth: Family) -> tuple[Floats, Floats]:
    """Variates and their weights. A divergence can lie wholly in rare events, so these reach far into the tails."""
    if truth.shape:
        grid = np.tile((np.arange(_POINTS) + 0.5) / _POINTS, (truth.uniforms_per_draw, 1))
        return truth.quantile(np.random.default_rng(0).permuted(grid, axis=1).T.reshape(1, -1))[0], np.full(
            _POINTS, 1 / _POINTS
        )
    if isinstance(truth, Categorical):
        seen = truth.theta > 0
        return truth.quantile(np.cumsum(truth.theta) - truth.theta / 2)[seen], truth.theta[seen]
    scores = np.linspace(-_REACH, _REACH, _POINTS)
    variates = truth.quantile(special.ndtr(scores)[None])[0]
    if truth.integer and np.ptp(variates) < _MOST_COUNTS:
        variates = np.arange(variates.min(), variates.max() + 1)
        return variates, np.exp(truth.log_density(variates))
    return variates, special.softmax(-(scores**2) / 2)


def likeliest(scenarios: ScenarioGrid, inputs: Inputs) -> int:
    """The scenario that all the data favour most. A posterior's draws have equal weights, whatever their density."""
    if not scenarios.sampled:
        return int(scenarios.log_weights.argmax())
    logs = np.where(np.isfinite(scenarios.log_weights), 0.0, -np.inf)
    for name, model in uncertain(inputs).items():
        members, index = scenarios.members(name)
        if isinstance(model, Scenarios):
            own = dict(zip(map(id, weighted(model).members), weighted(model).log_weights, strict=True))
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
