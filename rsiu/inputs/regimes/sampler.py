"""Priors for the regime-switching model, and running its chains until they agree."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inputs.regimes.jumps import Jumps
from rsiu.inputs.regimes.paths import RegimeParams
from rsiu.kernels.base import Array, Floats
from rsiu.kernels.regimes import Chain, Prior, sweep

CHAINS = 4
R_HAT_LIMIT = 1.1
_LENGTHS = 500, 1000, 2000, 4000
# Sweeps kept from each chain for the diagnostics and the regime probabilities, however few draws are wanted.
_KEPT = 125
_PARTITIONS = 16  # of each chain, that the jumps learn from at each stop


@dataclass(frozen=True)
class Settings:
    order: int
    draws: int
    prior: str
    stickiness: float
    max_regimes: int
    sweeps: int | None
    seed: int
    jumps: type[Jumps] = Jumps


class Sample(NamedTuple):
    params: RegimeParams
    states: Array  # (kept, periods)
    traces: Floats  # (watched, chains, kept): the log likelihood, each series' next mean, each one's next variance
    r_hat: Floats  # of each of those
    effective: Floats  # effective sample sizes, of the same
    sweeps: int
    refused: float  # the share of periods in regimes for which a sweep found no stable coefficients


def lagged(series: Floats, order: int) -> Floats:
    """The sampler's data: a column for each period, with 1, the lags and the values."""
    n = len(series)
    lags = [series[order - lag : n - lag].T for lag in (*range(1, order + 1), 0)]
    return np.ascontiguousarray(np.vstack([np.ones(n - order), *lags]))


