"""Which way each input's error is measured: by the score, by differences, or by reruns on resampled data."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from rsiu.inference.derivatives.perturbation import Regression, Stencil
from rsiu.inference.estimate import Estimate
from rsiu.inference.resampling.reruns import rerun_count
from rsiu.inputs.families.empirical import is_sample
from rsiu.simulation.request import Block

METHODS = ("auto", "differences", "regression", "reruns")
# Reruns double the calls, so they must beat the score clearly: its noise has to add this share to the variance.
_NOISY_SCORE = 0.75
# A stream's score steadies over about this many stages, and lets it recentre, which reruns don't.
_STAGES_AHEAD, _NOISY_STREAMING_SCORE = 10, 2.5
# Reruns whose own noise is this small beside the input error also win: they follow a response that is far from linear.
_STEADY_RERUNS = 0.05
_EXPLAINED = 0.3  # a typical share of an output's variance that one input's draws explain


class Route(NamedTuple):
    """The inputs that the simulator used, by how their error is measured."""

    score: frozenset[str]
    perturbed: frozenset[str]
    rerun: frozenset[str]
    blocks: frozenset[str]  # dependent draws, which have no score; their picks give the whole error

    def extra_runs(self, estimate: Estimate, method: str | None, replications: int, once: bool) -> int:
        """Of each design, beyond the replications themselves."""
        axes = sum(len(estimate.points[name].root) for name in self.perturbed)
        cost = Regression.cost if method == "regression" else Stencil.cost
        return cost(axes, replications, once) + bool(self.rerun) * rerun_count(replications)


class Measuring(NamedTuple):
    """What a procedure wants measured."""

    method: str | None = "auto"  # with none, input error is left at 0
    replications: int = 0  # of each design, in all the blocks of this stage
    once: bool = False  # whether no later stage will add to them
    rerun: frozenset[str] | None = None  # the inputs for reruns, once that is settled

    def route(self, estimate: Estimate, block: Block, replications: int, outside: bool) -> Route:
        """From what the first rows of some `replications` read and drew."""
        columns = dict(zip(estimate.distributions, block.draws.T, strict=True))
        used = {
            name: columns[name]
            for name in estimate.points
            if self.method and (name in block.read or columns[name][0] or columns[name].any())
        }
        score, blocks = set(), set()
        for name in used.keys() - block.read:
            point = estimate.points[name]
            if not point.has_score(used[name]):
                blocks.add(name)
            elif point.member.regular and self.method in ("auto", "reruns"):
                score.add(name)
        smooth = frozenset(used.keys() - blocks)
        plain = Route(frozenset(score), smooth - score, frozenset(), frozenset(blocks))
        rerun = self.rerun
        if rerun is None:
            wanted = self.method == "reruns" or (
                outside and any(is_sample(estimate.points[name].member) for name in smooth)
            )
            dear = plain.extra_runs(estimate, self.method, replications, self.once) > 2 * replications
            draws = {name: int(used[name].sum()) / len(used[name]) for name in smooth}
            better = self.method == "auto" and (dear or self._reruns_are_better(estimate, plain, draws, replications))
            rerun = smooth if wanted or better else frozenset()
        return Route(plain.score - rerun, plain.perturbed - rerun, rerun, plain.blocks)

    def _reruns_are_better(
        self, estimate: Estimate, plain: Route, draws: Mapping[str, float], replications: int
    ) -> bool:
        """Rough sizes of what each method's own noise adds, in units of the variance from simulation noise."""
        total = max(self.replications, replications) * (1 if self.once else _STAGES_AHEAD)
        score = reruns = signal = 0.0
        for name, count in draws.items():
            point = estimate.points[name]
            # Each observation has an influence, and the noise in the sum of their squares goes as their root.
            terms = len(point.root) * (name in plain.score) + 2 * math.sqrt(point.n) * point.member.from_data
            score += 2 * terms * count / point.n
            signal = max(signal, _EXPLAINED * total * count / point.n)
            # An output with jumps changes by a whole jump whenever a draw crosses one.
            reruns = max(reruns, total / math.sqrt(point.n) / 2 * (count > 0))
        far = self.once and signal > _EXPLAINED * total / 2 and reruns < _STEADY_RERUNS * signal
        return far or score > max(2 * reruns, (_NOISY_SCORE if self.once else _NOISY_STREAMING_SCORE) * (1 + signal))


def route_name(route: Route, method: str | None) -> str:
    names = {
        "score": route.score or route.blocks,
        "regression" if method == "regression" else "differences": route.perturbed,
        "reruns": route.rerun,
    }
    return " and ".join(name for name, inputs in names.items() if inputs)
