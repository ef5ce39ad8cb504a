"""Telling from its first lines how a table is laid out: the delimiter, the header and what precedes it."""

import csv
import functools
import re
from collections import Counter
from dataclasses import dataclass, field

from ..._arguments import show
from ...errors import InvalidValueError
from ..parsing.numbers import is_blank, is_number
from ..parsing.time_column import is_clock

COMMENTS = ("#", "%", "//")
SPACES = " "
SPACES_OUTSIDE_TIMES = " :"  # a date and the time of day after it are one cell
ONE_COLUMN = "\n"
# In order of preference, when they read equally well.
_DELIMITERS = ("\t", ";", "|", ",", SPACES_OUTSIDE_TIMES, SPACES, ONE_COLUMN)
_CELLS = {
    SPACES: re.compile(r'"([^"]*)"|(\S+)'),
    SPACES_OUTSIDE_TIMES: re.compile(r'"([^"]*)"|([\d./-]{8,10} \d\d?:\d\d\S*(?: [AP]M\b)?|\S+)'),
}
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 50_000


@dataclass
class Dialect:
    """`start` is the index of the first line of data, and `typed` the columns that hold numbers or times.

    It is `sure` if further lines are unlikely to tell more.
    """

    delimiter: str
    names: list[str]
    start: int
    typed: list[int]
    sure: bool
    notes: list[str] = field(default_factory=list)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter in _CELLS:
        return [quoted or bare for quoted, bare in _CELLS[delimiter].findall(line)]
    if '"' not in line:
        return line.split(delimiter) if delimiter != ONE_COLUMN else [line]
    try:
        return next(
            csv.reader(
                [line], delimiter="\0" if delimiter == ONE_COLUMN else delimiter, skipinitialspace=True
            )
        )
    except csv.Error:
        return [line]


@functools.lru_cache(maxsize=4096)
def _is_short_value(cell: str) -> bool:
    return is_number(cell) or is_clock(cell)


def is_value(cell: str) -> bool:
    return len(cell) <= 400 and _is_short_value(cell)


def is_word(cell: str) -> bool:
    return not is_value(cell) and not is_blank(cell)


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENTS) and not line.startswith("#N/A")


def sniff(lines: list[str], delimiter: str | None, header: bool | None) -> Dialect | None:
    """None if the lines hold nothing but comments."""
    body = _sample(lines)
    if body and (declared := re.fullmatch(r'"?sep=(.)"?', next(iter(body.values())))):
        delimiter = delimiter or declared[1]
        del body[next(iter(body))]
    if not body:
        return None
    candidates = (
        [SPACES_OUTSIDE_TIMES, SPACES] if delimiter == SPACES else [delimiter] if delimiter else _DELIMITERS
    )
    grids = {it: _Grid(body, it) for it in candidates}
    best = max(grids.values(), key=_Grid.merit)
    notes = []
    if (
        best.delimiter == SPACES_OUTSIDE_TIMES
        and best.header() is None
        and grids[SPACES].header() is not None
    ):
        best = grids[SPACES]
    if best.delimiter == "," and not delimiter and _is_one_column_of_decimals(best, grids[ONE_COLUMN]):
        best = grids[ONE_COLUMN]
        notes.append("it is read as one column with decimal commas; for two columns, give --delimiter ,")
    dialect = best.dialect(lines, header)
    dialect.notes += notes
    return dialect


def _sample(lines: list[str]) -> dict[int, str]:
    """The first lines that say something, by index. If all look like comments, the mark begins a key."""
    body: dict[int, str] = {}
    size = 0
    for index, line in enumerate(lines):
        if line.strip(" \t,;|") and not is_comment(line):
            body[index] = line
            size += len(line)
            if len(body) == _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(body) >= 10):
                break
    if len(body) == 1:
        first = next(iter(body))
        body |= {
            index: lines[index] for index in range(first + 1, min(len(lines), first + 10)) if lines[index]
        }
    return body


def _is_one_column_of_decimals(commas: "_Grid", whole: "_Grid") -> bool:
    named = whole.header()
    if commas.width != 2 or commas.header() is not None or not whole.typed:
        return False
    return named is not None or any(len(cells) == 1 and is_number(cells[0]) for cells in commas.rows.values())


