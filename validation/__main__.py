"""Run studies, and write their tables into the docs. The exit status is 1 if a guarantee fails."""

import argparse
import importlib
import os
import sys
import time
import warnings

from validation.report import Report

STUDIES = [
    "streaming",
    "long_streams",
    "stages",
    "no_family",
    "dependence",
    "arrivals",
    "questions",
    "limits",
    "drop_rate",
    "one_batch",
    "awkward",
    "widths",
    "guards",
    "slow",
    "advice",
    "treat_sim_trial",
    "search",
    "classical",
    "allocation",
    "preference",
    "hedging",
    "calibration",
    "posteriors",
    "reuse",
    "regimes",
    "solvers",
    "knowledge",
    "screening",
    "manual",
    "speed",
]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--quick", action="store_true", help="a few runs of each study; the docs are left alone")
    parser.add_argument("--share", type=float, default=1.0, help="of each study's repeats to run; its tables say so")
    parser.add_argument("--workers", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args()
    for name in set(options.names) - set(STUDIES):
        parser.error(f"no study is called {name!r}; choose from {', '.join(STUDIES)}")

    # Some false alarms are certain over so many runs. Worker processes inherit this.
    os.environ["PYTHONWARNINGS"] = "ignore::UserWarning"
    warnings.simplefilter("ignore", UserWarning)
    failures = []
    for name in options.names or STUDIES:
        started, report = time.perf_counter(), Report(options.quick, options.workers, options.share)
        print(name, flush=True)
        importlib.import_module(f"validation.{name}").run(report)
        if not options.quick:
            report.write()
        print(f"{name} took {time.perf_counter() - started:.0f} s", flush=True)
        failures += report.failures
    for failure in failures:
        print(f"FAILED: {failure}")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
