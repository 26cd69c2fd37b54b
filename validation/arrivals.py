"""Arrivals by time of day, seasons and censored data, on models whose true means are known."""

from functools import partial
from typing import Any

import numba
import numpy as np
from scipy import signal, special, stats

import rsiu
from validation import arrival_logs as logs
from validation.report import Report

EDGES, RATES = np.arange(0.0, 25, 3), np.array([2.0, 4, 14, 22, 30, 18, 12, 4])
CLOCK, STAY, BUSY = 14.0, 2.0, 0.04
_KEPT = STAY * np.diff(np.exp(np.minimum(EDGES - CLOCK, 0) / STAY))  # of each interval's rate, those still there
_REPLICATIONS = 1000
WEEK = np.array([20.0, 18, 19, 22, 30, 38, 14])


@numba.njit
def present(design: Any, inputs: Any, rng: Any) -> float:
    """How many are in an M(t)/M/∞ system at one time of the day."""
    now, count = inputs.gap.draw(), 0
    while now < CLOCK:
        count += now + rng.exponential(STAY) > CLOCK
        now += inputs.gap.draw()
    return count


@numba.njit
def staffing(design: Any, inputs: Any, rng: Any) -> float:
    """A wage for each server, and 3 for each customer beyond them."""
    return design[0] + 3 * max(present(design, inputs, rng) - design[0], 0) + design[1]


def true_cost(servers: int, dispersion: float) -> float:
    mean, counts = RATES @ _KEPT, np.arange(400)
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean)) if dispersion else stats.poisson(mean)
    return servers + 3 * law.pmf(counts) @ np.maximum(counts - servers, 0)


