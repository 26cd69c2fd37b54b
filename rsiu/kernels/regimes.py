"""A blocked Gibbs sampler for the sticky HDP Markov-switching VAR in its weak limit, and paths from the model.

`data` has a column for each period: k regressors (1, then the lags, latest first), then the d values. A regime's
noise is held as its whitener, the inverse of the covariance's Cholesky factor.
"""

import math
from typing import NamedTuple

import numpy as np

from rsiu.kernels.base import Floats, Ints, kernel

# With these floors the filter can't lose all its mass, or slow down on subnormal numbers.
_LEAST_PROBABILITY, _LEAST_LOG_RATIO = 1e-40, -200.0
_TRIES = 20


class Prior(NamedTuple):
    novelty: float  # the concentration of the regimes' shared weights
    concentration: float  # of each row of transitions about those weights
    stickiness: float
    freedom: float  # of the inverse Wishart
    scatter: Floats  # (d,): the diagonal of its scale matrix
    precision: Floats  # (d, k): of the coefficients, where they are independent of the noise
    ridge: float  # if positive, they are matrix normal instead, with covariance Σ ⊗ I / ridge
    stable: bool  # whether explosive coefficients are ruled out


class Chain(NamedTuple):
    states: Ints  # (periods,)
    weights: Floats  # (regimes,)
    transitions: Floats  # (regimes, regimes)
    coefficients: Floats  # (regimes, d, k)
    whiteners: Floats  # (regimes, d, d)
    upcoming: Floats  # (regimes,): the probabilities of the next period's regime


@kernel
def sweep(data: Floats, prior: Prior, chain: Chain, rng: np.random.Generator) -> tuple[float, int]:
    """Update the chain in place.

    Returns the log likelihood with the states summed out, up to a constant, and the number of periods in
    regimes for which no stable coefficients were found.
    """
    size, regimes = len(data), len(chain.weights)
    products = np.zeros((regimes, size, size))
    visits = np.zeros(regimes, np.int64)
    for t in range(data.shape[1]):
        state = chain.states[t]
        visits[state] += 1
        for i in range(size):
            for j in range(size):
                products[state, i, j] += data[i, t] * data[j, t]

    _draw_transitions(prior, chain, rng)
    refused = 0
    for state in range(regimes):
        coefficients, whitener = chain.coefficients[state], chain.whiteners[state]
        # A matrix normal prior acts as k more observations.
        count, k = visits[state], coefficients.shape[1]
        if prior.ridge > 0:
            count += k
            for i in range(k):
                products[state, i, i] += prior.ridge
        _draw_noise(products[state], count, prior, coefficients, whitener, rng)
        if not _draw_coefficients(products[state], prior, coefficients, whitener, rng):
            refused += visits[state]
    return _draw_states(_log_densities(data, chain), chain, rng), refused


@kernel
def _draw_transitions(prior: Prior, chain: Chain, rng: np.random.Generator) -> None:
    states, weights, regimes = chain.states, chain.weights, len(chain.weights)
    moves, tables = np.zeros((regimes, regimes)), np.zeros(regimes)
    tables[states[0]] = 1.0  # the first state is drawn from the weights themselves
    for t in range(1, len(states)):
        i, j = states[t - 1], states[t]
        # A move informs the weights only if it opens a table whose dish stickiness did not choose.
        shared = prior.concentration * weights[j]
        if rng.random() * (shared + prior.stickiness * (i == j) + moves[i, j]) < shared:
            tables[j] += 1
        moves[i, j] += 1
    for j in range(regimes):
        tables[j] += prior.novelty / regimes
    _dirichlet(tables, weights, rng)
    for i in range(regimes):
        for j in range(regimes):
            moves[i, j] += prior.concentration * weights[j] + prior.stickiness * (i == j)
        _dirichlet(moves[i], chain.transitions[i], rng)


@kernel
def _dirichlet(shapes: Floats, out: Floats, rng: np.random.Generator) -> None:
    total = 0.0
    for j in range(len(out)):
        out[j] = max(rng.standard_gamma(shapes[j]), _LEAST_PROBABILITY)
        total += out[j]
    for j in range(len(out)):
        out[j] /= total


@kernel
def _draw_noise(
    products: Floats, count: int, prior: Prior, coefficients: Floats, whitener: Floats, rng: np.random.Generator
) -> None:
    d, k = coefficients.shape
    scatter = np.zeros((d, d))
    for i in range(d):
        for j in range(i + 1):
            total = products[k + i, k + j]
            for a in range(k):
                total -= coefficients[i, a] * products[a, k + j] + coefficients[j, a] * products[a, k + i]
                for b in range(k):
                    total += coefficients[i, a] * products[a, b] * coefficients[j, b]
            scatter[i, j] = total
        scatter[i, i] += prior.scatter[i]
    _cholesky(scatter)
    # Bartlett's decomposition, in the order that leaves the whitener lower triangular.
    for i in range(d):
        for j in range(d):
            whitener[i, j] = rng.standard_normal() if j < i else 0.0
        whitener[i, i] = math.sqrt(2 * rng.standard_gamma((prior.freedom + count - d + 1 + i) / 2))
        _solve_transposed(scatter, whitener[i])


