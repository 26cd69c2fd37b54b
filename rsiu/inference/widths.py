"""From the error of each pair's estimated difference to the widths of its bounds."""

from abc import ABC, abstractmethod

import numpy as np

from rsiu.inference import guards
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, Totals
from rsiu.kernels import bands
from rsiu.kernels.base import Array, Floats
from rsiu.kernels.quantiles import student_factor

# Allows for the skewness that a sample has missed. It is enough for the mean of 100 lognormals with sigma = 1.
_SECOND_ORDER = 8


class PairErrors(ABC):
    """An estimator of the designs' means. A subclass gives the variance that the inputs put into each difference."""

    evidence: Evidence
    estimate: Estimate
    window: Totals  # of the replications that the means average
    streaming = True  # whether the widths are looked at after every stage
    rerun_averaging = 1.0  # the variance of the rerun inputs' average estimate, over that of today's

    @abstractmethod
    def from_inputs(self, radius: float) -> tuple[Floats, Floats]:
        """The factor on each parameter's standard error, and with those, each pair's variance apart from reruns."""

    @property
    def noise(self) -> Floats:
        """Each pair's variance from simulation noise."""
        return self.evidence.pairs.variance / self.window.count

    def widths(self, radii: Floats, *, inputs: bool = True, noise: bool = True) -> Floats:
        """`radii` standard errors of either error or both, widened for few data, skewness and curvature."""
        evidence, estimate, window = self.evidence, self.estimate, self.window
        pairs, reruns = evidence.pairs, evidence.reruns
        if self.streaming and not guards.ready(evidence):
            return np.full(radii.shape, np.inf)
        variance = np.zeros(radii.shape)
        if noise:
            variance += self.noise * bands.noise_factors(radii, pairs.sums, pairs.freedom, float(window.count)) ** 2
        if not inputs:
            return radii * np.sqrt(variance)

        factors, from_inputs = self.from_inputs(radii.max(initial=0))
        variance += from_inputs
        if evidence.resampling:
            variance += self._skewed_variance(factors, radii)
        if reruns:
            today = reruns.by_side(pairs) * student_factor(radii.max(initial=1), reruns.freedom) ** 2
            for name, factor in guards.thin_inputs(estimate).items():
                if self.streaming and name in reruns.moves:
                    today += (factor**2 - 1) * reruns.explained(name, pairs)
            variance += self.rerun_averaging * today

        gradient = window.gradient @ estimate.root * factors / window.count
        hessian = evidence.whitened_hessian(estimate, factors)
        widths = bands.curved_widths(radii, variance, gradient, hessian, pairs.first, pairs.second)
        if reruns:
            widths += reruns.averaging * reruns.bias(pairs)
        if self.streaming:
            # Estimates that wandered over a curved response bias the mean of their outputs by half the curvature.
            widths += np.abs(pairs.differences(window.curvature())) / 2
            # A pair that was taken up late has seen fewer replications than the designs have had.
            seen = np.minimum(evidence.totals.count, 2 * pairs.freedom)
            if (seen < guards.FEWEST_IF_CONSTANT).any():
                widths[:, seen < self._fewest_replications()] = np.inf
        return widths

    def _fewest_replications(self) -> Array:
        constant = self.noise <= (1e-9 * self.evidence.pairs.differences(self.window.outputs) / self.window.count) ** 2
        return np.where(constant, guards.FEWEST_IF_CONSTANT, guards.FEWEST_REPLICATIONS)

    def _skewed_variance(self, factors: Floats, radii: Floats) -> Floats:
        """What to add to each side's variance where a few observations of an empirical input carry its effect.

        A sample that holds too few of them understates both the difference and its error. The first-order correction
        is left out for the part that lies along the input's mean, since the Hessian has that.
        """
        added, radius = np.zeros(radii.shape), radii.max(initial=1)
        for name, error in self.evidence.resampling.items():
            skewness = np.maximum(error.skewness * np.array([[1], [-1]]), 0)
            share = np.clip(error.extra / np.maximum(error.total, 1e-300), 0, 1)
            widening = 1 + radii / 2 * skewness * (share + _SECOND_ORDER * skewness)
            own, counted = (student_factor(radius, one.freedom) for one in (error, self.estimate.points[name]))
            widening *= max(1.0, own / counted)
            added += error.total * (widening**2 - 1) * factors[self.estimate.slices[name].start] ** 2
        return added
