"""Fit input models to the data in a CSV, TSV, text or xlsx file, rank them, and check the data.

examples:
  rsiu fit service.csv
  rsiu fit sales.xlsx --column steak --family negative_binomial
  rsiu fit door.csv --arrivals --period 1D --json
  rsiu fit calls.csv --where area=north --period 7
  rsiu fit stays.csv --column days --censored finished=0
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd

import rsiu
from rsiu.cli import options as shared
from rsiu.cli.modelling import request_of
from rsiu.cli.report import Report, plain
from rsiu.display import printed
from rsiu.inputs.model import findings_of
from rsiu.text import number, wrap


def add_to(commands: Any) -> None:
    parser = shared.add_command(commands, "fit", run, "rank input models for a file of data", __doc__)
    parser.add_argument("file", metavar="FILE", help="the observations")
    shared.add_plot(parser, "the fit against the data")
    shared.add_options(parser, "the data", shared.DATA_OPTIONS)
    shared.add_options(parser, shared.FILE_TITLE, shared.FILE_OPTIONS)


def run(options: argparse.Namespace) -> Report:
    source = shared.source_of(options.file, vars(options))
    request = request_of(source, vars(options))
    model: Any = request.fitted(options.family or "auto")
    fields = {"n": int(model.n), "family": model.family, "params": model.params}
    fields["warnings"] = cautions = [finding.worded(flags=True) for finding in findings_of(model)]
    described = printed(model, cautions)
    if request.arrivals:
        return Report(model, described, fields | {"table": model.table}, source.notes)
    data, counts, _ = request.observed
    summary = _summary(data if counts is None else data.iloc[np.repeat(np.arange(len(data)), counts)])
    fields |= {**summary, "reason": model.reason, "ranking": model.ranking}
    return Report(model, _text(model, summary, described), fields, source.notes)


def _summary(data: pd.Series | pd.DataFrame) -> dict[str, Any]:
    """For vectors each figure is a list, and for labels None."""
    methods = {"mean": "mean", "sd": "std", "min": "min", "max": "max"}
    if data.to_numpy().dtype.kind not in "if":
        return dict.fromkeys(methods)
    figures = {name: getattr(data, method)() for name, method in methods.items()}
    return {name: plain(value.tolist() if data.ndim > 1 else value) for name, value in figures.items()}


def _text(model: rsiu.Fit, summary: dict[str, Any], described: str) -> str:
    figures = [
        f"{name} {' '.join(map(number, value)) if isinstance(value, list) else number(value)}"
        for name, value in summary.items()
        if value is not None
    ]
    parts = [wrap(", ".join([f"n {model.n:,}", *figures])), described]
    if len(model.ranking):
        formats = {"bic": "{:.1f}".format, "p_value": "{:.2g}".format}
        by_season = np.ndim(model.params[0]) and summary["mean"] is not None and not np.ndim(summary["mean"])
        ranking = model.ranking.drop(columns="params") if by_season else model.ranking  # too wide for a line
        table = ranking.reset_index().to_string(index=False, formatters=formats, na_rep="")
        parts.append(f"{table}\nbic: less is better. p_value: goodness of fit; a small one rejects the family.")
    return "\n\n".join(parts)
