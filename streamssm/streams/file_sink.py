"""Results to a file or standard output."""

import os
import select
import sys
import zlib
from typing import Any

from .._values import choice
from ..errors import InvalidValueError, _file_error
from ..storage.files import Path, file_name
from . import formats
from .ends import Sink
from .records import Table


class FileSink(Sink):
    """CSV or JSON Lines, by `format` or else by the file's name. `-` is standard output.

    A name that ends in .gz is compressed. Nothing is buffered, and a file that exists is not touched
    until there is a result to replace it.
    """

    def __init__(self, path: Path, *, format: str | None = None) -> None:
        self._path = file_name(path)
        self.name = "standard output" if self._path == "-" else self._path
        lowered = self._path.lower()
        named = "jsonl" if lowered.removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json")) else "csv"
        self._format = choice("format", format or named, ("csv", "jsonl"))
        self._deflater: Any = zlib.compressobj(3, wbits=31) if lowered.endswith(".gz") else None
        self._names: tuple[str, ...] | None = None
        self._descriptor: int | None = None
        self._closed = False
        if self._path != "-":
            self._check_writable()

    def _check_writable(self) -> None:
        folder = os.path.dirname(self._path) or "."
        if os.path.isdir(self._path):
            raise InvalidValueError(f"cannot write {self.name}: it is a folder")
        if not os.path.isdir(folder):
            raise InvalidValueError(f"cannot write {self.name}: there is no folder {folder}")
        if not os.access(self._path if os.path.exists(self._path) else folder, os.W_OK):
            raise InvalidValueError(f"cannot write {self.name}: permission denied")

    def _write(self, table: Table) -> None:
        if self._format == "jsonl":
            self._send(formats.json_rows(table))
            return
        if self._names not in (None, table.names):
            raise InvalidValueError(
                f"every record in a CSV file must have the fields {', '.join(self._names)}"
            )
        self._send((b"" if self._names else formats.csv_header(table)) + formats.csv_rows(table))
        self._names = table.names

    def _send(self, content: bytes) -> None:
        if self._closed:
            raise InvalidValueError(f"{self.name} has been closed")
        if self._deflater:
            content = self._deflater.compress(content) + self._deflater.flush(zlib.Z_SYNC_FLUSH)
        self._put(content)

    def _put(self, content: bytes) -> None:
        try:
            descriptor = self._open()
            rest = memoryview(content)
            while rest:
                try:
                    rest = rest[os.write(descriptor, rest) :]
                except BlockingIOError:
                    select.select([], [descriptor], [])
        except BrokenPipeError:
            raise
        except OSError as error:
            raise _file_error("write", self.name, error) from None

    def _open(self) -> int:
        if self._descriptor is None:
            if self._path == "-":
                sys.stdout.flush()
                self._descriptor = os.dup(1)
            else:
                flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)
                self._descriptor = os.open(self._path, flags, 0o666)
        return self._descriptor

    def _finish(self) -> None:
        """The stream is complete. If it had no results, an older file must not pass for them."""
        if self._descriptor is None:
            self._send(b"")

    def close(self) -> None:
        descriptor, was_closed, self._closed = self._descriptor, self._closed, True
        if descriptor is not None and not was_closed:
            try:
                if self._deflater:
                    self._put(self._deflater.flush())
            finally:
                os.close(descriptor)
