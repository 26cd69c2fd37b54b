import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_level

import rsiu

METHODS = ["paired", "independent", "pooled"]
WIDE = pd.DataFrame(np.random.default_rng(0).normal([0, 1, 0.5], 1, (12, 3)), columns=["c", "a", "b"])


def test_hsus_filters():
    data = [[69, 122, 95], [118, 154, 102], [171, 132, 182], [122, 119], [204, 225, 190], [140, 130, 127], [170, 165]]
    published = [[-153.94, 0], [-124.61, 0], [-87.61, 0], [-133.84, 0], [-7.95, 86.84], [-116.94, 0], [-86.84, 7.95]]
    result = rsiu.compare_outputs(dict(enumerate(data, 1)), goal="max", method="pooled")
    np.testing.assert_allclose(result.table[["lower", "upper"]], published, atol=0.006)
    assert result.subset == [5, 7]
    assert "input error" in result.guarantee


@pytest.mark.parametrize(
    ("method", "test"),
    [
        ("paired", stats.ttest_rel),
        ("pooled", stats.ttest_ind),
        ("independent", lambda a, b: stats.ttest_ind(a, b, equal_var=False)),
    ],
)
def test_two_designs_get_scipys_t_interval(method, test):
    a, b = np.random.default_rng(3).normal(-40, [[1], [3]], (2, 30))
    table = rsiu.compare_outputs({"a": a, "b": b}, goal="min", method=method).table
    assert table.loc["a", ["lower", "upper"]].tolist() == pytest.approx(
        list(test(a, b).confidence_interval(0.9)), rel=3e-3
    )


@pytest.mark.parametrize("goal", ["min", "max"])
@pytest.mark.parametrize("method", METHODS)
def test_a_tied_best_stays_at_the_level(method, goal):
    rng, kept = np.random.default_rng(0), 0
    sds, sizes = (
        ([1] * 4, [3, 9, 4, 6])
        if method == "pooled"
        else ([3, 0.2, 1, 1], [5, 20, 8, 5] if method == "independent" else [5] * 4)
    )
    for run in range(400):
        shared = 5 * rng.normal(size=20) * (method == "paired")
        table = {i: rng.normal(-9, sd, n) + shared[:n] for i, (sd, n) in enumerate(zip(sds, sizes, strict=True))}
        kept += run % 4 in rsiu.compare_outputs(table, goal=goal, method=method).subset
    assert_level(kept, 400)
    assert kept < 397


@pytest.mark.parametrize("method", METHODS)
def test_every_shape_of_table_gives_one_answer(method):
    expected = rsiu.compare_outputs(WIDE, goal="max", method=method).table
    long = WIDE.rename_axis("rep").reset_index().melt("rep", var_name="policy", value_name="cost")
    shuffled = long.sample(frac=1, random_state=0)
    for table, options in [
        (WIDE.to_dict("list"), {}),
        (WIDE.rename_axis("Replication").reset_index(), {}),
        (long.drop(columns="rep"), {}),
        (shuffled, {}),
        (
            shuffled.set_axis(["day", "policy", "cost"], axis=1).assign(other=1),
            {"design": "policy", "output": "cost", "replication": "day"},
        ),
    ]:
        found = rsiu.compare_outputs(table, goal="max", method=method, **options).table
        pd.testing.assert_frame_equal(found.loc[expected.index], expected)
    np.testing.assert_allclose(
        rsiu.compare_outputs(WIDE.to_numpy(), goal="max", method=method).table["lower"], expected["lower"]
    )


@given(st.sampled_from(METHODS), st.floats(1e-6, 1e6), st.floats(-100, 100))
def test_flipping_the_goal_and_the_units_flips_the_table(method, scale, shift):
    table = rsiu.compare_outputs(WIDE, goal="max", method=method).table
    flipped = rsiu.compare_outputs((shift - WIDE) * scale, goal="min", method=method).table
    np.testing.assert_allclose(flipped[["upper", "lower"]] / -scale, table[["lower", "upper"]], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_one_design_constants_and_exact_ties(method):
    alone = rsiu.compare_outputs({"only": [1, 2]}, goal="min", method=method)
    assert (alone.subset, "only one design" in alone.warnings[0]) == (["only"], True)
    assert rsiu.compare_outputs([[0.1, 0.3, 0.1]] * 3, goal="min", method=method).subset == [0, 2]
    outputs = np.random.default_rng(0).exponential(size=(50, 1)) + np.maximum(np.arange(1051) - 20, 0)
    assert rsiu.compare_outputs(outputs, goal="min", method=method).subset[:21] == list(range(21))


def test_a_design_called_run_is_not_taken_for_the_replications_number():
    assert rsiu.compare_outputs(pd.DataFrame({"walk": [5.1, 5.3], "run": [2.5, 2.6]}), goal="min").best == "run"


def test_short_columns_are_for_unpaired_methods():
    ragged = pd.DataFrame({"a": [1.0, 2, 3], "b": [5, 6, np.nan]})
    assert rsiu.compare_outputs(ragged, goal="min", method="independent").table["replications"].tolist() == [3, 2]
    with pytest.raises(ValueError, match=r"design 'b'.*method='independent'"):
        rsiu.compare_outputs(ragged, goal="min")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "no designs"),
        ([1.0, 2.0], "column for each design"),
        ({"a": [1], "b": [2]}, "too few"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "same replications"),
        ({"a": [1, np.inf]}, "finite"),
        (pd.DataFrame({"design": list("aabb"), "x": 1.0, "z": 2.0}), "design= and output="),
        (pd.DataFrame({"design": list("aabb"), "rep": [1, 1, 1, 2], "x": 1.0}), "replication 1 twice"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        rsiu.compare_outputs(table, goal="min")
