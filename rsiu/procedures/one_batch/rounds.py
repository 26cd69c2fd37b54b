"""`compare` with no set number of replications: they double each round, for the designs that are still in."""

from typing import Any

import numpy as np
from scipy import special

from rsiu import checks
from rsiu.inference import guards
from rsiu.inference.comparison_error import ComparisonErrors
from rsiu.inference.forecast import least_widths
from rsiu.inference.questions.feasibility import OutputError, Testing, judged
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.quantiles import bonferroni_quantile
from rsiu.procedures.one_batch.cheapest_first import SMALLEST_COHORT, compare_cheapest_first
from rsiu.procedures.one_batch.options import MOST_COST, Options
from rsiu.procedures.one_batch.result import ComparisonResult, Look
from rsiu.simulation.problem import Setup
from rsiu.simulation.runner import Runner

_FIRST_ROUND = 20
_MOST_CALLS = 10_000_000  # with no budget; a tie between designs with known inputs would never end
# The last look has this share of the error rate. Those before it halve what is left, one after another.
_LAST_SHARE = 0.8
_NEGLIGIBLE = 0.05  # a share of a width that is not worth more runs


def compare_in_rounds(runner: Runner, options: Options, budget: Any, first: int = 0) -> ComparisonResult:
    """The `first` round may be made longer than usual, for designs that have already been screened."""
    k, question = len(runner.setup.designs), options.question
    allowed = _within_computed_limits(runner.setup)
    if question.exact_goal:
        limit = _most_calls(budget, min(len(allowed), SMALLEST_COHORT))
        return compare_cheapest_first(runner, options, allowed, limit)
    limit = _most_calls(budget, len(allowed))
    if not len(allowed):
        return options.result(runner, [], "No run was needed.")
    batch, looks = options.batch(runner, allowed), list[Look]()
    more = min(max(_FIRST_ROUND, first), limit // (MOST_COST * len(allowed)))
    while True:
        errors = batch.run_to(batch.replications + more)
        held, earlier = _held_back(errors, runner), looks[-1] if looks else None
        early = options.look(errors, runner, (1 - _LAST_SHARE) / 2 ** (len(looks) + 1), earlier, held)
        kept = early.standing.bounds.kept
        if early.standing.settled:
            return options.result(runner, [*looks, early], "It ended with one design certified.")
        more = min(batch.replications, (limit - runner.calls) // (MOST_COST * int(kept.sum())))
        spent = more < max(2, batch.replications // 10)
        if spent or not _runs_could_help(early, held, question, k):
            why = f"at the budget of {options.spent + limit:,} calls" if spent else "because more runs can't help"
            ending = f"It ended {why}."
            return options.result(runner, [*looks, options.look(errors, runner, _LAST_SHARE, earlier)], ending)
        looks.append(early)
        batch.keep(kept)


def compare_in_one_look(runner: Runner, options: Options, budget: int) -> ComparisonResult:
    """Equal replications, as many as the budget allows. No output steers them, so one look has all of alpha."""
    batch, dearest = options.batch(runner), MOST_COST * len(runner.setup.designs)
    errors = batch.run_to(budget // dearest)
    while (more := (budget - runner.calls) // dearest) >= max(2, batch.replications // 20):
        errors = batch.run_to(batch.replications + more)
    ending = f"It ended at the budget of {options.spent + budget:,} calls."
    return options.result(runner, [options.look(errors, runner)], ending)


def _most_calls(budget: Any, designs: int) -> int:
    """`designs` are those of the first round."""
    if budget is None:
        return max(_MOST_CALLS, _FIRST_ROUND * MOST_COST * designs)
    what = f"budget, which has to cover {2 * MOST_COST} calls for each of {designs:,} designs,"
    return checks.whole_number(what, budget, least=max(2 * MOST_COST * designs, 1))


def _within_computed_limits(setup: Setup) -> Ints:
    """The positions of the designs that break no limit on a computed output."""
    allowed = np.ones(len(setup.designs), bool)
    if limits := [limit for limit in setup.limits if limit.output in setup.computed]:
        errors = {name: OutputError.exact(values) for name, values in setup.computed.items()}
        allowed = judged(limits, errors, Testing(0.5, 0.5, len(allowed))).verdicts > 0  # any error rates would do
    return np.flatnonzero(allowed)


def _held_back(errors: ComparisonErrors, runner: Runner) -> Array:
    """The pairs that a rare event could still overturn, so that they wait while more runs can be had."""
    unseen = set(guards.unseen_inputs(errors.evidence)) - runner.watch.read
    return bool(unseen) | (errors.unvarying & (errors.replications < guards.FEWEST_IF_CONSTANT))


def _runs_could_help(look: Look, held: Array, question: Question, designs: int) -> bool:
    """Whether less noise might yet settle a limit, or separate the last of the leaders from a rival."""
    errors, (pairs, margins, side) = look.errors, look.open_calls(question.delta)
    radius = bonferroni_quantile(designs, _LAST_SHARE * question.comparing_alpha)
    if (_hopeful(errors, pairs, margins, side, radius) | held[pairs]).any():
        return True
    for row, limit in enumerate(question.limits):
        assert look.feasibility
        unknown = np.flatnonzero(look.standing.bounds.kept & (look.feasibility.met[row] == 0))
        slack, own = look.feasibility.slack[row, unknown], errors.own.errors(limit.output)
        radius = -special.ndtri(_LAST_SHARE * look.feasibility.levels[0] * question.alpha / look.alpha)
        if _hopeful(own, unknown, np.abs(slack), (limit.side * slack > 0).astype(int), radius).any():
            return True
        # An output that has never varied waits for the runs to rule out a rare event, as far as runs can.
        still = own.unvarying[unknown] | ((own.noise[unknown] == 0) & (slack != 0))  # the second is for a mean of 0
        if still.any() and own.replications < 10 * own.estimate.sizes.min(initial=_MOST_CALLS):
            return True
    return False


def _hopeful(errors: ComparisonErrors, pairs: Ints, margins: Floats, side: Ints, radius: float) -> Array:
    """Whether endless runs might bring each width under its margin, and would take much off it."""
    whole = errors.widths(np.full((2, len(errors.noise)), radius))[side, pairs]
    at_best, likely = least_widths(errors, pairs, side, radius)
    return (margins + 2 * np.sqrt(errors.noise[pairs]) > at_best) & (likely < (1 - _NEGLIGIBLE) * whole)
