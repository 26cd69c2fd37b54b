from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quiet_fit

import rsiu
from rsiu import examples
from validation.report import Report


def signed_mean(design, inputs, rng):
    return design * inputs.x.draw()


def problem_with_mean(mean, goal="max"):
    return rsiu.Problem(signed_mean, {"out": 0, "in": 1}, {"x": quiet_fit([mean - 1, mean + 1], "normal")}, goal=goal)


@pytest.mark.parametrize("goal", ["min", "max"])
def test_a_users_own_procedure_gets_its_closed_form_pcs(goal):
    def by_sign(problem, rng):
        return "in" if (problem.inputs["x"].params.mean > 0) == (goal == "max") else "out"

    result = rsiu.study(
        by_sign, problem_with_mean(0.2, goal), runs=2000, observations=25, delta=0.3, alpha=0.001, rng=0
    )
    assert result.table.loc["pcs", "lower"] < stats.norm.cdf(1) < result.table.loc["pcs", "upper"]
    exact = stats.binomtest(int(result.runs["pcs"].sum()), 2000).proportion_ci(0.999)
    assert result.table.loc["pcs", ["lower", "upper"]].tolist() == pytest.approx(list(exact))
    assert result.table.loc["good_selection", "estimate"] == 1
    assert result.truth.loc["in", "se"] == pytest.approx(100_000**-0.5, rel=0.3)
    assert abs(result.truth.loc["in", "mean"] - 0.2) < 4 * 100_000**-0.5
    assert "estimated from 100,000" in str(result)


def test_a_truth_too_close_to_call_is_flagged():
    result = rsiu.study(lambda problem, rng: "in", problem_with_mean(1e-5), runs=2, truth_replications=1000, rng=0)
    assert "in doubt" in result.warnings[0]


def test_the_data_come_from_the_given_truth():
    seen = []

    def record(problem, stream, rng):
        seen.append([problem.inputs["x"].n, problem.inputs["x"].params.mean, len(next(stream)["x"])])
        return "in"

    rsiu.study(record, problem_with_mean(0), runs=5, observations=400, batch=7, truth={"x": stats.uniform(9, 2)}, rng=0)
    np.testing.assert_allclose(seen, [[400, 10, 7]] * 5, atol=0.12)
    assert len({mean for _, mean, _ in seen}) == 5


def test_a_result_that_misses_is_scored_as_missing():
    class Wrong:
        best, subset, certified = "out", ("out",), True
        table = pd.DataFrame({"lower": [0, -1], "upper": [1, 0]})

    table = rsiu.study(lambda problem, rng: Wrong, problem_with_mean(1), runs=3, true_means=[0, 1]).table["estimate"]
    assert table[["pcs", "subset_coverage", "interval_coverage", "wrongly_certified"]].tolist() == [0, 0, 0, 1]


def test_workers_do_not_change_a_study():
    run = partial(
        rsiu.study,
        partial(rsiu.select, replications=50, max_stages=5),
        examples.newsvendor(rng=0),
        runs=6,
        batch=50,
        rng=1,
    )
    pd.testing.assert_frame_equal(run().runs, run(workers=2).runs)


def test_a_procedure_that_cannot_be_called_is_explained():
    with pytest.raises(TypeError, match="give batch="):
        rsiu.study(partial(rsiu.select, replications=50), examples.newsvendor(rng=0))


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_inside_a_run_reaches_the_caller(workers):
    def spoilt(problem, stream, rng):
        return rsiu.select(problem, ({"demand": -batch["demand"]} for batch in stream), 10)

    with pytest.raises(ValueError, match=r"0 or more(.|\n)*of the study"):
        rsiu.study(spoilt, examples.newsvendor(), runs=2, batch=5, workers=workers)


def test_validation_fails_on_a_share_that_chance_cannot_explain():
    report = Report(quick=False, workers=1)
    report.require_level(0.935, 1000, "within error")
    report.require_level(0.92, 1000, "too low")
    assert report.failures == ["too low: 0.920 is below 0.95"]
