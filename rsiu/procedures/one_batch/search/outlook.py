"""What the trials so far say of any design: which leads, which are worth running, and which should be finalists."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inference.surrogate import margins
from rsiu.inference.surrogate.noise import apart
from rsiu.inference.surrogate.response import Response
from rsiu.kernels.base import Floats, Ints
from rsiu.procedures.one_batch.search.spaces import distinct
from rsiu.procedures.one_batch.search.trials import Trials

_MOST_MODELLED = 200  # designs, nearest the leader; a step's time grows as their cube
_MOVES, _RANDOM, _GENERATIONS, _PARENTS = 250, 100, 3, 8  # in looking for the designs with most promise
_BOLDNESS = 10  # times the model's doubt, in a bold step. A model of one hill is too sure that there is no other.
_SHORTLIST, _DRAWS = 48, 256
_LEAST_MARGIN = 0.01  # on the warped scale
_NEARLY_SAFEST = 0.8  # of the way from a limit to the safest design
# Finalists lie these shares of that margin inside the limits, since the margin that will be needed is not known.
_RUNGS = (1.0, 1.4, 2.5, 0.75, 1.8, 0.5, 1.2, 0.25)


class Errors(NamedTuple):
    """Of a mean in the last comparison, as multiples of one replication's standard deviation."""

    inputs: Floats  # by aim
    widened: Floats  # the same, as the bounds will count it
    noise: float
    luck: Floats  # in standard errors

    @property
    def whole(self) -> Floats:
        return np.hypot(self.inputs, self.noise)

    @property
    def needed(self) -> Floats:
        """How far inside a limit a design must be."""
        return (margins.NEEDED + self.luck) * np.hypot(np.maximum(self.inputs, self.widened), self.noise)


