"""Whether an input's observations depend on those before them, judged again as more arrive."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from rsiu.inputs import diagnostics
from rsiu.inputs.families.described import raised_towards
from rsiu.inputs.families.family import Family
from rsiu.inputs.patterns import Patterns, patterns_in
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Array, Floats

_REVIEW_GROWTH, _LATEST = 1.25, 20_000
_STREAM_LEVEL = 0.001  # strict, because the test is repeated
# A block has this times sqrt(n * memory) observations. What its joints lose then stays a fraction of a standard error.
_BLOCK_FACTOR, _FEWEST_BLOCKS = 0.7, 5
MOST_WAVES, _TIME_CELLS = 64, 1024


@dataclass(frozen=True, eq=False)
class SerialDependence:
    declared: bool | None = False  # None leaves it to a test
    reviewed_at: int = 0
    found_at: int = 0  # the observations when dependence was first allowed for, or 0
    patterns: Patterns = field(default_factory=Patterns)
    inflation: Floats | None = None  # as in `Serial`, for the family's parameters
    freedom: float = math.inf  # of that

    @property
    def memory(self) -> float:
        return self.patterns.memory if self.found_at else 1.0

    def block(self, n: int) -> int:
        wanted = max(_BLOCK_FACTOR * math.sqrt(n * self.memory), 4 * self.patterns.lag)
        return max(2, min(round(wanted), n // _FEWEST_BLOCKS))

    def is_due(self, n: int) -> bool:
        return self.declared is not False and n >= _REVIEW_GROWTH * self.reviewed_at

    def reviewed(self, x: Array, n: int) -> SerialDependence:
        """After n observations, which end with x. Once dependence is found, it stays."""
        if not self.is_due(n):
            return self
        patterns = patterns_in(x[-_LATEST:])
        level = _STREAM_LEVEL if self.reviewed_at else diagnostics.DEPENDENCE_LEVEL
        found_at = self.found_at or n * bool(self.declared or patterns.dependence_p < level)
        return SerialDependence(self.declared, n, found_at, patterns)


def long_run_freedom(n: int, memory: float, span: float = 1.0) -> int:
    """How many slow waves of a series say what its mean's error is, when each term reads `span` observations.

    Faster ones would understate that by a tenth or more. The cap is that of Lazarus, Lewis, Stock and Watson (2018).
    """
    return max(2, int(min(n / (3 * memory + 1.5 * (span - 1)), 0.4 * n ** (2 / 3), MOST_WAVES)))


def slow_waves(terms: Floats, freedom: int) -> Floats:
    """Cosine transforms along axis -2. Their mean square estimates the variance of the terms' sum (Müller 2004)."""
    n = terms.shape[-2]
    edges = np.unique(np.linspace(0, n, _TIME_CELLS + 1).astype(np.int64))
    angles = np.pi * np.outer(np.arange(1, freedom + 1), (edges[:-1] + edges[1:]) / (2 * n))
    return np.sqrt(2) * np.cos(angles) @ np.add.reduceat(terms, edges[:-1], axis=-2)


def sandwich_inflation(marginal: Family, influences: Floats, freedom: int, independent: Floats) -> Floats:
    """The matrix that takes the root of `independent`, theta's covariance from one observation, to the long-run root.

    The long-run covariance is the sandwich estimate, from the slow waves of each observation's influence on theta.
    """
    waves, own = slow_waves(influences, freedom), PointEstimate(marginal, 1, independent)
    # A low estimate is more often luck than negative correlation, so independent data's variance is the floor.
    long_run = raised_towards(waves.T @ waves / freedom / len(influences), independent, 1)
    return PointEstimate(marginal, 1, long_run).root @ own.whitener
