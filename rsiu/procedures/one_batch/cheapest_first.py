"""`compare` in rounds when the goal is computed, so that only the limits need runs.

The words here are for a cost, but any computed goal will do. Designs are tried in cohorts, from the cheapest up. Runs
then go to those that could be recommended, and after that to those that stand in the way of a certificate.
"""

import numpy as np

from rsiu.inference.pairs import Bounds, Pairs
from rsiu.inference.questions.feasibility import Feasibility
from rsiu.inference.questions.question import Standing
from rsiu.kernels.base import Array, Ints
from rsiu.procedures.one_batch.cohorts import Cohort, joined_errors, side_by_side
from rsiu.procedures.one_batch.options import MOST_COST, Options
from rsiu.procedures.one_batch.prospects import Optimism, Prospects, prospects
from rsiu.procedures.one_batch.result import ComparisonResult, Look, Overall
from rsiu.simulation.runner import Runner

_FIRST_ROUND = 8
SMALLEST_COHORT, _COHORT_GROWTH = 6, 0.1  # designs, and a share of those that have been tried
# Of the error rate, a design's last look has the first share. The look after its first round has the second, and each
# later one has the third times the one before. They sum to 1.
_LAST_SHARE, _FIRST_SHARE, _DECAY = 0.5, 0.1, 0.8
_PATIENCE = 5  # rounds for which dearer designs wait on one that may yet be recommended
_SAFE_BET = 0.95  # the chance of being feasible that this takes, once half the budget has brought nothing
# As a rule; when there is nothing to recommend; and before ending with runs to spare.
_USUAL, _LONG_SHOT, _LAST_CHANCE = Optimism(1.0, 0.15), Optimism(2.5, 0.15), Optimism(2.5, 0.05)
# Few runs misjudge a skewed output's error. So before the end, a design with any hope is taken to the first number of
# replications, and one that the report will name to the second, unless its chance is tiny.
_FEWEST_IF_HOPEFUL, _FEWEST_IF_NAMED, _SOME_CHANCE = 64, 32, 0.05
_PLAINLY = 0.55  # of the way to a "no", from which a design gets a second round to reach it
_NO_HOPE = "because more runs alone are unlikely to change the answer"


