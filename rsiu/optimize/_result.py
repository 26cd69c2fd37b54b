"""What a solver returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsiu.display import Shown
from rsiu.kernels.base import Floats
from rsiu.text import counted, listing, number, observed


class Period(NamedTuple):
    steps: int
    replications: int
    observations: int
    x: Floats


@dataclass(frozen=True, eq=False, repr=False)
class SolverResult(Shown):
    """A decision, and how it was reached. Printing it gives a short report.

    Attributes
    ----------
    x : array
        The decision.
    history : DataFrame
        By stage: the `steps`, `replications` and `observations` so far, and the decision as `x0`, `x1`, ...
    stages, steps, replications : int
        `replications` counts every call of the simulator and of a gradient function.
    observations : dict
    inputs : dict
        The uncertain inputs' models, with all the data.
    warnings : tuple of str
    """

    x: Floats
    stages: int
    steps: int
    replications: int
    observations: dict[str, int]
    inputs: dict[str, Any]
    warnings: tuple[str, ...]
    _periods: Sequence[Period]

    @cached_property
    def history(self) -> pd.DataFrame:
        periods = self._periods[: self.stages]
        index = pd.RangeIndex(1, len(periods) + 1, name="stage")
        counts = pd.DataFrame([period[:3] for period in periods], index, list(Period._fields[:3]))
        path = np.reshape([period.x for period in periods], (len(periods), len(self.x)))
        return counts.join(pd.DataFrame(path, index).add_prefix("x"))

    def __repr__(self) -> str:
        return f"<SolverResult: x={self.x}, {counted(self.steps, 'step')}>"

    def _report(self) -> list[str | pd.DataFrame]:
        used = [counted(self.steps, "step"), counted(self.replications, "replication")]
        used += [f"{observed(n)} of {name}" for name, n in self.observations.items()]
        lines = [
            f"Decision: {listing([number(value) for value in self.x], 20)}.",
            "It is where the search had got to, and carries no guarantee; check in .history that it has settled.",
            f"Used {', '.join(used)}.",
        ]
        return ["\n".join(lines)]
