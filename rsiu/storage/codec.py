"""Trees of numbers, text, arrays and named records, as checksummed JSON. Reading one runs no code from it."""

import base64
import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np


class Record(NamedTuple):
    """How one class is stored. The stored names are the format; the class and its attributes may change.

    `fields` has each stored name, as "stored" or, where the attribute has another name, as "stored=attribute".
    One that ends in "?" is absent from older files, and then takes the class's default.
    `kind` may be any function that makes today's object from the stored fields.
    """

    kind: Callable[..., Any]
    fields: str
    of: type | None = None  # the class that is written, where `kind` is a function

    def _names(self) -> list[tuple[str, str]]:
        return [(field.split("=")[0], field.split("=")[-1]) for field in self.fields.replace("?", "").split()]

    def stored(self, item: Any) -> dict[str, Any]:
        return {name: getattr(item, attribute) for name, attribute in self._names()}

    def built(self, fields: Mapping[str, Any], **more: Any) -> Any:
        optional = [field.endswith("?") for field in self.fields.split()]
        names = [
            pair for pair, may_lack in zip(self._names(), optional, strict=True) if pair[0] in fields or not may_lack
        ]
        return self.kind(**{attribute: fields[name] for name, attribute in names}, **more)


Records = Mapping[str, Record]  # by their names in the file
_NONSENSE = ArithmeticError, AssertionError, AttributeError, LookupError, RecursionError, TypeError, ValueError


class Damaged(ValueError):
    """The bytes are not what was written."""


@contextlib.contextmanager
def reading(path: Any) -> Iterator[None]:
    """Around the first use of a file's contents. A right checksum doesn't show that they make sense."""
    try:
        yield
    except _NONSENSE as error:
        why = error if isinstance(error, Damaged) else f"its contents make no sense ({error!r:.200})"
        raise ValueError(f"{path} is damaged: {why}. Restore it from a copy.") from error


def require(sound: Any, what: str) -> None:
    if not sound:
        raise Damaged(f"something is wrong with {what}")


def is_array(value: Any, kinds: str, *shape: int) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in kinds and value.shape == shape


def encode(value: Any, records: Records) -> bytes:
    names = {record.of or record.kind: name for name, record in records.items()}

    def tree(item: Any) -> Any:
        if type(item) in names:
            name = names[type(item)]
            return {"record": name, "fields": {key: tree(entry) for key, entry in records[name].stored(item).items()}}
        if isinstance(item, np.ndarray):
            data = item.astype(item.dtype.newbyteorder("<"), order="C", copy=False)
            return {"array": data.dtype.str, "shape": data.shape, "data": base64.b64encode(data.tobytes()).decode()}
        if isinstance(item, Mapping):
            return {"map": {key: tree(entry) for key, entry in item.items()}}
        if isinstance(item, frozenset):
            return {"set": sorted(item)}
        if isinstance(item, tuple):
            return {"tuple": [tree(entry) for entry in item]}
        if isinstance(item, list):
            return [tree(entry) for entry in item]
        return item.item() if isinstance(item, np.generic) else item

    body = json.dumps(tree(value), separators=(",", ":")).encode()
    return hashlib.sha256(body).hexdigest().encode() + b"\n" + body


def decode(data: bytes, records: Records) -> Any:
    checksum, _, body = data.partition(b"\n")
    if hashlib.sha256(body.strip()).hexdigest().encode() != checksum.strip():
        raise Damaged("its checksum does not match")

    def value(node: Any) -> Any:
        match node:
            case {"record": name, "fields": fields}:
                return records[name].built({key: value(entry) for key, entry in fields.items()})
            case {"array": kind, "shape": shape, "data": text}:
                require(np.dtype(kind).kind in "biufU", "an array")
                return np.frombuffer(base64.b64decode(text), np.dtype(kind)).reshape(shape).copy()
            case {"map": entries}:
                return {key: value(entry) for key, entry in entries.items()}
            case {"set": entries}:
                return frozenset(entries)
            case {"tuple": entries}:
                return tuple(map(value, entries))
            case list():
                return list(map(value, node))
        return node

    try:
        return value(json.loads(body))
    except (*_NONSENSE, SyntaxError) as error:
        raise Damaged(f"its contents can't be read ({error!r:.200})") from None


def check_version(path: Any, version: int, known: int) -> None:
    if version > known:
        raise ValueError(f"{path} has format version {version}, and this rsiu reads up to {known}. Upgrade rsiu.")
