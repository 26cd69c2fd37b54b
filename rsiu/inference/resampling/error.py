"""What a resampled input adds to the error, beyond the part that lies along its theta.

A new observation's influence is unknown, but a smooth function of it is not. So the influences are regressed on a
few hinges, and outputs are recentred along that fit. What the fit misses stays as an average over the stages.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rsiu.inference.pairs import Pairs
from rsiu.inference.resampling.detail import expected_detail
from rsiu.inference.resampling.influence import Influence
from rsiu.inputs.dependence import MOST_WAVES, long_run_freedom, slow_waves
from rsiu.inputs.families.hinged import hinges, knots_of
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels import moments
from rsiu.kernels.base import Array, Floats
from rsiu.kernels.picks import LEVELS

_OBSERVATIONS_A_HINGE = 10
# What theta misses is expected to be about this share of the variance, unless it stands so many errors clear of 0.
_PRIOR_SHARE, _CLEAR = 0.1, 2
# One lucky run can make an observation look like the only one that matters. With the guards on it, this much skewness
# already covers an effect that really rests on a single observation.
_MOST_SKEWNESS = 0.5
_CLEAR_GAIN = 6  # times the noise in one coefficient, which chance seldom reaches


class ResamplingError(NamedTuple):
    """The first six are for each pair's estimated difference."""

    extra: Floats  # the variance beyond that which the gradient in theta accounts for, at today's data
    extra_se: Floats
    total: Floats
    skewness: Floats
    recentred: Floats  # what stands for `extra` in the recentred mean of all the outputs
    detail: Floats  # the variance to expect beyond theta, if the reruns show signs of fine detail
    shifts: Floats  # what recentring adds to each design's summed outputs
    control: Floats | None  # (levels, designs): what a draw adds to an output, by its uniform; it averages 0
    freedom: float  # of the variances, where the data are dependent
    n: int  # the data, the replications and the pairs at which all this was worked out
    replications: float
    anchors: Array

    def keeping(self, kept: Array, pairs: Pairs) -> ResamplingError:
        both = kept[pairs.first] & kept[pairs.second]
        control = None if self.control is None else np.ascontiguousarray(self.control[:, kept])
        by_pair = {name: getattr(self, name)[both] for name in self._fields[:6]}
        return self._replace(**by_pair, shifts=self.shifts[kept], control=control, anchors=self.anchors[kept])


def data_size(point: Any) -> int:
    """The observations that draws come from. A named family that turned out to be dependent has kept fewer."""
    return point.member.data.n


class Prior(NamedTuple):
    """What theta misses of an input is taken to be small beside `scale`, unless it clearly is not."""

    scale: Floats  # a variance for each pair
    inputs: int = 1  # that are tested, each of which could stand out by chance
    detail_shares: Floats | float = 0.0  # as in `Changes`

    def credence(self, estimate: Floats, se: Floats) -> Floats:
        """The weight of a noisy estimate of it."""
        clear = math.sqrt(_CLEAR**2 + 2 * math.log(self.inputs))
        expected = np.maximum(_PRIOR_SHARE * self.scale, estimate - clear * se) ** 2
        return np.divide(expected, expected + se**2, out=np.ones(len(se)), where=se**2 > 0)

    def beside(self, variance: Floats) -> Prior:
        return self._replace(scale=self.scale + np.maximum(variance, 0))


def resampling_error(
    influence: Influence, point: PointEstimate, pairs: Pairs, common: bool, prior: Prior
) -> ResamplingError:
    return (_Dependent if point.member.in_blocks else _Independent)(influence, point, pairs, common).error(prior)


def _nested_basis(features: Floats) -> tuple[Floats, Array]:
    """Orthonormal rows whose first few span the first few features, and which features added a row."""
    basis, added = np.empty(features.shape[::-1]), np.zeros(features.shape[1], bool)
    for index, feature in enumerate(features.T):
        earlier = basis[: added.sum()]
        rest = feature - (earlier @ feature) @ earlier
        rest -= (earlier @ rest) @ earlier  # rounding leaves a little behind the first time
        if (length := np.linalg.norm(rest)) > 1e-9 * np.linalg.norm(feature):
            basis[len(earlier)], added[index] = rest / length, True
    return basis[: added.sum()], added


