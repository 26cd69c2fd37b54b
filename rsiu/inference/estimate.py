"""The inputs as they stand at one stage."""

import itertools

import numpy as np

from rsiu.inputs.model import Estimated, InputModel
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


class Estimate:
    """Today's inputs, with the parameters of the uncertain ones stacked into one vector."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self.distributions = point_estimates(inputs)
        self.models = {name: _estimated(name, model) for name, model in uncertain(inputs).items()}
        self.points = {name: model._estimate for name, model in self.models.items()}
        self.lengths = [len(point.member.theta) for point in self.points.values()]
        ends = list(itertools.accumulate(self.lengths))
        self.size = sum(self.lengths)
        self.slices = {name: slice(end - n, end) for name, n, end in zip(self.models, self.lengths, ends, strict=True)}
        self.theta, self.sizes = np.empty(self.size), np.empty(self.size)
        self.root = np.zeros((self.size, self.size))
        for name, part in self.slices.items():
            point = self.points[name]
            self.theta[part], self.sizes[part], self.root[part, part] = point.member.theta, point.n, point.root

    @property
    def observations(self) -> dict[str, int]:
        return {name: model.n for name, model in self.models.items()}

    @property
    def proviso(self) -> str:
        """The clause that a guarantee adds when any input rests on the choice of a family."""
        parametric = any(model.family != "empirical" for model in self.models.values())
        return ", if the input families are right" if parametric else ""
