"""Replacing a file so that a crash leaves either the old content or the new."""

import contextlib
import os
import shutil
from pathlib import Path

from ..errors import _file_error


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    given = Path(path)
    try:
        if given.exists() and not given.is_file():
            given.write_bytes(content)  # a device or a pipe must not be replaced
        else:
            _replace(given.resolve(), content)
    except OSError as error:
        raise _file_error("write", given, error) from None


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
    # The new name is safe from a power cut only once its folder is synced, where that can be done.
    with contextlib.suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
