"""The inner layer: Feng and Song's estimate of the mean at any parameters, from runs that were made at others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rsiu.inference.reuse.likelihood import Parameters, Sample
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.request import Block

FOLDS = 8  # of the jackknife
_MOST_CELLS = 2**22  # likelihoods that are held at once
_IMPOSSIBLE = -1e100  # stands for the logarithm of 0, and can be subtracted from itself


class Cohort(NamedTuple):
    """Runs that were made together: `counts` of them at each of the `sources`, in order."""

    sources: Parameters
    counts: Ints
    samples: list[Sample]  # what each run drew
    block: Block


class Surface(NamedTuple):
    """Some outputs' estimated means, as (draws of the parameters, outputs)."""

    means: Floats
    noise: Floats  # their variances
    effective_runs: Floats  # (draws,)
    jackknifed: Floats  # the means without each fold of the runs, along a first axis


@dataclass(frozen=True)
class RunPool:
    """The latest runs, taken as one sample from the mixture of the parameters at which they were made."""

    cohorts: tuple[Cohort, ...]
    log_mixtures: Floats  # (runs, cohorts): each run's likelihood, summed over where a cohort's runs were made

    @classmethod
    def empty(cls) -> RunPool:
        return cls((), np.zeros((0, 0)))

    @property
    def samples(self) -> list[Sample]:
        return [sample for cohort in self.cohorts for sample in cohort.samples]

    @property
    def block(self) -> Block:
        return Block.joined([cohort.block for cohort in self.cohorts])

    def added(self, new: Cohort, capacity: int) -> RunPool:
        """With a new cohort, and without as many of the oldest as leave it over `capacity` runs."""
        cohorts, logs = self.cohorts, self.log_mixtures
        while cohorts and len(logs) + len(new.samples) > capacity:
            cohorts, logs = cohorts[1:], logs[len(cohorts[0].samples) :, 1:]
        earlier = np.hstack([logs, _log_mixtures(RunPool(cohorts, logs).samples, [new])])
        return RunPool((*cohorts, new), np.vstack([earlier, _log_mixtures(new.samples, [*cohorts, new])]))

    def surface(self, parameters: Parameters, outputs: Floats) -> Surface:
        """`outputs` has a row for each run. The ratios are scaled to sum to 1, so adding a constant adds no noise."""
        samples, log_mixture = self.samples, np.logaddexp.reduce(self.log_mixtures, axis=1)
        step, parts = max(1, _MOST_CELLS // len(samples)), []
        for start in range(0, parameters.size, step):
            logs = np.maximum(parameters.part(start, start + step).log_likelihoods(samples), _IMPOSSIBLE)
            logs -= log_mixture[:, None]
            logs -= logs.max(axis=0)
            parts.append(_weighted_means(np.exp(logs, out=logs), outputs))
        means, noise, effective, jackknifed = zip(*parts, strict=True)
        return Surface(np.vstack(means), np.vstack(noise), np.hstack(effective), np.hstack(jackknifed))


def _log_mixtures(samples: Sequence[Sample], cohorts: Sequence[Cohort]) -> Floats:
    sources = Parameters.joined([cohort.sources for cohort in cohorts])
    log_counts = np.log(np.concatenate([cohort.counts for cohort in cohorts]))
    sizes = [cohort.sources.size for cohort in cohorts]
    starts, step = np.cumsum([0, *sizes[:-1]]), max(1, _MOST_CELLS // sources.size)
    mixtures = np.empty((len(samples), len(cohorts)))
    for start in range(0, len(samples), step):
        logs = np.maximum(sources.log_likelihoods(samples[start : start + step]), _IMPOSSIBLE) + log_counts
        peaks = np.maximum.reduceat(logs, starts, axis=1)
        sums = np.add.reduceat(np.exp(logs - np.repeat(peaks, sizes, axis=1)), starts, axis=1)
        mixtures[start : start + step] = peaks + np.log(sums)
    return mixtures


def _weighted_means(ratios: Floats, outputs: Floats) -> Surface:
    """`ratios` is (runs, draws), and is overwritten."""
    centre = np.median(outputs, axis=0)
    y = outputs - centre
    totals = np.array([ratios[fold::FOLDS].sum(axis=0) for fold in range(FOLDS)])[..., None]
    sums = np.array([ratios[fold::FOLDS].T @ y[fold::FOLDS] for fold in range(FOLDS)])
    total = totals.sum(axis=0)
    means = sums.sum(axis=0) / total
    rest = total - totals
    jackknifed = means + (means * totals - sums) / np.maximum(rest, 1e-9 * total)

    squares = np.square(ratios, out=ratios).T
    mass = squares.sum(axis=1, keepdims=True)
    effective = total**2 / mass
    noise = np.maximum(squares @ y**2 - 2 * means * (squares @ y) + means**2 * mass, 0) / total**2
    # Where one run has nearly all the weight it shows no spread, so the spread of all the runs counts as one more.
    noise += y.var(axis=0) / effective**2
    return Surface(centre + means, noise, effective[:, 0], centre + jackknifed)
