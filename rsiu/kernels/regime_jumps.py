"""The arithmetic of the regime sampler's jumps, which propose every period's regime at once from a guide.

A guide is a rough fit of the model with a fixed number of regimes. It holds each regime's log density as a form:
the lower triangle of weights on the products of a period's column of `data`. It need not be right, since the
acceptance ratio has the exact probability of its proposals. `data`, `prior` and `chain` are as in `kernels.regimes`.
"""

import math
from typing import Any

import numpy as np

from rsiu.kernels.base import Floats, Ints, kernel, summing_kernel

_LEAST_PROBABILITY, _LEAST_LOG_RATIO = 1e-40, -200.0


@kernel
def fit_guide(data: Floats, prior: Any, start: Ints, regimes: int, steps: int) -> tuple[Floats, Floats, float]:
    """Forms, transitions and log likelihood, after some steps of EM from a partition. A period at -1 has no regime."""
    size, periods = data.shape
    shares, moves = np.zeros((regimes, periods)), np.zeros((regimes, regimes))
    for t in range(periods):
        if start[t] >= 0:
            shares[start[t], t] = 1.0
            if t and start[t - 1] >= 0:
                moves[start[t - 1], start[t]] += 1
    forms, transitions = np.zeros((regimes, size, size)), np.zeros((regimes, regimes))
    for step in range(steps + 1):
        for i in range(regimes):
            total = 0.0
            for j in range(regimes):
                transitions[i, j] = moves[i, j] + prior.concentration / regimes + prior.stickiness * (i == j)
                total += transitions[i, j]
            for j in range(regimes):
                transitions[i, j] /= total
                moves[i, j] = 0.0
            _fit_form(data, prior, shares[i], forms[i])
        log_likelihood = _filter(data, forms, transitions, shares)
        if step < steps:
            _smooth(shares, transitions, moves)
    return forms, transitions, log_likelihood


@kernel
def _fit_form(data: Floats, prior: Any, shares: Floats, form: Floats) -> None:
    d, k = prior.precision.shape
    products = _products(data, shares, prior.ridge, k)
    coefficients, whitener, freedom = _regress(products, max(products[0, 0] - prior.ridge, 0.0), prior)
    _invert(whitener)
    form[:] = 0.0
    for i in range(d):
        residual = np.zeros(k + d)
        for j in range(i + 1):
            residual[k + j] = whitener[i, j]
            for a in range(k):
                residual[a] -= whitener[i, j] * coefficients[j, a]
        for a in range(k + i + 1):
            for b in range(a + 1):
                form[a, b] -= freedom * residual[a] * residual[b] * (0.5 if a == b else 1.0)
        form[0, 0] += math.log(whitener[i, i] * math.sqrt(freedom))


@kernel
def _filter(data: Floats, forms: Floats, transitions: Floats, filtered: Floats) -> float:
    """Returns the log likelihood. A column of `filtered` is rescaled only at need, since division is slow."""
    regimes, periods = filtered.shape
    filtered[:] = 0.0
    for j in range(regimes):
        for a in range(len(data)):
            for b in range(a + 1):
                weight = forms[j, a, b]
                for t in range(periods):
                    filtered[j, t] += weight * data[a, t] * data[b, t]
    log_likelihood = 0.0
    for t in range(periods):
        top, total = -math.inf, 0.0
        for j in range(regimes):
            top = max(top, filtered[j, t])
        for j in range(regimes):
            ahead = 0.0 if t else 1.0
            for i in range(regimes if t else 0):
                ahead += filtered[i, t - 1] * transitions[i, j]
            filtered[j, t] = ahead * math.exp(max(filtered[j, t] - top, _LEAST_LOG_RATIO))
            total += filtered[j, t]
        log_likelihood += top
        if total < 1e-30 or t == periods - 1:
            log_likelihood += math.log(total)
            for j in range(regimes):
                filtered[j, t] /= total
    return log_likelihood


@kernel
def _smooth(shares: Floats, transitions: Floats, moves: Floats) -> None:
    """Turn the filter into each regime's probability given all the data, and add up the expected moves."""
    regimes, periods = shares.shape
    gains = np.zeros(regimes)
    for t in range(periods - 2, -1, -1):
        for j in range(regimes):
            ahead = 0.0
            for i in range(regimes):
                ahead += shares[i, t] * transitions[i, j]
            gains[j] = shares[j, t + 1] / ahead
        for i in range(regimes):
            total = 0.0
            for j in range(regimes):
                move = shares[i, t] * transitions[i, j] * gains[j]
                moves[i, j] += move
                total += move
            shares[i, t] = total


