"""What rsiu assumes of other libraries is checked, and a failure names its cause."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import joblib
import numba
import numpy as np
import openpyxl
import pandas as pd
import pytest
import stored

import rsiu
from rsiu.cli.main import main
from rsiu.simulation.engines import compiled
from rsiu.simulation.parallel import Pool, seed_from


@pytest.mark.parametrize("family", ["gamma", "empirical"])
def test_a_plans_runs_use_no_generator_method(family, monkeypatch):
    problem = stored.problem(None, family=family)
    before = rsiu.Comparison(problem, 10, rng=7).ask()
    usual = np.random.default_rng
    monkeypatch.setattr(np.random, "default_rng", lambda seed=None: usual(12345))  # a release with other streams
    monkeypatch.setattr(
        np.random, "Generator", type("Changed", (np.random.Generator,), {"integers": lambda *a, **k: 4})
    )
    pd.testing.assert_frame_equal(rsiu.Comparison(problem, 10, rng=7).ask(), before)


def test_raw_seeds_are_those_that_generators_gave():
    assert [seed_from(seed) for seed in range(9)] == [seed_from(np.random.default_rng(seed)) for seed in range(9)]


def in_a_new_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def test_an_unknown_layout_of_numpys_is_refused(monkeypatch):
    class Reordered(np.random.SFC64):
        state = property(lambda self: {**super().state, "has_uint32": 2})

    monkeypatch.setattr(np.random, "SFC64", Reordered)
    with pytest.raises(RuntimeError, match=r"NumPy .* Upgrade rsiu"):
        rsiu.compare(stored.problem(), 5)


def test_an_unknown_layout_of_numbas_is_refused(monkeypatch):
    monkeypatch.setattr(compiled, "stored_generator", lambda rng: np.zeros(64, np.int64))
    with pytest.raises(RuntimeError, match=r"Numba .* Upgrade rsiu"):
        in_a_new_thread(lambda: rsiu.compare(stored.problem(numba.njit(stored.profit)), 5))


def test_an_old_openpyxl_is_refused(monkeypatch, tmp_path):
    pd.Series([1.5, 2.5], name="x").to_excel(tmp_path / "x.xlsx", index=False)
    monkeypatch.setattr(openpyxl, "__version__", "3.1.2")
    with pytest.raises(ImportError, match="misreads durations"):
        rsiu.read_observations(tmp_path / "x.xlsx")


def test_numba_can_be_switched_off():
    code = (
        "import rsiu; print(rsiu.compare(rsiu.examples.newsvendor(rng=1), 20, rng=1).table['mean'].round(6).tolist())"
    )
    command, environment = (
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
        os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    printed = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == str(
        rsiu.compare(rsiu.examples.newsvendor(rng=1), 20, rng=1).table["mean"].round(6).tolist()
    )


def test_the_callers_joblib_backend_does_not_matter():
    with joblib.parallel_config(backend="multiprocessing"):
        assert list(Pool(2, None, threads=False).map(abs, [-1, -2])) == [1, 2]


def test_a_model_that_cannot_be_sent_is_named():
    lock = threading.Lock()
    problem = stored.problem(lambda *a: lock.locked() + stored.profit(*a))
    with ProcessPoolExecutor(1) as processes, ThreadPoolExecutor(1) as threads:
        for options in ({"workers": 2}, {"executor": processes}):
            with pytest.raises(TypeError, match="can't be sent to another process"):
                rsiu.compare(problem, 50, **options)
        assert rsiu.compare(problem, 50, executor=threads).replications == 150


def test_a_design_may_have_a_no_break_space(tmp_path):
    np.savetxt(tmp_path / "x.txt", stored.DEMANDS[:50])
    words = ["--input", f"x={tmp_path}/x.txt", "--replications", "2", "--out", f"{tmp_path}/runs.csv"]
    assert main(["plan", *words, "--designs", "2\xa0tills", "3\xa0tills"]) == 0
