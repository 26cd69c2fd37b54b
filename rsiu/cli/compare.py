"""Say which designs could be the best, from a table of outputs or from the runs of a plan.

A table is wide, with a column for each design, or long, with a row for each output. It can't show input error.
The file from `rsiu plan`, with a column `output` added, gives an answer that allows for it.

examples:
  rsiu compare waits.csv --goal min
  rsiu compare results.xlsx --goal max --design scenario --output profit
  rsiu compare runs-part1.csv runs-part2.csv --goal max --json
"""

import argparse
import dataclasses
import re
from typing import Any

import rsiu
from rsiu import checks
from rsiu.cli import options as shared
from rsiu.cli.plan import comparison_of
from rsiu.cli.report import Report, selection_fields
from rsiu.cli.wording import with_flags
from rsiu.files.outputs import outputs
from rsiu.files.returned import Returned, plan_column
from rsiu.files.table import Table, read_table
from rsiu.inference.assumptions import qualified

_PLAN_METHODS = ["joint", "additive", "subset"]
_NO_GOAL = "Say whether the least or the greatest output is best, with --goal min or --goal max."
_COLUMNS: dict[str, dict[str, Any]] = {
    "--column": {"action": "append", "help": "a design of a wide table; repeat it for each"},
    "--design": {"action": "append", "metavar": "COLUMN", "help": "the designs of a long table; repeat it for several"},
    "--output": {"metavar": "COLUMN", "help": "the outputs of a long table or a plan"},
    "--replication": {"metavar": "COLUMN", "help": "what pairs the outputs of a long table"},
}


def add_to(commands: Any) -> None:
    parser = shared.add_command(commands, "compare", run, "find the best designs from a file of outputs", __doc__)
    parser.add_argument("files", nargs="+", metavar="FILE", help="a table of outputs, or all the parts of a plan")
    parser.add_argument("--goal", choices=["min", "max"], help="which mean is best; needed unless the plan says")
    parser.add_argument("--alpha", type=float, default=0.05, help="the error rate (default 0.05)")
    parser.add_argument("--delta", type=float, default=0.0, help="a difference that doesn't matter (default 0)")
    parser.add_argument(
        "--method",
        help="for a table: paired (the default), independent or pooled; for a plan: joint (the default), additive "
        "or subset",
    )
    shared.add_plot(parser, "the intervals")
    shared.add_options(parser, "columns, by name or by position from 1 (detected unless given)", _COLUMNS)
    shared.add_options(parser, shared.FILE_TITLE, shared.FILE_OPTIONS)


def run(options: argparse.Namespace) -> Report:
    tables = [read_table(shared.source_of(path, vars(options))) for path in options.files]
    result = _from_plan(tables, options) if any(map(plan_column, tables)) else _from_table(tables, options)
    notes = [note for table in tables for note in table.source.notes]
    return Report(result, str(result), selection_fields(result), notes)


def _from_table(tables: list[Table], options: argparse.Namespace) -> rsiu.SelectionResult:
    table = tables[0]
    if len(tables) > 1:
        raise ValueError("Several files must be the parts of one plan, but none of these has its column 'plan'.")
    # Read as plain outputs, the runs at shifted parameters would bias every mean.
    planned = all(map(table.named, ("run", "design", "seed"))) and any("." in c.name for c in table.columns)
    if planned and options.design is None:
        raise table.source.error(
            "this looks like a plan that has lost its column 'plan'. Give the file that `rsiu plan` wrote as well. "
            "If it is a plain table of outputs, give --design design."
        )
    frame = outputs(table, options.column, options.design, options.output, options.replication)
    if options.goal is None:
        raise ValueError(_NO_GOAL)
    method = options.method or "paired"
    return rsiu.compare_outputs(frame, goal=options.goal, alpha=options.alpha, delta=options.delta, method=method)


def _from_plan(tables: list[Table], options: argparse.Namespace) -> rsiu.SelectionResult:
    if options.column or options.design or options.replication:
        raise ValueError("A plan names its own columns. Leave out --column, --design and --replication.")
    method = checks.one_of("For a plan, --method", options.method or "joint", _PLAN_METHODS)
    returned = Returned(tables, options.output)
    plan = returned.plan
    if (goal := options.goal or plan.goal) is None:
        raise ValueError(_NO_GOAL)
    if plan.version == 1:
        tables[0].source.note("an earlier rsiu made this plan, so it assumes each input's family and independent data.")
    comparison = comparison_of(plan, goal, alpha=options.alpha, delta=options.delta, method=method)
    cautions = [*plan.warnings, *returned.check(comparison.ask())]
    if plan.goal not in (None, goal):
        cautions.append(f"The plan was made with the goal {plan.goal}, but this answer is for {goal}.")
    comparison.tell(returned.outputs)
    result = comparison.result
    # Only those about inputs, since the rest may quote a design such as period=7.
    cautions += [with_flags(one) if one.startswith("Input ") else one for one in result.warnings]
    findings = {
        name: [c.partition(": ")[2] for c in cautions if c.startswith(f"Input {name!r}")] for name in plan.inputs
    }
    # An input that was fitted again from its data may have qualified the guarantee already.
    bare = re.sub(r"^This guarantee may not hold.*? Otherwise, (.)", lambda match: match[1].upper(), result.guarantee)
    return dataclasses.replace(
        result,
        guarantee=qualified(bare, findings),
        warnings=tuple(dict.fromkeys(cautions)),
    )
