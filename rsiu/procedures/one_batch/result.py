"""The result of `compare`: where each comparison's error comes from, and what would reduce it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsiu.inference import guards
from rsiu.inference.assumptions import findings_on, proviso, qualified
from rsiu.inference.comparison_error import NOISE, ComparisonErrors
from rsiu.inference.guards import few_data_warnings
from rsiu.inference.pairs import Bounds
from rsiu.inference.sources import Sources
from rsiu.kernels.base import Floats, Ints
from rsiu.procedures.one_batch.advice import advice
from rsiu.procedures.result import SelectionResult, claim, delta_note, design_fields, run_fields, settled
from rsiu.simulation.runner import Runner
from rsiu.text import design_name


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ComparisonResult(SelectionResult):
    """A `SelectionResult` from `compare`.

    Attributes
    ----------
    variance : DataFrame
        The variance of each design's estimated difference from the leader, by source: a column for each
        uncertain input, and one for "simulation noise". The leader's row is its difference from the runner-up.
    shares, shares_se : DataFrame
        The same as shares of each row, and their standard errors, from the replications being few.
    """

    variance: pd.DataFrame
    shares_se: pd.DataFrame

    @property
    def shares(self) -> pd.DataFrame:
        return self.variance.div(self.variance.sum(axis=1).to_numpy(), axis=0).fillna(0.0)


class Look(NamedTuple):
    """What one round said of the designs that were in it."""

    errors: ComparisonErrors
    widths: Floats
    bounds: Bounds
    calls: int  # so far

    @property
    def designs(self) -> Ints:
        return self.errors.evidence.totals.designs


def comparison_result(
    runner: Runner, looks: Sequence[Look], method: str, alpha: float, delta: float, ending: str
) -> ComparisonResult:
    """A design that was dropped has its row from the round that dropped it."""
    setup, (errors, widths, last, _), k = runner.setup, looks[-1], len(runner.setup.designs)
    blind = method == "plug-in" and bool(errors.estimate.models)
    means, lower, upper, kept = np.zeros(k), np.zeros(k), np.full(k, np.inf), np.zeros(k, bool)
    names = [NOISE] if blind else [*errors.estimate.points, NOISE]
    (variance, share_se), runs = np.zeros((2, k, len(names))), np.zeros(k, np.int64)
    for look in looks:
        designs, own = look.designs, look.errors.means
        means[designs], runs[designs], kept[designs] = own, look.errors.replications, look.bounds.kept
        lower[designs], upper[designs] = look.bounds.lower, np.minimum(upper[designs], look.bounds.upper)
        if look is looks[-1] or not look.bounds.kept.all():
            leads, rivals = look.errors.pairs.of(int(own.argmax()))
            split = Sources(look.errors, leads)
            variance[designs[rivals]], share_se[designs[rivals]] = (
                split.variance[:, -len(names) :],
                split.share_se[:, -len(names) :],
            )
    leader = int(designs[own.argmax()])
    if len(rivals):
        runner_up = designs[rivals[own[rivals].argmax()]]
        variance[leader], share_se[leader] = variance[runner_up], share_se[runner_up]

    certified, sentences = settled(own, last.lower, last.kept, delta), []
    if not certified:
        margins = means[leader] - own[rivals] + delta
        against = widths[(errors.pairs.first[leads] == own.argmax()).astype(int), leads]
        closest = int(np.argmax(np.where(last.kept[rivals], against / np.maximum(margins, 1e-150), -1)))
        pair = f"{design_name(setup.labels[leader])} and {design_name(setup.labels[designs[rivals[closest]]])}"
        sizes, draws = (
            {**errors.estimate.observations, NOISE: errors.replications},
            split.draws(closest)[:, -len(names) :],
        )
        sentences = [ending, advice(pair, names, draws, sizes, margins[closest], against[closest])]
        sentences.append(delta_note(setup.labels[leader], -lower[leader]))
    if method == "subset":
        lower = upper = np.full(k, np.nan)

    fields = design_fields(
        setup.labels,
        setup.goal,
        leader,
        means,
        Bounds(kept, lower, upper),
        **({"replications": runs} if ending or len(looks) > 1 else {}),
    )
    where = "under the fitted inputs" if blind else "in the real system"
    basis = "; it ignores input error, so promises nothing about the real system" if blind else proviso(errors.estimate)
    guarantee = f"{claim(alpha, setup.labels[leader], kept.sum(), delta, certified, where)} (asymptotically{basis})."
    return ComparisonResult(
        **fields,
        **run_fields(runner, *few_data_warnings(errors.evidence, errors.estimate), *_rare_event_warning(errors)),
        certified=certified and not blind,
        guarantee=guarantee if blind else qualified(guarantee, findings_on(setup.inputs)),
        stages=len(looks),
        method=method,
        measured_by=errors.measured_by,
        advice=" ".join(filter(None, sentences)),
        variance=pd.DataFrame(variance, fields["table"].index, names),
        shares_se=pd.DataFrame(share_se, fields["table"].index, names),
        _history=[
            {
                "leader": setup.labels[look.designs[look.errors.means.argmax()]],
                "survivors": int(look.bounds.kept.sum()),
                "replications": look.calls,
            }
            for look in looks
        ],
    )


def _rare_event_warning(errors: ComparisonErrors) -> list[str]:
    unvarying = errors.replications < guards.FEWEST_IF_CONSTANT and errors.unvarying.any()
    return [
        f"Some designs differed by the same amount in all {errors.replications} replications, which is taken as "
        "certain. If a rare event could change that, raise replications."
    ] * bool(unvarying)
