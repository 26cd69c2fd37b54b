"""How far each design's estimated mean may be from its mean in the real system, and whose fault that is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rsiu import checks
from rsiu.display import Shown
from rsiu.inference.assumptions import findings_on, proviso, qualified
from rsiu.inference.comparison_error import NOISE, ROUGH, ComparisonErrors
from rsiu.inference.derivatives import gradients
from rsiu.inference.guards import few_data_warnings
from rsiu.inference.resampling.bootstrap import bootstrap_freedom, bootstrap_variances
from rsiu.simulation.designs import label_index
from rsiu.simulation.problem import Problem
from rsiu.simulation.runner import Runner
from rsiu.storage.atomic import AnyPath
from rsiu.text import confidence


@dataclass(frozen=True, eq=False, repr=False)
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
    guarantee, method, replications, observations, warnings
        As in `SelectionResult`.
    """

    table: pd.DataFrame
    variance: pd.DataFrame
    guarantee: str
    method: str
    replications: int
    observations: dict[str, int]
    warnings: tuple[str, ...]

    @property
    def shares(self) -> pd.DataFrame:
        return self.variance.div(self.variance.sum(axis=1).to_numpy(), axis=0).fillna(0.0)

    def __repr__(self) -> str:
        return f"<QuantifyResult: {len(self.table):,} designs, by {self.method}>"

    def _report(self) -> list[str | pd.DataFrame]:
        table = pd.concat([self.table, self.shares.map("{:.0%}".format).add_prefix("from ")], axis=1)
        return [self.guarantee, table, "The last columns split each mean's variance by its source."]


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
    replications : int
        Replications of each design at the fitted inputs. A bootstrap runs about as many again for each input,
        and once more for all of them together.
    alpha : float
        The chance allowed that any one interval misses.
    method : {"delta", "bootstrap", "subsampled"}
        "delta" uses gradients. "bootstrap" refits to resampled data, and takes simulation noise out of the
        spread. "subsampled" (Lam and Qian) resamples a tenth as many, which stands out better from the noise.
    gradient : {"auto", "differences", "regression"}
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
    checks.one_of("method", method, ["delta", "bootstrap", "subsampled"])
    checks.one_of("gradient", gradient, gradients.METHODS)
    resamples = checks.whole_number("resamples", resamples, least=10)
    runner = Runner(problem, rng, workers, executor, checkpoint)
    setup = runner.setup

    errors = ComparisonErrors(
        runner, replications, gradient if method == "delta" else None, progress, against_zero=True
    )
    radii = np.full((2, len(setup.designs)), -special.ndtri(alpha / 2))
    if method == "delta":
        sources, (below, above) = errors.sources, errors.widths(radii)
    else:
        sources, cautious, bias = bootstrap_variances(runner, errors, resamples, subsampled=method == "subsampled")
        from_inputs = special.stdtrit(bootstrap_freedom(errors.estimate), 1 - alpha / 2) ** 2 * cautious
        below, above = bias + np.sqrt(from_inputs + errors.widths(radii, inputs=False) ** 2)
        sources[NOISE] = errors.noise

    index, means = label_index(setup.labels), errors.means[:-1]
    lower, upper = np.sort(setup.sign * np.array([means - below, means + above]), axis=0)
    variance = pd.DataFrame(sources, index=index)
    columns = {"mean": setup.sign * means, "lower": lower, "upper": upper, "se": np.sqrt(sum(sources.values()))}
    guarantee = (
        f"Each interval covers that design's mean in the real system with {confidence(alpha)} confidence "
        f"(asymptotically{proviso(errors.estimate)})."
    )
    rough = []
    if method == "delta" and errors.rough().mean() > 0.25:
        rough.append(f"{ROUGH} The intervals allow for that, but se and the shares don't. Raise replications.")
    return QuantifyResult(
        pd.DataFrame(columns, index=index) + 0.0,
        variance,
        qualified(guarantee, findings_on(setup.inputs)),
        method,
        runner.calls,
        errors.estimate.observations,
        (*runner.warnings(setup.inputs), *few_data_warnings(errors.evidence, errors.estimate), *rough),
    )
