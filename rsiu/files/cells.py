"""What the text in one cell is: a number, a time, a missing value or a name."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from rsiu.inputs.times.text import CLOCK, DATE

PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_MISSING = re.compile(
    r"|[-–—?.]+|[+-]?(?:nan|inf|infinity|∞)|n\.?/?a\.?|<na>|nat|null|none|missing|#n/a|#[\w/]+[!?]|#{2,}", re.IGNORECASE
)
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_FORMULA = re.compile(r"'*[=+\-@]")
_NOISE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\ufeff]")


class Stored(str):
    """A number that a workbook holds as a number, so that its point is not in doubt."""


def clean(text: str) -> str:
    """The text without padding, and without the apostrophe that keeps a name from being a formula."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _NOISE.sub("", text))
    text = text.strip()
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def guarded(text: str) -> str:
    """The text in a form that a spreadsheet won't run, and that `clean` gives back."""
    return "'" + text if _FORMULA.match(text) and not PLAIN.fullmatch(text) else text


def number(text: str, decimal: str) -> float | None:
    """The value under one decimal mark, or None if the text is no number under it."""
    if (decimal == "." or isinstance(text, Stored)) and PLAIN.fullmatch(text):
        return float(text)
    if text.lower() in ("true", "false"):
        return float(text.lower() == "true")
    # Not NFKC throughout, which would turn 10² into 102.
    text = "".join(unicodedata.normalize("NFKC", c) if c.isspace() or c >= "\uff00" else c for c in text)
    text = re.sub(r" ?[$€£¥] ?", "", text.replace("−", "-"), count=1)
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = "-" + (negative[1] or negative[2])
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    if not _SPELLINGS[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^\d{decimal}eE+-]", "", text).replace(",", ".")) / scale


def kind(text: str) -> str:
    """One of "number", "time", "missing" and "text"."""
    if PLAIN.fullmatch(text):
        return "number"
    if _MISSING.fullmatch(text):
        return "missing"
    if CLOCK.fullmatch(text) or DATE.fullmatch(text):
        return "time"
    return "text" if number(text, ".") is None and number(text, ",") is None else "number"


def as_labels(names: Sequence[str]) -> list[Any]:
    """Names as numbers, if all are numbers that print as they were written."""

    def converted(name: str) -> Any:
        if len(name) > 15 or not PLAIN.fullmatch(name):
            return None
        value = int(name) if name.lstrip("+-").isdigit() else float(name)
        return value if str(value) == name else None

    values = {name: converted(name) for name in set(names)}
    if None in values.values() or len(set(values.values())) < len(values):
        return [str(name) for name in names]
    return [values[name] for name in names]


def shown(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")
