"""Lines of a table, as lists of cells."""

import csv
import itertools
import re

from ..._kernels.text import split_rows
from ..records import Batch, Cells, Reject
from ..transport.lines import MAX_LINE
from .csv_cells import COMMENTS, ONE_COLUMN, SPACED, is_comment, is_word, split
from .csv_sniff import Dialect

MAX_LINES_IN_CELL = 100
TOO_LONG = f"it is longer than the limit of {MAX_LINE:,} characters"
_COMMENT = re.compile(r"\n[^\S\n]*+(?:#|%|//)")


class DelimitedReader:
    """`held` are the last lines, while a quoted cell that began in them is still open."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect, self._width = dialect, len(dialect.names)
        self._spaced = dialect.delimiter in SPACED
        mark = re.escape(dialect.delimiter)
        quoted = r'[ ]*+"(?:[^"]++|"")*+'
        cell = rf'(?:{quoted}"[ ]*+|(?![ ]*")[^{mark}]*+)'
        self._closed = re.compile(rf"{cell}(?:{mark}{cell})*+")
        self._open = re.compile(rf"(?:{cell}{mark})*+{quoted}")
        self.held: list[str] = []

    def read(self, lines: list[str], first: int, final: bool) -> Batch:
        """`first` is the number of the first of these lines. They are the last ones if `final`."""
        lines, first, self.held = self.held + lines, first - len(self.held), []
        records = self._read_regular(lines)
        if records is not None:
            return Batch(records, range(first, first + len(lines)), lines, self._dialect.names)
        numbers: list[int] = []
        originals: list[str] = []
        batch = Batch([], numbers, originals, self._dialect.names)
        index = 0
        while index < len(lines):
            count = self._span(lines, index, final)
            if count is None:
                self.held = lines[index:]
                break
            text = "\n".join(lines[index : index + count])
            try:
                if cells := self._cells(text):
                    batch.records.append(cells)
                    numbers.append(first + index)
                    originals.append(text)
            except ValueError as error:
                batch.rejects.append(Reject(first + index, str(error), text))
            index += count
        return batch

    def _read_regular(self, lines: list[str]) -> Cells | list[list[str]] | None:
        """The quick way, if every line is a row of the right width."""
        delimiter = self._dialect.delimiter
        if not lines or self._spaced or self._dialect.heading in lines:
            return None
        if (cells := split_rows(lines, delimiter, self._width, MAX_LINE)) is not None:
            return Cells(cells, self._width)
        text = "\n" + "\n".join(lines)
        if delimiter == ONE_COLUMN or max(map(len, lines)) > MAX_LINE:
            return None
        if any(mark[0] in text for mark in COMMENTS) and _COMMENT.search(text):
            return None
        if '"' not in text and self._width > 1:
            if set(map(str.count, lines, itertools.repeat(delimiter))) != {self._width - 1}:
                return None
            return Cells(text[1:].replace("\n", delimiter).split(delimiter), self._width)
        try:
            records = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return None
        regular = len(records) == len(lines) and set(map(len, records)) == {self._width}
        return records if regular and (self._width > 1 or all(map(str.strip, lines))) else None

    def _span(self, lines: list[str], start: int, final: bool) -> int | None:
        """How many lines the record at `start` takes, or None if that is not yet known.

        A stray quote costs only its own line.
        """
        text = lines[start]
        if self._spaced or '"' not in text or is_comment(text) or not self._open.fullmatch(text):
            return 1
        for count in range(2, MAX_LINES_IN_CELL + 1):
            if start + count > len(lines):
                return 1 if final else None
            text += "\n" + lines[start + count - 1]
            if len(text) > MAX_LINE:
                break
            if not self._open.fullmatch(text):
                whole = (
                    self._closed.fullmatch(text) and len(split(text, self._dialect.delimiter)) == self._width
                )
                return count if whole else 1
        return 1

    def _cells(self, text: str) -> list[str] | None:
        """None for a comment, an empty line, or the header again, as where files have been joined."""
        if len(text) > MAX_LINE:
            raise ValueError(TOO_LONG)
        if text == self._dialect.heading:
            return None
        cells = split(text, self._dialect.delimiter)
        if not text.strip() and (len(cells) != self._width or self._width == 1):
            return None
        if is_comment(text) and not self._begins_with_key(cells):
            return None
        if '"' in text and not self._spaced and self._open.fullmatch(text):
            raise ValueError("a quote is not closed")
        if len(cells) < self._width or "".join(cells[self._width + self._dialect.spare :]).strip():
            if not "".join(cells).strip():
                return None
            raise ValueError(f"it has {len(cells)} cell{'s' * (len(cells) != 1)} instead of {self._width}")
        return cells[: self._width]

    def _begins_with_key(self, cells: list[str]) -> bool:
        """Whether what looks like a comment is a row with a key such as #7."""
        typed = self._dialect.typed
        return (
            len(cells) == self._width
            and bool(typed)
            and 0 not in typed
            and not any(is_word(cells[i]) for i in typed)
            and (len(typed) == 1 or any(cells[i] for i in typed))
        )
