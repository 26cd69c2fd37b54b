"""The variance of some comparisons by its source, and how well that split is known."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from rsiu.inference.comparison_error import NOISE, ComparisonErrors
from rsiu.kernels.base import Array, Floats, Ints

ROUGH = "There are too few replications to tell how much of the error comes from which input."
_DRAWS = 300
_MOST_RELATIVE_ERROR = 0.6


class Sources:
    """Arrays have a row for each of the chosen pairs, and a column for each input and then one for the noise."""

    def __init__(self, errors: ComparisonErrors, chosen: Ints) -> None:
        self.errors, self.chosen, self.names = errors, chosen, [*errors.estimate.points, NOISE]
        pairs, self._reruns = errors.pairs, errors.evidence.reruns
        self._pairs = replace(pairs, first=pairs.first[chosen], second=pairs.second[chosen])
        self._rerun = self._reruns.by_side(self._pairs).mean(axis=0) if self._reruns else np.zeros(len(chosen))
        self._own, self._own_se = self._without_reruns()
        self.variance, self.se = self._own.copy(), self._own_se.copy()
        for row in range(len(chosen) * bool(self._reruns)):
            draws = self.draws(row)
            self.variance[row, :-1], self.se[row] = draws.mean(axis=0)[:-1], draws.std(axis=0)

    def _without_reruns(self) -> tuple[Floats, Floats]:
        errors, evidence, estimate, pairs = self.errors, self.errors.evidence, self.errors.estimate, self._pairs
        count, noise = errors.replications, errors.noise[self.chosen]
        whitened, scatter = (
            part @ estimate.root / count for part in (evidence.totals.gradient, evidence.gradient_noise)
        )
        variance, se = np.zeros((2, len(noise), len(self.names)))
        pooled = pairs.distances(scatter) / max(1, int(scatter.any(axis=0).sum()))
        for column, (name, part) in enumerate(estimate.slices.items()):
            own = pairs.distances(scatter[:, part].copy())
            variance[:, column] = np.maximum(pairs.distances(whitened[:, part].copy()) - own, 0)
            # The two halves can agree by chance. A score's noise follows from the number of draws; that of differences
            # is taken to be no less than the average over the parameters.
            axes, draws = part.stop - part.start, evidence.draws[part.start] / count
            each = np.maximum(own / axes, noise * draws / estimate.sizes[part.start] if draws else pooled * own.any())
            se[:, column] = np.sqrt(4 * each * variance[:, column] + 2 * axes * each**2)
            if error := evidence.resampling.get(name):
                variance[:, column] = np.maximum(variance[:, column] + error.extra[self.chosen], 0)
                se[:, column] = np.hypot(se[:, column], error.extra_se[self.chosen])
                se[:, column] = np.hypot(se[:, column], variance[:, column] * math.sqrt(2 / error.freedom))
        variance[:, -1], se[:, -1] = noise, noise * np.sqrt(2 / errors.pairs.freedom[self.chosen])
        return variance, se

    def draws(self, row: int) -> Floats:
        """What one pair's variances might really be."""
        draws = np.maximum(self._own[row] + self._own_se[row] * self._normals[:, 1:], 0)
        if reruns := self._reruns:
            shares = reruns.shares(self._pairs.first[row], self._pairs.second[row])
            spread = math.sqrt(2 / reruns.freedom)
            total = self._rerun[row] * np.exp(spread * self._normals[:, :1] - spread**2 / 2)
            draws[:, [self.names.index(name) for name in reruns.moves]] += total * shares
        return draws

    @cached_property
    def _normals(self) -> Floats:
        half = np.random.default_rng(0).standard_normal((_DRAWS // 2, 1 + len(self.names)))
        return np.vstack([half, -half])

    @property
    def share_se(self) -> Floats:
        return share_errors(self.variance, self.se)

    @property
    def rough(self) -> Array:
        return rough_rows(self.variance, self.se)


def share_errors(variance: Floats, se: Floats) -> Floats:
    """The standard error of each source's share of its row, to first order."""
    total = np.maximum(variance.sum(axis=1, keepdims=True), 1e-300)
    shares, relative = variance / total, (se / total) ** 2
    others = np.maximum(relative.sum(axis=1, keepdims=True) - relative, 0)
    return np.minimum(np.sqrt((1 - shares) ** 2 * relative + shares**2 * others), 0.5)


def rough_rows(variance: Floats, se: Floats) -> Array:
    """The rows whose split is mostly the noise in its own estimate."""
    return se[:, :-1].sum(axis=1) > _MOST_RELATIVE_ERROR * variance.sum(axis=1)
