"""The steps of a search, from a spread of first designs to its finalists."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rsiu.inference.surrogate.margins import input_ratios
from rsiu.kernels.base import Floats, Ints
from rsiu.procedures.one_batch.options import MOST_COST
from rsiu.procedures.one_batch.search.outlook import Errors, Outlook
from rsiu.procedures.one_batch.search.spaces import Space
from rsiu.procedures.one_batch.search.trials import Trials
from rsiu.simulation.problem import uncertain
from rsiu.simulation.runner import Runner
from rsiu.simulation.shortlist import Shortlist

_PROBE_STAGE = 3
_FEWEST_RUNS, _MOST_DESIGNS, _MOST_FIRST = 2, 1500, 120  # a design's runs; all the designs; and the first spread
# A design's usual replications grow from the calls over the first of these to the calls over the second, each for a
# root of a dimension.
_FIRST_DESIGNS, _LAST_DESIGNS = 150, 20
_FIRST_SHARE, _PROBE_SHARE, _CHECK_SHARE = 0.18, 0.1, 0.12  # of the calls: the spread, input error, likely finalists
_PROBE_AT, _ROAM_UNTIL = 0.35, 0.6  # shares of the calls. After the second, only moves from good designs are tried.
_FEWEST_PROBED, _MOST_PROBED = 8, 200
_MOST_STEPS = 60
_LAST_MOVES = 500  # from the likely finalists, to find untried designs that would make better ones
_SMALLEST_STEP, _LARGEST_STEP = 4, 16  # in designs
_TELLING = 2  # times the runs whose noise equals the model's doubt
_REFIT_GROWTH = 1.25  # of the calls, between fits of the hyperparameters
_MOST_AHEAD = 4  # times the usual replications, that one design may have


class Step(NamedTuple):
    calls: int
    leader: Any
    value: float
    feasible: bool  # whether it looked far enough inside the limits


def shortlist(runner: Runner, space: Space, points: Floats, stage: int) -> Shortlist:
    setup = space.listed(points)._replace(inputs=runner.setup.inputs)
    return Shortlist(runner, setup, partial(space.placed, points=points), stage)


class Exploration:
    """It makes at most `calls`. A finalist is expected to get `replications` in the comparison that follows."""

    def __init__(self, runner: Runner, space: Space, calls: int, replications: int) -> None:
        self.runner, self.space, self.calls, self.trials = runner, space, calls, Trials(runner, space)
        none = np.zeros(len(self.trials.aims))
        self.errors = Errors(none, none, replications**-0.5, none)
        self.steps, self._rng, self._fitted_at = list[Step](), np.random.default_rng([runner.seed, 0]), 0
        self.lead_luck = 0.0  # as in `Question`. Finalists that were all picked alike are flattered alike.
        self._fewest = max(_FEWEST_RUNS, round(calls / _MOST_DESIGNS))
        self._first, self._last = (
            max(_FEWEST_RUNS, calls / (designs * math.sqrt(space.axes or 1)))
            for designs in (_FIRST_DESIGNS, _LAST_DESIGNS)
        )

    def finalists(self, count: int, start: Floats) -> Floats:
        size = min(max(2 * self.space.axes + 2, 10, int(_FIRST_SHARE * self.calls / self._fewest)), _MOST_FIRST)
        first = self.space.spread(min(size, self.calls // (2 * self._fewest)), start, self._rng)
        self._run(first, np.full(len(first), self._fewest))
        outlook = self._explored(self._look(None), _PROBE_AT)
        if uncertain(self.runner.setup.inputs):
            self._probe(outlook)
        outlook = self._explored(self._look(outlook), 1 - _CHECK_SHARE)
        for rounds_left in (3, 2, 1):
            near = self.space.near(outlook.finalists(count), _LAST_MOVES, self._rng) if rounds_left > 1 else None
            outlook = self._checked(outlook, outlook.finalists(count + 1, near), rounds_left)
        if self.errors.inputs.any():
            self.errors = self.errors._replace(luck=outlook.luck(self._rng))
            outlook = Outlook(self.trials, self.errors, outlook, refit=False)
            if len(self.space.allowed(start)):
                self.lead_luck = outlook.lead_luck(start, self._rng)
        return outlook.safest_first(outlook.finalists(count))

    @property
    def luck(self) -> dict[str | None, float]:
        """As in `Question`. An output with several aims has the most of theirs."""
        return {self.trials.aims[aim].output: float(self.errors.luck[aim]) for aim in np.argsort(self.errors.luck)}

    @property
    def _replications(self) -> int:
        """The most that a step gives one design. They grow, since the differences that are left get smaller."""
        return round(self._first * (self._last / self._first) ** (self.runner.calls / self.calls))

    def _look(self, last: Outlook | None) -> Outlook:
        if refit := self.runner.calls >= _REFIT_GROWTH * self._fitted_at:
            self._fitted_at = self.runner.calls
        early = self.errors.inputs.any() and self.runner.calls < _ROAM_UNTIL * self.calls
        outlook = Outlook(self.trials, self.errors, last, refit, bool(early))
        (label,) = self.space.labels(outlook.leader[None])
        self.steps.append(Step(self.runner.calls, label, outlook.value, outlook.feasible))
        self.runner.progress.say(f"{len(self.trials):,} designs tried")
        return outlook

    def _explored(self, outlook: Outlook, share: float) -> Outlook:
        """Step on until this share of the calls is spent, or no design has any promise."""
        while self.runner.calls < share * self.calls:
            usual, step = self._replications, self.calls / _MOST_STEPS
            roam = self.runner.calls < _ROAM_UNTIL * self.calls
            candidates = outlook.candidates(self._rng, roam, bold=roam and len(self.steps) % 2 == 0)
            candidates = candidates[self.trials.counts(candidates) < _MOST_AHEAD * usual]
            chosen = outlook.in_turn(candidates, _LARGEST_STEP, self._rng)
            more = np.clip(_TELLING * outlook.telling_runs(chosen), self._fewest, usual).astype(np.int64)
            size = max(_SMALLEST_STEP, int(np.searchsorted(more.cumsum(), step)))
            chosen, counts = chosen[:size], (self.trials.counts(chosen) + more)[:size]
            # The leader has at least as many runs as any rival, so that all of theirs are paired.
            points, counts = np.vstack([outlook.leader, chosen]), np.append(counts.max(initial=usual), counts)
            if not self._run(points, counts):
                break
            outlook = self._look(outlook)
        return outlook

    def _run(self, points: Floats, counts: Ints) -> bool:
        """Bring as many of the designs to their counts as the calls allow. Returns whether any was run."""
        before = self.runner.calls
        affordable = before + np.maximum(counts - self.trials.counts(points), 0).cumsum() <= self.calls
        self.trials.run_to(points[affordable], counts[affordable])
        return self.runner.calls > before

    def _probe(self, outlook: Outlook) -> None:
        """Measure the input error at the leader, which sets how far inside the limits to look."""
        replications = min(max(int(_PROBE_SHARE * self.calls / MOST_COST), _FEWEST_PROBED), _MOST_PROBED)
        runner = shortlist(self.runner, self.space, outlook.leader[None], _PROBE_STAGE)
        inputs, widened = input_ratios(runner, replications, [aim[:2] for aim in self.trials.aims])
        self.errors = self.errors._replace(inputs=inputs, widened=widened)
        self.errors = self.errors._replace(luck=Outlook(self.trials, self.errors, outlook, False).luck(self._rng))

    def _checked(self, outlook: Outlook, points: Floats, rounds_left: int) -> Outlook:
        """Level up the runs of the likely finalists, with a share of the calls that are left."""
        counts, spare = self.trials.counts(points), (self.calls - self.runner.calls) // rounds_left
        levels = np.arange(1, len(points) + 1)
        level = int(((spare + np.sort(counts).cumsum()) // levels).min())
        return self._look(outlook) if self._run(points, np.full(len(points), max(level, _FEWEST_RUNS))) else outlook
