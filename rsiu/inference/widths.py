"""From the error of each pair's estimated difference to the widths of its bounds."""

import numpy as np

from rsiu.inference import guards
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, Totals
from rsiu.inference.resampling.error import ResamplingError
from rsiu.kernels import bands, moments
from rsiu.kernels.base import Floats

_FEWEST_FREEDOM = 2.0
_MISSED_FREEDOM = 4.0  # of a variance that is extrapolated, and so known to within about 70%
_DETAIL_FREEDOM = 8.0  # of the allowance for fine detail, which is known to within about half
_CLEAR_OF_NOISE = 3.0  # or each of many inputs would add a little by chance
# The gradient's noise never takes the variance below the outputs' own, so it costs less freedom than its scatter says.
_NOISE_WEIGHT = 0.5
_FLAT = 0.1  # a gradient this small beside the curvature counts as none
_KURTOSIS_A_SKEWNESS = 4.0  # of influences with a long tail, as a multiple of their squared skewness


def noise_widths(radii: Floats, sums: Floats, freedom: Floats, replications: float) -> Floats:
    """The widths of means that have no input error. `sums` and `freedom` are as in `Pairs`."""
    return bands.widths(radii, np.zeros((6, len(freedom))), sums, freedom, replications, np.array(guards.ACTIVE))


def _with_unseen(skewness: Floats) -> Floats:
    return skewness * (1 + guards.ACTIVE.unseen_data_skewness * np.abs(skewness))


