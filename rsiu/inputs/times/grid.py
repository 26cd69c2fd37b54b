"""What the spacing of some times shows: the step to which they were rounded, and rows that were exported twice."""

import math

import numpy as np

from rsiu.kernels.base import Array, Floats

_FEWEST_DISTINCT, _FEWEST_IF_TIED, _TIED = 8, 3, 4  # that fall on a coarse grid by chance under once in 100
_FINEST_DIGITS, _MOST_STEPS_IN_A_GAP, _OFF_GRID = 3, 12, 1e-3
# In groups or after rounding, a time is shared by an even number at most about half the time. 0.6^50 is 1e-11.
_SHORTEST_DOUBLED_RUN = 50


def is_on_grid(times: Floats, step: float) -> bool:
    steps = times / step
    return bool(np.abs(steps - np.round(steps)).max(initial=0) < _OFF_GRID)


def resolution_of(times: Floats, whole: float) -> float:
    """The largest step that divides `whole` and of which all the times are multiples. 0 if none is evident."""
    distinct = np.unique(times)
    if len(distinct) < (_FEWEST_IF_TIED if len(times) >= _TIED * len(distinct) else _FEWEST_DISTINCT):
        return 0.0
    values = np.append(distinct, whole)
    for scale in 10 ** np.arange(_FINEST_DIGITS + 1):
        if np.abs(values).max() * scale < 2**53 and is_on_grid(values * scale, 1):
            return float(np.gcd.reduce(np.round(values * scale).astype(np.int64)) / scale)
    # Such as minutes that were given as hours.
    least = np.diff(distinct).min()
    for parts in range(1, _MOST_STEPS_IN_A_GAP + 1):
        steps = whole / least * parts
        if 1 <= steps < 1e6 and is_on_grid(distinct, whole / round(steps)):
            return whole / round(steps)
    return 0.0


def doubled_run(rows: Array) -> tuple[Array, Array, int] | None:
    """The first, the last and the number of a long run of values, in sorted order, that each come in pairs."""
    distinct, counts = np.unique(rows, return_counts=True, axis=0 if rows.ndim > 1 else None)
    runs = np.flatnonzero(np.diff(counts % 2 == 0, prepend=False, append=False)).reshape(-1, 2)
    first, stop = max(runs.tolist(), key=lambda run: run[1] - run[0], default=(0, 0))
    if stop - first < _SHORTEST_DOUBLED_RUN:
        return None
    return distinct[first], distinct[stop - 1], int(counts[first:stop].sum()) // 2


def usual_step(times: Floats) -> float:
    """The spacing of times that mostly follow each other at one, with any gaps being multiples of it. Else 0."""
    gaps = np.diff(np.unique(times))
    if len(gaps) < 2 or not math.isclose(step := float(gaps.min()), np.median(gaps), rel_tol=_OFF_GRID):
        return 0.0
    return step if is_on_grid(gaps, step) else 0.0
