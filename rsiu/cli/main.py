"""The `rsiu` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn, TextIO

import rsiu
from rsiu.cli import compare, demo, fit, plan


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def _parser() -> _Parser:
    parser = _Parser(prog="rsiu", description="Ranking and selection under input uncertainty.")
    parser.add_argument("--version", action="version", version=f"rsiu {rsiu.__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for command in (fit, compare, plan, demo):
        command.add_to(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore", rsiu.InputWarning)  # the reports repeat them
            report = options.run(options)
        others = [str(warning.message) for warning in caught]
        known = report.fields.get("warnings", ())
        for note in dict.fromkeys([*report.notes, *(other for other in others if other not in known)]):
            _print(f"Note: {note}", sys.stderr)
        _print(report.json() if options.json else report.text, sys.stdout)
        if getattr(options, "plot", None):
            report.save_plot(options.plot)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit would fail again
        return 1
    except KeyboardInterrupt:
        _print("rsiu: interrupted.", sys.stderr)
        return 130
    except Exception as error:
        _print("rsiu: error: " + " ".join(_explained(error).splitlines()), sys.stderr)
        return 1
    return 0


def _explained(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "there is not enough memory for this."
    if isinstance(error, ValueError | TypeError | OSError | ImportError):
        return str(error).replace("method='independent'", "--method independent")
    return f"unexpected {type(error).__name__}: {error}"


def _print(text: str, stream: TextIO) -> None:
    # A terminal that can't show a design's name should still show the answer.
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
