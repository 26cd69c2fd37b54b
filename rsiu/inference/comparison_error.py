"""The errors in a comparison that rests on one batch of data."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rsiu.inference import guards
from rsiu.inference.derivatives import gradients
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, blocks
from rsiu.inference.pairs import Pairs
from rsiu.kernels import bands, moments
from rsiu.kernels.base import Array, Floats
from rsiu.kernels.quantiles import bonferroni_quantile, joint_quantiles
from rsiu.simulation.parallel import progress_bar
from rsiu.simulation.runner import Runner

NOISE = "simulation noise"
ROUGH = "There are too few replications to tell how much of the error comes from which input."
_MOST_RELATIVE_ERROR = 0.6
# Correlations estimated from fewer replications than this are not trusted to lower a quantile.
_FEW_FOR_CORRELATIONS = 10


def _no_evidence(estimate: Estimate, designs: int, against_zero: bool) -> Evidence:
    evidence = Evidence.empty(np.arange(designs + against_zero), estimate)
    return replace(evidence, pairs=Pairs.around(evidence.totals.designs == designs)) if against_zero else evidence


class ComparisonErrors:
    """Simulates every design at today's estimate, and holds the variance of each pair's estimated difference.

    With `against_zero` each design is paired with the constant 0 instead, which gives the errors of plain means.
    """

    def __init__(
        self, runner: Runner, replications: int, gradient: str | None, progress: Any, *, against_zero: bool = False
    ) -> None:
        estimate, evidence = Estimate(runner.setup.inputs), None
        designs = np.arange(len(runner.setup.designs))
        squares, freedom = np.zeros(len(designs)), 0
        with progress_bar(progress, replications, "replications") as bar:
            for numbers in blocks(replications, len(designs)):
                sample = gradients.sample(runner, estimate, 1, designs, numbers, gradient, once=True)
                if evidence is None or sample.estimate is not estimate:
                    estimate, evidence = sample.estimate, _no_evidence(sample.estimate, len(designs), against_zero)
                squares += np.einsum("ir,ir->i", *[moments.centre(sample.outputs)] * 2)
                freedom += len(numbers) - 1
                sample = sample.with_zero_design() if against_zero else sample
                evidence = evidence.added(sample, sample.outputs, refocus=not against_zero)
                bar.update(len(numbers))
        assert evidence is not None
        self.estimate, evidence, replications = (
            estimate,
            evidence.assessed(estimate, runner.common),
            evidence.totals.count,
        )
        self.evidence, self.pairs, self.replications = evidence, evidence.pairs, replications
        self.used = set(evidence.events)
        self.means = evidence.totals.outputs / replications
        self.output_variances = squares / freedom
        self.noise = self.pairs.variance / replications
        self._gradient = evidence.totals.gradient / replications
        self._gradient_noise = evidence.gradient_noise / replications
        self._resampled = evidence.resampling

    @cached_property
    def sources(self) -> dict[str, Floats]:
        """Each input's variance, with the gradient's noise taken out, and then that of the simulation."""
        root = self.estimate.root
        whitened, noise = self._gradient @ root, self._gradient_noise @ root
        parts = {}
        for name, part in self.estimate.slices.items():
            variance = self.pairs.distances(whitened[:, part].copy()) - self.pairs.distances(noise[:, part].copy())
            parts[name] = np.maximum(variance + (self._resampled[name].extra if name in self._resampled else 0), 0)
        return parts | {NOISE: self.noise}

    def rough(self) -> Array:
        """The pairs whose split by source is mostly the noise in its own estimate."""
        split, estimate = sum(self.sources.values()), self.estimate
        # The two halves can agree by chance, so a score's noise is also worked out from the number of draws.
        expected = self.noise * np.sum(self.evidence.draws / estimate.sizes) / self.replications
        gradient_variance = np.maximum(expected, self.pairs.distances(self._gradient_noise @ estimate.root))
        error = 2 * np.sqrt(gradient_variance * (split - self.noise)) + 2**0.5 * gradient_variance
        return error + sum(part.extra_se for part in self._resampled.values()) > _MOST_RELATIVE_ERROR * split

    def input_variance(self, factors: Floats | None = None) -> Floats:
        """The inputs' variance, erring on the high side, with each parameter's standard error times its factor."""
        factors = np.ones(self.estimate.size) if factors is None else factors
        # A noisy gradient is too large on average, yet often too small. Counting its noise again covers for that.
        gradient_noise = self.pairs.distances(self._gradient_noise @ (self.estimate.root * factors))
        return gradient_noise + guards.input_variance(
            self.pairs, self._gradient, self._resampled, self.estimate, factors
        )

    def widths(self, radii: Floats, *, inputs: bool = True, noise: bool = True) -> Floats:
        """`radii` standard errors of either error or both, widened for few data, skewness and curvature."""
        pairs, variance = self.pairs, np.zeros(radii.shape)
        if noise:
            variance += (
                self.noise * bands.noise_factors(radii, pairs.sums, pairs.freedom, float(self.replications)) ** 2
            )
        if not inputs:
            return radii * np.sqrt(variance)
        # Student's t, to first order: the covariance is itself estimated, with divisor n.
        n, radius = np.maximum(self.estimate.sizes, 2), radii.max(initial=0)
        factors = np.sqrt(n / (n - 1)) * (1 + (radius**2 + 1) / (4 * (n - 1)))
        factors *= guards.long_run_factors(self.estimate, radius)
        root = self.estimate.root * factors
        hessian = self.evidence.whitened_hessian(self.estimate, factors)
        variance += self.input_variance(factors) + guards.skewed_variance(
            self._resampled, self.estimate, factors, radii
        )
        return bands.curved_widths(radii, variance, self._gradient @ root, hessian, pairs.first, pairs.second)

    def joint_radii(self, variance: Floats, alpha: float) -> Floats:
        """Quantiles that cover all of a design's comparisons at once, for pairs of these variances."""
        joint = joint_quantiles(variance, self.pairs.first, self.pairs.second, len(self.means), alpha)
        distrust = min(1.0, _FEW_FOR_CORRELATIONS / self.replications)
        return self.pairs.by_side(joint + distrust * (bonferroni_quantile(len(self.means), alpha) - joint))