class Outlook:
    """The leader is the best tried design that looks far enough inside the limits, or with none, the nearest."""

    leader: Floats
    responses: list[Response]  # by aim

    def __init__(self, trials: Trials, errors: Errors, last: Outlook | None, refit: bool, early: bool = False) -> None:
        """An `early` one aims at the whole margin, even if no design is known to have it."""
        self._early = early
        self.trials, self.space, self.errors = trials, trials.space, errors
        rows = self._nearest(last.leader) if last else np.arange(min(len(trials), _MOST_MODELLED))
        self.tried, self.observed = trials.points[rows], trials.observed(rows)
        self.responses = [
            Response(self.observed[number], aim.limit, last.responses[number].shape if last else None, refit)
            for number, aim in enumerate(trials.aims)
        ]
        self.goal = self.responses[0] if trials.aims[0].limit is None else None
        self._limits = {number: aim.limit for number, aim in enumerate(trials.aims) if aim.limit is not None}
        gains, (room, sds) = self._gains(self.tried), self._room(self.tried)
        shortfall = np.maximum(-room, 0).sum(axis=0)
        best = np.lexsort([-special.log_ndtr(room / sds).sum(axis=0), -gains, shortfall])[0]
        self.leader, self.feasible = self.tried[best], not shortfall[best]
        self._gain = float(gains[best])

    def _nearest(self, leader: Floats) -> Ints:
        """The rows of the trials. One with more runs says more, so it counts as nearer."""
        points = self.trials.points
        gaps = apart(self.space.features(points), self.space.features(leader[None])).sum(axis=0)[:, 0]
        return np.argsort(gaps / self.trials.counts(points) ** 0.25, kind="stable")[:_MOST_MODELLED]

    @property
    def value(self) -> float:
        """The leader's goal, as the model has it, in the user's units and sign."""
        return self.space.setup.sign * (float(self.goal.warp.undone(self._gain)) if self.goal else self._gain)

    def _gains(self, points: Floats) -> Floats:
        if self.goal:
            return self.goal.marginals(self.space.features(points))[0]
        return self.space.setup.sign * self.space.computed(points, self.space.setup.judged[0])

    def _thresholds(self, share: float) -> Floats:
        """The warped means that are this share of the needed margin inside each limit.

        If no design has such a margin, those that come near to the safest are taken to, or the search would pay any
        price for the last scrap of safety.
        """
        sds, thresholds = share * self.errors.needed, []
        for aim, (limit, safest) in zip(self._limits, self._reach, strict=True):
            wanted = margins.threshold(self.observed[aim], self._limits[aim], sds[aim])
            within_reach = np.inf if self._early else limit + _NEARLY_SAFEST * max(safest - limit, 0)
            thresholds.append(min(float(self.responses[aim].warp(wanted)), within_reach))
        return np.array(thresholds)[:, None]

    @cached_property
    def _reach(self) -> list[tuple[float, float]]:
        """For each limit, as warped means: the limit, and the safest that a tried design is fairly sure to be."""
        reach = []
        for aim in self._limits:
            means, sds = self.responses[aim].marginals(self.responses[aim].features)
            reach.append((float(self.responses[aim].warp(self._limits[aim])), float(np.max(means - sds / 2))))
        return reach

    @cached_property
    def _aimed_at(self) -> Floats:
        return self._thresholds(1.0)

    def _room(self, points: Floats) -> Floats:
        """(2, limits, designs): how far each warped mean is beyond the needed margin, and the model's doubt of that."""
        features = self.space.features(points)
        found = np.array([self.responses[aim].marginals(features) for aim in self._limits])
        means, sds = found.reshape(len(self._limits), 2, len(points)).swapaxes(0, 1)
        return np.array([means - self._aimed_at, sds])

    def _promise(self, points: Floats, bold: bool) -> Floats:
        """The log of the expected gain over the leader. Until one looks feasible, of the chance of being so."""
        if not self.feasible:
            logs = np.zeros(len(points))
        elif self.goal:
            means, sds = self.goal.marginals(*(self.space.features(one) for one in (points, self.leader[None])))
            sds = sds * _BOLDNESS if bold else sds
            logs = np.log(sds) + _log_expected_excess(means / sds)
        else:
            with np.errstate(divide="ignore"):  # a design whose known cost can't win is never run
                logs = np.log(np.maximum(self._gains(points) - self._gain, 0))
        hopeful = np.isfinite(logs)
        if hopeful.any():
            room, sds = self._room(points[hopeful])
            logs[hopeful] += special.log_ndtr(room / sds).sum(axis=0)
        return logs

    def candidates(self, rng: np.random.Generator, roam: bool, bold: bool) -> Floats:
        """The designs with any promise, from the most down. They are found by moves from the best found so far."""
        near, far = self.space.near(self.leader[None], _MOVES, rng), self.space.some(_RANDOM if roam else 0, rng)
        points = distinct(np.vstack([self.tried, near, far]))
        promise = self._promise(points, bold)
        for _ in range(_GENERATIONS):
            parents = points[np.argsort(-promise, kind="stable")[:_PARENTS]]
            points = distinct(np.vstack([points, self.space.near(parents, _MOVES // 2, rng)]))
            promise = np.append(
                promise, self._promise(points[len(promise) :], bold) if len(points) > len(promise) else []
            )
        order = np.argsort(-promise, kind="stable")
        return points[order[np.isfinite(promise[order])]]

    def in_turn(self, candidates: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Each of these adds most to the gain that is expected from those before it."""
        points = distinct(np.vstack([self.leader, candidates[:_SHORTLIST]]))
        draws = [response.samples(self.space.features(points), _DRAWS, rng) for response in self.responses]
        shortfall = np.zeros((len(points), _DRAWS))
        for aim, threshold in zip(self._limits, self._aimed_at, strict=True):
            shortfall += np.maximum(threshold - draws[aim], 0)
        if self.feasible:
            gains = draws[0] if self.goal else self._gains(points)[:, None]
            gains = np.where(shortfall > 0, 0, gains - gains[0])[1:]
        else:
            gains = (shortfall[0] - shortfall)[1:]
        chosen, had = list[int](), np.zeros(_DRAWS)
        while len(chosen) < min(count, len(gains)):
            added = np.maximum(gains - had, 0).mean(axis=1)
            added[chosen] = -1
            chosen.append(int(added.argmax()))
            had = np.maximum(had, gains[chosen[-1]])
        return points[1:][chosen]

    def telling_runs(self, points: Floats) -> Floats:
        """Few are needed where the model knows little."""
        features, leader = self.space.features(points), self.space.features(self.leader[None])
        return np.max([response.telling_runs(features, leader) for response in self.responses], axis=0)

    def finalists(self, count: int, others: Floats | None = None) -> Floats:
        """The best design at each of several margins, and then the next best, among those tried and any `others`."""
        points = self.tried if others is None else distinct(np.vstack([self.tried, others]))
        gains, (room, sds) = self._gains(points), self._room(points)
        if self.goal:  # fresh runs may pick any finalist, so one that the model knows little of is a risk
            features, leader = self.space.features(points), self.space.features(self.leader[None])
            gains = gains - self.goal.marginals(features, leader)[1] / 2
        doubted, rankings = room + self._aimed_at - sds / 2, []
        for share in _RUNGS if self._limits else (1.0,):
            shortfall = np.maximum(self._thresholds(share) - doubted, 0).sum(axis=0)
            rankings.append(np.lexsort([-doubted.sum(axis=0), -gains, shortfall]))
        # With a known goal, a runner-up is dearer and no safer, and would only take runs from the rest.
        ranked = np.array(rankings).T[: None if self.goal else 1]
        return points[list(dict.fromkeys(ranked.ravel().tolist()))[:count]]

    def safest_first(self, points: Floats) -> Floats:
        """By the chance of clearing every limit's margin, if the error is as large as the margin implies."""
        room, limits = self._room(points)[0], np.array([limit for limit, _ in self._reach])[:, None]
        z = margins.NEEDED * room / np.maximum(self._aimed_at - limits, _LEAST_MARGIN)
        return points[np.argsort(-special.log_ndtr(z).sum(axis=0), kind="stable")]

    def luck(self, rng: np.random.Generator) -> Floats:
        """By aim, how far the inputs' data flatter the leader that was chosen on them, in standard errors."""
        return self._lucks(self.tried, rng, None) * self.errors.inputs / self.errors.whole

    def lead_luck(self, start: Floats, rng: np.random.Generator) -> float:
        """The same for its lead over the start, which was not chosen, in standard errors from the inputs alone."""
        return float(np.max(self._lucks(np.vstack([start, self.tried]), rng, 0)))

    def _lucks(self, known: Floats, rng: np.random.Generator, baseline: int | None) -> Floats:
        """By aim, for a choice among these designs and the leaders' neighbours."""
        points = distinct(np.vstack([known, self.space.near(self.finalists(_PARENTS), _MOVES, rng)]))
        features = self.space.features(points)

        def estimated(aim: int, warped: float) -> margins.Estimated:
            """As differences from that warped mean, with the error of a design that has it."""
            response = self.responses[aim]
            mean = float(response.warp.undone(warped))
            se = self.errors.inputs[aim] * margins.sd_at(self.observed[aim], mean) * float(response.warp.slope(mean))
            correlation = response.error_correlation(features, self.space.continuous)
            return margins.Estimated(response.marginals(features)[0] - warped, se, correlation)

        limited = [estimated(aim, threshold) for aim, threshold in zip(self._limits, self._aimed_at[:, 0], strict=True)]
        return margins.luck(estimated(0, self._gain) if self.goal else self._gains(points), limited, rng, baseline)


def _log_expected_excess(z: Floats) -> Floats:
    """The log of the mean of max(z + Z, 0), for a standard normal Z."""
    z = np.clip(z, -1e4, 30)
    return -(z**2 + math.log(2 * math.pi)) / 2 + np.log1p(z * math.sqrt(math.pi / 2) * special.erfcx(-z / math.sqrt(2)))
