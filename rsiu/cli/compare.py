"""Say which designs could be the best, from a table of outputs or from the runs of a plan.

A table is wide, with a column for each design, or long, with a row for each output. It can't show input error.
The file from `rsiu plan`, with a column `output` added, gives an answer that allows for it.
Several outputs are the columns of a long table or a plan, or come in a file each.

examples:
  rsiu compare waits.csv --goal min
  rsiu compare results.xlsx --goal max --design scenario --output profit
  rsiu compare runs-part1.csv runs-part2.csv --goal max --json
  rsiu compare cost=costs.csv wait=waits.csv --goal min --output cost --at-most wait=60 --baseline today
  rsiu compare wait=waits.csv --goal min --output beds --computed beds=designs.csv --at-most wait=6 --tolerance wait=1
"""

import argparse
import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rsiu
from rsiu import checks
from rsiu.cli import options as shared
from rsiu.cli.baseline import with_baseline
from rsiu.cli.limits import Asked, add_limits
from rsiu.cli.planned import comparison_of
from rsiu.cli.report import Report, selection_fields
from rsiu.files.outputs import outputs
from rsiu.files.plan import Plan
from rsiu.files.returned import Returned, plan_column
from rsiu.files.table import Table, read_table
from rsiu.legacy import plans as legacy
from rsiu.procedures.result import guarantee_of
from rsiu.text import listing

_PLAN_METHODS = ["joint", "additive", "subset"]
_NO_GOAL = "Say whether the least or the greatest output is best, with --goal min or --goal max."
_COLUMNS: dict[str, dict[str, Any]] = {
    "--column": {"action": "append", "help": "a design of a wide table; repeat it for each"},
    "--design": {"action": "append", "metavar": "COLUMN", "help": "the designs of a long table; repeat it for several"},
    "--output": {"metavar": "COLUMN", "help": "the goal's output: a column of a long table or a plan, or a file"},
    "--replication": {"metavar": "COLUMN", "help": "what pairs the outputs of a long table"},
}


def add_to(commands: Any) -> None:
    parser = shared.add_command(commands, "compare", run, "find the best designs from a file of outputs", __doc__)
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a table of outputs; one for each output, as FILE or NAME=FILE; or a plan's parts",
    )
    parser.add_argument("--goal", choices=["min", "max"], help="which mean is best; needed unless the plan says")
    parser.add_argument("--alpha", type=float, default=0.05, help="the error rate (default 0.05)")
    parser.add_argument("--delta", type=float, default=0.0, help="a difference that doesn't matter (default 0)")
    add_limits(parser)
    parser.add_argument("--top", type=int, default=1, metavar="N", help="keep the best N designs (default 1)")
    parser.add_argument("--baseline", metavar="DESIGN", help="also compare every design with this one")
    parser.add_argument("--baseline-output", metavar="NAME", help="do that in this output, instead of the goal's")
    parser.add_argument(
        "--skip-missing", action="store_true", help="go on without a table's missing outputs, instead of stopping"
    )
    parser.add_argument(
        "--method",
        help="for a table: paired (the default), independent or pooled; for a plan: joint (the default), additive "
        "or subset",
    )
    shared.add_plot(parser, "the intervals")
    shared.add_options(parser, "columns, by name or by position from 1 (detected unless given)", _COLUMNS)
    shared.add_options(parser, shared.FILE_TITLE, shared.FILE_OPTIONS)


def run(options: argparse.Namespace) -> Report:
    if options.baseline_output is not None and options.baseline is None:
        raise ValueError("--baseline-output needs --baseline, the design to compare the others with.")
    names, paths = zip(*map(_name_and_path, options.files), strict=True)
    tables, asked = [read_table(shared.source_of(path, vars(options))) for path in paths], Asked(options)
    if any(map(plan_column, tables)):
        if any(names):
            raise ValueError("A plan's outputs are named by its columns. Give its files with no NAME= before them.")
        result = _from_plan(tables, asked, options)
    else:
        stems = [name or Path(path).stem for name, path in zip(names, paths, strict=True)]
        result = _from_tables(tables, stems if len(tables) > 1 or any(names) else [], asked, options)
    notes = [note for table in (*tables, *asked.listed.values()) for note in table.source.notes]
    report = Report(result, str(result), selection_fields(result), notes)
    if options.baseline is None:
        return report
    return with_baseline(report, options.baseline, options.alpha, options.baseline_output)


def _name_and_path(argument: str) -> tuple[str, str]:
    name, _, path = argument.partition("=")
    return (name, path) if name and path and not os.path.exists(argument) else ("", argument)


def _from_tables(
    tables: list[Table], names: list[str], asked: Asked, options: argparse.Namespace
) -> rsiu.SelectionResult:
    """With `names`, each table is one output."""
    for table in tables:
        _refuse_lost_plan(table, options)
    arguments = _file_for_each(tables, names, asked, options) if names else _one_file(tables[0], asked, options)
    if options.goal is None:
        raise ValueError(_NO_GOAL)
    question = {name: getattr(options, name) for name in ("goal", "alpha", "delta", "top", "skip_missing")}
    return rsiu.compare_outputs(**arguments, **question, method=options.method or "paired")


