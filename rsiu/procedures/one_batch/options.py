"""The options of `compare`, and the widths that they give."""

import numpy as np

from rsiu import checks
from rsiu.inference.comparison_error import ComparisonErrors, OneBatch
from rsiu.inference.derivatives import effort
from rsiu.inference.questions.question import Question
from rsiu.kernels.base import Array, Floats, Ints
from rsiu.kernels.quantiles import bonferroni_quantile
from rsiu.procedures.one_batch.result import ComparisonResult, Look, Overall, comparison_result
from rsiu.simulation.runner import Runner

MOST_COST = 3  # calls for each replication, with those that measure input error


class Options:
    def __init__(
        self, question: Question, method: str, input_alpha: float | None, gradient: str, spent: int = 0
    ) -> None:
        self.spent = spent  # of the user's budget, before the comparison began
        self.gradient = checks.one_of("gradient", gradient, effort.METHODS)
        self.question, self.alpha = question, question.alpha
        self.method = checks.one_of("method", method, ["joint", "additive", "subset", "plug-in"])
        self.input_alpha = 1 - (1 - self.alpha) ** 0.5
        if input_alpha is not None:
            if method != "additive":
                raise ValueError("input_alpha is for method='additive' alone. Leave it out, or choose that method.")
            self.input_alpha = checks.positive("input_alpha", input_alpha)
            if self.input_alpha >= self.alpha:
                raise ValueError(
                    f"input_alpha is a part of alpha, so it must be below {self.alpha}; got {input_alpha}."
                )

    def batch(self, runner: Runner, designs: Ints | None = None) -> OneBatch:
        return OneBatch(runner, None if self.method == "plug-in" else self.gradient, self.question, designs)

    def look(
        self,
        errors: ComparisonErrors,
        runner: Runner,
        share: float = 1.0,
        earlier: Look | None = None,
        held: Array | None = None,
    ) -> Look:
        """Who could be best, at this share of the error rate. The pairs that are `held` decide nothing."""
        question, designs, feasibility = self.question, len(runner.setup.designs), None
        widths = self.widths(errors, designs, share * question.comparing_alpha / self.alpha)
        widths = widths + question.flattery(errors.from_inputs)
        widths = widths if held is None or question.exact_goal else np.where(held, np.inf, widths)
        if question.limits:
            known = (
                earlier.feasibility.keeping(earlier.standing.bounds.kept) if earlier and earlier.feasibility else None
            )
            feasibility = question.feasibility(errors.own.limited(question), errors.means, designs, known, share=share)
        standing = question.standing(errors.pairs, errors.means, widths, feasibility)
        return Look(errors, widths, standing, feasibility, share * self.alpha, runner.calls)

    def widths(self, errors: ComparisonErrors, designs: int, share: float) -> Floats:
        alpha, input_alpha = share * self.alpha, share * self.input_alpha

        def widths(variance: Floats, level: float, **parts: bool) -> Floats:
            return errors.widths(errors.pairs.by_side(errors.joint_radii(variance, level, designs)), **parts)

        if self.method == "plug-in":
            return widths(errors.noise, alpha, inputs=False)
        if self.method == "subset":
            return errors.widths(np.full((2, len(errors.noise)), bonferroni_quantile(designs, alpha)))
        if self.method == "joint":
            return widths(errors.correlated + errors.noise, alpha)
        noise_alpha = 1 - (1 - alpha) / (1 - input_alpha)
        return widths(errors.correlated, input_alpha, noise=False) + widths(errors.noise, noise_alpha, inputs=False)

    def result(
        self, runner: Runner, looks: list[Look], ending: str = "", overall: Overall | None = None
    ) -> ComparisonResult:
        return comparison_result(runner, looks, self.method, self.question, ending, overall)

    def compare(self, runner: Runner, replications: int) -> ComparisonResult:
        return self.result(runner, [self.look(self.batch(runner).run_to(replications), runner)])
