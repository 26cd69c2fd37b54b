import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_level, assert_mean, quiet_fit

import rsiu
from rsiu.inputs.arrivals.process import ArrivalProcess
from validation import arrivals as truth

EDGES, RATES = np.array([0.0, 2, 3, 7, 10]), np.array([1.0, 6, 0, 2])


def days(periods=30, dispersion=0.0, seed=0, first=0):
    return truth.days(periods, dispersion, np.random.default_rng(seed), first)


def process(dispersion):
    return ArrivalProcess(EDGES, np.append(RATES, [dispersion] if dispersion else []))


def gaps(dispersion, rows=4000, width=90):
    return process(dispersion).quantile(np.random.default_rng(0).random((rows, width)))


@pytest.mark.parametrize("dispersion", [0, 0.3])
def test_draws_have_the_rates_and_the_busy_periods(dispersion):
    times = gaps(dispersion, width=160).cumsum(axis=1)
    counts = np.array([np.histogram(row, [*EDGES, 20])[0] for row in times])
    assert_mean(counts, [2, 6, 0, 6, 14])
    first, second = counts[:, :4].sum(axis=1) - 14, counts[:, 4] - 14
    assert_mean(np.column_stack([first**2, first * second]), [14 + dispersion * 14**2, 0])


@given(st.integers(1, 60), st.sampled_from([0, 0.5]), st.floats(1e-3, 10))
def test_a_longer_tape_starts_as_the_shorter_one(width, dispersion, scale):
    member, u = process(dispersion), np.random.default_rng(width).random((3, 70))
    member = member.at(member.theta * np.append(np.full(4, scale), 1)[: len(member.theta)])
    np.testing.assert_array_equal(member.quantile(u[:, :width].copy()), member.quantile(u)[:, :width])


@pytest.mark.parametrize("dispersion", [0, 0.3])
def test_the_score_gives_a_counts_derivatives(dispersion):
    variates = gaps(dispersion, 20_000, 170)
    before = (variates.cumsum(axis=1) < 12.5).sum(axis=1)
    scores = process(dispersion).summed_scores(variates, before + 1)
    assert_mean(scores, 0)
    assert_mean(scores * (before - before.mean())[:, None], [4, 1.5, 0, 3, 0][: scores.shape[1]])
    if dispersion:
        assert_mean(scores[:, -1] * (before - 19.0) ** 2, 14**2 + 5**2)


def test_times_stamps_and_counts_give_one_model():
    times = days()
    stamps = pd.Timestamp("2024-03-20", tz="Europe/Zurich").tz_localize(None) + pd.to_timedelta(times, "h")
    table = np.histogram2d(times // 24, times % 24, [np.arange(31), truth.EDGES])[0]
    by_times = rsiu.fit_arrivals(np.random.default_rng(0).permutation(times), period=24, edges=truth.EDGES[1:-1])
    assert (by_times.n, by_times.warnings, by_times.params.edges.tolist()) == (30, (), truth.EDGES.tolist())
    assert by_times.params.rates == pytest.approx(table.mean(axis=0) / 3)
    assert rsiu.fit_arrivals(pd.DataFrame(table), period=24).params.rates == pytest.approx(by_times.params.rates)
    for given_as in (stamps, list(stamps), stamps.to_numpy(), pd.Series(stamps).dt.tz_localize("Asia/Tokyo")):
        model = rsiu.fit_arrivals(given_as, period="1D", edges=truth.EDGES * 3600)
        assert model.params.rates * 3600 == pytest.approx(by_times.params.rates)
    assert rsiu.fit_arrivals(stamps, period="1D", edges=["0h", "8h"]).params.edges.tolist() == [0, 28800, 86400]


@pytest.mark.parametrize("restarts", [False, True])
def test_streamed_periods_give_the_fit_to_them_all(restarts):
    times = days(12, 0.1)
    model = rsiu.fit_arrivals(times[times < 48], period=24, edges=truth.EDGES)
    for day in range(2, 12, 2):
        model = model.updated(times[times // 48 == day // 2] - 24 * day * restarts)
    whole = rsiu.fit_arrivals(times, period=24, edges=truth.EDGES)
    assert (model.n, model.params.dispersion) == (12, pytest.approx(whole.params.dispersion))
    assert model.params.rates == pytest.approx(whole.params.rates)
    with pytest.raises(ValueError, match="already given"):
        model.updated(times[times > 100])


def test_intervals_are_refined_as_periods_arrive_and_a_flat_rate_needs_few():
    first = rsiu.fit_arrivals(days(1)[::6], period=24)
    assert len(first.params.rates) < len(first.updated(days(20, first=1)).params.rates)
    flat = [
        len(rsiu.fit_arrivals(np.random.default_rng(s).uniform(0, 240, 900), period=24).params.rates) for s in range(9)
    ]
    assert np.median(flat) == 1


@pytest.mark.parametrize(("dispersion", "periods"), [(0, 5), (0.05, 30)])
def test_the_rates_band_covers(dispersion, periods):
    tables = [rsiu.fit_arrivals(days(periods, dispersion, s), period=24, edges=truth.EDGES).table for s in range(100)]
    for interval in (0, 4):
        assert_level(sum(t["lower"][interval] <= truth.RATES[interval] <= t["upper"][interval] for t in tables), 100)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (days(1), "only 1 period.*has to assume"),
        (
            np.repeat(days(10)[::3], 3) + np.tile([0, 1e-3, 3e-3], len(days(10)[::3])),
            "not Poisson.*bursts.*poisson=False",
        ),
        (np.arange(0, 240, 0.25) + np.random.default_rng(0).uniform(0, 0.05, 960), "not Poisson.*evenly"),
        (
            np.append(days(10), days(10, first=25)),
            "15 of 35 periods are in 1 spell with no arrivals.*drop_outages=True",
        ),
        (days(10)[days(10) > 13], "begin part of the way"),
        (np.concatenate([days(1, 0, day, day)[:: 1 + (day % 7 > 4)] for day in range(70)]), "repeat every 7"),
    ],
)
def test_warnings_name_the_cause(times, message):
    with pytest.warns(rsiu.InputWarning, match=message):
        rsiu.fit_arrivals(times, period=24, poisson=True)


def test_rounding_draws_no_warning_and_outages_can_be_left_out():
    quiet = sum(
        not rsiu.fit_arrivals(np.floor(days(8, 0.04, seed) * 60), period=1440, poisson=True).warnings
        for seed in range(40)
    )
    assert_level(quiet, 40)
    gapped = np.append(days(10), days(10, first=25))
    assert rsiu.fit_arrivals(gapped, period=24, drop_outages=True).n == 20
    assert rsiu.fit_arrivals(days(10), period=24, drop_outages=True).updated(days(10, first=25)).n == 20


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([1.0, 2.0], {"period": 0}, "period must be above 0"),
        ([1.0, 2.0], {"period": "daily"}, "duration with its unit"),
        ([1.0, 2e9], {"period": 1}, "span over"),
        ([], {"period": 1}, "no arrivals"),
        ([[0, 0], [0, 0]], {"period": 1}, "no arrivals"),
        ([1.0, np.nan], {"period": 1}, "finite"),
        (["08:00", "09:00"], {"period": 1}, "text"),
        ([[1, 2.5]], {"period": 1}, "whole numbers"),
        ([[1, 2], [3]], {"period": 1}, "differ in length"),
        ([[1, 2]], {"period": 9, "edges": [0, 3, 6, 9]}, "2 columns.*3 intervals"),
        *[([1.0, 2.0], {"period": 9, "edges": bad}, "edges must") for bad in ([3, 2], [0, 10], [-1, 4], [], [2, 2])],
    ],
)
def test_bad_arguments_are_refused(times, options, message):
    with pytest.raises(ValueError, match=message):
        rsiu.fit_arrivals(times, **options)