class PairErrors:
    """The variance of each pair's estimated difference, and what else is known of its error.

    `window` has the replications that the means average. `averaging` is the variance of each parameter's estimate,
    averaged over those replications, as a multiple of today's.
    """

    streaming = True  # whether the widths are looked at after every stage
    common = True  # whether the designs share their random numbers

    def __init__(self, evidence: Evidence, estimate: Estimate, window: Totals, averaging: Floats | float = 1.0) -> None:
        self.evidence, self.estimate, self.pairs, self.window = evidence, estimate, evidence.pairs, window
        self.noise = self.pairs.variance / window.count
        replicates = evidence.gradient_noise / np.sqrt(window.count * evidence.totals.count)
        # The gradient in the inputs' standardised errors, and then replicates of its noise.
        self.whitened = np.concatenate([window.gradient[None] / window.count, replicates])
        self.whitened = self.whitened @ (estimate.root * np.sqrt(averaging))
        self._freedom = {
            name: min(point.freedom, max(point.effective_size - 1, _FEWEST_FREEDOM))
            for name, point in estimate.points.items()
        }
        along_theta = self._along_theta()
        # The variance of each resampled input that its theta does not carry.
        self.beyond = {name: self._beyond_theta(name, error) for name, error in evidence.resampling.items()}
        for name in estimate.hinges:
            if not (self.streaming and name in self.beyond):  # a stream's draws soon show it
                self._extrapolate_shape(name)
        self.from_inputs = along_theta + np.maximum(sum(self.beyond.values()), 0) if self.beyond else along_theta
        self.detail = self._fine_detail()
        self.variance = self.from_inputs + self.detail + self.noise

    def beyond_theta(self, name: str, error: ResamplingError) -> Floats:
        """The part of a resampled input's error that reaches these means."""
        return error.extra

    def _along_theta(self) -> Floats:
        """The variance from the parameters. It starts the sums for its third cumulant and its own sampling variance."""
        estimate, sums = self.estimate, np.empty((7, len(self.noise)))
        cumulants, freedom = np.zeros((2, estimate.size)), np.empty(estimate.size)
        from_data = np.zeros((2, len(self.noise)))
        for name, part in estimate.slices.items():
            point, freedom[part] = estimate.points[name], self._freedom[name]
            factor = self._skewness_factor(name)
            if part.stop - part.start > 1 and (influences := point.member.influences()):
                from_data += self._projected_cumulants(name, *influences) * [[factor], [1]]
            else:
                skewness, cumulants[1, part] = point.cumulants
                cumulants[0, part] = factor * (skewness if point.assumption else _with_unseen(skewness))
        moments.gradient_sums(
            self.whitened, cumulants, estimate.owners, freedom, self.pairs.first, self.pairs.second, sums
        )
        self.squares, own_noise, self._fourth_powers, third, kurtosis, from_noise, from_freedom = sums
        squares = np.maximum(self.squares, 1e-150)
        # A stream's means are moved along the gradient, so there its noise is a real error. Otherwise it is taken
        # off, down to a floor like Kubokawa, Robert and Saleh's for a noncentrality.
        real = 1.0 if self.streaming else np.maximum(1 - own_noise / squares, squares / (2 * squares + 4 * own_noise))
        self._third = (third + from_data[0]) * real * np.sqrt(real)
        self._scatter = (
            _NOISE_WEIGHT * from_noise
            + from_freedom
            + guards.ACTIVE.data_skewness * (kurtosis + from_data[1]) * real**2
        )
        self.own_scatter: Floats | float = 0.0
        if not self.common:
            self._allow_for_own_gradients(self.squares * real, from_noise)
        return self.squares * real

    def _skewness_factor(self, name: str) -> float:
        """Skewed draws make the noise's variance move with the estimate, and the gradient with the outputs' mean.

        By the law of total cumulance that adds 3 Cov(input error, noise variance) to the third cumulant. For an output
        that is linear in the draws, the covariance is the input's own third cumulant times observations over draws.
        A stream's control variate takes that part of the noise away.
        """
        draws = self.evidence.draws[self.estimate.slices[name].start]
        return 1 + 3 * self.estimate.points[name].n / draws if draws and not self.streaming else 1.0

    def _allow_for_own_gradients(self, along_theta: Floats, from_noise: Floats) -> None:
        """Count all of the variance's scatter from run to run, which is `own_scatter`, since no two designs share it.

        A score's gradient and the outputs' variance come from the same runs, so they are low together.
        """
        strength, freedom = guards.ACTIVE.own_gradient, self.pairs.freedom
        from_outputs = 2 * self.noise**2 / freedom
        covariance = np.minimum(4 * along_theta * self.noise / freedom, np.sqrt(from_noise * from_outputs))
        self._scatter += strength * ((1 - _NOISE_WEIGHT) * from_noise + 2 * covariance)
        self.own_scatter = strength * (from_noise + 2 * covariance + from_outputs)

    def _projected_cumulants(self, name: str, influences: Floats, shares: Floats) -> Floats:
        """The third and fourth cumulants of an input's error along each pair's gradient, from the data's own."""
        point, slopes = self.estimate.points[name], self.whitened[0, :, self.estimate.slices[name]]
        powers, size = np.empty((3, len(self.noise))), point.n / point.memory
        moments.weighted_powers(
            slopes @ point.whitener @ influences.T, shares, self.pairs.first, self.pairs.second, powers
        )
        square, variance = np.maximum(powers[0], 1e-150), self.pairs.distances(slopes.copy())
        skewness, excess = powers[1] / square / np.sqrt(square * size), np.maximum(powers[2] / square**2 - 3, 0) / size
        return np.array([_with_unseen(skewness) * variance * np.sqrt(variance), excess * variance**2])

    def _beyond_theta(self, name: str, error: ResamplingError) -> Floats:
        variance = self.beyond_theta(name, error)
        extra = np.maximum(variance, 0)
        total = np.maximum(error.total, extra)
        kurtosis = _KURTOSIS_A_SKEWNESS * error.skewness**2 * extra * total
        self._third += _with_unseen(error.skewness) * extra * np.sqrt(total)
        if not self.common:
            self.own_scatter += guards.ACTIVE.own_gradient * error.extra_se**2
        self._scatter += error.extra_se**2 + 2 * extra**2 / min(error.freedom, self._freedom[name])
        self._scatter += guards.ACTIVE.data_skewness * kurtosis
        return variance

    def _extrapolate_shape(self, name: str) -> None:
        """Too few runs can't show what lies beyond the hinges, so judge it by what the finest of them caught."""
        point = self.estimate.points[name]
        finest = point.whitener @ point.member.marginal.finest @ point.root
        caught, *noise = (self.pairs.distances(one @ finest) for one in self.whitened[..., self.estimate.slices[name]])
        missed = guards.ACTIVE.missed_shape * (caught - _CLEAR_OF_NOISE * np.mean(noise, axis=0))
        self._scatter += 2 * np.maximum(missed, 0) ** 2 / _MISSED_FREEDOM
        self.beyond[name] = np.maximum(self.beyond.get(name, 0), missed)

    def _fine_detail(self) -> Floats | float:
        """The variance that too few runs may have hidden. One nugget serves all the inputs, so it counts once."""
        hidden: Floats | float = 0.0
        for name, error in self.evidence.resampling.items():
            if error.detail.any():
                hidden = np.maximum(hidden, guards.ACTIVE.fine_detail * error.detail - np.maximum(self.beyond[name], 0))
        return hidden

    def _curvature(self) -> Floats:
        """Each pair's, shrunk towards 0 by as much as its noise could account for."""
        by_design = self.evidence.curvature_at(self.estimate)
        curvature = self.pairs.differences(by_design[0])
        noise = self.pairs.distances(by_design[1:].T.copy()) / (len(by_design) - 1)
        return curvature * np.maximum(1 - noise / np.maximum(curvature**2, 1e-150), 0)

    def widths(self, radii: Floats, *, inputs: bool = True, noise: bool = True) -> Floats:
        """The widths that a normal error with a known variance would have at `radii` standard errors."""
        pairs, count = self.pairs, self.window.count
        if self.streaming and not guards.ready(self.evidence):
            return np.full(radii.shape, np.inf)
        if not inputs:
            return noise_widths(radii, pairs.sums, pairs.freedom, float(count))
        curvature = self._curvature()
        # At a stationary point the gradient says nothing of where the curvature lies, so it all counts as along it.
        flat = np.square(np.square(_FLAT * curvature)) + 1e-300
        concentration = (self._fourth_powers + flat) / (self.squares**2 + flat)
        scatter = self._scatter + 2 * self.detail**2 / _DETAIL_FREEDOM
        # Stages on the two sides of a kink cancel in the pooled gradient, but their slopes show in the wandering.
        wandering = np.abs(pairs.differences(self.window.wandering())) if self.streaming else 0.0
        steepest = np.sqrt(self.from_inputs) + wandering
        parts = np.array([self.from_inputs + self.detail, scatter, self._third, curvature, concentration, steepest])
        sums = pairs.sums if noise else np.zeros(pairs.sums.shape)
        widths = bands.widths(radii, parts, sums, pairs.freedom, float(count), np.array(guards.ACTIVE))
        if self.streaming:
            widths += guards.ACTIVE.wandering * wandering
            # A pair that was taken up late has seen fewer replications than the designs have had.
            seen = np.minimum(self.evidence.totals.count, 2 * pairs.freedom)
            if (seen < guards.FEWEST_IF_CONSTANT).any():
                constant = self.noise <= (1e-9 * pairs.differences(self.window.outputs) / count) ** 2
                widths[:, seen < np.where(constant, guards.FEWEST_IF_CONSTANT, guards.FEWEST_REPLICATIONS)] = np.inf
        return widths

    def distrust(self, variance: Floats) -> float:
        """How far to go from a joint quantile to Bonferroni's, for correlations that rest on few replications."""
        varying = variance > 0
        share = np.mean(np.minimum(self.noise[varying] / variance[varying], 1)) if varying.any() else 0.0
        return float(share * min(1.0, guards.ACTIVE.few_correlations / self.window.count))
