"""Keeping a checkpoint to one process. The system lifts the lock when that process ends, however it ends."""

import contextlib
import glob
import os
import sys
from collections.abc import Iterator

from ..errors import InvalidValueError, _file_error


def lock_name(path: str) -> str:
    """The checkpoint itself cannot carry the lock, since each version of it is a new file."""
    return os.path.realpath(path) + ".lock"


@contextlib.contextmanager
def locked(path: str) -> Iterator[None]:
    name = lock_name(path)
    descriptor = _acquire(path, name)
    try:
        folder, base = os.path.split(os.path.realpath(path))
        for draft in glob.glob(
            os.path.join(glob.escape(folder), glob.escape(f".{base}.") + "[0-9a-f]" * 8 + ".tmp")
        ):
            os.unlink(draft)  # left by a process that was killed while it wrote
        yield
    finally:
        with contextlib.suppress(OSError):
            if not os.fstat(descriptor).st_size:
                os.unlink(name)
        os.close(descriptor)


def _acquire(path: str, name: str) -> int:
    while True:
        try:
            descriptor = os.open(name, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise _file_error("write", path, error) from None
        try:
            _lock(descriptor)
        except OSError:
            os.close(descriptor)
            raise InvalidValueError(f"{path}: the checkpoint is in use by another process") from None
        # The last holder may have removed the file between our opening and our locking it.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(name)):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
