"""`allocate` when there are limits: who can still matter, where effort helps, and the answer."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from rsiu.inference.approximate import ADAPTIVE_SHARE, approximate_widths
from rsiu.inference.independent_runs import IndependentRuns
from rsiu.inference.questions.feasibility import Feasibility, OutputError
from rsiu.inference.questions.question import Question, Standing
from rsiu.kernels import classical
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.quantiles import student_factor
from rsiu.procedures.budget.calls import Calls, Margins, open_gaps

_TYPICAL_RADIUS = 2.0  # at which a limit's width, with its guards, is turned back into a variance
_DRAWS = 4096
_STEP, _NEARLY_BEST = 0.05, 0.7  # runs grow by the first share at a time, where they do the second of the most good


class Outlook:
    """What the runs so far say of the goal and the limits. `leader` is the best of the designs that look feasible."""

    def __init__(self, evidence: IndependentRuns) -> None:
        self.evidence, self.setup, self.counts = evidence, evidence.runner.setup, evidence.counts
        self.goal, *others = evidence.estimates()
        self.limited = dict(zip(evidence.limited, others, strict=True))
        means = {name: found.means for name, found in self.limited.items()}
        self.margins = Margins(self.setup.limits, means, self.setup.computed, len(self.counts))
        self.leader = self.margins.best_inside(self.margins.middle, self.goal.means)

    @cached_property
    def matters(self) -> Array:
        """The designs that could be the best feasible one.

        The chance allowed of a mistake falls as the runs grow, so that a bad start shuts none out for ever.
        """
        goal, margins = self.goal, self.margins
        chance = 1 / (len(self.counts) * max(int(self.counts.sum()), 100))
        widths = {name: self.evidence.error_of(name, found).widths(chance) for name, found in self.limited.items()}
        sided = [widths[limit.output][:: limit.side] for limit in margins.limits]
        better, worse = np.reshape(sided, (-1, 2, len(self.counts))).swapaxes(0, 1)
        matters = margins.possible & (margins.strict >= -better).all(axis=0)
        if (sure := margins.best_inside(margins.tolerated - worse, goal.means)) is not None:
            radius = -special.ndtri(chance)
            freedom = np.maximum(goal.in_use - 1.0, 1)
            noise = goal.variances / self.counts * np.array([student_factor(radius, one) for one in freedom]) ** 2
            variance = noise + noise[sure] + np.sum((goal.loadings - goal.loadings[sure]) ** 2, axis=1)
            matters &= goal.means + radius * np.sqrt(variance) > goal.means[sure]
            matters[sure] = True
        if self.leader is not None:
            matters[self.leader] = True
        return matters

    def _calls(self, names: Sequence[str]) -> tuple[Calls, Floats]:
        """With today's amounts. The inputs in `names` can be bought."""
        goal, margins, leader, estimate = self.goal, self.margins, self.leader, self.evidence.estimate
        base, own = leader or 0, [self.limited[limit.output] for limit in margins.limits]
        whitened = np.array([goal.whitened - goal.whitened[base], *(one.whitened for one in own)])
        loadings = np.array([goal.loadings - goal.loadings[base], *(one.loadings for one in own)])
        parts = np.array([np.sum(whitened[..., estimate.slices[name]] ** 2, axis=2) for name in names])
        parts, from_inputs = parts.reshape(len(names), *whitened.shape[:2]), np.sum(loadings**2, axis=2)
        noise = np.array([goal.variances, *(self._noise_of(limit.output) for limit in margins.limits)])

        leads = goal.means[base] - goal.means if leader is not None else np.full(len(self.counts), np.nan)
        rivals = margins.possible & ~(self.evidence.exact_goal & (leads >= 0))
        gaps = open_gaps(leader, leads, margins.tolerated, -margins.strict, rivals, np.zeros(noise.shape, bool))
        sizes = np.array([float(estimate.observations[name]) for name in names])
        fixed = np.maximum(from_inputs - parts.sum(axis=0), 0)
        calls = Calls(leader, gaps, parts * sizes[:, None, None], fixed, noise, goal.variances[base])
        amounts = np.append(sizes, self.counts)
        # A gap that looks like 0 probably is not, so effort there is not wasted: use its root mean square.
        variance = calls.variance(amounts)
        gaps = np.where(variance > 1e-150, np.sqrt(gaps**2 + variance), np.nan)
        return dataclasses.replace(calls, gaps=gaps), amounts

    def _noise_of(self, name: str) -> Floats:
        widths = self.evidence.noise_widths(name, self.limited[name], special.ndtr(-_TYPICAL_RADIUS))
        return (widths.mean(axis=0) / _TYPICAL_RADIUS) ** 2 * self.counts

    def share_runs(self, forced: Ints, size: int) -> Ints:
        """`size` more runs, after the `forced` ones, where they most lower the chance of a wrong pick."""
        calls, extra = self._calls([])[0], np.zeros(len(forced), np.int64)
        allowed = self.matters if self.matters.any() else np.ones(len(forced), bool)
        while left := size - int(extra.sum()):
            runs = (self.counts + forced + extra).astype(np.float64)
            gains = calls.gains(runs, calls.deciding(runs) & allowed, rescaled=True) * allowed
            step = np.maximum(1, np.floor(_STEP * runs)) * allowed * (gains >= _NEARLY_BEST * gains.max())
            extra += classical.apportion(step, left) if step.sum() > left else step.astype(np.int64)
        return extra

    def data_needs(self, names: Sequence[str]) -> Floats:
        """In proportion to what one more observation of each input is worth, times the square of their number."""
        calls, amounts = self._calls(names)
        gains = calls.gains(amounts, calls.deciding(amounts), rescaled=True) * amounts**2
        return gains[: len(names)] / max(gains[: len(names)].max(), 1e-300)

    def answer(self, question: Question) -> tuple[Feasibility, Standing, float]:
        """The verdicts, who could be best, and the chance that the pick is right. All are approximate."""
        goal, computed = self.goal, self.setup.computed
        errors = {name: OutputError.exact(computed[name]) for name in question.limited if name in computed}
        errors |= {name: self.evidence.error_of(name, found) for name, found in self.limited.items()}
        feasibility = question.feasibility(errors, goal.means, len(self.counts), share=ADAPTIVE_SHARE)
        pairs, widths = approximate_widths(
            goal.means,
            goal.variances / self.counts,
            question.comparing_alpha,
            goal.loadings,
            question.focus(feasibility),
        )
        standing = question.standing(pairs, goal.means, widths, feasibility)
        pick = int(standing.chosen[0]) if len(standing.chosen) else None
        pcs = self._chance_right(pick)
        # The pick's own chance has the guards for few runs and for rare events, which normal draws lack.
        return feasibility, standing, pcs if pick is None else float(np.fmin(pcs, feasibility.chance[pick]))

    def _chance_right(self, pick: int | None) -> float:
        """That the pick is within the tolerances, and no design that meets the limits is better, by normal draws."""
        rng, found, limits = np.random.default_rng(0), [self.goal, *self.limited.values()], self.margins.limits
        shared, roots = rng.standard_normal((self.goal.loadings.shape[1], _DRAWS)), self.evidence.noise_roots()
        rows = [1 + self.evidence.limited.index(limit.output) for limit in limits]
        sides = np.array([limit.side for limit in limits])[:, None]

        def drawn(design: int, margins: Floats) -> tuple[Floats, Array]:
            """The goal's true mean, and whether the design is inside these margins."""
            sd = np.sqrt([[one.variances[design] / self.counts[design]] for one in found])
            errors = np.array([one.loadings[design] for one in found]) @ shared
            errors += sd * (roots[design] @ rng.standard_normal((len(found), _DRAWS)))
            return self.goal.means[design] + errors[0], (margins[:, [design]] >= sides * errors[rows]).all(axis=0)

        value, right = np.full(_DRAWS, -np.inf), np.ones(_DRAWS, bool)
        if pick is not None:
            value, right = drawn(pick, self.margins.tolerated)
        for design in np.flatnonzero(self.matters).tolist():
            if design != pick:
                own, feasible = drawn(design, self.margins.strict)
                right &= ~(feasible & (own > value))
        return float(right.mean())
