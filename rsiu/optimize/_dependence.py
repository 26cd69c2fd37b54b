"""Inputs whose distribution depends on the decision."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rsiu import checks
from rsiu.inputs.bayes.scenarios import weighted
from rsiu.inputs.families.family import Distribution, Family
from rsiu.kernels.base import Array, Floats
from rsiu.optimize._ascent import Region
from rsiu.simulation.problem import Inputs, take_batch

_NEGLIGIBLE_WEIGHT = 1e-9


def _with_members(inputs: Mapping[str, Any], members: Mapping[str, Any]) -> Inputs:
    return {**inputs, **{name: inputs[name]._with_members(members[name]) for name in members}}


class Dependence:
    """The user's functions from (decision, a scenario's params) to the parameters that then hold."""

    def __init__(self, functions: Mapping[str, Callable[..., Any]] | None, inputs: Inputs) -> None:
        if functions is not None and not (isinstance(functions, Mapping) and all(map(callable, functions.values()))):
            raise TypeError("dependence must be a dict from an input's name to a function f(x, params).")
        self.functions, self._members = dict(functions or {}), {}
        for name in self.functions:
            if not (finite := weighted(inputs[checks.one_of("An input's name in dependence", name, inputs)])):
                raise TypeError(
                    f"Input {name!r} depends on the decision, so it must be a finite set: use rsiu.scenarios(...), "
                    "or cut a posterior down with .to_scenarios(count)."
                )
            self._members[name] = finite.members

    def _member(self, name: str, member: Any, x: Floats) -> Family:
        params = self.functions[name](x.copy(), member.params)
        try:
            return member.from_params(params)
        except (TypeError, ValueError) as error:
            raise type(error)(f"The dependence of {name!r}, at x = {x}: {error}") from None

    def at(self, scenario: Mapping[str, Distribution], x: Floats) -> dict[str, Distribution]:
        return {**scenario, **{name: self._member(name, scenario[name], x) for name in self.functions}}

    def updated(self, inputs: Inputs, batch: Any, x: Floats) -> Inputs:
        """The inputs after a batch that was observed under the decision x."""
        moved = {name: [self._member(name, one, x) for one in members] for name, members in self._members.items()}
        return _with_members(take_batch(_with_members(inputs, moved), batch)[0], self._members)

    def scores(self, name: str, model: Any, variates: list[Array], x: Floats, region: Region) -> Floats:
        """For each replication's variates, the gradient in x of their log density, mixed over the posterior."""
        finite = weighted(model)
        assert finite
        weights = finite.weights
        likely = np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT)
        owners, flat = np.repeat(np.arange(len(variates)), [len(row) for row in variates]), np.concatenate(variates)

        def log_density(point: Floats) -> Floats:
            each = [self._member(name, finite.members[index], point).log_density(flat) for index in likely]
            logs = np.array([np.bincount(owners, row, len(variates)) for row in each])
            return np.logaddexp.reduce(logs + np.log(weights[likely])[:, None], axis=0)

        # The user's function need only be defined inside the box.
        steps = 1e-6 * region.units * np.where(x + 1e-6 * region.units > region.upper, -1, 1)
        here = log_density(x)
        return np.array(
            [(log_density(x + move) - here) / (step or 1) for move, step in zip(np.diag(steps), steps, strict=True)]
        ).T
