"""Arrivals, seasons, censoring, frequency tables and groups: from a file, through the commands, to a plot."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import rsiu
from rsiu.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::rsiu.InputWarning")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    days = rng.choice([*range(5), *range(10, 15)], 400)
    at = pd.Timestamp("2024-01-01") + pd.to_timedelta(days * 86400 + rng.integers(8 * 3600, 16 * 3600, 400), "s")
    pd.DataFrame({"at": at}).to_csv("door.csv", index=False)
    calls = rng.poisson(np.outer(np.tile([10, 10, 10, 10, 10, 30, 30], 12), [1, 5])).ravel()
    dates = pd.date_range("2024-01-01", periods=84).repeat(2)
    pd.DataFrame({"date": dates, "calls": calls, "area": ["north", "south"] * 84}).to_csv("long.csv", index=False)
    stays = rng.exponential(10, 80)
    pd.DataFrame({"days": np.minimum(stays, 12), "status": 1 * (stays < 12)}).to_csv("stays.csv", index=False)
    pd.DataFrame({"demand": range(6), "count": [5, 20, 30, 25, 0, 20]}).to_csv("tally.csv", index=False)


def read(text, **options):
    with open("own.csv", "w") as file:
        file.write(text)
    return rsiu.read_observations("own.csv", **options)


def printed(capsys, command):
    status, output = main([*command.split(), "--json"]), capsys.readouterr()
    assert status == 0, output.err
    return json.loads(output.out)


@pytest.mark.parametrize(
    ("text", "time_format", "expected"),
    [
        ("2024-07-02T09:00+02:00\n2024-01-01T08:30:00+01:00", None, ["2024-07-02 09:00", "2024-01-01 08:30"]),
        ("45352.75\n45351.5", "serial", ["2024-03-01 18:00", "2024-02-29 12:00"]),
        ("23:00\n1:00\n9:00\n2:00", "h:mm", [82800, 3600, 32400, 7200]),
        ("8:00\n9:00\n17:00\n8:00\n9:00\n10:00", "h:mm", [28800, 32400, 61200, 115200, 118800, 122400]),
        ("7.5\n2\n30", None, [7.5, 2, 30]),
    ],
)
def test_times_keep_their_time_of_day(text, time_format, expected):
    times = read("at\n" + text, times=True, time_format=time_format).tolist()
    assert times == [pd.Timestamp(one) if isinstance(one, str) else one for one in expected]


@pytest.mark.parametrize("gaps", [False, True])
def test_time_stamps_point_to_arrivals(gaps):
    with pytest.raises(ValueError, match=r"times=True.*fit_arrivals.*--arrivals"):
        rsiu.read_observations("door.csv", gaps=gaps)


def test_groups_are_pointed_out_and_one_can_be_read():
    with pytest.warns(rsiu.InputWarning, match="where={'area': 'north'}"):
        both = rsiu.read_observations("long.csv", "calls")
    with warnings.catch_warnings(action="error"):
        assert rsiu.read_observations("long.csv", "calls", where={"area": "South"}).tolist() == both[1::2].tolist()
    with pytest.raises(ValueError, match="It holds 'north', 'south'"):
        rsiu.read_observations("long.csv", where={"area": "east"})


def test_a_frequency_table_is_never_raw_data(capsys):
    for column in (None, "demand"):
        with pytest.raises(ValueError, match=r"counts='count' \(--counts count\)"):
            rsiu.read_observations("tally.csv", column)
    assert np.bincount(rsiu.read_observations("tally.csv", counts="count")).tolist() == [5, 20, 30, 25, 0, 20]
    fields = printed(capsys, "fit tally.csv --counts count")
    assert (fields["n"], fields["mean"]) == (100, 2.55)
    assert read("day,count\n1,7\n2,3\n3,9\n4,4\n5,8").tolist() == [7, 3, 9, 4, 8]


def test_fit_takes_each_kind(capsys):
    fields = printed(capsys, "fit door.csv --arrivals --period 1D --edges 8:00,16h --drop-outages --plot rate.svg")
    assert fields["params"]["rates"] == pytest.approx([0, 40 / 28800, 0])
    fields = printed(capsys, "fit long.csv --where area=south --period 7 --family poisson --dependent no")
    assert fields["params"]["mean"] == pytest.approx([50] * 5 + [150] * 2, rel=0.15)
    stays = pd.read_csv("stays.csv")
    fields = printed(capsys, "fit stays.csv --censored status=0 --family exponential")
    assert fields["params"]["mean"] == pytest.approx(stays["days"].sum() / stays["status"].sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("command", "wanted", "unwanted"),
    [
        ("door.csv --arrivals --period 1D", "--drop-outages", "drop_outages"),
        ("long.csv --where area=north", "--period 7", "period="),
        ("stays.csv --column days", "--censored status=0", "censored=,"),
        ("door.csv --arrivals", "needs --period", "unexpected"),
        ("door.csv --arrivals --period soon", "--period takes", "unexpected"),
        ("door.csv --arrivals --period 1D --edges 9h,8h", "--edges must", "unexpected"),
        ("door.csv --arrivals --period 1D --family gamma", "--family does not apply", "unexpected"),
        ("long.csv --period 1D", "whole number of seasons", "unexpected"),
        ("long.csv --censored area", "--censored area=VALUE", "unexpected"),
        ("long.csv --where north", "COLUMN=VALUE", "unexpected"),
    ],
)
def test_messages_name_the_flag(capsys, command, wanted, unwanted):
    main(["fit", *command.split()])
    text = " ".join("".join(capsys.readouterr()).split())
    assert wanted in text
    assert unwanted not in text


@pytest.mark.parametrize(
    ("data", "column"),
    [
        ("door.csv --arrivals --period 1D --drop-outages", "x.rates[2]"),
        ("door.csv --arrivals --period 1D --edges 0", "x.rates[0]"),
        ("long.csv --where area=north --period 7", "x.mean[6]"),
        ("long.csv --where area=north --period 7 --family poisson --dependent yes", "x.mean[6]"),
        ("stays.csv --censored status=0", "x.mean"),
        ("tally.csv --counts count --family poisson", "x.mean"),
    ],
)
def test_a_plan_is_finished_without_its_data(capsys, tmp_path, monkeypatch, data, column):
    plan = printed(capsys, f"plan --input x={data} --designs 1 2 --replications 20 --goal max --out runs.csv")
    runs = pd.read_csv("runs.csv")
    field, _, index = column[2:].rstrip("]").partition("[")
    assert runs[column][0] == pytest.approx(np.ravel(plan["inputs"]["x"]["params"][field])[int(index or 0)])
    (tmp_path / data.split()[0]).unlink()
    monkeypatch.setattr("rsiu.inputs.arrivals.checks.chosen_edges", None)
    runs.assign(output=runs["design"] * runs[column] / runs[column][0] + runs["seed"] % 7 / 100).to_csv("done.csv")
    result = printed(capsys, "compare done.csv")
    assert result["best"] == 2
    assert result["variance"][1]["sources"]["x"] > 1e-4
    assert not any("not the planned" in warning for warning in result["warnings"])


def test_a_rejected_assumption_qualifies_the_guarantee_once(capsys):
    data = "long.csv --where area=south --period 7 --family exponential"
    printed(
        capsys,
        f"plan --input x={data} --designs 1 2 --replications 5 --out r.csv",
    )
    runs = pd.read_csv("r.csv")
    runs.assign(output=runs["design"] + runs["seed"] % 7).to_csv("done.csv")
    assert printed(capsys, "compare done.csv --goal max")["guarantee"].count("may not hold") == 1


def drawn(model, **options):
    ax = Figure().subplots()
    assert model.plot(ax, **options) is ax
    return ax


def test_the_rate_and_its_band_are_the_tables():
    model = rsiu.fit_arrivals([[10, 42], [14, 38], [12, 40], [12, 44]], period=8)
    ax = drawn(model)
    assert ax.patches[0].get_data().values.tolist() == [3, 10.25]
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*model.table["lower"], *model.table["upper"]}


def test_survival_is_drawn_against_kaplan_meier():
    rng = np.random.default_rng(1)
    x, limit = rng.exponential(5, (2, 60)).round(1) + 0.1
    seen, cut = np.minimum(x, limit), x > limit
    values, above = drawn(rsiu.fit(seen, "exponential", censored=cut)).lines[0].get_data()
    assert above == pytest.approx(stats.ecdf(stats.CensoredData.right_censored(seen, cut)).sf.evaluate(values))


def test_seasons_are_drawn_apart():
    x = np.random.default_rng(1).normal([0, 10, 20] * 40)
    for bars in drawn(rsiu.fit(x, "normal", period=3)).containers[0:2]:
        assert list(bars[0].get_ydata()) == pytest.approx([0, 10, 20], abs=0.6)


def test_a_fit_shows_its_order_and_the_best_rejected_family():
    rng = np.random.default_rng(1)
    x = rng.normal(rng.choice([0, 8], 300))
    model = rsiu.fit(x)
    ax = drawn(model)
    assert ax.lines[0].get_label() == f"{model.ranking.index[0]}, rejected"
    for axes in (ax.child_axes[0], drawn(model, kind="order")):
        assert axes.lines[0].get_ydata().tolist() == x.tolist()
