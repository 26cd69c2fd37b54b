"""What more runs might yet show about each design's limits. This steers the runs, and is part of no guarantee."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inference.questions.feasibility import Feasibility, OutputError
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.procedures.one_batch.cohorts import Cohort, side_by_side
from rsiu.simulation.outputs import Limit

_TWINS_CORRELATION, _TWINS_GAP = 0.95, 0.25  # the gap is in standard errors of the noise


class Optimism(NamedTuple):
    luck: float  # standard errors of the noise by which a mean may yet move
    negligible: float  # a share of a width that is not worth more runs


class Prospects(NamedTuple):
    safe: Array  # more runs might let the design be recommended
    yes: Array  # they might give it that verdict
    no: Array
    excess: Floats  # how far it looks past its worst limit, as a share of what a "no" would take now


def prospects(
    cohorts: Sequence[Cohort],
    question: Question,
    errors: Mapping[str, OutputError],
    last: Feasibility,
    sure: Feasibility,
    optimism: Optimism,
) -> Prospects:
    """`last` is what a last look would say, and `sure` has the verdicts so far. All the designs are in both."""
    rows = [
        (limit, met) for limit, met in zip(question.limits, sure.met, strict=True) if limit.output not in question.exact
    ]
    limits = [_at_limit(cohorts, limit, errors[limit.output], met, last.levels, optimism) for limit, met in rows]
    unknown, nobody = sure.verdicts == 0, np.zeros(len(sure.safe), bool)
    helped = unknown & np.any([nobody, *(one.helped for one in limits)], axis=0)
    safe, yes = (np.all([helped, *(one.within_reach[row] for one in limits)], axis=0) for row in range(2))
    safe &= ~sure.safe
    # Until a design has passed a limit, its twins wait. If another limit stopped it, they must go on for themselves.
    blocked = nobody.copy()
    for (limit, met), one in zip(rows, limits, strict=True):
        stalled = ~one.passed & (safe | ~one.within_reach[0] | ~one.helped)
        blocked |= (met == 0) & _twins(cohorts, limit.output, limit.side, stalled, errors[limit.output])
    no = unknown & np.any([nobody, *(one.might_fail for one in limits)], axis=0)
    return Prospects(safe & ~blocked, yes & ~blocked, no, np.max([nobody, *(one.excess for one in limits)], axis=0))


class _AtLimit(NamedTuple):
    """The designs' prospects on one limit."""

    passed: Array  # well enough for a last look to recommend it
    within_reach: Array  # rows for a recommendation and for a "yes"
    helped: Array  # whether runs would narrow the bound that has to pass
    might_fail: Array
    excess: Floats


def _at_limit(
    cohorts: Sequence[Cohort], limit: Limit, error: OutputError, met: Ints, levels: Floats, optimism: Optimism
) -> _AtLimit:
    outlook = side_by_side(cohorts, partial(_outlook, limit.output), np.zeros((3, 2, len(met))))[:, :: -limit.side]
    (worse, better), shift = outlook[0], optimism.luck * outlook[2, 0]
    worth_runs = (outlook[1] > optimism.negligible) & (met == 0)
    inside, outside = limit.side * (limit.acceptable - error.means), limit.side * (error.means - limit.value)
    (_, to_no), (to_safe, _) = (error.widths(level)[:: -limit.side] for level in levels)
    verdict_radius, safe_radius = -special.ndtri(levels)
    return _AtLimit(
        (met > 0) | (inside >= to_safe),
        (met > 0) | (inside + shift >= np.outer([safe_radius, verdict_radius], worse)),
        worth_runs[0],
        worth_runs[1] & (outside + shift > verdict_radius * better),
        outside / np.maximum(to_no, 1e-150),
    )


def _outlook(output: str, cohort: Cohort) -> Floats:
    return cohort.outlook[output]


def _twins(cohorts: Sequence[Cohort], output: str, side: int, stalled: Array, error: OutputError) -> Array:
    """The designs whose runs so far moved with those of a `stalled` one that has since had more, and were no better.

    Designs often differ only in what has no effect on an output, and then the runs of one speak for all.
    """
    twins = np.zeros(len(stalled), bool)
    if error.loadings is None:
        return twins
    rounds = side_by_side(cohorts, lambda one: np.full(1, one.rounds), np.zeros(len(stalled)))
    for cohort in cohorts:
        for earlier in cohort.earlier:
            own = np.searchsorted(earlier.designs, cohort.designs[stalled[cohort.designs]])
            then, peers = earlier.limited[output], np.flatnonzero(rounds == earlier.rounds)
            if not len(own) or then.loadings is None or then.loadings.shape[1] != error.loadings.shape[1]:
                continue
            alike = error.loadings[peers] @ then.loadings[own].T > _TWINS_CORRELATION
            gaps = side * (then.means[own] - error.means[peers, None])
            twins[peers] |= (alike & (gaps <= _TWINS_GAP * earlier.outlook[output][2, 0, own])).any(axis=1)
    return twins
