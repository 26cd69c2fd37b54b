"""How far each design's estimated mean may be from its mean in the real system, and whose fault that is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rsiu import checks
from rsiu.display import Shown
from rsiu.inference.comparison_error import OneBatch, OwnMeans
from rsiu.inference.derivatives import effort
from rsiu.inference.guards import few_data_warnings
from rsiu.inference.questions.question import Question
from rsiu.inference.resampling.bootstrap import bootstrap_freedom, bootstrap_variances
from rsiu.inference.sources import ROUGH, Sources
from rsiu.kernels.base import Floats
from rsiu.procedures.analysis.quantified import by_empirical_likelihood
from rsiu.procedures.claims import Covered
from rsiu.procedures.guarantee import WORDED, Guarantee, Worded, assumptions_of, findings_on
from rsiu.procedures.outputs import Summaries, missing_warning, outputs_table
from rsiu.procedures.report import quantify_report
from rsiu.simulation.designs import label_index
from rsiu.simulation.outputs import OutputTotals
from rsiu.simulation.problem import Problem
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantifyResult(Shown):
    """Each design's mean in the real system. Printing it gives a short report.

    Attributes
    ----------
    table : DataFrame
        By design: the estimated `mean`, the `lower` and `upper` ends of an interval for that mean, and its
        standard error `se`. Both errors are included.
    variance, shares : DataFrame
        The variance of each mean by source, and the same as shares of the whole: a column for each uncertain
        input, and one for "simulation noise".
    shares_se : DataFrame
        The standard error of each share, from the replications being few.
    outputs, guarantee, method, measured_by, replications, observations, warnings
        As in `SelectionResult`.
    """

    table: pd.DataFrame
    variance: pd.DataFrame
    _guarantee: Guarantee | None = None
    guarantee: Worded = WORDED
    method: str
    replications: int
    observations: dict[str, int]
    warnings: tuple[str, ...]
    shares_se: pd.DataFrame
    measured_by: str
    _summaries: Callable[[], Summaries]
    _output: str | None = None

    @cached_property
    def outputs(self) -> pd.DataFrame:
        return outputs_table(self._summaries(), self.table.index)

    @property
    def shares(self) -> pd.DataFrame:
        return self.variance.div(self.variance.sum(axis=1).to_numpy(), axis=0).fillna(0.0)

    def __repr__(self) -> str:
        return f"<QuantifyResult: {len(self.table):,} designs, by {self.method}>"

    def _report(self) -> list[str | pd.DataFrame]:
        return quantify_report(self, self._output)


def quantify(
    problem: Problem,
    replications: int,
    *,
    alpha: float = 0.05,
    method: str = "delta",
    gradient: str = "auto",
    resamples: int = 100,
    rng: Any = None,
    workers: int = 1,
    executor: Any = None,
    progress: bool = False,
    checkpoint: AnyPath | None = None,
) -> QuantifyResult:
    """Give an interval for each design's mean in the real system, and each input's share of its variance.

    Parameters
    ----------
    problem : Problem
        The simulator, the designs and the inputs.
    replications : int
        Replications of each design at the fitted inputs. A bootstrap runs about as many again for each input,
        and once more for all of them together.
    alpha : float
        The chance allowed that any one interval misses.
    method : {"delta", "bootstrap", "subsampled", "empirical-likelihood"}
        "delta" uses gradients. "bootstrap" refits to resampled data, and takes simulation noise out of the
        spread. "subsampled" (Lam and Qian) resamples a tenth as many, which stands out better from the noise.
        "empirical-likelihood" (Lam and Qian) is for inputs with no family. It runs a quarter as many again, under
        the least and the most favourable weights on the observations.
    gradient : {"auto", "differences", "regression", "reruns"}
        For "delta", as in `compare`.
    resamples : int
        For the bootstraps, how many times to refit.
    rng, workers, executor, progress, checkpoint
        As in `select`.

    Returns
    -------
    QuantifyResult

    Examples
    --------
    >>> import rsiu
    >>> result = rsiu.quantify(rsiu.examples.newsvendor(rng=1), 5000, rng=1)
    >>> bool(result.shares.loc[9, "demand"] > 0.95)
    True
    """
    replications, alpha = checks.whole_number("replications", replications, least=2), checks.error_rate(alpha)
    checks.one_of("method", method, ["delta", "bootstrap", "subsampled", "empirical-likelihood"])
    checks.one_of("gradient", gradient, effort.METHODS)
    resamples = checks.whole_number("resamples", resamples, least=10)
    runner = Runner(problem, rng, workers, executor, checkpoint, takes_limits=True)
    setup = runner.setup
    if method == "empirical-likelihood":
        return QuantifyResult(**by_empirical_likelihood(runner, replications, alpha, progress))

    radii = np.full((2, len(setup.designs)), -special.ndtri(alpha / 2))
    with runner.progress.shown(progress):
        batch = OneBatch(runner, gradient if method == "delta" else None).run_to(replications)
        errors = batch.own.errors()
        split = Sources(errors, np.arange(len(setup.designs)))
        if method == "delta":
            below, above = errors.widths(radii)
        else:
            below, above = _bootstrap(runner, split, resamples, method == "subsampled", alpha, radii)

    index, means = label_index(setup.labels), errors.means[:-1]
    lower, upper = np.sort(setup.sign * np.array([means - below, means + above]), axis=0)
    variance, share_se = (pd.DataFrame(part, index, split.names) for part in (split.variance, split.share_se))
    columns = {"mean": setup.sign * means, "lower": lower, "upper": upper, "se": np.sqrt(split.variance.sum(axis=1))}
    rough = []
    if method == "delta" and split.rough.mean() > 0.25:
        rough.append(f"{ROUGH} The intervals allow for that, but se and the shares don't. Raise replications.")
    table, own = pd.DataFrame(columns, index=index) + 0.0, batch.own if method == "delta" else None
    few_data = few_data_warnings(errors.evidence, errors.estimate)
    return QuantifyResult(
        table=table,
        variance=variance,
        guarantee=Guarantee(Covered(alpha), "asymptotic", assumptions_of(errors.estimate), findings_on(setup.inputs)),
        method=method,
        replications=runner.calls,
        observations=errors.estimate.observations,
        warnings=(*runner.warnings(setup.inputs), *few_data, *rough, *missing_warning(runner.totals.missing)),
        shares_se=share_se,
        measured_by=batch.measured_by,
        _summaries=partial(_summaries, own, runner.totals, setup.output or "output", table, alpha),
        _output=setup.output,
    )


def _summaries(own: OwnMeans | None, totals: OutputTotals, goal: str, table: pd.DataFrame, alpha: float) -> Summaries:
    """A bootstrap measures the goal's output alone."""
    others = own.summaries(Question(), alpha / 2, 1) if own and totals.sums else totals.plain_means()
    return others | {goal: np.vstack([table[["mean", "lower", "upper"]].T, np.zeros(len(table))])}


def _bootstrap(runner: Runner, split: Sources, resamples: int, subsampled: bool, alpha: float, radii: Floats) -> Floats:
    """The widths below and above each mean. It gives `split` the inputs' variances."""
    errors = split.errors
    sources, cautious, bias = bootstrap_variances(runner, errors, resamples, subsampled=subsampled)
    for column, (variance, se) in enumerate(sources.values()):
        split.variance[:, column], split.se[:, column] = variance, se
    from_inputs = special.stdtrit(bootstrap_freedom(errors.estimate), 1 - alpha / 2) ** 2 * cautious
    return bias + np.sqrt(from_inputs + errors.widths(radii, inputs=False) ** 2)
