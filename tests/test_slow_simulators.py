"""Few replications and many inputs: reruns, rounds and the progress bar."""

from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_level, assert_mean, quiet_fit

import rsiu
from rsiu import examples
from rsiu.cli.main import main
from rsiu.inputs.plain.model import bare_fit
from rsiu.simulation import progress
from validation.dependence import demands

SLOPES = np.array([3.0, 1, 0.5, *[0.2] * 11])


def many_inputs(seed, observations=200, family="normal"):
    data = np.random.default_rng(seed).normal(size=(len(SLOPES), observations))
    return {f"x{i}": bare_fit(x, "normal", resampled=family == "auto") for i, x in enumerate(data)}


def reads(design, inputs, rng):
    means = [getattr(inputs, f"x{i}").params.mean for i in range(len(SLOPES))]
    return design[0] + design[1] * (SLOPES @ means + 0.1 * rng.normal())


def draws(design, inputs, rng):
    return design[0] + design[1] * (SLOPES @ [getattr(inputs, f"x{i}").draw(400).mean() for i in range(len(SLOPES))])


def problem(seed, simulator=reads, designs=((0, 0), (-1e-3, 1)), goal="max", **options):
    return rsiu.Problem(simulator, designs, many_inputs(seed, **options), goal=goal)


@pytest.mark.parametrize("replications", [2, 10, 30, 250])
def test_the_calls_do_not_grow_with_the_parameters(replications):
    calls = []
    counted = problem(0, lambda *a: calls.append(1) or reads(*a))
    for run in (rsiu.compare, rsiu.quantify, lambda p, r: rsiu.select(p, [{}], r)):
        calls.clear()
        result = run(counted, replications)
        assert 2 * replications < len(calls) == result.replications <= 3 * 2 * replications
    assert rsiu.compare(counted, 30).measured_by == "reruns"
    assert "by reruns" in " ".join(str(rsiu.compare(counted, 30)).split())


def test_reruns_are_skipped_where_the_score_is_enough():
    assert rsiu.compare(examples.newsvendor(family="empirical", rng=0), 30).measured_by == "score"
    assert rsiu.compare(examples.steady_queue(rng=0), 200).measured_by == "reruns"
    assert rsiu.compare(examples.newsvendor(rng=0), 30, gradient="reruns").replications == 700


@pytest.mark.parametrize(
    ("simulator", "family"), [(reads, "normal"), (reads, "auto"), (draws, "normal"), (draws, "auto")]
)
def test_reruns_find_the_variance_and_its_sources(simulator, family):
    results = [rsiu.quantify(problem(seed, simulator, [(0, 1)], family=family), 40, rng=seed) for seed in range(12)]
    assert {result.measured_by for result in results} == {"reruns" if simulator is reads else "score and reruns"}
    variances = np.array([result.variance.iloc[0, :-1] for result in results])
    assert_mean(variances.sum(axis=1), SLOPES @ SLOPES / 200)
    shares = variances[:, 0] / variances.sum(axis=1)
    assert shares.mean() == pytest.approx(9 / (SLOPES @ SLOPES), abs=0.1)
    same_data = [rsiu.quantify(problem(0, simulator, [(0, 1)], family=family), 40, rng=seed) for seed in range(8)]
    spread = np.std([result.shares["x0"].iloc[0] for result in same_data])
    assert spread < 3 * np.mean([result.shares_se["x0"].iloc[0] for result in same_data]) < 0.15


@pytest.mark.parametrize("goal", ["min", "max"])
def test_reruns_keep_a_near_ties_best_without_needless_width(goal):
    designs = [(0, 0), (-1e-3 if goal == "max" else 1e-3, 1)]
    tables = [rsiu.compare(problem(seed, designs=designs, goal=goal), 20, rng=seed).table for seed in range(80)]
    assert_level(sum(table["in_subset"].iloc[0] for table in tables), 80)
    widths = [np.ptp(t[["lower", "upper"]].iloc[0]) / 2 for t in tables if t["in_subset"].all()]
    assert np.mean(widths) == pytest.approx(1.645 * np.sqrt(SLOPES @ SLOPES / 200), rel=0.2)


