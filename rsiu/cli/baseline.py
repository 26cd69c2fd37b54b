"""`--baseline`: every design against one that the user names."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

import rsiu
from rsiu.cli.report import Report
from rsiu.display import Shown
from rsiu.files.cells import clean
from rsiu.files.returned import same_design
from rsiu.text import confidence, design_name, listing

_ROWS_SHOWN = 20


@dataclasses.dataclass(frozen=True)
class _Against(Shown):
    result: rsiu.SelectionResult
    baseline: Any
    table: pd.DataFrame
    alpha: float
    output: str | None

    def _report(self) -> list[str | pd.DataFrame]:
        rows, hidden = self.table, len(self.table) - _ROWS_SHOWN
        if hidden > 0:
            means = self.result.table["mean"].reindex(rows.index).to_numpy()
            behind = -means if self.result.goal == "max" else means
            rows = rows.iloc[np.lexsort([behind, ~rows.index.isin(self.result.subset)])[:_ROWS_SHOWN]]
        mean = f"mean {self.output}" if self.output else "mean"
        title = (
            f"Each design's {mean} minus that of design {design_name(self.baseline)}. With {confidence(self.alpha)} "
            "confidence, these intervals all hold:"
        )
        return [title, rows, f"... and {hidden:,} more, with --json" * (hidden > 0)]


def with_baseline(report: Report, name: str, alpha: float, output: str | None) -> Report:
    baseline = _design_called(clean(name), list(report.result.table.index))
    if output is not None:
        output = _output_called(output, list(report.result.outputs.columns.unique(0)))
    table, which = report.result.against(baseline, output), {"output": output} if output else {}
    return dataclasses.replace(
        report,
        text=f"{report.text}\n\n{_Against(report.result, baseline, table, alpha, output)}",
        fields={**report.fields, "baseline": baseline, "baseline_output": output, "against": table},
        view={"kind": "against", "baseline": baseline, **which},
    )


def _output_called(name: str, outputs: list[str]) -> str:
    found = [name] if name in outputs else [one for one in outputs if name.casefold() in one.casefold()]
    if len(found) != 1:
        raise ValueError(f"--baseline-output is {name!r}, but must name one of {listing(found or outputs)}.")
    return found[0]


def _design_called(name: str, labels: list[Any]) -> Any:
    """A design of several columns is written as it is printed, or with commas between its parts."""
    parts = [clean(part) for part in name.strip("()").split(",")]

    def matches(label: Any) -> bool:
        if isinstance(label, tuple):
            return len(label) == len(parts) and all(map(same_design, label, parts))
        return same_design(label, name)

    found = [label for label in labels if design_name(label) == name] or list(filter(matches, labels))
    if not found:
        raise ValueError(f"--baseline is {name!r}, which is not a design. The designs are {listing(labels)}.")
    return found[0]
