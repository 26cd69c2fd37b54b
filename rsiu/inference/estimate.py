"""The inputs as they stand at one stage."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rsiu.inputs.families.family import Family
from rsiu.inputs.model import Estimated, InputModel
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.simulation.problem import Inputs, point_estimates, uncertain


def _estimated(name: str, model: InputModel) -> Estimated:
    if not isinstance(model, Estimated):
        raise TypeError(
            f"Input {name!r} is {model!r}, but this procedure needs an estimate with a covariance: use rsiu.fit or "
            "rsiu.posterior. For this kind of input, see rsiu.hedge and rsiu.most_probable_best."
        )
    if not model.n:
        raise ValueError(f"Input {name!r} has seen no observations. Give it some, or use rsiu.hedge on the prior.")
    return model


def _point(model: Estimated, read: bool) -> PointEstimate:
    return model._estimate_if_read if read else model._estimate


class Estimate:
    """Today's inputs, with the parameters of the uncertain ones stacked into one vector."""

    def __init__(self, inputs: Inputs, read: frozenset[str] = frozenset()) -> None:
        """`read` names inputs whose `params` the simulator reads."""
        self.inputs, self.read = inputs, read
        self.models = {name: _estimated(name, model) for name, model in uncertain(inputs).items()}
        self.points = {name: _point(model, name in read) for name, model in self.models.items()}
        self.distributions = point_estimates(inputs) | {name: point.member for name, point in self.points.items()}
        self.stack()

    def stack(self) -> None:
        self.lengths = [len(point.member.theta) for point in self.points.values()]
        self.size = sum(self.lengths)
        self.theta, self.sizes = np.empty(self.size), np.empty(self.size)
        self.root = np.zeros((self.size, self.size))
        self.slices: dict[str, slice] = {}
        # Sums made at one estimate serve at another only if this is the same.
        self.layout: list[tuple[int, bool, bool]] = []
        start = 0
        for (name, point), length in zip(self.points.items(), self.lengths, strict=True):
            part = self.slices[name] = slice(start, start := start + length)
            self.theta[part], self.sizes[part], self.root[part, part] = point.member.theta, point.n, point.root
            self.layout.append((length, point.member.from_data, point.member.in_blocks))

    @property
    def observations(self) -> dict[str, int]:
        return {name: model.n for name, model in self.models.items()}

    def reading(self, names: frozenset[str]) -> "Estimate":
        """The estimate once these inputs' `params` are known to be read. It is this one if that changes nothing."""
        if not names:
            return self
        changed = {
            name for name in names & self.points.keys() if _point(self.models[name], True) is not self.points[name]
        }
        return Estimate(self.inputs, self.read | changed) if changed - self.read else self

    def with_members(self, members: Mapping[str, Family]) -> "Estimate":
        """The estimate in which some inputs have another theta for the same draws."""
        other = copy.copy(self)
        other.points = self.points | {
            name: replace(self.points[name], member=member, covariance=member.covariance(self.points[name].n))
            for name, member in members.items()
        }
        other.distributions = self.distributions | dict(members)
        other.stack()
        return other
