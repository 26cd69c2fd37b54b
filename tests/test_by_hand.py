import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import fitted, quiet_fit

import rsiu

INPUTS = {"demand": fitted("gamma"), "price": stats.norm(5, 1)}
BATCHES = [{"demand": stats.gamma(2.5, scale=0.01).rvs(50, random_state=n)} for n in range(1, 6)]


def program(order, shape, scale, price, seed):
    return price * min(order, np.random.default_rng(seed).gamma(shape, scale)) - 2 * order


def direct(order, inputs, rng):
    return program(order, *inputs.demand.params, inputs.price.params.mean, rng.integers(2**31))


def problem(simulator=None, **options):
    return rsiu.Problem(simulator, [0.005, 0.025, 0.06], INPUTS, **{"goal": "max"} | options)


def elsewhere(runs):
    columns = runs[["design", "demand.shape", "demand.scale", "price.mean", "seed"]]
    return runs.assign(output=[program(*row) for row in columns.itertuples(index=False)]).sample(frac=1, random_state=0)


@pytest.mark.parametrize("options", [{}, {"goal": "min", "common_random_numbers": False}])
@pytest.mark.parametrize("gradient", ["auto", "regression"])
def test_a_comparison_by_hand_equals_a_direct_one(options, gradient):
    comparison = rsiu.Comparison(problem(**options), 40, gradient=gradient, rng=1)
    done = elsewhere(comparison.ask())
    assert comparison.tell(done[:100]) is None
    assert sorted(comparison.ask()["run"]) == sorted(done["run"][100:])
    found = comparison.tell(dict(zip(done["run"][100:], done["output"][100:], strict=True)))
    expected = rsiu.compare(problem(direct, **options), 40, gradient=gradient, rng=1)
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)
    assert str(found) == str(expected)


@pytest.mark.parametrize("method", ["recentred", "seiu-mcb"])
def test_streaming_by_hand_equals_a_direct_run_even_if_saved_midway(method, tmp_path):
    selection = rsiu.StreamingSelection(problem(), 20, method=method, rng=1)
    for batch in BATCHES:
        done = elsewhere(selection.ask(batch)) if not selection.done else None
        if done is not None:
            selection.tell(done[:7])
            selection.save(tmp_path / "run")
            selection = rsiu.StreamingSelection.load(tmp_path / "run", problem())
            assert len(selection.ask()) == len(done) - 7
            selection.tell(done[7:])
    expected = rsiu.select(problem(direct), BATCHES, 20, method=method, rng=1)
    pd.testing.assert_frame_equal(selection.result.table, expected.table, check_exact=True)
    assert selection.result.replications == expected.replications


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ({3: 1.0, 2: 5.0}, "Run 2: repeated"),
        (pd.DataFrame({"run": [3, 4, 3], "output": 1.0}), "Run 3: repeated"),
        ({3: 1.0, 999: 1.0, "x": 1.0, 0: 1.0}, "Run 999, x, 0: unknown"),
        ({3: 1.0, 4: np.nan, 5: "error"}, "Run 4, 5: the output is missing"),
        (pd.DataFrame({"run": [3]}), "'run' and 'output'"),
    ],
)
def test_a_faulty_run_is_named_and_nothing_is_recorded(outputs, message):
    comparison = rsiu.Comparison(problem(), 2)
    comparison.tell({1: 0.0, 2: 0.0})
    with pytest.raises(ValueError, match=message):
        comparison.tell(outputs)
    with pytest.raises(ValueError, match="No output yet for 16 runs: 3, 4, 5"):
        _ = comparison.result


def test_stages_cannot_overlap():
    selection = rsiu.StreamingSelection(problem(), 2)
    done = elsewhere(selection.ask({}))
    with pytest.raises(ValueError, match="no output for runs 1, 2"):
        selection.ask(BATCHES[0])
    selection.tell(done)
    assert selection.ask(BATCHES[0])["run"].min() == len(done) + 1
    with pytest.raises(ValueError, match="repeated, since its stage is over"):
        selection.tell(done)


def test_vector_and_category_parameters_get_a_column_each():
    inputs = {"v": stats.multivariate_normal([1, 2]), "c": quiet_fit(["a", "b", "b", "b"])}
    first = rsiu.Comparison(rsiu.Problem(None, [0], inputs, goal="min"), 2).ask().iloc[0]
    assert first[["v.mean[1]", "v.cov[0,1]", "c.probabilities[b]"]].tolist() == [2, 0, 0.75]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: rsiu.compare(problem(), 10), TypeError, r"ask\(\) and tell\(\)"),
        (lambda: rsiu.Comparison(problem(), 10**12), ValueError, "1,000,000 runs"),
        (lambda: rsiu.Comparison(problem(), 400_000), ValueError, "1,000,000 runs"),
        (lambda: rsiu.Problem(None, itertools.count(), {}, goal="min"), ValueError, "1,000,000 designs"),
    ],
)
def test_limits_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
