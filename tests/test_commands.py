"""The command line, run in this process."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rsiu
from rsiu.cli.main import main
from rsiu.files import plan as plan_format

DEMAND = np.random.default_rng(1).gamma(4, 2.5, 80).round(3)
PLAN = ["plan", "--input=demand=demand.csv", "--family=gamma", "--designs", "2", "10", "30", "--replications=30"]
NEWSVENDOR = """
import csv, random, sys

rows = list(csv.DictReader(open(sys.argv[1])))
for row in rows:
    demand = random.Random(int(row["seed"])).gammavariate(float(row["demand.shape"]), float(row["demand.scale"]))
    row["output"] = 5 * min(int(row["design"]), demand) - 2 * int(row["design"])
with open(sys.argv[2], "w", newline="") as file:
    writer = csv.DictWriter(file, rows[0])
    writer.writeheader()
    writer.writerows(rows)
"""


class Command:
    def __init__(self, capsys):
        self.capsys = capsys

    def text(self, *words):
        assert main(words) == 0, self.capsys.readouterr().err
        return self.capsys.readouterr()

    def json(self, *words):
        return json.loads(self.text(*words, "--json").out, parse_constant=pytest.fail)

    def error(self, *words):
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        out, err = self.capsys.readouterr()
        assert status and not out and err.count("\n") == 1 and "unexpected" not in err
        return err


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"sold": DEMAND}).to_csv("demand.csv")
    return Command(capsys)


@pytest.fixture
def runs(command):
    command.text(*PLAN, "--goal", "max", "--out", "runs.csv")
    table = pd.read_csv("runs.csv")
    demand = table["demand.shape"] * table["demand.scale"] * (0.5 + table["seed"] / 2**31)
    return table.assign(output=(5 * np.minimum(table["design"], demand) - 2 * table["design"]).round(6))


def saved(table, name="done.csv", **options):
    table.to_csv(name, index=False, **options)
    return name


def test_fit(command):
    answer, model = command.json("fit", "demand.csv"), rsiu.fit(DEMAND)
    assert (answer["n"], answer["mean"], answer["sd"]) == pytest.approx((80, DEMAND.mean(), DEMAND.std(ddof=1)))
    assert (answer["family"], answer["params"]) == (model.family, model.params._asdict())
    assert [row["family"] for row in answer["ranking"]] == list(model.ranking.index)
    out, err = command.text("fit", "demand.csv")
    assert "weibull" in out and "skipped column 1 (an ID)" in err


def test_json_is_strict_for_few_data_labels_and_vectors(command):
    Path("few.csv").write_text("a,b,c\n1.5,2,x\n2.5,7,y\n4,3,x\n3,3,x\n")
    answer = command.json("fit", "few.csv", "--column", "a")
    assert answer["ranking"][0]["p_value"] is None and answer["warnings"]
    assert command.json("fit", "few.csv", "--column", "c")["params"]["categories"] == ["x", "y"]
    assert command.json("fit", "few.csv", "--column", "a", "--column", "b")["mean"] == [2.75, 3.75]


def test_compare_a_table(command):
    Path("waits.csv").write_text("two,three\n5.1,3.0\n6.3,4.1\n4.8,2.9\n")
    answer = command.json("compare", "waits.csv", "--goal", "min")
    assert (answer["best"], answer["subset"]) == ("three", ["three"])
    assert "Best design: two" in command.text("compare", "waits.csv", "--goal", "max").out
    assert "--goal" in command.error("compare", "waits.csv")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "COMMAND"),
        ("fit nowhere.csv", "nowhere.csv: No such file"),
        ("fit demand.csv --family poisson", "poisson"),
        ("fit demand.csv --encoding nonsense", "unknown"),
        ("compare demand.csv --goal best", "invalid choice"),
        ("compare demand.csv --goal min --alpha 0.95", "error rate"),
        ("plan --input demand.csv --designs 1,2 --replications 5 --out a.csv", "NAME=FILE"),
        ("plan --input d=demand.csv --designs 1,1 --replications 5 --out a.csv", "twice"),
        ("plan --input d=demand.csv --designs 1,2 --replications 9999999 --out a.csv", "limit"),
        ("plan --input d=demand.csv --designs 1,2 --replications 5 --out demand.csv", "--force"),
        ("plan --input d=demand.csv --designs 1,2 --replications 5 --out demand.csv --force", "holds the data"),
    ],
)
def test_errors_take_one_line(command, words, message):
    assert message in command.error(*words.split())


@pytest.mark.parametrize("name", ["fit", "compare", "plan", "demo"])
def test_help(capsys, name):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert "--json" in capsys.readouterr().out


def test_a_stand_alone_simulator_goes_through_plan_run_and_compare(command):
    planned = command.json(*PLAN, "--out", "runs.csv")
    Path("demand.csv").unlink()
    Path("model.py").write_text(NEWSVENDOR)
    subprocess.run([sys.executable, "-I", "model.py", "runs.csv", "done.csv"], check=True)
    answer = command.json("compare", "done.csv", "--goal", "max")
    assert (answer["best"], answer["observations"], answer["replications"]) == (10, {"demand": 80}, planned["runs"])
    assert all(row["sources"]["demand"] > 0 for row in answer["variance"])

    problem = rsiu.Problem(None, [2, 10, 30], {"demand": rsiu.fit(DEMAND, "gamma")}, goal="max")
    direct = rsiu.Comparison(problem, 30, rng=1).tell(pd.read_csv("done.csv"))
    pd.testing.assert_frame_equal(pd.DataFrame(answer["table"]).set_index("design"), direct.table)


def test_a_plan_survives_a_spreadsheet_and_comes_back_in_parts(command, runs):
    expected = command.json("compare", saved(runs))
    mixed = runs.sample(frac=1, random_state=1).round({"demand.shape": 4, "demand.scale": 4}).iloc[:, ::-1]
    saved(mixed[:100], "a.csv", sep=";", decimal=",", encoding="utf-16")
    mixed[100:].to_excel("b.xlsx", index=False)
    assert command.json("compare", "b.xlsx", "a.csv") == expected
    assert command.json("compare", "runs.csv", saved(runs[["run", "output"]])) == expected
    assert command.json("compare", saved(runs.rename(columns={"output": "y"})), "--output", "y") == expected
    coarse = command.json("compare", saved(runs.round({"demand.scale": 0})))
    assert coarse["table"] == expected["table"] and "rounding" in coarse["warnings"][0]


def test_faults_in_a_returned_plan_are_named(command, runs):
    def changed(column, value):
        table = runs.astype({column: object})
        table.loc[6, column] = value
        return command.error("compare", saved(table))

    assert "no column 'output'" in command.error("compare", "runs.csv")
    assert "run 7, 9." in command.error("compare", saved(runs.drop([6, 8])))
    assert "run 2, 3, 4" in command.error("compare", saved(runs[:1]))
    assert "run 7 is repeated" in command.error("compare", saved(runs), saved(runs[6:7], "again.csv"))
    assert "lost its column" in command.error("compare", saved(runs.drop(columns="plan")), "--goal", "max")
    assert "run '9999' is unknown" in changed("run", 9999)
    assert "run 7 has design '11'" in changed("design", 11)
    assert "run 7 has seed" in changed("seed", 1)
    assert "run 7 has the output 'NaN'" in changed("output", "NaN")
    assert "missing for 1 run" in changed("output", "")
    assert "checksum" in changed("plan", runs.loc[6, "plan"] + "x")
    assert "version 4" in changed("plan", "rsiu4.anything")
    command.text(*PLAN, "--seed", "2", "--out", "other.csv")
    assert "another plan" in command.error("compare", saved(runs), "other.csv")
    with pytest.raises(ValueError, match="this is a plan"):
        rsiu.read_outputs("done.csv")


def test_inputs_take_their_own_options_and_doubts_reach_the_answer(command):
    rng = np.random.default_rng(2)
    lumpy = rng.choice([1, 20], 200) + rng.random(200)
    pd.DataFrame({"at": rng.exponential(3, 200).cumsum(), "took": lumpy, "kind": ["=a", "b"] * 100}).to_csv("log.csv")
    inputs = "--input gap=log.csv --column at --gaps --input job=log.csv --column took --input k=log.csv --column kind"
    planned = command.json("plan", *inputs.split(), "--designs", "=A1,1.50", "--replications", "4", "--out", "a.xlsx")
    assert [one["n"] for one in planned["inputs"].values()] == [199, 200, 200]
    table = pd.read_excel("a.xlsx").replace({"design": {"1.50": 1.5}})
    answer = command.json("compare", saved(table.assign(output=rng.random(len(table)))), "--goal", "min")
    assert [row["design"] for row in answer["table"]] == ["=A1", "1.50"]
    assert any("'job': Every family was rejected" in warning for warning in answer["warnings"])


def test_a_version_1_plan_still_reads(command):
    answer = command.json("compare", str(Path(__file__).parent / "data" / "plan-1.csv"))
    assert (answer["best"], answer["observations"], answer["warnings"]) == (9, {"demand": 60}, [])
    assert -43.643 < answer["table"][0]["lower"] < answer["table"][0]["mean"] - answer["table"][1]["mean"]


@settings(max_examples=30, deadline=None)
@given(
    designs=st.lists(st.text() | st.integers(), max_size=200), value=st.floats(1e-300, 1e300), runs=st.integers(1, 99)
)
def test_the_plan_column_is_exact(designs, value, runs):
    plan = plan_format.Plan(
        1, 2, None, designs, {"x": {"family": "exponential", "params": {"mean": value}, "n": 9}}, []
    )
    assert plan_format.assemble(map(plan_format.piece, reversed(plan.cells(runs)))) == plan
