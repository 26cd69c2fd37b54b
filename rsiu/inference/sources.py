"""The variance of some comparisons by its source, and how well that split is known."""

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
        differences = errors.whitened[:, errors.pairs.first[chosen]] - errors.whitened[:, errors.pairs.second[chosen]]
        squares, replicates = differences[0] ** 2, len(differences) - 1
        noise = np.mean(differences[1:] ** 2, axis=0)
        self.variance, self.se = np.zeros((2, len(chosen), len(self.names)))
        total = np.zeros(len(chosen))
        for column, (name, part) in enumerate(errors.estimate.slices.items()):
            variance = np.sum(squares[:, part] - noise[:, part], axis=1)
            each, directions = noise[:, part].mean(axis=1), part.stop - part.start
            if replicates == 1:  # which can be small by chance; a score's noise also follows from the number of draws
                draws = errors.evidence.draws[part.start] / errors.replications
                each = np.maximum(each, errors.noise[chosen] * draws / errors.estimate.sizes[part.start])
            scatter = 4 * each * np.maximum(variance, 0) + 2 * directions * each**2
            if name in errors.beyond:
                variance = variance + errors.beyond[name][chosen]
            if error := errors.evidence.resampling.get(name):
                scatter += error.extra_se[chosen] ** 2 + 2 * variance**2 / error.freedom
            self.variance[:, column], self.se[:, column] = np.maximum(variance, 0), np.sqrt(scatter)
            total += variance
        self.variance[:, -1] = errors.noise[chosen]
        self.se[:, -1] = errors.noise[chosen] * np.sqrt(2 / errors.pairs.freedom[chosen])
        # Summed before any is raised to 0, or each idle input would add some of its noise.
        self.from_data, self.from_data_se = np.maximum(total, 0), np.linalg.norm(self.se[:, :-1], axis=1)

    def share_draws(self, row: int) -> Floats:
        """What the inputs' shares of one pair's variance from the data might really be."""
        half = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(self.names) - 1))
        draws = plausible(self.variance[row, :-1], self.se[row, :-1], np.vstack([half, -half]))
        return draws / np.maximum(draws.sum(axis=1, keepdims=True), 1e-300)

    @property
    def share_se(self) -> Floats:
        return share_errors(self.variance, self.se)

    @property
    def rough(self) -> Array:
        return rough_rows(self.variance, self.se)


def plausible(variance: Floats, se: Floats, deviates: Floats) -> Floats:
    """What an estimated variance might really be, at these normal deviates.

    It is a gradient's squared length, so its root is the nearer to normal. One lost in its noise is not taken for 0.
    """
    spread = se / np.sqrt(np.maximum(4 * variance + 2 * se, 1e-300))
    return np.maximum(np.maximum(np.sqrt(variance), spread / 2) + spread * deviates, 0) ** 2


def share_errors(variance: Floats, se: Floats) -> Floats:
    """The standard error of each source's share of its row, to first order."""
    total = np.maximum(variance.sum(axis=1, keepdims=True), 1e-300)
    shares, relative = variance / total, (np.minimum(se, 1e6 * total) / total) ** 2
    others = np.maximum(relative.sum(axis=1, keepdims=True) - relative, 0)
    return np.minimum(np.sqrt((1 - shares) ** 2 * relative + shares**2 * others), 0.5)


def rough_rows(variance: Floats, se: Floats) -> Array:
    """The rows whose split is mostly the noise in its own estimate."""
    return se[:, :-1].sum(axis=1) > _MOST_RELATIVE_ERROR * variance.sum(axis=1)
