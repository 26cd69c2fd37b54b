"""Write the runs that a simulator outside Python has to make, for an answer that allows for input error.

Each row has a run, a design, a seed and the inputs' parameters. Make each run with just those, add its result in a
column called `output`, and give the file to `rsiu compare`. Keep the columns `run` and `plan`.
With `--family empirical`, each row names a list of values in a second file, to draw from.

examples:
  rsiu plan --input demand=sales.csv --designs 5 7 9 11 --replications 200 --out runs.csv
  rsiu plan --input arrival=door.csv --arrivals --period 1D --input service=till.xlsx --family gamma \\
            --designs 'two tills' 'three tills' --replications 100 --goal min --out runs.xlsx
"""

import argparse
import os
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rsiu.cli import options as shared
from rsiu.cli.modelling import Model, Request, request_of
from rsiu.cli.planned import with_runs
from rsiu.cli.report import Report, plain
from rsiu.cli.stored_inputs import stored
from rsiu.files.cells import as_labels, clean
from rsiu.files.plan import Plan
from rsiu.files.writing import check_target, write_table
from rsiu.inputs.arrivals.data import clock_of
from rsiu.inputs.families.empirical import is_sample
from rsiu.inputs.findings import Finding
from rsiu.inputs.model import findings_of, summary_of
from rsiu.simulation.problem import point_estimates
from rsiu.text import counted, wrap


class _ForInput(argparse.Action):
    """Keeps an option with the `--input` before it. Those before any `--input` are for all."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        groups = vars(namespace).setdefault("groups", [{}])
        if self.dest == "input":
            groups.append({})
        if self.dest in ("column", "where", "censored"):
            values = [*groups[-1].get(self.dest, []), values]
        groups[-1][self.dest] = True if self.nargs == 0 else values


def add_to(commands: Any) -> None:
    parser = shared.add_command(commands, "plan", run, "write the runs for a simulator outside Python", __doc__)
    add = parser.add_argument
    add("--input", action=_ForInput, required=True, metavar="NAME=FILE", help="an input and its data; one for each")
    add("--designs", nargs="+", action="extend", required=True, metavar="NAME", help="such as 5 7 9, or 5,7,9")
    add("--replications", type=int, required=True, metavar="N", help="of each design; up to twice as many are added")
    add("--out", required=True, metavar="FILE", help="the file to write: .csv, .tsv or .xlsx")
    add("--goal", choices=["min", "max"], help="which mean is best; it can wait until `rsiu compare`")
    add("--seed", type=int, default=1, help="the same seed gives the same runs (default 1)")
    add("--force", action="store_true", help="replace the file if it exists")
    for_input = {
        flag: settings | {"action": _ForInput} | ({"nargs": 0} if settings.get("action") == "store_true" else {})
        for flag, settings in (shared.DATA_OPTIONS | shared.FILE_OPTIONS).items()
    }
    shared.add_options(parser, "for the --input before them or, before the first, for all", for_input)


def _samples_path(out: str) -> str:
    path = Path(out)
    return str(path.with_name(f"{path.stem}-samples{path.suffix}"))


def run(options: argparse.Namespace) -> Report:
    check_target(options.out, options.force)
    if options.seed < 0:
        raise ValueError(f"--seed must be 0 or more; got {options.seed}.")
    designs = _designs(options.designs)
    models: dict[str, Model] = {}
    inputs: dict[str, dict[str, Any]] = {}
    notes, findings, paths, calendars = [], [], [], []
    for own in options.groups[1:]:
        given = options.groups[0] | own
        name, _, path = given["input"].partition("=")
        if not path or not name.isidentifier():
            raise ValueError(f"--input takes NAME=FILE, such as demand=sales.csv; got {given['input']!r}.")
        if name in models:
            raise ValueError(f"Two inputs are called {name!r}. Rename one.")
        if os.path.exists(options.out) and os.path.samefile(path, options.out):
            raise ValueError(f"--out is {path}, which holds the data on {name}. Choose another name.")
        source = shared.source_of(path, given)
        paths.append(path)
        request = request_of(source, given)
        models[name], found = _fitted(name, request, given.get("family", "auto"))
        calendars += [f"{name}: {sentence}" for sentence in _calendar(models[name], request)]
        inputs[name] = stored(models[name], request)
        notes += source.notes
        findings += [{"input": name, "code": one.code, "facts": plain(dict(one.facts))} for one in found]

    plan = Plan(options.seed, options.replications, options.goal, designs, inputs, findings)
    plan, runs, samples = with_runs(plan)
    runs["plan"] = plan.cells(len(runs))
    samples_file = _samples_path(options.out) if len(samples) else None
    if samples_file:
        check_target(samples_file, options.force)
        if os.path.exists(samples_file) and any(os.path.samefile(samples_file, path) for path in paths):
            raise ValueError(f"The samples would replace {samples_file}, which holds data. Choose another --out.")
        write_table(samples_file, samples, overwrite=options.force)
    write_table(options.out, runs, overwrite=options.force)

    size = f"{counted(len(designs), 'design')}, {counted(plan.replications, 'replication')}"
    size += " and the runs that measure input error"
    lines = [
        f"Wrote {counted(len(runs), 'run')} to {options.out}: {size}.",
        *(line for name, model in models.items() for line in _described(name, model, inputs[name])),
        *calendars,
        *(f"Warning: {caution}" for caution in plan.warnings),
        *[
            f"A column NAME.sample names a list of values in {samples_file}. For each draw of that input, take a "
            "uniform u from the run's seed, and the value that is a share u of the way down the list."
        ]
        * bool(samples_file),
        "Make each run with its own design, seed and parameters, and add the results as a column called output. Then:",
    ]
    command = f"  rsiu compare {options.out}" + " --goal min|max" * (plan.goal is None)
    brief = {name: {key: one[key] for key in ("family", "params", "n")} for name, one in inputs.items()}
    fields = {
        "file": options.out,
        "samples": samples_file,
        "runs": len(runs),
        "columns": list(runs),
        **{name: getattr(plan, name) for name in ("seed", "replications", "goal", "designs")},
        "inputs": brief,
        "warnings": plan.warnings,
        "version": plan.version,
    }
    return Report(runs, "\n".join([*map(wrap, lines), command]), fields, notes)


def _described(name: str, model: Model, one: dict[str, Any]) -> list[str]:
    """The model, and how to draw from it where its columns don't say."""
    if "counts" in one and one.get("resampled"):
        return [
            f"{name}: arrivals replayed from {counted(one['n'], 'period')}. For each period of a run, draw a number k "
            f"from the list that {name}.sample names. The list {name}.period[k] has that period's times of arrival, "
            "from its start; if there is no such list, nobody came."
        ]
    if "counts" in one:
        return [
            f"{name}: Poisson arrivals, from {counted(one['n'], 'period')}, at the rate {name}.rates[i] from "
            f"{name}.edges[i] to the next edge. Where {name}.dispersion is above 0, multiply each period's rates by "
            "one gamma variate with mean 1 and that variance."
        ]
    seasons = "Its draws take the seasons' parameters in turn, from [0]."
    return [f"{name}: {str(model).splitlines()[0]}." + f" {seasons}" * ("period" in one)]


