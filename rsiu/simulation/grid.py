"""Designs given as every combination of some levels, which are listed only when they must be."""

import functools
import itertools
import keyword
import math
import numbers
from collections import namedtuple
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rsiu.equality import position_of
from rsiu.kernels.base import Ints
from rsiu.text import design_name, plain_scalars

_MOST_IN_A_RANGE = 2**53  # a level's index travels as a float
_MOST_LISTED_LEVELS = 1_000_000


class Grid:
    """The designs made by every combination of some levels. The simulator gets a named tuple.

    `rsiu.search` takes a grid of any size, and never lists it. The procedures that take a list of designs take a grid
    of up to a million combinations, and list it with the last name varying fastest.

    Parameters
    ----------
    where : callable, optional
        ``where(design) -> bool`` says whether a combination is allowed.
    **levels
        The values that each field of the design can take: a range, or a list of numbers, text or other objects.
        Numbers are put in order. To give other levels an order, pass ``pd.Categorical(levels, levels, ordered=True)``.

    Examples
    --------
    >>> Grid(nurses=range(1, 9), rota=["early", "late"])
    Grid(nurses=range(1, 9), rota=['early', 'late'])
    """

    def __init__(self, /, *, where: Callable[[Any], Any] | None = None, **levels: Any) -> None:
        if where is not None and not callable(where):
            raise TypeError(
                "where must be a function of the design, like where=lambda d: d.nurses + d.doctors <= 12, and so "
                f"can't name a field; got {where!r:.80}."
            )
        if not levels:
            raise ValueError("The Grid is empty. Give the levels of each field, as in Grid(nurses=range(1, 9)).")
        axes = {_checked_name(name): _axis(name, given) for name, given in levels.items()}
        self._lattice = Lattice(axes, where)

    def __repr__(self) -> str:
        return repr(self._lattice)


def lattice_of(grid: Grid) -> "Lattice":
    return grid._lattice


class Lattice:
    """A Grid as the other layers see it."""

    def __init__(self, axes: Mapping[str, tuple[Sequence[Any], bool]], where: Callable[[Any], Any] | None) -> None:
        self.where = where
        self.levels: dict[str, Sequence[Any]] = {name: values for name, (values, _) in axes.items()}
        self.ordered = tuple(ordered for _, ordered in axes.values())
        self.sizes = tuple(len(values) for values in self.levels.values())
        self.size = math.prod(self.sizes)

    def __repr__(self) -> str:
        parts = [f"{name}={_shown(levels)}" for name, levels in self.levels.items()]
        if self.where is not None:
            parts.append(f"where={getattr(self.where, '__name__', '...')}")
        return f"Grid({', '.join(parts)})"

    def design(self, indices: Iterable[Any]) -> Any:
        """The design at these positions among each field's levels."""
        values = [levels[int(index)] for levels, index in zip(self.levels.values(), indices, strict=True)]
        return _design_type(tuple(self.levels))(*values)

    def indices(self, design: Any) -> tuple[int, ...]:
        """The inverse of `design`, from a named tuple, a dict, or the values in order. It ignores `where`."""
        given = design._asdict() if hasattr(design, "_asdict") else design
        if isinstance(given, tuple | list | np.ndarray) and len(given) == len(self.levels):
            given = dict(zip(self.levels, given, strict=True))
        if not isinstance(given, Mapping | pd.Series) or set(given.keys()) != self.levels.keys():
            raise ValueError(
                f"{design_name(design)} is not a design of the Grid. Give a dict or a tuple, with a level for each of "
                f"{', '.join(self.levels)}."
            )
        indices = []
        for name, levels in self.levels.items():
            try:
                indices.append(_index_of(plain_scalars(given[name]), levels))
            except ValueError:
                raise ValueError(
                    f"{design_name(design)} is not on the Grid: {name} is {plain_scalars(given[name])!r}, and its "
                    f"levels are {_shown(levels)}."
                ) from None
        return tuple(indices)

    def allows(self, design: Any) -> bool:
        if self.where is None:
            return True
        try:
            verdict = self.where(design)
            allowed = bool(verdict)
        except Exception as error:
            raise ValueError(
                f"where raised {type(error).__name__} on {design_name(design)}: {error}. It must take one design, a "
                "named tuple, and return True or False."
            ) from error
        if verdict is None:
            raise ValueError(f"where returned None on {design_name(design)}. It must return True or False.")
        return allowed

    def listed(self, most: int) -> Ints | None:
        """A row of indices for each allowed design, or None if there are over `most` combinations to try."""
        if self.size > most:
            return None
        kept = np.arange(self.size)
        if self.where is not None:
            designs = map(_design_type(tuple(self.levels))._make, itertools.product(*self.levels.values()))
            kept = kept[np.fromiter(map(self.allows, designs), bool, self.size)]
        if not len(kept):
            raise ValueError(
                f"where allows none of the Grid's {self.size:,} combinations. Loosen it, or widen the levels."
            )
        strides = [math.prod(self.sizes[axis + 1 :]) for axis in range(len(self.sizes))]
        return kept[:, None] // np.array(strides) % np.array(self.sizes)


