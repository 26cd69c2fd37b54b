"""An input's posterior, or a fit's bootstrap, as weighted points, and the weights that more data might give them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rsiu.inputs.bayes.scenarios import weighted
from rsiu.inputs.families.empirical import precision_of, weighted_covariance
from rsiu.inputs.model import InputModel
from rsiu.kernels.base import Floats, Ints
from rsiu.optimize._knowledge.axes import Axes, thetas
from rsiu.simulation.problem import point_estimates

_DRAWS, _MOST_SCENARIOS = 200, 1000  # that stand for a posterior; that are used as they are
_FUTURES = 100  # imagined batches of each size
_LONGEST_SIMULATED = 16  # a larger batch is stood in for by its estimate, which is taken to be normal


class Cloud(NamedTuple):
    model: InputModel
    members: list[Any]
    weights: Floats
    points: Floats
    axes: Axes

    @classmethod
    def of(cls, model: InputModel, rng: np.random.Generator, axes: Axes | None = None) -> Cloud:
        members: list[Any]
        if (finite := weighted(model)) and len(finite.members) <= _MOST_SCENARIOS:
            members, weights = list(finite.members), finite.weights
        else:
            members = list(model._plausible(_DRAWS, rng))
            weights = np.full(_DRAWS, 1 / _DRAWS)
        axes = axes or Axes.of(list(finite.members) if finite else members, model._has_likelihood)
        return cls(model, members, weights, axes.place(members), axes)

    def at(self, levels: Floats) -> Ints:
        """The members at these quantiles of the first coordinate, so that even levels give an even spread."""
        order = np.argsort(self.points[:, :1].sum(axis=1), kind="stable")
        return order[np.searchsorted(np.cumsum(self.weights[order])[:-1], levels, "right")]

    def futures(self, sizes: Ints, rng: np.random.Generator) -> Floats:
        """The weights after batches from the predictive distribution, as (sizes, batches, members)."""
        truths = self.at((np.arange(_FUTURES) + rng.random(_FUTURES)) / _FUTURES)
        exact = self.members[0].parametric and not self.axes.summarised
        simulated = sizes[sizes <= _LONGEST_SIMULATED] if exact else sizes[:0]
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
        covariance = self._covariance_of_one()
        values, vectors = np.linalg.eigh(precision_of(covariance, np.zeros(len(covariance))))
        whitened = self.points @ vectors * np.sqrt(np.maximum(values, 0))
        offsets, errors = whitened[truths, None] - whitened, rng.standard_normal((len(truths), 1, len(values)))
        distances, crossed = np.sum(offsets**2, axis=-1), np.sum(offsets * errors, axis=-1)
        return [-size * distances / 2 - np.sqrt(size) * crossed for size in sizes]

    def _covariance_of_one(self) -> Floats:
        """Of the coordinates' estimate from one observation."""
        axes = self.axes
        if axes.summarised:
            return max(self.model.n, 1) * weighted_covariance(self.weights, self.points)
        if axes.categories:
            shares = self.weights @ thetas(self.members, axes.categories, axes.parameters)
            covariance = np.diag(shares) - np.outer(shares, shares)
        else:
            central: Any = point_estimates({"input": self.model})["input"]
            covariance = central.covariance(1)
        return covariance[np.ix_(axes.varying, axes.varying)] / np.outer(axes.unit, axes.unit)
