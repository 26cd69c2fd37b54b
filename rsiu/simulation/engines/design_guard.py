"""Keeping what a simulator does to its design from reaching the next replication."""

import copy
import dataclasses
import enum
import io
import numbers
import pickle
import types
from collections import deque
from typing import Any

import numpy as np
import pandas as pd

_FIXED = (int, float, str, bytes, type(None), np.bool_, enum.Enum, type, types.FunctionType, range, numbers.Number)
_BYTES_A_ROW = 1024  # so a large design is compared less often


class DesignGuard:
    """Plain data are lent as a copy, and as a new one at each call once the simulator is seen to change them.

    Any other object may be known by its identity, or hold a generator, so it is only watched.
    """

    def __init__(self, originals: list[Any], *, copies: bool) -> None:
        self._originals, self._copies = originals, copies
        self.ready: dict[int, Any] = {}  # what to pass, for the designs that need no care at each call
        self.leaked = False  # whether a change may have reached a later replication
        self._watched: dict[int, tuple[Any, bytes]] = {}
        self._changing: set[int] = set()
        self._rows = 0

    def lend(self, design: int) -> Any:
        value = self._originals[design]
        if design in self._changing:
            return copy.deepcopy(value)
        if not _is_fixed(value) and (before := _snapshot(value)) is not None:
            if self._copies and _is_data(value):
                before = _snapshot(value := copy.deepcopy(value)) or b""
            self._watched[design] = value, before
        self.ready[design] = value
        return value

    def take_back(self, design: int) -> None:
        """After the call for which it was lent. A change to a copy has done no harm yet."""
        if design in self._watched and self._changed(design):
            self.leaked |= design not in self._changing

    def check(self, designs: Any, rows: int) -> None:
        """After some rows, for the changes that only some replications make."""
        if self._watched:
            before, self._rows = self._rows, self._rows + rows
            for design in self._watched.keys() & np.unique(designs).tolist():
                period = 1 + len(self._watched[design][1]) // _BYTES_A_ROW
                if not before or before // period != self._rows // period:
                    self.leaked |= self._changed(design)

    def _changed(self, design: int) -> bool:
        value, before = self._watched[design]
        if _snapshot(value) == before:
            return False
        del self._watched[design]
        if value is not self._originals[design]:
            del self.ready[design]
            self._changing.add(design)
        return True


def _is_fixed(value: Any) -> bool:
    return isinstance(value, _FIXED) or (isinstance(value, tuple | frozenset) and all(map(_is_fixed, value)))


def _is_data(value: Any) -> bool:
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        array = np.asarray(value)
        return array.dtype != object or all(map(_is_data, array.flat))
    if isinstance(value, dict):
        return all(map(_is_data, value.items()))
    if isinstance(value, list | tuple | set | frozenset | deque):
        return all(map(_is_data, value))
    if dataclasses.is_dataclass(value) and type(value).__eq__ is not object.__eq__:
        return all(_is_data(getattr(value, field.name, None)) for field in dataclasses.fields(value))
    return _is_data(vars(value)) if isinstance(value, types.SimpleNamespace) else isinstance(value, _FIXED)


class _Contents(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # Local classes and functions can't be pickled, and only the contents matter here.
        local = isinstance(value, type | types.FunctionType) and "<" in value.__qualname__
        return (str, (value.__qualname__,)) if local else NotImplemented


def _snapshot(value: Any) -> bytes | None:
    """Bytes that change when the value does, or None if it can't be read. They are never unpickled."""
    pickler = _Contents(file := io.BytesIO())
    pickler.fast = True  # equal contents then give equal bytes, whichever objects they share
    try:
        pickler.dump(value)
    except Exception:
        return None
    return file.getvalue()