def compare_cheapest_first(runner: Runner, options: Options, allowed: Ints, limit: int) -> ComparisonResult:
    """The `allowed` designs meet the computed limits. `limit` is on the calls."""
    race = _Race(runner, options, allowed, limit)
    while not (standing := race.standing(race.sure)).settled:
        if not (ran := race.step()):
            ending = _NO_HOPE if ran is None else f"at the budget of {limit:,} calls"
            return race.result(race.last, race.standing(race.last), f"It ended {ending}.")
        race.look()
    return race.result(race.sure, standing, "It ended with one design certified.")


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
        self.sure = self.last = self._judged(_FIRST_SHARE, None, early=False)

    @property
    def tried(self) -> Array:
        return self.rounds > 0

    def _judged(self, share: float, earlier: Feasibility | None, *, early: bool) -> Feasibility:
        def weight(cohort: Cohort) -> float:
            return _share(cohort) / share if early else 1.0

        self.errors = joined_errors(self.cohorts, self.runner.setup, self.question, weight, early=early)
        return self.question.feasibility(self.errors, self.goal, self.count, earlier, share=share)

    def look(self) -> None:
        self.sure = self._judged(min(map(_share, self.cohorts)), self.sure, early=True)
        self.last = self._judged(_LAST_SHARE, self.sure, early=False)
        bounds, chosen, *_ = self.standing(self.sure)
        self.history.append((next(map(int, chosen), None), int(bounds.kept.sum()), self.runner.calls))

    def standing(self, feasibility: Feasibility) -> Standing:
        # A design that was never run does not look feasible.
        feasibility = feasibility._replace(slack=np.where(self.tried, feasibility.slack, -np.inf))
        pairs = Pairs.around(np.zeros(self.count, bool)).refocused(self.goal, focus=self.question.focus(feasibility))
        return self.question.standing(pairs, self.goal, np.zeros((2, len(pairs.first))), feasibility)

    def _bar(self, good: Array) -> float:
        """The goal of the last of the best `top` of these designs, which no dearer design can improve on."""
        best = np.sort(self.goal[good])[::-1]
        return best[self.question.top - 1] if len(best) >= self.question.top else -np.inf

    def step(self) -> bool | None:
        """Make the runs that matter most. Returns whether the budget allowed any, or None if none matter."""
        hope = self._prospects(_USUAL)
        promising = self.tried & hope.safe & (self.rounds <= _PATIENCE)
        hurried = self.runner.calls > self.limit / 2 and not self.last.safe.any()
        if hurried:
            promising &= self.last.chance >= _SAFE_BET
        bar = self._bar(self.last.safe | promising)
        needs_designs = len(self.waiting) > 0 and self.goal[self.waiting[0]] > bar
        if needs_designs and self._add_cohort():
            return True
        candidates = self.tried & hope.safe & (self.goal >= bar) & (self.goal > self._bar(self.sure.safe))
        if not candidates.any():
            wanted = self._long_shot()
        else:
            wanted = self._likeliest(candidates) if hurried else self._next_in_turn(candidates)
        verdicts = self._worth_a_verdict(hope)
        if not (needs_designs or wanted.any() or verdicts.any() or (wanted := self._last_chances()).any()):
            return None
        return self._double(wanted) or self._double(verdicts)

    def _prospects(self, optimism: Optimism) -> Prospects:
        return prospects(self.cohorts, self.question, self.errors, self.last, self.sure, optimism)

    def _long_shot(self) -> Array:
        """While nothing is sure to be recommended, the likeliest design that has any hope."""
        return self._likeliest(self.tried & self._prospects(_LONG_SHOT).safe & (not self.last.safe.any()))

    def _last_chances(self) -> Array:
        """Before giving up on the cheaper designs: the likeliest with any hope, and those that the report will name.

        One that a last look would pass is not excused, since stopping for that would be a look that nothing pays for.
        """
        last = self.last
        runs = side_by_side(self.cohorts, lambda one: np.full(1, one.replications), np.zeros(self.count))
        open_ = self.tried & ~self.sure.safe & (self.sure.verdicts == 0) & (self.goal >= self._bar(last.safe))
        if (hopeful := open_ & (runs < _FEWEST_IF_HOPEFUL) & self._prospects(_LAST_CHANCE).safe).any():
            return self._likeliest(hopeful)
        open_ &= last.chance > _SOME_CHANCE
        cheapest = np.arange(self.count) == np.where(open_ & (last.tiers > 0), self.goal, -np.inf).argmax()
        return open_ & (cheapest | self._likeliest(open_)) & (runs < _FEWEST_IF_NAMED)

    def _likeliest(self, designs: Array) -> Array:
        return designs & (np.arange(self.count) == np.where(designs, np.nan_to_num(self.last.chance), -1).argmax())

    def _worth_a_verdict(self, hope: Prospects) -> Array:
        """The designs that stand in the way of a certificate, if one can be had, and those that are nearly a "no"."""
        feasible, delta = self.last.verdicts > 0, self.question.delta
        unknown, bar = self.tried & (self.sure.verdicts == 0), self._bar(feasible)
        # A design that can't be settled rules out a certificate, unless a cheaper one gets a "yes".
        stuck = unknown & (self.last.verdicts == 0) & ~hope.yes & ~hope.no
        least = self.goal[stuck].max(initial=-np.inf) - delta
        attainable = self._bar(feasible | (self.tried & hope.yes)) >= least
        in_the_way = (self.goal > bar + delta) | (feasible & (self.goal >= bar))
        for_certificate = attainable & in_the_way & (self.goal >= least) & (hope.yes | hope.no)
        plainly_out = (self.goal > bar) & hope.no & (hope.excess > _PLAINLY) & (self.rounds == 1)
        return unknown & (for_certificate | plainly_out)

    def _next_in_turn(self, candidates: Array) -> Array:
        """The cheapest, whose success would make the others' runs needless. More go at once as more have failed."""
        waiting = np.flatnonzero(candidates & (self.rounds <= max(_PATIENCE, self.rounds[candidates].min())))
        count = self.question.top + np.count_nonzero(self.rounds > 1) // 4
        return np.isin(np.arange(self.count), waiting[np.argsort(-self.goal[waiting], kind="stable")[:count]])

    def _add_cohort(self) -> bool:
        """Whether the budget allowed it."""
        size = max(SMALLEST_COHORT, int(_COHORT_GROWTH * np.count_nonzero(self.rounds)))
        size = min(size, (self.limit - self.runner.calls) // (MOST_COST * self.first_round))
        if not size:
            return False
        designs, self.waiting = np.sort(self.waiting[:size]), self.waiting[size:]
        self.cohorts.append(Cohort(self.options.batch(self.runner, designs), self.first_round, self.question))
        self.rounds[designs] = 1
        return True

    def _double(self, wanted: Array) -> bool:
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
        looks = [self._look_at(one, feasibility, standing) for one in self.cohorts]
        chance = np.where(self.tried, feasibility.chance, np.where(feasibility.verdicts < 0, 0, np.nan))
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
