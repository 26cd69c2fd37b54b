"""Intervals from reweighting: runs reused by likelihood ratios, and observations by empirical likelihood."""

from functools import partial

import numba
import numpy as np

import rsiu
from rsiu.inference.reuse.inner import Cohort, RunPool
from rsiu.inference.reuse.likelihood import Parameters, sample_of
from rsiu.inference.reuse.outer import ReusedMeans, noisy_quantile
from rsiu.inputs.families.continuous import Exponential
from rsiu.simulation.request import Block
from validation.report import Report, mean_and_se

TENTH_WAIT = 2.360648
TENTH_MEANS, CAPPED_MEANS = {"gap": 1 / 0.95, "service": 1.0}, {"gap": 1 / 0.9, "service": 1.0}
BATCH, NEW_RUNS, DRAWS = 5, 10, 400
CAPPED_REPEATS, LONG_STREAMS = 200, 120
AFRESH = np.array([30, 100, 300, 1000])


@numba.njit
def tenth_wait(design, inputs, rng):
    wait = 0.0
    for _ in range(9):
        wait = max(0.0, wait + inputs.service.draw() - inputs.gap.draw())
    return wait


@numba.njit
def capped_run(gaps, services):
    """The mean time in an M/M/1/10 system of admitted customers 51 to 100, and how many gaps that took."""
    leaves, now, total, admitted, used = np.zeros(100), 0.0, 0.0, 0, 0
    while admitted < 100 and used < len(gaps):
        now, used = now + gaps[used], used + 1
        if admitted < 10 or leaves[admitted - 10] <= now:
            leaves[admitted] = max(now, leaves[max(admitted - 1, 0)]) + services[admitted]
            total += (admitted >= 50) * (leaves[admitted] - now)
            admitted += 1
    return total / 50, used


@numba.njit
def capped_time(design, inputs, rng):
    """The same, drawing only what it needs."""
    leaves, now, total, admitted = np.zeros(100), 0.0, 0.0, 0
    while admitted < 100:
        now += inputs.gap.draw()
        if admitted < 10 or leaves[admitted - 10] <= now:
            leaves[admitted] = max(now, leaves[max(admitted - 1, 0)]) + inputs.service.draw()
            total += (admitted >= 50) * (leaves[admitted] - now)
            admitted += 1
    return total / 50


@numba.njit
def long_service(design, inputs, rng):
    return 1.0 * (inputs.service.draw() > 3 + 0 * inputs.gap.draw())


@numba.njit
def long_average(design, inputs, rng):
    total = 0.0
    for _ in range(1000):
        total += inputs.service.draw() - inputs.gap.draw()
    return total / 1000 + 0.3 * rng.standard_normal()


def steady_time(gap, service):
    weights = np.asarray(service / gap)[..., None] ** np.arange(11)
    return gap * (weights @ np.arange(11)) / weights[..., :10].sum(axis=-1)


def exact_tenth_wait(gap, service):
    """From the chain of the numbers that arrivals find. The departures between two arrivals are geometric."""
    leaves, found = gap / (gap + service), np.zeros((10, len(gap)))
    found[0] = 1
    for _ in range(9):
        found = np.roll(found, 1, axis=0)
        for present in range(9, 0, -1):
            found[present - 1] += leaves * found[present]
            found[present] *= 1 - leaves
    return service * (np.arange(10) @ found)


def observed(means, sizes, rng):
    return {name: rng.exponential(means[name], n) for name, n in zip(means, np.broadcast_to(sizes, 2), strict=True)}


def with_posteriors(simulator, data):
    return rsiu.Problem(
        simulator, [0], {name: rsiu.posterior(x, "exponential") for name, x in data.items()}, goal="min"
    )


def ends(result):
    return result.table[["lower", "upper"]].to_numpy()[0]


def covers(intervals, truth):
    return (intervals[..., 0] <= truth) & (truth <= intervals[..., 1])


def cell(intervals, truth):
    return f"{covers(intervals, truth).mean():.3f}, {mean_and_se(intervals[:, 1] - intervals[:, 0], 2)}"


