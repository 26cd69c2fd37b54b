"""Finding a design in a list, whatever it is made of."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd


def position_of(label: Any, labels: Sequence[Any]) -> int:
    for same in (operator.is_, _equal):
        for position, candidate in enumerate(labels):
            if same(candidate, label):
                return position
    raise ValueError(f"{label!r} is not one of the problem's designs.")


def _equal(first: Any, second: Any) -> bool:
    """Equality that looks inside containers, since `==` on the arrays in them gives no single answer."""
    both = (first, second)
    if first is second:
        return True
    if all(isinstance(one, pd.Series | pd.DataFrame) for one in both):
        return bool(first.equals(second))
    if any(isinstance(one, np.ndarray | pd.Series | pd.DataFrame) for one in both):
        return np.array_equal(first, second)
    if all(isinstance(one, Mapping) for one in both):
        return first.keys() == second.keys() and all(_equal(first[key], second[key]) for key in first)
    if any(all(isinstance(one, kind) for one in both) for kind in (tuple, list)):
        return len(first) == len(second) and all(map(_equal, first, second))
    try:
        return bool(first == second)
    except ValueError:  # a dataclass or a namespace that holds arrays
        return type(first) is type(second) and _equal(_attributes(first), _attributes(second))


def _attributes(design: Any) -> Any:
    return getattr(design, "__dict__", None) or [getattr(design, name) for name in design.__slots__]
