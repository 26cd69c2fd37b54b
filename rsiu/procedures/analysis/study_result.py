"""What a study found, with confidence intervals."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rsiu.display import Shown
from rsiu.kernels.base import Array, Floats
from rsiu.simulation.designs import label_index
from rsiu.simulation.problem import Setup
from rsiu.text import confidence, design_name, number

_SHARES = {
    "pcs": "picked the best design",
    "good_selection": "picked one within delta of the best",
    "subset_coverage": "kept the best in the subset",
    "feasibility_coverage": "said no wrong yes or no",
    "interval_coverage": "covered with every interval",
    "certified": "certified a design",
    "wrongly_certified": "certified one that is not within delta",
    "recommended": "recommended a design",
    "wrongly_recommended": "recommended one that breaks a limit",
    "warned": "gave a warning",
}
_AMOUNTS = {
    "mean_coverage": "share of designs whose mean was covered",
    "subset_size": "designs in the subset",
    "stages": "stages",
    "replications": "simulator calls",
    "observations": "observations",
}


@dataclass(frozen=True)
class Truth:
    """Each design's true mean and, where it is an estimate, its standard error and that of its gap to the best."""

    means: Floats
    se: Floats | float = 0.0
    gap_se: Floats | float = 0.0
    replications: int = 0
    feasible: Array | np.bool_ = np.True_
    near_a_limit: Array | np.bool_ = np.False_  # so near that the estimate may be on the wrong side
    acceptable: Array | np.bool_ = np.True_  # feasible, or within the tolerances

    @property
    def rounding(self) -> float:
        return 1e-12 * float(np.abs(self.means).max())

    def shortfalls(self, sign: float) -> Floats:
        """From the best feasible design. Within a tolerance it can be negative, and beyond one it is infinite."""
        values = sign * self.means
        behind = np.where(self.feasible, values, -np.inf).max() - values if np.any(self.feasible) else 0 * values
        return np.where(self.acceptable, behind, np.inf)

    def leads(self, sign: float, rivals: Array) -> Floats:
        """Each rival's mean minus the best of the other rivals'."""
        values = np.where(rivals, sign * self.means, -np.inf)
        leads = values - values.max() if rivals.any() else values
        if rivals.sum() > 1:
            leads[leads.argmax()] = -np.sort(leads)[-2]
        return sign * leads


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult(Shown):
    """How a procedure did over many runs. Printing it gives a short report.

    Attributes
    ----------
    table : DataFrame
        The `estimate` of each measure, with the `lower` and `upper` ends of its confidence interval. Shares of
        runs: `pcs`, `good_selection`, `subset_coverage`, `feasibility_coverage`, `interval_coverage`, `certified`,
        `wrongly_certified`, `recommended`, `wrongly_recommended` and `warned`. Means: `subset_size`, `stages`,
        `replications`, `observations` and, for `quantify`, `mean_coverage`. A measure is left out if the procedure's
        results don't have what it needs. A design that is within a tolerance breaks no limit, and counts as the best
        if it is as good as every design that meets the limits strictly.
    pcs : float
        The share of runs that picked the best design.
    runs : DataFrame
        The pick and the measures of each run.
    truth : DataFrame
        Each design's true `mean`, its standard error `se`, and the standard error `gap_se` of its gap to the
        best. Both are 0 where the means are exact. With limits, whether it is `feasible`, and with a tolerance,
        whether it is `acceptable`.
    warnings : tuple of str
    """

    table: pd.DataFrame
    runs: pd.DataFrame
    truth: pd.DataFrame
    warnings: tuple[str, ...]
    _heading: str

    @property
    def pcs(self) -> float:
        return float(self.table["estimate"].get("pcs", math.nan))

    def __repr__(self) -> str:
        return f"<StudyResult: pcs={self.pcs:.3f} over {len(self.runs):,} runs>"

    def _report(self) -> list[str | pd.DataFrame]:
        meanings = [f"share that {_SHARES[m]}" if m in _SHARES else f"mean {_AMOUNTS[m]}" for m in self.table.index]
        return [self._heading, self.table.round(3).assign(meaning=meanings)]


def study_result(setup: Setup, rows: list[dict[str, Any]], truth: Truth, delta: float, alpha: float) -> StudyResult:
    from statsmodels.stats.proportion import proportion_confint

    labels, shortfalls = setup.labels, truth.shortfalls(setup.sign)
    named = [row if row.get("best") is None else row | {"best": labels[row["best"]]} for row in rows]
    runs = pd.DataFrame(named).rename_axis("run")
    summary = {}
    for measure in [name for name in (*_SHARES, *_AMOUNTS) if name in runs]:
        values = runs[measure].dropna().to_numpy(dtype=np.float64)
        if measure in _SHARES:
            ends = proportion_confint(int(values.sum()), len(values), alpha, method="beta")
        else:
            half = special.stdtrit(len(values) - 1, 1 - alpha / 2) * values.std(ddof=1) / math.sqrt(len(values))
            ends = values.mean() - half, values.mean() + half
        summary[measure] = [values.mean(), *ends]
    table = pd.DataFrame.from_dict(summary, orient="index", columns=["estimate", "lower", "upper"])

    source = "The true means are exact."
    if truth.replications:
        source = (
            f"The true means are estimated from {truth.replications:,} replications of each design; the gaps to "
            f"the best have standard errors up to {np.max(truth.gap_se):.2g}."
        )
    best = f"The true best is {design_name(labels[int(np.where(truth.feasible, shortfalls, np.inf).argmin())])}."
    best = best if np.any(truth.feasible) else "No design is truly feasible."
    heading = (
        f"{len(runs):,} runs, with {confidence(alpha)} confidence intervals and delta = {number(delta)}. "
        f"{best} {source}"
    )
    close = np.flatnonzero((shortfalls > 0) & (shortfalls < 3 * truth.gap_se))
    doubts = [
        f"The true best is in doubt: design {design_name(labels[close[0]])} is within 3 standard errors of it, so "
        "the shares may be too low. Raise truth_replications, give true_means, or read good_selection with a delta "
        "above 0."
        for _ in close[:1]
    ]
    doubts += [
        f"Design {design_name(labels[design])} is within 3 standard errors of a limit, so its truth is in doubt. "
        "Raise truth_replications, or give true_means."
        for design in np.flatnonzero(truth.near_a_limit)[:1]
    ]
    columns: dict[str, Any] = {"mean": truth.means, "se": truth.se, "gap_se": truth.gap_se}
    if setup.limits:
        columns["feasible"] = truth.feasible
    if any(limit.tolerance for limit in setup.limits):
        columns["acceptable"] = truth.acceptable
    known = pd.DataFrame(columns, index=label_index(labels))
    return StudyResult(table, runs, known, tuple(doubts), heading)
