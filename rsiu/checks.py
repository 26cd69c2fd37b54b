"""Argument checks that every layer shares."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


def whole_number(name: str, value: Any, *, least: int = 1) -> int:
    """A count. Whole floats pass, so that 1e4 does."""
    number = real_number(name, value)
    if number != int(number):
        raise ValueError(f"{name} must be a whole number; got {value!r}.")
    if number < least:
        raise ValueError(f"{name} must be at least {least}; got {value!r}.")
    return int(number)


def real_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    number = real_number(name, value)
    if number < 0:
        raise ValueError(f"{name} must be 0 or more; got {value!r}.")
    return number


def positive(name: str, value: Any) -> float:
    number = real_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above 0; got {value!r}.")
    return number


def probability(name: str, value: Any) -> float:
    number = real_number(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}.")
    return number


def error_rate(alpha: Any) -> float:
    number = real_number("alpha", alpha)
    if not 1e-12 <= number <= 0.5:
        raise ValueError(f"alpha is the error rate, from 1e-12 to 0.5; got {alpha!r}. For 95% confidence use 0.05.")
    return number


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value).lower(), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    if not known:
        raise ValueError(f"{name} is {value!r}, but there is none to choose from.")
    raise ValueError(f"{name} must be one of {', '.join(map(repr, known))}; got {value!r}.{hint}")
