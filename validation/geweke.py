"""Geweke's joint-distribution test of a sweep of the regime sampler.

Parameters and data start as an exact draw from the model. Sweeping and redrawing the data in turn must leave
their joint distribution as it was. Many short independent chains give standard errors that need no mixing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rsiu.inputs.regimes.jumps import Jumps
from rsiu.kernels import regimes
from rsiu.kernels.regimes import Chain, Prior
from validation.naive_regimes import draw_data, draw_prior

REGIMES, PERIODS = 3, 8
# No two hyperparameters are equal, so that mixing them up shows.
INDEPENDENT = Prior(
    1.5, 2.5, 3.0, 5.0, np.array([0.7, 2.0]), np.array([[1.0, 3, 6, 8, 9], [2, 5, 4, 10, 7]]), 0.0, True
)
CONJUGATE = Prior(1.5, 0.8, 0.0, 6.0, np.array([0.7, 2.0]), np.zeros((2, 3)), 4.0, False)


def jumping_sweep(data: np.ndarray, prior: Prior, chain: Chain, rng: np.random.Generator) -> None:
    """Both kinds of jump, and then a sweep. The guides come from set partitions, so they don't depend on the chain."""
    jumps, periods = Jumps(data, prior, rng), np.arange(PERIODS)
    jumps.learn([periods // 8, periods // 4, periods // 3, 1 * (data[-1] > np.median(data[-1]))])
    for _ in range(6):
        jumps.birth_or_death(chain)
        jumps.revisit(chain)
    regimes.sweep(data, prior, chain, rng)


def statistics(chain: Chain, data: np.ndarray) -> np.ndarray:
    states, k = chain.states, chain.coefficients.shape[2]
    residuals = data[k:].T[..., None] - chain.coefficients[states] @ data[:k].T[..., None]
    white = (chain.whiteners[states] @ residuals)[..., 0]
    coefficients, whitener = chain.coefficients[states[-1]], chain.whiteners[states[-1]]
    return np.concatenate(
        [
            [len(set(states.tolist())), np.mean(states[1:] == states[:-1]), chain.weights @ chain.weights],
            [chain.weights[states[0]], chain.weights[states[-1]], chain.transitions.trace()],
            [chain.transitions[states[:-1], states[1:]].mean(), np.tanh(white[:, 0] * white[:, 1]).mean()],
            np.log((white**2).mean(axis=0)),
            np.log(np.diag(whitener)),
            np.tanh([whitener[1, 0], whitener[1, 0] ** 2, coefficients[0, 0] * coefficients[1, 0]]),
            np.tanh(coefficients**2).ravel(),
        ]
    )


def z_scores(sweep: Callable[..., Any], prior: Prior, chains: int, seed: Any, steps: int = 6) -> np.ndarray:
    """Of the change in each statistic. They are standard normal if the sweep is right."""
    rng, changes = np.random.default_rng(seed), []
    for _ in range(chains):
        chain = draw_prior(prior, REGIMES, PERIODS, rng)
        for step in range(steps):
            data = draw_data(chain, rng)
            if step == 0:
                before = statistics(chain, data)
            for _ in range(3):
                sweep(data, prior, chain, rng)
        changes.append(statistics(chain, data) - before)
    return np.mean(changes, axis=0) / np.std(changes, axis=0, ddof=1) * np.sqrt(chains)
