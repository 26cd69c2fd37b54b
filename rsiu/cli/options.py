"""The options that several commands share."""

import argparse
import importlib.util
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rsiu.cli.report import Report
from rsiu.files.source import TIME_FORMATS, Source
from rsiu.inputs.families.family import FAMILIES

FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "--sheet": {"help": "a workbook's sheet, by name or by position from 1"},
    "--header": {"type": int, "metavar": "LINE", "help": "the line that names the columns, or 0 if none does"},
    "--encoding": {"help": "such as cp1251 or shift_jis"},
    "--separator": {"metavar": "CHAR", "help": "such as ';', tab or space"},
    "--decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark, '.' or ','"},
}
DATA_OPTIONS: dict[str, dict[str, Any]] = {
    "--column": {"action": "append", "help": "a name, or a position from 1; repeat it for vectors"},
    "--family": {
        "choices": ["auto", *FAMILIES],
        "metavar": "NAME",
        "help": f"auto (the default), {', '.join(FAMILIES)}",
    },
    "--gaps": {"action": "store_true", "help": "fit the times between clock times or timestamps"},
    "--where": {
        "action": "append",
        "metavar": "COLUMN=VALUE",
        "help": "only these rows; repeat it for several columns",
    },
    "--arrivals": {"action": "store_true", "help": "fit a rate that varies with time, to times of arrival"},
    "--period": {"help": "the number of seasons, such as 7; with --arrivals, a length of time, such as 24 or 1D"},
    "--edges": {"metavar": "TIMES", "help": "where the rate of arrivals may change, such as 8,12,17 or 8:00,12:30"},
    "--start": {"metavar": "TIME", "help": "when a period of arrivals begins, such as 6:00, Monday or a number"},
    "--unit": {"help": "of the arrivals' gaps and rates, and of bare numbers: s (the default), min, h or D"},
    "--drop-outages": {"action": "store_true", "help": "leave out long spells with no arrivals"},
    "--poisson": {"choices": ["yes", "no"], "help": "whether arrivals are Poisson; by default periods are replayed"},
    "--censored": {
        "action": "append",
        "metavar": "COLUMN[=VALUE]",
        "help": "marks values that were cut short: by VALUE, which may be repeated, or else by 1, true or yes",
    },
    "--counts": {"metavar": "COLUMN", "help": "how often each value was seen, or how many arrived at each time"},
    "--dependent": {"choices": ["yes", "no"], "help": "whether the data's order matters; by default a test decides"},
    "--skip-missing": {"action": "store_true", "help": "leave out rows with no value, instead of stopping"},
    "--time-format": {"choices": TIME_FORMATS, "help": "what 12:30, 01/02/2024 or 45352.6 means"},
}
FILE_TITLE = "reading a file (detected unless given)"


def add_command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], Report], summary: str, description: str | None
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name, help=summary, description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.set_defaults(run=run)
    return parser


def add_plot(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--plot", metavar="FILE", type=_picture, help=f"draw {what}, to a .png, .svg or .pdf file")


def _picture(path: str) -> str:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise argparse.ArgumentTypeError(f"{path} must end in .png, .svg or .pdf")
    if importlib.util.find_spec("matplotlib") is None:
        raise argparse.ArgumentTypeError("plots need Matplotlib, which is the plot extra: pip install matplotlib")
    return path


def add_options(parser: argparse.ArgumentParser, title: str, options: Mapping[str, Mapping[str, Any]]) -> None:
    group = parser.add_argument_group(title)
    for flag, settings in options.items():
        group.add_argument(flag, **settings)


def source_of(path: str, given: Mapping[str, Any]) -> Source:
    return Source(path, **{flag[2:]: given.get(flag[2:]) for flag in FILE_OPTIONS})
