"""Several outputs, limits, a baseline and the best few, from tables in memory and from files."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rsiu
from rsiu.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::rsiu.InputWarning")
DESIGNS, ROWS = list("abcde"), 40
ASKED = {"goal": "min", "output": "cost", "at_most": {"wait": 5}}
FLAGS = ["--goal=min", "--output=cost", "--at-most=wait=5"]


def tables():
    rng = np.random.default_rng(1)
    means = {"cost": [1, 2, 3, 3.05, 6], "wait": [9, 5.1, 2, 2, 1], "idle": [1, 2, 3, 4, 5]}
    return {
        name: pd.DataFrame(rng.normal(row, 0.5, (ROWS, 5)).round(4), columns=DESIGNS) for name, row in means.items()
    }


def long_table(wide):
    return pd.DataFrame({name: one.stack() for name, one in wide.items()}).rename_axis(["rep", "design"]).reset_index()


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, fails=False):
        assert main(words) == fails, capsys.readouterr().err
        out, err = capsys.readouterr()
        return err if fails else json.loads(out) if "--json" in words else out

    return run


def test_every_form_gives_one_answer():
    wide = tables()
    result = rsiu.compare_outputs(wide, **ASKED)
    assert list(result.table["feasible"]) == ["no", "unknown", "yes", "yes", "yes"]
    assert result.subset == ["b", "c", "d"] and result.best in "cd" and not result.certified
    shuffled = wide | {"wait": wide["wait"].iloc[::-1, ::-1]}
    mappings = {name: one.to_dict("list") for name, one in wide.items()}
    for other in (shuffled, mappings, long_table(wide), long_table(wide).set_index(["design", "rep"])):
        same = pickle.loads(pickle.dumps(rsiu.compare_outputs(other, **ASKED)))
        pd.testing.assert_frame_equal(same.table, result.table)
        pd.testing.assert_frame_equal(same.outputs, result.outputs)
    assert rsiu.compare_outputs({name: one.to_numpy() for name, one in wide.items()}, **ASKED).subset == [1, 2, 3]


def test_outputs_are_t_intervals_and_gaps_are_marked():
    wide = tables()
    wide["idle"].loc[3, "b"] = np.nan
    result = rsiu.compare_outputs(wide, **ASKED, alpha=0.1)
    for name, one in wide.items():
        expected = np.transpose(stats.ttest_1samp(one, 0).confidence_interval(0.9))
        np.testing.assert_allclose(result.outputs[name][["lower", "upper"]], expected)
        np.testing.assert_allclose(result.outputs[name]["mean"], one.mean())
    assert list(result.outputs["idle", "missing"]) == [0, 1, 0, 0, 0] and "idle in 1" in result.warnings[-1]
    single = rsiu.compare_outputs(wide["cost"], goal="max", alpha=0.1)
    pd.testing.assert_frame_equal(single.outputs["output"], result.outputs["cost"])


@pytest.mark.parametrize("goal", ["min", "max"])
@pytest.mark.parametrize("method", ["paired", "independent", "pooled"])
def test_against_matches_scipy(method, goal):
    samples = {name: one.to_numpy() for name, one in tables()["cost"].items()}
    if method != "paired":
        samples["b"], samples["e"] = samples["b"][:12], samples["e"][:25]
    found = rsiu.compare_outputs(samples, goal=goal, method=method).against("b")
    base = samples.pop("b")
    if method == "pooled":
        ends = np.transpose(stats.dunnett(*samples.values(), control=base, rng=1).confidence_interval())
    elif method == "paired":
        ends = [stats.ttest_rel(one, base).confidence_interval(1 - 0.05 / 4) for one in samples.values()]
    else:
        ends = [stats.ttest_ind(one, base, equal_var=False).confidence_interval(0.95**0.25) for one in samples.values()]
    np.testing.assert_allclose(found["difference"], np.mean(ends, axis=1))
    ratio = (found["upper"] - found["lower"]) / np.ptp(ends, axis=1)
    assert ratio.between(0.995, 1 + 1e-9 if method == "paired" else 1.05).all()


@pytest.mark.parametrize("top", [1, 2, 3])
def test_the_best_few_match_a_naive_loop(top):
    x = np.random.default_rng(top).normal(np.linspace(0, 2, 12), 1, (30, 12))
    level = 0.05 / top / 11
    beaten = [
        sum(stats.ttest_rel(x[:, j], x[:, i], alternative="greater").pvalue < level for j in range(12) if j != i)
        for i in range(12)
    ]
    result = rsiu.compare_outputs(x, goal="max", top=top)
    assert result.subset == [i for i in range(12) if beaten[i] < top]
    assert result.leaders == list(np.argsort(-x.mean(axis=0))[:top])


def test_a_rare_event_is_not_taken_for_feasible():
    rng = np.random.default_rng(2)
    for designs in (1, 3):
        for _ in range(40):
            outputs = {"cost": np.ones((50, designs)), "late": rng.random((50, designs)) < 0.06}
            result = rsiu.compare_outputs(outputs, goal="min", output="cost", at_most={"late": 0.05})
            assert "yes" not in set(result.table["feasible"])


def test_a_constant_objective_and_no_feasible_design():
    wide = tables() | {"cost": {name: [n] * ROWS for n, name in enumerate(DESIGNS)}}
    for method in ("paired", "independent", "pooled"):
        result = rsiu.compare_outputs(wide, **ASKED | {"at_most": {"wait": 7}}, method=method)
        assert (result.best, result.subset, result.certified) == ("b", ["b"], True)
    result = rsiu.compare_outputs(wide, **ASKED | {"at_most": {"wait": -3}})
    assert (result.best, result.subset, result.certified) == (None, [], False)
    assert "no design meets the limits" in result.guarantee and str(result)


def test_the_advised_replications_settle_the_unknown():
    wide = {name: one[["b", "e"]] for name, one in tables().items()}
    wide["wait"] = wide["wait"] - wide["wait"].mean() + [5.04, 1]  # so that it takes many copies of the table
    advice = rsiu.compare_outputs(wide, **ASKED).advice
    runs = int(re.search(r"design b is feasible.*about ([\d,]+) replications", advice)[1].replace(",", ""))
    for copies, settled in ((runs // ROWS + 2, True), (runs // ROWS // 2, False)):
        more = {name: np.tile(one, (copies, 1)) for name, one in wide.items()}
        assert (rsiu.compare_outputs(more, **ASKED).table["feasible"][0] != "unknown") == settled


def test_a_gap_is_named_and_its_remedy_works(command):
    wide = tables()
    expected = rsiu.compare_outputs({name: one.drop(7) for name, one in wide.items()}, **ASKED)
    wide["cost"].loc[7, "c"] = np.nan
    for table in (wide, long_table(wide)):
        with pytest.raises(ValueError, match=r"'cost' of design 'c' is missing in row 7.*skip_missing=True"):
            rsiu.compare_outputs(table, **ASKED)
        result = rsiu.compare_outputs(table, **ASKED, skip_missing=True)
        pd.testing.assert_frame_equal(result.outputs, expected.outputs)
        assert "leaving 39 of 40" in result.warnings[-1]
    unpaired = rsiu.compare_outputs(wide, **ASKED, method="independent", skip_missing=True)
    assert list(unpaired.table["replications"]) == [40, 40, 39, 40, 40]

    for name, one in wide.items():
        one.to_csv(f"{name}.csv", index=False)
    files = [f"{name}.csv" for name in wide]
    assert re.search(r"cost.csv, line 9: column 'c'.*--skip-missing", command("compare", *files, *FLAGS, fails=True))
    assert command("compare", *files, *FLAGS, "--skip-missing", "--json")["replications"] == 39 * 5
    read = {name: rsiu.read_outputs(f"{name}.csv", skip_missing=name == "cost") for name in wide}
    pd.testing.assert_frame_equal(rsiu.compare_outputs(read, **ASKED).table, expected.table)


def test_a_gap_in_a_limit_costs_only_that_value():
    wide = tables()
    expected = rsiu.compare_outputs(wide, **ASKED)
    wide["wait"].loc[7, "c"] = np.nan
    with pytest.raises(ValueError, match=r"'wait' of design 'c' is missing in row 7.*skip_missing=True"):
        rsiu.compare_outputs(wide, **ASKED)
    result = rsiu.compare_outputs(wide, **ASKED, skip_missing=True)
    pd.testing.assert_frame_equal(result.table, expected.table)
    assert result.outputs["wait", "missing"].sum() == 1 and "missing values of design c" in result.warnings[0]
    with pytest.raises(ValueError, match="too few to judge a limit"):
        rsiu.compare_outputs(wide | {"wait": wide["wait"].assign(c=np.nan)}, **ASKED, skip_missing=True)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (tables(), {"output": None}, "with output="),
        (tables(), {"at_most": {"delay": 1}}, "no table for the output 'delay'"),
        (tables() | {"wait": tables()["wait"].iloc[:, :4]}, {}, "has design 'e', but that of 'wait' does not"),
        (tables() | {"wait": tables()["wait"][:30]}, {}, "same replications"),
        (tables()["cost"], {"output": None}, "Limits are on named outputs"),
        (long_table(tables()), {"at_most": {"delay": 1}}, "limit on 'delay'"),
        (tables(), {"top": 6}, "only 5 designs"),
    ],
)
def test_mistakes_are_named(table, options, message):
    with pytest.raises(ValueError, match=message):
        rsiu.compare_outputs(table, **ASKED | options)


def test_files_agree_with_memory(command):
    wide = tables()
    wide["idle"].loc[3, "b"] = np.nan
    for name, one in wide.items():
        one.to_csv(f"runs_{name}.csv", index=False)
    long = wide["cost"].melt(var_name="design", value_name="cost")
    long.assign(**{name: wide[name].melt()["value"] for name in ("wait", "idle")}).to_csv("long.csv", index=False)
    expected = rsiu.compare_outputs(wide, **ASKED, top=2)
    read = rsiu.compare_outputs(rsiu.read_outputs("long.csv", output=list(wide)), **ASKED, top=2)
    pd.testing.assert_frame_equal(read.outputs, expected.outputs)
    for files in (["long.csv"], [f"runs_{name}.csv" for name in wide], [f"{name}=runs_{name}.csv" for name in wide]):
        fields = command("compare", *files, *FLAGS, "--top=2", "--baseline=e", "--json")
        assert (fields["subset"], fields["leaders"], fields["top"]) == (expected.subset, expected.leaders, 2)
        assert [row["upper"] for row in fields["against"]] == pytest.approx(list(expected.against("e")["upper"]))
        assert list(fields["outputs"].values())[2][1]["missing"] == 1
    assert "minus that of design e" in command("compare", "long.csv", *FLAGS, "--baseline=e")
    assert "not a design" in command("compare", "long.csv", *FLAGS, "--baseline=z", fails=True)
    two = ["compare", "runs_cost.csv", "runs_wait.csv", "--goal=min"]
    assert "could be any of" in command(*two, "--output=runs", fails=True)
    assert "with --output" in command(*two, fails=True)


def test_a_plan_with_several_outputs(command):
    rng = np.random.default_rng(3)
    pd.DataFrame({"sold": rng.exponential(10, 400)}).to_csv("demand.csv")
    plan = ["--input=demand=demand.csv", "--family=exponential", "--designs=1,4,8", "--replications=60"]
    command("plan", *plan, "--out=runs.csv")
    runs = pd.read_csv("runs.csv")
    noise = np.array([np.random.default_rng(seed).normal(0, 0.1) for seed in runs["seed"]])
    runs = runs.assign(cost=runs["design"], wait=runs["demand.mean"] / runs["design"] + noise, idle=noise)
    runs.assign(idle=runs["idle"].mask(runs["run"] == 1)).to_csv("done.csv", index=False)
    fields = command("compare", "done.csv", *FLAGS, "--baseline=8", "--json")
    assert [row["feasible"] for row in fields["table"]] == ["no", "yes", "yes"] and fields["subset"] == [4]
    assert list(fields["outputs"]) == ["cost", "wait", "idle"] and fields["outputs"]["idle"][0]["missing"] == 1
    assert [row["difference"] for row in fields["against"]] == [-7, -4]
    runs.assign(wait=runs["wait"].mask(runs["run"] == 5)).to_csv("done.csv", index=False)
    assert "'wait' is missing for 1 run" in command("compare", "done.csv", *FLAGS, fails=True)