def _calendar(model: Any, request: Request) -> list[str]:
    """When a run's clock or its seasons begin, and in what unit."""
    data = summary_of(model)
    if request.arrivals:
        return clock_of(data).described(data.origin)
    names = data.names if (request.arguments["period"] or 1) > 1 else None
    return [f"Season [0] is {names[0]}."] if names else []


def _designs(words: list[str]) -> list[Any]:
    names = [clean(name) for name in (words[0].split(",") if len(words) == 1 else words)]
    seen: set[str] = set()
    for name in names:
        if not name or any(unicodedata.category(mark) in ("Cc", "Zl", "Zp") for mark in name) or name in seen:
            raise ValueError(
                f"Each design needs a name of its own, on one line; got {name!r}{' twice' * (name in seen)}."
            )
        seen.add(name)
    if len(names) < 2:
        raise ValueError("--designs needs two designs or more, such as --designs 5 7 9.")
    return as_labels(names)


def _fitted(name: str, request: Request, family: str) -> tuple[Model, Sequence[Finding]]:
    """A model to hand to a simulator, and the reasons to doubt it."""
    model: Any = request.fitted(family)
    if family != "auto" or request.arrivals or not is_sample(point_estimates({name: model})[name]):
        return model, findings_of(model)
    if not len(model.ranking):
        remedy = "--family empirical" if request.arguments["period"] in (None, 1) else "another --family"
        raise request.source.error(f"no family suits the data on {name}, and a plan needs one. Try {remedy}.")
    model = request.fitted(model.ranking.index[0])
    return model, [Finding.of("no family", family=model.family), *findings_of(model)]
