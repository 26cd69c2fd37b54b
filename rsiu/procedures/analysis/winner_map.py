"""Which design is best at each value of two input parameters (after He and Song's Figure 1)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.display import Shown
from rsiu.inference.estimate import Estimate
from rsiu.inputs.families.family import Distribution
from rsiu.inputs.model import unscaled
from rsiu.kernels.base import Floats
from rsiu.simulation.problem import Problem, assuming_family, uncertain
from rsiu.simulation.refusals import estimated_inputs
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath
from rsiu.text import confidence, listing

_REACH = 4


class Picture(NamedTuple):
    winners: Any  # positions among the labels, or -1
    labels: list[Any]
    centre: Floats
    region: Floats  # takes the unit circle to the edge of the confidence region
    alpha: float


@dataclass(frozen=True, eq=False, repr=False)
class WinnerMap(Shown):
    """The best design over a grid of two parameters. Plot it.

    Attributes
    ----------
    table : DataFrame
        The winner, with a row for each value of y and a column for each value of x; None outside the parameter space.
    subset : list
        The designs that win somewhere in the estimate's confidence region.
    replications : int
    warnings : tuple of str
    """

    table: pd.DataFrame
    subset: list[Any]
    replications: int
    warnings: tuple[str, ...]
    _picture: Picture

    def __repr__(self) -> str:
        return f"<WinnerMap over {self.table.columns.name} and {self.table.index.name}>"

    def _report(self) -> list[str | pd.DataFrame]:
        return [
            f"Within the {confidence(self._picture.alpha)} confidence region of {self.table.columns.name} and "
            f"{self.table.index.name}, the winners are {listing(self.subset)}. That ignores simulation noise and "
            "any other parameter; for a guarantee use rsiu.compare."
        ]


def winner_map(
    problem: Problem,
    replications: int,
    *,
    x: str,
    y: str,
    limits: Any = None,
    points: int = 25,
    alpha: float = 0.05,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> WinnerMap:
    """Find the best design at each point of a grid over two parameters, with the others at their estimates.

    Parameters
    ----------
    problem : Problem
        The simulator, the designs and the inputs.
    replications : int
        Replications of each design at each point. All the points share their random numbers.
    x, y : str
        An input's name and one of its parameters, as in "service.mean".
    limits : ((float, float), (float, float)), optional
        The ranges of x and of y. By default four standard errors either side of the estimate.
    points : int
        Along each axis.
    alpha : float
        The error rate of the confidence region.
    rng, workers, executor, progress, checkpoint
        As in `select`.

    Returns
    -------
    WinnerMap

    Examples
    --------
    >>> import rsiu
    >>> problem = rsiu.examples.finite_queue(observations=5000, rng=1)
    >>> rsiu.winner_map(problem, 200, x="interarrival.mean", y="service.mean", points=5, rng=1).subset
    [3]
    """
    replications = checks.whole_number("replications", replications)
    points = checks.whole_number("points", points, least=2)
    alpha, runner = checks.error_rate(alpha), Runner(problem, rng, workers, executor, checkpoint)
    inputs = estimated_inputs(runner.setup)
    inputs = {**inputs, **{name: unscaled(one) for name, one in uncertain(inputs).items()}}  # the runner scales them
    estimate = Estimate({name: assuming_family(one) for name, one in inputs.items()})
    labels = runner.setup.labels
    choices = {
        f"{name}.{field}": (name, field, index)
        for name, model in estimate.models.items()
        for index, field in enumerate(model.params._fields)
        if estimate.points[name].member.marginal.parametric and np.ndim(model.params[index]) == 0
    }
    if len(choices) < 2:
        raise ValueError(
            "A map needs two parameters that are single numbers, and empirical, categorical and vector inputs have "
            "none to vary. Fit a named family, as in rsiu.fit(data, 'gamma')."
        )
    axes = choices[checks.one_of("x", x, choices)], choices[checks.one_of("y", y, [c for c in choices if c != x])]
    centre = np.array([estimate.models[name].params[index] for name, _, index in axes])
    covariance = np.array(
        [[estimate.models[a].covariance[i, j] if a == b else 0 for b, _, j in axes] for a, _, i in axes]
    )
    ends = (
        centre[:, None] + np.outer(np.sqrt(np.diag(covariance)), [-_REACH, _REACH])
        if limits is None
        else np.array(limits, float)
    )
    if ends.shape != (2, 2) or not (np.isfinite(ends).all() and (ends[:, 0] < ends[:, 1]).all()):
        raise ValueError(f"limits must be ((least x, greatest x), (least y, greatest y)); got {limits!r}.")
    xs, ys = np.linspace(ends[:, 0], ends[:, 1], points, axis=1)

    winners, designs = np.full((points, points), -1), np.arange(len(labels))
    with runner.progress.shown(progress, points**2 * replications * len(labels)):
        for row, value in enumerate(ys):
            scenarios = {
                column: scenario
                for column in range(points)
                if (scenario := _moved(estimate, axes, (xs[column], value)))
            }
            requests = [runner.grid(scenario, 1, designs, np.arange(replications)) for scenario in scenarios.values()]
            winners[row, list(scenarios)] = [
                outputs.mean(axis=1).argmax() for outputs in runner.outputs(requests, len(labels))
            ]

    region = np.linalg.cholesky(covariance) * np.sqrt(-2 * np.log(alpha))
    offsets = np.stack(np.meshgrid(xs, ys), axis=-1) - centre
    inside = np.linalg.norm(offsets @ np.linalg.inv(region).T, axis=-1) <= 1
    named = [[labels[winner] if winner >= 0 else None for winner in row] for row in winners]
    table = pd.DataFrame(named, pd.Index(ys, name=y), pd.Index(xs, name=x), dtype=object)
    subset = [labels[winner] for winner in np.unique(winners[inside & (winners >= 0)])]
    return WinnerMap(
        table,
        subset,
        runner.calls,
        tuple(runner.warnings(estimate.inputs)),
        Picture(winners, labels, centre, region, alpha),
    )


def _moved(estimate: Estimate, axes: Any, values: tuple[float, float]) -> dict[str, Distribution] | None:
    params = {name: estimate.models[name].params._asdict() for name, _, _ in axes}
    for (name, field, _), value in zip(axes, values, strict=True):
        params[name][field] = value
    try:
        return estimate.distributions | {
            name: estimate.points[name].member.from_params(own) for name, own in params.items()
        }
    except ValueError:
        return None
