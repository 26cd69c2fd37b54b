import dataclasses
import itertools
import pickle
import tracemalloc
from functools import partial

import numba
import numpy as np
import pandas as pd
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_level, assert_mean, fitted, quiet_fit

import rsiu
from rsiu import examples
from validation import naive_select, workloads
from validation import streaming as hard
from validation.baselines import select_ignoring_input_error

METHODS = ["recentred", "seiu-mcb"]
EMPTY = itertools.repeat({})


def newsvendor_run(simulator=None, **options):
    example = examples.newsvendor(rng=1)
    problem = rsiu.Problem(simulator or example.simulator, example.designs, example.inputs, goal="max")
    return rsiu.select(problem, example.stream(300, rng=2), 100, rng=3, **options)


@pytest.mark.parametrize("method", METHODS)
def test_plain_and_compiled_forms_give_one_result(method):
    compiled = newsvendor_run(method=method)
    plain = newsvendor_run(examples.newsvendor().simulator.py_func, method=method)
    pd.testing.assert_frame_equal(plain.table, compiled.table, rtol=1e-9)
    assert (plain.best, plain.certified, plain.stages) == (9, True, compiled.stages)


@given(
    st.permutations(range(4)),
    st.sampled_from([-1e4, 0, 3]),
    st.sampled_from([1e-6, 1, 1e6]),
    st.sampled_from(["min", "max"]),
    st.sampled_from(METHODS),
)
def test_the_best_is_found_at_any_position_sign_scale_and_goal(order, shift, scale, goal, method):
    means, sd = (np.array(order) + shift) * scale, np.array([0.5, 2, 1, 3]) * scale
    problem = examples.normal_designs(means=means, slopes=sd[::-1], curvatures=0, sd=sd, goal=goal, rng=1)
    result = rsiu.select(problem, problem.stream(100, rng=1), 100, method=method, alpha=0.001, rng=1)
    assert result.certified
    assert result.subset == [result.best] == [problem.true_best]
    others = [(min if goal == "min" else max)(np.delete(means, i)) for i in range(4)]
    assert ((result.table["lower"] <= means - others) & (means - others <= result.table["upper"])).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "name", ["near tie, only reads", "concave at", "convex near", "near tie, skewed", "near tie: orders"]
)
def test_the_best_survives_where_it_is_hardest(name, method):
    case = next(case for case in hard.cases() if case.name.startswith(name))
    procedure = partial(rsiu.select, replications=case.replications, max_stages=10, method=method)
    runs = rsiu.study(procedure, case.problem, runs=120, batch=case.batch, rng=0, **case.options).runs
    assert_level(runs["subset_coverage"].sum(), 120)


def test_ignoring_input_error_loses_the_best():
    problem = examples.newsvendor(orders=[9.1, 9.3], observations=10, rng=0)
    procedure = partial(select_ignoring_input_error, replications=300, max_stages=10)
    assert rsiu.study(procedure, problem, runs=100, batch=10, rng=0).table.loc["subset_coverage", "upper"] < 0.9


def test_the_recentred_mean_is_unbiased_and_has_the_variance_of_todays_estimate():
    errors = []
    for seed in range(150):
        problem = examples.normal_designs(
            means=[0, 0], slopes=[1, 1], curvatures=0, sd=1e-3, common_random_numbers=True, rng=seed
        )
        errors.append(rsiu.select(problem, problem.stream(50, rng=seed), 400, max_stages=15, rng=seed).table["mean"][0])
    assert_mean(errors, 0)
    # Averaging without recentring would give nearly twice this.
    assert_mean(np.square(errors), 1 / 800 + 0.5 / 400 / 15**2)


def test_the_recentred_method_matches_a_plain_version_in_numpy():
    first, *batches = workloads.queue_data(300, 12)
    result = rsiu.select(workloads.queue_problem(workloads.compiled_queue, first), batches, 100, rng=4)
    means, left = naive_select.select(workloads.queue, workloads.SPEEDS, first, batches, 100, 4, workloads.CUSTOMERS)
    np.testing.assert_allclose(result.table["mean"], means, rtol=1e-9)
    assert result.table["eliminated_at"].reset_index(drop=True).dropna().to_dict() == left
    assert len(set(left.values())) >= 3


def test_seiu_has_the_stated_band():
    model = quiet_fit([0, 1] * 50, "bernoulli")
    problem = rsiu.Problem(lambda d, i, r: d * i.x.params.p, [0.0, 1.0], {"x": model}, goal="max")
    bounds = {"output_scale": [0.1, 0.3], "lipschitz": 1, "input_scale": {"x": 0.5}}
    result = rsiu.select(problem, [{"x": [0, 1] * 10}] * 4, 10, method="seiu", bounds=bounds, drop_rate=0.5)
    log = np.log(2 / (3 * 0.05 / (np.pi**2 * 4**2 * 2)))
    width = 0.4 * np.sqrt(2 * log / 20) + 2 * 0.5 * np.sqrt(2 * log / 160)
    assert result.table.loc[1, ["lower", "upper"]].tolist() == pytest.approx([0.5 - width, 0.5 + width])
    assert result.replications == 80
    assert "exactly" in result.guarantee


