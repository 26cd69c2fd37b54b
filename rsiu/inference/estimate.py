"""The inputs as they stand at one stage."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from rsiu.inputs.model import Estimated, InputModel, estimate_of
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.problem import Inputs, point_estimates, uncertain
from rsiu.simulation.refusals import why_no_estimate


def _estimated(name: str, model: InputModel) -> Estimated:
    if (error := why_no_estimate(name, model)) is not None:
        raise error
    assert isinstance(model, Estimated)
    return model


class Estimate:
    """Today's inputs, with the parameters of the uncertain ones stacked into one vector."""

    def __init__(self, inputs: Inputs, read: frozenset[str] = frozenset(), hinges: Mapping[str, Any] = {}) -> None:
        """`read` names inputs whose `params` the simulator reads. `hinges` gives resampled ones more directions."""
        self.inputs, self.read, self.hinges = inputs, read, dict[str, Any]()
        self.models = {name: _estimated(name, model) for name, model in uncertain(inputs).items()}
        self.points = {name: estimate_of(model, name in read) for name, model in self.models.items()}
        self.distributions = point_estimates(inputs) | {name: point.member for name, point in self.points.items()}
        for name, count in hinges.items():
            if (point := self.points[name].with_hinges(count)) is not self.points[name]:
                self.points[name], self.hinges[name] = point, count
        self.lengths = [len(point.member.theta) for point in self.points.values()]
        self.size = sum(self.lengths)
        self.theta, self.sizes = np.empty(self.size), np.empty(self.size)
        self.root = np.zeros((self.size, self.size))
        self.slices: dict[str, slice] = {}
        # Sums made at one estimate serve at another only if this is the same.
        self.layout: list[tuple[int, bool, bool, int]] = []
        start = 0
        for (name, point), length in zip(self.points.items(), self.lengths, strict=True):
            part = self.slices[name] = slice(start, start := start + length)
            self.theta[part], self.sizes[part], self.root[part, part] = point.member.theta, point.n, point.root
            self.layout.append((length, point.member.from_data, point.member.in_blocks, point.member.revision))

    @property
    def observations(self) -> dict[str, int]:
        return {name: model.n for name, model in self.models.items()}

    @cached_property
    def whitener(self) -> Floats:
        """The inverse of `root`, on the directions in which the estimate can move."""
        whitener = np.zeros((self.size, self.size))
        for name, part in self.slices.items():
            whitener[part, part] = self.points[name].whitener
        return whitener

    @cached_property
    def owners(self) -> Ints:
        """The position of each parameter's input."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths) if self.size else np.zeros(0, np.int64)

    def updated(self, inputs: Inputs) -> "Estimate":
        """With the same directions, for inputs that have seen more data."""
        return Estimate(inputs, self.read, self.hinges)

    def refined(self, read: frozenset[str] = frozenset(), hinges: Mapping[str, int] = {}) -> "Estimate":
        """With these inputs' `params` read too, and these hinges. It is this estimate if that changes nothing."""
        read = read & self.points.keys() - self.read
        read = frozenset(
            name for name in read if estimate_of(self.models[name], True) is not estimate_of(self.models[name], False)
        )
        return Estimate(self.inputs, self.read | read, {**self.hinges, **hinges}) if read or hinges else self