class _Regression:
    """Each cell's influence times the root of its weight, so that least squares and variances are plain sums."""

    def __init__(self, influence: Influence, point: PointEstimate, pairs: Pairs, common: bool) -> None:
        self.influence, self.point, self.pairs, self.common = influence, point, pairs, common
        self.member: Any = point.member
        self.replications = float(influence.exposure.sum())
        self.scale = np.sqrt(influence.exposure / self.replications)
        weighted = influence.products * (self.scale / influence.exposure)[:, None]
        self.centred = weighted - self.scale[:, None] * (self.scale @ weighted)[:, None]
        # The variance of the stages' average estimate over that of today's. Equal batches take it to 2.
        self.n = data_size(point)
        self.averaging = max(1.0, self.n * influence.overlap / self.replications**2)
        self.marks = self.n, self.replications, pairs.anchors

    def basis(self, features: Floats) -> tuple[Floats, Array]:
        centred = features - self.scale**2 @ features
        basis, added = _nested_basis(self.scale[:, None] * np.column_stack([np.ones(len(features)), centred]))
        return basis[1:], added[1:]

    def worthwhile(self, coefficients: Floats, most: float) -> int:
        """How many of the first coefficients, of shape (2, terms, designs), explain more than their noise adds."""
        odd, even = coefficients[:, : int(most)] - coefficients[:, : int(most)].mean(axis=2, keepdims=True)
        noise = np.sum((odd - even) ** 2) / 4 / max(len(odd), 1)
        gains = np.cumsum(np.sum((odd + even) ** 2, axis=1) / 4 - 2 * noise)
        return int(np.append(_CLEAR_GAIN * noise, gains).argmax())

    def products(self, halves: Floats) -> Floats:
        """For each pair, the sum of squares without its noise; its standard error; and the third moment."""
        weights = 1 / self.scale if halves.shape[1] == len(self.scale) else np.zeros(halves.shape[1])
        return moments.paired_products(
            np.ascontiguousarray(halves.swapaxes(1, 2)), weights, self.pairs.first, self.pairs.second
        )

    def skewness(self, size: float) -> tuple[Floats, Floats]:
        """One observation's variance, and the skewness of an average of this many, as far as that is known."""
        total, total_se, third = self.products(self.centred)
        total = np.maximum(total, 0)
        cubed = total**1.5
        most = _MOST_SKEWNESS * cubed
        reliability = total**2 / np.maximum(total**2 + (3 * total_se) ** 2, 1e-300)
        return total, reliability * np.clip(third / np.sqrt(size), -most, most) / np.maximum(cubed, 1e-300)

    def believed(self, halves: Floats, prior: Prior) -> Floats:
        """Two rows: the variance that these influences give, times its credence, and the standard error of that."""
        variance, se, _ = self.products(halves) / self.n
        # A few terms show their own noise poorly, so it is taken to be at least that of as many cells.
        terms = halves.shape[1]
        by_chance = 2 * math.sqrt(terms) * np.maximum(self._noise_a_term(halves), self._noise_a_cell)
        return np.array([variance, np.maximum(se, by_chance)]) * prior.credence(variance, by_chance)

    def _noise_a_term(self, halves: Floats) -> Floats:
        odd, even = halves
        return self.pairs.distances(np.ascontiguousarray((odd - even).T)) / (4 * self.n * max(len(odd), 1))

    @cached_property
    def _noise_a_cell(self) -> Floats:
        return self._noise_a_term(self.centred)


