"""Designs that have had different numbers of replications, and their errors side by side."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from rsiu.inference import guards
from rsiu.inference.comparison_error import OneBatch
from rsiu.inference.forecast import least_widths
from rsiu.inference.questions.feasibility import OutputError
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Array, Floats
from rsiu.simulation.problem import Setup

_TYPICAL_RADIUS = 3.0  # at which a width is split into what runs would remove and what they would not
_FEWEST_TO_PASS = 16  # replications, before a design may stop for having met a limit
_MOST_CORRELATED = 4000  # designs; beyond this their loadings would take too much memory


class Cohort:
    """Some designs that have had the same replications. `earlier` has their cohort after each round before this."""

    def __init__(self, batch: OneBatch, replications: int, question: Question, earlier: Sequence[Cohort] = ()) -> None:
        self.batch, self.errors, self.question, self.earlier = batch, batch.run_to(replications), question, earlier
        self.designs, self.replications, self.rounds = batch.designs, replications, len(earlier) + 1

    def part(self, chosen: Array, more: int = 0) -> Cohort:
        """The chosen designs, with that many `more` replications."""
        earlier = [*self.earlier, self] if more else self.earlier
        return Cohort(self.batch.part(chosen), self.replications + more, self.question, earlier)

    @cached_property
    def limited(self) -> dict[str, OutputError]:
        errors = self.errors.own.limited(self.question)
        return {name: one._replace(widths=cache(one.widths)) for name, one in errors.items()}

    @cached_property
    def unseen_inputs(self) -> bool:
        return bool(set(guards.unseen_inputs(self.errors.evidence)) - self.batch.runner.watch.read)

    def guarded_widths(self, output: str, chance: float, early: bool) -> Floats:
        """Infinite while a rare event could have been missed, since a cohort may have no design that shows its size.

        An `early` look, after which more runs can be had, also lets no design pass on very few.
        """
        widths = self.limited[output].widths(chance)
        constant = (widths == 0).all(axis=0) & (self.replications < guards.FEWEST_IF_CONSTANT)
        widths = np.where(constant | self.unseen_inputs, np.inf, widths)
        if early and self.replications < _FEWEST_TO_PASS:
            widths[[int(limit.side > 0) for limit in self.question.limits if limit.output == output]] = np.inf
        return widths

    @cached_property
    def outlook(self) -> dict[str, Floats]:
        """For each simulated output with a limit, (3, 2, designs), for the bounds below and above each mean.

        The rows are a hopeful guess at the standard error that endless runs would leave, the share of today's width
        that they would remove, and the standard error of the noise.
        """
        outlook = {}
        for name in self.limited.keys() - self.question.exact:
            own, count = self.errors.own.errors(name), len(self.designs)
            whole = own.widths(np.full((2, count), _TYPICAL_RADIUS))
            pairs, sides = np.tile(np.arange(count), 2), np.repeat([0, 1], count)
            at_best, likely = least_widths(own, pairs, sides, _TYPICAL_RADIUS).reshape(2, 2, count)
            # For an output that has never varied, runs rule out a rare event, but no better than the data can.
            rarer = self.replications < 10 * own.estimate.sizes.min(initial=np.inf)
            # Few runs can overstate what would be left, but the noise itself is sure to go.
            from_noise = _TYPICAL_RADIUS * (np.sqrt(own.from_inputs + own.noise) - np.sqrt(own.from_inputs))
            removable = np.maximum(whole - likely, from_noise) / np.maximum(whole, 1e-300)
            removable = np.where(own.unvarying | (whole == 0), rarer, removable)
            removable = np.maximum(removable, self.unseen_inputs or self.replications < _FEWEST_TO_PASS)
            outlook[name] = np.array([at_best / _TYPICAL_RADIUS, removable, np.tile(np.sqrt(own.noise), (2, 1))])
        return outlook


def side_by_side(cohorts: Sequence[Cohort], rows: Callable[[Cohort], Floats], blank: Floats) -> Floats:
    """Each cohort's columns, among all the designs'. Those that were never run keep the `blank` ones."""
    for cohort in cohorts:
        blank[..., cohort.designs] = rows(cohort)
    return blank


def joined_errors(
    cohorts: Sequence[Cohort], setup: Setup, question: Question, weight: Callable[[Cohort], float], *, early: bool
) -> dict[str, OutputError]:
    """The limited outputs' errors for all the designs. A cohort's chances of error are multiplied by its `weight`.

    A design that was never run has infinite widths. So it counts as near every limit, as it must: whether it is run
    depends on how the others fared.
    """
    count = len(setup.designs)

    def error_of(name: str) -> OutputError:
        if name in setup.computed:
            return OutputError.exact(setup.computed[name])

        def widths(chance: float) -> Floats:
            blank = np.full((2, count), np.inf)
            return side_by_side(cohorts, lambda one: one.guarded_widths(name, chance * weight(one), early), blank)

        def widths_now(chance: float) -> Floats:
            return side_by_side(cohorts, lambda one: one.limited[name].widths(chance), np.full((2, count), np.inf))

        at_limit = np.full(count, question.values_for(name)[0])
        means = side_by_side(cohorts, lambda one: one.limited[name].means, at_limit)
        distrust = max((one.limited[name].distrust for one in cohorts), default=0.0)
        return OutputError(means, widths, _loadings(cohorts, name, count), distrust, widths_now)

    return {name: error_of(name) for name in question.limited}


def _loadings(cohorts: Sequence[Cohort], output: str, count: int) -> Floats | None:
    """The cohorts share their data and their replications' numbers, so their loadings are on the same normals.

    One whose inputs were measured along other directions than the first's has unknown correlations.
    """
    if not cohorts or count > _MOST_CORRELATED or (first := cohorts[0].limited[output].loadings) is None:
        return None
    loadings, layout = np.zeros((count, first.shape[1])), cohorts[0].errors.estimate.layout
    for cohort in cohorts:
        if cohort.errors.estimate.layout == layout:
            loadings[cohort.designs] = cohort.limited[output].loadings
    return loadings
