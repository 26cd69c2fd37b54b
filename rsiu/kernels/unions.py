"""How many independent tests some correlated ones amount to."""

from functools import lru_cache

import numpy as np
from scipy import special

from rsiu.kernels.base import Array, Floats

_POINTS = 2048
_MOST_TESTS = 4000  # beyond which Bonferroni's count is used


@lru_cache(maxsize=4)
def _points(dimension: int) -> tuple[Array, Floats]:
    rng = np.random.default_rng(0)
    return rng.standard_normal((dimension, _POINTS), np.float32), (rng.permutation(_POINTS) + 0.5) / _POINTS


def effective_tests(loadings: Floats, level: float, farther: float = 0.0) -> float:
    """The m for which one-sided normal tests, each at level / m, have that chance of any error.

    Each row of `loadings` is a unit vector that gives one test's error in independent normals, or is 0 if the test's
    correlations are unknown. `farther` is how many standard errors the tests' bounds lie beyond the normal quantile.
    Given that one test errs, the chance of any error follows from how many do (Owen, Maximov and Chertkov 2019).
    """
    known = loadings[loadings.any(axis=1)].astype(np.float32)
    tests, alone = len(known), len(loadings) - len(known)
    if not 1 < tests <= _MOST_TESTS:
        return float(max(len(loadings), 1))
    normals, uniforms = _points(loadings.shape[1])
    erring = np.arange(_POINTS) * tests // _POINTS
    errors, correlations = known @ normals, known @ known[erring].T
    errors -= correlations * errors[erring, np.arange(_POINTS)]
    count = float(len(loadings))
    for _ in range(2):  # from above, so that stopping early errs on the safe side
        radius = float(farther - special.ndtri(level / count))
        beyond = -special.ndtri(uniforms * special.ndtr(-radius)).astype(np.float32)
        together = np.count_nonzero(errors + correlations * beyond > radius, axis=0)
        count = alone + tests * float(np.mean(1 / np.maximum(together, 1)))
    return count


def chance_of_all(loadings: Floats, radii: Floats) -> Floats:
    """For each design, the chance that all its normal errors are below their radii.

    `loadings` are (errors, designs, normals), as in `effective_tests`, and `radii` are (errors, designs).
    """
    each = special.ndtr(radii)
    chance = each.prod(axis=0)
    leeway = each.min(axis=0) - np.maximum(1 - (1 - each).sum(axis=0), 0)  # between Fréchet's bounds
    for design in np.flatnonzero(leeway > 0.005):  # elsewhere the correlations can't matter
        own = loadings[:, design]
        known = own.any(axis=1)
        if known.sum() < 2:
            continue
        root = np.linalg.qr(own[known].T).R.T  # the same correlations, from no more normals than errors
        inside = root @ _points(root.shape[1])[0] < radii[known, design, None]
        # The tightest error's own chance is exact, so only that of the others, given it, is simulated.
        if (tightest := inside[each[known, design].argmin()]).any():
            given = inside.all(axis=0).sum() / tightest.sum()
            chance[design] = each[known, design].min() * given * each[~known, design].prod()
    return chance
