"""How wide a bound would be with more data and more runs, and how much of each would bring it down to a margin.

With f times the data and r times the runs, the width is taken to be (z sqrt(V/f + N/r) + e/f) sqrt(1 + x/r). V and N
are the variances from the data and from the noise, and z is the normal quantile. The guards that stay however many runs
are made add e. x is whatever else today's width holds: the gradient's noise, and the guards for few runs.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inference.comparison_error import ComparisonErrors
from rsiu.inference.sources import Sources, plausible
from rsiu.kernels.base import Floats, Ints

RANGE = 0.8  # the chance that a range holds the amount needed
_DEVIATES = special.ndtri([(1 - RANGE) / 2, 0.5, (1 + RANGE) / 2])
# Data are dearer than runs, so runs are added until the data needed are within this factor of the least possible.
_SPARE_DATA = 1.25
_MULTIPLES_OF_RUNS = np.geomspace(1, 1e4, 400)
# V varies between sets of n data by more than one set shows: by about this over n, in squared relative error.
_UNSEEN_SCATTER = 8.0
# An input is named if its share is above the second figure with the chance in the first.
_FIRM, _WORTH_NAMING, MOST_NAMED = 0.9, 0.1, 3
# Of the variance that the margin allows. Inputs that surely hold less between them need no more data, which costs the
# named ones at most half as much again.
_SMALL_REST = 1 / 3


class Share(NamedTuple):
    """An input's part of the variance that comes from the data."""

    name: str
    share: float
    se: float


class Needs(NamedTuple):
    """What would bring a width down to its margin. An amount is infinite if nothing would."""

    by_runs: float  # the share of the width that endless runs would remove
    ranking: list[Share]  # the inputs that surely matter, from the largest down
    sizes: dict[str, int]  # today's observations of each input
    collect: list[str]  # the inputs that `data` applies to
    data: tuple[float, float, float]  # multiples of today's: the low end of the range, the estimate and the high end
    runs: float  # the multiple of today's replications that goes with the estimate
    replications: int  # today's


class _EndlessRuns(ComparisonErrors):
    """The same errors, as if the gradient and the influences had no noise."""

    def __init__(self, errors: ComparisonErrors) -> None:
        evidence = errors.evidence
        resampling = {
            name: one._replace(extra_se=0 * one.extra_se, detail=0 * one.detail)
            for name, one in evidence.resampling.items()
        }
        exact = replace(
            evidence, gradient_noise=0 * evidence.gradient_noise, draws=0 * evidence.draws, resampling=resampling
        )
        super().__init__(exact, errors.estimate)

    def stretch(self, radius: float) -> Floats:
        """What the guards add to each normal width."""
        widths = self.widths(np.full((2, len(self.noise)), radius), noise=False)
        return np.maximum(widths - radius * np.sqrt(self.from_inputs), 0)

    def relative_error(self) -> Floats:
        """Of V, from one set of data to another: by their spread, and by the gradient's change with the estimates."""
        variance = np.maximum(self.from_inputs, 1e-150)
        return np.minimum(np.sqrt(self._scatter / variance**2 + 16 * self._curvature() ** 2 / variance), 1)


def least_widths(errors: ComparisonErrors, pairs: Ints, sides: Ints, radius: float) -> Floats:
    """The widths that endless runs would leave. The rows are the low end of their range, and the estimate."""
    split, stretch = Sources(errors, pairs), _EndlessRuns(errors).stretch(radius)
    return radius * np.sqrt(plausible(split.from_data, split.from_data_se, _DEVIATES[:2, None])) + stretch[sides, pairs]


