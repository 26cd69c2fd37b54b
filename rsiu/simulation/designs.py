"""The designs of a problem: the values that the simulator gets, and the labels that results show."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsiu.equality import position_of
from rsiu.kernels.base import Floats
from rsiu.simulation.grid import Grid, GridDesign, grid_design, lattice_of
from rsiu.text import counted, design_name

MOST_DESIGNS = 1_000_000


class Box:
    """The continuous designs between two corners, for `rsiu.optimize`. The simulator gets a 1-D array.

    Parameters
    ----------
    lower, upper : float or sequence of float
        The least and the greatest value of each coordinate. One number stands for all the coordinates.

    Examples
    --------
    >>> Box(0, [10, 20])
    Box([0.0, 0.0], [10.0, 20.0])
    """

    def __init__(self, lower: Any, upper: Any) -> None:
        try:
            corners = np.array(np.broadcast_arrays(np.atleast_1d(lower), np.atleast_1d(upper)), dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(
                f"lower and upper must be numbers, or lists of one length; got {lower!r}, {upper!r}."
            ) from None
        if corners.ndim != 2 or not corners.size or not np.isfinite(corners).all() or (corners[0] > corners[1]).any():
            raise ValueError(
                f"A Box needs finite bounds, to scale the search, with lower <= upper; got {lower!r}, {upper!r}."
            )
        self._corners = corners

    @property
    def lower(self) -> Floats:
        return self._corners[0].copy()

    @property
    def upper(self) -> Floats:
        return self._corners[1].copy()

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"


class Designs:
    """A list of designs; or a Box or a Grid, with no `values` and no `labels`."""

    def __init__(self, designs: Any) -> None:
        self.box = designs if isinstance(designs, Box) else None
        self.grid = lattice_of(designs) if isinstance(designs, Grid) else None
        self._unlisted = designs if self.box or self.grid else None
        designs = [] if self.box or self.grid else designs
        if isinstance(designs, str | bytes | set | frozenset | pd.DataFrame) or not isinstance(designs, Iterable):
            raise TypeError(
                f"designs must be a list of values, or a dict from name to value; got {type(designs).__name__}."
            )
        self.named = isinstance(designs, Mapping)
        if isinstance(designs, Mapping):
            self.labels, self.values = list(designs), list(designs.values())
        else:
            flat = isinstance(designs, np.ndarray) and designs.ndim == 1
            self.labels = self.values = designs.tolist() if flat else list(itertools.islice(designs, MOST_DESIGNS + 1))  # type: ignore[attr-defined]
        if not (self.values or self.box or self.grid):
            raise ValueError("designs is empty. Give at least one design.")
        if len(self.values) > MOST_DESIGNS:
            raise ValueError(
                f"There are over {MOST_DESIGNS:,} designs, which is the limit. Give a Grid to rsiu.search."
            )
        self.compiled: Any = None  # the values in a container that Numba can index, made on first use
        self.listing: dict[str, Any] = {}  # what a Setup of a Grid holds once it is listed, made on first use

    def __len__(self) -> int:
        return len(self.values)

    def __str__(self) -> str:
        return str(self.box or self.grid or counted(len(self), "design"))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"compiled": None, "listing": {}}

    @property
    def levels(self) -> dict[str, Sequence[Any]]:
        """Of each of a Grid's fields."""
        return self.grid.levels if self.grid else {}

    @property
    def combinations(self) -> int:
        """Of a Grid's levels, whether `where` allows them or not."""
        return math.prod(map(len, self.levels.values()))

    @property
    def listable(self) -> bool:
        return not self.box and self.combinations <= MOST_DESIGNS

    def allowed(self) -> Iterator[Any]:
        """The designs of a Grid that is `listable`."""
        rows = self.grid.listed(MOST_DESIGNS) if self.grid else None
        assert rows is not None
        return map(self.at, rows.tolist())

    def at(self, point: Any) -> Any:
        """The design that a row of a request's `points` stands for."""
        return self.grid.design(point) if self.grid else point

    def as_given(self) -> Any:
        if self._unlisted:
            return self._unlisted
        return dict(zip(self.labels, self.values, strict=True)) if self.named else list(self.values)


def as_numbers(designs: list[Any]) -> Floats | None:
    """A row for each design, if they are all finite numbers, or sequences of them of one length."""
    try:
        values = np.array(designs)
    except ValueError:  # their lengths differ
        return None
    if values.dtype.kind in "biuf" and values.ndim <= 2 and values.size and np.isfinite(values).all():
        return values.astype(np.float64).reshape(len(designs), -1)
    return None


def label_index(labels: Sequence[Any]) -> pd.Index:
    """The index of a table of designs. Labels that can't be hashed are shown as text."""
    try:
        hash(tuple(labels))
    except TypeError:
        labels = [design_name(label) for label in labels]
    if len(labels) and all(isinstance(label, GridDesign) and label._fields == labels[0]._fields for label in labels):
        return _grid_index(labels)
    if all(isinstance(label, tuple) and len(label) == len(labels[0]) > 1 for label in labels):
        return pd.MultiIndex.from_tuples(list(labels))
    mixed = len(set(map(type, labels))) > 1
    return pd.Index(labels, name="design", dtype=object if mixed else None, tupleize_cols=False)


def _grid_index(labels: Sequence[Any]) -> pd.MultiIndex:
    """A level for each field."""
    if not any(value is None for label in labels for value in label):
        return pd.MultiIndex.from_tuples(list(labels), names=labels[0]._fields)
    levels, codes = [], []  # pandas would turn None into NaN, and a 1 beside it into 1.0
    for column in zip(*labels, strict=True):
        positions: dict[Any, int] = {}
        codes.append([positions.setdefault(value, len(positions)) for value in column])
        mixed = len(set(map(type, positions))) > 1
        levels.append(pd.Index(list(positions), dtype=object if mixed else None, tupleize_cols=False))
    return pd.MultiIndex(levels, codes, names=labels[0]._fields, verify_integrity=False)


def label_at(index: pd.Index, row: int) -> Any:
    """A label of a `label_index`, with its fields' names if it is from a Grid."""
    named = isinstance(index, pd.MultiIndex) and all(index.names)
    return grid_design(tuple(index.names), index[row]) if named else index[row]


def row_of(label: Any, index: pd.Index) -> int:
    """A design's position in a `label_index`."""
    try:
        return position_of(label, list(index))
    except ValueError:
        if design_name(label) not in list(index):
            raise
        return list(index).index(design_name(label))
