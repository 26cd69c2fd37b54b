"""The errors in a comparison that rests on one batch of data."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from rsiu.inference.derivatives import gradients
from rsiu.inference.derivatives.effort import Measuring
from rsiu.inference.estimate import Estimate
from rsiu.inference.evidence import Evidence, blocks
from rsiu.inference.pairs import MOST_FOR_ALL_PAIRS, Focus
from rsiu.inference.questions.feasibility import OutputError
from rsiu.inference.questions.levels import Levels, as_intervals
from rsiu.inference.questions.question import Question
from rsiu.inference.widths import PairErrors
from rsiu.kernels import moments
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.quantiles import bonferroni_quantile, joint_quantiles
from rsiu.simulation.refusals import estimated_inputs
from rsiu.simulation.runner import Runner

NOISE = "simulation noise"


class OneBatch:
    """Replications at today's estimate, to which more can be added."""

    def __init__(
        self, runner: Runner, method: str | None, question: Question | None = None, designs: Ints | None = None
    ) -> None:
        """With no `question` the designs are not compared, and only their own means have errors.

        `designs` are the positions, in order, of those to run. By default that is all of them.
        """
        self.runner, self.method, self.question = runner, method, question
        self.estimate = Estimate(estimated_inputs(runner.setup))
        self.designs = np.arange(len(runner.setup.designs)) if designs is None else designs
        self.replications, self.measured_by = 0, ""
        self._start_again()

    def _start_again(self) -> None:
        self.evidence, self.levels = Evidence.empty(self.designs, self.estimate), Levels.empty(len(self.designs))
        self._sums, self._freedom = np.zeros((3, len(self.designs))), 0

    def run_to(self, replications: int) -> "ComparisonErrors":
        for block in blocks(replications - self.replications, len(self.designs)):
            numbers = self.replications + block
            measuring = Measuring(self.method, replications, True, self.evidence.totals.count)
            sample = gradients.sample(self.runner, self.estimate, 1, self.designs, numbers, measuring)
            self.measured_by = max(self.measured_by, sample.effort.name, key=len)
            if sample.estimate is not self.estimate:
                self.estimate = sample.estimate
                self._start_again()
            self._sums = self._sums + moments.own_moments(sample.outputs)
            self._freedom += len(numbers) - 1
            limited = self.question.limited if self.question else ()
            paired = self.runner.setup.others(sample.named) if self.question else ()
            self.levels = self.levels.added(sample, limited, paired)
            self.evidence = self.evidence.added(sample, sample.outputs, self._focus())
        self.replications = replications
        if self.question:
            self.evidence = self.evidence.assessed(self.estimate, self.runner.common)
        errors = ComparisonErrors(
            self.evidence, self.estimate, self.measured_by, self._own_means(), common=self.runner.common
        )
        if self.question and self.question.exact_goal:  # an average of equal numbers can be off in its last digit
            errors.means = self.runner.setup.signed_goal[self.designs]
        return errors

    def _own_means(self) -> "OwnMeans":
        exact = {name: values[self.designs] for name, values in self.runner.setup.computed.items()}
        common = self.runner.common
        return OwnMeans(self.evidence, self._sums, self._freedom, self.levels, self.estimate, common, exact)

    def _focus(self) -> Focus | None:
        if not (question := self.question) or not question.limits or len(self.designs) <= MOST_FOR_ALL_PAIRS:
            return question and question.focus(None)
        errors = {name: one._replace(loadings=None) for name, one in self._own_means().limited(question).items()}
        return question.focus(
            question.feasibility(errors, self.evidence.totals.outputs, len(self.runner.setup.designs))
        )

    def keep(self, kept: Array) -> None:
        self.designs, self._sums = self.designs[kept], self._sums[:, kept]
        self.evidence, self.levels = self.evidence.keeping(kept), self.levels.keeping(kept)

    def part(self, chosen: Array) -> "OneBatch":
        """A batch of the chosen designs, which can go on apart from this one."""
        part = copy.copy(self)
        if not chosen.all():
            part.keep(chosen)
        return part