def needs(errors: ComparisonErrors, pair: int, side: int, margin: float, width: float) -> Needs | None:
    """For the bound on one `side` of a pair, as in `bands`, whose `width` is today's. None if it has no error."""
    if errors.variance[pair] == 0 or not 0 < width < np.inf:
        return None
    errors = _alone(errors, pair)
    split, radius = Sources(errors, np.arange(1)), _radius(errors, side, width)
    endless = _EndlessRuns(errors)
    noise, stretch = errors.noise[0], endless.stretch(radius)[side, 0]
    variances = _data_variances(split, endless.relative_error()[0])
    modelled = radius * math.sqrt(variances[1] + noise) + stretch
    excess = max((width / modelled) ** 2 - 1, 0)
    # The model can be wider than today's bound, and that must not hide the noise's part.
    by_runs = 1 - (radius * math.sqrt(variances[1]) + stretch) / max(width, modelled)

    sizes, shares = errors.estimate.observations, split.share_draws(0)
    ranking = _ranking(list(sizes), shares)
    named = [one.name for one in ranking]
    rest = shares[:, [name not in named for name in sizes]].sum(axis=1)
    small_rest = named and np.quantile(rest, _FIRM) * variances[1] < _SMALL_REST * (margin / radius) ** 2
    fixed = rest.mean() * variances[1] if small_rest else 0.0

    def data_with(runs: Floats) -> Floats:
        """(runs, 3). Setting the width to the margin gives a quadratic in 1/f."""
        target = margin / np.sqrt(1 + excess / runs[:, None])
        room = np.maximum(target**2 - radius**2 * (fixed + noise / runs[:, None]), 0)
        linear = 2 * target * stretch + radius**2 * np.maximum(variances - fixed, 0)
        root = np.sqrt(np.maximum(linear**2 - 4 * stretch**2 * room, 0))
        return np.divide(linear + root, 2 * room, out=np.full(linear.shape, np.inf), where=room > 0)

    least, amounts = data_with(np.array([np.inf]))[0], data_with(_MULTIPLES_OF_RUNS)
    enough = np.flatnonzero(amounts[:, 1] <= max(_SPARE_DATA * least[1], 1))
    runs = _MULTIPLES_OF_RUNS[enough[0]] if len(enough) else np.inf
    low, middle, high = (
        amounts[enough[0]] if len(enough) and _SPARE_DATA * least[1] > 1 else _SPARE_DATA * least
    ).tolist()
    collect = named if small_rest else list(sizes)
    return Needs(float(by_runs), ranking, sizes, collect, (low, middle, high), float(runs), errors.replications)


def _alone(errors: ComparisonErrors, pair: int) -> ComparisonErrors:
    kept = np.zeros(len(errors.means), bool)
    kept[[errors.pairs.first[pair], errors.pairs.second[pair]]] = True
    return ComparisonErrors(
        replace(errors.evidence, influences={}).keeping(kept), errors.estimate, common=errors.common
    )


def _radius(errors: ComparisonErrors, side: int, width: float) -> float:
    """The normal quantile that gives a lone pair this width, whichever procedure chose it. By the secant method."""

    def miss(log_radius: float) -> float:
        return math.log(errors.widths(np.full((2, 1), math.exp(log_radius)))[side, 0] / width)

    old, new = math.log(1.5), math.log(2.5)
    old_miss, new_miss = miss(old), miss(new)
    for _ in range(8):
        if abs(new_miss) < 1e-3 or new_miss == old_miss:
            break
        step = new_miss * (new - old) / (new_miss - old_miss)
        old, old_miss, new = new, new_miss, new - min(max(step, -1), 1)
        new_miss = miss(new)
    return math.exp(new)


def _data_variances(split: Sources, relative_error: float) -> Floats:
    """The range and estimate of V, allowing for the runs' noise and for its `relative_error` from the data."""
    low, middle, high = plausible(split.from_data, split.from_data_se, _DEVIATES)
    if middle == 0:
        return np.zeros(3)
    sizes = [point.effective_size for point in split.errors.estimate.points.values()]
    unseen = _UNSEEN_SCATTER * np.average(1 / np.maximum(sizes, 1), weights=split.variance[0, :-1] + 1e-300)
    relative_error = math.sqrt(relative_error**2 + unseen)
    below, above = np.hypot(np.log([max(low / middle, 1e-9), high / middle]), _DEVIATES[2] * relative_error)
    return middle * np.exp([-below, 0, above])


def _ranking(names: list[str], shares: Floats) -> list[Share]:
    means, firm = shares.mean(axis=0), np.mean(shares > _WORTH_NAMING, axis=0) >= _FIRM
    order = [i for i in np.argsort(-means, kind="stable") if firm[i]]
    return [Share(names[i], float(means[i]), float(shares[:, i].std())) for i in order[:MOST_NAMED]]