def test_reruns_see_which_way_a_response_curves():
    inputs = {"x": quiet_fit(stats.norm.ppf((np.arange(100) + 0.5) / 100), "normal")}
    bowl = rsiu.Problem(lambda d, i, r: i.x.params.mean**2 + 1e-6 * r.normal(), [0], inputs, goal="max")
    table = rsiu.quantify(bowl, 60, gradient="reruns", rng=1).table
    assert table.loc[0, "upper"] == pytest.approx(1.96**2 * inputs["x"].covariance[0, 0], rel=0.05)
    assert table.loc[0, "upper"] > -1.3 * table.loc[0, "lower"]


@pytest.mark.parametrize("method", ["recentred", "seiu-mcb"])
def test_select_on_reruns_narrows_with_the_data_and_saves(method, tmp_path):
    start, world = problem(1, designs=[(0, 0), (0.3, 1)]), np.random.default_rng(0)
    batches = [{name: world.normal(size=200) for name in start.inputs} for _ in range(40)]
    whole = rsiu.select(start, batches, 20, method=method, rng=1)
    assert (whole.best, whole.certified, whole.measured_by, whole.stages > 2) == ((0.3, 1), True, "reruns", True)
    rsiu.StreamingSelection(start, 20, method=method, rng=1).save(tmp_path / "run")
    for batch in batches[: whole.stages]:
        selection = rsiu.StreamingSelection.load(tmp_path / "run", start)
        selection.update(batch)
        selection.save(tmp_path / "run")
    assert str(selection.result) == str(whole)


def test_select_recentres_an_input_that_is_rerun():
    tied = problem(1, designs=[(0, 0), (0, 1), (0, 1)])
    world = np.random.default_rng(0)
    batch = {name: world.normal(size=200) for name in tied.inputs}
    result = rsiu.select(tied, [{}, batch], 60, alpha=1e-6, rng=1)
    today = SLOPES @ [model.updated(batch[name]).params.mean for name, model in tied.inputs.items()]
    first = SLOPES @ [model.params.mean for model in tied.inputs.values()]
    assert abs(today - first) > 0.08  # so the plain average is over 0.04 away
    assert result.table["mean"].iloc[1] == pytest.approx(today, abs=0.02)


def test_rounds_drop_designs_and_end_when_one_is_certified():
    means = [0, 5, 4.7, -3]
    result = rsiu.compare(
        rsiu.Problem(lambda d, i, r: r.normal(d), means, {}, goal="max", common_random_numbers=False), rng=1
    )
    runs = result.table["replications"]
    assert (result.best, result.certified, result.replications) == (5, True, runs.sum())
    assert runs[0] == runs[-3] == 20 < runs[4.7] == runs[5] == 10 * 2**result.stages


def test_rounds_end_when_only_data_can_help_or_at_the_budget():
    stuck = rsiu.compare(problem(3), rng=1)
    assert (stuck.certified, stuck.replications <= 200, "more runs can't help" in stuck.advice) == (False, True, True)
    tie = rsiu.Problem(lambda d, i, r: r.normal(), [0, 1], {}, goal="max", common_random_numbers=False)
    for budget in (12, 100, 999):
        result = rsiu.compare(tie, budget=budget, rng=1)
        assert (result.replications <= budget, "at the budget" in result.advice) == (True, True)
    for options, message in [({"budget": 11}, "at least 12"), ({"budget": 99, "replications": 9}, "not both")]:
        with pytest.raises(ValueError, match=message):
            rsiu.compare(tie, **options)


def test_the_guarantee_covers_the_repeated_looks():
    tie = rsiu.Problem(
        numba.njit(lambda d, i, r: r.normal() + d), [1e-9, 0.0], {}, goal="max", common_random_numbers=False
    )
    assert_level(
        sum(1e-9 in rsiu.compare(tie, budget=30_000, alpha=0.2, rng=seed).subset for seed in range(150)), 150, 0.8
    )


@pytest.mark.parametrize(
    "run",
    [
        partial(rsiu.compare, replications=30),
        partial(rsiu.quantify, replications=30),
        lambda p, **o: rsiu.select(p, [{}], 30, **o),
        lambda p, **o: rsiu.allocate(p, stages=2, replications=60, **o),
    ],
)
def test_the_bar_moves_at_every_call_and_knows_the_total_early(run, monkeypatch):
    bars, seen, make = [], [], progress.progress_bar
    monkeypatch.setattr(progress, "progress_bar", lambda *a: bars.append(make(*a)) or bars[-1])
    result = run(problem(0, lambda *a: seen.append((bars[0].n, bars[0].total)) or reads(*a)), progress=True, rng=1)
    assert [done for done, _ in seen] == list(range(result.replications))
    assert {total for _, total in seen[2:]} == {result.replications}
    assert str(result) == str(run(problem(0), rng=1))


