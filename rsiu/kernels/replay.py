"""Replaying recorded periods of arrivals.

A log is a list of cells, period by period, each with some arrivals at a time or within a span. `offsets` says where
each period's cells start. A replication's randomness all follows from its key, so any part of it can be made again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rsiu.kernels.base import Array, Floats, Ints, lean_kernel

_STEP, _ONE = np.uint64(0x9E3779B97F4A7C15), np.uint64(1)
_CHOOSING, _SWAPPING, _PLACING = range(3)  # the branches of a replication's key
_ATTEMPTS = 32  # to find a period that is not in play already


class Cells(NamedTuple):
    offsets: Ints
    starts: Floats
    sizes: Ints
    spans: Floats  # 0 where the time is exact
    groups: Floats  # [k, j]: the chance that the next group in a span with k arrivals left has at most j.
    period: float


class Choice(NamedTuple):
    """How each period of a replication picks recorded ones."""

    n: int
    block: int  # consecutive periods that are taken from each random start
    layers: int  # periods that are played at once
    stay: Floats  # the chance that each is kept when it is picked. It is empty where all are equally likely.
    spare: Floats  # the cumulative chances of those that replace it otherwise


@lean_kernel()
def _child(key: Any, index: int) -> Any:
    """As in `kernels.random`, which a kernel here may not call."""
    word = key + (np.uint64(index) + _ONE) * _STEP
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@lean_kernel()
def _uniform(key: Any, index: int) -> float:
    return (np.int64(_child(key, index) >> np.uint64(12)) + 0.5) * 2.0**-52


@lean_kernel()
def _choose(key: Any, turn: int, choice: Choice, out: Ints) -> None:
    """The recorded period of each layer. They differ, since a period on top of itself would be all ties."""
    for layer in range(choice.layers):
        starts = _child(_child(_child(key, _CHOOSING), turn // choice.block), layer)
        for attempt in range(_ATTEMPTS):
            picked = (int(_uniform(starts, attempt) * choice.n) + turn % choice.block) % choice.n
            if len(choice.stay):
                u = _uniform(_child(_child(_child(key, _SWAPPING), turn), layer), attempt)
                if u > choice.stay[picked]:
                    picked = _first_above(choice.spare, (u - choice.stay[picked]) / (1 - choice.stay[picked]))
            out[layer], earlier = picked, 0
            while out[earlier] != picked:
                earlier += 1
            if earlier == layer:
                break


@lean_kernel()
def _first_above(rising: Floats, u: float) -> int:
    low, high = 0, len(rising) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if rising[middle] > u else (middle + 1, high)
    return low


@lean_kernel()
def fill_picks(keys: Array, turns: Ints, stride: int, choice: Choice, out: Ints) -> None:
    """The periods that each row played at every `stride`-th of its first turns, one row after another."""
    done = 0
    for row in range(len(keys)):
        for turn in range(0, turns[row], stride):
            _choose(keys[row], turn, choice, out[done:])
            done += choice.layers


@lean_kernel()
def _group_size(groups: Floats, left: int, key: Any) -> int:
    return left if left >= len(groups) else _first_above(groups[left], _uniform(key, 0))


@lean_kernel()
def _place_several(start: float, span: float, size: int, groups: Floats, kept: float, key: Any, out: Floats) -> int:
    """As `place`, for one cell."""
    count = 1 if span == 0 else size
    if span > 0 and len(groups):
        count, left = 0, size
        while left:
            left -= _group_size(groups, left, _child(key, count))
            count += 1
    done, rest = 0, 1.0  # of the span
    for number in range(count):
        group = _child(key, number)
        together = size if count == 1 else 1 if not len(groups) else _group_size(groups, size, group)
        size -= together
        u = _uniform(group, 1)
        rest *= u if number == count - 1 else math.exp(math.log(u) / (count - number))  # the least of so many uniforms
        if kept == 1 or _uniform(group, 2) < kept:
            for _ in range(min(together, len(out) - done)):
                out[done] = start + span * (1 - rest)
                done += 1
            if done == len(out):
                break
    return done


@lean_kernel()
def place(cells: Cells, period: int, kept: float, key: Any, out: Floats) -> int:
    """Write a period's first times in order, keeping each group with a chance, and say how many there are."""
    first, end, done = cells.offsets[period], cells.offsets[period + 1], 0
    starts, sizes, spans = cells.starts[first:end], cells.sizes[first:end], cells.spans[first:end]
    for cell in range(len(starts)):
        if done == len(out):
            break
        u = _uniform(key, cell)
        if sizes[cell] > 1:
            done += _place_several(
                starts[cell], spans[cell], sizes[cell], cells.groups, kept, _child(key, cell), out[done:]
            )
        elif u < kept:
            out[np.uint64(done)] = starts[cell] + spans[cell] * (u / kept)
            done += 1
    return done


@lean_kernel()
def _merge(times: Floats, have: int, more: Floats) -> int:
    """Merge sorted times into the first `have` of others, as far as there is room, and say how many there are then."""
    old, new = have - 1, len(more) - 1
    while new >= 0:
        from_old = old >= 0 and times[old] > more[new]
        if old + new + 1 < len(times):
            times[old + new + 1] = times[old] if from_old else more[new]
        old, new = (old - 1, new) if from_old else (old, new - 1)
    return min(have + len(more), len(times))


@lean_kernel()
def play(keys: Array, cells: Cells, choice: Choice, kept: float, picked: Ints, spare: Floats, gaps: Floats) -> None:
    """Fill each row with gaps. The last layer keeps a share `kept`. `picked` and `spare` are room to work in."""
    for row in range(len(keys)):
        key, out, done, turn, before = keys[row], gaps[row], 0, 0, 0.0
        while done < len(out):
            _choose(key, turn, choice, picked)
            times, count = out[done:], 0
            for layer in range(choice.layers):
                own = _child(_child(_child(key, _PLACING), turn), layer)
                share = kept if layer == choice.layers - 1 else 1.0
                placed = place(cells, picked[layer], share, own, spare[: len(times)] if layer else times)
                count = _merge(times, count, spare[:placed]) if layer else placed
            for draw in range(count):
                times[draw], before = max(times[draw] - before, 0.0), times[draw]
            done, turn, before = done + count, turn + 1, before - cells.period


@lean_kernel()
def play_exact(
    keys: Array, offsets: Ints, times: Floats, period: float, choice: Choice, picked: Ints, gaps: Floats
) -> None:
    """The same as `play`, for one whole layer of exact times. Here `offsets` count arrivals."""
    for row in range(len(keys)):
        out, done, turn, before = gaps[row], 0, 0, 0.0
        while done < len(out):
            _choose(keys[row], turn, choice, picked)
            own, rest = times[offsets[picked[0]] : offsets[picked[0] + 1]], out[done:]
            count = min(len(own), len(rest))
            if count:
                rest[0], before = own[0] - before, own[count - 1]
                for draw in range(count - 1):
                    rest[draw + 1] = own[draw + 1] - own[draw]
            done, turn, before = done + count, turn + 1, before - period


@lean_kernel()
def fill_crowding(offsets: Ints, times: Floats, sizes: Ints, reach: float, out: Floats) -> None:
    """For each period, the sum over pairs of its arrivals of exp(-distance / reach)."""
    for period in range(len(out)):
        total = behind = before = 0.0
        for cell in range(offsets[period], offsets[period + 1]):
            behind, before = behind * math.exp((before - times[cell]) / reach), times[cell]
            total += sizes[cell] * (behind + (sizes[cell] - 1) / 2)
            behind += sizes[cell]
        out[period] = total
