"""Differences from a baseline, in any output."""

import numpy as np
import pytest
from scipy import stats

import rsiu

DATA = np.random.default_rng(0).exponential(10, 400)


def shop(design, inputs, rng):
    x, shared = inputs.x.draw(), rng.normal()
    outputs = {"gain": design + shared, "wait": design * x + 50 * shared + rng.normal(), "level": design + 50 * shared}
    return outputs | ({"seldom": x} if design != 1 or x > 5 else {})


def problem(designs=(1, 3), family="exponential", output="gain", goal="min", **options):
    inputs = {"x": rsiu.fit(DATA, family)}
    return rsiu.Problem(shop, designs, inputs, goal=goal, output=output, **options)


def streamed(shop, batches=3):
    return rsiu.select(shop, [{"x": DATA[:40]}] * batches, 60, rng=1)


def test_the_interval_is_the_closed_form():
    """The shared noise cancels, and the difference is 2x, whose mean has the error of 400 data and of the runs."""
    runs = 4000
    row = rsiu.compare(problem(), runs, rng=1).against(1, "wait").loc[3]
    mean = 2 * DATA.mean()
    assert row["difference"] == pytest.approx(mean, abs=3 * mean / np.sqrt(runs))
    half = stats.norm.isf(0.025) * mean * np.sqrt(1 / 400 + 1 / runs)
    assert (row["upper"] - row["lower"]) / 2 == pytest.approx(half, rel=0.15)


@pytest.mark.parametrize(("family", "designs"), [("exponential", 4), ("empirical", 4), ("exponential", 450)])
@pytest.mark.parametrize("goal", ["min", "max"])
def test_it_is_as_if_that_output_were_the_goal(family, designs, goal):
    # Beyond 400 designs the goal's pairs are those of the leaders, so the baseline is one.
    baseline = 0 if goal == "min" else designs - 1
    other, own = (rsiu.compare(problem(range(designs), family, name, goal), 40, rng=1) for name in ("gain", "wait"))
    np.testing.assert_allclose(other.against(baseline, "wait"), own.against(baseline), rtol=1e-3)
    np.testing.assert_array_equal(own.against(baseline, "wait"), own.against(baseline))


def test_outputs_that_no_longer_wait_give_the_same_intervals(monkeypatch):
    def found():
        result = rsiu.compare(problem(range(4), at_most={"level": 1}), budget=3000, rng=1)
        assert result.stages > 2
        return result.against(0, "wait")

    waited = found()
    monkeypatch.setattr("rsiu.inference.questions.differences._MOST_WAITING", 100)
    np.testing.assert_allclose(found(), waited)


@pytest.mark.parametrize("family", ["exponential", "empirical"])
def test_a_stream_pairs_the_runs_of_designs_that_left_and_saves_them(family, tmp_path):
    shop = problem([0, 1e-9, 3], family, "level", at_most={"gain": 0})
    selection = rsiu.StreamingSelection(shop, 60, rng=1)
    for _ in range(3):
        selection.update({"x": DATA[:40]})
    table = selection.result.against(0, "wait")
    assert selection.result.table["eliminated_at"][3] == 1
    own = streamed(problem([0, 1e-9, 3], family, "wait"), 1).against(0).loc[3]
    assert table.loc[3, "difference"] == pytest.approx(own["difference"])
    # The goal's boundary is halved for two sides by a bound, and is not quite the same.
    assert np.diff(table.loc[3, ["lower", "upper"]]) == pytest.approx(own["upper"] - own["lower"], rel=0.2)
    assert 0 < table.loc[1e-9, "lower"] < 1e-9 * DATA.mean() < table.loc[1e-9, "upper"] < 1e-7  # the noise cancels
    selection.save(tmp_path / "saved")
    assert rsiu.StreamingSelection.load(tmp_path / "saved", shop).result.against(0, "wait").equals(table)


def test_a_stream_of_many_designs_goes_through_their_own_intervals():
    result = streamed(problem(range(402)), 1)
    table, own = result.against(0, "wait"), result.outputs["wait"]
    np.testing.assert_allclose(table["difference"], (own["mean"] - own["mean"][0])[1:])
    assert np.isfinite(table).all(axis=None)
    assert (table["lower"] < (own["lower"] - own["upper"][0])[1:]).all()


@pytest.mark.parametrize("run", [lambda shop: rsiu.compare(shop, 60, rng=1), streamed])
def test_computed_missing_and_unknown_outputs(run):
    result = run(problem([0, 1, 3], computed={"cost": lambda d: d / 10}, at_most={"cost": 1}))
    assert result.against(3, "cost").to_numpy().tolist() == [[-0.3] * 3, [0.1 - 0.3] * 3]
    gaps = result.against(0, "seldom")
    assert gaps.loc[1, ["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert gaps.loc[1, "difference"] > 1
    assert gaps.loc[3].tolist() == pytest.approx([0, 0, 0], abs=1e-9)
    with pytest.raises(ValueError, match=r"output must be one of .*Did you mean 'wait'"):
        result.against(0, "waits")
