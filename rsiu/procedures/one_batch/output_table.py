"""The shapes in which users hold a table of outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rsiu import checks
from rsiu.inputs.data import as_observations
from rsiu.kernels.base import Floats

_OUTPUT_NAMES = ("output", "value", "result", "y")
_REPLICATION_NAMES = ("replication", "rep", "run", "seed")


def outputs_by_design(
    table: Any, design: Any, output: Any, replication: Any, *, paired: bool
) -> tuple[list[Any], list[Floats]]:
    """Each design's label and outputs. Paired outputs are in one order of replications."""
    if isinstance(table, pd.DataFrame):
        columns = _from_frame(table, design, output, replication, paired)
    elif any(name is not None for name in (design, output, replication)):
        raise TypeError("design, output and replication name the columns of a DataFrame; this table is not one.")
    elif isinstance(table, Mapping):
        columns = list(table.items())
    else:
        try:
            array = np.asarray(table)
        except ValueError:
            raise ValueError(
                "The rows differ in length. For unequal samples, give a dict from design to outputs."
            ) from None
        if array.ndim != 2:
            raise ValueError(
                f"An array needs a row for each replication and a column for each design; got shape {array.shape}."
            )
        columns = list(enumerate(array.T))
    if not columns:
        raise ValueError("The table has no designs.")
    outputs = [_numbers(label, values, paired) for label, values in columns]
    if paired and len({len(values) for values in outputs}) > 1:
        raise ValueError(
            "Paired outputs need the same replications for every design, but their numbers run from "
            f"{min(map(len, outputs))} to {max(map(len, outputs))}. Fill the gaps, or use method='independent'."
        )
    return [label for label, _ in columns], outputs


def _numbers(label: Any, values: Any, paired: bool) -> Floats:
    array = np.asarray(values)
    if not paired and array.ndim == 1 and (present := np.flatnonzero(pd.notna(array))).size:
        array = array[: present[-1] + 1]  # a shorter column of a wide table ends in blanks
    try:
        numbers = as_observations(array)
    except (TypeError, ValueError) as error:
        hint = " For columns of unequal length use method='independent'." if paired else ""
        raise type(error)(f"The outputs of design {label!r}: {error}{hint}") from None
    if numbers.dtype.kind == "U" or numbers.ndim > 1:
        raise ValueError(
            f"The outputs of design {label!r} must be numbers. For a long table, give design= and output=."
        )
    return numbers.astype(np.float64)


def _named(frame: pd.DataFrame, names: tuple[str, ...]) -> Any:
    return next((column for name in names for column in frame if str(column).strip().lower() == name), None)


def _from_frame(frame: pd.DataFrame, design: Any, output: Any, replication: Any, paired: bool) -> list[tuple[Any, Any]]:
    if frame.columns.has_duplicates:
        raise ValueError(f"Two columns are called {frame.columns[frame.columns.duplicated()][0]!r}. Rename one.")
    for role, column in (("design", design), ("output", output), ("replication", replication)):
        if column is not None and column not in frame:
            checks.one_of(role, column, map(str, frame.columns))
            raise ValueError(f"{role} must be a column's label, of the same type; got {column!r}.")
    if replication is None:
        replication = _named(frame, _REPLICATION_NAMES)
        if replication is not None and frame[replication].dtype.kind == "f" and (frame[replication].dropna() % 1).any():
            replication = None  # fractions are the outputs of a design that happens to have such a name
    if design is None:
        text = [
            c
            for c in frame
            if c != replication
            and frame[c].head(1000).map(lambda v: isinstance(v, str)).all()
            and frame[c].duplicated().any()
        ]
        design = _named(frame, ("design",))
        design = text[0] if design is None and len(text) == 1 else design
    if design is None and output is None:
        return [(column, frame[column]) for column in frame if column != replication]

    others = [column for column in frame if column not in (design, replication)]
    if output is None:
        output = others[0] if len(others) == 1 else _named(frame, _OUTPUT_NAMES)
    if design is None or output is None:
        raise ValueError(
            f"This looks like a long table. Name its columns with design= and output=, from {list(frame)}."
        )
    keys = [design] if replication is None else [design, replication]
    if frame[keys].isna().any(axis=None):
        raise ValueError(f"Some rows have no {' or no '.join(map(repr, keys))}. Fill them in.")
    if paired and replication is not None:
        if (repeated := frame.duplicated(keys)).any():
            label, number = frame.loc[repeated, keys].to_numpy()[0]
            raise ValueError(f"Design {label!r} has replication {number!r} twice. Remove one, or renumber them.")
        wide = frame.pivot(index=replication, columns=design, values=output)
        return [(label, wide[label]) for label in frame[design].drop_duplicates().tolist()]
    if frame[output].isna().any():
        raise ValueError(f"Row {frame.index[frame[output].isna()][0]!r} has no output. Fill it in, or remove the row.")
    groups = frame.groupby(design, sort=False, observed=True)[output]
    return list(zip(frame[design].drop_duplicates().tolist(), (values for _, values in groups), strict=True))
