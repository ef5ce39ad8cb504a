"""The lines of a file or pipe, as they arrive: decompressed, decoded and of bounded length."""

import codecs
import contextlib
import io
import os
import re
import select
import stat
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator
from typing import IO

from ..._arguments import show
from ...errors import InvalidValueError, _file_error
from ...storage.encoding import marked_encoding

MAX_LINE = 2**20
_BLOCK, _HEAD = 2**17, 2**12
_GZIP = b"\x1f\x8b"
_UNDECODED = re.compile("[\udc80-\udcff]")
# Windows-1252, with its five unused bytes read as in Latin-1.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def check_encoding(name: str) -> str:
    try:
        b"\0\0\0\0".decode(name, "replace")
    except (LookupError, ValueError):
        raise InvalidValueError(f"the encoding must be a name such as cp1251, got {show(name)}") from None
    return name


class OpenFile:
    """A file or a pipe, which has no `size`. Any thread may read or close it, and a file has no position to share."""

    def __init__(self, path: str, name: str) -> None:
        self.name, self._lock = name, threading.Lock()
        try:
            self._file = open(0 if path == "-" else path, "rb", 0, closefd=path != "-")  # noqa: SIM115
        except OSError as error:
            raise _file_error("read", name, error) from None
        self.status = os.fstat(self._file.fileno())
        regular = stat.S_ISREG(self.status.st_mode)
        self._origin = self._file.tell() if regular else 0
        self.size = self.status.st_size - self._origin if regular else None

    @property
    def closed(self) -> bool:
        return self._file.closed

    def close(self) -> None:
        with self._lock:
            self._file.close()

    @contextlib.contextmanager
    def _in_use(self) -> Iterator[None]:
        with self._lock:
            if self._file.closed:
                raise InvalidValueError("it has been closed")
            try:
                yield
            except OSError as error:
                raise _file_error("read", self.name, error) from None

    def read_at(self, offset: int, size: int) -> bytes:
        with self._in_use():
            self._file.seek(self._origin + offset)
            return self._file.read(size)

    def read(self, offset: int, size: int, timeout: float) -> bytes | None:
        """Some bytes, which may be none after `timeout` seconds. None at the end. A pipe ignores `offset`."""
        if self.size is not None:
            return self.read_at(offset, size) or None
        # The wait is outside the lock, which would otherwise hardly ever be free for closing.
        with contextlib.suppress(ValueError, OSError):
            if os.name == "posix" and not select.select([self._file], [], [], timeout)[0]:
                return b""
        with self._in_use():
            block = self._file.read(size)
        return b"" if block is None else block or None


class _View(io.RawIOBase):
    """A file on disk with a position of its own, for a library that seeks."""

    def __init__(self, file: OpenFile, on_read: Callable[[int], object]) -> None:
        self._file, self._on_read, self._position = file, on_read, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        position = offset + (0, self._position, self._file.size or 0)[whence]
        if position < 0:
            raise OSError("the file is too short")
        self._position = position
        return position

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        block = self._file.read_at(self._position, len(buffer))
        buffer[: len(block)] = block
        self._position += len(block)
        self._on_read(len(block))
        return len(block)


