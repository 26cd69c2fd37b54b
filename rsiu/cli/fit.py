"""Fit input models to the data in a CSV, TSV, text or xlsx file, rank them, and check the data.

examples:
  rsiu fit service.csv
  rsiu fit sales.xlsx --column steak --family negative_binomial
  rsiu fit arrivals.txt --gaps --json
"""

import argparse
from typing import Any

import pandas as pd

import rsiu
from rsiu.cli import options as shared
from rsiu.cli.report import Report, plain
from rsiu.text import number, wrap


def add_to(commands: Any) -> None:
    parser = shared.add_command(commands, "fit", run, "rank input models for a file of data", __doc__)
    parser.add_argument("file", metavar="FILE", help="the observations")
    shared.add_plot(parser, "the fit against the data")
    shared.add_options(parser, "the data", shared.DATA_OPTIONS)
    shared.add_options(parser, shared.FILE_TITLE, shared.FILE_OPTIONS)


def run(options: argparse.Namespace) -> Report:
    source = shared.source_of(options.file, vars(options))
    data = shared.read_data(source, vars(options))
    model = rsiu.fit(data, options.family or "auto")
    summary = _summary(data)
    fields = {"n": model.n, **summary, "family": model.family, "params": model.params, "reason": model.reason}
    fields |= {"ranking": model.ranking, "warnings": model.warnings}
    return Report(model, _text(model, summary), fields, source.notes)


def _summary(data: pd.Series | pd.DataFrame) -> dict[str, Any]:
    """For vectors each figure is a list, and for labels None."""
    methods = {"mean": "mean", "sd": "std", "min": "min", "max": "max"}
    if data.to_numpy().dtype.kind not in "if":
        return dict.fromkeys(methods)
    figures = {name: getattr(data, method)() for name, method in methods.items()}
    return {name: plain(value.tolist() if data.ndim > 1 else value) for name, value in figures.items()}


def _text(model: rsiu.Fit, summary: dict[str, Any]) -> str:
    figures = [
        f"{name} {' '.join(map(number, value)) if isinstance(value, list) else number(value)}"
        for name, value in summary.items()
        if value is not None
    ]
    parts = [wrap(", ".join([f"n {model.n:,}", *figures])), str(model)]
    if len(model.ranking):
        formats = {"bic": "{:.1f}".format, "p_value": "{:.2g}".format}
        table = model.ranking.reset_index().to_string(index=False, formatters=formats, na_rep="")
        parts.append(f"{table}\nbic: less is better. p_value: goodness of fit; a small one rejects the family.")
    return "\n\n".join(parts)
