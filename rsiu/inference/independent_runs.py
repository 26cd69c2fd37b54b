"""Estimates for designs that are simulated independently, in unequal numbers, while the inputs move."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from rsiu.inference.estimate import Estimate
from rsiu.inference.moving_average import Ledger
from rsiu.inference.questions.feasibility import OutputError, unseen_event_widths
from rsiu.inference.widths import noise_widths
from rsiu.kernels import balance, classical
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.problem import Inputs, uncertain
from rsiu.simulation.request import Block, Request
from rsiu.simulation.runner import Runner

_KNOTS = 8
_MISSED = 0.4  # what so few hinges miss of a step's variance, as a share of what they add to the mean's
_MOST_STEPS = 16  # stages of a window whose data get an axis of their own


class DesignEstimates(NamedTuple):
    means: Floats
    variances: Floats  # of one output, scaled so that dividing by a design's replications gives its mean's
    whitened: Floats  # the gradient in the inputs' standardised errors
    loadings: Floats  # what each of some independent standard errors in the data adds to each mean
    in_use: Ints  # the replications behind each mean


class IndependentRuns:
    """Each design's moments of (outputs, theta, score), and a regression on its runs at perturbed inputs.

    The outputs are the goal's, which is signed, and then the simulated ones that are `limited`.
    """

    def __init__(self, runner: Runner, estimate: Estimate, moving: bool, drop_rate: float | None) -> None:
        runner.common = False
        self.runner, self.moving, self.drop_rate = runner, moving, drop_rate
        self.perturbed: list[str] = []  # the inputs whose score is no use
        self._knots: dict[str, Floats] = {}
        self._overlap = np.zeros(len(estimate.points))  # over all pairs of runs, the sum of 1 / the later one's n
        self.estimate = estimate = self._estimate_at(estimate.inputs)
        setup, k = runner.setup, len(runner.setup.designs)
        self.limited = list(dict.fromkeys(one.output for one in setup.limits if one.output not in setup.computed))
        self.exact_goal, self._outputs = setup.output in setup.computed, 1 + len(self.limited)
        self.counts, self.perturbed_counts = np.zeros((2, k), np.int64)
        self._means, self._products = np.zeros((k, self._outputs)), np.zeros((k, self._outputs, self._outputs))
        self._powers = np.zeros((len(self.limited), 3, k))  # as `own_moments`, about the means of their time
        self._forget_gradients(estimate)
        # For the moving average: the data at each stage, and each design's count and sums before it.
        self._before: list[tuple[Ints, Floats]] = []
        self._ledger = Ledger()

    def _forget_gradients(self, estimate: Estimate) -> None:
        """Keep the outputs' moments, and take them as having been run at this estimate."""
        k, size, self.origin = len(self.counts), estimate.size, estimate.theta
        self._means = np.pad(self._means[:, : self._outputs], [(0, 0), (0, 2 * size)])
        own = self._products[:, : self._outputs, : self._outputs]
        self._products = np.pad(own, [(0, 0), (0, 2 * size), (0, 2 * size)])
        self._draws, self._normal = np.zeros((k, size)), np.zeros((k, size, size))
        self._response = np.zeros((self._outputs, k, size))

    @property
    def gradients_measured(self) -> bool:
        return bool(self.perturbed_counts.min() >= len(self.axes))

    @property
    def axes(self) -> list[tuple[str, int]]:
        return [(name, axis) for name in self.perturbed for axis in range(len(self.estimate.points[name].root))]

    def _estimate_at(self, inputs: Inputs) -> Estimate:
        """Theta is all that this class sees of an input, so a resampled one's gets the shape of its data too."""
        hinges = {name: self._knots.get(name, _KNOTS) for name in uncertain(inputs) if name not in self.perturbed}
        estimate = Estimate(inputs, frozenset(self.perturbed), hinges)
        # No run is ever discarded here, however far a batch moves the data, so the first knots stay.
        self._knots = {name: estimate.points[name].member.marginal.knots for name in estimate.hinges}
        return estimate

    def _move_to(self, inputs: Inputs) -> None:
        estimate = self._estimate_at(inputs)
        if estimate.layout != self.estimate.layout:
            self._forget_gradients(estimate)
        self.estimate = estimate

    def begin_stage(self, inputs: Inputs) -> None:
        self._move_to(inputs)
        estimate = self.estimate
        if self.moving:
            self._ledger = self._ledger.extended(None, np.array([*estimate.observations.values()], float))
            self._before.append((self.counts.copy(), self.counts * self._means[:, : self._outputs].T))

    def simulate(self, stage: int, extra: Ints, perturbed_runs: int) -> None:
        estimate = self.estimate
        designs, numbers = classical.next_replications(extra, self.counts)
        scored = frozenset(name for name, model in estimate.points.items() if model.member.regular)
        with_hinges = estimate.distributions | {name: estimate.points[name].member for name in estimate.hinges}
        (block,) = self.runner.run([self.runner.scattered(with_hinges, 1, designs, numbers, scored)])
        outputs, first_score = self._outputs_in(block), self._outputs + estimate.size
        vectors = np.zeros((len(designs), first_score + estimate.size))
        vectors[:, : self._outputs], vectors[:, self._outputs : first_score] = outputs.T, estimate.theta - self.origin
        for position, name in enumerate(estimate.distributions):
            if name in scored:
                part = estimate.slices[name]
                vectors[:, first_score:][:, part] = block.scores[name]
                self._draws[:, part] += np.bincount(designs, block.draws[:, position], len(extra))[:, None]
        self._overlap += (
            len(designs)
            * (2 * self.counts.sum() + len(designs))
            / np.array([point.n for point in estimate.points.values()])
        )
        balance.add_vectors(designs, vectors, self.counts, self._means, self._products)
        for powers, centred in zip(self._powers, outputs[1:] - self._means[designs, 1 : self._outputs].T, strict=True):
            powers += [np.bincount(designs, one, len(extra)) for one in (centred**2, centred**3, np.abs(centred) ** 3)]
        if perturbed_runs:
            self._perturb(estimate, stage, designs, numbers, outputs, perturbed_runs)
        if new := [
            name
            for name in estimate.points
            if name not in self.perturbed and (name in block.read or name not in scored)
        ]:
            self.perturbed += new
            self._move_to(estimate.inputs)

    def _outputs_in(self, block: Block) -> Floats:
        return block.stacked(self.limited).reshape(self._outputs, -1)

    def _perturb(
        self, estimate: Estimate, stage: int, designs: Ints, numbers: Ints, outputs: Floats, runs: int
    ) -> None:
        """Repeat some of these replications with one axis moved. Each design cycles through the axes and both signs."""
        axes, extra = self.axes, np.bincount(designs, minlength=len(self.counts))
        lacking = np.maximum(len(axes) - self.perturbed_counts, 0) * (extra > 0)
        if lacking.sum() >= runs:
            shares = classical.apportion(lacking.astype(np.float64), runs)
        else:
            shares = lacking + classical.top_up(
                (extra > 0) * self.counts / (self.counts @ (extra > 0)),
                self.perturbed_counts * (extra > 0),
                runs - lacking.sum(),
            )
        chosen, turns = classical.next_replications(shares, self.perturbed_counts)
        self.perturbed_counts += shares
        rows = np.searchsorted(designs, chosen) + turns % extra[chosen]
        points, requests = turns % (2 * len(axes)), dict[int, Request]()
        offsets = np.zeros((2 * len(axes), estimate.size))
        for point in np.unique(points).tolist():
            (name, axis), own = axes[point % len(axes)], rows[points == point]
            model = estimate.points[name]
            step = stage**0.25 * (-1) ** (point // len(axes))
            member = model.moved(step * np.eye(len(model.root))[axis])
            offsets[point, estimate.slices[name]] = member.theta - model.member.theta
            requests[point] = self.runner.scattered(
                estimate.distributions | {name: member}, 1, designs[own], numbers[own]
            )
        for point, block in zip(requests, self.runner.run(list(requests.values())), strict=True):
            own, offset = rows[points == point], offsets[point]
            # Later steps are shorter, and nearer the truth; weighting by the data makes each count the same.
            weighted = offset * estimate.points[axes[point % len(axes)][0]].n
            np.add.at(self._normal, designs[own], np.outer(weighted, offset))
            for response, changes in zip(self._response, self._outputs_in(block) - outputs[:, own], strict=True):
                np.add.at(response, designs[own], np.outer(changes, weighted))

    def _gradient(self, estimate: Estimate, output: int) -> Floats:
        first = self._outputs + estimate.size  # of the scores
        gradient = self._products[:, output, first:] / np.maximum(self.counts - 1, 1)[:, None]
        for name, point in estimate.points.items():
            if point.member.in_blocks:
                # The summed score of dependent draws has no known variance, so regress on it.
                part = estimate.slices[name]
                scores = (
                    self._products[:, first:, first:][:, part, part] / np.maximum(self.counts - 1, 1)[:, None, None]
                )
                slopes = (
                    np.linalg.pinv(point.root.T @ scores @ point.root, 1e-8, True)
                    @ (gradient[:, part] @ point.root)[..., None]
                )
                draws = self._draws[:, part] / np.maximum(self.counts, 1)[:, None] / point.member.period
                gradient[:, part] = slopes[..., 0] @ point.root.T @ point.member.information() * draws
        for name in self.perturbed:
            part, whitener = estimate.slices[name], estimate.points[name].whitener
            normal = whitener @ self._normal[:, part, part] @ whitener.T + 1e-6 * np.eye(len(whitener))
            gradient[:, part] = (
                np.linalg.solve(normal, (self._response[output, :, part] @ whitener.T)[..., None])[..., 0] @ whitener
            )
        return gradient

    def estimates(self) -> list[DesignEstimates]:
        """For each output. Their loadings are on the same errors."""
        gradients = [self._gradient(self.estimate, output) for output in range(self._outputs)]
        plain = [self._plain(output, gradient) for output, gradient in enumerate(gradients)]
        if self.moving:
            dropped = self._stages_to_drop(plain)
            found = [self._moving_average(one, output, dropped) for output, one in enumerate(plain)]
        else:
            found = [self._recentred(one, gradient) for one, gradient in zip(plain, gradients, strict=True)]
        if self.exact_goal:  # an average of equal numbers can be off in its last digit
            found[0] = found[0]._replace(means=self.runner.setup.signed_goal)
        return found

    def _plain(self, output: int, gradient: Floats) -> DesignEstimates:
        # The spread of the outputs, less what the moving inputs explain. A poor gradient could add to it instead.
        columns = np.append(output, self._outputs + np.arange(self.estimate.size))
        products = self._products.take(columns, axis=1).take(columns, axis=2)
        weights = np.hstack([np.ones((len(gradient), 1)), -gradient])
        residual = np.einsum("ia,iab,ib->i", weights, products, weights)
        variances = np.clip(residual, 0, products[:, 0, 0]) / np.maximum(self.counts - 1, 1)
        whitened = gradient @ self.estimate.root
        return DesignEstimates(self._means[:, output], variances, whitened, whitened, self.counts)

    def _recentred(self, plain: DesignEstimates, gradient: Floats) -> DesignEstimates:
        estimate, (means, variances, whitened, *_) = self.estimate, plain
        shifts = estimate.theta - self.origin - self._means[:, self._outputs : self._outputs + estimate.size]
        for name, part in estimate.slices.items():
            if name not in self.perturbed:
                # The score's noise reaches a mean in proportion to how far that mean has to be moved.
                model = estimate.points[name]
                distance = np.sum((shifts[:, part] @ model.whitener.T) ** 2, axis=1)
                variances = variances * (
                    1 + distance * self._draws[:, part.start] / np.maximum(self.counts, 1) / model.n
                )
        return DesignEstimates(
            means + np.sum(gradient * shifts, axis=1),
            variances,
            whitened,
            np.hstack([whitened, *self._missed(whitened)]),
            self.counts,
        )

    def _missed(self, whitened: Floats) -> Iterator[Floats]:
        """Loadings for the shape that the hinges miss. It is not recentred, so it has the stages' average error."""
        for (name, point), overlap in zip(self.estimate.points.items(), self._overlap, strict=True):
            if name in self.estimate.hinges:
                own, along_mean = whitened[:, self.estimate.slices[name]], point.root[: math.prod(point.member.shape)]
                shape = own - own @ np.linalg.pinv(along_mean) @ along_mean
                yield shape * np.sqrt(_MISSED * point.n * overlap) / self.counts.sum()

    def _stages_to_drop(self, plain: list[DesignEstimates]) -> int:
        """As suits the closest call, which is a comparison with the leader or a design's distance from a limit."""
        (means, variances, whitened, *_), runs = plain[0], np.maximum(self.counts, 1)
        leader, noise = means.argmax(), variances / runs
        rivals = (np.arange(len(means)) != leader) | (len(means) == 1)
        calls = [
            ((whitened - whitened[leader])[rivals], (noise + noise[leader])[rivals], (means[leader] - means)[rivals])
        ]
        for limit in self.runner.setup.limits:
            if limit.output in self.limited:
                own = plain[1 + self.limited.index(limit.output)]
                calls.append((own.whitened, own.variances / runs, own.means - limit.value))
        slopes, noise, gaps = map(np.concatenate, zip(*calls, strict=True))
        closest = np.argmax((np.sum(slopes**2, axis=1) + noise) / (gaps**2 + 1e-150))
        ledger, choices = self._ledger, self._ledger.choices(self.drop_rate)
        from_inputs = np.repeat(ledger.input_factors(choices), self.estimate.lengths, axis=1) @ slopes[closest] ** 2
        return int(choices[np.argmin(from_inputs + noise[closest] * ledger.stages / (ledger.stages - choices))])

    def _moving_average(self, plain: DesignEstimates, output: int, dropped: int) -> DesignEstimates:
        (means, variances, whitened, *_), ledger, lengths = plain, self._ledger, self.estimate.lengths
        counts, sums = self._before[dropped][0], self._before[dropped][1][output]
        window = self.counts - counts
        averages = np.where(window > 0, (self.counts * means - sums) / np.maximum(window, 1), means)
        # An estimate's error is the sum of independent steps, one for each later batch and one for all that is
        # to come. A design's mean feels each step by the share of its runs that were made before it.
        starts = np.unique(np.linspace(dropped, ledger.stages - 1, _MOST_STEPS).round().astype(np.int64))
        ends = np.array([self._before[stage][0] for stage in starts[1:]] + [self.counts])
        shares = np.where(window > 0, (ends - counts) / np.maximum(window, 1), 1.0)
        sizes = np.repeat(ledger.first_sizes(starts), lengths, axis=1)
        steps = np.sqrt(-np.diff(sizes[-1] / sizes, axis=0, append=0) + 0.0)
        loadings = np.einsum("si,sp,ip->isp", shares, steps, whitened).reshape(len(means), -1)
        return DesignEstimates(averages, variances * self.counts / np.maximum(window, 1), whitened, loadings, window)

    def noise_widths(self, name: str, found: DesignEstimates, chance: float) -> Floats:
        """Below and above a limited output's means, from noise alone, with the guards for skewness and rare events."""
        powers, freedom = self._powers[self.limited.index(name)], np.maximum(self.counts - 1.0, 1)
        scale = np.divide(found.variances * freedom, powers[0], out=np.zeros(len(freedom)), where=powers[0] > 0)
        sums, widths = powers * scale ** np.array([[1], [1.5], [1.5]]), np.empty((2, len(freedom)))
        limits = [limit.value for limit in self.runner.setup.limits if limit.output == name]
        for count in np.unique(self.counts).tolist():
            own = self.counts == count
            radii = np.full((2, own.sum()), -special.ndtri(chance))
            above, below = noise_widths(radii, np.ascontiguousarray(sums[:, own]), freedom[own], float(count))
            floor = unseen_event_widths(found.means, powers / freedom, 1.0, count, chance, limits)
            widths[:, own] = np.maximum([below, above], floor[own])
        return widths

    def error_of(self, name: str, found: DesignEstimates) -> OutputError:
        """A limited output's. Its loadings serve one design's limits, so between designs they are not trusted."""
        from_inputs = np.linalg.norm(found.loadings, axis=1)

        def widths(chance: float) -> Floats:
            return np.hypot(self.noise_widths(name, found, chance), special.ndtri(chance) * from_inputs)

        noise = self.noise_roots()[:, 1 + self.limited.index(name)] * np.sqrt(found.variances / self.counts)[:, None]
        rows = np.hstack([found.loadings, noise])
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        return OutputError(found.means, widths, np.divide(rows, lengths, out=0 * rows, where=lengths > 0), 1.0)

    def noise_roots(self) -> Floats:
        """For each design, a square root of the matrix of its outputs' correlations."""
        products = self._products[:, : self._outputs, : self._outputs]
        spreads = np.sqrt(np.einsum("iaa->ia", products))
        scales = spreads[:, :, None] * spreads[:, None, :]
        values, vectors = np.linalg.eigh(np.divide(products, scales, out=np.zeros(scales.shape), where=scales > 0))
        return vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
