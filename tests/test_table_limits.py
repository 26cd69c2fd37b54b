"""Tolerances, computed outputs and correlated verdicts, from tables, from runs made by hand and from the command."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quiet_fit

import rsiu
from rsiu.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
BEDS = {"a": 10.0, "b": 20.0, "c": 30.0, "d": 30.0}
ASKED = {"goal": "min", "output": "beds", "at_most": {"wait": 5}, "computed": {"beds": BEDS.get}}
FLAGS = ["--goal=min", "--output=beds", "--at-most=wait=5"]


def waits():
    """Design b is exactly at the limit."""
    noise = np.random.default_rng(0).normal(0, 0.5, (40, 4))
    return pd.DataFrame(noise - noise.mean(axis=0) + [9, 5, 2, 1], columns=list(BEDS))


def long_table():
    table = waits().stack().rename("wait").rename_axis(["rep", "design"]).reset_index()
    return table.assign(beds=table["design"].map(BEDS))


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    waits().to_csv("wait.csv", index=False)
    long_table().to_csv("long.csv", index=False)
    pd.DataFrame([BEDS] * 40).to_csv("beds.csv", index=False)
    (tmp_path / "designs.csv").write_text("name,Beds,gap\nz,1,1\nd,30,1\nc,30,inf\nb,20,1\na,10,1\n")
    (tmp_path / "short.csv").write_text("name,beds\na,10\nb,20\nc,30\n")

    def run(*words, fails=False):
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert bool(status) == fails, err
        return err if fails else json.loads(out) if "--json" in words else out

    return run


def test_a_tolerance_settles_a_design_at_the_limit():
    strict = rsiu.compare_outputs({"wait": waits()}, **ASKED)
    assert list(strict.table["feasible"]) == ["no", "unknown", "yes", "yes"]
    assert strict.recommended == "c" and "tolerance" in strict.advice
    assert strict.table.loc["b", "feasible_chance"] == pytest.approx(0.5, abs=0.01)
    for table in ({"wait": waits()}, long_table(), long_table().drop(columns="beds")):
        result = rsiu.compare_outputs(table, **ASKED, tolerance={"wait": 0.5})
        assert (result.recommended, result.subset, result.certified) == ("b", ["b"], True)
        assert result.against("c").to_numpy().tolist() == [[-20] * 3, [-10] * 3, [0] * 3]


def test_the_chance_of_being_feasible_is_students():
    values = 4.85 + stats.norm.ppf((np.arange(50) + 0.5) / 50)
    result = rsiu.compare_outputs({"wait": {"a": values}}, **ASKED)
    expected = stats.ttest_1samp(values, 5, alternative="greater").pvalue
    assert result.table["feasible_chance"].iloc[0] == pytest.approx(expected, abs=0.015)


def test_a_computed_limit_is_exact():
    asked = {"output": "wait", "at_most": {"beds": 20}, "computed": {"beds": BEDS.get}}
    result = rsiu.compare_outputs({"wait": waits()}, goal="min", **asked)
    assert result.table["feasible_chance"].tolist() == [1, 1, 0, 0] and result.recommended == "b"


@pytest.mark.parametrize("rows", [200, 700])
def test_designs_that_share_their_noise_share_their_test(rows):
    shared = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(rows) + 0.5) / rows))
    table = {"wait": {design: 5 - 2.2 / np.sqrt(rows) + shared for design in range(30)}}
    asked = ASKED | {"computed": {"beds": float}}
    # 2.2 standard errors pass one test at 5%, but not one of thirty.
    assert set(rsiu.compare_outputs(table, **asked).table["feasible"]) == {"yes"}
    assert set(rsiu.compare_outputs(table, **asked, method="independent").table["feasible"]) == {"unknown"}


def test_a_gap_in_another_output_costs_only_that_designs_interval():
    idle = waits()
    idle.loc[3, "d"] = np.nan
    found = rsiu.compare_outputs({"wait": waits(), "idle": idle}, goal="max", output="wait").against("a", "idle")
    half = stats.t.isf(0.05 / 4, 39) * stats.sem(idle["b"] - idle["a"])
    assert found.loc["b"].tolist() == pytest.approx([-4, -4 - half, -4 + half])
    assert not np.isfinite(found.loc["d", ["lower", "upper"]]).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": {"wiat": 1}}, "'wiat', which has no limit"),
        ({"tolerance": {"wait": -1}}, "0 or more"),
        ({"computed": {"beds": BEDS.get, "cots": len}}, "'cots', which is neither"),
        ({"computed": {"beds": lambda design: np.inf}}, "design a must be finite"),
        ({"computed": {"beds": len}}, "is 1, but the table has 10"),
        ({"computed": {"beds": len, "wait": len}}, "needs nothing from the table"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        rsiu.compare_outputs(long_table(), **ASKED | options)


@pytest.mark.parametrize(
    "words",
    [
        ["wait=wait.csv", "--computed=beds=designs.csv"],
        ["wait.csv", "beds.csv", "--computed=beds"],
        ["long.csv", "--computed=BEDS"],
        ["long.csv", "--computed=beds=designs.csv"],
    ],
)
def test_the_command_gives_pythons_answer(command, words):
    more = ["--tolerance=wait=0.2", "--baseline=c", "--baseline-output=wait", "--json"]
    found = command("compare", *words, *FLAGS, *more)
    expected = rsiu.compare_outputs({"wait": waits()}, **ASKED, tolerance={"wait": 0.2})
    assert found["recommended"] == expected.recommended == "b"
    assert [row["feasible_chance"] for row in found["table"]] == pytest.approx(list(expected.table["feasible_chance"]))
    assert [row["difference"] for row in found["against"]] == pytest.approx([7, 3, -1])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--tolerance=wait=-1"], "--tolerance: give an output and a finite number of 0 or more"),
        (["--tolerance=wait=nan"], "--tolerance: give an output and a finite number"),
        (["--tolerance=wiat=1"], "--tolerance names 'wiat', which has no limit"),
        (["--tolerance=wait=1", "--tolerance=WAIT=2"], "--tolerance is given twice"),
        (["--computed=cots"], "--computed names 'cots', which is neither"),
        (["--computed=wait"], "--computed names 'wait', but that varies: design a"),
        (["--computed=wait", "--computed=beds"], "needs no runs"),
        (["--computed=beds=short.csv"], "no row for design d"),
        (["--computed=gap=designs.csv", "--at-most=gap=1"], "line 4"),
        (["--baseline=a", "--baseline-output=idle"], "--baseline-output is 'idle'"),
        (["--baseline-output=wait"], "needs --baseline"),
    ],
)
def test_bad_flags_are_named(command, words, message):
    assert message in command("compare", "long.csv", *FLAGS, *words, fails=True)


def made(runs):
    """A wait of the mean service time over the beds, and a little noise."""
    noise = [np.random.default_rng(seed).normal(0, 0.1) for seed in runs["seed"]]
    return runs.assign(wait=runs["service.mean"] / runs["design"].map(BEDS) + noise)


def test_runs_made_by_hand_and_plans_take_both(command):
    data = 100 * stats.expon.ppf(np.random.default_rng(0).permutation(400) / 400 + 1 / 800)
    inputs, found = {"service": quiet_fit(data, "exponential")}, {}
    for tolerance in (0, 2):
        comparison = rsiu.Comparison(rsiu.Problem(None, list(BEDS), inputs, **ASKED, tolerance={"wait": tolerance}), 30)
        found[tolerance] = comparison.tell(made(comparison.ask()))
    assert (found[0].recommended, found[2].recommended, found[2].certified) == ("c", "b", True)
    assert found[0].table["mean"].to_dict() == BEDS

    pd.Series(data, name="time").to_csv("service.csv", index=False)
    command(
        "plan",
        "--input=service=service.csv",
        "--family=exponential",
        "--designs=a,b,c,d",
        "--replications=30",
        "--out=runs.csv",
    )
    done = made(pd.read_csv("runs.csv"))
    done.to_csv("done.csv", index=False)
    done.assign(beds=done["design"].map(BEDS)).to_csv("both.csv", index=False)
    for words in (["done.csv", "--computed=beds=designs.csv"], ["both.csv", "--computed=beds"]):
        assert command("compare", *words, *FLAGS, "--json")["recommended"] == "c"
        assert command("compare", *words, *FLAGS, "--tolerance=wait=2", "--json")["subset"] == ["b"]
    assert "varies" in command("compare", "both.csv", *FLAGS, "--computed=wait", fails=True)
