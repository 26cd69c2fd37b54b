"""`compare` in rounds when the goal is computed, so that only the limits need runs.

The words here are for a cost, but any computed goal will do. Designs are tried in cohorts, from the cheapest up. Runs
then go to those that could be recommended, and after that to those that stand in the way of a certificate.
"""

import numpy as np

from rsiu.inference.pairs import Bounds, Pairs
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.question import Question, Standing
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.procedures.one_batch.cohorts import Cohort, joined_errors
from rsiu.procedures.one_batch.options import MOST_COST, Options
from rsiu.procedures.one_batch.prospects import prospects
from rsiu.procedures.one_batch.result import ComparisonResult, Look, Overall
from rsiu.simulation.runner import Runner

_FIRST_ROUND = 8
SMALLEST_COHORT, _COHORT_GROWTH = 6, 0.1  # designs, and a share of those that have been tried
# Of the error rate, a design's last look has the first share. The look after its first round has the second, and each
# later one has the third times the one before. They sum to 1.
_LAST_SHARE, _FIRST_SHARE, _DECAY = 0.5, 0.1, 0.8
_PATIENCE = 5  # rounds for which dearer designs wait on one that may yet be recommended
# A design that is this far towards a "no" gets more runs for its own sake, in its first few rounds.
_PLAINLY, _CHEAP_ROUNDS = 0.55, 2


def compare_cheapest_first(runner: Runner, options: Options, allowed: Ints, limit: int) -> ComparisonResult:
    """The `allowed` designs meet the computed limits. `limit` is on the calls."""
    if not options.question.limits:
        goal = runner.setup.signed_goal
        overall = Overall(goal, _standing(options.question, goal), np.ones(len(goal), int), np.ones(len(goal)), [])
        return options.result(runner, [], "No run was needed.", overall)
    race = _Race(runner, options, allowed, limit)
    while not (standing := race.standing(race.sure)).settled:
        candidates, others = race.worth_running()
        ran = (race.needs_designs() and race.add_cohort()) or race.double(candidates) or race.double(others)
        if not ran:
            spent = race.needs_designs() or candidates.any() or others.any()
            ending = f"at the budget of {limit:,} calls" if spent else "because more runs can't help"
            return race.result(race.last, race.standing(race.last), f"It ended {ending}.")
        race.look()
    return race.result(race.sure, standing, "It ended with one design certified.")


def _standing(question: Question, goal: Floats, feasibility: Feasibility | None = None) -> Standing:
    pairs = Pairs.around(np.zeros(len(goal), bool)).refocused(goal, focus=question.focus(feasibility))
    return question.standing(pairs, goal, np.zeros((2, len(pairs.first))), feasibility)


def _share(cohort: Cohort) -> float:
    return _FIRST_SHARE * _DECAY ** (cohort.rounds - 1)


