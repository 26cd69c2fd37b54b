"""Few replications and many inputs: subsets beside an oracle's, and coverage on a near tie."""

from functools import partial
from typing import Any

import numpy as np
from scipy import special

import rsiu
from rsiu.procedures.analysis.truth import fresh_batches
from validation.report import Report
from validation.slow_models import MODELS, fitted, problem_of, truth


def _route(reads: bool) -> str:
    return "`params`" if reads else "resampled"


def _compare(name: str, reads: bool, observations: int, replications: int | None, tie: float | None, seed: int) -> Any:
    result = rsiu.compare(problem_of(name, reads, fitted(name, observations, seed), tie), replications, rng=seed)
    return result.table[["mean", "lower", "upper", "in_subset"]].to_numpy(float).T, result.replications


def _select(name: str, reads: bool, tie: float, seed: int) -> Any:
    stream = fresh_batches(MODELS[name].truth, 100, seed)
    result = rsiu.select(problem_of(name, reads, fitted(name, 100, seed), tie), stream, 20, max_stages=4, rng=seed)
    return result.table[["mean", "lower", "upper", "in_subset"]].to_numpy(float).T, result.replications


def oracle_subset(means: Any) -> float:
    """The mean subset from these runs' means, for one who knows each difference's true standard deviation."""
    differences = means[:, :, None] - means[:, None]
    widths = -special.ndtri(0.05 / (means.shape[1] - 1)) * differences.std(axis=0)
    return float((differences <= widths).all(axis=2).sum(axis=1).mean())


def subsets(report: Report) -> None:
    runs = report.runs(300, 2)
    for name, limit in (("clinic", 1.1), ("line", 1.0)):
        for reads in (False, True):
            for observations in (300, 1500):
                tables, calls = zip(
                    *report.map(partial(_compare, name, reads, observations, 30, None), range(runs)), strict=True
                )
                means, kept = np.array(tables)[:, 0], np.array(tables)[:, 3]
                size, oracle = kept.sum(axis=1).mean(), oracle_subset(means)
                row = {"Model": name, "Inputs": _route(reads), "n": observations, "Calls": f"{np.mean(calls):.0f}"}
                row |= {
                    "Subset": f"{size:.2f}" + ", **missed**" * int(size > oracle + limit),
                    "Oracle": f"{oracle:.2f}",
                }
                report.add("slow_subsets", row)


def near_ties(report: Report) -> None:
    runs = report.runs(1000, 2)
    for name in MODELS:
        means, tie = truth(name, 100 if report.quick else 100_000)
        means = np.append(means, means[MODELS[name].tied_rival] + tie)
        leads = means - [np.delete(means, i).min() for i in range(len(means))]
        settings = [(reads, 100, replications) for reads in (False, True) for replications in (10, 30, 100)]
        for reads, observations, replications in [
            *settings,
            (False, 1500, 10),
            (True, 1500, 30),
            (True, 300, None),
            (True, 0, 0),
        ]:
            call = (
                partial(_compare, name, reads, observations, replications, tie)
                if observations
                else partial(_select, name, reads, tie)
            )
            tables, calls = zip(*report.map(call, range(runs if replications else runs // 3 + 1)), strict=True)
            _, lower, upper, kept = np.array(tables).swapaxes(0, 1)
            share, covered = kept[:, means.argmin()].mean(), ((lower <= leads) & (leads <= upper)).all(axis=1).mean()
            row = {"Model": name, "Inputs": _route(reads), "n": observations or "100, and 100 a stage"}
            row["Replications"] = replications or ("in rounds" if observations else "`select`: 4 stages of 20")
            report.add(
                "slow_ties",
                row
                | {"Calls": f"{np.mean(calls):,.0f}", "Kept the best": f"{share:.3f}", "All covered": f"{covered:.3f}"},
            )
            report.require_level(share, len(tables), f"the near tie on {row}")


def run(report: Report) -> None:
    subsets(report)
    near_ties(report)
