"""What more runs might yet show about each design's limits. This steers the runs, and is part of no guarantee."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rsiu.inference.questions.feasibility import Feasibility, OutputError
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Array, Floats
from rsiu.procedures.one_batch.cohorts import Cohort, side_by_side

_LUCK = 1.5  # standard errors of the noise by which a mean may yet move
_NEGLIGIBLE = 0.1  # a share of a width that is not worth more runs


class Prospects(NamedTuple):
    safe: Array  # more runs might let the design be recommended
    yes: Array
    no: Array
    excess: Floats  # how far it looks past its worst limit, as a share of what a "no" would take now


def prospects(
    cohorts: Sequence[Cohort],
    question: Question,
    errors: Mapping[str, OutputError],
    last: Feasibility,
    sure: Feasibility,
) -> Prospects:
    """`last` is what a last look would say, and `sure` has the verdicts so far. All the designs are in both."""
    count = len(last.safe)
    passing, helped = np.ones((2, count), bool), np.zeros(count, bool)
    failing, excess = np.zeros(count, bool), np.zeros(count)
    for limit, met in zip(question.limits, sure.met, strict=True):
        if limit.output in question.exact:
            continue
        error, name = errors[limit.output], limit.output
        assert error.widths_now
        outlook = side_by_side(cohorts, lambda one, name=name: one.outlook[name], np.ones((3, count)))  # type: ignore[misc]
        (lasting_worse, lasting_better), luck = outlook[:2][:: -limit.side], _LUCK * outlook[2]
        (to_yes, to_no), (to_safe, _) = (error.widths_now(level)[:: -limit.side] for level in last.levels)
        inside, outside = limit.side * (limit.acceptable - error.means), limit.side * (error.means - limit.value)
        passing &= (met > 0) | (inside + luck >= lasting_worse * np.array([to_safe, to_yes]))
        helped |= (met == 0) & (lasting_worse < 1 - _NEGLIGIBLE)
        failing |= (met == 0) & (outside + luck > lasting_better * to_no) & (lasting_better < 1 - _NEGLIGIBLE)
        excess = np.maximum(excess, outside / np.maximum(to_no, 1e-150))
    unknown = sure.verdicts == 0
    safe, yes = passing & helped & unknown
    return Prospects(safe & ~sure.safe, yes, failing & unknown, excess)