class _Independent(_Regression):
    def error(self, prior: Prior) -> ResamplingError:
        values, n, pairs = self.influence.values, self.n, self.pairs
        smooth = self.member.deviations(values)
        basis, added = self.basis(np.column_stack([smooth, hinges(values, knots_of(self.member.data.values))]))
        coefficients, first = basis @ self.centred, int(added[: smooth.shape[1]].sum())
        shape, shape_se = self.believed(coefficients[:, first:], prior)
        rough, rough_se = self.believed(self.centred - basis.T @ coefficients, prior.beside(shape))

        end = first + self.worthwhile(coefficients[:, first:], n / _OBSERVATIONS_A_HINGE)
        followed = pairs.distances(np.ascontiguousarray(coefficients[:, first:end].mean(axis=0).T)) / n
        missed = rough + self.believed(coefficients[:, end:], prior.beside(followed))[0]
        # What is missed also shows as noise, which bounds it by the Cauchy-Schwarz inequality. For one draw a
        # replication that bound is nearly exact, and far steadier than the estimate.
        at_most = pairs.variance * self.influence.picks / self.replications / n * (1 if self.common else 2)
        recentred = followed + self.averaging * np.clip(missed, 0, at_most)
        fitted = basis[first:end].T @ coefficients[:, first:end].mean(axis=0) / self.scale[:, None]
        today = self.member.data.tally.weights
        total, skewness = self.skewness(n)
        control = self._control(fitted, today) if end > first and values.ndim == 1 else None
        detail: Floats = prior.detail_shares * at_most
        if detail.any():
            beyond = self.centred - basis[:first].T @ coefficients[:, :first]
            by_chance = 2 * math.sqrt(max(len(values) - 1 - first, 0)) * self._noise_a_cell
            detail = self.averaging * expected_detail(detail, self.products(beyond)[0] / n, by_chance)
        by_pair = shape + rough, np.hypot(shape_se, rough_se), total / n, skewness, recentred, detail
        return ResamplingError(*by_pair, self.replications * today @ fitted, control, math.inf, *self.marks)

    def _control(self, fitted: Floats, today: Floats) -> Floats:
        """By the uniform and not by the value, so that its mean stays 0 whatever data arrive."""
        cells = np.searchsorted(np.cumsum(today)[:-1], (np.arange(LEVELS) + 0.5) / LEVELS)
        table = fitted[cells] * self.replications / self.influence.picks
        return table - table.mean(axis=0)


class _Dependent(_Regression):
    """The influences form a series, and the error is the long-run variance of its mean. Theta plays no part."""

    def error(self, prior: Prior) -> ResamplingError:
        n, span = self.n, self.influence.draws / self.influence.picks
        size = n / (self.point.memory + span - 1)
        basis, _ = self.basis(self._block_means(round(span)))
        coefficients = basis @ self.centred
        end = self.worthwhile(coefficients, size / _OBSERVATIONS_A_HINGE)
        fitted = basis[:end].T @ coefficients[:, :end]
        shifts = self.replications * np.mean(fitted.mean(axis=0) / self.scale[:, None], axis=0)
        recentred = math.sqrt(self.averaging) * (self.centred - fitted) + fitted

        waves = long_run_freedom(n, self.point.memory, span) if self.member.block > 1 else min(n - 1, MOST_WAVES)
        (extra, extra_se, _), (after, _, _) = (
            self.products(slow_waves(series, waves)) / (waves * n) for series in (self.centred, recentred)
        )
        # A low estimate is more often luck than negative correlation, so independent data's variance is the floor.
        total, skewness = self.skewness(size)
        extra = np.maximum(extra, total / n)
        by_pair = extra, extra_se, extra, skewness, np.maximum(after, total / n), 0 * extra
        # Early data weigh more than late ones, which leaves fewer degrees of freedom.
        return ResamplingError(*by_pair, shifts, None, max(2.0, waves / self.averaging), *self.marks)

    def _block_means(self, span: int) -> Floats:
        """The mean features of the block at each start. A named family doesn't follow them, so it has none."""
        x = self.member.data.values
        if not self.member.marginal.from_data:
            return np.zeros((len(x), 0))
        features = np.column_stack([x, hinges(x, knots_of(x))])
        features -= features.mean(axis=0)
        sums = np.cumsum(np.vstack([features[-1:], features, features[: span - 1]]), axis=0)
        return (sums[span:] - sums[:-span]) / span
