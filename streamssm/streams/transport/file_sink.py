"""Results to a file or standard output."""

import os
import select
import stat
import sys
import zlib
from typing import Any, Protocol

from ..._arguments import choice
from ...errors import InvalidValueError, _file_error
from ...storage.files import Path, file_name
from ..formats import write as formats
from ..formats.catalogue import FORMATS
from ..records import Table
from .base import Sink
from .zeromq.address import is_address

_TAIL = 256  # the last bytes written, by which a checkpoint knows its output
_ENDINGS: dict[str, tuple[str, ...]] = {"csv": (".csv",), "jsonl": (".jsonl", ".ndjson", ".json")}
_ENDINGS |= {name: format.endings for name, format in FORMATS.items() if format.endings}


class Encoder(Protocol):
    """A format that is not lines. Each call returns the bytes that are now to be written."""

    def add(self, table: Table) -> bytes: ...

    def idle(self) -> bytes: ...

    def end(self) -> bytes: ...


class FileSink(Sink):
    """Writes results as CSV, JSON Lines, Parquet or Arrow. A file that exists is not touched until there is one.

    Text is never buffered. Parquet and Arrow are written in groups of rows, and are complete once it is closed.

    Parameters
    ----------
    path : str or path
        The file, or ``"-"`` for standard output. A name that ends in .gz is compressed.
    format : {"csv", "jsonl", "parquet", "arrow"}, optional
        By default it follows from the file's name, and is otherwise CSV.
    header : bool
        Whether CSV begins with the names of the fields.

    Raises
    ------
    InvalidValueError
        If the file cannot be written there.
    MissingLibraryError
        If the format needs an extra that is not installed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "levels.csv")
    ...     with FileSink(path) as sink:
    ...         sink({"day": 1, "level": 2.5})
    ...     path.read_text()
    'day,level\\n1,2.5\\n'
    """

    def __init__(self, path: Path, *, format: str | None = None, header: bool = True) -> None:
        self._path = file_name(path)
        self.name = "standard output" if self._path == "-" else self._path
        lowered = self._path.lower()
        named = next(
            (it for it, ends in _ENDINGS.items() if lowered.removesuffix(".gz").endswith(ends)), "csv"
        )
        if is_address(self._path):
            raise InvalidValueError(f"this output must be a file, not the address {self._path}")
        self._format = choice("format", "jsonl" if format == "json" else format or named, _ENDINGS)
        self._encoder: Encoder | None = None
        if self._format in FORMATS:
            as_it_comes = self._path == "-" or lowered.endswith(".arrows")
            self._encoder = FORMATS[self._format].load().encoder(as_it_comes)
        self._header = header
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
            kind = self.name if self._encoder else "a CSV file"
            raise InvalidValueError(f"every record in {kind} must have the fields {', '.join(self._names)}")
        if self._encoder is None:
            header = formats.csv_header(table) if self._header and not self._headed else b""
            self._send(header + formats.csv_rows(table))
        else:
            self._send(self._encoder.add(table))
        self._names, self._headed = table.names, True

    def _tick(self) -> None:
        with self._turn:
            if self._encoder and (content := self._encoder.idle()):
                self._send(content)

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
        if self._encoder:
            raise InvalidValueError(
                f"{FORMATS[self._format].title} cannot be added to after a stop, so it cannot have a checkpoint; "
                "write CSV or JSON Lines"
            )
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
        """Complete the file and close it. Calling this again does nothing."""
        with self._turn:
            if self._descriptor is None or self._closed:
                self._closed = True
                return
            try:
                if self._encoder:
                    self._send(self._encoder.end())
                if self._deflater and not self._resumed:
                    self._put(self._deflater.flush())
            finally:
                self._closed = True
                os.close(self._descriptor)
