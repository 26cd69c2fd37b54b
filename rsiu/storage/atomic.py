"""Replacing a file so that a crash leaves either the old one or the new one."""

import contextlib
import os
import shutil
import uuid
from pathlib import Path

AnyPath = str | os.PathLike[str]


def write_atomically(path: AnyPath, data: bytes) -> None:
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Can't write {path}: its folder does not exist. Create the folder first.")
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        try:
            temporary.replace(target)
        except PermissionError as error:
            raise PermissionError(
                f"Can't replace {path}, which is unchanged. If another program, such as Excel, has it open, close "
                "it there and try again. Otherwise check that you may write to it, or name another file."
            ) from error
    finally:
        temporary.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    """A rename survives a power cut only once its folder is on disk."""
    with contextlib.suppress(OSError):  # Windows, and some network drives, can't sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
