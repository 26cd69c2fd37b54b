"""A file being read: the user's options, the limits, and what has to be said about it."""

import codecs
import os
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rsiu import checks
from rsiu.inputs.findings import InputWarning
from rsiu.storage.atomic import AnyPath

MOST_BYTES = 250_000_000
MOST_UNPACKED_BYTES = 500_000_000
MOST_CELLS = 20_000_000
TIME_FORMATS = ("h:mm", "m:ss", "day-first", "month-first", "serial", "number")


class Row(NamedTuple):
    line: int
    cells: list[str]


def option(name: str, value: Any) -> str:
    """An option as both Python and the command line spell it."""
    flag = "--" + name.replace("_", "-")
    if value is True:
        return f"{name}=True ({flag})"
    if value is ...:
        return f"{name}= ({flag})"
    plain = str(value).replace("-", "").replace(":", "").isalnum()
    return f"{name}={value!r} ({flag} {value if plain else repr(value)})"


@dataclass
class Source:
    path: AnyPath
    sheet: str | int | None = None
    header: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list, init=False)
    encoding_guessed: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise TypeError(f"path must be a file's name; got {type(self.path).__name__}.")
        if self.header is not None:
            self.header = checks.whole_number("header", self.header, least=0)
        if self.decimal is not None:
            checks.one_of("decimal", self.decimal, [".", ","])
        if self.separator is not None:
            self.separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.separator, self.separator)
            if len(self.separator) != 1 or self.separator in '"\r\n':
                raise ValueError(f"separator must be one character, 'tab' or 'space'; got {self.separator!r}.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except LookupError:
                raise ValueError(f"encoding {self.encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from None

    def error(self, message: str, line: int | None = None) -> ValueError:
        return ValueError(f"{os.fspath(self.path)}{f', line {line}' if line else ''}: {message}")

    def note(self, message: str) -> None:
        if (text := f"{os.fspath(self.path)}: {message}") not in self.notes:
            self.notes.append(text)

    def warn(self) -> None:
        for note in self.notes:
            warnings.warn(note, InputWarning, stacklevel=3)

    def limit(self, size: int, most: int, unit: str) -> None:
        if size > most:
            raise self.error(f"the file has over {most:,} {unit}, which is the limit. Keep only what is needed.")

    def read(self) -> bytes:
        self.limit(os.stat(self.path).st_size, MOST_BYTES, "bytes")
        data = bytearray()
        with open(self.path, "rb") as file:
            while block := file.read(1 << 20):  # a pipe has no size to check beforehand
                data += block
                self.limit(len(data), MOST_BYTES, "bytes")
        return bytes(data)
