"""Records from a file or standard input."""

import contextlib
from collections.abc import Iterator

from ..._arguments import show
from ...errors import InvalidValueError
from ...storage.files import Path, file_name
from ..formats.catalogue import FileOptions, Format, Reading, format_for, is_telling
from ..records import Batch, Number
from .base import TICK, Note, Source
from .follow import Follower
from .lines import Bytes, OpenFile, check_encoding

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class FileSource(Source):
    """The records of a file: a table, JSON Lines, Parquet, Arrow, a workbook, GPX or NMEA, gzipped or not.

    What is not given is told from the content. The cells of a table in text come as text.

    Parameters
    ----------
    path : str or path
        The file, or ``"-"`` for standard input.
    encoding : str, optional
        The encoding of text, such as ``"cp1251"``.
    delimiter : str, optional
        One character, ``"tab"`` or ``"space"``.
    header : bool, optional
        Whether the first row has the columns' names.
    sheet : str or int, optional
        A workbook's sheet, by name or by place from 1. By default, the first that holds a table of numbers.
    follow : bool
        Whether to keep reading as lines are added, and to go on with the new file when this one is rotated.
        A line is read only once it has been ended.

    Raises
    ------
    FileError
        If the file cannot be opened. One that is followed is waited for instead.
    InvalidValueError
        For a bad argument and, while reading, for content that cannot be read.
    MissingLibraryError
        While reading, if the format needs an extra that is not installed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "gauge.csv")
    ...     _ = path.write_text("Gauge 5\\nday;level\\n1;2,5\\n")
    ...     with FileSource(path) as source:
    ...         list(source)
    [{'day': '1', 'level': '2,5'}]
    """

    _unit = "line"

    def __init__(
        self,
        path: Path,
        *,
        encoding: str | None = None,
        delimiter: str | None = None,
        header: bool | None = None,
        sheet: str | int | None = None,
        follow: bool = False,
    ) -> None:
        self._path = file_name(path)
        self.name = "standard input" if self._path == "-" else self._path
        mark = _DELIMITER_NAMES.get(delimiter or "", delimiter)
        if mark is not None and (len(mark) != 1 or mark in '"\r\n'):
            raise InvalidValueError(
                f"the delimiter must be one character, tab or space, got {show(delimiter)}"
            )
        if not isinstance(sheet, str | int | None):
            raise InvalidValueError(f"the sheet must be a name or a place from 1, got {show(sheet)}")
        self._options = FileOptions(encoding and check_encoding(encoding), mark, header, sheet)
        self._format: Format | None = None
        self._reading: Reading | None = None
        self._end: Follower | OpenFile
        if follow and Follower.can_follow(self._path):
            self._end = self._cursor = Follower(self._path)
            self._repeatable = True
        else:
            self._end = OpenFile(self._path, self.name)
            self._live = self._end.size is None
            self._repeatable = not self._live
        if not self._live:
            self._look()

    def _look(self) -> None:
        """The format of a file on disk is known at once. Its faults can wait until it is read."""
        assert isinstance(self._end, OpenFile)
        content = Bytes(self._end)
        with contextlib.suppress(InvalidValueError):
            while not content.peek(TICK, is_telling):
                pass
            self._format = format_for(content.head, self._options)
            self._unit = "row" if self._format.typed else "line"

    def close(self) -> None:
        """Close the file. Calling this again does nothing."""
        self._end.close()

    def _progress(self) -> float | None:
        content = self._reading and self._reading.content
        return content.consumed / content.size if content and content.size and not self._live else None

    def _survey(self) -> Iterator[Batch] | None:
        return None if self._live else self._second_pass()

    def _second_pass(self) -> Iterator[Batch]:
        """A fault ends it, and is met again by the pass that gives the results."""
        assert isinstance(self._end, OpenFile)
        reading = Reading(Bytes(self._end), self._options, str, str)
        with contextlib.suppress(InvalidValueError):
            yield from self._read(reading)

    def _batches(self, number: Number) -> Iterator[Batch]:
        def read(content: Bytes, note: Note, may_grow: bool) -> Iterator[Batch]:
            self._reading = reading = Reading(content, self._options, number, note, may_grow)
            for batch in self._read(reading):
                self._semicolons = reading.semicolons
                yield batch

        if self._end.closed:
            raise InvalidValueError(f"{self.name} has been closed")
        try:
            if isinstance(self._end, Follower):
                yield from self._end.batches(read, self._note)
            else:
                yield from read(Bytes(self._end), self._note, self._cursor.checkpointed and not self._live)
        except InvalidValueError as error:
            raise InvalidValueError(f"{self.name}: {error}") from None

    def _read(self, reading: Reading) -> Iterator[Batch]:
        while not reading.content.peek(TICK, is_telling):
            yield Batch()
        self._format = found = format_for(reading.content.head, self._options)
        if isinstance(self._end, Follower) and not found.lines:
            raise InvalidValueError(f"it is {found.title}, and only a file of lines can be followed")
        if self._options.sheet is not None and found.module != "workbook":
            raise InvalidValueError("it is not a workbook, so it has no sheet to choose")
        yield from found.read(reading)

    def _known(self) -> tuple[Format | None, str]:
        return self._format, self._reading.details if self._reading else ""


def _known(source: Source) -> tuple[Format | None, str]:
    return source._known() if isinstance(source, FileSource) else (None, "")


def implied_latlon(source: Source) -> tuple[str, str] | None:
    """The fields of the position, if the source's format is one of positions. A pipe must have been read from."""
    found, _ = _known(source)
    return found.latlon if found else None


def has_typed_cells(source: Source) -> bool:
    found, _ = _known(source)
    return bool(found and found.typed)


def format_of(source: Source) -> str:
    """How a source that has been read from is laid out, in words."""
    return _known(source)[1] or "records"