def scaled_prior(data: Floats, d: int, stickiness: float) -> Prior:
    """For standardised series."""
    k = len(data) - d
    regressors, values = data[:k].T, data[k:].T
    residuals = values - regressors @ np.linalg.lstsq(regressors, values, rcond=1e-10)[0]
    # The median ignores the jumps between regimes, which are not noise.
    variance = np.median(residuals**2, axis=0) / special.chdtri(1, 0.5)
    scatter = np.maximum(variance, 1e-3 * np.mean(residuals**2, axis=0) + 1e-8)
    one_lag = np.where(np.eye(d, dtype=bool), 4.0, 4.0 * d)
    precision = np.hstack([np.full((d, 1), 0.25), *(lag * one_lag for lag in range(1, (k - 1) // d + 1))])
    return Prior(1.0, 1.0, stickiness, d + 2.0, scatter, precision, 0.0, True)


def paper_prior(data: Floats, d: int, stickiness: float) -> Prior:
    """Xie, Zhang and Ryzhov's, with the fewest whole degrees of freedom that make it proper."""
    return Prior(1.0, 1.0, stickiness, float(d), np.ones(d), np.zeros((d, len(data) - d)), 0.01, False)


def start_chain(data: Floats, d: int, regimes: int, number: int) -> Chain:
    """Chains start from unlike partitions, by time or by level and fine or coarse, so that agreeing means something."""
    k, periods = len(data) - d, data.shape[1]
    position = np.argsort(np.argsort(data[k], kind="stable")) if number % 2 else np.arange(periods)
    pieces = regimes if number < 2 else (regimes + 1) // 2
    even = np.full(regimes, 1 / regimes)
    transitions, whiteners = np.tile(even, (regimes, 1)), np.tile(np.eye(d), (regimes, 1, 1))
    return Chain(position * pieces // periods, even, transitions, np.zeros((regimes, d, k)), whiteners, even.copy())


def sample_posterior(series: Floats, settings: Settings) -> Sample:
    """Discard the first half of each chain, and double their length while they disagree."""
    d, order, scaled = series.shape[1], settings.order, settings.prior == "scaled"
    centre, scale = (series.mean(axis=0), series.std(axis=0)) if scaled else (np.zeros(d), np.ones(d))
    data = lagged((series - centre) / scale, order)
    prior = (scaled_prior if scaled else paper_prior)(data, d, settings.stickiness)
    chains = [start_chain(data, d, settings.max_regimes, number) for number in range(CHAINS)]
    rng, done = np.random.default_rng(settings.seed), 0
    jumps, partitions = settings.jumps(data, prior, rng), list[Array]()
    each = math.ceil(settings.draws / CHAINS)
    # The next period's regressors: 1, the last values, and all but the oldest of their lags.
    ahead = np.concatenate([[1.0], data[-d:, -1], data[1 : -2 * d, -1]])

    shortest = max(settings.sweeps or _LENGTHS[0], 2 * each)
    for length in [shortest] if settings.sweeps else [shortest * n // _LENGTHS[0] for n in _LENGTHS]:
        count = min(length // 2, max(each, _KEPT))
        keep = _spread(count, length - length // 2, length)
        kept = []
        for stop in jumps.stops(done, length):
            jumps.learn(partitions)
            partitions, studied = [], _spread(_PARTITIONS, max(done, stop // 4), stop)
            for chain in chains:
                for step in range(done, stop):
                    jumps.before_sweep(chain, step)
                    outcome = sweep(data, prior, chain, rng)
                    if step in studied:
                        partitions.append(chain.states.copy())
                    if step in keep:
                        kept.append((*outcome, *(array.copy() for array in chain)))
            done = stop
        logs, refused, states, _, transitions, coefficients, whiteners, upcoming = map(
            np.array, zip(*kept, strict=True)
        )
        if not (np.isfinite(logs).all() and np.isfinite(coefficients).all()):
            fix = "Look for extreme outliers, or take logarithms." if scaled else "Use prior='scaled'."
            raise ValueError(f"The sampler lost all precision on a series of this size and spread. {fix}")
        factors = np.tril(np.linalg.inv(whiteners))
        traces = np.column_stack([logs, *_next_moments(upcoming, coefficients @ ahead, factors)])
        traces = traces.T.reshape(-1, CHAINS, count)
        r_hat, effective = np.transpose([convergence(trace) for trace in traces])
        if r_hat.max() <= R_HAT_LIMIT:
            break

    chosen = (2 * np.arange(settings.draws) + 1) * len(logs) // (2 * settings.draws)
    params = RegimeParams(
        upcoming[chosen],
        transitions[chosen],
        _in_units(coefficients[chosen], centre, scale, order),
        factors[chosen] * scale[:, None],
        series[-order:].copy(),
    )
    return Sample(params, states, traces, r_hat, effective, done, refused.mean() / data.shape[1])


def _spread(count: int, start: int, stop: int) -> set[int]:
    """Evenly spaced sweeps, ending with the last."""
    return set((stop - 1 - np.arange(count) * (stop - start) // count).tolist())


def _next_moments(upcoming: Floats, means: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """The next value's mean and variance under each draw. Neither depends on how the regimes are numbered."""
    mean = np.einsum("sr,srd->sd", upcoming, means)
    return mean, np.einsum("sr,srd->sd", upcoming, (means - mean[:, None]) ** 2 + (factors**2).sum(axis=-1))


def _in_units(coefficients: Floats, centre: Floats, scale: Floats, order: int) -> Floats:
    slopes = coefficients[..., 1:] * scale[:, None] / np.tile(scale, order)
    intercepts = centre + scale * coefficients[..., 0] - slopes @ np.tile(centre, order)
    return np.concatenate([intercepts[..., None], slopes], axis=-1)


def convergence(trace: Floats) -> tuple[float, float]:
    """The rank-normalised split R-hat and the effective sample size of a trace with a row for each chain."""
    half = trace.shape[1] // 2
    split = np.vstack([trace[:, :half], trace[:, -half:]])
    ranks = np.argsort(np.argsort(split, axis=None)).reshape(split.shape)
    scores = special.ndtri((ranks + 0.5) / ranks.size)
    within = scores.var(axis=1, ddof=1).mean()
    total = within * (half - 1) / half + scores.mean(axis=1).var(ddof=1)
    spectrum = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * half)) ** 2
    correlations = 1 - (within - np.fft.irfft(spectrum.mean(axis=0))[: half // 2 * 2] / (half - 1)) / total
    # Geyer's rule: add up the pairs while they stay positive, and don't let them rise.
    pairs = np.minimum.accumulate(correlations.reshape(-1, 2).sum(axis=1)).clip(0)
    return math.sqrt(total / within), ranks.size / max(1.0, 2 * pairs.sum() - 1)


def regime_probabilities(states: Array) -> Floats:
    """For each period, the probability of each regime of the most typical sampled partition.

    Labels mean nothing from one sweep to the next, so each sampled regime counts towards the typical regime
    with which it shares most periods.
    """
    count, size = len(states), int(states.max()) + 1
    cells = (np.arange(count)[:, None] * size + states) * size

    def overlaps(reference: Array) -> Array:
        return np.bincount((cells + reference).ravel(), minlength=count * size**2).reshape(count, size, size)

    def distance(reference: Array) -> float:
        """The total variation of information from the sample, up to a constant."""
        shared = overlaps(reference)
        return float(2 * special.entr(shared).sum() - special.entr(shared.sum(axis=1)).sum())

    typical = min(states[:: max(1, count // 50)], key=distance)
    matched = np.take_along_axis(overlaps(typical).argmax(axis=2), states, axis=1)
    return np.column_stack([(matched == regime).mean(axis=0) for regime in np.unique(matched)])
