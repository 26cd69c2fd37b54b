"""Which equal times in a log are groups that came together, and which are only the work of rounding.

A typical arrival shares its stamp with the rest of its group, and with strangers. There are as many of those as there
are arrivals on the next stamp, which is seen. So the sizes of groups follow by deconvolution.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsiu.kernels.base import Floats, Ints

_LARGEST_SPLIT = 64  # arrivals on one stamp. More are one group, in a log that has groups.
_NEGLIGIBLE = 0.05  # a ratio of the ties that chance gives to those that are seen, or the reverse
_CLEAR = 3.0  # standard errors
# With strangers on more stamps than this share, a rate that changes from one stamp to the next would pass for groups.
_MOST_CROWDED = 0.5
_EM_STEPS = 100


class Ties(NamedTuple):
    spread: float = 0.0  # the span after each stamp over which its arrivals are spread
    groups: Floats = np.zeros((0, 0))  # as in `kernels.replay.Cells`; empty if all come singly


def tied(arrivals: Floats) -> tuple[Ints, Floats, Ints]:
    """From rows of (period, time): each distinct one's period and time, in order, and how often it occurs."""
    rows, times = arrivals.T
    steps = np.diff(rows)
    if ((steps < 0) | (steps == 0) & (np.diff(times) < 0)).any():
        rows, times = arrivals[np.argsort(rows + 1j * times)].T
    firsts = np.flatnonzero((np.diff(rows, prepend=-1) != 0) | (np.diff(times, prepend=-1) != 0))
    return rows[firsts].astype(np.int64), times[firsts], np.diff(firsts, append=len(rows))


def ties_in(arrivals: Floats, resolution: float) -> Ties:
    """Stamps stand as they are if rounding explains few of their ties, or if they avoid ties, as booked slots do."""
    if not resolution:
        return Ties()
    rows, times, sizes = tied(arrivals)
    adjacent = (np.diff(rows) == 0) & (np.diff(times) < 1.5 * resolution)
    before, after = np.append(0, sizes[:-1] * adjacent), np.append(sizes[1:] * adjacent, 0)
    seen, by_chance = sizes * (sizes - 1), sizes * (before + after) / 2
    least, most = sorted([seen.sum(), by_chance.sum()])
    if least <= _NEGLIGIBLE * most:
        return Ties()
    # A stamp's pairs with its neighbours are counted again at theirs, so the terms are not quite independent.
    clear = np.sum(seen - by_chance) > _CLEAR * np.linalg.norm(seen - by_chance)
    neighbours = np.minimum(np.append(before, after), _LARGEST_SPLIT)
    strangers = np.bincount(neighbours, np.tile(sizes, 2), _LARGEST_SPLIT + 1) / (2 * sizes.sum())
    if not clear or 1 - strangers[0] > _MOST_CROWDED:
        return Ties(resolution)
    return Ties(resolution, _groups(sizes, strangers))


def _groups(sizes: Ints, strangers: Floats) -> Floats:
    """The distribution function of the size of an arrival's own group, given how many share its stamp, by EM."""
    counts = np.arange(_LARGEST_SPLIT + 1)
    on_stamp = np.bincount(sizes, sizes, len(counts))[: len(counts)]
    others = counts[:, None] - counts
    likelihood = np.where((others >= 0) & (counts > 0), strangers[np.abs(others)], 0)
    own = np.ones(len(counts))
    for _ in range(_EM_STEPS):
        posterior = likelihood * (own + 1e-9)
        posterior[1:] /= posterior[1:].sum(axis=1, keepdims=True)
        own = on_stamp @ posterior
    return np.where(others > 0, np.cumsum(posterior, axis=1), 1.0)
