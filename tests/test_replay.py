"""Arrivals that replay recorded periods, and what-ifs on arrivals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_mean

import rsiu
from rsiu.cli.main import main
from rsiu.inputs.model import estimate_of
from rsiu.legacy.runs import EarlierMoves
from validation import arrival_logs as logs

DAY = logs.DAY


def log_of(kind="groups", days=28, seed=0, first=0):
    return logs.log_of(kind, days, np.random.default_rng(seed), first)


def by_day(log):
    return [log[log // DAY == day] % DAY for day in range(int(log.max() // DAY) + 1)]


def fitted(data, **options):
    return rsiu.fit_arrivals(data, period=DAY, **options)


def times_of(model, rows=2000, width=400):
    return estimate_of(model).member.quantile(np.random.default_rng(0).random((rows, width))).cumsum(axis=1)


def count_by_clock(design, inputs, rng):
    now, arrived = inputs.door.draw(), 0
    while now < design:
        now, arrived = now + inputs.door.draw(), arrived + 1
    return arrived


def problem_of(model, designs=(DAY,), simulator=count_by_clock):
    return rsiu.Problem(simulator, designs, {"door": model}, goal="min")


def test_each_period_is_a_recorded_one_and_all_are_equally_likely():
    days = by_day(log_of(days=8))
    days[2] = days[5] = days[5][:0]
    model = fitted(np.concatenate([DAY * k + day for k, day in enumerate(days)]))
    played = []
    for times in times_of(model, 300):
        for turn in range(2):
            own = times[times // DAY == turn] % DAY
            played.append([len(day) == len(own) and np.allclose(day, own) for day in days])
    assert np.any(played, axis=1).all()
    assert_mean(np.array(played, float), np.where(np.isin(range(8), [2, 5]), 2, 1) / 8)


@given(st.integers(1, 150), st.sampled_from([0.3, 1, 1.5, 3]), st.booleans())
def test_a_longer_tape_starts_as_the_shorter_one(width, factor, counted):
    data = np.random.default_rng(0).poisson([0.5, 9, 3], (8, 3)) if counted else log_of(days=8)
    member, u = estimate_of(fitted(data).scaled(factor)).member, np.random.default_rng(width).random((3, 150))
    np.testing.assert_array_equal(member.quantile(u[:, :width]), member.quantile(u)[:, :width])


def test_counts_are_kept_and_their_times_are_uniform():
    times = times_of(fitted([[3, 0, 5]] * 7), width=8)
    assert ((times // 200) == [0] * 3 + [2] * 5).all()
    assert_mean(times % 200, 200 * np.append(np.arange(1, 4) / 4, np.arange(1, 6) / 6))


@pytest.mark.parametrize("kind", ["appointments", "groups"])
def test_the_wait_and_its_error_are_those_of_the_recorded_days(kind):
    log, rng = log_of(kind), np.random.default_rng(0)
    waits = np.array([[logs.total_wait(day, rng) for _ in range(400)] for day in by_day(log)])
    result = rsiu.quantify(problem_of(fitted(log), simulator=logs.one_day), 20_000, rng=1)
    assert result.table["mean"].iloc[0] == pytest.approx(waits.mean(), abs=4 * waits.std() / np.sqrt(7000))
    between = waits.mean(axis=1).var(ddof=1) - waits.var(axis=1).mean() / 400
    assert result.variance["door"].iloc[0] == pytest.approx(between / 28, rel=0.35)


@pytest.mark.parametrize("end", [DAY / 5, 3 * DAY])
def test_a_run_of_any_length_has_the_error_of_the_periods_that_it_meets(end):
    log = log_of()
    counts = [np.sum(day < end) * max(1, end / DAY) for day in by_day(log)]
    result = rsiu.quantify(problem_of(fitted(log), [end]), 1500, rng=1)
    assert result.variance["door"].iloc[0] == pytest.approx(np.var(counts, ddof=1) / 28, rel=0.3)


def test_a_method_that_sees_no_picks_finds_the_error_in_part_of_a_period():
    log, end = log_of(days=100), DAY / 4
    member = estimate_of(fitted(log)).with_hinges(8).member
    counts = np.array([np.sum((end / 2 < day) & (day < end)) for day in by_day(log)])
    features = np.column_stack([np.ones(100), member.data.values])
    assert np.var(counts - features @ np.linalg.lstsq(features, counts)[0]) < 0.2 * counts.var()


def test_dependent_periods_come_in_runs():
    world = np.random.default_rng(0)
    totals = world.poisson(np.repeat(world.choice([10, 30], 40), 8))
    model = fitted(totals[:, None], edges=[0, DAY])
    periods = times_of(model, 4000, 120) // DAY
    first, second = ((periods == turn).sum(axis=1) - totals.mean() for turn in range(2))
    assert_mean(first * second, np.mean((totals - totals.mean()) * (np.roll(totals, 1) - totals.mean())))


@pytest.mark.parametrize("poisson", [False, True])
@pytest.mark.parametrize("factor", [0.4, 1.3, 2])
def test_a_what_if_has_so_many_times_the_arrivals_at_each_time_of_day(poisson, factor, recwarn):
    log = log_of()
    model = fitted(log, edges=[200, 400], poisson=poisson)
    more = model.scaled(factor / 2).scaled(2)
    counts = [np.histogram(times, [0, 200, 400, 600])[0] for times in times_of(more)]
    assert_mean(np.array(counts), factor * np.histogram(log % DAY, [0, 200, 400, 600])[0] / 28)
    assert more.table["upper"].tolist() == pytest.approx(factor * model.table["upper"])
    assert more.covariance[:3, :3] == pytest.approx(factor**2 * model.covariance[:3, :3])
    later = log_of(days=3, seed=1, first=28)
    assert more.updated(later).params.rates == pytest.approx(factor * model.updated(later).params.rates)


@pytest.mark.parametrize("poisson", [False, True])
def test_a_what_if_scales_the_error_of_the_data_too(poisson):
    model = fitted(log_of("poisson"), poisson=poisson)
    plain, more = (rsiu.quantify(problem_of(one), 1500, rng=1) for one in (model, model.scaled(1.5)))
    assert more.variance["door"].iloc[0] == pytest.approx(1.5**2 * plain.variance["door"].iloc[0], rel=0.3)
    assert "door is 1.5 times" in rsiu.compare(problem_of(model.scaled(1.5), [9, 99]), 5, rng=1).guarantee


def test_a_what_if_keeps_groups_whole_and_makes_no_others():
    pairs = fitted(np.repeat(log_of("poisson", 7), 2))
    for factor in (0.5, 2.5):
        gaps = np.diff(times_of(pairs.scaled(factor), 200), prepend=0)
        assert (gaps[:, 1::2] == 0).all()
        assert (gaps[:, ::2] > 0).all()


@pytest.mark.parametrize(("size", "step"), [(1, 1), (1, 60), (3, 1), (3, 4)])
def test_rounding_makes_no_ties_and_groups_keep_theirs(size, step, recwarn):
    log = np.repeat(log_of("poisson", 60), size) // step * step
    tied = np.mean(np.diff(times_of(fitted(log), 300, 90), prepend=0) == 0)
    assert tied == pytest.approx(1 - 1 / size, abs=0.01)
    assert np.mean(np.diff(log) == 0) > tied + 0.01


def test_booked_slots_are_not_taken_for_rounding(recwarn):
    slots = 15.0 * np.flatnonzero(np.random.default_rng(0).random(800) < 0.8)
    assert (times_of(fitted(slots), 20) % 15 == 0).all()


def test_a_study_of_rounded_stamps_fits_rounded_stamps(recwarn):
    seen = []

    def procedure(problem, rng):
        seen.append(str(problem.inputs["door"]))
        return DAY

    rsiu.study(procedure, problem_of(fitted(log_of("poisson") // 5 * 5)), runs=2, true_means=[0], rng=1)
    assert "rounded to 5" in " ".join(seen[0].split())


@pytest.mark.parametrize(
    ("days", "poisson", "replayed"), [(6, None, False), (7, None, True), (2, False, True), (28, True, False)]
)
def test_the_guarantee_says_what_was_assumed(days, poisson, replayed, recwarn):
    model = fitted(log_of(days=days), poisson=poisson)
    guarantee = rsiu.compare(problem_of(model, [9, 99]), 5, rng=1).guarantee
    assert ("replayed periods (door)" in guarantee, "Poisson" in guarantee) == (replayed, not replayed)
    assert any("not Poisson" in one and "poisson=False" in one for one in model.warnings) != replayed


def test_a_stream_drops_nothing_on_the_poisson_model_that_it_begins_with(recwarn):
    """As Poisson arrivals, the groups would wait less than the rival's fixed figure."""

    def simulate(design, inputs, rng):
        return design or logs.one_day.py_func(design, inputs, rng)

    problem = problem_of(fitted(log_of(days=3)), [0, 750], simulate)
    stream = [{"door": log_of(days=3, seed=day, first=day)} for day in range(3, 12, 3)]
    result = rsiu.select(problem, stream, 60, rng=1)
    assert 750 in result.subset
    assert "replayed periods" in result.guarantee


