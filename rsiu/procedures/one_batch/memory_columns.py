"""The columns of a table in memory: pandas, polars or Arrow, a mapping, or a structured array."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rsiu.inputs.data import declares_categories, has_mask, is_number_text
from rsiu.kernels.base import Floats
from rsiu.procedures.one_batch.columns import TableColumn
from rsiu.procedures.one_batch.table_reader import DESIGN_NAMES


class MemoryColumn(TableColumn):
    def __init__(self, label: Any, position: int, values: Any, *, is_index: bool = False) -> None:
        self.label, self.name, self.position, self.is_index = label, str(label).strip(), position, is_index
        self.output_name, self._categorical = str(label), declares_categories(values)
        if isinstance(values, np.ma.MaskedArray):
            self.masked = int(np.ma.count_masked(values))
            values = np.where(values.mask, np.array(None), values.data) if self.masked else values.data
        else:
            self.masked = 0
        if hasattr(values, "to_pylist") and values.null_count:  # as an array, Arrow's null category can become a value
            values = values.to_pylist()
        if isinstance(values, Iterator):
            values = list(values)
        if isinstance(values, list | tuple):
            values = pd.Series(values)  # NumPy would split tuples, and turn numbers beside text into text
        self.cells = np.asarray(values)
        if self.cells.ndim != 1:
            raise ValueError(f"Column {self} must be a list of values; got {type(values).__name__} {self.cells.shape}.")

    def __str__(self) -> str:
        return repr(self.label)

    @cached_property
    def kind(self) -> str:
        """A column with no values counts as numbers, so that a design whose runs all failed is not skipped."""
        if self.cells.dtype.kind == "M":
            return "time"
        if self.cells.dtype.kind not in "OUST":
            return "text" if self._categorical else "number"
        sample = self.cells[pd.notna(self.cells)][:200].tolist()
        if sample and all(hasattr(cell, "year") for cell in sample):
            return "time"
        if sample and all(isinstance(cell, str) for cell in sample) and self.counts.min() > 1:
            return "text"
        text = sum(isinstance(cell, str | bytes | tuple) and not is_number_text(cell) for cell in sample)
        return "text" if 3 * (len(sample) - text) < text else "number"

    @cached_property
    def whole_numbers(self) -> Floats | None:
        present = pd.notna(self.cells)
        cells = self.cells[present]
        if cells.dtype.kind not in "iuf" and not all(isinstance(cell, numbers.Real) for cell in cells):
            return None
        values = np.full(len(present), np.nan)
        values[present] = cells
        return values if (np.isfinite(values) & (values == np.floor(values)))[present].all() else None

    @property
    def has_gaps(self) -> bool:
        return bool(pd.isna(self.cells).any())

    @property
    def is_measure(self) -> bool:
        return self.kind == "number" and not self.is_index


def named_columns(table: Any, wanted: Sequence[Any]) -> list[MemoryColumn] | None:
    """The columns, or None if the table has no names for them. `wanted` may name levels of a pandas index."""
    levels: list[tuple[Any, Any]] = []
    if isinstance(table, pd.DataFrame):
        items = list(table.items())
        names = [name for name in table.index.names if name is not None and name not in table.columns]
        levels = [(name, table.index.get_level_values(name)) for name in names]
    elif isinstance(table, Mapping):
        items = _aligned(table)
    elif hasattr(table, "column_names"):  # Arrow
        items = list(zip(table.column_names, table.columns, strict=True))
    elif hasattr(table, "get_columns"):  # polars
        items = [(series.name, series) for series in table.get_columns()]
    elif isinstance(table, np.ndarray) and table.dtype.names:
        items = [(name, table[name]) for name in table.dtype.names]
    elif hasattr(type(table), "collect"):
        raise TypeError("The table is lazy. Give table.collect().")
    else:
        return None
    labels = pd.Index([label for label, _ in items], dtype=object, tupleize_cols=False)
    if labels.has_duplicates:
        raise ValueError(f"Two columns are called {labels[labels.duplicated()][0]!r}. Rename one.")
    columns = [MemoryColumn(label, n, values) for n, (label, values) in enumerate(items, 1)]
    index = [MemoryColumn(name, 0, values, is_index=True) for name, values in levels]
    return columns + [level for level in index if level.label in wanted or _has_a_role(level, len(columns))]


def _has_a_role(level: MemoryColumn, columns: int) -> bool:
    """Most indexes only name the replications of a wide table."""
    name = level.name.casefold()
    names_designs = level.repeats and (name in DESIGN_NAMES or columns == 1)
    return name == "design" or names_designs or level.replication_rank is not None


def _aligned(table: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
    """Series with the same index in different orders are matched by it, as pandas would match them."""
    series = list(table.values())
    if series and all(isinstance(one, pd.Series) and one.index.is_unique for one in series):
        index = series[0].index
        if all(len(one) == len(index) and one.index.isin(index).all() for one in series):
            return [(label, one.reindex(index)) for label, one in table.items()]
    return list(table.items())


def array_columns(table: Any) -> list[MemoryColumn]:
    try:
        array = np.ma.array(table) if has_mask(table) else np.asarray(table)
    except ValueError:
        raise ValueError(
            "The rows differ in length. For unequal samples, give a dict from design to outputs."
        ) from None
    if array.ndim != 2 or not array.shape[1]:
        raise ValueError(
            f"An array needs a row for each replication and a column for each design; got shape {array.shape}."
        )
    return [MemoryColumn(n, n + 1, values) for n, values in enumerate(array.T)]
