"""The runs that releases up to 0.2.0 asked of a simulator outside Python, rebuilt from their seed.

They were a stencil of differences, or replications run once more with every input drawn or resampled afresh. Nothing
that fixes them may change. Today's estimator analyses them.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rsiu.inference.derivatives.effort import Effort, Measuring
from rsiu.inference.derivatives.reruns import Moves, RerunGradient
from rsiu.inference.estimate import Estimate
from rsiu.inputs.families.empirical import Reweighted, is_sample
from rsiu.inputs.point_estimate import PointEstimate
from rsiu.kernels.base import Floats, Ints
from rsiu.kernels.quantiles import student_factor
from rsiu.simulation.runner import Runner
from rsiu.storage.raw_random import RawRandom

_MOST_CROSSED = 6  # axes whose pairs had corners
_RESAMPLES_A_DIRECTION, _MOST_HINGES = 3, 7


class _Part(NamedTuple):
    runs: list[tuple[dict[str, Any], Ints]]
    analysed: Callable[[list[Floats]], RerunGradient]  # from how those runs changed the outputs


class _Parts(NamedTuple):
    """Stands in for `Moves`. Each part moved other inputs."""

    parts: list[_Part]

    @property
    def runs(self) -> list[tuple[dict[str, Any], Ints]]:
        return [run for part in self.parts for run in part.runs]

    def gradient(self, outputs: Floats, reruns: list[Floats]) -> RerunGradient:
        changes = (np.nan_to_num(one - outputs[:, own]) for one, (_, own) in zip(reruns, self.runs, strict=True))
        found = [part.analysed(list(itertools.islice(changes, len(part.runs)))) for part in self.parts]
        gradient, curvature = (np.sum([one[field] for one in found], axis=0) for field in (0, 1))
        # These runs were not made on two sides, so they show no nugget.
        return found[0]._replace(gradient=gradient, curvature=curvature, halves=0 * found[0].halves)


class EarlierMoves:
    """Stands in for `drawn_moves`. `resampled` names the inputs that were, if an earlier stage had settled that."""

    def __init__(self, resampled: frozenset[str] | None = None) -> None:
        self.resampled = resampled

    def __call__(
        self, runner: Runner, estimate: Estimate, stage: int, replications: Ints, measuring: Measuring, effort: Effort
    ) -> tuple[Estimate, _Parts | None]:
        points = {name: point for name, point in estimate.points.items() if name in effort.moved}
        count, seed = len(replications), [runner.seed, stage, replications[0]]
        if self.resampled is None:
            size = _stencil_size(sum(len(point.root) for point in points.values()))
            dear = measuring.method == "auto" and size and size * _runs_a_point(size, count, measuring.once) > 2 * count
            wanted = measuring.method == "reruns" or any(is_sample(point.member) for point in points.values())
            self.resampled = frozenset(points if wanted or dear else ())
        resampled = {name: point for name, point in points.items() if name in self.resampled}
        groups = np.array_split(columns := np.arange(count * (2 if count < 20 else 1)) % count, min(len(columns), 100))
        if resampled and not measuring.earlier:
            affordable = min(max(len(groups) // (_RESAMPLES_A_DIRECTION * len(resampled)) - 1, 1), _MOST_HINGES)
            estimate = estimate.refined(hinges=dict.fromkeys(effort.hinges.keys() & resampled, affordable))
        parts = []
        if others := {name: point for name, point in points.items() if name not in resampled}:
            if measuring.method == "regression":
                parts.append(_regression(estimate, others, count, np.random.default_rng(seed)))
            else:
                parts.append(_stencil(estimate, others, count, stage, measuring.once))
        if resampled:
            # As they were then, with no hinges.
            plain, rng = Estimate(estimate.inputs, estimate.read).points, RawRandom(seed)
            ratio = min(1.0, max(0.25, *(10 / max(1.0, plain[name].effective_size) for name in resampled)))
            draws = [{name: _resample(plain[name], ratio, rng) for name in resampled} for _ in groups]
            parts.append(_one_sided(estimate, draws, groups, ratio))
        return estimate, _Parts(parts) if parts else None


def from_changes(offsets: Floats, slopes: Floats, bends: Floats) -> RerunGradient:
    """Regress `slopes` on `offsets`, and take the mean of `bends` as the curvature. Both are (designs, offsets)."""
    moves = Moves([], [], list(np.arange(len(offsets))[:, None]), offsets, 1.0)
    return moves.gradient(np.zeros(slopes.shape), [bends + slopes, bends - slopes])


def _stencil_size(axes: int) -> int:
    return 2 * axes + math.comb(axes, 2) * (axes <= _MOST_CROSSED)


def _runs_a_point(points: int, replications: int, once: bool) -> int:
    runs = max(replications / points, 20) if once else 0.25 * replications / points
    return 2 * min(max(1, round(runs / 2)), replications // 2)


def _stencil(estimate: Estimate, points: dict[str, PointEstimate], count: int, stage: int, once: bool) -> _Part:
    """Two points along each axis, which give a slope and a bend; and a corner for each pair, which is not used."""
    axes = [(name, axis) for name, point in points.items() for axis in range(len(point.root))]
    found = [_axis_steps(points[name], axis, 2 * max(stage, 1) ** 0.25) for name, axis in axes]
    inputs = [{name: member} for (name, _), pair in zip(axes, found, strict=True) for member in pair.values()]
    for a, b in itertools.combinations(range(len(axes) if len(axes) <= _MOST_CROSSED else 0), 2):
        corner, name = inputs[2 * a] | inputs[2 * b], axes[a][0]
        if len(corner) == 1:
            start = points[name].member
            corner = {name: start.at(inputs[2 * a][name].theta + inputs[2 * b][name].theta - start.theta)}
        if corner[name] is not None:
            inputs.append(corner)
    runs = _runs_a_point(len(inputs), count, once)

    def analysed(changes: list[Floats]) -> RerunGradient:
        steps = np.array([list(pair) for pair in found]).reshape(-1, 1, 1)
        secants = np.array(changes[: len(steps)]) / steps
        bends = (secants[::2] - secants[1::2]) / (steps[::2] - steps[1::2])
        directions = np.eye(estimate.size)[[estimate.slices[name].start + axis for name, axis in axes]]
        slopes = np.hstack(secants[::2] - bends * steps[::2])
        return from_changes(np.repeat(directions, runs, axis=0), slopes, np.tile(bends.sum(axis=0), len(axes)))

    return _Part([(one, np.arange(runs)) for one in inputs], analysed)


def _axis_steps(point: PointEstimate, axis: int, longest: float) -> dict[float, Any]:
    """The members at two steps, in standard errors: opposite where there is room, else on the side that has it."""

    def moved(step: float) -> Any:
        return point.member.at(point.member.theta + step * point.root[:, axis])

    for halvings in range(60):
        length = math.ldexp(longest, -halvings)
        steps = [step for step in (length, -length) if moved(1.25 * step)]
        if len(steps) == 1 and halvings >= 2:
            reach = next(step for step in steps[0] * 0.5 ** np.arange(-halvings, 1) if moved(step))
            steps = [reach, reach / 2]
        if len(found := {step: member for step in steps if (member := moved(step))}) == 2:
            return found
    raise ValueError("An estimate has no room to move, so no earlier rsiu can have asked for these runs.")


def _regression(estimate: Estimate, points: dict[str, PointEstimate], count: int, rng: np.random.Generator) -> _Part:
    size = 2 * max(12, 3 * _stencil_size(sum(len(point.root) for point in points.values())))
    draws = [{name: point.draw(rng)[1] for name, point in points.items()} for _ in range(size)]
    return _one_sided(estimate, draws, list(np.arange(size * max(1, count // size)).reshape(size, -1) % count), 1.0)


def _resample(point: PointEstimate, ratio: float, rng: Any) -> Any:
    """The input as `ratio` times as many other observations might have had it."""
    member, size = point.member, ratio * point.n
    of_values = point.plain and member.marginal.theta_is_mean if member.in_blocks else member.from_data
    if not (of_values or (point.fitted_to_sample and member.regular and member.name != "categorical")):
        return point.draw(rng, student_factor(2.0, point.freedom) / math.sqrt(ratio))[1]
    if member.in_blocks:
        inflation = np.diag(point.covariance) / np.diag(point.independent_covariance).clip(1e-300)
        size /= max(point.memory, float(inflation.max()))
    return member.marginal.resample(max(2, round(size)), rng)


def _one_sided(estimate: Estimate, draws: list[dict[str, Any]], groups: list[Ints], ratio: float) -> _Part:
    """Each draw has 1 / `ratio` times the estimate's variance. The gradient is stretched by what it misses."""

    def analysed(changes: list[Floats]) -> RerunGradient:
        offsets = np.zeros((len(draws), estimate.size))
        for name in draws[0]:
            point = estimate.points[name]
            errors = np.array([_error(point.member.marginal, draw[name]) for draw in draws])
            offsets[:, estimate.slices[name]] = errors @ point.whitener.T
        means = np.column_stack([one.mean(axis=1) for one in changes])
        fit = from_changes(offsets, means, means * ratio)
        return fit._replace(gradient=fit.gradient * _stretch(means, fit.gradient[0] @ offsets.T))

    return _Part(list(zip(draws, groups, strict=True)), analysed)


def _stretch(changes: Floats, fitted: Floats) -> float:
    """The size of the changes over that of their fit, in the designs' differences or their levels, and at least 1.

    One side alone can't tell noise from a response that is not linear, so both count as input error.
    """
    sizes = np.array([[np.var(one, axis=0).mean(), np.mean(one**2)] for one in (changes, fitted)])
    return math.sqrt(np.max(sizes[0] / np.maximum(sizes[1], 1e-12 * sizes[0].max() + 1e-300), initial=1))


def _error(member: Any, draw: Any) -> Floats:
    if not isinstance(draw, Reweighted):
        return draw.theta - member.theta
    return draw.description.theta - member.theta if draw.description else draw.weights @ member.deviations(draw.values)