@kernel
def draw_path(data: Floats, forms: Floats, transitions: Floats, uniforms: Floats) -> Ints:
    """Every period's regime, given the data, under one guide."""
    regimes, periods = len(forms), len(uniforms)
    filtered, path = np.zeros((regimes, periods)), np.zeros(periods, np.int64)
    _filter(data, forms, transitions, filtered)
    for t in range(periods - 1, -1, -1):
        total = 0.0
        for j in range(regimes):
            total += filtered[j, t] * (transitions[j, path[t + 1]] if t + 1 < periods else 1.0)
            filtered[j, t] = total
        for j in range(regimes - 1):
            path[t] += filtered[j, t] < uniforms[t] * total
    return path


@summing_kernel
def log_chances(
    data: Floats, path: Ints, forms: Floats, log_transitions: Floats, log_likelihoods: Floats
) -> tuple[Floats, Ints]:
    """For each of a stack of guides, the log probability that it draws this partition, and how it numbers the parts.

    A part takes the number of the regime that fits it best. Other numberings don't count, so a draw with one of them
    must be refused.
    """
    guides, regimes, size, _ = forms.shape
    products, moves = np.zeros((regimes, size * size)), np.zeros((regimes, regimes))
    for t in range(len(path)):
        if t:
            moves[path[t - 1], path[t]] += 1
        for a in range(size):
            for b in range(a + 1):
                products[path[t], a * size + b] += data[a, t] * data[b, t]
    flat = forms.reshape(guides, regimes, size * size)
    logs, numbers = np.zeros(guides), np.zeros((guides, regimes), np.int64)
    for guide in range(guides):
        total = -log_likelihoods[guide]
        for part in range(regimes):
            best = -math.inf
            for j in range(regimes):
                fit = 0.0
                for a in range(size * size):
                    fit += flat[guide, j, a] * products[part, a]
                if fit > best:
                    best, numbers[guide, part] = fit, j
            total += best
        for i in range(regimes):
            for j in range(regimes):
                if i != j and numbers[guide, i] == numbers[guide, j]:
                    total = -math.inf
                total += moves[i, j] * log_transitions[guide, numbers[guide, i], numbers[guide, j]]
        logs[guide] = total
    return logs, numbers


@kernel
def complete(data: Floats, prior: Any, chain: Any, proposal: Any, labels: Ints, rng: np.random.Generator) -> float:
    """Draw weights, and parameters for the regimes in `labels`, to suit the proposal's states.

    Returns the log of the posterior's density over that of these draws, at the proposal less at the chain. The
    transitions are integrated out, and stability is left to the caller.
    """
    ratio = 0.0
    for draw in (True, False):
        one, sign = (proposal, 1) if draw else (chain, -1)
        ratio += sign * _weigh_switches(prior, one.states, one.weights, draw, rng)
        for state in labels:
            ratio += sign * _weigh_regime(data, prior, one, state, draw, rng)
    return ratio


@kernel
def _weigh_switches(prior: Any, states: Ints, weights: Floats, draw: bool, rng: np.random.Generator) -> float:
    regimes = len(weights)
    moves, tables = np.zeros((regimes, regimes)), np.zeros(regimes)
    for t in range(1, len(states)):
        moves[states[t - 1], states[t]] += 1
    tables[states[0]] = 1.0
    total = all_tables = 0.0
    for j in range(regimes):
        for i in range(regimes):
            if moves[i, j] and (i != j or prior.stickiness == 0):
                tables[j] += 1 + 0.25 * math.log(moves[i, j])  # about as many as a sweep would count
        if draw:
            weights[j] = max(rng.standard_gamma(tables[j] + prior.novelty / regimes), _LEAST_PROBABILITY)
        total += weights[j]
        all_tables += tables[j]
    for j in range(regimes if draw else 0):
        weights[j] /= total
    result = math.log(weights[states[0]]) - math.lgamma(all_tables + prior.novelty)
    for i in range(regimes):
        result += math.lgamma(tables[i] + prior.novelty / regimes) - tables[i] * math.log(weights[i])
        total = prior.concentration + prior.stickiness
        for j in range(regimes):
            if moves[i, j]:
                shape = prior.concentration * weights[j] + prior.stickiness * (i == j)
                result += math.lgamma(shape + moves[i, j]) - math.lgamma(shape)
                total += moves[i, j]
        result -= math.lgamma(total)
    return result


