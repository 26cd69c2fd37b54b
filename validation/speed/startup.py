"""What a new process pays before it gives an answer."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

from validation.report import Report
from validation.speed.ratio import add_ratio
from validation.workloads import seconds


def _python(*arguments: str, **environment: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, env=os.environ | environment, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def starting_up(report: Report) -> None:
    imports = [partial(_python, "-c", f"import {names}") for names in ("rsiu", "numpy, scipy.stats, pandas, numba")]
    times = seconds(*imports, repeats=report.runs(5, 1))
    add_ratio(report, "`import rsiu`", "importing NumPy, `scipy.stats`, pandas and Numba", *times, -1.1, "start-up")
    if report.quick:
        return
    runs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            runs.append([_python("-m", "rsiu", "demo", NUMBA_CACHE_DIR=cache) for _ in ("first", "later")])
    first, later = map(min, zip(*runs, strict=True))
    add_ratio(report, "`rsiu demo`, with nothing cached", "a later run", first, later, -2, "start-up")
