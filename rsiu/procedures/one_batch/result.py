"""The result of `compare`: where each comparison's error comes from, and what would reduce it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rsiu.inference import guards
from rsiu.inference.assumptions import findings_on, proviso, qualified
from rsiu.inference.comparison_error import NOISE, ROUGH, ComparisonErrors
from rsiu.inference.guards import few_data_warnings
from rsiu.inference.pairs import Bounds
from rsiu.kernels.base import Floats
from rsiu.procedures.result import SelectionResult, claim, design_fields, run_fields, settled
from rsiu.simulation.runner import Runner
from rsiu.text import number, roughly

_HOPELESS_FACTOR = 1000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ComparisonResult(SelectionResult):
    """A `SelectionResult` from `compare`.

    Attributes
    ----------
    variance : DataFrame
        The variance of each design's estimated difference from the leader, by source: a column for each
        uncertain input, and one for "simulation noise". The leader's row is its difference from the runner-up.
    """

    variance: pd.DataFrame


def comparison_result(
    runner: Runner, errors: ComparisonErrors, widths: Floats, method: str, alpha: float, delta: float
) -> ComparisonResult:
    setup, pairs, means = runner.setup, errors.pairs, errors.means
    labels, leader = setup.labels, int(means.argmax())
    kept, lower, upper = pairs.against_the_best(means, widths)
    certified = settled(means, lower, kept, delta)
    if method == "subset":
        lower = upper = np.full(len(labels), np.nan)

    # The pair that each design forms with the leader, and the width by which it might still beat it.
    leads, rivals = pairs.of(leader)
    sources = {NOISE: errors.noise} if method == "plug-in" else errors.sources
    variance = np.zeros((len(labels), len(sources)))
    variance[rivals] = np.array([part[leads] for part in sources.values()]).T
    advice = ""
    if len(rivals):
        variance[leader] = variance[rivals[means[rivals].argmax()]]
    if not certified:
        margins = means[leader] - means[rivals] + delta
        own = widths[(pairs.first[leads] == leader).astype(int), leads]
        closest = np.argmax(np.where(kept[rivals], own / np.maximum(margins, 1e-150), -1))
        parts = dict(zip(sources, variance[rivals[closest]], strict=True))
        sizes = {**errors.estimate.observations, NOISE: errors.replications}
        pair = f"{labels[leader]} and {labels[rivals[closest]]}"
        advice = _advice(pair, parts, sizes, float(margins[closest]), float(own[closest]))
        if method != "plug-in" and errors.rough()[leads[closest]]:
            advice = (
                f"The closest call is between {pair}. {ROUGH} More runs would help: try "
                f"{5 * errors.replications:,} replications of each design before buying data."
            )

    fields = design_fields(labels, setup.goal, leader, means, Bounds(kept, lower, upper))
    blind = method == "plug-in" and bool(errors.estimate.models)
    where = "under the fitted inputs" if blind else "in the real system"
    given = proviso(errors.estimate)
    basis = "; it ignores input error, so promises nothing about the real system" if blind else given
    guarantee = f"{claim(alpha, labels[leader], kept.sum(), delta, certified, where)} (asymptotically{basis})."
    return ComparisonResult(
        **fields,
        **run_fields(runner, *few_data_warnings(errors.evidence, errors.estimate), *_rare_event_warning(errors)),
        certified=certified and not blind,
        guarantee=guarantee if blind else qualified(guarantee, findings_on(setup.inputs)),
        stages=1,
        method=method,
        advice=advice,
        variance=pd.DataFrame(variance, index=fields["table"].index, columns=list(sources)),
        _history=[{"leader": labels[leader], "survivors": int(kept.sum()), "replications": runner.calls}],
    )


def _rare_event_warning(errors: ComparisonErrors) -> list[str]:
    gaps = errors.pairs.differences(errors.means)
    unvarying = errors.replications < guards.FEWEST_IF_CONSTANT and (errors.noise < (1e-9 * gaps) ** 2).any()
    return [
        f"Some designs differed by the same amount in all {errors.replications} replications, which is taken as "
        "certain. If a rare event could change that, raise replications."
    ] * bool(unvarying)


def _advice(pair: str, parts: Mapping[str, float], sizes: Mapping[str, int], margin: float, width: float) -> str:
    """What it would take for the width of the closest comparison to shrink to its margin."""
    total = sum(parts.values())
    if total == 0:
        return f"Designs {pair} can't be told apart by this simulation. Any delta above 0 would accept a tie."
    largest = sorted(parts, key=lambda name: -parts[name])[:3]
    shares = [f"{parts[name] / total:.0%} from {name if name == NOISE else 'the data on ' + name}" for name in largest]
    text = f"The closest call is between {pair}. Its variance comes {', '.join(shares)}."
    target = total * (margin / width) ** 2
    from_inputs = total - parts[NOISE]
    if target * _HOPELESS_FACTOR < total:
        return (
            f"{text} They are so close that no likely amount of data or runs would separate them; "
            f"delta = {number(roughly(width))} would accept either."
        )
    if from_inputs < 0.8 * target:
        runs = roughly(sizes[NOISE] * max(1.1, parts[NOISE] / (target - from_inputs)))
        return f"{text} More runs would help: if the lead holds, about {runs:,.0f} replications of each design."
    # Each source shrinks in proportion to its standard error, which keeps the sum of the factors least.
    spread = sum(part**0.5 for part in parts.values())
    needs = []
    for name, part in parts.items():
        if (factor := part**0.5 * spread / target) > 1 or name == largest[0]:
            unit = "replications of each design" if name == NOISE else f"observations of {name}"
            needs.append(f"{roughly(sizes[name] * max(factor, 1.1)):,.0f} {unit}")
    return f"{text} More runs alone won't separate them. If the lead holds, it takes about {', '.join(needs)} in all."
