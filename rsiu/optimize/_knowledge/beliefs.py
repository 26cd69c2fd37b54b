"""An input's posterior as weighted points, and the weights that more data might give them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rsiu.inputs.bayes.posterior import Posterior
from rsiu.inputs.bayes.scenarios import Scenarios, weighted
from rsiu.inputs.families.empirical import precision_of
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.problem import point_estimates
from rsiu.simulation.scenario_grid import posterior_draws

_DRAWS, _MOST_SCENARIOS = 200, 1000  # that stand for a posterior; that are used as they are
_SDS_IN_A_UNIT = 4.0
_FUTURES = 100  # imagined batches of each size
_LONGEST_SIMULATED = 16  # a larger batch is stood in for by its estimate, which is taken to be normal


class Axes(NamedTuple):
    """How an input's parameters become coordinates. They are set by the first posterior, and then stay."""

    categories: list[Any]  # of a categorical input, whose later data may add to them
    varying: Ints
    centre: Floats
    unit: Floats

    @classmethod
    def of(cls, members: list[Any]) -> Axes:
        listed = [member.categories for member in members if member.categories is not None]
        categories = list(dict.fromkeys(one for own in listed for one in own))
        thetas = _thetas(members, categories)
        varying = np.flatnonzero(np.ptp(thetas, axis=0) > 1e-12 * np.abs(thetas).max(axis=0))
        return cls(categories, varying, thetas.mean(axis=0)[varying], _SDS_IN_A_UNIT * thetas.std(axis=0)[varying])

    def place(self, members: list[Any]) -> Floats:
        return (_thetas(members, self.categories)[:, self.varying] - self.centre) / self.unit


def _thetas(members: list[Any], categories: list[Any]) -> Floats:
    if not categories:
        return np.array([member.theta for member in members])
    shares = [dict(zip(member.categories, member.theta, strict=True)) for member in members]
    return np.array([[share.get(category, 0.0) for category in categories] for share in shares])


class Cloud(NamedTuple):
    model: Any
    members: list[Any]
    weights: Floats
    points: Floats
    axes: Axes

    @classmethod
    def of(cls, name: str, model: Any, rng: np.random.Generator, axes: Axes | None = None) -> Cloud:
        if not isinstance(model, Posterior | Scenarios):
            raise TypeError(
                f"Input {name!r} is {model!r}, but knowledge_gradient needs probabilities for a family's parameters. "
                "Use rsiu.posterior(data, family) or rsiu.scenarios(...), or a SciPy distribution if it is known."
            )
        members: list[Any]
        if (finite := weighted(model)) and len(finite.members) <= _MOST_SCENARIOS:
            members, weights = list(finite.members), finite.weights
        else:
            members = [draw[name] for draw in posterior_draws({name: model}, _DRAWS, rng)]
            weights = np.full(_DRAWS, 1 / _DRAWS)
        axes = axes or Axes.of(list(finite.members) if finite else members)
        return cls(model, members, weights, axes.place(members), axes)

    def at(self, levels: Floats) -> Ints:
        """The members at these quantiles of the first coordinate, so that even levels give an even spread."""
        order = np.argsort(self.points[:, :1].sum(axis=1), kind="stable")
        return order[np.searchsorted(np.cumsum(self.weights[order])[:-1], levels, "right")]

    def futures(self, sizes: Ints, rng: np.random.Generator) -> Floats:
        """The weights after batches from the predictive distribution, as (sizes, batches, members)."""
        truths = self.at((np.arange(_FUTURES) + rng.random(_FUTURES)) / _FUTURES)
        simulated = sizes[sizes <= _LONGEST_SIMULATED] if self.members[0].parametric else sizes[:0]
        logs = [*self._of_data(truths, simulated, rng), *self._of_estimates(truths, sizes[len(simulated) :], rng)]
        weights = special.softmax(np.array(logs) + special.xlogy(1, self.weights), axis=-1)
        return np.where(weights > 1e-30, weights, 0)

    def _of_data(self, truths: Ints, sizes: Ints, rng: np.random.Generator) -> list[Floats]:
        """The log likelihoods of simulated observations."""
        if not len(sizes):
            return []
        data = np.concatenate([self.members[truth].sample(sizes[-1], rng) for truth in truths])
        with np.errstate(all="ignore"):  # a draw may round to the edge of the support
            each = np.array([member.log_density(data) for member in self.members])
        each = np.nan_to_num(each, nan=-1e100, posinf=1e100, neginf=-1e100).reshape(len(each), len(truths), -1)
        return [each[..., :size].sum(axis=-1).T for size in sizes]

    def _of_estimates(self, truths: Ints, sizes: Ints, rng: np.random.Generator) -> list[Floats]:
        """The log likelihoods of normal estimates of the parameters."""
        if not len(sizes):
            return []
        if self.axes.categories:
            shares = self.weights @ _thetas(self.members, self.axes.categories)
            covariance = np.diag(shares) - np.outer(shares, shares)
        else:
            central: Any = point_estimates({"input": self.model})["input"]
            covariance = central.covariance(1)
        varying, unit = self.axes.varying, self.axes.unit
        covariance = covariance[np.ix_(varying, varying)] / np.outer(unit, unit)
        values, vectors = np.linalg.eigh(precision_of(covariance, np.zeros(len(unit))))
        whitened = self.points @ vectors * np.sqrt(np.maximum(values, 0))
        offsets, errors = whitened[truths, None] - whitened, rng.standard_normal((len(truths), 1, len(unit)))
        distances, crossed = np.sum(offsets**2, axis=-1), np.sum(offsets * errors, axis=-1)
        return [-size * distances / 2 - np.sqrt(size) * crossed for size in sizes]