def newsvendor_elsewhere(runs, samples):
    """As the manual says: a uniform from the seed picks its way down the named list."""
    lists = {name: group["value"].to_numpy() for name, group in samples.groupby("sample")}
    outputs = []
    for order, seed, name in zip(runs["design"], runs["seed"], runs["demand.sample"], strict=True):
        demand = lists[name][(np.random.default_rng(seed).random(300) * len(lists[name])).astype(int)]
        outputs.append(np.mean(5 * np.minimum(order, demand) - 2 * order))
    return runs.assign(output=outputs)


@pytest.mark.parametrize("dependent", [False, True])
def test_an_outside_simulator_can_resample(dependent):
    x = demands(0.6 * dependent, 400, 1)
    outside = rsiu.Problem(None, [5, 9], {"demand": quiet_fit(x, "empirical", dependent=dependent)}, goal="max")
    comparison = rsiu.Comparison(outside, 100, rng=1)
    result = comparison.tell(newsvendor_elsewhere(comparison.ask(), comparison.samples()))
    exact = np.var(5 * (np.minimum(9, x) - np.minimum(5, x))) / 400 * (3 if dependent else 1)
    assert result.variance["demand"].iloc[0] == pytest.approx(exact, rel=0.5)
    selection = rsiu.StreamingSelection(outside, 30, rng=1)
    for batch in np.split(demands(0.6 * dependent, 400, 2), 2):
        result = selection.tell(newsvendor_elsewhere(selection.ask({"demand": batch}), selection.samples()))
    assert result.measured_by == "reruns"


def test_outputs_for_other_runs_are_refused():
    outside = rsiu.Problem(None, [5, 9], many_inputs(0), goal="max")
    runs = rsiu.Comparison(outside, 30, rng=1).ask()
    assert len(runs) == 180
    with pytest.raises(ValueError, match="seed is not the one"):
        rsiu.Comparison(outside, 30, rng=2).tell(runs.assign(output=1.0))
    name = runs.columns[3]
    runs[name] = runs[name].to_numpy()[::-1]
    with pytest.raises(ValueError, match=f"{name} is not the one"):
        rsiu.Comparison(outside, 30, rng=1).tell(runs.assign(output=1.0))


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_plan_can_resample(suffix, tmp_path, capsys):
    x, read = demands(0, 300, 1).round(3), pd.read_csv if suffix == "csv" else pd.read_excel
    pd.Series(x, name="demand").to_csv(tmp_path / "sales.csv", index=False)
    words = f"--input demand={tmp_path}/sales.csv --family empirical --designs 3 9 --replications 30 --goal max"
    assert main(["plan", *words.split(), "--out", f"{tmp_path}/runs.{suffix}"]) == 0
    done = newsvendor_elsewhere(read(tmp_path / f"runs.{suffix}"), read(tmp_path / f"runs-samples.{suffix}"))
    done.to_csv(tmp_path / "done.csv", index=False)
    (tmp_path / "sales.csv").unlink()
    assert main(["compare", f"{tmp_path}/done.csv"]) == 0
    direct = rsiu.Comparison(rsiu.Problem(None, [3, 9], {"demand": rsiu.fit(x, "empirical")}, goal="max"), 30, rng=1)
    assert str(direct.tell(done)) in capsys.readouterr().out


def test_parameters_that_cannot_move_take_no_share_from_reruns():
    """A shop that is shut for 40 of 48 half hours, whose day's work varies mostly through 40 timings."""
    world = np.random.default_rng(0)
    counts = np.pad(world.poisson(20, (200, 8)), [(0, 0), (20, 20)])
    inputs = {"gap": rsiu.fit_arrivals(counts, period=24), "work": quiet_fit(world.exponential(size=40))}

    def workload(design, inputs, rng):
        return inputs.gap.params.rates.sum() * inputs.work.draw(200).mean()

    shares = rsiu.quantify(rsiu.Problem(workload, [0], inputs, goal="min"), 100, gradient="reruns", rng=0).shares
    assert shares.loc[0, "gap"] < 0.05  # its squared coefficient of variation is 1 / 32,000, against 1 / 40