def _one_file(table: Table, asked: Asked, options: argparse.Namespace) -> dict[str, Any]:
    column, design, replication, gaps = options.column, options.design, options.replication, options.skip_missing
    if options.output is None and not asked.any:
        return {"table": outputs(table, column, design, None, replication, gaps=gaps)}
    if options.output is None and not table.named("output"):
        raise ValueError(
            "Limits are on named outputs, so name the goal's with --output. Give a long table with a column for each "
            "output, or a file for each as NAME=FILE."
        )
    goal = options.output or "output"
    named = asked.arguments(goal, lambda name: table.column(name).output_name)
    frame = outputs(table, column, design, asked.from_runs(goal), replication, gaps=gaps, rest=True)
    named["computed"] = asked.computed(frame["design"].tolist(), lambda name: (frame["design"], frame[name]))
    counter = "replication" if "replication" in frame else None
    return {"table": frame, "design": "design", "replication": counter, **named}


def _file_for_each(tables: list[Table], names: list[str], asked: Asked, options: argparse.Namespace) -> dict[str, Any]:
    if options.output is None and len(names) > 1:
        raise ValueError(
            "Several files must be the parts of one plan, or one for each output, and none of these has a column "
            f"'plan'. Say which output the goal is about with --output: {listing(names)}."
        )
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"Two files give the output {twice[0]!r}. Name each one, as NAME=FILE.")
    named = asked.arguments(options.output or names[0], partial(_full_name, names))
    needed = {named["output"], *named["at_most"], *named["at_least"]}
    frames = {
        name: outputs(
            table,
            options.column,
            options.design,
            None,
            options.replication,
            gaps=options.skip_missing or name not in needed,
        )
        for name, table in zip(names, tables, strict=True)
    }
    labels = _runs_of(frames[names[0]])[0].tolist()
    return {"table": frames, **named, "computed": asked.computed(labels, lambda name: _runs_of(frames[name]))}


def _runs_of(frame: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The design and the output of each run in a wide or long frame."""
    if "design" in frame:
        return frame["design"], frame["output"]
    return pd.Series(frame.columns.to_flat_index().repeat(len(frame))), pd.Series(np.ravel(frame, order="F"))


def _full_name(names: list[str], part: str) -> str:
    found = [part] if part in names else [name for name in names if part.casefold() in name.casefold()]
    if not found:
        raise ValueError(
            f"No file gives the output {part!r}. They give {listing(names)}; to rename one, use NAME=FILE."
        )
    if len(found) > 1:
        raise ValueError(f"The output {part!r} could be any of {listing(found)}. Give more of its name.")
    return found[0]


def _refuse_lost_plan(table: Table, options: argparse.Namespace) -> None:
    # Read as plain outputs, the runs at shifted parameters would bias every mean.
    planned = all(map(table.named, ("run", "design", "seed"))) and any("." in c.name for c in table.columns)
    if planned and options.design is None:
        raise table.source.error(
            "this looks like a plan that has lost its column 'plan'. Give the file that `rsiu plan` wrote as well. "
            "If it is a plain table of outputs, give --design design."
        )


def _from_plan(tables: list[Table], asked: Asked, options: argparse.Namespace) -> rsiu.SelectionResult:
    if options.column or options.design or options.replication:
        raise ValueError("A plan names its own columns. Leave out --column, --design and --replication.")
    if options.skip_missing:
        raise ValueError("A plan needs every one of its runs. Leave out --skip-missing, and make any that are missing.")
    method = checks.one_of("For a plan, --method", options.method or "joint", _PLAN_METHODS)
    named = asked.arguments(options.output or "output", str)
    returned = Returned(tables, named["output"], asked.from_runs(named["output"]))
    plan = returned.plan
    if (goal := options.goal or plan.goal) is None:
        raise ValueError(_NO_GOAL)
    if note := legacy.NOTES.get(plan.version):
        tables[0].source.note(note)
    several = len(returned.outputs.columns) > 2 or asked.any

    def runs_of(name: str) -> tuple[pd.Series, pd.Series]:
        planned = comparison_of(plan, goal, {}).ask()
        returned.check(planned)
        return planned["design"], returned.outputs[name]

    named["computed"] = asked.computed(plan.designs, runs_of)
    comparison = comparison_of(
        plan, goal, named if several else {}, alpha=options.alpha, delta=options.delta, top=options.top, method=method
    )
    cautions = [*plan.warnings, *returned.check(comparison.ask())]
    if plan.goal not in (None, goal):
        cautions.append(f"The plan was made with the goal {plan.goal}, but this answer is for {goal}.")
    comparison.tell(returned.outputs if several else returned.outputs.set_axis(["run", "output"], axis=1))
    return _with_findings(comparison.result, plan, cautions)


def _with_findings(result: rsiu.SelectionResult, plan: Plan, cautions: list[str]) -> rsiu.SelectionResult:
    """Add what the checks found when the plan was made, since it may not hold the data to find that again."""
    guarantee = guarantee_of(result)
    refound = [(name, finding) for name, found in guarantee.findings.items() for finding in found]
    findings = {name: [one for about, one in plan.found + refound if about == name] for name in plan.inputs}
    fresh = [(name, one) for name, one in refound if not legacy.restates(plan.version, findings[name], one)]
    flagged = [f"Input {name!r}: {one.worded(flags=True)}" for name, one in fresh]
    others = result.warnings[len(refound) :]  # a result's warnings start with its inputs' findings
    warnings = tuple(dict.fromkeys([*cautions, *flagged, *others]))
    return replace(result, guarantee=replace(guarantee, findings=findings), warnings=warnings)
