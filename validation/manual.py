"""The manual's pictures, its simulated data files, and its list of public names."""

import contextlib
import inspect
import io
import os
import runpy
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import rsiu
from validation.report import DOCS, Report

LESSONS = sorted((DOCS / "lessons").glob("*.py"))
DATA = DOCS / "lessons" / "data"
# The true pharmacy of lesson 7: customers an hour, for each hour from 9:00 to 18:00.
OPENS, HOURLY_RATES = 9, np.array([8, 9, 11, 26, 24, 11, 9, 10, 12])
MODULES = {
    "rsiu": rsiu,
    "rsiu.classical": rsiu.classical,
    "rsiu.optimize": rsiu.optimize,
    "rsiu.examples": rsiu.examples,
}


def true_services(size: int, rng: np.random.Generator) -> np.ndarray:
    """Seconds at the counter. Most customers only collect, and the rest need advice, so no one family fits."""
    return np.where(rng.random(size) < 0.65, rng.gamma(9, 14, size), rng.gamma(10, 55, size)).round()


def pharmacy_files() -> dict[str, str]:
    """The text of the files that the README and lesson 7 read."""
    rng = np.random.default_rng(7)
    hours = np.concatenate([24 * day + OPENS + np.arange(len(HOURLY_RATES)) for day in range(28)])
    hours = np.repeat(hours, rng.poisson(np.tile(HOURLY_RATES, 28)))
    seconds = np.sort(3600 * (hours + rng.random(len(hours)))).astype(int)
    arrived = pd.Timestamp("2025-03-03") + pd.to_timedelta(seconds, "s")
    tables = {"tickets.csv": pd.DataFrame({"ticket_id": 40_001 + np.arange(len(arrived)), "arrived": arrived})}
    for name, first, size in [("services_pilot.csv", 1, 100), ("services.csv", 101, 1700)]:
        columns = {"timing_id": first + np.arange(size), "seconds": true_services(size, rng).astype(int)}
        tables[name] = pd.DataFrame(columns)
    return {name: table.to_csv(index=False, lineterminator="\n") for name, table in tables.items()}


def run_lesson(path: Path, runs: int | None) -> tuple[str, Any]:
    """What a lesson prints, and its picture."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    pyplot.close("all")
    environment = {} if runs is None else {"LESSON_RUNS": str(runs)}
    with (
        mock.patch.dict(os.environ, environment),
        mock.patch.object(pyplot, "show"),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        runpy.run_path(str(path))
    return printed.getvalue(), pyplot.gcf()


def _signature(function: Any) -> str:
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values() if p.name != "self"
    ]
    shown = [p.replace(default=...) if len(repr(p.default)) > 40 else p for p in parameters]
    return str(inspect.Signature(shown)).replace("Ellipsis", "...")


def _row(name: str, thing: Any, called: bool) -> dict[str, str]:
    summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split())
    return {"Name": f"`{name}{_signature(thing) if called else ''}`", "What it is": summary.replace("|", r"\|")}


def reference(module: Any) -> list[dict[str, str]]:
    """A row for each public name, and for each method of a public class."""
    rows = []
    for name in sorted(module.__all__, key=str.lower):
        thing = getattr(module, name)
        if inspect.isfunction(thing):
            rows.append(_row(name, thing, True))
        elif inspect.isclass(thing):
            made_by_users = (
                "__init__" in vars(thing) and not hasattr(thing, "__dataclass_fields__") and "Example" not in name
            )
            rows.append(_row(name, thing, made_by_users))
            members = [
                (m, getattr(thing, m, None))
                for m in dir(thing)
                if m[0] != "_" and m != "plot" and not issubclass(thing, Exception)
            ]
            inherited = {"with_inputs"} if thing is not rsiu.Problem else set()
            rows += [
                _row(f"{name}.{m}", member, True)
                for m, member in members
                if inspect.isroutine(member) and callable(member) and m not in inherited
            ]
    return rows


def run(report: Report) -> None:
    for name, module in MODULES.items():
        report.tables[name] = reference(module)
    for name, text in [] if report.quick else pharmacy_files().items():
        (DATA / name).write_text(text, "utf-8")
    for path in [] if report.quick else LESSONS:  # the tests run them at a small size
        run_lesson(path, None)[1].savefig(DOCS / "figures" / f"{path.stem}.png", dpi=90, metadata={"Software": None})
