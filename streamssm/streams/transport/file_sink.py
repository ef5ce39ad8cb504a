"""Results to a file or standard output."""

import os
import select
import stat
import sys
import zlib
from typing import Any

from ..._arguments import choice
from ...errors import InvalidValueError, _file_error
from ...storage.files import Path, file_name
from ..formats import write as formats
from ..records import Table
from .base import Sink
from .zeromq.address import is_address

_TAIL = 256  # the last bytes written, by which a checkpoint knows its output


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
        if is_address(self._path):
            raise InvalidValueError(f"this output must be a file, not the address {self._path}")
        self._format = choice("format", "jsonl" if format == "json" else format or named, ("csv", "jsonl"))
        self._deflater = zlib.compressobj(3, wbits=31) if lowered.endswith(".gz") else None
        self._names: tuple[str, ...] | None = None
        self._descriptor: int | None = None
        self._closed = False
        self._size, self._tail = 0, b""
        self._resumed = self._headed = False
        self._rewinds = self._path != "-" and (os.path.isfile(self._path) or not os.path.exists(self._path))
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
        self._send((b"" if self._headed else formats.csv_header(table)) + formats.csv_rows(table))
        self._names, self._headed = table.names, True

    def _send(self, content: bytes) -> None:
        if self._closed:
            raise InvalidValueError(f"{self.name} has been closed")
        if self._deflater and self._resumed:
            # A gzip file may have many members. With one for each write, it can be cut back to any.
            content = zlib.compress(content, 3, 31)
        elif self._deflater:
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
            self._size, self._tail = self._size + len(content), (self._tail + content[-_TAIL:])[-_TAIL:]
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
                flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
                self._descriptor = os.open(self._path, flags, 0o666)
                if self._rewinds:
                    os.ftruncate(self._descriptor, self._size)
        return self._descriptor

    def _append(self) -> None:
        """Go on after what the file holds."""
        if self._rewinds and os.path.exists(self._path):
            self._size = os.path.getsize(self._path)
            self._tail, self._headed = self._read_tail(self._size), self._size > 0
            if self._tail[-1:] not in (b"", b"\n") and not self._deflater:
                self._send(b"\n")

    def _read_tail(self, size: int) -> bytes:
        try:
            with open(self._path, "rb") as file:
                file.seek(max(0, size - _TAIL))
                return file.read(min(size, _TAIL))
        except FileNotFoundError:
            return b""
        except OSError as error:
            raise _file_error("read", self.name, error) from None

    def _description(self) -> str:
        zipped = "gzipped " * bool(self._deflater)
        return f"a {zipped}{self._format} file" if self._rewinds else super()._description()

    def _position(self) -> dict[str, Any]:
        self._resumed = True
        self._settle()
        return {"size": self._size, "tail": self._tail, "headed": self._headed} if self._rewinds else {}

    def _restore(self, position: dict[str, Any], repeats: bool) -> None:
        """The file is cut back only when there is something to write."""
        self._resumed = True
        if not self._rewinds:
            self._headed = self._path == "-" and stat.S_ISREG(os.fstat(1).st_mode) and os.fstat(1).st_size > 0
            return
        if not repeats:
            self._append()
            return
        self._size, self._tail, self._headed = int(position["size"]), position["tail"], position["headed"]
        if self._read_tail(self._size) != self._tail:
            raise InvalidValueError(f"it is for another output: {self.name} lacks the results written so far")

    def _pause(self) -> None:
        if self._descriptor is None and self._size:
            self._put(b"")

    def _finish(self) -> None:
        """The stream is complete. If it had no results, an older file must not pass for them."""
        if self._descriptor is None:
            self._put(b"") if self._size else self._send(b"")

    def _settle(self) -> bool:
        if self._resumed and self._rewinds and self._descriptor is not None:
            try:
                os.fsync(self._descriptor)
            except OSError as error:
                raise _file_error("write", self.name, error) from None
        return False

    def close(self) -> None:
        descriptor, was_closed, self._closed = self._descriptor, self._closed, True
        if descriptor is not None and not was_closed:
            try:
                if self._deflater and not self._resumed:
                    self._put(self._deflater.flush())
            finally:
                os.close(descriptor)