def test_quantify_has_the_exact_variance_and_one_source_compiled_or_not():
    inputs = {"gap": rsiu.fit_arrivals(days(), period=24, edges=truth.EDGES, poisson=True)}
    compiled, plain = (rsiu.Problem(one, [0], inputs, goal="min") for one in (truth.present, truth.present.py_func))
    assert rsiu.quantify(plain, 30, rng=1).table.equals(rsiu.quantify(compiled, 30, rng=1).table)
    result = rsiu.quantify(compiled, 30_000, rng=1)
    assert list(result.variance) == ["gap", "simulation noise"]
    kept = np.diff(np.exp(np.minimum(truth.EDGES - truth.CLOCK, 0) / 2)) * 2
    assert result.variance["gap"][0] == pytest.approx(kept @ inputs["gap"].covariance @ kept, rel=0.1)
    assert result.variance["gap"][0] == pytest.approx(kept**2 @ truth.RATES / 90, rel=0.35)


@numba.njit
def waits(servers, inputs, rng):
    free, now, waited = np.zeros(servers), 0.0, 0.0
    for _ in range(318):
        now += inputs.gap.draw()
        desk = free.argmin()
        waited += max(0.0, free[desk] - now)
        free[desk] = max(free[desk], now) + rng.exponential(0.13)
    return servers + 10 * waited / 318


def test_a_simulator_written_for_gaps_runs_unchanged_and_sees_the_rush():
    times = np.sort(days(10))
    by_gaps = quiet_fit(np.diff(times), dependent=False)
    assert "fit_arrivals" in by_gaps.warnings[0]
    problem = rsiu.Problem(waits, [2, 3, 4, 5, 6], {"gap": by_gaps}, goal="min")
    assert rsiu.compare(problem, 200, rng=1).subset == [3]
    assert 3 not in rsiu.compare(problem.with_inputs(gap=rsiu.fit_arrivals(times, period=24)), 200, rng=1).subset


def test_a_stream_of_busy_and_quiet_days_saves_while_its_intervals_are_refined(tmp_path):
    designs = {servers: (servers, 0.0) for servers in (35, 54, 75)}
    problem = rsiu.Problem(truth.staffing, designs, {"gap": rsiu.fit_arrivals(days(4, 0.02), period=24)}, goal="min")
    stream = [{"gap": days(3, 0.02, day, day)} for day in range(4, 100, 3)]
    whole = rsiu.select(problem, stream, 100, rng=1, checkpoint=tmp_path / "checkpoint")
    assert (whole.subset, "periods of gap" in str(whole)) == ([54], True)
    rsiu.StreamingSelection(problem, 100, rng=1).save(tmp_path / "run")
    for batch in stream[: whole.stages]:
        selection = rsiu.StreamingSelection.load(tmp_path / "run", problem)
        selection.update(batch)
        selection.save(tmp_path / "run")
    assert selection.result.table.equals(whole.table)


def test_minutes_with_a_period_in_seconds_draw_a_question_about_the_unit():
    minutes = days(1) * 60
    with pytest.warns(rsiu.InputWarning, match="Is the period in the times' unit"):
        rsiu.fit_arrivals(minutes, period="1D")
    assert "unit" not in str(rsiu.fit_arrivals(minutes * 60, period="1D").warnings)
