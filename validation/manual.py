"""The manual's pictures, and its list of public names."""

import contextlib
import inspect
import io
import os
import runpy
from pathlib import Path
from typing import Any
from unittest import mock

import rsiu
from validation.report import DOCS, Report

LESSONS = sorted((DOCS / "lessons").glob("*.py"))
MODULES = {
    "rsiu": rsiu,
    "rsiu.classical": rsiu.classical,
    "rsiu.optimize": rsiu.optimize,
    "rsiu.examples": rsiu.examples,
}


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
                (m, getattr(thing, m))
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
    for path in [] if report.quick else LESSONS:  # the tests run them at a small size
        run_lesson(path, None)[1].savefig(DOCS / "figures" / f"{path.stem}.png", dpi=90, metadata={"Software": None})
