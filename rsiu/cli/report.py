"""What a command gives back, and how it is printed."""

import io
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

import rsiu
from rsiu.storage.atomic import write_atomically


@dataclass(frozen=True)
class Report:
    """A command's result object, that result as text and as JSON fields, and notes on reading the files."""

    result: Any
    text: str
    fields: Mapping[str, Any]
    notes: Sequence[str] = ()
    view: Mapping[str, Any] = field(default_factory=dict)  # the options of its plot

    def json(self) -> str:
        return json.dumps(plain(self.fields), indent=2, allow_nan=False)

    def save_plot(self, path: str) -> None:
        from matplotlib.figure import Figure  # needs no window, unlike pyplot

        figure, picture = Figure(figsize=(7.5, 4.5), layout="constrained"), io.BytesIO()
        self.result.plot(figure.subplots(), **self.view)
        figure.savefig(picture, format=path.rsplit(".", 1)[1].lower(), dpi=130)
        write_atomically(path, picture.getvalue())


def plain(value: Any) -> Any:
    """The value in JSON's types, with null for what is not finite, and a table as a list of rows."""
    if isinstance(value, pd.DataFrame):
        if isinstance(value.index, pd.MultiIndex):
            value = value.set_axis(value.index.to_flat_index().rename("design"))
        value = value.reset_index().to_dict("records")
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value


def selection_fields(result: rsiu.SelectionResult) -> dict[str, Any]:
    names = "best subset certified guarantee goal method measured_by replications observations table advice warnings"
    fields = {name: getattr(result, name) for name in names.split()}
    outputs = {name: result.outputs[name] for name in result.outputs.columns.unique(0)}
    fields |= {"recommended": result.recommended, "top": result.top, "leaders": result.leaders, "outputs": outputs}
    if (variance := getattr(result, "variance", None)) is not None:
        rows = zip(
            variance.index, variance.to_dict("records"), vars(result)["shares_se"].to_dict("records"), strict=True
        )
        fields["variance"] = [{"design": design, "sources": sources, "shares_se": se} for design, sources, se in rows]
    return fields
