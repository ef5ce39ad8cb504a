"""Records from a file or standard input."""

import re
import time
from collections.abc import Iterator

from ..._arguments import show
from ...errors import InvalidValueError, _file_error
from ...storage.files import Path, file_name
from ..formats.csv_read import TOO_LONG, DelimitedReader
from ..formats.csv_sniff import is_comment, sniff
from ..formats.json_read import JsonLinesReader
from ..records import Batch, Number
from .base import TICK, Source
from .lines import MAX_LINE, Bytes, Lines, check_encoding

_SAMPLE = 2**16  # characters from which to tell the layout, when that many are at hand
_MAX_PREAMBLE = 2**23
_SETTLE = 0.02  # seconds of quiet after which a pipe has said what it has to say for now
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class FileSource(Source):
    """CSV, TSV, columns set apart by spaces, or JSON Lines, gzipped or not. `-` is standard input.

    What is not given is told from the content. The cells of a table come as text.
    """

    _unit = "line"

    def __init__(
        self,
        path: Path,
        *,
        encoding: str | None = None,
        delimiter: str | None = None,
        header: bool | None = None,
    ) -> None:
        self._path = file_name(path)
        self.name = "standard input" if self._path == "-" else self._path
        self._encoding = encoding and check_encoding(encoding)
        self._delimiter, self._header = _DELIMITER_NAMES.get(delimiter or "", delimiter), header
        if self._delimiter is not None and (len(self._delimiter) != 1 or self._delimiter in '"\r\n'):
            raise InvalidValueError(
                f"the delimiter must be one character, tab or space, got {show(delimiter)}"
            )
        try:
            self._file = open(0 if self._path == "-" else self._path, "rb", 0, closefd=self._path != "-")  # noqa: SIM115
        except OSError as error:
            raise _file_error("read", self.name, error) from None
        self._bytes = Bytes(self._file.fileno(), self.name)
        self._live = self._bytes.size is None
        self._repeatable = not self._live
        self._origin = 0 if self._live else self._file.tell()

    def close(self) -> None:
        self._file.close()

    def _progress(self) -> float | None:
        return self._bytes.consumed / self._bytes.size if self._bytes.size else None

    def _survey(self) -> Iterator[Batch] | None:
        return None if self._live else self._second_pass()

    def _second_pass(self) -> Iterator[Batch]:
        position = self._file.tell()
        try:
            self._file.seek(self._origin)
            yield from self._read(Lines(Bytes(self._file.fileno(), self.name), self._encoding, str), str)
        finally:
            self._file.seek(position)

    def _batches(self, number: Number) -> Iterator[Batch]:
        if self._file.closed:
            raise InvalidValueError(f"{self.name} has been closed")
        if not self._live:
            self._file.seek(self._origin)
            self._bytes = Bytes(self._file.fileno(), self.name)
        try:
            yield from self._read(Lines(self._bytes, self._encoding, self._note), number, announce=True)
        except InvalidValueError as error:
            raise InvalidValueError(f"{self.name}: {error}") from None

    def _read(self, source: Lines, number: Number, announce: bool = False) -> Iterator[Batch]:
        sample: list[str] = []
        while True:
            ended = self._extend(sample, source)
            found = self._choose_reader(sample, ended, number, announce)
            if found:
                break
            if ended:
                return
            yield Batch()
        reader, start = found
        lines: list[str] | None = sample[start:]
        line = start + 1
        while lines is not None:
            yield reader.read(lines, line, False)
            line += len(lines)
            lines = source.read(TICK)
        yield reader.read([], line, True)

    def _extend(self, sample: list[str], source: Lines) -> bool:
        """Add what is at hand, and return whether that was all."""
        size, timeout, deadline = 0, TICK, time.monotonic() + TICK
        while size < _SAMPLE and not (self._live and time.monotonic() > deadline):
            before = self._bytes.consumed
            lines = source.read(timeout)
            if lines is None:
                return True
            if self._live and not lines and self._bytes.consumed == before:
                break
            sample += lines
            size += sum(map(len, lines)) + len(lines)
            timeout = _SETTLE
        return False

    def _choose_reader(
        self, sample: list[str], ended: bool, number: Number, announce: bool
    ) -> tuple[DelimitedReader | JsonLinesReader, int] | None:
        """A reader and the index of its first line, or None if it is too early to tell."""
        said = [(index, line) for index, line in enumerate(sample) if line.strip() and not is_comment(line)]
        if said and len(said[0][1]) > MAX_LINE:
            raise InvalidValueError(f"line {said[0][0] + 1}: {TOO_LONG}")
        texts = [line.strip() for _, line in said[:10]]
        if texts and (texts[0] in ("[", "{", "[{") or re.fullmatch(r"\[\s*\{.*\},", texts[0])):
            raise InvalidValueError(
                "it is JSON spread over many lines; give JSON Lines, with one object on each"
            )
        objects = [bool(re.match(r'(\[\s*)*(\{\s*["}]|\[\[)', text)) for text in texts]
        if texts and not self._delimiter and (objects[0] or sum(objects) >= len(texts) / 2):
            return JsonLinesReader(number), 0
        dialect = sniff(
            [line if len(line) <= MAX_LINE else "" for line in sample], self._delimiter, self._header
        )
        if dialect and (dialect.sure or ended):
            self._semicolons = dialect.delimiter == ";"
            titles = sum(index < dialect.start for index, _ in said) - 1
            if titles > 0:
                dialect.notes.append(f"{titles} line{'s' * (titles > 1)} above the header skipped")
            for note in dialect.notes * announce:
                self._note(note)
            return DelimitedReader(dialect), dialect.start
        if len(sample) + sum(map(len, sample)) > _MAX_PREAMBLE:
            raise InvalidValueError(f"there is no row in its first {_MAX_PREAMBLE:,} characters")
        return None
