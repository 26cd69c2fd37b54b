"""The fields of a `QuantifyResult`, for the methods that give each design's interval whole."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rsiu.inference.comparison_error import NOISE
from rsiu.inference.estimate import Estimate
from rsiu.inference.guards import FEWEST_EVENTS
from rsiu.inference.questions.mean_intervals import MeanIntervals
from rsiu.inference.resampling.empirical_likelihood import empirical_likelihood
from rsiu.inference.sources import rough_rows, share_errors
from rsiu.procedures.claims import Covered
from rsiu.procedures.guarantee import Guarantee, findings_on
from rsiu.procedures.outputs import missing_warning
from rsiu.simulation.designs import label_index
from rsiu.simulation.problem import Inputs, observation_counts
from rsiu.simulation.refusals import estimated_inputs
from rsiu.simulation.runner import Runner
from rsiu.text import listing

# Empirical likelihood can't reach past the data. Around here its shortfall on a queue is down to a point or so.
_ENOUGH_TO_REWEIGHT = 100


def result_fields(
    runner: Runner, inputs: Inputs, found: MeanIntervals, guarantee: Guarantee, cautions: list[str]
) -> dict[str, Any]:
    """All but `method` and `replications`."""
    setup, observations = runner.setup, observation_counts(inputs)
    index, sources = label_index(setup.labels), [*observations, NOISE]
    means, (lower, upper) = setup.sign * found.ends[0], np.sort(setup.sign * found.ends[1:], axis=0)
    columns = {"mean": means, "lower": lower, "upper": upper, "se": np.sqrt(found.variance.sum(axis=1))}
    summaries = found.named | {setup.output or "output": np.array([means, lower, upper, np.zeros(len(means))])}
    missing = {name: rows[-1].sum() for name, rows in summaries.items()}
    sparse = [label for label, seldom in zip(setup.labels, found.sparse, strict=True) if seldom]
    unseen = [
        f"Under {FEWEST_EVENTS} runs of design {listing(sparse, 5)} differed from the rest. Unless that output is "
        "constant, its interval may miss rare events. Raise replications."
    ] * bool(sparse)
    return {
        "table": pd.DataFrame(np.transpose(list(columns.values())) + 0.0, index, list(columns)),
        "variance": pd.DataFrame(found.variance, index, sources),
        "shares_se": pd.DataFrame(share_errors(found.variance, found.variance_se), index, sources),
        "guarantee": guarantee,
        "observations": observations,
        "warnings": (*runner.warnings(inputs), *unseen, *cautions, *missing_warning(missing)),
        "_summaries": partial(dict, summaries),
        "_output": setup.output,
    }


def by_empirical_likelihood(runner: Runner, replications: int, alpha: float, progress: bool) -> dict[str, Any]:
    estimate = Estimate(estimated_inputs(runner.setup))
    with runner.progress.shown(progress):
        found = empirical_likelihood(runner, estimate, replications, alpha)
    guarantee = Guarantee(Covered(alpha), "asymptotic", findings=findings_on(runner.setup.inputs))
    thin = [
        name
        for name, point in estimate.points.items()
        if point.effective_size < _ENOUGH_TO_REWEIGHT and name in runner.watch.used
    ]
    cautions = [
        f"With under {_ENOUGH_TO_REWEIGHT} observations (or 20 rare events) of {listing(thin, 5)}, empirical "
        "likelihood covers less often than stated: about 91% for 95% on a queue with 30. Collect more, or use "
        "method='delta', which is wider."
    ] * bool(thin)
    cautions += [
        "There are too few replications to tell which observations matter, so the intervals are wider than they need "
        "be, and se and the shares are rough. Raise replications, or use method='delta'."
    ] * bool(rough_rows(found.variance, found.variance_se).mean() > 0.25)
    fields = result_fields(runner, runner.setup.inputs, found, guarantee, cautions)
    return fields | {"method": "empirical-likelihood", "replications": runner.calls, "measured_by": "reweighting"}
