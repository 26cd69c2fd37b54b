"""What can be told about one column of a table, whether it came from a file or from memory."""

import re
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rsiu.kernels.base import Floats, Ints

_REPLICATION_NAMES = ("replication", "rep", "replicate", "run", "trial", "iteration", "seed")
_ID_NAME = re.compile(
    r"(.*[ _.])?id|index|idx|#|no\.?|nr\.?|row(names?|[ _]?(nr|number))?|obs|unnamed: \d+(\.\d+)?|level_\d+"
    rf"|__index_level_\d+__|({'|'.join(_REPLICATION_NAMES)})([ _.]?(id|no\.?|number|#))?",
    re.IGNORECASE,
)
_ROW_STEMS = {*_REPLICATION_NAMES, "r", "day", "week"}


class TableColumn(ABC):
    name: str  # empty where the table gives none
    position: int  # from 1
    output_name: str  # in a result, if it holds one of several outputs
    cells: Any

    @property
    @abstractmethod
    def kind(self) -> str:
        """One of "number", "time", "text" and "empty"."""

    @property
    @abstractmethod
    def whole_numbers(self) -> Floats | None:
        """The values, if every one that is there is a whole number. A gap is NaN."""

    @property
    @abstractmethod
    def has_gaps(self) -> bool: ...

    @property
    def is_measure(self) -> bool:
        """Whether its values are of a kind that a simulation could put out."""
        return self.kind == "number"

    @cached_property
    def _codes(self) -> Ints:
        return pd.factorize(pd.Series(self.cells), use_na_sentinel=False)[0]

    @cached_property
    def counts(self) -> Ints:
        """How often each distinct value comes up."""
        return np.bincount(self._codes)

    @property
    def repeats(self) -> bool:
        return len(self.counts) < len(self.cells)

    @property
    def has_id_name(self) -> bool:
        return bool(_ID_NAME.fullmatch(self.name))

    @cached_property
    def is_id(self) -> bool:
        """Whether it only numbers the rows."""
        if self.has_id_name and self.kind == "text":
            return not self.repeats
        values = self.whole_numbers
        if values is None or not len(values):
            return False
        if self.has_id_name:
            return not np.isnan(values).all()
        counts = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
        return counts and len(values) >= (2 if self.position == 1 and not self.name else 5)

    @property
    def is_shuffled_count(self) -> bool:
        """Whether it numbered the rows before they were sorted."""
        values = self.whole_numbers
        if values is None or len(values) < 10:
            return False
        return values.min() in (0, 1) and bool((np.diff(np.sort(values)) == 1).all())

    @property
    def replication_rank(self) -> int | None:
        """How plainly it counts replications, from 0. A `run` with no repeated value numbers rows instead."""
        name = re.sub(r"[ _.]?(id|no\.?|number|#)$", "", self.name.casefold())
        if name in _REPLICATION_NAMES and (self.kind != "number" or self.whole_numbers is not None) and self.repeats:
            return _REPLICATION_NAMES.index(name)
        return None

    @property
    def looks_like_levels(self) -> bool:
        """Whether a few values come in blocks, or in turn, as outputs would not."""
        codes, levels = self._codes, len(self.counts)
        if len(codes) < 6 or levels < 2 or self.counts.min() < 2 or self.has_gaps:
            return False
        return np.count_nonzero(np.diff(codes)) == levels - 1 or bool((codes[levels:] == codes[:-levels]).all())

    @property
    def is_balanced(self) -> bool:
        """Whether a few values come up equally often, as designs still do once the rows are shuffled."""
        return len(self.counts) > 1 and self.counts.min() == self.counts.max() >= 5 and not self.has_gaps

    @property
    def names_each_row(self) -> bool:
        """Whether each row has a name of its own that is more than "run 1" or "day 2"."""
        if self.kind != "text" or self.is_id or self.repeats:
            return False
        stems = {re.sub(r"[\W\d_]", "", str(cell)).casefold() for cell in self.cells}
        return len(stems) > 1 or not stems <= _ROW_STEMS
