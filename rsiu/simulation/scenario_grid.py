"""A finite, weighted set of ways that all the inputs together might be."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from rsiu.inputs.bayes.scenarios import Weighted, log_likelihoods, weighted
from rsiu.inputs.families.family import Distribution
from rsiu.kernels.base import Array, Floats
from rsiu.simulation.problem import Inputs, point_estimates, uncertain
from rsiu.simulation.refusals import MOST_SCENARIOS


def posterior_draws(inputs: Inputs, count: int, rng: np.random.Generator) -> list[dict[str, Distribution]]:
    """Joint draws of the inputs' distributions. Known inputs are the same in each."""
    drawn, known = {}, point_estimates(inputs)
    for name, model in uncertain(inputs).items():
        try:
            drawn[name] = model._draws(count, rng)
        except TypeError as error:
            raise TypeError(f"Input {name!r} {error}") from None
    return [known | {name: members[index] for name, members in drawn.items()} for index in range(count)]


def is_finite(inputs: Inputs) -> bool:
    return all(weighted(model) for model in uncertain(inputs).values())


@dataclass(frozen=True)
class ScenarioGrid:
    distributions: list[dict[str, Distribution]]
    log_weights: Floats
    sampled: bool

    @classmethod
    def listed(cls, inputs: Inputs) -> ScenarioGrid:
        """Every combination of the inputs' scenarios."""
        sets: dict[str, Weighted] = {}
        for name, model in uncertain(inputs).items():
            if not (finite := weighted(model)):
                raise TypeError(
                    f"Input {name!r} is {model!r}, but a worst case needs a finite set. Use rsiu.scenarios(...), "
                    "or cut an rsiu.posterior down with .to_scenarios(count)."
                )
            sets[name] = finite
        if (count := math.prod(len(one.members) for one in sets.values())) > MOST_SCENARIOS:
            raise ValueError(f"The scenarios have {count:,} combinations; the limit is {MOST_SCENARIOS:,}. Use fewer.")
        known = point_estimates(inputs)
        members = itertools.product(*(one.members for one in sets.values()))
        logs = itertools.product(*(one.log_weights for one in sets.values()))
        return cls(
            [known | dict(zip(sets, one, strict=True)) for one in members],
            np.array([sum(one) for one in logs], float),
            False,
        )

    @classmethod
    def of(cls, inputs: Inputs, draws: int, rng: np.random.Generator) -> ScenarioGrid:
        """Every combination if the inputs are all finite sets, and otherwise `draws` from their posteriors."""
        return (
            cls.listed(inputs) if is_finite(inputs) else cls(posterior_draws(inputs, draws, rng), np.zeros(draws), True)
        )

    def __len__(self) -> int:
        return len(self.distributions)

    @property
    def weights(self) -> Floats:
        return special.softmax(self.log_weights)

    def members(self, name: str) -> tuple[list[Any], Array]:
        """The distinct distributions of one input, and which of them each scenario has."""
        distinct = list({id(scenario[name]): scenario[name] for scenario in self.distributions}.values())
        position = {id(member): index for index, member in enumerate(distinct)}
        return distinct, np.array([position[id(scenario[name])] for scenario in self.distributions])

    def reweighted(self, name: str, x: Array) -> ScenarioGrid:
        members, index = self.members(name)
        if not members[0].parametric:
            return self
        return replace(self, log_weights=self.log_weights + log_likelihoods(members, x)[index])
