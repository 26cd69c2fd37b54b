"""A table gives one answer, or one refusal, whatever holds it."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import rsiu
from rsiu.cli.main import main

WIDE = pd.DataFrame(np.random.default_rng(5).normal([30, 20, 40], 2, (12, 3)), columns=["x", "w", "z"])
LONG = pd.DataFrame({"scenario": np.repeat([1, 2, 3], 12), "run_no": [*range(12)] * 3, "cost": WIDE.T.stack().values})
BOUNDS = rsiu.compare_outputs(WIDE.to_numpy(), goal="min").table[["mean", "lower", "upper"]].to_numpy()
HOLDERS = {
    "pandas": lambda frame: frame,
    "nullable": lambda frame: frame.convert_dtypes(),
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "arrow": lambda frame: pa.table(frame.to_dict("list")),
    "records": lambda frame: frame.to_records(index=False),
    "dict": lambda frame: frame.to_dict("list"),
}


@pytest.fixture(params=[*HOLDERS, "file"])
def compared(request, tmp_path):
    def compare(frame, **options):
        if request.param != "file":
            return rsiu.compare_outputs(HOLDERS[request.param](frame), goal="min", **options)
        frame.to_csv(tmp_path / "a.csv", index=False)
        return rsiu.compare_outputs(rsiu.read_outputs(tmp_path / "a.csv", **options), goal="min")

    return compare


def assert_answer(result, labels):
    assert result.best == labels[1]
    assert len(result.table) == 3
    np.testing.assert_allclose(result.table.loc[labels, ["mean", "lower", "upper"]], BOUNDS)


@pytest.mark.parametrize("name", ["Unnamed: 0", "index", "Seed", "run_id", "level_0"])
def test_an_id_is_no_design(compared, name):
    with pytest.warns(rsiu.InputWarning, match=name):
        assert_answer(compared(WIDE.assign(**{name: np.arange(12)[::-1]})), list(WIDE))


def test_long_tables_are_paired_by_replication(compared):
    assert_answer(compared(LONG.sort_values("cost").assign(seed=7)), [1, 2, 3])
    assert_answer(compared(LONG.assign(site="n"), design=["scenario", "site"]), [(1, "n"), (2, "n"), (3, "n")])


def test_named_rows_are_replications_once_the_user_says_so(compared):
    table = WIDE.assign(who=[letter * 3 for letter in "abcdefghijkl"])[["who", *WIDE]]
    with pytest.raises(ValueError, match=r"row has a name.*replication="):
        compared(table)
    assert_answer(compared(table, replication="who"), list(WIDE))


def test_a_design_may_be_called_alternative(compared):
    assert_answer(compared(WIDE.rename(columns={"w": "alternative"})), ["x", "alternative", "z"])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (LONG.drop(columns="run_no").sort_values("cost"), "sorted by output.*replication="),
        (LONG.rename(columns={"scenario": "tills"}), "long table.*design="),
        (pd.concat([LONG, LONG.iloc[[14]]]), "2 has replication 2 twice"),
        (LONG.iloc[1:], "design 1 has no replication 0"),
        (LONG.assign(cost=LONG.cost.where(LONG.index != 35)), "bias"),
    ],
)
def test_doubtful_tables_are_refused(compared, frame, message):
    with pytest.raises(ValueError, match=message):
        compared(frame)


def test_shuffling_hides_neither_designs_nor_row_numbers():
    shuffled = LONG[["scenario", "cost"]].set_axis(["tills", "cost"], axis=1).sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="'tills' could hold the designs"):
        rsiu.compare_outputs(shuffled, goal="min")
    assert "'tills'" in rsiu.compare_outputs(dict(shuffled), goal="min").warnings[0]
    assert_answer(rsiu.compare_outputs(WIDE.assign(day=range(12)).sort_values("x"), goal="min"), list(WIDE))


def test_a_pandas_index_is_read():
    assert_answer(
        rsiu.compare_outputs(LONG.set_index(["scenario", "run_no"]).sort_values("cost"), goal="min"), [1, 2, 3]
    )
    assert_answer(rsiu.compare_outputs({name: WIDE[name].sort_values() for name in WIDE}, goal="min"), list(WIDE))


def test_columns_sorted_one_by_one_draw_a_warning():
    assert "order of size" in rsiu.compare_outputs(np.sort(WIDE, axis=0), goal="min").warnings[0]


def test_masks_and_nulls_are_refused():
    masked = np.ma.masked_greater(WIDE.to_numpy(), 41)
    for table in (masked, list(masked), dict(enumerate(masked.T))):
        with pytest.raises(ValueError, match="masked"):
            rsiu.compare_outputs(table, goal="min", method="independent")
    nulls = [1, 2, None, 4]
    coded = pa.chunked_array([pa.array(nulls).dictionary_encode()])
    for data in (list(masked), iter(masked), pl.Series(nulls), pa.array(nulls), coded):
        with pytest.raises(ValueError, match=r"masked|missing|finite"):
            rsiu.fit(data)
    with pytest.raises(ValueError, match="missing"):
        rsiu.fit(WIDE.x).updated(coded)


def test_the_command_on_long_tables(tmp_path, capsys):
    command = ["compare", str(tmp_path / "a.csv"), "--goal", "min"]
    LONG.assign(beds=4).to_csv(command[1], index=False)
    assert main([*command, "--column", "cost"]) == 1
    assert "--output cost" in capsys.readouterr().err
    assert main([*command, "--design", "scenario", "--design", "beds", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["best"] == answer["table"][1]["design"] == [2, 4]


def test_columns_chosen_from_a_file_stay_designs(tmp_path):
    WIDE.assign(steps=range(12)).to_csv(tmp_path / "a.csv", index=False)
    assert rsiu.compare_outputs(rsiu.read_outputs(tmp_path / "a.csv", ["x", "steps"]), goal="min").best == "steps"
