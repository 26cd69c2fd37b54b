"""Xie, Zhang and Ryzhov's Tables 1 and 2: forecasts of clinical demand, and the schedules made from them."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import special, stats
from statsmodels.tsa.ar_model import AutoReg, ar_select_order

import rsiu
from rsiu.examples._clinical import schedule_cost
from rsiu.inputs.families.family import Distribution
from rsiu.inputs.regimes.paths import Paths
from rsiu.inputs.regimes.sampler import R_HAT_LIMIT, Settings, convergence, sample_posterior
from validation.report import Report, mean_and_se

SIZES, BATCHES, BUDGET, STEP, MOST_LAGS = (50, 100, 500), (1, 10, 100), 10_000, 0.01, 5
WARNING_TARGET = 0.1
# By T: the regime model's distances at h = 1, 2, 3, then the autoregressions'.
PAPER_DISTANCES = {
    50: ((0.308, 0.327, 0.362), (0.345, 0.383, 0.438)),
    100: ((0.249, 0.268, 0.302), (0.288, 0.325, 0.366)),
    500: ((0.171, 0.196, 0.226), (0.230, 0.254, 0.293)),
}
PAPER_CHANGES = {
    50: ("-40.9 ± 13.4", "-49.2 ± 9.3", "-14.7 ± 12.5"),
    100: ("-35.6 ± 4.7", "-48.0 ± 7.7", "-10.9 ± 8.6"),
    500: ("-33.8 ± 6.0", "-43.9 ± 6.2", "-6.4 ± 7.5"),
}


class AutoregressionParams(NamedTuple):
    intercepts: np.ndarray
    slopes: np.ndarray  # (MOST_LAGS, d), oldest lag first
    sds: np.ndarray


class Autoregressions(Distribution):
    """One for each series, with its order chosen by AIC and its estimates taken as the truth."""

    def __init__(self, history: np.ndarray) -> None:
        d = history.shape[1]
        self.shape, self.uniforms_per_draw, self.recent = (d,), d, history[-MOST_LAGS:]
        self._params = intercepts, slopes, sds = AutoregressionParams(
            np.zeros(d), np.zeros((MOST_LAGS, d)), np.zeros(d)
        )
        for j, column in enumerate(history.T):
            lags = len(ar_select_order(column, MOST_LAGS, ic="aic").ar_lags or [])
            fitted = AutoReg(column, lags).fit()
            intercepts[j], sds[j] = fitted.params[0], np.sqrt(fitted.sigma2)
            slopes[MOST_LAGS - lags :, j] = fitted.params[:0:-1]

    @property
    def params(self) -> AutoregressionParams:
        return self._params

    def quantile(self, u: np.ndarray) -> np.ndarray:
        intercepts, slopes, sds = self._params
        shocks = intercepts + sds * special.ndtri(u.reshape(len(u), -1, len(sds)))
        paths = np.concatenate([np.tile(self.recent, (len(u), 1, 1)), shocks], axis=1)
        for t in range(shocks.shape[1]):
            paths[:, MOST_LAGS + t] += (paths[:, t : MOST_LAGS + t] * slopes).sum(axis=1)
        return paths[:, MOST_LAGS:]


@numba.njit
def published_spsa(paths: np.ndarray, batch: int, rng: np.random.Generator) -> np.ndarray:
    """The paper's Algorithm 1 and schedules, on paths made beforehand. Each path costs two runs."""
    x = np.ones(3)
    for n in range(len(paths) // batch):
        shift = np.where(rng.random(3) < 0.5, -1.0, 1.0) / (n + 1) ** (1 / 6)
        above, below, rise = x + shift, x - shift, 0.0
        for path in paths[n * batch : (n + 1) * batch]:
            rise += schedule_cost(above, path) - schedule_cost(below, path)
        x = np.maximum(x - STEP * rise / batch / (2 * shift), 0.0)
    return x


@numba.njit
def mean_cost(x: np.ndarray, paths: np.ndarray) -> float:
    total = 0.0
    for path in paths:
        total += schedule_cost(x, path)
    return total / len(paths)


def distances(paths: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The Kolmogorov-Smirnov distance at each horizon, averaged over the drugs."""
    return stats.ks_2samp(paths, truth, method="asymp").statistic.mean(axis=1)


def between_seeds(history: np.ndarray, settings: Settings, rng: np.random.Generator) -> tuple[bool, float]:
    """Whether the pooled chains of two fits disagree, and the distance between their forecasts.

    The chains of one fit share their guides, so they could agree by all missing the same regimes. Two fits share none.
    """
    fits = [sample_posterior(history, replace(settings, seed=seed)) for seed in rng.integers(2**63, size=2).tolist()]
    pooled = np.concatenate([fit.traces for fit in fits], axis=1)
    forecasts = [Paths(fit.params).quantile(rng.random((BUDGET, 15))) for fit in fits]
    return max(convergence(trace)[0] for trace in pooled) > R_HAT_LIMIT, distances(*forecasts).mean()


def replicate(size: int, solved: int, number: int) -> dict[str, Any]:
    rng = np.random.default_rng([size, number])
    with warnings.catch_warnings(action="ignore", category=rsiu.InputWarning):
        trial = rsiu.examples.clinical_trial(observations=size, rng=rng)
    model, rival, truth = trial.inputs["demand"], Autoregressions(trial.history), trial.true_demand(10_000, rng)
    ours, theirs = model.forecast(3, BUDGET, rng), rival.quantile(rng.random((BUDGET, 9)))
    # As in the paper, the autoregressions get twice the updates of the smallest batch.
    baseline = mean_cost(published_spsa(theirs, 1, rng), truth)
    costs = {batch: mean_cost(published_spsa(ours[: BUDGET // 2], batch, rng), truth) for batch in BATCHES}
    outcome = {
        "ours": distances(ours, truth),
        "theirs": distances(theirs, truth),
        "disagree": any("chains disagree" in warning for warning in model.warnings),
        "baseline": baseline,
        "changes": [cost - baseline for cost in costs.values()],
        "like for like": costs[10] - mean_cost(published_spsa(theirs[: BUDGET // 2], 10, rng), truth),
    }
    if number < solved:
        with_regimes, with_rival = (
            mean_cost(rsiu.optimize.minibatch_spsa(problem, BUDGET, start=np.ones(3), rng=number).x.copy(), truth)
            for problem in (trial, trial.with_inputs(demand=rival))
        )
        outcome["solver"] = [with_regimes - with_rival, with_regimes - costs[10]]
        outcome["between seeds"] = between_seeds(trial.history, model._settings, rng)
    return outcome


def run(report: Report) -> None:
    runs, solved = report.runs(100, 2), report.runs(20, 2)
    for size in SIZES[:1] if report.quick else SIZES:
        outcomes = report.map(partial(replicate, size, solved), range(runs))
        got = {key: np.array([one[key] for one in outcomes if key in one]) for key in outcomes[0]}

        for name, key, paper in zip(["IMS-VAR", "AR"], ["ours", "theirs"], PAPER_DISTANCES[size], strict=True):
            row: dict[str, Any] = {"T": size, "Model": name}
            for h in range(3):
                row |= {f"h = {h + 1}": mean_and_se(got[key][:, h], 3), f"Paper, h = {h + 1}": f"{paper[h]:.3f}"}
            report.add("regimes-distance", row)

        row = {"T": size, "AR's cost": mean_and_se(got["baseline"], 0)}
        for batch, changes, published in zip(BATCHES, got["changes"].T, PAPER_CHANGES[size], strict=True):
            row |= {f"Batch {batch}": mean_and_se(changes), f"Paper, {batch}": published}
        report.add("regimes-cost", row)
        report.add(
            "regimes-solver",
            {
                "T": size,
                "ΔE, Algorithm 1 at batch 10 for both": mean_and_se(got["like for like"]),
                "ΔE, `minibatch_spsa` for both": mean_and_se(got["solver"][:, 0]),
                "`minibatch_spsa` minus Algorithm 1, on IMS-VAR": mean_and_se(got["solver"][:, 1]),
            },
        )
        warned, (apart, moved) = got["disagree"].mean(), got["between seeds"].T
        report.add(
            "regimes-mixing",
            {
                "T": size,
                "Default fits that warn": f"{warned:.0%}",
                "Target": f"{WARNING_TARGET:.0%} or fewer",
                "Pairs of seeds that disagree": f"{apart.sum():.0f} of {len(apart)}",
                "KS distance between two seeds": mean_and_se(moved, 3),
            },
        )
        if not report.quick:
            report.require(warned <= WARNING_TARGET, f"{warned:.0%} of default fits at T = {size} warn of poor mixing")
            near = (got["ours"].mean(axis=0) <= PAPER_DISTANCES[size][0]).all()
            report.require(near, f"a KS distance at T = {size} is above the paper's")
            cheaper = (got["changes"].mean(axis=0)[:2] < 0).all()
            report.require(cheaper, f"IMS-VAR costs more than AR at T = {size}, at batch 1 or 10")