@pytest.mark.parametrize("method", METHODS)
def test_a_tie_runs_out_of_stages_unless_delta_settles_it(method):
    problem = rsiu.Problem(
        lambda d, i, r: d + i.x.draw(), {"a": 0.3, "b": 0.1 + 0.2, "c": 0}, {"x": stats.norm()}, goal="max"
    )
    tied = rsiu.select(problem, EMPTY, 50, max_stages=6, method=method, rng=0)
    assert (tied.certified, tied.subset, tied.stages) == (False, ["a", "b"], 6)
    settled = rsiu.select(problem, EMPTY, 50, delta=0.01, method=method, rng=0)
    assert (settled.certified, settled.subset, settled.stages) == (True, ["a", "b"], 2)
    assert "within 0.01" in settled.guarantee


def test_a_pick_certified_with_delta_is_within_delta():
    problem = examples.normal_designs(
        means=[0, 0.301, 0.301, 0.31], slopes=[1, 0, -1, 2], curvatures=0, goal="min", rng=0
    )
    runs = rsiu.study(
        partial(rsiu.select, replications=100, delta=0.3), problem, runs=100, batch=100, delta=0.3, rng=0
    ).runs
    assert runs["certified"].all()
    assert_level(runs["good_selection"].sum(), 100)


def test_a_thin_input_holds_back_only_the_comparisons_it_matters_to():
    def output(design, inputs, rng):
        return design[0] + design[1] * inputs.x.params.mean + rng.normal()

    def subset(n):
        designs = {"flat": (0, 0), "sloped": (-4.5 / n**0.5, 1), "worse": (-1, 0)}
        problem = rsiu.Problem(output, designs, {"x": quiet_fit([-1, 1] * (n // 2), "normal")}, goal="max")
        return rsiu.select(problem, [{}] * 3, 100, rng=0).subset

    # The lead is 4.5 standard errors either way, which is enough only if that error is well known.
    assert (subset(8), subset(200)) == (["flat", "sloped"], ["flat"])


def test_a_trickle_of_data_on_a_rare_event_does_not_stall_it():
    model = quiet_fit([0] * 995 + [1] * 5, "bernoulli")
    problem = rsiu.Problem(lambda d, i, r: d + r.normal() * (1 + d) + i.x.draw(), [0, 100], {"x": model}, goal="max")
    assert rsiu.select(problem, [{"x": [0]}] * 50, 100, rng=1).certified


def test_select_is_a_loop_over_update_and_takes_no_batch_it_does_not_need():
    problem = examples.finite_queue(rng=1)
    batches = list(itertools.islice(problem.stream(hard.uneven, rng=1), 400))
    stream, selection = iter(batches), rsiu.StreamingSelection(problem, 64, rng=5)
    whole = rsiu.select(problem, stream, 64, rng=5)
    assert len(list(stream)) == 400 - whole.stages
    results = [selection.update(batch) for batch in batches]
    assert selection.done
    assert results[-1] is results[whole.stages - 1]
    pd.testing.assert_frame_equal(results[-1].table, whole.table)
    assert len(results[2].history) == 3
    assert whole.observations["service"] == 50 + sum(len(batch["service"]) for batch in batches[: whole.stages])


def test_the_result_accounts_for_everything():
    calls = []

    def counted(order, inputs, rng):
        calls.append(order)
        return 5 * min(order, rng.exponential(inputs.demand.params.mean)) - 2 * order

    result = newsvendor_run(counted)
    assert result.replications == len(calls) == result.history["replications"].iloc[-1]
    assert sorted([result.best, *result.history["eliminated"].sum()]) == list(range(3, 22, 2))
    assert (
        result.bands.groupby("design")["stage"].max().tolist()
        == result.table["eliminated_at"].fillna(result.stages).tolist()
    )
    assert "Best design: 9" in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.best = 3


def test_no_batches_one_design_and_constant_outputs():
    nothing = rsiu.select(examples.newsvendor(rng=0), [], 10)
    assert (nothing.best, nothing.certified, len(nothing.subset), len(nothing.history)) == (None, False, 10, 0)
    assert "No design" in str(nothing)
    for method in METHODS:
        alone = rsiu.select(examples.newsvendor(orders=[4], rng=0), EMPTY, 10, method=method)
        assert (alone.best, alone.certified, alone.stages) == (4, True, 1)
        constant = rsiu.select(rsiu.Problem(lambda d, i, r: d, [2, -1, 5], {}, goal="min"), EMPTY, 100, method=method)
        assert constant.table["upper"].tolist() == [3, 0, 6]


@pytest.mark.parametrize("method", METHODS)
def test_a_new_category_can_arrive(method):
    problem = rsiu.Problem(
        lambda d, i, r: d * (i.x.draw() - 2), [0, 1], {"x": quiet_fit([1, 3] * 3, "categorical")}, goal="max"
    )
    batches = ({"x": np.random.default_rng(n).choice([1, 3, 9] if n > 1 else [1, 3], 40)} for n in range(99))
    result = rsiu.select(problem, batches, 50, method=method, rng=0)
    assert (result.best, result.certified) == (1, True)


def test_a_failed_stage_changes_nothing():
    example, faults = examples.newsvendor(rng=1), []

    def flaky(order, inputs, rng):
        return faults.pop() if faults else example.simulator.py_func(order, inputs, rng)

    selection = rsiu.StreamingSelection(rsiu.Problem(flaky, example.designs, example.inputs, goal="max"), 100, rng=3)
    for batch in example.stream(300, rng=2):
        faults.append(np.nan)
        with pytest.raises(rsiu.SimulatorError):
            selection.update(batch)
        with pytest.raises(ValueError, match=r"'demand'.*0 or more"):
            selection.update({"demand": [-1]})
        if selection.update(batch).certified:
            break
    pd.testing.assert_frame_equal(selection.result.table, newsvendor_run().table)
    assert selection.result.replications == newsvendor_run().replications


@pytest.mark.parametrize(
    ("mean_at", "message"), [(lambda n: 3 + n, "level or spread changes"), (lambda n: 9, "differs from the data")]
)
def test_a_stream_that_drifts_draws_a_warning(mean_at, message):
    problem = rsiu.Problem(lambda d, i, r: i.x.draw(), [0, 1], {"x": fitted("exponential")}, goal="max")
    batches = [{"x": np.random.default_rng(n).exponential(mean_at(n), 50)} for n in range(20)]
    with pytest.warns(rsiu.InputWarning):
        assert message in " ".join(rsiu.select(problem, batches, 2).warnings)


def test_memory_does_not_grow_with_replications():
    problem, peaks = examples.newsvendor(rng=0), []
    for replications in (100, 100_000, 2_000_000):
        tracemalloc.start()
        rsiu.select(problem, [{}], replications, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


def test_the_progress_bar_shows_only_when_asked(capsys):
    newsvendor_run()
    assert not capsys.readouterr().err
    newsvendor_run(progress=True)
    assert "stages" in capsys.readouterr().err


def test_a_simpy_model_is_a_simulator():
    def lost_sales(servers, inputs, rng):
        env, lost = simpy.Environment(), []
        desk = simpy.Resource(env, servers)

        def customer(work):
            with desk.request():
                yield env.timeout(work)

        def arrivals():
            while True:
                yield env.timeout(inputs.gap.draw())
                work = inputs.work.draw()
                if desk.count < servers:
                    env.process(customer(work))
                else:
                    lost.append(env.now)

        env.process(arrivals())
        env.run(until=40)
        return len(lost) / 40 + 0.27 * servers

    # Erlang's loss formula at load 1 gives costs of 0.77, 0.74, 0.87 and 1.1 in the long run.
    rng = np.random.default_rng(0)
    inputs = {"gap": stats.expon(), "work": rsiu.fit(rng.exponential(size=100), "exponential")}
    stream = ({"work": rng.exponential(size=200)} for _ in range(100))
    result = rsiu.select(rsiu.Problem(lost_sales, [2, 3, 4], inputs, goal="min"), stream, 20, rng=0)
    assert (result.best, result.certified) == (2, True)
    assert result.table.loc[2, "mean"] == pytest.approx(0.74, abs=0.05)


@numba.njit
def never(design, inputs, rng):
    raise AssertionError("arguments are checked before any simulation")


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"replications": 1}, ValueError, "at least 2"),
        ({"replications": 2.5}, ValueError, "whole number"),
        ({"alpha": 0.95}, ValueError, "use 0.05"),
        ({"delta": -1}, ValueError, "0 or more"),
        ({"method": "recentered"}, ValueError, "Did you mean 'recentred'"),
        ({"method": "seiu"}, ValueError, "needs bounds"),
        (
            {"method": "seiu", "bounds": {"output_scale": [1], "lipschitz": 1, "input_scale": 1}},
            ValueError,
            "each of the 2",
        ),
        ({"method": "seiu-mcb", "drop_rate": 1}, ValueError, "drop_rate"),
        ({"drop_rate": 0.5}, ValueError, "drops no stages"),
        ({"max_stages": np.inf}, ValueError, "finite"),
        ({"rng": "seed"}, TypeError, "rng must be"),
        ({"workers": 0}, ValueError, "workers"),
        ({"stream": {"x": [1.0]}}, TypeError, "iterable of batches"),
        ({"stream": [[1.0, 2.0]]}, TypeError, "batch must be a dict"),
        ({"stream": [{"y": [1.0]}]}, ValueError, "name in a batch"),
        ({"stream": [{"known": [1.0]}]}, ValueError, "known exactly"),
    ],
)
def test_wrong_arguments_are_refused(change, error, message):
    problem = rsiu.Problem(never, [0, 1], {"x": fitted("normal"), "known": stats.norm()}, goal="max")
    with pytest.raises(error, match=message):
        rsiu.select(problem, **{"stream": [{}], "replications": 10} | change)
