import os
import shutil
import subprocess
import sys
from pathlib import Path

import rsiu

RUN = """
import rsiu
from numba.core import event
problem = rsiu.examples.newsvendor(rng=1)
with event.install_recorder("numba:compile") as recorder:
    rsiu.select(problem, problem.stream(99, rng=1), 99, rng=1)
functions = {record.data["dispatcher"].py_func for _, record in recorder.buffer}
print(*sorted({f.__name__ for f in functions if f.__module__.startswith("rsiu")}))
"""


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options).stdout


def test_a_second_process_compiles_only_the_simulator_and_its_loop():
    python(RUN)
    assert python(RUN).split() == ["_advance", "loop", "profit", "scalar"]  # the others are the loop's draw


def test_importing_leaves_the_slow_libraries_alone():
    slow = "statsmodels matplotlib openpyxl joblib tqdm distributed scipy.stats"
    assert python(f"import sys, rsiu; print(*set({slow.split()}) & set(sys.modules))").split() == []


def test_an_install_with_nowhere_to_cache_still_works(tmp_path):
    shutil.copytree(Path(rsiu.__file__).parent, tmp_path / "rsiu", ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place blocks writing for any user, the superuser included.
    for blocked in [tmp_path / "home", *(path.parent / "__pycache__" for path in tmp_path.rglob("__init__.py"))]:
        blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    code = "import rsiu; print(rsiu.__file__, rsiu.compare_outputs([[1, 5], [2, 6.1]], goal='max').best)"
    assert python(code, cwd=tmp_path, env=os.environ | homes).split() == [str(tmp_path / "rsiu" / "__init__.py"), "1"]