@dataclass(frozen=True)
class OwnMeans:
    """The errors of the designs' own means, each worked out when it is first wanted."""

    goal: Evidence
    sums: Floats  # each design's `own_moments`
    freedom: int
    levels: Levels
    estimate: Estimate
    common: bool
    exact: Mapping[str, Floats]  # the computed outputs
    _errors: dict[str | None, "ComparisonErrors"] = field(default_factory=dict)

    def errors(self, output: str | None = None) -> "ComparisonErrors":
        """Against a last design whose output is 0. With no `output`, of the goal's, which is signed."""
        if output not in self._errors:
            evidence = self.levels.evidence[output] if output else self.goal.with_zero_design(self.sums, self.freedom)
            self._errors[output] = ComparisonErrors(
                evidence.assessed(self.estimate, self.common), self.estimate, common=self.common
            )
        return self._errors[output]

    def intervals(self, output: str | None, chance: float, limits: Sequence[float] = ()) -> Floats:
        if output and output in self.exact:
            return np.pad(self.exact[output][None], [(0, 2), (0, 0)])
        errors = self.errors(output)
        widths = errors.widths(np.full((2, len(errors.noise)), -special.ndtri(chance)))
        return as_intervals(errors.evidence, self.estimate, errors.means, widths, chance, limits)

    def limited(self, question: Question) -> dict[str, OutputError]:
        """The errors of the outputs that have limits."""

        def error_of(name: str) -> OutputError:
            if name in self.exact:
                return OutputError.exact(self.exact[name])
            errors, limits = self.errors(name), question.values_for(name)
            return OutputError(
                errors.means[:-1],
                lambda chance: self.intervals(name, chance, limits)[1:],
                self.levels.loadings(name, errors),
                errors.distrust(errors.variance),
            )

        return {name: error_of(name) for name in question.limited}

    def summaries(self, question: Question, chance: float, sign: float) -> dict[str, Floats]:
        """As in `Levels.summaries`. A simulator that returns a number has the one output "output"."""
        if self.levels.evidence:
            return self.levels.summaries(
                {name: self.intervals(name, chance, question.values_for(name)) for name in self.levels.evidence}
            )
        means, below, above = self.intervals(None, chance)
        return {
            "output": np.vstack(
                [sign * means, np.sort([sign * (means - below), sign * (means + above)], axis=0), 0 * means]
            )
        }


class ComparisonErrors(PairErrors):
    """Each design's mean, and the variance of each pair's estimated difference."""

    streaming = False

    def __init__(
        self,
        evidence: Evidence,
        estimate: Estimate,
        measured_by: str = "",
        own: OwnMeans | None = None,
        *,
        common: bool = True,
    ) -> None:
        self.common = common
        super().__init__(evidence, estimate, evidence.totals)
        self.measured_by, self._own, self.replications = measured_by, own, evidence.totals.count
        self.means: Floats = evidence.totals.outputs / self.replications

    @property
    def own(self) -> OwnMeans:
        assert self._own
        return self._own

    @property
    def unvarying(self) -> Array:
        """The pairs that differed by the same amount in every replication."""
        return self.noise < (1e-9 * self.pairs.differences(self.means)) ** 2

    @property
    def correlated(self) -> Floats:
        """The inputs' variances with the gradient's noise left in. Being squared distances, they imply correlations."""
        return self.squares + sum(np.maximum(one, 0) for one in self.beyond.values())

    def joint_radii(self, variance: Floats, alpha: float, designs: int, *, two_sided: bool = False) -> Floats:
        """For each design, the quantile that covers all of its comparisons at once, if the pairs have these variances.

        If some of the `designs` have been dropped, the rest are no fair sample, and the quantile is Bonferroni's.
        """
        joint = joint_quantiles(variance, self.pairs.first, self.pairs.second, designs, alpha, two_sided)
        bonferroni = bonferroni_quantile(designs, alpha / 2 if two_sided else alpha)
        return joint + self.distrust(variance) * (bonferroni - joint)
