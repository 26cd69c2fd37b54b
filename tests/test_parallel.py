import itertools
import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import rsiu
from rsiu import examples

EXAMPLE = examples.newsvendor(rng=1)
BATCHES = list(itertools.islice(EXAMPLE.stream(100, rng=2), 4))


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(processes=True, scheduler_kwargs={"dashboard": False}, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def closure(before=lambda: None, price=5):
    def profit(order, inputs, rng):
        before()
        return price * min(order, inputs.demand.draw()) - 2 * order + rng.normal()

    return rsiu.Problem(profit, EXAMPLE.designs, EXAMPLE.inputs, goal="max")


def assert_as_serial(problem, serial=None, **options):
    found, expected = (
        rsiu.select(problem, BATCHES, 60, rng=3, **options),
        rsiu.select(serial or problem, BATCHES, 60, rng=3),
    )
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)


@pytest.mark.parametrize("problem", [EXAMPLE, closure()], ids=["compiled", "closure"])
def test_one_seed_gives_one_table_on_workers_and_on_dask(problem, client):
    assert_as_serial(problem, workers=2)
    assert_as_serial(problem, executor=client)
    assert_as_serial(problem, executor=client.get_executor())


def test_a_standard_process_pool_takes_closures_and_studies():
    study = partial(
        rsiu.study,
        lambda problem, rng: rsiu.compare(problem, 20, rng=rng),
        closure(),
        runs=4,
        truth_replications=200,
        rng=0,
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert_as_serial(closure(), executor=executor)
        assert study(executor=executor).runs.equals(study().runs)


def test_plain_work_goes_to_other_processes():
    here = os.getpid()
    problem = rsiu.Problem(lambda d, i, r: os.getpid() != here, [0], {}, goal="max")
    assert rsiu.compare(problem, 50, workers=2).table["mean"].item() == 1


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_dask_worker_killed_in_mid_run_changes_nothing(client, tmp_path):
    marker, calls = str(tmp_path / "killed"), itertools.count()

    def die_once():
        if next(calls) == 7 and not os.path.exists(marker):
            open(marker, "w").close()
            os.kill(os.getpid(), signal.SIGKILL)

    assert_as_serial(closure(die_once), closure(), executor=client)
    assert os.path.exists(marker)


def test_a_failure_on_dask_names_the_design(client):
    problem = rsiu.Problem(lambda d, i, r: 1 / d, {"fine": 1, "zero": 0}, {}, goal="max")
    with pytest.raises(rsiu.SimulatorError, match=r"'zero'.*ZeroDivisionError"):
        rsiu.compare(problem, 10, executor=client)
