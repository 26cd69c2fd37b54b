"""How many standard errors a stream's comparisons stay within, at every check and for all rivals at once.

A comparison's clock is its `ratio`: its variance at the first check over its variance now.
"""

import math

import numpy as np
from scipy import special

from rsiu.inference.evidence import Evidence
from rsiu.kernels import bands
from rsiu.kernels.base import Floats, Ints

# Two normal mixtures split the error rate, each with its rho and its share. One is tightest near a ratio of 10 rho.
# So the first keeps early checks useful, and the second suits variances that fall 5 to 300 times.
_MIXTURES = ((0.3, 0.05), (3.0, 0.95))
# The radius at this ratio is about the mean radius at which the boundary is crossed.
_TYPICAL_RATIO = 5.0
# The mean overshoot of a normal walk, in steps' standard deviations. It is an expansion for small steps.
_OVERSHOOT, _LARGEST_STEP = 0.5826, 0.1
# Beyond this many designs, links cost more than they save over Bonferroni's bound.
MOST_FOR_LINKS = 200


def _squared_radii(ratio: Floats | float, rho: float, level: float) -> Floats:
    return 2 * (1 + rho / ratio) * np.log1p(np.sqrt(1 + ratio / rho) / (2 * level))


def mixture_radii(ratio: Floats | float, level: float) -> Floats:
    """Standard errors that a Brownian error exceeds, at any check ever, with probability under `level`.

    The one-sided normal-mixture boundary of Howard, Ramdas, McAuliffe and Sekhon (2021).
    """
    return np.sqrt(np.minimum(*(_squared_radii(ratio, rho, level * share) for rho, share in _MIXTURES)))


def overshoot(step: Floats) -> Floats:
    """How far a radius may come down because the error is checked only between steps (Siegmund 1985).

    `step` is the variance of the last step, as a share of the error's variance now.
    """
    return _OVERSHOOT * np.sqrt(np.minimum(step, _LARGEST_STEP))


def unspent_share(ratio: float, level: float) -> float:
    """The share of `level` that the checks up to this ratio have left for later ones, at least."""
    left = 0.0
    for rho, share in _MIXTURES:
        # The share spent is the chance of a crossing so far, under the mixture's own drifts. That is the chance of
        # being beyond the boundary now, and a part for the errors that came back, which is as large again at first.
        beyond = math.erfc(math.sqrt(_squared_radii(ratio, rho, level * share) / (2 + 2 * ratio / rho)))
        left += share * (1 - beyond) / (1 + beyond)
    return left


def linked(links: Floats | None, designs: int, evidence: Evidence, means: Floats, variance: Floats) -> Floats:
    """`bands.link_comparisons` for the survivors. The others keep the links that they had when they left."""
    links = np.full((designs, designs), np.inf) if links is None else links.copy()
    ids, first, second = evidence.totals.designs, evidence.pairs.first, evidence.pairs.second
    square = np.zeros((len(ids), len(ids)))
    square[first, second] = square[second, first] = variance
    bands.link_comparisons(links, square, ids, np.argsort(-means, kind="stable"))
    return links


def effective_rivals(links: Floats, survivors: Ints, level: float) -> float:
    """How many ways to split `level`, so that none of a survivor's comparisons crosses the boundary.

    A rival counts by the chance that, given that it crosses, the one that it is linked to never does. Rivals that
    have been eliminated count too, since survivors are no fair sample. One count serves all the survivors, so
    that it covers both sides of the comparisons with a baseline.
    """
    rows = links[survivors] / math.sqrt(2)
    rows[np.arange(len(survivors)), survivors] = 0
    rivals = len(links) - 1.0
    for _ in range(2):  # from above, so that stopping early errs on the safe side
        rivals = float(special.erf(mixture_radii(_TYPICAL_RATIO, level / rivals) * rows).sum(axis=1).max())
    return rivals
