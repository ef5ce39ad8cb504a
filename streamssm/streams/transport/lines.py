"""The lines of a file or pipe, as they arrive: decompressed, decoded and of bounded length."""

import codecs
import os
import re
import select
import stat
import zlib
from collections.abc import Callable

from ..._arguments import show
from ...errors import InvalidValueError, _file_error
from ...storage.encoding import marked_encoding

MAX_LINE = 2**20
_BLOCK = 2**17
_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    b"PAR1\x15": "a Parquet file",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
# Windows-1252, with its five unused bytes read as in Latin-1.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def check_encoding(name: str) -> str:
    try:
        b"\0\0\0\0".decode(name, "replace")
    except (LookupError, ValueError):
        raise InvalidValueError(f"the encoding must be a name such as cp1251, got {show(name)}") from None
    return name


class Bytes:
    """The content of an open file, gunzipped if need be."""

    def __init__(self, descriptor: int, name: str) -> None:
        self._descriptor, self._name = descriptor, name
        status = os.fstat(descriptor)
        self.size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self.consumed = 0
        self._waiting = b""
        self._zipped: bool | None = None
        self._inflater: zlib._Decompress | None = None

    def read(self, timeout: float) -> bytes | None:
        """Some bytes, which may be none after `timeout` seconds. None at the end."""
        if self._zipped and self._waiting:
            return self._inflate()
        try:
            if (
                self.size is None
                and os.name == "posix"
                and not select.select([self._descriptor], [], [], timeout)[0]
            ):
                return b""
            block = os.read(self._descriptor, _BLOCK)
        except OSError as error:
            raise _file_error("read", self._name, error) from None
        self.consumed += len(block)
        self._waiting += block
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
    """A line longer than `MAX_LINE` comes cut to one character more than that, as soon as it is known."""

    def __init__(self, source: Bytes, encoding: str | None, note: Callable[[str], object]) -> None:
        self._source, self._encoding, self._note = source, encoding, note
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head, self._partial = b"", ""
        self._after_return = self._skipping = self._ended = self._guessing = self._noted = False

    def read(self, timeout: float) -> list[str] | None:
        """The lines completed by one more read, or None at the end."""
        if self._ended:
            return None
        block = self._source.read(timeout)
        self._ended = block is None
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
        if len(self._partial) > MAX_LINE or (self._ended and self._partial):
            lines.append(self._partial[: MAX_LINE + 1])
            self._partial, self._skipping = "", True
        if lines:
            lines[0] = lines[0][: MAX_LINE + 1]
        return lines

    def _decode(self, block: bytes) -> str:
        if self._decoder is None:
            self._head += block
            if len(self._head) < 4 and not self._ended and not re.fullmatch(rb"[ -~]+\n", self._head):
                return ""
            block, self._decoder = self._head, self._choose_decoder(self._head)
        try:
            text = self._decoder.decode(block, self._ended)
        except UnicodeError as error:
            raise InvalidValueError(f"it is not {self._encoding} text: {error}") from None
        if text.isascii():
            return text
        if self._guessing and _UNDECODED.search(text):
            if not self._noted:
                self._noted = True
                self._note("some text is not UTF-8, and is read as Windows-1252; --encoding names another")
            text = text.translate(_LEGACY)
        # Files that were joined end to end have byte-order marks in the middle.
        return text.replace("\ufeff", "")

    def _choose_decoder(self, head: bytes) -> codecs.IncrementalDecoder:
        for mark, what in _OTHER_FORMATS.items():
            if head.startswith(mark):
                raise InvalidValueError(f"it is {what}; give CSV, TSV or JSON Lines, plain or gzipped")
        encoding = self._encoding or marked_encoding(head)
        if encoding is None and b"\0" in head[:1000].partition(b"\n")[0]:
            raise InvalidValueError("it is not text; give CSV, TSV or JSON Lines, plain or gzipped")
        self._guessing = self._encoding is None and encoding in (None, "utf-8-sig")
        return codecs.getincrementaldecoder(encoding or "utf-8")(
            "surrogateescape" if self._guessing else "replace"
        )