def days(periods: int, dispersion: float, world: np.random.Generator, first: int = 0) -> Any:
    """By thinning, so that nothing of the package's own is behind the truth."""
    times = []
    for day in range(first, first + periods):
        level = world.gamma(1 / dispersion, dispersion) if dispersion else 1
        offered = world.uniform(0, 24, world.poisson(24 * RATES.max() * level))
        times.append(24 * day + offered[world.random(len(offered)) * RATES.max() < RATES[(offered // 3).astype(int)]])
    return np.concatenate(times)


def one_run(periods: int, dispersion: float, seed: int) -> list[float]:
    world = np.random.default_rng(seed)
    inputs = {"gap": rsiu.fit_arrivals(days(periods, dispersion, world), period=24)}
    row = rsiu.quantify(rsiu.Problem(present, [0], inputs, goal="min"), 2000, rng=seed).table.iloc[0]
    tied = {servers: (servers, 1e-4 * servers - true_cost(servers, dispersion)) for servers in (48, 53, 58)}
    problem = rsiu.Problem(staffing, tied, inputs, goal="min")
    stream = ({"gap": days(2, dispersion, world, periods + 2 * stage)} for stage in range(10))
    kept = [
        48 in found.subset
        for found in (rsiu.compare(problem, 500, rng=seed), rsiu.select(problem, stream, 60, rng=seed))
    ]
    return [row["lower"] <= RATES @ _KEPT <= row["upper"], row["upper"] - row["lower"], *kept]


def oracle_width(periods: int, dispersion: float) -> float:
    """With the true intervals and the true variances, and the same replications."""
    mean = RATES @ _KEPT
    from_data = (_KEPT**2 @ (RATES / np.diff(EDGES)) + dispersion * mean**2) / periods
    return 2 * 1.96 * np.sqrt(from_data + (mean + dispersion * mean**2) / 2000)


def replayed_run(kind: str, periods: int, seed: int) -> list[Any]:
    """The estimate and the interval for a day's wait: replayed, and as if Poisson."""
    log, rows = logs.log_of(kind, periods, np.random.default_rng(seed)), []
    for poisson in (False, True):
        inputs = {"door": rsiu.fit_arrivals(log, period=logs.DAY, poisson=poisson)}
        found = rsiu.quantify(rsiu.Problem(logs.one_day, [0], inputs, goal="min"), _REPLICATIONS, rng=seed)
        rows.append(found.table.iloc[0][["mean", "lower", "upper"]].to_numpy(float))
    return rows


def replays(report: Report) -> None:
    runs = report.runs(500, 2)
    for kind in logs.DAYS:
        mean, between, variance = logs.true_wait(kind, 500 if report.quick else 40_000)
        for periods in (28,) if report.quick else (4, 7, 28):
            found = np.array(report.map(partial(replayed_run, kind, periods), range(runs)))
            row, oracle = (
                {"Arrivals": kind, "Days": periods},
                2 * 1.96 * np.sqrt(between / periods + variance / _REPLICATIONS),
            )
            for name, (estimate, lower, upper) in zip(("Replayed", "Poisson"), found.transpose(1, 2, 0), strict=True):
                covered = np.mean((lower <= mean) & (mean <= upper))
                row[f"{name}: covered"] = f"{covered:.3f}"
                row[f"{name}: estimate"] = f"{estimate.mean() / mean:.2f}"
                row[f"{name}: width"] = f"{np.mean(upper - lower) / oracle:.2f}"
                if name == "Replayed" and periods == 28:
                    report.require_level(covered, runs, f"replayed {kind}")
            report.add("replay", row)


@numba.njit
def fortnight(design: Any, inputs: Any, rng: Any) -> float:
    return np.maximum(inputs.x.draw(14) - 30, 0).mean()


def seasonal_run(family: str, rho: float, seed: int) -> bool:
    noise = np.random.default_rng(seed).standard_normal(928) * np.sqrt(1 - rho**2)
    x = np.tile(WEEK, 104) + 5 * signal.lfilter([1], [1, -rho], noise)[200:]
    row = rsiu.quantify(
        rsiu.Problem(fortnight, [0], {"x": rsiu.fit(x, family, period=7)}, goal="min"), 1500, rng=seed
    ).table.iloc[0]
    z = (WEEK - 30) / 5
    return row["lower"] <= np.mean(5 * (z * special.ndtr(z) + stats.norm.pdf(z))) <= row["upper"]


@numba.njit
def mean_stay(design: Any, inputs: Any, rng: Any) -> float:
    return inputs.x.draw(5).mean()


def censored_run(family: str, truth: Any, seed: int) -> bool:
    world = np.random.default_rng(seed)
    x, limits = truth.rvs(300, random_state=world), world.uniform(0, 2 * truth.mean(), 300)
    model = rsiu.fit(np.minimum(x, limits), family, censored=x > limits)
    row = rsiu.quantify(rsiu.Problem(mean_stay, [0], {"x": model}, goal="min"), 1000, rng=seed).table.iloc[0]
    return row["lower"] <= truth.mean() <= row["upper"]


def run(report: Report) -> None:
    replays(report)
    by_time_of_day(report)
    seasons_and_censoring(report)


def by_time_of_day(report: Report) -> None:
    runs = report.runs(1000, 2)
    for dispersion in (0, BUSY):
        for periods in (5, 30):
            covered, width, *kept = np.mean(report.map(partial(one_run, periods, dispersion), range(runs)), axis=0)
            row = {
                "Busy days": "yes" if dispersion else "no",
                "Periods": periods,
                "`quantify` covered": f"{covered:.3f}",
            }
            row["Width over the oracle's"] = f"{width / oracle_width(periods, dispersion):.2f}"
            report.add(
                "arrivals", row | {"`compare` kept the best": f"{kept[0]:.3f}", "`select` kept it": f"{kept[1]:.3f}"}
            )
            for share in (covered, *kept):
                report.require_level(share, runs, f"arrivals, {row}")


def seasons_and_censoring(report: Report) -> None:
    runs = report.runs(500, 2)
    settings = {
        f"`period=7`, `{family}`, ρ = {rho}": partial(seasonal_run, family, rho)
        for family in ("auto", "normal")
        for rho in (0, 0.6)
    }
    for family, truth in [
        ("exponential", stats.expon(scale=9)),
        ("weibull", stats.weibull_min(1.4, scale=170)),
        ("lognormal", stats.lognorm(0.6)),
    ]:
        settings[f"`censored`, `{family}`"] = partial(censored_run, family, truth)
    for name, one in settings.items():
        report.add(
            "seasons_and_censoring",
            {"Input": name, "`quantify` covered": f"{(share := np.mean(report.map(one, range(runs)))):.3f}"},
        )
        report.require_level(share, runs, name)