def test_a_stream_survives_an_outage_that_takes_back_earlier_periods(recwarn):
    counts = 1 + np.random.default_rng(0).poisson(3, (90, 1))
    counts[59:75] = 0
    model = fitted(counts[:55], edges=[0, DAY], drop_outages=True)
    problem = problem_of(model, {"one": DAY, "its twin": DAY})
    result = rsiu.select(problem, [{"door": counts[55:60]}, {"door": counts[60:75]}, {"door": counts[75:]}], 200, rng=1)
    kept = np.delete(counts, range(59, 75))
    assert result.observations == {"door": len(kept)}
    assert result.table["mean"].iloc[0] == pytest.approx(kept.mean(), abs=4 * kept.std() / np.sqrt(400))


def test_periods_that_are_all_alike_have_no_error():
    model = fitted(np.add.outer(DAY * np.arange(9), [10, 20, 300]).ravel())
    for gradient in ("auto", "reruns"):
        table = rsiu.quantify(problem_of(model), 30, gradient=gradient, rng=1).table
        assert table.iloc[0][["lower", "upper"]].tolist() == pytest.approx([3, 3])


def outside_totals(runs, samples):
    """What a program elsewhere finds from the lists alone: the mean arrivals in a period."""
    totals, lists, means = samples["sample"].value_counts().to_dict(), samples.groupby("sample"), {}
    for name in runs["door.sample"].unique():
        places = lists.get_group(name).drop(columns="sample").dropna(axis=1).to_numpy(int)
        means[name] = sum(totals.get(f"door.period[{k}]", 0) for k in places.ravel()) / len(places)
    return runs["door.sample"].map(means)


