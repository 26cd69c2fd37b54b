import itertools
import os
import sqlite3
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import resumable
import stored
from scipy import stats
from support import quiet_fit

import rsiu
from rsiu import classical, examples, optimize

BOUNDS = {"output_scale": 3, "lipschitz": 1, "input_scale": 5}


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)
    assert str(found) == str(expected)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda x: rsiu.posterior(x, "exponential"), {"method": "seiu-mcb", "delta": 0.1}),
        (lambda x: quiet_fit(x), {"method": "seiu-mcb"}),
        (lambda x: quiet_fit(x, "weibull"), {}),
        (lambda x: quiet_fit(x, dependent=True), {}),
        (lambda x: quiet_fit(x), {"method": "seiu", "bounds": BOUNDS}),
        (lambda x: quiet_fit(x, "exponential"), {"method": "seiu", "bounds": BOUNDS, "drop_rate": 0.3}),
    ],
)
def test_saving_and_loading_at_every_stage_changes_nothing(make, options, tmp_path):
    problem = examples.newsvendor().with_inputs(demand=make(stats.expon(scale=10).rvs(30, random_state=0)))
    batches, path = list(itertools.islice(problem.stream(40, rng=2), 12)), tmp_path / "run"
    rsiu.StreamingSelection(problem, 50, rng=3, **options).save(path)
    for batch in batches:
        selection = rsiu.StreamingSelection.load(path, problem)
        selection.update(batch)
        selection.save(path)
    found, expected = (
        rsiu.StreamingSelection.load(path, problem).result,
        rsiu.select(problem, batches, 50, rng=3, **options),
    )
    assert_same(found, expected)
    assert found.history.equals(expected.history)
    assert os.listdir(tmp_path) == ["run"]


def write_selection(path, problem):
    selection = rsiu.StreamingSelection(problem, 20, rng=1)
    selection.update({})
    selection.save(path)


WAYS = {
    "selection": (write_selection, rsiu.StreamingSelection.load),
    "checkpoint": (lambda path, problem: rsiu.compare(problem, 500, checkpoint=path),) * 2,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"goal": "min"}, "goal"),
        ({"designs": [3, 9, 16]}, "designs"),
        ({"first": 2}, "input 'demand'"),
        ({"simulator": lambda q, i, r: 6 * min(q, i.demand.draw()) - 2 * q}, "the simulator's outputs"),
    ],
)
def test_a_different_problem_is_refused(way, change, message, tmp_path):
    write, read = WAYS[way]
    write(tmp_path / "run", stored.problem())
    with pytest.raises(ValueError, match=f"different problem.*{message}"):
        read(tmp_path / "run", stored.problem(**change))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("damage", ["cut short", "one byte", "another file", "newer"])
