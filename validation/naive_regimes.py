"""The regime sampler in plain NumPy: a reference for the compiled sweep, and a baseline for its speed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsiu.inputs.regimes.sampler import lagged, scaled_prior, start_chain
from rsiu.kernels import regimes
from rsiu.kernels.regimes import Chain, Prior


def is_stable(coefficients: np.ndarray) -> bool:
    d, k = coefficients.shape
    companion = np.vstack([coefficients[:, 1:], np.eye(k - 1 - d, k - 1)])
    return bool(np.abs(np.linalg.eigvals(companion)).max() < 1)


def dirichlet(shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    drawn = np.maximum(rng.standard_gamma(shapes), 1e-40)
    return drawn / drawn.sum(axis=-1, keepdims=True)


def inverse_wishart(freedom: float, scatter: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By its definition, so for whole degrees of freedom only."""
    root = np.linalg.cholesky(np.linalg.inv(scatter)) @ rng.standard_normal((len(scatter), round(freedom)))
    return np.linalg.inv(root @ root.T)


def filter_states(data: np.ndarray, chain: Chain) -> tuple[np.ndarray, float]:
    """Each period's regime probabilities given the data up to it, and the log likelihood without its 2π."""
    k = chain.coefficients.shape[2]
    white = chain.whiteners @ (data[k:] - chain.coefficients @ data[:k])
    logs = np.linalg.slogdet(chain.whiteners)[1] - 0.5 * (white**2).sum(axis=1).T
    top = logs.max(axis=1, keepdims=True)
    filtered, totals, ahead = np.exp(logs - top), np.empty(len(logs)), chain.weights
    for t, row in enumerate(filtered):
        row *= ahead
        totals[t] = row.sum()
        row /= totals[t]
        ahead = row @ chain.transitions
    return filtered, top.sum() + np.log(totals).sum()


def sweep(data: np.ndarray, prior: Prior, chain: Chain, rng: np.random.Generator) -> float:
    size, d, k = chain.coefficients.shape
    states, moves = chain.states, np.zeros((size, size), int)
    np.add.at(moves, (states[:-1], states[1:]), 1)

    # Count every table, and then take away those that stickiness accounts for.
    shapes = prior.concentration * chain.weights + prior.stickiness * np.eye(size)
    tables = np.zeros((size, size), int)
    for i, j in zip(*np.nonzero(moves), strict=True):
        tables[i, j] = np.sum(rng.random(moves[i, j]) < shapes[i, j] / (shapes[i, j] + np.arange(moves[i, j])))
    overridden = rng.binomial(np.diag(tables), prior.stickiness / np.diag(shapes))
    first = np.arange(size) == states[0]
    chain.weights[:] = dirichlet(prior.novelty / size + tables.sum(axis=0) - overridden + first, rng)
    chain.transitions[:] = dirichlet(prior.concentration * chain.weights + prior.stickiness * np.eye(size) + moves, rng)

    for state, coefficients in enumerate(chain.coefficients):
        x, y = np.split(data[:, states == state], [k])
        residuals = y - coefficients @ x
        scatter = np.diag(prior.scatter) + residuals @ residuals.T + prior.ridge * coefficients @ coefficients.T
        covariance = inverse_wishart(prior.freedom + x.shape[1] + k * (prior.ridge > 0), scatter, rng)
        chain.whiteners[state] = np.linalg.inv(np.linalg.cholesky(covariance))
        inverse = np.linalg.inv(covariance)
        spread = np.linalg.inv(np.kron(inverse, x @ x.T + prior.ridge * np.eye(k)) + np.diag(prior.precision.ravel()))
        mean, root = spread @ (inverse @ y @ x.T).ravel(), np.linalg.cholesky(spread)
        for _ in range(20):
            drawn = (mean + root @ rng.standard_normal(d * k)).reshape(d, k)
            if not prior.stable or is_stable(drawn):
                coefficients[:] = drawn
                break

    filtered, log_likelihood = filter_states(data, chain)
    chain.upcoming[:] = filtered[-1] @ chain.transitions
    onward, uniforms = np.ones(size), rng.random(len(states))
    for t in reversed(range(len(states))):
        cumulative = (filtered[t] * onward).cumsum()
        states[t] = cumulative.searchsorted(uniforms[t] * cumulative[-1])
        onward = chain.transitions[:, states[t]]
    return log_likelihood


def draw_prior(prior: Prior, size: int, periods: int, rng: np.random.Generator) -> Chain:
    d, k = prior.precision.shape
    weights = dirichlet(np.full(size, prior.novelty / size), rng)
    transitions = dirichlet(prior.concentration * weights + prior.stickiness * np.eye(size), rng)
    states: list[int] = []
    for u in rng.random(periods):
        states.append((transitions[states[-1]] if states else weights)[:-1].cumsum().searchsorted(u))
    factors = np.linalg.cholesky([inverse_wishart(prior.freedom, np.diag(prior.scatter), rng) for _ in range(size)])
    coefficients: list[np.ndarray] = []
    while len(coefficients) < size:
        z = rng.standard_normal((d, k))
        drawn = factors[len(coefficients)] @ z / prior.ridge**0.5 if prior.ridge else z / prior.precision**0.5
        if not prior.stable or is_stable(drawn):
            coefficients.append(drawn)
    return Chain(np.array(states), weights, transitions, np.array(coefficients), np.linalg.inv(factors), weights.copy())


def draw_data(chain: Chain, rng: np.random.Generator) -> np.ndarray:
    """A series that starts from zeros, laid out for the sampler."""
    _, d, k = chain.coefficients.shape
    data = np.zeros((len(chain.states), k + d))
    data[:, 0] = 1
    noise = np.linalg.solve(chain.whiteners[chain.states], rng.standard_normal((len(data), d, 1)))[..., 0]
    for t, state in enumerate(chain.states):
        if t:
            data[t, 1 : 1 + d], data[t, 1 + d : k] = data[t - 1, k:], data[t - 1, 1 : k - d]
        data[t, k:] = chain.coefficients[state] @ data[t, :k] + noise[t]
    return np.ascontiguousarray(data.T)


def sweep_timers() -> tuple[Callable[[], Any], Callable[[], Any]]:
    """A compiled sweep and a naive one, neither with jumps, of 500 periods of 3 series with room for 10 regimes."""
    rng = np.random.default_rng(0)
    series = rng.normal(np.tile(np.repeat([0.0, 3.0, 10.0], 34), 5)[:501, None], size=(501, 3))
    data = lagged((series - series.mean(axis=0)) / series.std(axis=0), 1)
    prior, ours, naive = scaled_prior(data, 3, 10.0), start_chain(data, 3, 10, 1), start_chain(data, 3, 10, 1)
    for chain in ours, naive:
        for _ in range(100):  # compile, and get past the start
            regimes.sweep(data, prior, chain, rng)
    return lambda: regimes.sweep(data, prior, ours, rng), lambda: sweep(data, prior, naive, rng)
