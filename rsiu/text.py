"""How reports write numbers and lists."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

WIDTH = 100


def wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.5g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


class Periods(int):
    """A number of observations, each of which is a whole period of arrivals."""


def observed(count: int, like: int | None = None) -> str:
    """A number of observations, in the unit of the count `like`, or its own."""
    return counted(count, "period" if isinstance(count if like is None else like, Periods) else "observation")


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.13g}%"


def plain_scalars(value: Any) -> Any:
    """The value with Python's numbers for NumPy's, which print their type inside a container."""
    if isinstance(value, np.floating):
        return float(str(value))  # a float32 keeps its short spelling
    if isinstance(value, np.integer | np.bool_ | np.str_) and not isinstance(value, np.timedelta64):
        return value.item()
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(plain_scalars, value))
    if type(value) in (tuple, list):
        return type(value)(map(plain_scalars, value))
    if type(value) is dict:
        return {plain_scalars(key): plain_scalars(item) for key, item in value.items()}
    return value


def design_name(design: Any) -> str:
    """A whole design, on one line and in plain numbers."""
    if isinstance(design, pd.Series):
        design = design.to_dict()
    return " ".join(line.strip() if n else line for n, line in enumerate(str(plain_scalars(design)).splitlines()))


def listing(labels: Sequence[Any], most: int = 10) -> str:
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(design_name, labels[:most])) + more


def without_shared_start(names: Sequence[str]) -> list[str]:
    """Names that would look alike when cut short, from the word at which they begin to differ."""
    first, last = min(names), max(names)
    shared = next((n for n, (a, b) in enumerate(zip(first, last, strict=False)) if a != b), len(first))
    start = max(first.rfind(" ", 0, shared) + 1, first.rfind("_", 0, shared) + 1, shared - 8)
    return ["..." * bool(start) + name[start:] for name in names]


def roughly(value: float) -> float:
    """A positive value, rounded up to two significant figures."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit - 1e-9) * unit