def test_a_damaged_or_newer_file_is_refused_and_left_alone(way, damage, tmp_path):
    (write, read), path = WAYS[way], tmp_path / "run"
    write(path, stored.problem())
    data = bytearray(path.read_bytes())
    data[data.rindex(b'"data":"') + 12] ^= damage == "one byte"
    data = {"cut short": data[: len(data) // 2], "another file": b"id,time\n1,2.5\n" * 50}.get(damage, data)
    path.write_bytes(data.replace(b"selection version 3", b"selection version 4") if damage == "newer" else data)
    if (way, damage) == ("checkpoint", "newer"):
        sqlite3.connect(path).execute("PRAGMA user_version = 3").connection.close()
    before = path.read_bytes()
    with pytest.raises(ValueError, match="Upgrade rsiu" if damage == "newer" else "damaged"):
        read(path, stored.problem())
    assert path.read_bytes() == before


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    write_selection(tmp_path / "run", stored.problem())
    before = (tmp_path / "run").read_bytes()

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_selection(tmp_path / "run", stored.problem(first=5))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


SCENARIOS = rsiu.scenarios("exponential", [{"mean": 5}, {"mean": 12}])
PROCEDURES = {
    "select": lambda p, **o: rsiu.select(p, stored.BATCHES[:6], 30, **o),
    "compare": partial(rsiu.compare, replications=200),
    "quantify": partial(rsiu.quantify, replications=60, method="bootstrap", resamples=20),
    "allocate": lambda p, **o: rsiu.allocate(p, stages=4, replications=100, stream=stored.BATCHES, **o),
    "preference": lambda p, **o: rsiu.most_probable_best(p.with_inputs(demand=SCENARIOS), 400, **o),
    "hedge": lambda p, **o: rsiu.hedge(p.with_inputs(demand=SCENARIOS), 400, risk="cvar", **o),
    "robust": lambda p, **o: rsiu.select_robust(p.with_inputs(demand=SCENARIOS), delta=1, **o),
    "kn": partial(classical.kn, delta=0.5),
    "rinott": partial(classical.rinott, delta=3),
    "ocba": partial(classical.ocba, budget=400),
}


class Stopping:
    """The newsvendor, with Ctrl-C pressed at one call."""

    def __init__(self, at):
        self.at, self.calls = at, 0

    def __call__(self, order, inputs, rng):
        self.calls += 1
        if self.calls == self.at:
            raise KeyboardInterrupt
        return stored.profit(np.ravel(order)[0], inputs, rng)


@pytest.mark.parametrize("name", PROCEDURES)
def test_every_procedure_resumes_from_its_checkpoint(name, tmp_path):
    run, simulator = partial(PROCEDURES[name], rng=1), Stopping(150)
    with pytest.raises(KeyboardInterrupt):
        run(stored.problem(simulator), checkpoint=tmp_path / "run")
    found = run(stored.problem(simulator), checkpoint=tmp_path / "run")
    assert_same(found, run(stored.problem()))
    assert simulator.calls < found.replications + 150 + 6
    simulator.calls = 1000
    assert_same(run(stored.problem(simulator), checkpoint=tmp_path / "run"), found)
    assert 1000 < simulator.calls <= 1006  # each design's least and greatest output, to see that they repeat


def test_a_resumed_run_does_not_pay_for_data_again(tmp_path):
    def run(simulator, **options):
        return rsiu.allocate(
            stored.problem(simulator),
            stages=5,
            replications=60,
            collect={"demand": collect},
            data_budget=7,
            rng=1,
            **options,
        )

    def collect(size):
        return world.exponential(10, size)

    world, simulator = np.random.default_rng(0), Stopping(200)
    with pytest.raises(KeyboardInterrupt):
        run(simulator, checkpoint=tmp_path / "run")
    found = run(simulator, checkpoint=tmp_path / "run")
    world = np.random.default_rng(0)
    assert_same(found, run(stored.profit))


def test_solvers_and_studies_resume_too(tmp_path):
    simulator = Stopping(300)
    problem = stored.problem(simulator, rsiu.Box(0, 30))
    solve = partial(optimize.streaming_sa, problem, stored.BATCHES[:5], start=1, rng=1)
    with pytest.raises(KeyboardInterrupt):
        solve(checkpoint=tmp_path / "solver")
    assert solve(checkpoint=tmp_path / "solver").history.equals(solve().history)

    simulator = Stopping(0)
    study = partial(
        rsiu.study, partial(rsiu.compare, replications=10), stored.problem(simulator), true_means=[7, 12, 9], rng=1
    )
    study(runs=3, checkpoint=tmp_path / "study")
    longer = study(runs=5, checkpoint=tmp_path / "study")
    assert simulator.calls == 5 * 30 + 30 + 2 * 6  # the first run is repeated, and so are two replications
    assert longer.runs.equals(study(runs=5).runs)


def test_a_checkpoint_refuses_another_stream_or_seed(tmp_path):
    run = partial(rsiu.select, stored.problem(), replications=10, checkpoint=tmp_path / "run")
    run(stored.BATCHES[:3], rng=1)
    with pytest.raises(ValueError, match="Batch 1 differs"):
        run(stored.BATCHES[3:], rng=1)
    with pytest.raises(ValueError, match="another rng"):
        run(stored.BATCHES, rng=2)


@pytest.mark.parametrize("at", [1, 100, 250])
def test_an_interrupted_select_goes_on_with_the_batch_in_hand(at):
    with pytest.raises(KeyboardInterrupt) as raised:
        rsiu.select(stored.problem(Stopping(at)), iter(stored.BATCHES), 30, rng=1)
    assert raised.value.result.stages == at // 90
    assert_same(raised.value.resume(), rsiu.select(stored.problem(), stored.BATCHES, 30, rng=1))


def test_a_bad_batch_can_be_replaced_on_resuming():
    batches = [*stored.BATCHES[:2], {"demand": [np.nan]}, *stored.BATCHES[3:]]
    with pytest.raises(ValueError, match="NaN") as raised:
        rsiu.select(stored.problem(), batches, 30, rng=1)
    assert raised.value.batch is batches[2]
    assert_same(
        raised.value.resume(batch=stored.BATCHES[2]),
        rsiu.select(stored.problem(), stored.BATCHES, 30, rng=1),
    )


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.parametrize("way", ["by_checkpoint", "by_saving"])
def test_a_run_killed_at_twenty_random_moments_resumes_each_time(way, tmp_path):
    # The pauses alone make a run last 0.48 seconds.
    orders = "".join(
        f"{way} {n} {seconds}\n" for n, seconds in enumerate(np.random.default_rng(0).uniform(0, 0.45, 20))
    )
    command = [sys.executable, resumable.__file__, tmp_path]
    assert (
        subprocess.run(command, input=orders, capture_output=True, text=True, check=True).stdout.split() == ["-9"] * 20
    )
    expected = rsiu.select(resumable.PROBLEM, resumable.BATCHES, 20, rng=3)
    for n in range(20):
        assert_same(getattr(resumable, way)(tmp_path / str(n)), expected)