def feng_and_song(seed):
    """Their bootstrap, with one run at each of 1,000 resamples; and the first stage of a stream on the same data."""
    rng = np.random.default_rng([seed, 1])
    data = observed(CAPPED_MEANS, 50, rng)
    means = {name: x.mean() * rng.gamma(50, 1 / 50, 1000) for name, x in data.items()}
    resamples = Parameters({name: [Exponential([mean]) for mean in some] for name, some in means.items()}, 1000)
    outputs, samples, families = np.empty((1000, 1)), [], dict.fromkeys(data, Exponential)
    for run, (gap, service) in enumerate(zip(*means.values(), strict=True)):
        gaps, services = rng.exponential(gap, 600), rng.exponential(service, 100)
        outputs[run], used = capped_run(gaps, services)
        samples.append(sample_of({"gap": gaps[:used], "service": services}, families))
    block = Block(outputs, np.zeros((1000, 2), int), {}, frozenset())
    pool = RunPool.empty().added(Cohort(resamples, np.ones(1000, int), samples, block), 1000)
    estimates = steady_time(*means.values()), outputs, pool.surface(resamples, outputs).means
    whole = rsiu.StreamingQuantification(with_posteriors(capped_time, data), 1000, alpha=0.1, rng=seed).update({})
    return [*(np.quantile(values, [0.05, 0.95]) for values in estimates), ends(whole)]


def without_noise(stream):
    """The weighted quantiles of the estimated means, as the two layers were published."""
    state = stream._state
    means = -ReusedMeans(state.pool, state.draws).surface.means
    return [noisy_quantile(chance, state.draws.weights, means, 0 * means)[0] for chance in (0.025, 0.975)]


def one_stream(simulator, means, first, looks, compared, seed):
    """At each look: both intervals, the runs so far, whether it warned, and the widths from starting afresh."""
    rng = np.random.default_rng([seed, 2])
    data, rows = observed(means, first + BATCH * looks[-1], rng), []
    problem = with_posteriors(simulator, {name: x[:first] for name, x in data.items()})
    stream = rsiu.StreamingQuantification(problem, NEW_RUNS, draws=DRAWS, rng=seed)
    for stage in range(1, looks[-1] + 1):
        seen = first + BATCH * stage
        result = stream.update({name: x[seen - BATCH : seen] for name, x in data.items()})
        if stage in looks:
            afresh = np.full((2, len(AFRESH)), np.nan)
            for column, runs in enumerate(AFRESH if seed < compared else []):
                now = with_posteriors(simulator, {name: x[:seen] for name, x in data.items()})
                anew = rsiu.StreamingQuantification(now, runs, draws=DRAWS, rng=rng).update({})
                afresh[:, column] = np.ptp(ends(rsiu.quantify(now, runs, rng=rng))), np.ptp(ends(anew))
            warned = any("worth only" in warning for warning in result.warnings)
            rows.append([*ends(result), *without_noise(stream), result.replications, warned, *afresh.ravel()])
    return rows


def runs_for(width, widths):
    """The runs that give this mean width, by interpolation. It stays within the range that was tried."""
    return float(np.interp(-width, -np.minimum.accumulate(widths), AFRESH**-1.0) ** -1)


def streams(report):
    queue, long = (tenth_wait, TENTH_MEANS), (1, 5) if report.quick else (1, 20, 40, 60)
    cases = {
        "Tenth wait, from 50": (*queue, 50, long, TENTH_WAIT, range(report.runs(LONG_STREAMS, 2))),
        "The same, further streams": (*queue, 50, long[-1:], TENTH_WAIT, LONG_STREAMS + np.arange(report.runs(180, 2))),
        "Tenth wait, from 2,000": (*queue, 2000, (5,), TENTH_WAIT, range(300)),
        "A 5% event, from 200": (long_service, TENTH_MEANS, 200, (5,), np.exp(-3), range(300)),
        "1,000 draws a run, from 30": (long_average, TENTH_MEANS, 30, (2,), 1 - 1 / 0.95, range(100)),
    }
    for name, (simulator, means, first, looks, truth, seeds) in list(cases.items())[: 2 if report.quick else None]:
        runs, compared = len(seeds), report.runs(30, 1) * (looks is long)
        found = np.array(report.map(partial(one_stream, simulator, means, first, looks, compared), map(int, seeds)))
        for stage, at in zip(looks, found.swapaxes(0, 1), strict=True):
            row = {"Problem": name, "Streams": runs, "Stage": stage, "Runs so far": f"{at[:, 4].mean():,.0f}"}
            row |= {"rsiu": cell(at[:, :2], truth), "No allowance for noise": cell(at[:, 2:4], truth)}
            report.add("reuse_stream", row | {"Warned": f"{at[:, 5].mean():.2f}"})
            report.require_level(covers(at[:, :2], truth).mean(), runs, f"reuse, {name}, stage {stage}")
        if compared:
            savings(report, looks, found[:compared].mean(axis=0))