@kernel
def _weigh_regime(data: Floats, prior: Any, chain: Any, state: int, draw: bool, rng: np.random.Generator) -> float:
    """The coefficients come from their exact conditional, stable or not, so the result doesn't depend on them."""
    d, k = prior.precision.shape
    shares, count = np.zeros(data.shape[1]), 0.0
    for t in range(len(shares)):
        shares[t] = chain.states[t] == state
        count += shares[t]
    products, whitener = _products(data, shares, prior.ridge, k), chain.whiteners[state]
    _, factor, freedom = _regress(products, count, prior)
    _invert(factor)
    if draw:  # Bartlett's decomposition
        whitener[:] = 0.0
        for i in range(d):
            for j in range(i + 1):
                z = rng.standard_normal() if j < i else math.sqrt(2 * rng.standard_gamma((freedom - d + 1 + i) / 2))
                for m in range(j + 1):
                    whitener[i, m] += z * factor[j, m]
    result = freedom * d / 2 * math.log(2)
    power = prior.freedom + count + k * (prior.ridge > 0) - freedom
    for i in range(d):
        result += power * math.log(whitener[i, i]) + freedom * math.log(factor[i, i]) + math.lgamma((freedom - i) / 2)
    _invert(factor)

    precision, shift = np.zeros((d * k, d * k)), np.zeros(d * k)
    for i in range(d):
        for j in range(d):
            inverse = scatter = 0.0
            for m in range(d):
                inverse += whitener[m, i] * whitener[m, j]
                scatter += factor[i, m] * factor[j, m]
            result += 0.5 * inverse * (scatter - products[k + i, k + j] - prior.scatter[i] * (i == j))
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
        result += 0.5 * shift[i] ** 2 - math.log(precision[i, i])
    if draw:
        for i in range(d * k - 1, -1, -1):
            value = (shift[i] + rng.standard_normal()) / precision[i, i]
            chain.coefficients[state, i // k, i % k] = value
            for j in range(i):
                shift[j] -= precision[i, j] * value
    return result


@summing_kernel
def _products(data: Floats, shares: Floats, ridge: float, k: int) -> Floats:
    size, periods = data.shape
    products = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for t in range(periods):
                total += shares[t] * data[i, t] * data[j, t]
            products[i, j] = products[j, i] = total + ridge * (i == j < k)
    return products


@kernel
def _regress(products: Floats, count: float, prior: Any) -> tuple[Floats, Floats, float]:
    """A regime's likely coefficients, and the factor and freedom of an inverse Wishart close to its noise's posterior.

    Each series has a ridge regression of its own, which uses up some degrees of freedom.
    """
    d, k = prior.precision.shape
    coefficients, scatter, inverse = np.zeros((d, k)), np.zeros((d, d)), np.zeros((k, k))
    freedom = prior.freedom + count
    for i in range(d):
        variance, used = prior.scatter[i], 0.0
        for _ in range(2):
            for a in range(k):
                coefficients[i, a] = 0.0
                for b in range(a + 1):
                    inverse[a, b] = products[a, b]
                inverse[a, a] += variance * prior.precision[i, a]
            _cholesky(inverse)
            _invert(inverse)
            squares, used = products[k + i, k + i], float(k)
            for a in range(k):
                total = 0.0
                for b in range(a + 1):
                    total += inverse[a, b] * products[b, k + i]
                squares -= total * total
                for b in range(a + 1):
                    coefficients[i, b] += inverse[a, b] * total
                    used -= inverse[a, b] ** 2 * variance * prior.precision[i, b]
            variance = (prior.scatter[i] + max(squares, 0.0)) / (prior.freedom + count - d + 1)
        if prior.ridge == 0:
            freedom -= min(used, count) / d
        for j in range(i + 1):
            total = products[k + i, k + j]
            for a in range(k):
                total -= coefficients[i, a] * products[a, k + j] + coefficients[j, a] * products[a, k + i]
                for b in range(k):
                    total += coefficients[i, a] * products[a, b] * coefficients[j, b]
            scatter[i, j] = total
        scatter[i, i] += prior.scatter[i]
    _cholesky(scatter)
    return coefficients, scatter, freedom


@kernel
def _cholesky(matrix: Floats) -> None:
    """In place, in the lower triangle. `regimes` has the same, since no kernel may call one in another file."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for m in range(j):
                total -= matrix[i, m] * matrix[j, m]
            matrix[i, j] = total / matrix[j, j] if j < i else math.sqrt(max(total, 1e-14 * matrix[i, i]))


@kernel
def _invert(lower: Floats) -> None:
    """In place."""
    for i in range(len(lower)):
        lower[i, i] = 1 / lower[i, i]
        for j in range(i):
            total = 0.0
            for m in range(j, i):
                total += lower[i, m] * lower[m, j]
            lower[i, j] = -total * lower[i, i]