@pytest.mark.parametrize("factor", [0.5, 1.5])
def test_a_simulator_elsewhere_gets_a_what_if(factor):
    totals = np.array([len(day) for day in by_day(log_of())])
    comparison = rsiu.Comparison(problem_of(fitted(log_of()).scaled(factor), [1, 2], None), 30, rng=1)
    runs = comparison.ask()
    result = comparison.tell(runs.assign(output=runs["design"] * outside_totals(runs, comparison.samples())))
    assert result.table["mean"][1] == pytest.approx(factor * totals.mean(), rel=0.06)
    assert result.variance["door"].iloc[0] == pytest.approx(factor**2 * totals.var(ddof=1) / 28, rel=0.5)


def test_a_plan_hands_over_the_recorded_periods_and_finds_their_error(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    days = by_day(log := log_of().round(4))
    pd.DataFrame({"time": log}).to_csv("log.csv", index=False)
    command = "plan --input door=log.csv --arrivals --period 600 --designs 1 2 --replications 30 --goal min --out"
    assert main([*command.split(), "runs.csv"]) == main([*command.split(), "rates.csv", "--poisson", "yes"]) == 0
    runs, samples = pd.read_csv("runs.csv"), pd.read_csv("runs-samples.csv")
    assert "door.sample" not in pd.read_csv("rates.csv")
    assert samples["value"][samples["sample"] == "door.period[3]"].tolist() == pytest.approx(days[2])
    runs.copy().assign(output=runs["design"] * outside_totals(runs, samples)).to_csv("runs.csv", index=False)
    direct = rsiu.Comparison(problem_of(fitted(log), [1, 2], None), 30, rng=1)
    told = direct.tell(pd.read_csv("runs.csv")[["run", "output"]])
    assert told.variance["door"].iloc[0] == pytest.approx(np.var([len(day) for day in days], ddof=1) / 28, rel=0.1)
    capsys.readouterr()
    assert main(["compare", "runs.csv"]) == 0
    assert str(told).split()[:30] == capsys.readouterr().out.split()[:30]


def test_a_run_that_began_as_poisson_goes_on_so_unless_told_otherwise(tmp_path):
    log, path = log_of("poisson"), tmp_path / "saved"
    rsiu.StreamingSelection(problem_of(fitted(log, poisson=True), [9, 99]), 5, rng=1).save(path)
    selection = rsiu.StreamingSelection.load(path, problem_of(fitted(log), [9, 99]))
    selection.update({})
    assert "Poisson" in selection.result.guarantee
    with pytest.raises(ValueError, match="different problem"):
        rsiu.StreamingSelection.load(path, problem_of(fitted(log, poisson=False), [9, 99]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitted(log_of(days=1), poisson=False), "One period"),
        (lambda: fitted(log_of(), poisson="no"), "True, False or None"),
        (lambda: fitted(log_of()).scaled(0), "factor"),
        (lambda: fitted(log_of()).scaled(1e9), "factor must be from"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_runs_that_an_earlier_release_asked_for_are_taken_as_poisson():
    log = log_of("poisson")
    earlier = rsiu.Comparison(problem_of(fitted(log, poisson=True), [1, 2], None), 10, rng=1)
    runs = earlier._earlier_order(EarlierMoves()).runs
    runs = runs.assign(output=runs["design"] * runs.filter(like="rates").sum(axis=1))
    result = rsiu.Comparison(problem_of(fitted(log), [1, 2], None), 10, rng=1).tell(runs)
    assert str(result) == str(earlier.tell(runs))
    assert "replayed" not in result.guarantee
