"""Sources and sinks by name."""

import os
import stat
from collections.abc import Mapping

from ...errors import InvalidValueError
from ...storage.files import Path
from .base import Sink, Source
from .file_sink import FileSink
from .file_source import FileSource
from .memory import as_sink, as_source
from .zeromq.address import is_address


def open_source(source: object) -> Source:
    if isinstance(source, str) and is_address(source):
        from .zeromq.source import ZmqSource

        return ZmqSource(source)
    return FileSource(source) if isinstance(source, str | os.PathLike) else as_source(source)


def open_sink(sink: object) -> Sink:
    if isinstance(sink, str) and is_address(sink):
        from .zeromq.sink import ZmqSink

        return ZmqSink(sink)
    return FileSink(sink) if isinstance(sink, str | os.PathLike) else as_sink(sink)


def refuse_overlap(read: Mapping[str, Path | None], written: Mapping[str, Path | None]) -> None:
    """No file may be written in one role and have another, under whatever name. `-` is a standard stream."""
    roles = {_identity(path, 0): role for role, path in read.items() if path is not None}
    for role, path in written.items():
        identity = None if path is None or is_address(path) else _identity(path, 1)
        if identity is not None and identity in roles:
            name = "standard output" if path == "-" else path
            raise InvalidValueError(f"{name} is {roles[identity]}, and cannot also be {role}")
        roles[identity] = role


def _identity(path: Path, standard: int) -> object:
    """None for what is safely shared, such as a terminal."""
    try:
        status = os.fstat(standard) if path == "-" else os.stat(path)
    except OSError:
        return os.path.realpath(path)
    if stat.S_ISREG(status.st_mode):
        return status.st_dev, status.st_ino
    return "standard output" if path == "-" and standard == 1 else None
