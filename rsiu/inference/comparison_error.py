"""The errors in a comparison that rests on one batch of data."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from rsiu.inference import guards
from rsiu.inference.derivatives import gradients
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, blocks
from rsiu.inference.pairs import Pairs
from rsiu.inference.routes import Measuring, route_name
from rsiu.kernels import bands, moments
from rsiu.kernels.base import Array, Floats
from rsiu.kernels.quantiles import bonferroni_quantile, joint_quantiles
from rsiu.simulation.runner import Runner

NOISE = "simulation noise"
# Correlations estimated from fewer replications than this are not trusted to lower a quantile.
_FEW_FOR_CORRELATIONS = 10
# With this many replications the score may have overtaken reruns, by enough to repay starting again.
_RECONSIDER = 300


class OneBatch:
    """Replications at today's estimate, to which more can be added.

    With `against_zero` each design is paired with the constant 0 instead, which gives the errors of plain means.
    """

    def __init__(self, runner: Runner, method: str | None, *, against_zero: bool = False) -> None:
        self.runner, self.method, self.against_zero = runner, method, against_zero
        self.estimate, self.designs = Estimate(runner.setup.inputs), np.arange(len(runner.setup.designs))
        self.replications, self.measured_by = 0, ""
        self._rerun: frozenset[str] | None = None
        self._start_again()

    def _start_again(self) -> None:
        count = len(self.designs)
        self.evidence = Evidence.empty(np.arange(count + 1) if self.against_zero else self.designs, self.estimate)
        if self.against_zero:
            self.evidence = replace(self.evidence, pairs=Pairs.around(np.arange(count + 1) == count))
        self._squares, self._freedom = np.zeros(count), 0

    def run_to(self, replications: int) -> "ComparisonErrors":
        rerun = None if self._rerun and replications >= _RECONSIDER else self._rerun
        for block in blocks(replications - self.replications, len(self.designs)):
            measuring, numbers = Measuring(self.method, replications, True, rerun), self.replications + block
            sample = gradients.sample(self.runner, self.estimate, 1, self.designs, numbers, measuring)
            changed = sample.estimate is not self.estimate or sample.route.rerun != self._rerun
            self.estimate, self.measured_by = sample.estimate, route_name(sample.route, self.method)
            self._rerun = rerun = sample.route.rerun
            if changed:
                self._start_again()
            self._squares += np.einsum("ir,ir->i", *[moments.centre(sample.outputs)] * 2)
            self._freedom += len(numbers) - 1
            sample = sample.with_zero_design() if self.against_zero else sample
            self.evidence = self.evidence.added(sample, sample.outputs, refocus=not self.against_zero)
        self.replications, self.evidence = replications, self.evidence.assessed(self.estimate, self.runner.common)
        return ComparisonErrors(self.evidence, self.estimate, self._squares / self._freedom, self.measured_by)

    def keep(self, kept: Array) -> None:
        self.designs, self.evidence, self._squares = (
            self.designs[kept],
            self.evidence.keeping(kept),
            self._squares[kept],
        )


class ComparisonErrors:
    """Each design's mean, and the variance of each pair's estimated difference."""

    def __init__(self, evidence: Evidence, estimate: Estimate, output_variances: Floats, measured_by: str) -> None:
        self.evidence, self.estimate, self.pairs = evidence, estimate, evidence.pairs
        self.output_variances, self.measured_by = output_variances, measured_by
        self.replications = replications = evidence.totals.count
        self.means, self.noise = evidence.totals.outputs / replications, self.pairs.variance / replications
        self._gradient = evidence.totals.gradient / replications
        self._gradient_noise = evidence.gradient_noise / replications

    @property
    def unvarying(self) -> Array:
        """The pairs that differed by the same amount in every replication."""
        return self.noise < (1e-9 * self.pairs.differences(self.means)) ** 2

    @cached_property
    def _from_reruns(self) -> Floats:
        reruns = self.evidence.reruns
        return reruns.by_side(self.pairs).mean(axis=0) if reruns else np.zeros(len(self.noise))

    def _from_derivatives(self, factors: Floats) -> Floats:
        # A noisy gradient is too large on average, yet often too small. Counting its noise again covers for that.
        gradient_noise = self.pairs.distances(self._gradient_noise @ (self.estimate.root * factors))
        return gradient_noise + guards.input_variance(
            self.pairs, self._gradient, self.evidence.resampling, self.estimate, factors
        )

    def input_variance(self) -> Floats:
        """The inputs' variance, erring on the high side."""
        return self._from_derivatives(np.ones(self.estimate.size)) + self._from_reruns

    def widths(self, radii: Floats, *, inputs: bool = True, noise: bool = True) -> Floats:
        """`radii` standard errors of either error or both, widened for few data, skewness and curvature."""
        pairs, evidence, variance = self.pairs, self.evidence, np.zeros(radii.shape)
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
        variance += self._from_derivatives(factors) + guards.skewed_variance(
            evidence.resampling, self.estimate, factors, radii
        )
        if evidence.reruns:
            variance += guards.rerun_variance(evidence.reruns, pairs, radii)
        gradient, hessian = (
            self._gradient @ (self.estimate.root * factors),
            evidence.whitened_hessian(self.estimate, factors),
        )
        widths = bands.curved_widths(radii, variance, gradient, hessian, pairs.first, pairs.second)
        return widths + (evidence.reruns.bias(pairs) if evidence.reruns else 0)

    def joint_radii(self, variance: Floats, alpha: float, designs: int) -> Floats:
        """Quantiles that cover all of a design's comparisons at once, for pairs of these variances.

        If some of the `designs` have been dropped, the rest are no fair sample, and the quantile is Bonferroni's.
        """
        joint = joint_quantiles(variance, self.pairs.first, self.pairs.second, designs, alpha)
        # Reruns have Student's quantile instead.
        distrust = min(1.0, _FEW_FOR_CORRELATIONS / self.replications) * (not self.evidence.reruns)
        return self.pairs.by_side(joint + distrust * (bonferroni_quantile(designs, alpha) - joint))
