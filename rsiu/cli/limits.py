"""The flags of `rsiu compare` that give limits, tolerances and computed outputs."""

import argparse
import math
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from rsiu.cli.designs_file import value_of_each_design
from rsiu.files.source import Source
from rsiu.files.table import Table, read_table
from rsiu.text import design_name, listing


def add_limits(parser: argparse.ArgumentParser) -> None:
    repeated: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME=VALUE"}
    for side in ("most", "least"):
        meaning = f"an output's mean must be at {side} this; repeat it for several"
        parser.add_argument(f"--at-{side}", type=_limit, help=meaning, **repeated)
    parser.add_argument("--tolerance", type=_tolerance, help="how far past its limit is acceptable", **repeated)
    parser.add_argument(
        "--computed",
        type=_computed,
        help="an output that is fixed for each design, and so exact; FILE has a row for each design, and a column NAME",
        action="append",
        default=[],
        metavar="NAME[=FILE]",
    )


def _limit(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name.strip() and math.isfinite(float(value)):
            return name.strip(), float(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"give an output and a number, such as wait=60; got {text!r}")


def _tolerance(text: str) -> tuple[str, float]:
    try:
        if (given := _limit(text))[1] >= 0:
            return given
    except argparse.ArgumentTypeError:
        pass
    raise argparse.ArgumentTypeError(f"give an output and a finite number of 0 or more, such as wait=2; got {text!r}")


def _computed(text: str) -> tuple[str, str]:
    name, equals, path = text.partition("=")
    if not name.strip() or (equals and not path):
        raise argparse.ArgumentTypeError(f"give an output, such as cost, or cost=designs.csv; got {text!r}")
    return name.strip(), path


class Asked:
    """What those flags say. `listed` has the file of designs of each computed output that comes from one."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self.any = bool(options.at_most or options.at_least or options.tolerance or options.computed)
        self.listed: dict[str, Table] = {
            name: read_table(Source(path, encoding=options.encoding)) for name, path in options.computed if path
        }
        self._computed: list[str] = []

    def _listed_name(self, given: str) -> str | None:
        return next((name for name in self.listed if name.casefold() == given.casefold()), None)

    def from_runs(self, goal: str) -> list[str]:
        """The outputs that the runs must have, as the flags name them."""
        names = [goal, *(name for name, _ in (*self._options.at_most, *self._options.at_least))]
        return [name for name in dict.fromkeys(names) if not self._listed_name(name)]

    def arguments(self, goal: str, name_in_runs: Callable[[str], str]) -> dict[str, Any]:
        """`output`, `at_most`, `at_least` and `tolerance`, with each output under its full name."""

        def full_name(given: str) -> str:
            return self._listed_name(given) or name_in_runs(given)

        def full_name_if_any(given: str) -> str:
            try:
                return full_name(given)
            except ValueError:  # the flag's own error says more
                return given

        tolerance, computed = (self._by_name(flag, full_name_if_any) for flag in ("tolerance", "computed"))
        at_most, at_least = (self._by_name(flag, full_name) for flag in ("at_most", "at_least"))
        output, limited = full_name(goal), list(at_most | at_least)
        _check_names(output, limited, list(tolerance), list(computed))
        self._computed = list(computed)
        return {"output": output, "at_most": at_most, "at_least": at_least, "tolerance": tolerance}

    def _by_name(self, flag: str, full_name: Callable[[str], str]) -> dict[str, Any]:
        values = {}
        for given, value in getattr(self._options, flag):
            if (name := full_name(given)) in values:
                raise ValueError(f"--{flag.replace('_', '-')} is given twice for {name}. Keep one.")
            values[name] = value
        return values

    def computed(
        self, labels: Sequence[Any], runs_of: Callable[[str], tuple[pd.Series, pd.Series]]
    ) -> dict[str, Callable[[Any], float]]:
        """That argument, once `arguments` has found the names. `runs_of` gives each run's design and one output."""
        labels, values = list(dict.fromkeys(labels)), {}
        for name in self._computed:
            if name in self.listed:
                values[name] = value_of_each_design(self.listed[name], name, labels, self._options.design or [])
            else:
                values[name] = _fixed_values(name, labels, *runs_of(name))
        return {name: own.__getitem__ for name, own in values.items()}


def _check_names(output: str, limited: list[str], tolerated: list[str], computed: list[str]) -> None:
    for name in tolerated:
        if name not in limited:
            others = f"name one of {listing(limited)}" if limited else "leave --tolerance out"
            raise ValueError(
                f"--tolerance names {name!r}, which has no limit. Give it --at-most or --at-least, or {others}."
            )
    judged = list(dict.fromkeys([output, *limited]))
    for name in computed:
        if name not in judged:
            raise ValueError(
                f"--computed names {name!r}, which is neither the goal's --output nor has a limit. "
                f"Name one of {listing(judged)}."
            )
    if len(computed) == len(judged):
        raise ValueError(
            "The goal's output and every limit are --computed, so the answer needs no runs. Give a limit on a "
            "simulated output, with --at-most or --at-least."
        )


def _fixed_values(name: str, labels: Sequence[Any], designs: pd.Series, outputs: pd.Series) -> dict[Any, float]:
    values: dict[Any, float] = {}
    present = outputs.notna().to_numpy()
    for design, value in zip(designs[present].tolist(), outputs[present].tolist(), strict=True):
        if values.setdefault(design, value) != value:
            raise ValueError(
                f"--computed names {name!r}, but that varies: design {design_name(design)} has both {values[design]!r} "
                f"and {value!r}. Leave the flag out, and it is taken as simulated."
            )
    if absent := [label for label in labels if label not in values]:
        raise ValueError(f"--computed names {name!r}, but design {listing(absent, 5)} has no value of it. Give one.")
    return values
