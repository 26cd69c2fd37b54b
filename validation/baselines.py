"""What people do today, for the studies to stand beside."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

import rsiu


@dataclass(frozen=True)
class _NoiseOnly:
    """Averages every output, with bands that are valid for simulation noise and blind to input error."""

    name: ClassVar[str] = "ignoring input error"
    designs: int
    checks: int = 0

    def check(self, evidence: Any, estimate: Any, settling: bool) -> tuple[Any, Any, Any]:
        totals = evidence.totals
        level = 6 * 0.05 / (np.pi * (self.checks + 1)) ** 2 / (self.designs - 1)
        widths = -special.ndtri(level) * np.sqrt(evidence.pairs.variance / totals.count)
        return _NoiseOnly(self.designs, self.checks + 1), totals.outputs / totals.count, np.array([widths, widths])


def select_ignoring_input_error(problem: rsiu.Problem, stream: Any, rng: Any, **options: Any) -> Any:
    """Sequential elimination that refits at each stage, and then treats the fit as the truth."""
    selection = rsiu.StreamingSelection(problem, rng=rng, **options)
    state = replace(selection._progress.state, rule=_NoiseOnly(len(problem.designs)))
    selection._progress = selection._progress._replace(state=state)
    while not selection.done:
        selection._advance(next(stream))
    return selection.result
