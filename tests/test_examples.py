import subprocess
import sys

import numpy as np
import pytest
from support import assert_mean

from rsiu import examples
from rsiu.simulation.problem import setup_of
from rsiu.simulation.runner import Runner


@pytest.mark.parametrize(
    "example",
    [
        examples.newsvendor(mean_demand=7),
        examples.finite_queue(),
        examples.steady_queue(),
        examples.inventory(),
        examples.inventory(policies=[(0, 4), (3, 9)], mean_demand=2, mean_lead_time=9),
        examples.normal_designs(slopes=np.arange(10).reshape(5, 2)),
    ],
    ids=repr,
)
def test_exact_means_match_the_simulator(example):
    runner, k = Runner(example, 0), len(example.designs)
    (outputs,) = runner.outputs([runner.grid(example._truth, 0, np.arange(k), np.arange(30_000))], k)
    means = setup_of(example).sign * example.true_means.to_numpy()
    assert_mean(outputs.T, means)
    assert_mean(np.diff(outputs.T), np.diff(means))


def test_the_steady_queue_has_he_and_songs_winners():
    grid = np.linspace(1, 1.5, 21)
    winners = {examples.steady_queue(arrival_rate=a, mean_service=s).true_best for a in grid for s in grid}
    assert winners == set(range(5, 12))


def test_the_demo_certifies_the_plan_that_is_best_on_all_the_records(tmp_path):
    command = [sys.executable, "-m", "rsiu", "demo"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "records: drop" in printed
    assert "Best design: 3 (certified)" in printed
    assert "20,190 records the best plan is 3" in printed
