"""A checkpoint: an SQLite table of the work that is done, filed under what was asked for.

A procedure resumes by running again from the start and finding its answers here. Whatever it does not find, it
works out afresh, so the file does not depend on any procedure's inner state.

SQLite can't write while another program reads. Entries then go to an overflow file, until a later write moves them in.
"""

import contextlib
import os
import sqlite3
import time
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rsiu.storage import codec

VERSION = 2
_APPLICATION = 0x72736975  # "rsiu"
_SECONDS_BETWEEN_WRITES = 0.25
_TABLE = "CREATE TABLE IF NOT EXISTS entries (key TEXT PRIMARY KEY, value BLOB NOT NULL)"
_INSERT = "INSERT OR REPLACE INTO entries VALUES (?, ?)"


class _Locked(OSError):
    """Another program is using the file."""


@contextlib.contextmanager
def _transaction(path: Path, *, at_once: bool = False) -> Iterator[sqlite3.Connection]:
    """`at_once` takes the whole file, without waiting for it."""
    try:
        with contextlib.closing(sqlite3.connect(path, 0 if at_once else 5, isolation_level=None)) as connection:
            connection.execute("PRAGMA synchronous = EXTRA")  # or a power cut can undo the last commit
            connection.execute("BEGIN EXCLUSIVE" if at_once else "BEGIN")
            yield connection
            connection.execute("COMMIT")
    except (sqlite3.DatabaseError, codec.Damaged, UnicodeDecodeError) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR) & 0xFF
        if code == sqlite3.SQLITE_BUSY:
            raise _Locked(f"Another program has locked the checkpoint {path}. Close it there, and try again.") from None
        if isinstance(error, sqlite3.OperationalError) and code != sqlite3.SQLITE_ERROR:
            raise OSError(
                f"Can't use the checkpoint {path}: {error}. Check that its folder exists and has room."
            ) from None
        raise ValueError(
            f"{path} is damaged, or is not a checkpoint: {error}. Restore it, or name a new file."
        ) from None


def _overflow(path: Path) -> Path:
    return path.with_name(f"{path.name}-overflow")


def _overflowed(path: Path) -> list[tuple[str, bytes]]:
    if not _overflow(path).exists():
        return []
    with _transaction(_overflow(path)) as connection:
        connection.execute(_TABLE)  # a crash may have left it empty
        return connection.execute("SELECT key, value FROM entries").fetchall()


def _flush(path: Path, waiting: list[tuple[str, bytes]]) -> None:
    if not waiting and not _overflow(path).exists():
        return
    try:
        with _transaction(path, at_once=True) as connection:
            connection.execute(f"PRAGMA user_version = {VERSION}")
            connection.executemany(_INSERT, _overflowed(path) + waiting)
    except _Locked:
        with _transaction(_overflow(path)) as connection:
            connection.execute(_TABLE)
            connection.executemany(_INSERT, waiting)
    else:
        with contextlib.suppress(PermissionError):  # held open on Windows; moving it in twice does no harm
            _overflow(path).unlink(missing_ok=True)
    waiting.clear()


def _last_flush(path: Path, waiting: list[tuple[str, bytes]]) -> None:
    with contextlib.suppress(OSError, ValueError):
        if path.exists():  # its owner may have deleted it once the result was in
            _flush(path, waiting)


class Journal:
    def __init__(self, path: Any, records: codec.Records) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be the path of a file; got {path!r}.")
        self.path, self._records = Path(path).resolve(), records
        with _transaction(self.path) as connection:
            application, version = (
                connection.execute(f"PRAGMA {p}").fetchone()[0] for p in ("application_id", "user_version")
            )
            if not application and not connection.execute("SELECT * FROM sqlite_master").fetchone():
                connection.execute(f"PRAGMA application_id = {_APPLICATION}")
                connection.execute(f"PRAGMA user_version = {VERSION}")
                connection.execute(_TABLE)
                _overflow(self.path).unlink(missing_ok=True)  # of a checkpoint that was deleted
            elif application != _APPLICATION or connection.execute("PRAGMA quick_check").fetchone()[0] != "ok":
                raise codec.Damaged("it fails its checks")
            codec.check_version(path, version, VERSION)
            self._keys = {key for (key,) in connection.execute("SELECT key FROM entries")}
            self._overflowed = dict(_overflowed(self.path))
            self._keys.update(self._overflowed)
            codec.require(all(isinstance(key, str) for key in self._keys), "its keys")
        self._waiting: list[tuple[str, bytes]] = []
        self._written_at = time.monotonic()
        weakref.finalize(self, _last_flush, self.path, self._waiting)

    def keys(self, prefix: str) -> list[str]:
        """Those of an earlier run that start so."""
        return [key for key in self._keys if key.startswith(prefix)]

    def get(self, key: str) -> Any:
        """What an earlier run stored under the key, or None."""
        if key not in self._keys:
            return None
        with _transaction(self.path) as connection:
            found = connection.execute("SELECT value FROM entries WHERE key = ?", [key]).fetchone()
            data = self._overflowed.get(key, found and found[0])
            codec.require(isinstance(data, bytes), "an entry")
            return codec.decode(data, self._records)

    def put(self, key: str, value: Any, *, now: bool = False) -> None:
        """Work that can be done again waits briefly, so that quick steps share one write. Data do not."""
        self._waiting.append((key, codec.encode(value, self._records)))
        if now or time.monotonic() - self._written_at > _SECONDS_BETWEEN_WRITES:
            self.flush()

    def flush(self) -> None:
        _flush(self.path, self._waiting)
        self._written_at = time.monotonic()
