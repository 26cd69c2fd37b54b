"""What `knowledge_gradient` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rsiu.display import Shown
from rsiu.kernels.base import Floats
from rsiu.optimize._knowledge.search import Search
from rsiu.optimize._knowledge.space import Space
from rsiu.optimize._knowledge.surface import Surface
from rsiu.simulation.designs import Box
from rsiu.simulation.problem import observation_counts
from rsiu.text import counted, design_name, listing, number


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KnowledgeResult(Shown):
    """The decision of `knowledge_gradient`, its model of the output, and where the budget went.

    Attributes
    ----------
    x : array or design
        The decision: an array from a `Box`, or one of the listed designs as the simulator gets it.
    mean : float
        The model's estimate of the mean output at `x`, averaged over the inputs' posterior.
    box : Box
        The least one that holds the designs.
    history : DataFrame
        By step: the `replications` so far, the `cost` of those and of the data, the observations bought as
        `bought NAME`, and the decision as `x0`, `x1`, ... with its `mean`.
    runs : DataFrame
        Each run's design as `x0`, `x1`, ..., its parameters as `NAME.PARAMETER`, and its `output`.
    replications : int
    observations : dict
        How many each input has now.
    spent, collected, inputs
        As in `rsiu.allocate`: what was bought and its cost in runs, the data, and the models that have seen them.
    warnings : tuple of str
    """

    x: Any
    mean: float
    box: Box
    history: pd.DataFrame
    runs: pd.DataFrame
    replications: int
    observations: dict[str, int]
    spent: pd.DataFrame
    collected: dict[str, list[Any]]
    inputs: dict[str, Any]
    warnings: tuple[str, ...]
    _name: str
    _sign: float
    _space: Space
    _surface: Surface

    def predict(self, designs: Any) -> Floats:
        """The model's mean output at each design, averaged over the inputs' posterior. Give one design a row.

        Parameters
        ----------
        designs : array
            The points at which to predict, with a column for each coordinate of a design.
        """
        x, size = np.asarray(designs, dtype=np.float64), len(self.box.lower)
        if not x.size or x.ndim > 2 or (x.shape[-1:] != (size,) and (size > 1 or x.ndim == 2)):
            raise ValueError(f"designs must have one design of {counted(size, 'number')} a row; got shape {x.shape}.")
        return self._sign * self._surface.means(self._space.scaled(x.reshape(-1, size)))

    def __repr__(self) -> str:
        return f"<KnowledgeResult: x={design_name(self.x)}, {counted(self.replications, 'replication')}>"

    def _report(self) -> list[str | pd.DataFrame]:
        bought = [f"{n:,} of {name} for {number(cost)}" for name, n, cost in self.spent.itertuples()]
        lines = [
            f"Decision: {self._name}. The model puts its mean output at {number(self.mean)}.",
            "It is the best on a fitted surface, and carries no guarantee; check in .history that it has settled.",
            f"Used {counted(self.replications, 'replication')}.",
        ]
        if bought:
            lines[-1] += f" Bought {', '.join(bought)}."
        return ["\n".join(lines)]


def knowledge_result(search: Search) -> KnowledgeResult:
    setup, space, last = search.runner.setup, search.space, search.steps[-1]
    if space.listed is None:
        x = space.unscaled(last.leader[None])[0]
        name = listing([number(value) for value in x], 20)
    else:
        position = space.positions(last.leader[None])[0]
        x, name = setup.designs.values[position], design_name(setup.labels[position])
    notes = search.runner.warnings(search.inputs)
    if not np.ptp(search.outputs):
        notes.append("Every run gave the same output, so the decision is arbitrary. Check what the designs change.")
    if (tree := search.outliers.tree) and (share := tree.leaf(last.leader).share):
        notes.append(
            f"About {share:.0%} of the runs at designs like the decision gave outputs far from the rest. Its mean "
            "depends on how often they come, which so few runs can't show. List it with a few rivals, for rsiu.compare."
        )
    return KnowledgeResult(
        x=x,
        mean=setup.sign * last.mean,
        box=space.box,
        history=_history(search),
        runs=_runs(search),
        replications=len(search.runs),
        observations=observation_counts(search.inputs),
        **search.buyer.fields(search.inputs),
        warnings=(*notes, *search.monitors.notes, *search.buyer.notes),
        _name=name,
        _sign=setup.sign,
        _space=space,
        _surface=search.surface,
    )


def _history(search: Search) -> pd.DataFrame:
    replications, bought, leaders, means = (np.array(column) for column in zip(*search.steps, strict=True))
    columns = {"replications": replications, "cost": replications + bought @ search.buyer.costs}
    columns |= {f"bought {name}": counts for name, counts in zip(search.buyer.names, bought.T, strict=True)}
    columns |= {f"x{axis}": values for axis, values in enumerate(search.space.unscaled(leaders).T)}
    return pd.DataFrame(columns | {"mean": search.runner.setup.sign * means}).rename_axis("step")


def _runs(search: Search) -> pd.DataFrame:
    designs = pd.DataFrame(search.space.unscaled(search.tried)).add_prefix("x")
    params = [
        pd.DataFrame([run.members[name].params._asdict() for run in search.runs]).add_prefix(f"{name}.")
        for name in search.clouds
    ]
    outputs = search.runner.setup.sign * search.outputs
    return pd.concat([designs, *params], axis=1).assign(output=outputs).rename_axis("run")
