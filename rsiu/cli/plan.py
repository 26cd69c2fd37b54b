"""Write the runs that a simulator outside Python has to make, for an answer that allows for input error.

Each row has a run, a design, a seed and the inputs' parameters. Make each run with just those, add its result in a
column called `output`, and give the file to `rsiu compare`. Keep the columns `run` and `plan`.

examples:
  rsiu plan --input demand=sales.csv --designs 5 7 9 11 --replications 200 --out runs.csv
  rsiu plan --input arrival=door.csv --gaps --input service=till.xlsx --column minutes --family gamma \\
            --designs 'two tills' 'three tills' --replications 100 --goal min --out runs.xlsx
"""

import argparse
import os
from collections.abc import Mapping
from typing import Any

import rsiu
from rsiu.cli import options as shared
from rsiu.cli.report import Report, plain
from rsiu.files.cells import as_labels, clean
from rsiu.files.plan import Plan
from rsiu.files.source import Source
from rsiu.files.writing import check_target, write_table
from rsiu.inputs.fitting import fit_from_params
from rsiu.text import counted, wrap


class _ForInput(argparse.Action):
    """Keeps an option with the `--input` before it. Those before any `--input` are for all."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        groups = vars(namespace).setdefault("groups", [{}])
        if self.dest == "input":
            groups.append({})
        if self.dest == "column":
            values = [*groups[-1].get("column", []), values]
        groups[-1][self.dest] = True if self.nargs == 0 else values


def add_to(commands: Any) -> None:
    parser = shared.add_command(commands, "plan", run, "write the runs for a simulator outside Python", __doc__)
    add = parser.add_argument
    add("--input", action=_ForInput, required=True, metavar="NAME=FILE", help="an input and its data; one for each")
    add("--designs", nargs="+", action="extend", required=True, metavar="NAME", help="such as 5 7 9, or 5,7,9")
    add("--replications", type=int, required=True, metavar="N", help="of each design; gradient runs are added")
    add("--out", required=True, metavar="FILE", help="the file to write: .csv, .tsv or .xlsx")
    add("--goal", choices=["min", "max"], help="which mean is best; it can wait until `rsiu compare`")
    add("--seed", type=int, default=1, help="the same seed gives the same runs (default 1)")
    add("--force", action="store_true", help="replace the file if it exists")
    for_input = {
        flag: settings | {"action": _ForInput} | ({"nargs": 0} if settings.get("action") == "store_true" else {})
        for flag, settings in (shared.DATA_OPTIONS | shared.FILE_OPTIONS).items()
    }
    shared.add_options(parser, "for the --input before them or, before the first, for all", for_input)


def comparison_of(plan: Plan, goal: str, **options: Any) -> rsiu.Comparison:
    """Planning and comparing both start from the plan alone, so that they agree on the runs."""
    inputs = {name: fit_from_params(one["family"], one["params"], one["n"]) for name, one in plan.inputs.items()}
    problem = rsiu.Problem(None, plan.designs, inputs, goal=goal)
    return rsiu.Comparison(problem, plan.replications, rng=plan.seed, **options)


def run(options: argparse.Namespace) -> Report:
    check_target(options.out, options.force)
    if options.seed < 0:
        raise ValueError(f"--seed must be 0 or more; got {options.seed}.")
    designs = _designs(options.designs)
    models: dict[str, rsiu.Fit] = {}
    notes, cautions = [], []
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
        models[name], findings = _fitted(name, source, given)
        notes += source.notes
        cautions += [
            f"Input {name!r}: {finding}".replace(" Name no family, and the data are resampled instead.", "")
            for finding in findings
        ]

    inputs = {name: {"family": m.family, "params": plain(m.params), "n": m.n} for name, m in models.items()}
    plan = Plan(options.seed, options.replications, options.goal, designs, inputs, cautions)
    runs = comparison_of(plan, "max").ask()  # the runs are the same for either goal
    runs["plan"] = plan.cells(len(runs))
    write_table(options.out, runs, overwrite=options.force)

    size = f"{counted(len(designs), 'design')}, {counted(plan.replications, 'replication')} and gradient runs"
    lines = [
        f"Wrote {counted(len(runs), 'run')} to {options.out}: {size}.",
        *(f"{name}: {str(model).splitlines()[0]}." for name, model in models.items()),
        *(f"Warning: {caution}" for caution in cautions),
        "Make each run with its own design, seed and parameters, and add the results as a column called output. Then:",
    ]
    command = f"  rsiu compare {options.out}" + " --goal min|max" * (plan.goal is None)
    fields = {"file": options.out, "runs": len(runs), "columns": list(runs), **vars(plan)}
    return Report(runs, "\n".join([*map(wrap, lines), command]), fields, notes)


def _designs(words: list[str]) -> list[Any]:
    names = [clean(name) for name in (words[0].split(",") if len(words) == 1 else words)]
    seen: set[str] = set()
    for name in names:
        if not name or not name.isprintable() or name in seen:
            raise ValueError(
                f"Each design needs a name of its own, on one line; got {name!r}{' twice' * (name in seen)}."
            )
        seen.add(name)
    if len(names) < 2:
        raise ValueError("--designs needs two designs or more, such as --designs 5 7 9.")
    return as_labels(names)


def _fitted(name: str, source: Source, given: Mapping[str, Any]) -> tuple[rsiu.Fit, list[str]]:
    """A model that has parameters to hand to a simulator, and the reasons to doubt it."""
    if (family := given.get("family", "auto")) == "empirical":
        raise ValueError(f"An empirical input has no parameters for a simulator to read. Fit a named family to {name}.")
    data = shared.read_data(source, given)
    try:
        model = rsiu.fit(data, family)
    except ValueError as error:
        raise source.error(str(error)) from None
    if model.family != "empirical":
        return model, list(model.warnings)
    if not len(model.ranking):
        raise source.error(f"no family suits the data on {name}, and a plan needs one. Try --family categorical.")
    model = rsiu.fit(data, model.ranking.index[0])
    rejected = (
        f"Every family was rejected, and a plan can't resample the data, so it uses the best-ranked, {model.family}. "
        "The guarantee does not cover the error in that shape."
    )
    return model, [rejected, *model.warnings]
