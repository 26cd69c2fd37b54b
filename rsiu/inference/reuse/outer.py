"""The outer layer: Liu and Zhou's weighted posterior draws, and the intervals that a surface over them gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inference.questions.mean_intervals import MeanIntervals, seldom_vary, skewness_factors
from rsiu.inference.reuse.inner import FOLDS, RunPool, Surface
from rsiu.inference.reuse.likelihood import Parameters, Sample
from rsiu.kernels.base import Floats

_HALVINGS = 36


class WeightedDraws(NamedTuple):
    """Draws from an earlier posterior, weighted by the likelihood of the data since."""

    parameters: Parameters
    weights: Floats

    @classmethod
    def fresh(cls, parameters: Parameters) -> WeightedDraws:
        return cls(parameters, np.full(parameters.size, 1 / parameters.size))

    def reweighted(self, batch: Sample) -> WeightedDraws:
        logs = special.xlogy(1, self.weights) + self.parameters.log_likelihoods([batch])[0]
        return self._replace(weights=special.softmax(logs) if np.isfinite(logs).any() else np.zeros(len(logs)))

    @property
    def effective_size(self) -> float:
        """It is 0 if the data are impossible at every draw."""
        return float(1 / (self.weights @ self.weights)) if self.weights.any() else 0.0


def noisy_quantile(chance: float, weights: Floats, means: Floats, se: Floats) -> Floats:
    """For each column, the quantile of the weighted mixture of normal distributions, by bisection."""
    each = means + special.ndtri(chance) * se
    low, high = each.min(axis=0), each.max(axis=0)
    se = np.maximum(se, 1e-12 * (high - low) + 1e-150)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        short = weights @ special.ndtr((middle - means) / se) < chance
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return low


class ReusedMeans:
    """Every output's mean at every draw of the parameters, from the runs in a pool."""

    def __init__(self, pool: RunPool, draws: WeightedDraws) -> None:
        block = pool.block
        self.draws, self.names, self.designs = draws, list(block.named), block.outputs.shape[1]
        values = np.hstack(list(block.stacked(self.names)))
        self.missing = np.isnan(values).sum(axis=0)
        # An output that some runs lacked has a further column, for the chance that it is there.
        self.outputs = np.hstack([np.nan_to_num(values), ~np.isnan(values[:, self.missing > 0])])
        self.surface: Surface = pool.surface(draws.parameters, self.outputs)

    @property
    def effective_runs(self) -> float:
        """The harmonic mean over the draws, since noise goes with the reciprocal."""
        return float(1 / (self.draws.weights @ (1 / self.surface.effective_runs)))

    def intervals(self, alpha: float) -> MeanIntervals:
        """Quantiles of the mean over both the posterior and the noise in its estimate at each draw.

        The draws share their runs, so much of that noise shifts them all alike and doesn't show in their spread.
        """
        weights, surface, size = self.draws.weights, self.surface, self.draws.effective_size
        chance = (alpha / 2 * (size + 1) - 0.5) / size  # the i-th of n draws has i / (n + 1) below it on average
        below, above = np.sqrt(surface.noise) * skewness_factors(self.outputs, self.effective_runs, alpha)[:, None]
        means = surface.means[0] + weights @ (surface.means - surface.means[0])
        lower = noisy_quantile(chance, weights, surface.means, below)
        upper = -noisy_quantile(chance, weights, -surface.means, above)

        columns, lacking = len(self.missing), self.missing > 0
        rows = np.vstack([means[:columns], lower[:columns], upper[:columns], self.missing])
        rows[0, lacking] /= np.where(means[columns:] > 0, means[columns:], np.nan)
        rows[1:3, lacking] = np.nan
        goal, *named = np.split(rows, 1 + len(self.names), axis=1)
        sparse = seldom_vary(self.outputs[:, : self.designs])
        return MeanIntervals(goal[:3], *self._sources(), dict(zip(self.names, named, strict=True)), sparse)

    def _sources(self) -> tuple[Floats, Floats]:
        """The goal's variance by source, and its standard error. A jackknife takes the noise out of the inputs'."""
        goal = slice(self.designs)
        splits = self._by_input(np.concatenate([self.surface.means[None, :, goal], self.surface.jackknifed[..., goal]]))
        whole, without = splits[:, 0], splits[:, 1:]
        variance = np.maximum(FOLDS * whole - (FOLDS - 1) * without.mean(axis=1), 0)
        se = np.sqrt((FOLDS - 1) * without.var(axis=1))
        noise = self.draws.weights @ self.surface.noise[:, goal]
        return np.vstack([variance, noise]).T, np.vstack([se, noise * np.sqrt(2 / self.effective_runs)]).T

    def _by_input(self, means: Floats) -> Floats:
        """The variance over the draws, shared out as the inputs' linear effects are: (inputs, surfaces, designs)."""
        weights, parameters = self.draws.weights, self.draws.parameters
        root, means = np.sqrt(weights)[:, None], means - means[:, :1]
        centred = root * (means - (weights @ means)[:, None])
        linear = np.zeros((len(parameters.members), len(means), self.designs))
        for row, name in enumerate(parameters.members):
            thetas = parameters.thetas(name)
            moves = root * (thetas - weights @ thetas)
            axes, lengths, _ = np.linalg.svd(moves / np.maximum(np.abs(moves).max(axis=0), 1e-300), full_matrices=False)
            linear[row] = ((axes[:, lengths > 1e-8 * lengths[0]].T @ centred) ** 2).sum(axis=1)
        return linear / np.maximum(linear.sum(axis=0), 1e-300) * (centred**2).sum(axis=1)
