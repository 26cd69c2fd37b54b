"""Whatever data say of themselves is used: their dates, labels and zone, and the resolution of their stamps."""

import datetime as dt
import json
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rsiu
from rsiu.cli.main import main
from rsiu.inputs.arrivals.weekdays import weekday_findings
from rsiu.inputs.model import summary_of
from rsiu.inputs.times.text import parse_stamps

pytestmark = pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
few = settings(max_examples=12, deadline=None, derandomize=True)

SHOP = np.array([0] * 8 + [4, 8, 20, 8, 6, 6, 4, 4, 3] + [0] * 7)
HOURS = [f"{hour}h" for hour in range(24)]
ZONE = "America/New_York"  # whose clocks went forward on 10 March 2024


def log(days=14, rates=SHOP, weekend=1.0, first="2024-03-04", seed=0):
    """Time stamps to the second, from a Monday."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.outer(np.where(np.arange(days) % 7 < 5, 1, weekend), rates)).ravel()
    seconds = np.repeat(np.arange(len(counts)), counts) * 3600 + rng.integers(0, 3600, counts.sum())
    return pd.Timestamp(first) + pd.to_timedelta(np.sort(seconds), "s")


TIMES = log()
TABLE = pd.crosstab(TIMES.date, TIMES.hour)
BY_HOUR = np.bincount(TIMES.hour, minlength=24) / 14


def hourly(model, unit=3600):
    """The arrivals expected in each hour of the period."""
    edges, rates, _ = model.params
    hours = np.arange(round(edges[-1] / unit) + 1) * unit
    return np.diff(np.interp(hours, edges, np.append(0, np.cumsum(rates * np.diff(edges)))))


def said(model):
    return " ".join(model.warnings)


def zoned(times):
    return pd.Series(times).dt.tz_localize(ZONE)


def counted(times):
    return pd.Series(1, times).resample("h").sum().rename("calls")


STAMPS = {
    "numpy": lambda t: t.to_numpy(),
    "a column of numpy": lambda t: t.to_numpy()[:, None],
    "datetimes": lambda t: list(t.to_pydatetime()),
    "zoned": zoned,
    "zoned frame": lambda t: zoned(t).to_frame(),
    "zoned objects": lambda t: zoned(t).tolist(),
    "offsets": lambda t: [dt.datetime.fromisoformat(one.isoformat()) for one in zoned(t)],
    "polars": lambda t: pl.Series(t.as_unit("us").to_numpy()).dt.replace_time_zone(ZONE),
    "polars frame": lambda t: pl.from_pandas(zoned(t).to_frame("at")),
    "arrow": lambda t: pa.array(zoned(t)),
    "arrow table": lambda t: pa.table({"at": zoned(t)}),
    "arrow in pandas": lambda t: zoned(t).astype(pd.ArrowDtype(pa.timestamp("us", ZONE))),
    "text": lambda t: t.astype(str).tolist(),
    "text with offsets": lambda t: zoned(t).dt.strftime("%Y-%m-%dT%H:%M:%S%z"),
    "date and time": lambda t: pd.DataFrame({"time": t.time, "date": t.date}),
    "date and time in polars": lambda t: pl.DataFrame({"date": list(t.date), "time": list(t.time)}),
    "counts by stamp": counted,
    "counts beside stamps": lambda t: pl.from_pandas(counted(t).rename_axis("hour").reset_index()),
    "counts of the open hours": lambda t: pd.Series(t.floor("h")).value_counts(),
    "grouped by date and hour": lambda t: pd.Series(1, t).groupby([t.date, t.hour]).sum(),
    "date, hour and count": lambda t: pd.DataFrame({"date": t.date, "hour": t.hour}).value_counts().reset_index(),
    "a one for each": lambda t: pd.Series(1, t),
    "a column for each date": lambda t: pd.crosstab(t.hour, t.date),
    "crosstab": lambda t: pd.crosstab(t.date, t.hour, margins=True),
}


@pytest.mark.parametrize("form", STAMPS)
def test_no_container_and_no_summer_time_moves_the_rush(form):
    times = TIMES[np.random.default_rng(0).permutation(len(TIMES))]
    early, late = (STAMPS[form](part) for part in (times[times.day < 12], times[times.day >= 12]))
    model = rsiu.fit_arrivals(early, period="1D", edges=HOURS).updated(late)
    assert (model.n, model.warnings) == (14, ())
    assert hourly(model) == pytest.approx(BY_HOUR)
    with pytest.raises(ValueError, match="already given"):
        model.updated(late)
    assert model.updated(late[:0]).n == 14


def test_a_later_batch_is_put_on_the_first_ones_clock():
    times = zoned(TIMES)
    model = rsiu.fit_arrivals(times[TIMES.day < 8], period="1D", edges=HOURS)
    assert hourly(model.updated(pa.array(times[TIMES.day >= 8].dt.tz_convert("UTC")))) == pytest.approx(BY_HOUR)
    assert "UTC" in said(rsiu.fit_arrivals(times.dt.tz_convert("UTC"), period="1D"))
    model = rsiu.fit_arrivals(TABLE[:4].to_numpy(), period="1D", edges=HOURS[8:18]).updated(TIMES[TIMES.day >= 8])
    assert hourly(model) == pytest.approx(BY_HOUR)


LABELS = [
    int,
    str,
    "{:02}:00".format,
    "h{}".format,
    dt.time,
    lambda hour: f"{hour}-{hour + 1}",
    lambda hour: f"{(hour - 1) % 12 + 1}{'am' if hour < 12 else 'pm'}",
    lambda hour: pd.Timedelta(hours=hour),
    lambda hour: pd.Interval(hour, hour + 1, "left"),
]


@settings(few, max_examples=4)
@given(st.permutations(range(14)), st.permutations(range(9)), st.sampled_from([("1D", 3600), (24, 1), (1440, 60)]))
def test_shuffling_and_relabelling_a_table_change_nothing(rows, columns, period):
    for label in LABELS:
        model = rsiu.fit_arrivals(TABLE.iloc[rows, columns].rename(columns=label), period=period[0])
        assert hourly(model, period[1]) == pytest.approx(BY_HOUR)
        assert summary_of(model).totals.values.tolist() == TABLE.sum(axis=1).tolist()


def test_a_tables_columns_may_be_fewer_finer_or_unlabelled():
    first = rsiu.fit_arrivals(TABLE[:7].drop(columns=[12, 16]), period="1D")
    assert hourly(first.updated(TABLE[7:]))[[11, 12, 16]] == pytest.approx(
        [BY_HOUR[11], *TABLE[7:][[12, 16]].sum() / 14]
    )
    halves = rsiu.fit_arrivals(TABLE, period=24, edges=[8, 12, 17])
    assert halves.params.rates == pytest.approx([0, BY_HOUR[8:12].mean(), BY_HOUR[12:17].mean(), 0])
    bare = rsiu.fit_arrivals(TABLE[:7].to_numpy(), period=24, edges=range(8, 18)).updated(TABLE[7:].to_numpy())
    assert hourly(bare, 1) == pytest.approx(BY_HOUR)
    assert "spread over the whole day, 160min each" in said(rsiu.fit_arrivals(TABLE.to_numpy(), period="1D"))
    with pytest.raises(ValueError, match="Column 9 spans one of the edges"):
        rsiu.fit_arrivals(TABLE, period=24, edges=[9.5])
    week = pd.DataFrame([[1, 6, 2, 3, 4, 5, 7]] * 4, columns=["Mon", "Sat", "Tue", "Wed", "Thu", "Fri", "Sun"])
    assert rsiu.fit_arrivals(week, period=7, unit="D").params.rates.tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_a_tables_missing_and_repeated_dates_are_named():
    model = rsiu.fit_arrivals(pd.concat([TABLE[:3], TABLE[4:], TABLE[5:7]]), period="1D")
    assert model.n == 13
    assert re.search("2 rows repeat.*2024-03-09.*no row for 1 of.*2024-03-07", said(model))
    assert "2024-03-11" in said(rsiu.fit_arrivals(TABLE[:7], period="1D").updated(TABLE[8:]))


@few
@given(st.integers(0, 47), st.sampled_from([("s", 1), ("min", 60), ("h", 3600), ("D", 86400)]))
def test_start_turns_the_clock_and_unit_scales_it(half_hours, unit):
    start = pd.Timedelta(minutes=30 * half_hours)
    times = log(5, [40] * 24).floor("min") + start  # so that some are on an edge
    thirds = [pd.Timedelta(minutes=20 * n) for n in range(72)]
    options = {"period": "1D", "edges": thirds, "start": str(start)[-8:-3], "unit": unit[0]}
    cut = times < pd.Timestamp("2024-03-07") + start
    model = rsiu.fit_arrivals(times[cut], **options).updated(times[~cut])
    since = times - start
    assert model.params.edges[-1] * unit[1] == pytest.approx(86400)
    assert model.params.rates / unit[1] * 1200 * 5 == pytest.approx(np.bincount(since.hour * 3 + since.minute // 20))


def test_start_takes_a_weekday_a_date_or_a_number():
    times = log(28, weekend=0.3)
    times = times[times.day != 4]  # so the records begin on a Tuesday
    days = [f"{day}D" for day in range(7)]
    for start in ("Saturday", "sat 00:00", "2024-03-09"):
        model = rsiu.fit_arrivals(times, period="7D", start=start, unit="D", edges=days)
        whole = times[(times >= "2024-03-09") & (times < "2024-03-30")]
        assert model.params.rates == pytest.approx(np.bincount((whole.day_of_week + 2) % 7) / 3)
        assert "begin on Saturday at 00:00" in " ".join(str(model).split())
    hours = (TIMES - TIMES[0].normalize()) / pd.Timedelta(hours=1)
    for start in (6, "06:00"):
        model = rsiu.fit_arrivals(hours, period=24, start=start, edges=["10:00", "11:00", "06:00"])
        assert (model.params.edges.tolist(), model.params.rates[1]) == ([0, 4, 5, 24], pytest.approx(BY_HOUR[10]))
    assert hourly(rsiu.fit_arrivals(TABLE, period="1D", start="6am")) == pytest.approx(np.roll(BY_HOUR, -6))


def test_a_simulator_gets_gaps_in_the_unit_from_the_start():
    inputs = {"gap": rsiu.fit_arrivals(TIMES, period="1D", start="07:00", unit="min", edges=["08:00", "09:00"])}
    problem = rsiu.Problem(lambda design, inputs, rng: inputs.gap.draw(), [0], inputs, goal="min")
    assert 60 < rsiu.quantify(problem, 30, rng=1).table["mean"].iloc[0] < 90  # at 4 an hour from 8:00


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (TIMES, {"start": "Monday"}, "whole weeks"),
        (TIMES, {"start": "dawn"}, "start must be"),
        (TIMES, {"unit": "fortnight"}, "unit must be"),
        (TIMES, {"unit": 60}, "unit must be"),
        ([1.0, 2.0], {"period": 10, "start": "06:00"}, "Give unit"),
        (TABLE, {"start": "12:00"}, "parts of two periods"),
        (TIMES.time, {}, "no dates"),
        (TIMES.insert(3, pd.NaT), {}, "missing.*position 3"),
        (["01/02/2024 08:00", "02/02/2024 09:00"], {}, "day or the month"),
        (pd.DataFrame({"at": TIMES, "desk": "a"}), {}, "one column of time stamps"),
        (pd.Series(np.resize([70, 25, 41], len(TIMES)), TIMES, name="age"), {}, "give data.index"),
        (TABLE.where(TABLE > 2), {}, "fillna"),
        (pd.DataFrame({"a": counted(TIMES), "b": counted(TIMES)}), {}, "closer together"),
    ],
)
def test_what_cannot_be_placed_in_time_is_refused(times, options, message):
    with pytest.raises(ValueError, match=message):
        rsiu.fit_arrivals(times, **{"period": "1D"} | options)


@pytest.mark.parametrize(("step", "seconds"), [("s", 1), ("min", 60), ("15min", 900), ("h", 3600)])
def test_rounded_times_make_no_false_peak(step, seconds):
    times = log(28).floor(step)
    for model, unit in [
        (rsiu.fit_arrivals(times, period="1D"), 1),
        (rsiu.fit_arrivals((times - times[0].normalize()) / pd.Timedelta(hours=1), period=24), 3600),
    ]:
        assert summary_of(model).resolution * unit == pytest.approx(seconds)
        assert model.params.rates.max() * 3600 / unit == pytest.approx(20, rel=0.25)
        assert ("multiples of" in said(model)) == (seconds > 60)


def test_counts_are_not_cut_finer_than_they_were_taken():
    assert "known only to 1h" in said(rsiu.fit_arrivals(counted(TIMES), period="1D", edges=["10:00", "10:15"]))
    daily = pd.Series(1, log(28, weekend=0.3)).resample("D").sum()
    rates = rsiu.fit_arrivals(daily, period="7D", unit="D").params.rates
    assert rates == pytest.approx(daily.to_numpy().reshape(4, 7).mean(axis=0))


def test_strays_and_duplicates_are_named():
    for stray in ("2024-03-03 23:30", "2024-03-18 00:10", "2024-02-01 23:00"):
        model = rsiu.fit_arrivals(log(14, [5] * 24).append(pd.DatetimeIndex([stray])), period="1D")
        assert (model.n, "left out, with 1 of the arrivals" in said(model)) == (14, True)
    again = TIMES[(TIMES.day == 6) | (TIMES.day == 7)]
    assert re.search(
        f"2024-03-06.*2024-03-07.*twice.*{len(again)}", said(rsiu.fit_arrivals(TIMES.append(again), period="1D"))
    )
    groups = TIMES.repeat(np.random.default_rng(0).integers(1, 4, len(TIMES)))
    assert "twice" not in said(rsiu.fit_arrivals(groups, period="1D"))


@pytest.mark.parametrize("rates", [SHOP, SHOP / 15])
def test_quiet_weekends_are_noticed_and_both_recipes_work(rates):
    times = log(84, rates, weekend=0.2)
    message = said(rsiu.fit_arrivals(times, period="1D"))
    assert "Saturdays and Sundays" in message
    assert 'period="7D", start="Monday"' in message
    weeks = rsiu.fit_arrivals(times, period="7D", start="Monday", edges=[f"{day}D" for day in range(7)])
    assert weeks.params.rates * 86400 == pytest.approx(np.bincount(times.day_of_week) / 12)
    kept = eval(re.search(r"times\[.*\)\]", message)[0], {"times": pd.Series(times), "pandas": pd})
    weekdays = rsiu.fit_arrivals(kept, period="1D", drop_outages=True)
    assert (weekdays.n, hourly(weekdays).sum()) == (60, pytest.approx(len(kept) / 60))


def test_a_weekend_with_the_same_total_at_other_hours_is_noticed():
    times = log(28)
    late = times + pd.to_timedelta(2 * np.isin(times.day_of_week, (4, 5)), "h")
    assert "On Fridays and Saturdays" in said(rsiu.fit_arrivals(late, period="1D"))


def test_days_that_are_alike_are_seldom_said_to_differ():
    rng = np.random.default_rng(0)
    tables = rng.poisson(rng.gamma(4, 1 / 4, (100, 28, 1)) * SHOP)
    assert sum(len(weekday_findings(one, np.arange(25.0), np.arange(28) % 7, True)) for one in tables) <= 2


# Seasons

WEEK = np.array([20, 20, 20, 20, 30, 60, 10])
SALES = pd.Series(
    np.random.default_rng(1).poisson(np.tile(WEEK, 12)), pd.date_range("2024-01-01", periods=84), name="sold"
)
DATED = [
    lambda x: x,
    lambda x: x.to_period("D"),
    lambda x: x.tz_localize(ZONE),
    lambda x: x.set_axis(x.index.astype(str)),
    lambda x: x.rename_axis("date").reset_index(),
    lambda x: pl.DataFrame({"sold": x.to_numpy(), "date": list(x.index.date)}),
    lambda x: pa.table({"date": x.index, "sold": x.to_numpy()}),
]


@settings(few, max_examples=25)
@given(st.sets(st.integers(1, 82), max_size=3), st.integers(0, 9), st.integers(50, 80), st.sampled_from(DATED))
def test_gaps_repeats_and_order_leave_the_seasons_in_step(absent, repeated, cut, form):
    first, later = (part.drop(SALES.index[list(absent)], errors="ignore") for part in (SALES[:cut], SALES[cut:]))
    first = pd.concat([first, first[:repeated]]).sample(frac=1, random_state=0)
    model = rsiu.fit(form(first), "poisson", period=7).updated(form(later[::-1]))
    whole = np.delete(SALES.to_numpy().reshape(12, 7), [day // 7 for day in absent], axis=0)
    assert model.params.mean == pytest.approx(whole.mean(axis=0))
    assert not absent or str(SALES.index[min(absent)].date()) in said(model)


@pytest.mark.parametrize(
    ("dates", "period", "names"),
    [
        (pd.date_range("2024-01-03", periods=70), 7, "Wednesday.*Thursday.*Tuesday"),
        (pd.bdate_range("2024-01-01", periods=50), 5, "Monday.*Friday"),
        (pd.date_range("2015-03-31", periods=120, freq="ME"), 12, "Mar.*Apr.*Feb"),
        (pd.period_range("2015Q1", periods=40, freq="Q"), 4, "Q1.*Q4"),
        (
            pd.date_range("2024-01-01", periods=240, freq="h").to_series().between_time("9:00", "16:00").index,
            8,
            "09:00.*16:00",
        ),
        (pd.date_range("2024-01-01", periods=70).repeat(2), 14, "Monday 1.*Monday 2.*Sunday 2"),
    ],
)
def test_seasons_with_dates_have_names(dates, period, names):
    x = np.random.default_rng(0).poisson(10 + 5 * (np.arange(len(dates)) % period))
    kept = np.arange(len(x)) != period + 2
    model = rsiu.fit(pd.Series(x, dates)[kept], "poisson", period=period)
    assert model.params.mean == pytest.approx(np.delete(x.reshape(-1, period), 1, axis=0).mean(axis=0))
    assert re.search(names, str(model), re.DOTALL)


def test_dates_that_give_no_seasons_are_named():
    assert "don't fall into whole cycles of 7" in said(
        rsiu.fit(SALES[SALES.index.day_of_week < 5], "poisson", period=7)
    )
    with pytest.raises(ValueError, match="mix several series"):
        rsiu.fit(pd.concat([SALES, SALES + 5]), period=7)
    with pytest.raises(ValueError, match="up to 2024-03-24 were already given"):
        rsiu.fit(SALES, "poisson", period=7).updated(SALES[-3:])


def test_rows_that_were_dropped_from_undated_seasons_are_named(command):
    undated = SALES.reset_index(drop=True)
    assert "index skips after 13" in said(rsiu.fit(undated.drop(14), "poisson", period=7))
    assert not rsiu.fit(undated.drop(range(14, 21)), "poisson", period=7).warnings
    assert not rsiu.fit(undated[undated.index % 7 < 5], "poisson", period=5).warnings
    table, options = undated.mask(undated.index == 14).to_frame().assign(shop="a"), "--period 7 --skip-missing"
    assert "line 17: leaving out the row before" in command(table, options)
    assert command(table.assign(date=45292 + table.index), options + " --family poisson")["n"] == 77


def test_an_undated_batch_goes_on_from_the_last_date():
    model = rsiu.fit(SALES[:45].drop(SALES.index[43]), "poisson", period=7).updated(SALES[45:].to_numpy())
    assert model.params.mean == pytest.approx(np.delete(SALES.to_numpy().reshape(12, 7), 6, axis=0).mean(axis=0))


@pytest.mark.parametrize("period", [47, 169, 288])
def test_the_period_that_is_suggested_is_the_true_one(period):
    x = np.random.default_rng(3).poisson(np.tile(100 + 80 * np.sin(np.pi * np.arange(period) / period), 30))
    assert set(re.findall(r"period=(\d+)", said(rsiu.fit(x, "empirical")))) <= {str(period)}


def test_a_saved_selection_keeps_its_calendars(tmp_path):
    inputs = {
        "gap": rsiu.fit_arrivals(zoned(TIMES[TIMES.day < 8]), period="1D", start="06:00", unit="h", edges=HOURS),
        "sold": rsiu.fit(SALES[:45], "poisson", period=7),
    }
    problem = rsiu.Problem(lambda design, inputs, rng: rng.random(), [0, 1], inputs, goal="min")
    selection = rsiu.StreamingSelection(problem, 5, rng=1)
    runs = selection.ask({"gap": zoned(TIMES[TIMES.day == 8]), "sold": SALES[46:48]})
    selection.save(tmp_path / "run")
    selection = rsiu.StreamingSelection.load(tmp_path / "run", problem)
    selection.tell(runs.assign(output=np.random.default_rng(0).random(len(runs))))
    selection.update({"gap": zoned(TIMES[TIMES.day > 8]).dt.tz_convert("UTC"), "sold": SALES[48:]})
    assert hourly(selection._progress[0].estimate.inputs["gap"], 1) == pytest.approx(np.roll(BY_HOUR, -6))
    whole = np.delete(SALES.to_numpy().reshape(12, 7), 6, axis=0)
    assert selection._progress[0].estimate.inputs["sold"].params.mean == pytest.approx(whole.mean(axis=0))


# Other fits


def test_dates_give_the_order_and_show_duplicates():
    walk = pd.Series(np.random.default_rng(0).normal(size=200).cumsum(), pd.date_range("2024-01-01", periods=200))
    shuffled = rsiu.fit(walk.sample(frac=1, random_state=0), "normal")
    assert (shuffled.dependent, shuffled.warnings) == (True, rsiu.fit(walk.to_numpy(), "normal").warnings)
    assert "appears twice" in said(rsiu.fit(pd.concat([walk, walk[:60]]), "normal"))


@few
@given(st.permutations(range(4)))
def test_counts_and_flags_are_matched_by_their_labels(order):
    table = pd.DataFrame({"party": [1, 2, 3, 4], "seen": [20, 55, 10, 15], "cut": [False, False, False, True]})
    other = table.iloc[order]
    model = rsiu.fit(table["party"], "exponential", counts=other["seen"], censored=other["cut"])
    assert model.params.mean == pytest.approx(220 / 85, rel=1e-4)
    tally = table["party"].repeat(table["seen"]).value_counts()
    assert rsiu.fit(other["party"].tolist(), "poisson", counts=tally).params.mean == pytest.approx(2.2)
    for form in (pd.DataFrame, pl.DataFrame, pa.table):
        with pytest.raises(ValueError, match="frequency table"):
            rsiu.fit(form({"party": other["party"].tolist(), "count": other["seen"].tolist()}))


@pytest.mark.parametrize("slip", [0, -1])
def test_a_duration_that_is_not_above_zero_is_named(slip):
    stays = np.append(10 * np.random.default_rng(2).weibull(2, 60), slip)
    assert f"the first is {slip}, at position 60" in said(rsiu.fit(np.minimum(stays, 14), censored=stays > 14))


# Text and files


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("2024-03-10 01:50:00 GMT-0500", "2024-03-10 03:10:00 GMT-0400 (Eastern Daylight Time)"),
        ("2024-03-10 01:50 GMT+1", "2024-03-10 03:10 UTC+02:00"),
        ("Mar 10, 2024 1:50 AM EST", "Mar 10, 2024 3:10 AM EDT"),
        ("10.03.2024 01:50:00,0 CET", "10.03.2024 03:10:00,00 CEST"),
        ("2024-03-10T01:50Z", "2024-03-10T03:10+01:00[Europe/London]"),
    ],
)
def test_a_zone_changes_the_gap_and_not_the_time_of_day(before, after):
    stamps = parse_stamps([before, after])
    assert (stamps.elapsed()[1], (stamps.seconds % 86400).tolist()) == (1200, [6600, 11400])


def test_a_decimal_comma_and_an_unknown_zone():
    assert parse_stamps(["2024-01-13 09:50:00,5 JST", "2024-01-13 09:50:01,25 JST"]).elapsed()[1] == 0.75
    with pytest.raises(ValueError, match="unknown zone"):
        parse_stamps(["2024-01-13 09:50 ACST", "2024-01-13 09:51 ACDT"])


@pytest.fixture
def command(tmp_path, capsys):
    def run(table, options):
        table.to_csv(tmp_path / "data.csv", index=False)
        status, output = main(["fit", str(tmp_path / "data.csv"), *options.split(), "--json"]), capsys.readouterr()
        return json.loads(output.out) if status == 0 else output.err

    return run


SPLIT = pd.DataFrame({"date": TIMES.date, "time": TIMES.strftime("%H:%M")}).sample(frac=1, random_state=0)
LONG = counted(TIMES).rename_axis("hour").reset_index()


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (SPLIT, ""),
        (SPLIT, "--column time"),
        (SPLIT, "--column date"),
        (SPLIT, "--column time --column date"),
        (LONG, "--counts calls"),
        (TABLE.reset_index()[::-1], ""),
        (TABLE.reset_index(), " ".join(f"--column {hour}" for hour in range(16, 7, -1))),
    ],
)
def test_a_file_gives_the_same_rates_in_any_layout(command, table, options):
    fields = command(table, f"--arrivals --period 1D --start 6:00 --unit h --edges 10:00,11:00 {options}")
    assert (fields["n"], fields["params"]["edges"]) == (14, [0, 4, 5, 24])
    assert fields["params"]["rates"][1] == pytest.approx(BY_HOUR[10])


def test_a_files_counts_dates_and_codes_are_not_passed_over(command, tmp_path):
    assert "--counts calls" in command(LONG, "--arrivals --period 1D")
    sales = SALES.mask(SALES.index == "2024-01-15").rename_axis("date").reset_index()[::-1]
    means = np.delete(SALES.to_numpy().reshape(12, 7), 2, axis=0).mean(axis=0)
    assert command(sales, "--period 7 --family poisson --skip-missing")["params"]["mean"] == pytest.approx(means)
    with pytest.warns(rsiu.InputWarning, match="out of order at line 3.*read that column too"):
        rsiu.read_observations(tmp_path / "data.csv", "sold", skip_missing=True)
    dated = rsiu.read_observations(tmp_path / "data.csv", ["date", "sold"], skip_missing=True)
    assert rsiu.fit(dated, "poisson", period=7).params.mean == pytest.approx(means)
    stays = pd.DataFrame({"days": [3, 5, 2, 8, 4, 6] * 5, "why": [0, 1, 0, 2, 0, 0] * 5})
    fields = command(stays, "--column days --family exponential --censored why=1 --censored why=2")
    assert fields["params"]["mean"] == pytest.approx(28 / 4, rel=1e-4)


def test_clock_times_from_a_file_are_known_to_be_seconds(tmp_path):
    day = TIMES[TIMES.day == 4]
    (tmp_path / "day.csv").write_text("\n".join(day.strftime("%H:%M:%S")))
    with warnings.catch_warnings(action="ignore"):
        times = rsiu.read_observations(tmp_path / "day.csv", times=True)
    assert hourly(rsiu.fit_arrivals(times, period="1D", unit="min", edges=HOURS), 60)[10] == pytest.approx(
        sum(day.hour == 10)
    )


@pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
def test_sparse_stamps_by_the_day_raise_no_doubt_of_the_unit():
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.random.default_rng(0).integers(0, 200 * 86400, 150), "s")
    assert "times' unit" not in said(rsiu.fit_arrivals(stamps, period="1D"))
    assert "times' unit" in said(rsiu.fit_arrivals(stamps, period=1440))


@pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
def test_many_closed_weekdays_are_named_as_a_list():
    stamps = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.random.default_rng(0).integers(0, 70 * 86400, 3000), "s")
    model = rsiu.fit_arrivals(stamps[stamps.day_of_week > 2], period="1D", drop_outages=True)
    assert "on Mondays, Tuesdays and Wednesdays." in said(model)