class _Race:
    """`sure` has the verdicts so far, and `last` has what a last look would add to them. Both cover every design."""

    def __init__(self, runner: Runner, options: Options, allowed: Ints, limit: int) -> None:
        self.runner, self.options, self.question, self.limit = runner, options, options.question, limit
        self.goal, self.count = runner.setup.signed_goal, len(runner.setup.designs)
        self.waiting = allowed[np.argsort(-self.goal[allowed], kind="stable")]
        self.first_round = min(_FIRST_ROUND, limit // (MOST_COST * min(SMALLEST_COHORT, max(len(allowed), 1))))
        self.cohorts, self.rounds = list[Cohort](), np.zeros(self.count, np.int64)
        self.history: list[tuple[int | None, int, int]] = []
        self.sure = self.last = self._judged(_FIRST_SHARE, None, by_rounds=False)

    def _judged(self, share: float, earlier: Feasibility | None, *, by_rounds: bool) -> Feasibility:
        def weight(cohort: Cohort) -> float:
            return _share(cohort) / share if by_rounds else 1.0

        self.errors = joined_errors(self.cohorts, self.runner.setup, self.question, weight, early=by_rounds)
        return self.question.feasibility(self.errors, self.goal, self.count, earlier, share=share)

    def look(self) -> None:
        self.sure = self._judged(min(map(_share, self.cohorts)), self.sure, by_rounds=True)
        self.last = self._judged(_LAST_SHARE, self.sure, by_rounds=False)
        bounds, chosen, *_ = self.standing(self.sure)
        self.history.append((next(map(int, chosen), None), int(bounds.kept.sum()), self.runner.calls))

    def standing(self, feasibility: Feasibility) -> Standing:
        # A design that was never run does not look feasible.
        feasibility = feasibility._replace(slack=np.where(self.rounds > 0, feasibility.slack, -np.inf))
        return _standing(self.question, self.goal, feasibility)

    def _bar(self, good: Array) -> float:
        """The goal of the last of the best `top` of these designs, which no dearer design can improve on."""
        best = np.sort(self.goal[good])[::-1]
        return best[self.question.top - 1] if len(best) >= self.question.top else -np.inf

    def worth_running(self) -> tuple[Array, Array]:
        """The designs that could change the recommendation, and the others on which runs would not be wasted."""
        hope, tried = prospects(self.cohorts, self.question, self.errors, self.last, self.sure), self.rounds > 0
        promising = tried & hope.safe & (self.rounds <= _PATIENCE)
        self.bar = self._bar(self.last.safe | promising)
        candidates = tried & hope.safe & (self.goal >= self.bar) & (self.goal > self._bar(self.sure.safe))
        candidates = self._next_in_turn(candidates)

        # One design that can't be settled rules out a certificate, unless a cheaper one gets a "yes".
        unknown, cheaper = tried & (self.sure.verdicts == 0), self.goal > self._bar(self.last.verdicts > 0)
        stuck = unknown & (self.last.verdicts == 0) & ~hope.yes & ~hope.no
        threshold = self.goal[stuck].max(initial=-np.inf) - self.question.delta
        attainable = self._bar((self.last.verdicts > 0) | (tried & hope.yes)) >= threshold
        in_the_way = self.goal > self._bar(self.last.verdicts > 0) + self.question.delta
        leading = (self.last.verdicts > 0) & (self.goal >= self._bar(self.last.verdicts > 0))
        for_certificate = attainable & (self.goal >= threshold) & (in_the_way | leading) & (hope.yes | hope.no)
        plainly_out = cheaper & hope.no & (hope.excess > _PLAINLY) & (self.rounds < _CHEAP_ROUNDS)
        return candidates, unknown & (for_certificate | plainly_out)

    def _next_in_turn(self, candidates: Array) -> Array:
        """The cheapest, whose success would make the others' runs needless. More go at once as more have failed."""
        if not candidates.any():
            return candidates
        waiting = np.flatnonzero(candidates & (self.rounds <= max(_PATIENCE, self.rounds[candidates].min())))
        count = self.question.top + np.count_nonzero(self.rounds > 1) // 4
        return np.isin(np.arange(self.count), waiting[np.argsort(-self.goal[waiting], kind="stable")[:count]])

    def needs_designs(self) -> bool:
        return bool(len(self.waiting) and self.goal[self.waiting[0]] > self.bar)

    def add_cohort(self) -> bool:
        """Whether the budget allowed it."""
        size = max(SMALLEST_COHORT, int(_COHORT_GROWTH * np.count_nonzero(self.rounds)))
        size = min(size, (self.limit - self.runner.calls) // (MOST_COST * self.first_round))
        if not size:
            return False
        designs, self.waiting = np.sort(self.waiting[:size]), self.waiting[size:]
        self.cohorts.append(Cohort(self.options.batch(self.runner, designs), self.first_round, self.question))
        self.rounds[designs] = 1
        return True

    def double(self, wanted: Array) -> bool:
        """Double these designs' replications, or add what the budget allows. Returns whether any were added."""
        cost = MOST_COST * sum(one.replications * int(wanted[one.designs].sum()) for one in self.cohorts)
        growth, cohorts = min(1.0, (self.limit - self.runner.calls) / max(cost, 1)), []
        calls = self.runner.calls
        for cohort in self.cohorts:
            chosen, more = wanted[cohort.designs], int(growth * cohort.replications)
            if not chosen.any() or more < max(2, cohort.replications // 10):
                cohorts.append(cohort)
                continue
            if not chosen.all():
                cohorts.append(cohort.part(~chosen))
            cohorts.append(cohort.part(chosen, more))
            self.rounds[cohort.designs[chosen]] += 1
        self.cohorts = cohorts
        return self.runner.calls > calls

    def result(self, feasibility: Feasibility, standing: Standing, ending: str) -> ComparisonResult:
        """Each cohort has a look. The last is of the one that the answer waits on."""
        unknown = (self.rounds > 0) & standing.bounds.kept & (feasibility.verdicts == 0)
        telling = np.lexsort([-self.goal, -feasibility.tiers, ~unknown, self.rounds == 0])
        awaited = next((one for one in standing.chosen if unknown[one]), telling[0])
        cohorts = sorted(self.cohorts, key=lambda one: bool(awaited in one.designs))
        looks = [self._look_at(one, feasibility, standing) for one in cohorts]
        chance = np.where(self.rounds > 0, feasibility.chance, np.choose(feasibility.verdicts + 1, [0, np.nan, 1]))
        overall = Overall(self.goal, standing, feasibility.verdicts, chance, self.history)
        return self.options.result(self.runner, looks, ending, overall)

    def _look_at(self, cohort: Cohort, feasibility: Feasibility, standing: Standing) -> Look:
        designs = cohort.designs
        chosen = np.searchsorted(designs, standing.chosen[np.isin(standing.chosen, designs)])
        own = Standing(Bounds(*(one[designs] for one in standing.bounds)), chosen, standing.settled)
        widths = np.zeros((2, len(cohort.errors.noise)))
        share = _share(cohort) if feasibility is self.sure else _LAST_SHARE
        feasibility = feasibility.keeping(np.isin(np.arange(self.count), designs))
        return Look(cohort.errors, widths, own, feasibility, share * self.question.alpha, self.runner.calls)
