"""Estimates for designs that are simulated independently, in unequal numbers, while the inputs move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rsiu.kernels import balance, classical
from rsiu.kernels.base import Floats, Ints
from rsiu.simulation.estimate import Estimate
from rsiu.simulation.perturbation import axis_steps
from rsiu.simulation.request import Request
from rsiu.simulation.runner import Runner

_DROP_RATES = np.linspace(0, 0.9, 46)


class Standing(NamedTuple):
    means: Floats
    variances: Floats  # of one output, scaled so that dividing by a design's replications gives its mean's
    whitened: Floats  # the gradient in the inputs' standardised errors
    in_use: Ints  # the replications behind each mean


def lambda_input(rate: Floats) -> Floats:
    return 2 / (1 - rate) + 2 * rate * np.log(np.maximum(rate, 1e-300)) / (1 - rate) ** 2


class UnequalEvidence:
    """Each design's moments of (output, theta, score), and a regression on its runs at perturbed inputs."""

    def __init__(self, runner: Runner, estimate: Estimate, moving: bool, drop_rate: float | None) -> None:
        runner.common = False
        self.runner, self.moving, self.drop_rate = runner, moving, drop_rate
        k = len(runner.problem._designs)
        self.counts, self.perturbed_counts = np.zeros((2, k), np.int64)
        self._means, self._products = np.zeros((k, 1)), np.zeros((k, 1, 1))
        self.forget_gradients(estimate)
        self._ledger: list[tuple[Ints, Floats]] = []  # for the moving average: counts and sums before each stage
        self.perturbed: list[str] = []  # the inputs whose score is no use

    def forget_gradients(self, estimate: Estimate) -> None:
        """Keep the outputs' moments, and take them as having been run at this estimate."""
        k, size, self.origin = len(self.counts), estimate.size, estimate.theta
        self._means = np.pad(self._means[:, :1], [(0, 0), (0, 2 * size)])
        self._products = np.pad(self._products[:, :1, :1], [(0, 0), (0, 2 * size), (0, 2 * size)])
        self._draws, self._response, self._normal = np.zeros((k, size)), np.zeros((k, size)), np.zeros((k, size, size))

    def axes(self, estimate: Estimate) -> list[tuple[str, int]]:
        return [(name, axis) for name in self.perturbed for axis in range(len(estimate.models[name]._root))]

    def begin_stage(self) -> None:
        if self.moving:
            self._ledger.append((self.counts.copy(), self.counts * self._means[:, 0]))

    def simulate(self, estimate: Estimate, stage: int, extra: Ints, perturbed_runs: int) -> None:
        designs, numbers = classical.next_replications(extra, self.counts)
        scored = frozenset(name for name, model in estimate.models.items() if model._member.regular)
        (block,) = self.runner.run([self.runner.scattered(estimate.distributions, 1, designs, numbers, scored)])
        vectors = np.zeros((len(designs), 1 + 2 * estimate.size))
        vectors[:, 0], vectors[:, 1 : 1 + estimate.size] = block.outputs.ravel(), estimate.theta - self.origin
        for position, name in enumerate(estimate.distributions):
            if name in scored:
                part = estimate.slices[name]
                vectors[:, 1 + estimate.size :][:, part] = block.scores[name]
                self._draws[:, part] += np.bincount(designs, block.draws[:, position], len(extra))[:, None]
        balance.add_vectors(designs, vectors, self.counts, self._means, self._products)
        if perturbed_runs:
            self._perturb(estimate, stage, designs, numbers, vectors[:, 0], perturbed_runs)
        self.perturbed += [
            name
            for name in estimate.models
            if name not in self.perturbed and (name in block.read or name not in scored)
        ]

    def _perturb(
        self, estimate: Estimate, stage: int, designs: Ints, numbers: Ints, outputs: Floats, runs: int
    ) -> None:
        """Repeat some of these replications with one axis moved. Each design cycles through the axes and both signs."""
        axes, extra = self.axes(estimate), np.bincount(designs, minlength=len(self.counts))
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
            model = estimate.models[name]
            _, member = axis_steps(model, axis, stage**0.25)[point // len(axes)]
            offsets[point, estimate.slices[name]] = member.theta - model._member.theta
            requests[point] = self.runner.scattered(
                estimate.distributions | {name: member}, 1, designs[own], numbers[own]
            )
        for point, block in zip(requests, self.runner.run(list(requests.values())), strict=True):
            own, offset = rows[points == point], offsets[point]
            # Later steps are shorter, and nearer the truth; weighting by the data makes each count the same.
            weighted = offset * estimate.models[axes[point % len(axes)][0]].n
            np.add.at(self._normal, designs[own], np.outer(weighted, offset))
            np.add.at(self._response, designs[own], np.outer(block.outputs.ravel() - outputs[own], weighted))

    def _gradient(self, estimate: Estimate) -> Floats:
        size = estimate.size
        gradient = self._products[:, 0, 1 + size :] / np.maximum(self.counts - 1, 1)[:, None]
        for name in self.perturbed:
            part, whitener = estimate.slices[name], estimate.models[name]._whitener
            normal = whitener @ self._normal[:, part, part] @ whitener.T + 1e-6 * np.eye(len(whitener))
            gradient[:, part] = (
                np.linalg.solve(normal, (self._response[:, part] @ whitener.T)[..., None])[..., 0] @ whitener
            )
        return gradient

    def standing(self, estimate: Estimate) -> Standing:
        size, gradient = estimate.size, self._gradient(estimate)
        # The spread of the outputs, less what the moving inputs explain. A poor gradient could add to it instead.
        weights = np.hstack([np.ones((len(gradient), 1)), -gradient])
        residual = np.einsum("ia,iab,ib->i", weights, self._products[:, : 1 + size, : 1 + size], weights)
        variances = np.clip(residual, 0, self._products[:, 0, 0]) / np.maximum(self.counts - 1, 1)
        whitened, means = gradient @ estimate.root, self._means[:, 0]
        if self.moving:
            return self._moving_average(means, variances, whitened)
        shifts = estimate.theta - self.origin - self._means[:, 1 : 1 + size]
        for name, part in estimate.slices.items():
            if name not in self.perturbed:
                # The score's noise reaches a mean in proportion to how far that mean has to be moved.
                model = estimate.models[name]
                distance = np.sum((shifts[:, part] @ model._whitener.T) ** 2, axis=1)
                variances = variances * (
                    1 + distance * self._draws[:, part.start] / np.maximum(self.counts, 1) / model.n
                )
        return Standing(means + np.sum(gradient * shifts, axis=1), variances, whitened, self.counts)

    def _moving_average(self, means: Floats, variances: Floats, whitened: Floats) -> Standing:
        rates = _DROP_RATES if self.drop_rate is None else np.array([self.drop_rate])
        leader, noise = means.argmax(), variances / np.maximum(self.counts, 1)
        from_inputs, noise = np.sum((whitened - whitened[leader]) ** 2, axis=1), noise + noise[leader]
        closest = np.where(
            np.arange(len(means)) == leader, -1, (from_inputs + noise) / ((means[leader] - means) ** 2 + 1e-150)
        ).argmax()
        rate = rates[np.argmin(lambda_input(rates) * from_inputs[closest] + noise[closest] / (1 - rates))]
        counts, sums = self._ledger[int(rate * len(self._ledger))]
        window = self.counts - counts
        averages = np.where(window > 0, (self.counts * means - sums) / np.maximum(window, 1), means)
        return Standing(
            averages, variances * self.counts / np.maximum(window, 1), whitened * np.sqrt(lambda_input(rate)), window
        )
