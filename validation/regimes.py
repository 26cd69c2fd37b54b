"""The regime-switching model: its sampler, planted and real regimes, and the paper's experiment."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

import rsiu
from rsiu.kernels.regimes import sweep
from validation import clinical, geweke, naive_regimes
from validation.report import Report, mean_and_se

# Each regime's intercepts, lag matrix and noise factor.
PLANTED = {
    "One regime": [([1.0], [[0.6]], [[1.0]])],
    "Three levels, 4 sd apart": [([level], [[0.0]], [[1.0]]) for level in (0.0, 4.0, 8.0)],
    "Sd 1 or 3": [([0.0], [[0.3]], [[sd]]) for sd in (1.0, 3.0)],
    "Lag coefficient ±0.8": [([0.0], [[slope]], [[1.0]]) for slope in (0.8, -0.8)],
    "Two series, correlation ±0.8": [([0.0, 0.0], 0.3 * np.eye(2), [[1.0, 0.0], [r, 0.6]]) for r in (0.8, -0.8)],
}


def planted(name: str, rng: np.random.Generator, periods: int = 600, spell: int = 50) -> tuple[np.ndarray, np.ndarray]:
    """A series that visits each regime in turn, and its regimes after the first period."""
    regimes = [[np.array(part) for part in regime] for regime in PLANTED[name]]
    states, series = np.arange(periods) // spell % len(regimes), [regimes[0][0]]
    for intercept, slope, factor in (regimes[state] for state in states):
        series.append(intercept + slope @ series[-1] + factor @ rng.standard_normal(len(intercept)))
    return np.array(series), states


def accuracy(model: rsiu.Regimes, states: np.ndarray) -> float:
    """The share of periods in the right regime, under the best one-to-one matching of labels."""
    shared = pd.crosstab(model.probabilities.to_numpy().argmax(axis=1), states).to_numpy()
    return shared[optimize.linear_sum_assignment(shared, maximize=True)].sum() / len(states)


def recover(name: str, seed: int) -> tuple[float, bool, bool]:
    rng = np.random.default_rng([len(name), seed])
    series, states = planted(name, rng)
    with warnings.catch_warnings(action="ignore", category=rsiu.InputWarning):
        model = rsiu.fit_regimes(series, rng=rng)
    return accuracy(model, states), (model.table["share"] > 0.05).sum() == len(PLANTED[name]), bool(model.warnings)


def gdp_growth() -> pd.Series:
    """Of real US GDP, in percent a year."""
    from statsmodels.datasets import macrodata

    gdp = macrodata.load_pandas().data["realgdp"].to_numpy()
    return pd.Series(400 * np.diff(np.log(gdp)), pd.period_range("1959Q2", periods=len(gdp) - 1, freq="Q"))


def moderation(model: rsiu.Regimes) -> tuple[pd.Period, float, float]:
    """The first quarter of the calmest regime's longest spell, and the sd in the wildest regime and in that one."""
    sds = model.table["sd"][model.table["share"] > 0.1]
    calm = model.probabilities[sds.idxmin()] > 0.5
    spells = (calm != calm.shift()).cumsum()[calm]
    return (spells == spells.mode()[0]).idxmax(), sds.max(), sds.min()


def miscounting_sweep(data: Any, prior: Any, chain: Any, rng: Any) -> None:
    """A wrong sweep, whose weights are drawn from visit counts as in the paper's equation 3."""
    sweep(data, prior, chain, rng)
    size = len(chain.weights)
    chain.weights[:] = naive_regimes.dirichlet(prior.novelty / size + np.bincount(chain.states, minlength=size), rng)


def run(report: Report) -> None:
    for seed, (name, step, prior, chains) in enumerate(
        [
            ("Ours, independent prior, order 2", sweep, geweke.INDEPENDENT, report.runs(10_000, 100)),
            ("Ours, conjugate prior, not sticky", sweep, geweke.CONJUGATE, report.runs(10_000, 100)),
            ("With jumps, independent prior", geweke.jumping_sweep, geweke.INDEPENDENT, report.runs(2000, 30)),
            ("With jumps, conjugate prior", geweke.jumping_sweep, geweke.CONJUGATE, report.runs(2000, 30)),
            ("With visit counts for table counts", miscounting_sweep, geweke.CONJUGATE, report.runs(2000, 100)),
        ]
    ):
        z = np.abs(geweke.z_scores(step, prior, chains, seed))
        limit = -special.ndtri(0.0005 / len(z))
        row = {"Sweep": name, "Chains": f"{chains:,}", "Statistics": len(z), "Largest z": f"{z.max():.1f}"}
        report.add("regimes-geweke", row | {"Limit at 0.1%": f"{limit:.1f}"})
        if step is not miscounting_sweep:
            report.require(z.max() < limit, f"the Geweke test rejects: {name}")
        else:
            report.require(report.quick or z.max() > limit, "the Geweke test accepts a wrong sweep")

    runs = report.runs(10, 2)
    for name in list(PLANTED)[1:2] if report.quick else PLANTED:
        right, counted, warned = np.transpose(report.map(partial(recover, name), range(runs)))
        row = {"Planted": name, "Periods in the right regime": mean_and_se(right, 3)}
        row |= {"Right number of regimes": f"{counted.sum():.0f} of {runs}", "Warned": f"{warned.sum():.0f} of {runs}"}
        report.add("regimes-planted", row)
        report.require(right.mean() > 0.9, f"planted regimes are not recovered: {name}")

    for seed in range(report.runs(3, 1)):
        start, wild, calm = moderation(rsiu.fit_regimes(gdp_growth(), rng=seed))
        row = {"Seed": seed, "The calm begins": start, "Volatile sd": f"{wild:.1f}", "Calm sd": f"{calm:.1f}"}
        report.add("regimes-gdp", row)
        report.require(1983 <= start.year <= 1985 and wild > 1.5 * calm, "the fall in GDP's volatility is not found")

    clinical.run(report)