class _Grid:
    """The sample as one delimiter cuts it."""

    def __init__(self, body: dict[int, str], delimiter: str) -> None:
        self.delimiter, self._body = delimiter, body
        self.rows = {index: [cell.strip() for cell in split(line, delimiter)] for index, line in body.items()}
        votes: Counter[int] = Counter()
        for cells in reversed(self.rows.values()):
            votes[len(cells)] += 100 if any(map(is_value, cells)) else 60 if len(cells) > 1 else 1
        self.width = max(votes, key=votes.__getitem__)
        full = [cells for cells in self.rows.values() if len(cells) == self.width]
        self.data = [cells for cells in full if any(map(is_value, cells))] or full[1:] or full
        columns = list(zip(*self.data, strict=True))
        self.filled = max((index + 1 for index, column in enumerate(columns) if any(column)), default=1)
        self.typed = [
            index
            for index, cells in enumerate(columns)
            if sum(map(is_value, cells)) >= max(1, sum(map(is_word, cells)))
        ]
        self.first = next((index for index, cells in self.rows.items() if self._conforms(cells)), len(body))

    def merit(self) -> float:
        """The share of the text that falls into numbers and times, in rows of the usual width."""
        if self.width == 1 and self.delimiter != ONE_COLUMN:
            return -2
        if not self.typed:
            return -1 if self.delimiter in _CELLS else 0
        rows = [cells for cells in self.rows.values() if any(map(str.isdigit, "".join(cells)))]
        fitting = sum(
            len(cell) for cells in rows if len(cells) == self.width for cell in cells if not is_word(cell)
        )
        share = fitting / max(1, sum(len(cell) for cells in rows for cell in cells))
        # Spaces also occur inside cells, so they must explain nearly everything.
        return round(share / 2 if self.delimiter in _CELLS and share < 0.9 else share, 1) + 0.01

    def _conforms(self, cells: list[str]) -> bool:
        if len(cells) != self.width:
            return False
        return any(is_value(cells[i]) for i in self.typed) and not any(is_word(cells[i]) for i in self.typed)

    def header(self) -> int | None:
        """The index of the line that names the columns."""
        if not self.typed:
            index, cells = next(row for row in self.rows.items() if len(row[1]) == self.width)
            recurs = all(
                cell in column for cell, column in zip(cells, zip(*self.data, strict=True), strict=True)
            )
            return None if recurs and len(self.rows) > 1 else index
        scores = {}
        for index, cells in self.rows.items():
            if index <= self.first and cells == ["", *map(str, range(self.width - 1))]:
                return index  # as pandas writes columns that have no names
            if index < self.first and self.could_name(cells):
                scores[index] = (sum(map(is_word, cells)), sum(map(bool, cells)), -self._title_signs(index))
        return max(scores, key=scores.__getitem__, default=None)

    def _title_signs(self, index: int) -> int:
        """A title is set apart from the next line, or has the commas of prose where the rows do not."""
        prose = [", " in self._body.get(it, "") for it in (index, self.first)]
        return (index + 1 not in self.rows) + (prose == [True, False])

    def could_name(self, cells: list[str]) -> bool:
        if len(cells) < self.filled or any(cells[self.width :]):
            return False
        words = sum(is_word(cells[index]) for index in self.typed)
        measured = any(is_value(cell) and not cell.isdigit() for cell in cells)
        return words > 0 and not measured and (is_word(cells[0]) or not cells[0])

    def dialect(self, lines: list[str], header: bool | None) -> Dialect:
        named = self.header() if header is not False else None
        if named is None and header:
            named = next(index for index, cells in self.rows.items() if len(cells) == self.width)
        if named is not None:
            sure = max(self.rows) > named
            return Dialect(self.delimiter, self._names(self.rows[named]), named + 1, self.typed, sure)

        start = next(
            (index for index, cells in self.rows.items() if any(map(is_value, cells))), min(self.rows)
        )
        if not self.typed or header is False:
            start = min(self.rows)
        names = [""] * self.width
        before = next((line for line in reversed(lines[:start]) if line.strip()), "")
        cells = [cell.strip() for cell in split(before.lstrip("#%/ "), self.delimiter)]
        if header is None and is_comment(before) and self.typed and self.could_name(cells):
            names = cells
        elif (
            header is None
            and sum(map(bool, cells)) > 1
            and self.delimiter not in _CELLS
            and not is_comment(before)
        ):
            raise InvalidValueError(
                f"the header {show(before)} has {len(cells)} cells, but the rows have {self.width}; "
                "if it is no header, give --no-header"
            )
        sure = (
            len(self.rows) > 1
            or header is False
            or len(self.typed) >= (self.width if self.delimiter in _CELLS else 1)
        )
        return Dialect(self.delimiter, self._names(names), start, self.typed, sure)

    def _names(self, cells: list[str]) -> list[str]:
        """A distinct name for each column. One that has none is called after its place."""
        width = (
            max([self.filled] + [index + 1 for index, cell in enumerate(cells) if cell])
            if any(cells)
            else len(cells)
        )
        names: dict[str, None] = {}
        for place, cell in enumerate(cells[:width], 1):
            name = " ".join(cell.split()) or f"column{place}"
            while name in names:
                name += f"_{place}"
            names[name] = None
        return list(names)
