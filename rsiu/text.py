"""How reports write numbers and lists."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any


def wrap(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False)


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.5g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def listing(labels: Sequence[Any], most: int = 10) -> str:
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(map(str, labels[:most])) + more


def roughly(value: float) -> float:
    """A positive value, rounded up to two significant figures."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit - 1e-9) * unit
