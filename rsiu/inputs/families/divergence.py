"""The Kullback-Leibler divergence between distributions of one family."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rsiu.inputs.families.discrete import Categorical
from rsiu.inputs.families.empirical import Reweighted
from rsiu.inputs.families.family import Family
from rsiu.kernels.base import Floats

_POINTS, _REACH, _MOST_COUNTS = 1024, 7.5, 20_000
_LARGEST_DIVERGENCE = 50.0


def divergences(truth: Family, others: Sequence[Family]) -> Floats:
    """The Kullback-Leibler divergence from `truth` to each of the others, by quadrature on its quantiles."""
    if isinstance(truth, Reweighted):
        weights = np.maximum([member.weights for member in [truth, *others]], 1e-300)  # type: ignore[attr-defined]
        return np.log(weights[0] / weights[1:]) @ weights[0]
    variates, weights = _quadrature(truth)
    x = truth.as_drawn(variates)
    own, smooth = truth.log_density(x), truth.regular and (truth.theta != 0).all()
    # The score's mean should be 0. Taking off what the grid makes of it keeps small divergences accurate.
    slope = truth.score(variates) @ weights if smooth else np.zeros(len(truth.theta))
    found = [
        weights @ (own - other.log_density(x))
        + (slope @ (other.theta - truth.theta) if other.theta.shape == slope.shape else 0)
        for other in others
    ]
    return np.clip(found, 0, _LARGEST_DIVERGENCE)


def _quadrature(truth: Family) -> tuple[Floats, Floats]:
    """Variates and their weights. A divergence can lie wholly in rare events, so these reach far into the tails."""
    if truth.shape:
        grid = np.tile((np.arange(_POINTS) + 0.5) / _POINTS, (truth.uniforms_per_draw, 1))
        return truth.quantile(np.random.default_rng(0).permuted(grid, axis=1).T.reshape(1, -1))[0], np.full(
            _POINTS, 1 / _POINTS
        )
    if isinstance(truth, Categorical):
        seen = truth.theta > 0
        return truth.quantile(np.cumsum(truth.theta) - truth.theta / 2)[seen], truth.theta[seen]
    scores = np.linspace(-_REACH, _REACH, _POINTS)
    variates = truth.quantile(special.ndtr(scores)[None])[0]
    if truth.integer and np.ptp(variates) < _MOST_COUNTS:
        variates = np.arange(variates.min(), variates.max() + 1)
        return variates, np.exp(truth.log_density(variates))
    return variates, special.softmax(-(scores**2) / 2)
