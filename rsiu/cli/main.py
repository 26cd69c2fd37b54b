"""The `rsiu` command."""

import argparse
from collections.abc import Sequence

from rsiu import __version__
from rsiu.cli import demo


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="rsiu", description="Ranking and selection under input uncertainty.")
    parser.add_argument("--version", action="version", version=f"rsiu {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    demo.add_to(commands)
    options = parser.parse_args(arguments)
    options.run(options)
    return 0