@kernel
def _draw_coefficients(
    products: Floats, prior: Prior, coefficients: Floats, whitener: Floats, rng: np.random.Generator
) -> bool:
    """Giving up after a fixed number of explosive draws, and keeping the old values, leaves the posterior exact."""
    d, k = coefficients.shape
    precision, shift, drawn = np.zeros((d * k, d * k)), np.zeros(d * k), np.zeros(d * k)
    for i in range(d):
        for j in range(d):
            inverse = 0.0
            for row in range(d):
                inverse += whitener[row, i] * whitener[row, j]
            for a in range(k):
                shift[i * k + a] += inverse * products[a, k + j]
                for b in range(k):
                    precision[i * k + a, j * k + b] = inverse * products[a, b]
        for a in range(k):
            precision[i * k + a, i * k + a] += prior.precision[i, a]
    _cholesky(precision)
    for i in range(d * k):
        for j in range(i):
            shift[i] -= precision[i, j] * shift[j]
        shift[i] /= precision[i, i]
    for _ in range(_TRIES):
        for i in range(d * k):
            drawn[i] = shift[i] + rng.standard_normal()
        _solve_transposed(precision, drawn)
        if not prior.stable or is_stable(drawn, d, k):
            for i in range(d):
                for a in range(k):
                    coefficients[i, a] = drawn[i * k + a]
            return True
    return False


@kernel
def is_stable(flat: Floats, d: int, k: int) -> bool:
    """Whether the companion matrix's powers die out, which they do once any of them has a norm under 1."""
    size = k - 1
    power, square = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            power[i, j] = flat[i * k + 1 + j] if i < d else 1.0 * (j == i - d)
    for _ in range(24):
        norm = 0.0
        for i in range(size):
            for j in range(size):
                total = 0.0
                for m in range(size):
                    total += power[i, m] * power[m, j]
                square[i, j] = total
                norm += total * total
        if not 1 <= norm < 1e60:
            return norm < 1
        power, square = square, power
    return False


@kernel
def _cholesky(matrix: Floats) -> None:
    """In place, in the lower triangle."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for m in range(j):
                total -= matrix[i, m] * matrix[j, m]
            # Collinear series can round a pivot to below zero.
            matrix[i, j] = total / matrix[j, j] if j < i else math.sqrt(max(total, 1e-14 * matrix[i, i]))


@kernel
def _solve_transposed(lower: Floats, vector: Floats) -> None:
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= lower[i, i]
        for j in range(i):
            vector[j] -= lower[i, j] * vector[i]


@kernel
def _log_densities(data: Floats, chain: Chain) -> Floats:
    """Periods are the inner loop, so that it vectorises."""
    regimes, d, k = chain.coefficients.shape
    periods = data.shape[1]
    logs, residual = np.zeros((regimes, periods)), np.zeros(periods)
    for state in range(regimes):
        whitener = chain.whiteners[state]
        for i in range(d):
            for a in range(k + i + 1):
                weight = 0.0
                if a < k:
                    for j in range(i + 1):
                        weight -= whitener[i, j] * chain.coefficients[state, j, a]
                else:
                    weight = whitener[i, a - k]
                for t in range(periods):
                    residual[t] += weight * data[a, t]
            height = math.log(whitener[i, i])
            for t in range(periods):
                logs[state, t] += height - 0.5 * residual[t] * residual[t]
                residual[t] = 0.0
    return logs


@kernel
def _draw_states(logs: Floats, chain: Chain, rng: np.random.Generator) -> float:
    """Filter forwards, and sample backwards."""
    regimes, periods = logs.shape
    transitions, upcoming = chain.transitions, chain.upcoming
    filtered, chances = np.zeros((periods, regimes)), np.zeros(regimes)
    for j in range(regimes):
        upcoming[j] = chain.weights[j]
    log_likelihood = 0.0
    for t in range(periods):
        top, total = -math.inf, 0.0
        for j in range(regimes):
            top = max(top, logs[j, t])
        for j in range(regimes):
            if logs[j, t] - top > _LEAST_LOG_RATIO:
                filtered[t, j] = upcoming[j] * math.exp(logs[j, t] - top)
                total += filtered[t, j]
        log_likelihood += top + math.log(total)
        for j in range(regimes):
            ahead = 0.0
            for i in range(regimes):
                ahead += filtered[t, i] * transitions[i, j]
            upcoming[j] = ahead / total
    for t in range(periods - 1, -1, -1):
        for j in range(regimes):
            chances[j] = filtered[t, j] * (transitions[j, chain.states[t + 1]] if t + 1 < periods else 1.0)
        chain.states[t] = _pick(chances, rng.random())
    return log_likelihood


@kernel
def _pick(chances: Floats, u: float) -> int:
    total = 0.0
    for j in range(len(chances)):
        total += chances[j]
    left = u * total
    for j in range(len(chances) - 1):
        left -= chances[j]
        if left < 0:
            return j
    return len(chances) - 1


@kernel
def continue_series(
    upcoming: Floats,
    transitions: Floats,
    coefficients: Floats,
    factors: Floats,
    recent: Floats,
    uniforms: Floats,
    normals: Floats,
) -> Floats:
    """A path for each row of `normals`. Of a step's two uniforms, the first picks the draw, at step 0 only."""
    rows, steps, d = normals.shape
    order = len(recent)
    paths = np.zeros((rows, steps, d))
    for row in range(rows):
        draw = state = 0
        for t in range(steps):
            if t == 0:
                draw = min(int(uniforms[row, 0, 0] * len(upcoming)), len(upcoming) - 1)
            state = _pick(transitions[draw, state] if t else upcoming[draw], uniforms[row, t, 1])
            for i in range(d):
                value = coefficients[draw, state, i, 0]
                for lag in range(order):
                    for j in range(d):
                        past = paths[row, t - 1 - lag, j] if lag < t else recent[order + t - 1 - lag, j]
                        value += coefficients[draw, state, i, 1 + lag * d + j] * past
                for j in range(i + 1):
                    value += factors[draw, state, i, j] * normals[row, t, j]
                paths[row, t, i] = value
    return paths
