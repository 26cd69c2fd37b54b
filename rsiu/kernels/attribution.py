"""Which of many regressors explain a few responses, by Gibbs sampling under a prior that expects few to matter."""

import numpy as np

from rsiu.kernels.base import Floats, kernel

# A coefficient's prior variance, as a share of the response's, is one of these, each as likely.
_SHARES = 0.7 / 4.0 ** np.arange(6)
BURN_IN = 30


@kernel
def squared_coefficients(
    regressors: Floats, response: Floats, uniforms: Floats, normals: Floats, chi2: Floats
) -> Floats:
    """Posterior draws of each coefficient's square. `regressors` has a row for each, of variance about 1.

    The random numbers come as arguments, with a row for each sweep; `chi2` has len(response) + 1 degrees of freedom.
    """
    size, total = len(regressors), np.mean(response**2)
    draws = np.zeros((len(chi2) - BURN_IN, size))
    if total == 0:
        return draws
    residual, coefficients, noise = response / np.sqrt(total), np.zeros(size), 0.5
    lengths, weights = np.sum(regressors**2, axis=1), np.empty(len(_SHARES))
    for sweep in range(len(chi2)):
        for j in range(size):
            product = coefficients[j] * lengths[j]
            for i in range(len(residual)):
                product += regressors[j, i] * residual[i]
            for s in range(len(_SHARES)):
                spread = noise + lengths[j] * _SHARES[s]
                weights[s] = product**2 * _SHARES[s] / (2 * noise * spread) - np.log(spread) / 2
            most, whole = weights.max(), 0.0
            for s in range(len(_SHARES)):
                whole += np.exp(weights[s] - most)
                weights[s] = whole
            share = _SHARES[min(np.searchsorted(weights, uniforms[sweep, j] * whole), len(_SHARES) - 1)]
            variance = 1 / (lengths[j] / noise + 1 / share)
            drawn = variance * product / noise + np.sqrt(variance) * normals[sweep, j]
            for i in range(len(residual)):
                residual[i] -= (drawn - coefficients[j]) * regressors[j, i]
            coefficients[j] = drawn
        noise = (np.sum(residual**2) + 0.1) / chi2[sweep]
        if sweep >= BURN_IN:
            draws[sweep - BURN_IN] = coefficients**2 * total
    return draws
