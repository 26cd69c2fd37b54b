"""Metropolis-Hastings moves between partitions that sweeps alone would take very long to connect.

Births and deaths find such partitions. Revisits go back and forth among those that any chain has found.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rsiu.kernels.base import Floats, Ints
from rsiu.kernels.regime_jumps import complete, draw_path, fit_guide, log_chances
from rsiu.kernels.regimes import Chain, Prior, is_stable

# Steps of EM. A newborn regime starts as a crude guess, so it needs more.
_STEPS, _BIRTH_STEPS = 2, 4
# Sweeps from one move to the next. Revisits come twice as often once a chain has outlasted what easy series need.
_BIRTH_GAP, _REVISIT_GAP, _EASY_LENGTH = 8, 4, 500
_FIRST_LESSON = 50  # sweeps, before which a chain has not settled


class Guide(NamedTuple):
    forms: Floats
    transitions: Floats
    log_likelihood: float


class Guides(NamedTuple):
    """A stack of guides with the same number of regimes."""

    forms: Floats
    log_transitions: Floats
    log_likelihoods: Floats

    @classmethod
    def of(cls, guides: Iterable[Guide]) -> Guides:
        forms, transitions, log_likelihoods = map(np.array, zip(*guides, strict=True))
        return cls(forms, np.log(transitions), log_likelihoods)


class Jumps:
    """The moves for one series. They leave a chain's transitions stale, so a sweep must come next."""

    def __init__(self, data: Floats, prior: Prior, rng: np.random.Generator) -> None:
        self._data, self._prior, self._rng = data, prior, rng
        self._known: set[bytes] = set()
        self._guides: list[Guide] = []
        self._stacks: dict[int, Guides] = {}

    def stops(self, done: int, length: int) -> list[int]:
        """Where the chains wait for `learn`: at each doubling of their length, but not in the half that is kept."""
        stops = [length - length // 2, length]
        while stops[0] // 2 >= _FIRST_LESSON:
            stops.insert(0, stops[0] // 2)
        return [stop for stop in stops if stop > done]

    def learn(self, partitions: Iterable[Ints]) -> None:
        """Add a guide for each partition that has none."""
        for states in partitions:
            _, firsts, path = np.unique(states, return_index=True, return_inverse=True)
            path = firsts.argsort().argsort()[path]
            if path.tobytes() not in self._known:
                self._known.add(path.tobytes())
                self._guides.append(self._fit(path, len(firsts), _STEPS))
        self._stacks = {
            regimes: Guides.of(guide for guide in self._guides if len(guide.forms) == regimes)
            for regimes in {len(guide.forms) for guide in self._guides}
        }

    def before_sweep(self, chain: Chain, step: int) -> None:
        """Make the moves that are due."""
        if len(chain.weights) == 1:
            return
        if step % _BIRTH_GAP == _BIRTH_GAP - 1:
            self.birth_or_death(chain)
        if step % (_REVISIT_GAP if step < _EASY_LENGTH else _REVISIT_GAP // 2) == 0:
            self.revisit(chain)

    def revisit(self, chain: Chain) -> bool:
        """Propose a partition from any of the guides statistics, whatever the chain's present one."""
        labels, old, regimes = self._numbered(chain)
        if regimes not in self._stacks:
            return False
        guide = self._guides[int(self._rng.random() * len(self._guides))]
        if (new := self._draw(guide)) is None:
            return False
        ratio = self._log_chance(old, self._stacks[regimes]) - self._log_chance(new, self._stacks[len(guide.forms)])
        return self._decide(chain, labels, regimes, new, ratio)

    def birth_or_death(self, chain: Chain) -> bool:
        """Propose a regime around one period, the anchor, or propose to do without the anchor's regime."""
        labels, old, regimes = self._numbered(chain)
        birth = self._rng.random() < 0.5
        if regimes == (len(labels) if birth else 1):
            return False
        # The numbering is random, so a death is as likely to pick a small regime as a large one.
        candidates = np.arange(len(old)) if birth else np.flatnonzero(old == 0)
        anchor = int(candidates[int(self._rng.random() * len(candidates))])
        there, back = (self._with_birth, self._with_death) if birth else (self._with_death, self._with_birth)
        guide = there(old, regimes, anchor)
        if (new := self._draw(guide)) is None:
            return False
        ratio = self._log_chance(old, Guides.of([back(new, len(guide.forms), anchor)]))
        ratio -= self._log_chance(new, Guides.of([guide]))
        ratio += _log_anchor_odds(new, anchor) if birth else -_log_anchor_odds(old, anchor)
        return self._decide(chain, labels, regimes, new, ratio)

    def _with_birth(self, path: Ints, regimes: int, anchor: int) -> Guide:
        """The newborn starts with the anchor's neighbours: in time, in one series, in all, or in all and the lags."""
        kind, series, reach, local = self._rng.random(4)
        d, periods = len(self._prior.scatter), len(path)
        if kind < 0.1:
            points: Floats = np.arange(float(periods))[None]
        elif kind < 0.55:
            points = self._data[None, -1 - int(series * d)]
        else:
            points = self._data[-d:] if kind < 0.8 else self._data[1:]
        distances = ((points - points[:, anchor, None]) ** 2).sum(axis=0)
        rank = int(periods / 3 / 16**reach)
        near = distances <= np.partition(distances, rank)[rank]
        if local < 0.5:
            near &= path == path[anchor]
        return self._fit(np.where(near, regimes, path), regimes + 1, _BIRTH_STEPS)

    def _with_death(self, path: Ints, regimes: int, anchor: int) -> Guide:
        return self._fit(np.where(path == path[anchor], -1, path - (path > path[anchor])), regimes - 1, _STEPS)

    def _fit(self, path: Ints, regimes: int, steps: int) -> Guide:
        return Guide(*fit_guide(self._data, self._prior, path, regimes, steps))

    def _numbered(self, chain: Chain) -> tuple[Ints, Ints, int]:
        """The labels in random order with those in use first, the states as places in it, and the number in use."""
        empty = np.bincount(chain.states, minlength=len(chain.weights)) == 0
        labels = (empty + self._rng.random(len(empty))).argsort()
        return labels, labels.argsort()[chain.states], len(empty) - int(np.count_nonzero(empty))

    def _draw(self, guide: Guide) -> Ints | None:
        """A path from the guide, unless it leaves a regime out or is not numbered as `log_chances` assumes."""
        regimes, periods = len(guide.forms), int(self._data.shape[1])
        path = draw_path(self._data, guide.forms, guide.transitions, self._rng.random(periods))
        if np.count_nonzero(np.bincount(path)) < regimes:
            return None
        _, numbers = log_chances(self._data, path, guide.forms[None], np.log(guide.transitions)[None], np.zeros(1))
        return path if numbers[0].tolist() == list(range(regimes)) else None

    def _log_chance(self, path: Ints, guides: Guides) -> float:
        return float(np.logaddexp.reduce(log_chances(self._data, path, *guides)[0]))

    def _decide(self, chain: Chain, labels: Ints, regimes: int, path: Ints, log_ratio: float) -> bool:
        """Complete the proposal, and accept or refuse it. `log_ratio` is that of drawing the two partitions."""
        proposed, threshold = int(path.max()) + 1, -self._rng.standard_exponential()
        changed = labels[: max(regimes, proposed)]
        proposal = Chain(labels[path], *(array.copy() for array in chain[1:]))
        log_ratio += _log_labellings(len(labels), proposed) - _log_labellings(len(labels), regimes)
        log_ratio += complete(self._data, self._prior, chain, proposal, changed, self._rng)
        if not log_ratio > threshold:  # so that NaN is refused
            return False
        if self._prior.stable and not all(is_stable(one.ravel(), *one.shape) for one in proposal.coefficients[changed]):
            return False
        for array, values in zip(chain, proposal, strict=True):
            array[:] = values
        return True


def _log_labellings(labels: int, regimes: int) -> float:
    return math.log(math.perm(labels, regimes))


def _log_anchor_odds(path: Ints, anchor: int) -> float:
    """Of a death from this path picking the anchor, against a birth's picking it."""
    sizes = np.bincount(path)
    return math.log(len(path) / (len(sizes) * sizes[path[anchor]]))