class Bytes:
    """One pass over the content of a file, gunzipped if need be. `consumed` counts the file's own bytes."""

    def __init__(self, file: OpenFile) -> None:
        self._file, self.size = file, file.size
        self.consumed = self.delivered = 0
        self.head = self._unread = self._waiting = b""
        self._ended = False
        self._fault: InvalidValueError | None = None
        self._zipped: bool | None = None
        self._inflater: zlib._Decompress | None = None

    def peek(self, timeout: float, is_enough: Callable[[bytes], bool]) -> bool:
        """Add to `head`, which is still to be read, and return whether it is now enough or all there is."""
        try:
            block = self._next(timeout)
        except InvalidValueError as error:
            block, self._fault = None, error
        self._unread += block or b""
        self.head, self._ended = self._unread[:_HEAD], block is None
        return self._ended or is_enough(self.head)

    def read(self, timeout: float) -> bytes | None:
        """Some bytes, which may be none after `timeout` seconds. None at the end."""
        if self._fault and not self._unread:
            raise self._fault
        block, self._unread = self._unread or (None if self._ended else self._next(timeout)), b""
        self.delivered += len(block or b"")
        return block

    @contextlib.contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """All of the content. What is piped or gzipped goes to a temporary file first."""
        if self.size is not None and not self._zipped:
            self.consumed = 0
            with io.BufferedReader(_View(self._file, self._count)) as view:
                yield view
            return
        with tempfile.TemporaryFile() as copy:
            while (block := self.read(1)) is not None:
                try:
                    copy.write(block)
                except OSError as error:
                    raise _file_error("write", "a temporary file", error) from None
            copy.seek(0)
            yield copy

    def _count(self, size: int) -> None:
        self.consumed = min(self.consumed + size, self.size or 0)

    def _next(self, timeout: float) -> bytes | None:
        if self._zipped and self._waiting:
            return self._inflate()
        block = self._file.read(self.consumed, _BLOCK, timeout)
        if block == b"":
            return block
        self.consumed += len(block or b"")
        self._waiting += block or b""
        if self._zipped is None:
            if block and self._waiting == _GZIP[:1]:
                return b""
            self._zipped = self._waiting.startswith(_GZIP)
        if not self._zipped:
            block, self._waiting = self._waiting, b""
            return block or None
        if not block and self._inflater is None:
            return None
        content = self._inflate()
        if not block and not content and self._inflater:
            raise InvalidValueError("the gzip data ends early")
        return content

    def _inflate(self) -> bytes:
        if self._inflater is None:
            self._waiting = self._waiting.lstrip(b"\0")
            if not self._waiting:
                return b""
            self._inflater = zlib.decompressobj(31)
        try:
            content: bytes = self._inflater.decompress(self._waiting, _BLOCK)
        except zlib.error as error:
            raise InvalidValueError(f"the gzip data is damaged ({error})") from None
        self._waiting = self._inflater.unconsumed_tail
        if self._inflater.eof:
            self._waiting, self._inflater = self._inflater.unused_data, None
        return content


class Lines:
    """A line longer than `MAX_LINE` comes cut to one character more than that, as soon as it is known.

    Once it has `ended`, `cut` says whether the last line lacked its end, and `check` whether a fault ended it.
    """

    def __init__(self, source: Bytes, encoding: str | None, note: Callable[[str], object]) -> None:
        self._source, self._encoding, self._note = source, encoding, note
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head, self._partial = b"", ""
        self._after_return = self._skipping = self._guessing = self._noted = self.ended = self.cut = False
        self._fault: InvalidValueError | None = None
        self.encoding = encoding or "UTF-8"

    def check(self) -> None:
        if self._fault:
            raise self._fault

    def read(self, timeout: float) -> list[str] | None:
        """The lines completed by one more read, or None at the end."""
        if self.ended:
            return None
        try:
            block = self._source.read(timeout)
        except InvalidValueError as error:
            self._fault, self.ended = error, True  # what was read of the last line is lost with the rest
            return []
        self.ended = block is None
        text = self._decode(block or b"")
        if text:
            ends_in_return = text[-1] == "\r"
            text = text.removeprefix("\n") if self._after_return else text
            self._after_return = ends_in_return
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if self._skipping:
            _, found, text = text.partition("\n")
            self._skipping = not found
        *lines, self._partial = (self._partial + text).split("\n")
        if len(self._partial) > MAX_LINE or (self.ended and self._partial):
            self.cut = self.ended
            lines.append(self._partial[: MAX_LINE + 1])
            self._partial, self._skipping = "", True
        if lines:
            lines[0] = lines[0][: MAX_LINE + 1]
        return lines

    def _decode(self, block: bytes) -> str:
        if self._decoder is None:
            self._head += block
            if len(self._head) < 4 and not self.ended and not re.fullmatch(rb"[ -~]+\n", self._head):
                return ""
            block, self._decoder = self._head, self._choose_decoder(self._head)
        try:
            text = self._decoder.decode(block, self.ended)
        except UnicodeError as error:
            raise InvalidValueError(f"it is not {self._encoding} text: {error}") from None
        if text.isascii():
            return text
        if self._guessing and _UNDECODED.search(text):
            if not self._noted:
                self._noted, self.encoding = True, "Windows-1252"
                self._note("some text is not UTF-8, and is read as Windows-1252; --encoding names another")
            text = text.translate(_LEGACY)
        # Files that were joined end to end have byte-order marks in the middle.
        return text.replace("\ufeff", "")

    def _choose_decoder(self, head: bytes) -> codecs.IncrementalDecoder:
        encoding = self._encoding or marked_encoding(head)
        if encoding is None and b"\0" in head[:1000].partition(b"\n")[0]:
            raise InvalidValueError("it is not text, Parquet, Arrow or a workbook; export it as CSV")
        self.encoding = self._encoding or (encoding or "utf-8").removesuffix("-sig").upper()
        self._guessing = self._encoding is None and encoding in (None, "utf-8-sig")
        return codecs.getincrementaldecoder(encoding or "utf-8")(
            "surrogateescape" if self._guessing else "replace"
        )
