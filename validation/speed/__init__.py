"""Speed, as ratios measured in one run. It needs the `benchmark` extra, and an otherwise idle machine."""

import os
import platform
from pathlib import Path

import numba
import numpy as np

from validation.report import Report
from validation.speed import peers, queues, scale, startup


def run(report: Report) -> None:
    cpu = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in cpu.read_text().splitlines() if "model name" in line]
        if cpu.exists()
        else []
    )
    versions = {"Python": platform.python_version(), "NumPy": np.__version__, "Numba": numba.__version__}
    report.add("hardware", {"Processor": [*names, platform.machine()][0], "Cores": os.cpu_count(), **versions})
    for part in (
        queues.with_a_family,
        queues.the_machine,
        queues.with_other_inputs,
        queues.on_two_processes,
        peers.against_the_peer,
        peers.against_plain_python,
        peers.against_scipy,
        startup.starting_up,
        scale.scaling,
        scale.a_million_stamps,
        scale.most_designs,
    ):
        part(report)
