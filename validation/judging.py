"""Simulate once, and judge the same evidence under each setting of the guards.

Every answer has a first axis for `VARIANTS`, whose first entry is the product as it is.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

import rsiu
from rsiu.inference import guards
from rsiu.inference.comparison_error import ComparisonErrors, OneBatch
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence
from rsiu.inference.questions.baseline import Compared
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Floats
from rsiu.procedures.streaming.elimination import Elimination
from rsiu.procedures.streaming.recentred import Recentred
from rsiu.simulation.runner import Runner

ALPHA = 0.05
VARIANTS: dict[str, dict[str, float]] = {
    "All on": {},
    **{f"`{name}`": {name: 0.0} for name in guards.Guards._fields},
    "`wandering` halved": {"wandering": guards.ACTIVE.wandering / 2},
    "All off": dict.fromkeys(guards.Guards._fields, 0.0),
}


def _under_each(work: Callable[[], Any]) -> list[Any]:
    active, answers = guards.ACTIVE, []
    try:
        for changes in VARIANTS.values():
            guards.ACTIVE = active._replace(**changes)
            answers.append(work())
    finally:
        guards.ACTIVE = active
    return answers


def one_batch(problem: rsiu.Problem, replications: int, seed: int, *, two_sided: bool) -> Floats:
    """(variants, 3, rivals): how far each rival leads the first design, and the bounds below and above that.

    Two-sided bounds are those of `against`. One-sided bounds on two designs are those that decide the subset.
    """
    batch, count = OneBatch(Runner(problem, seed), "auto", Question()), len(problem.designs)
    batch.run_to(replications)

    def bounds() -> Floats:
        errors = ComparisonErrors(batch.evidence, batch.estimate, common=batch.runner.common)
        radius = errors.joint_radii(errors.correlated + errors.noise, ALPHA, count, two_sided=two_sided)[0]
        widths = errors.widths(np.full((2, len(errors.noise)), radius))
        below, above = Compared(batch.designs, errors.means, errors.pairs.first, errors.pairs.second, widths).around(0)
        leads = errors.means - errors.means[0]
        return np.array([leads, leads - below, leads + above])[:, 1:]

    return np.array(_under_each(bounds))


@dataclass(frozen=True)
class _Watching(Recentred):
    """For two designs. It notes the bounds that `select` would act on, and eliminates neither."""

    bounds: Any = None

    def check(self, evidence: Evidence, estimate: Estimate, settling: bool) -> tuple[Self, Floats, Floats]:
        checks = _under_each(lambda: Recentred.check(self, evidence, estimate, settling))
        bounds = [means[1] - means[0] + np.append(0, widths[:, 0] * [-1, 1]) for _, means, widths in checks]
        rule, means, widths = checks[0]
        return replace(rule, bounds=bounds), means, np.full(widths.shape, np.inf)


def stream(problem: rsiu.Problem, batches: Iterable[Mapping[str, Any]], replications: int, seed: int) -> Floats:
    """(variants, 3, stages): how far the second of two designs leads, and the bounds below and above that."""
    runner, bounds = Runner(problem, seed), []
    state = Elimination.start(_Watching(ALPHA, 2), Estimate(runner.setup.inputs), 2)
    for stage, batch in enumerate(batches, 1):
        inputs, _ = runner.take_batch(state.estimate.inputs, batch, stage)
        state, _, _ = state.advanced(runner, inputs, replications, Question())
        bounds.append(state.rule.bounds)
    return np.moveaxis(bounds, 0, -1)


def held(bounds: Floats, truth: Any) -> Any:
    """(2, repeats, variants): whether all the bounds below held, and all those above, in each repeat."""
    return np.array([bounds[:, :, 1] <= truth, truth <= bounds[:, :, 2]]).all(axis=-1)


def median_widths(bounds: Floats) -> Floats:
    """(variants, rivals or stages), over the repeats."""
    return np.median(bounds[:, :, 2] - bounds[:, :, 1], axis=0)