class GridDesign(tuple[Any, ...]):
    """The base of every grid's named tuple. That class is made on demand, so it is pickled by its fields."""

    __slots__ = ()
    _fields: tuple[str, ...]

    def __str__(self) -> str:
        return repr(self).removeprefix("Design")  # reports put the word before it

    def __reduce__(self) -> tuple[Any, ...]:
        return grid_design, (self._fields, tuple(self))


@functools.cache
def _design_type(fields: tuple[str, ...]) -> Any:
    """One class for these fields, so that a simulator is compiled once for all the grids that have them."""
    return type("Design", (namedtuple("Design", fields), GridDesign), {"__slots__": ()})


def grid_design(fields: tuple[str, ...], values: tuple[Any, ...]) -> Any:
    return _design_type(fields)(*values)


def _shown(levels: Sequence[Any]) -> str:
    if isinstance(levels, range) or len(levels) <= 8:
        return repr(levels)
    return f"[{levels[0]!r}, {levels[1]!r}, ..., {levels[-1]!r}]"


def _checked_name(name: str) -> str:
    if not name.isidentifier() or keyword.iskeyword(name) or name[0] == "_":
        raise ValueError(
            f"The simulator reads a level as design.NAME, so {name!r} can't be a name. "
            "Use letters, digits and underscores, start with a letter, and avoid Python's keywords."
        )
    return name


def _axis(name: str, given: Any) -> tuple[Sequence[Any], bool]:
    """A field's levels without repeats, and whether their order means anything."""
    if isinstance(given, range) and given:
        if given[_MOST_IN_A_RANGE:]:
            raise ValueError(f"{name} has over {_MOST_IN_A_RANGE:.0e} levels. Give the range a longer step.")
        return (given if given.step > 0 else given[::-1]), True
    dtype = getattr(given, "dtype", given)
    ranked = isinstance(dtype, pd.CategoricalDtype) and bool(dtype.ordered)
    if isinstance(given, pd.CategoricalDtype):
        given = [] if given.categories is None else given.categories
    elif ranked:
        given = pd.Categorical(given).sort_values()
    values = _checked_levels(name, given)
    if all(map(_is_number, values)) and not ranked:
        # One type for the whole field, so that compiled code sees the same one in every design.
        floats = any(isinstance(value, float) for value in values)
        return sorted(set(map(float, values) if floats else values)), True
    if isinstance(given, set | frozenset):
        values.sort(key=repr)  # a set's order changes from one process to the next
    return _distinct(values), ranked


def _checked_levels(name: str, given: Any) -> list[Any]:
    several = isinstance(given, Iterable) and getattr(given, "ndim", 1) > 0
    if isinstance(given, Mapping | pd.DataFrame):
        raise TypeError(f"The levels of {name} must be a list or a range; got a {type(given).__name__}.")
    if isinstance(given, str | bytes) or not several:
        raise TypeError(
            f"The levels of {name} must be a list or a range; got {given!r:.60}. For one level, write "
            f"{name}=[{given!r:.60}]."
        )
    values = [plain_scalars(value) for value in itertools.islice(given, _MOST_LISTED_LEVELS + 1)]
    if not values:
        raise ValueError(f"{name} has no levels, so the Grid is empty; got {given!r:.60}. Give it at least one.")
    if len(values) > _MOST_LISTED_LEVELS:
        raise ValueError(f"{name} has over {_MOST_LISTED_LEVELS:,} levels. Give fewer, or give them as a range.")
    if any(value is pd.NA or value is pd.NaT or (isinstance(value, float) and math.isnan(value)) for value in values):
        raise ValueError(f"The levels of {name} include a missing value (NaN). Leave it out, or use None.")
    return values


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def _distinct(values: list[Any]) -> list[Any]:
    try:
        return list(dict.fromkeys(values))
    except TypeError:  # some can't be hashed
        firsts = {position_of(value, values) for value in values}
        return [values[position] for position in sorted(firsts)]


def _index_of(value: Any, levels: Sequence[Any]) -> int:
    """As `levels.index`, but a float that is off a level only by rounding is at it."""
    if isinstance(levels, range):
        if not (_is_number(value) and math.isfinite(value) and value == int(value)):
            raise ValueError(value)
        return levels.index(int(value))
    try:
        return position_of(value, levels)
    except ValueError:
        close = [_is_number(value) and _is_number(one) and math.isclose(value, one, rel_tol=1e-12) for one in levels]
        return close.index(True)