def savings(report, looks, found):
    for name, widths in zip(["`quantify`", "A new stream"], np.split(found[:, 6:], 2, axis=1), strict=True):
        needed = [runs_for(at[1] - at[0], tried) for at, tried in zip(found, widths, strict=True)]
        total = np.interp(np.arange(1, looks[-1] + 1), looks, needed).sum()
        row = {f"Stage {stage}": f"{runs:,.0f}" for stage, runs in zip(looks, needed, strict=True)}
        row |= {"All stages": f"{total:,.0f}", "The stream's share": f"{found[-1, 4] / total:.3f}"}
        report.add("reuse_savings", {"Afresh by": name} | row)


def reweighted(simulator, sizes, budget, seed):
    rng = np.random.default_rng([seed, 3])
    inputs = {name: rsiu.fit(x, "empirical", dependent=False) for name, x in observed(TENTH_MEANS, sizes, rng).items()}
    problem = rsiu.Problem(simulator, [0], inputs, goal="min")
    by_weights = rsiu.quantify(problem, budget * 4 // 5, method="empirical-likelihood", rng=seed)
    warned = any(word in warning for warning in by_weights.warnings for word in ("covers less", "too few"))
    return [*ends(by_weights), *ends(rsiu.quantify(problem, budget, rng=seed)), warned]


def empirical_likelihood(report):
    for name, simulator, truth, sizes, budget, runs in [
        ("Tenth wait", tenth_wait, TENTH_WAIT, (30, 25), 2000, report.runs(1000, 10)),
        ("Tenth wait", tenth_wait, TENTH_WAIT, (120, 100), 8000, report.runs(1000, 10)),
        ("1,000 draws a run", long_average, 1 - 1 / 0.95, (120, 100), 250, 200),
    ][: 2 if report.quick else None]:
        found = np.array(report.map(partial(reweighted, simulator, sizes, budget), range(runs)))
        row = {"Problem": name, "Observations": "{} and {}".format(*sizes), "Runs": f"{budget:,}", "Repeats": runs}
        row |= {"Empirical likelihood": cell(found[:, :2], truth), "Warned": f"{found[:, 4].mean():.2f}"}
        row |= {"`delta`": cell(found[:, 2:4], truth)}
        if simulator is tenth_wait:
            row["Below 0"] = f"{(found[:, 0] < 0).mean():.2f}; {(found[:, 2] < 0).mean():.2f}"
        report.add("empirical_likelihood", row)
        honest = covers(found[:, :2], truth) | (found[:, 4] > 0)
        report.require_level(honest.mean(), runs, f"empirical likelihood covers or warns, {name}, {sizes}")


def without_simulation(problem, seed):
    """The interval that exact means give, on the data that this seed gives above."""
    if problem == "capped":
        rng = np.random.default_rng([seed, 1])
        means = [x.mean() * rng.gamma(50, 1 / 50, 1000) for x in observed(CAPPED_MEANS, 50, rng).values()]
        return np.quantile(steady_time(*means), [0.05, 0.95])
    rng = np.random.default_rng([seed, 2])
    means = [x.sum() / rng.gamma(len(x), size=2000) for x in observed(TENTH_MEANS, 50 + 60 * BATCH, rng).values()]
    return np.quantile(exact_tenth_wait(*means), [0.025, 0.975])


def luck_of_the_data(report):
    """Exact means are cheap, so they can show how far the few sets of data above are from typical."""
    for name, problem, truth, used in [
        ("M/M/1/10, 90%", "capped", steady_time(*CAPPED_MEANS.values()), CAPPED_REPEATS),
        ("Tenth wait at stage 60, 95%", "tenth", TENTH_WAIT, LONG_STREAMS),
    ]:
        found = np.array([without_simulation(problem, seed) for seed in range(report.runs(4000))])
        row = {"The same data": cell(found[:used], truth), f"{len(found):,} sets of data": cell(found, truth)}
        report.add("reuse_exact", {"Exact means": name} | row)


def inner_layer(report):
    runs, truth = report.runs(CAPPED_REPEATS, 2), steady_time(*CAPPED_MEANS.values())
    found = np.array(report.map(feng_and_song, range(runs))).swapaxes(0, 1)
    names = ["Exact steady-state means", "Each resample's own run", "Likelihood ratios", "`StreamingQuantification`"]
    for name, intervals in zip(names, found, strict=True):
        report.add("reuse_inner", {"Means by": name, "Repeats": runs, "Coverage, width": cell(intervals, truth)})
        report.require_level(covers(intervals, truth).mean(), runs, f"Feng and Song's queue, {name}", 0.9)


def run(report: Report) -> None:
    inner_layer(report)
    streams(report)
    luck_of_the_data(report)
    empirical_likelihood(report)
