"""Telling from its first lines how a table is laid out: the delimiter, the header and what precedes it."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field

from ..._arguments import show
from ...errors import InvalidValueError
from ..parsing.guess_key import is_key_name
from ..parsing.guess_time import is_time_name
from ..parsing.numbers import is_blank, is_no_reading, is_number
from ..parsing.time_column import is_clock
from ..parsing.units import are_measurements, find_unit, is_annotation, split_quantity
from .csv_cells import ONE_COLUMN, SPACED, SPACES, SPACES_OUTSIDE_TIMES, is_comment, is_value, is_word, split

# In order of preference, when they read equally well.
_DELIMITERS = ("\t", ";", "|", ",", SPACES_OUTSIDE_TIMES, SPACES, ONE_COLUMN)
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 50_000
_SAMPLE_COLUMNS = 300
_FAULT = re.compile(
    r"err(or)?\W?\d*|fault|fail(ed|ure)?|bad|invalid|ovf|overflow|timeout|offline", re.IGNORECASE
)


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
    named: int | None = None  # the index of the header
    spare: int = 0  # how many further cells a row may have, which are not read
    heading: str | None = None  # its text, if no row could be the same

    def __str__(self) -> str:
        marks = {"\t": "tabs", SPACES: "spaces", SPACES_OUTSIDE_TIMES: "spaces"}
        between = f"with {marks.get(self.delimiter, repr(self.delimiter))} between cells"
        header = "no header" if self.named is None else f"its header on line {self.named + 1}"
        return f"of one column, with {header}" if self.delimiter == ONE_COLUMN else f"{between} and {header}"


def _has_value(cells: list[str]) -> bool:
    return any(map(is_value, cells[:_SAMPLE_COLUMNS]))


def _is_text(cell: str) -> bool:
    """A word that has no place among numbers."""
    return is_word(cell) and not is_no_reading(cell)


def _are_units(cells: list[str]) -> bool:
    """Single letters are as often names, so they do not tell."""
    said = [cell for cell in cells if not is_blank(cell)]
    units = [cell for cell in said if is_annotation(cell)]
    return len(units) >= len(said) / 2 and any(len(cell) > 1 or not cell.isalpha() for cell in units)


def _names_time(cells: list[str]) -> bool:
    """Whether there is a name among these that a time or a key usually has."""
    return any(is_time_name(cell) or is_key_name(cell) for cell in cells[:_SAMPLE_COLUMNS])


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
    with_units = best.delimiter == ONE_COLUMN and best.has_units
    if with_units or (best.delimiter in SPACED and best.header() is None):
        # Under the header t,x the row 1,20 K is two cells, and under x unit so is 20 K.
        spaces_too = with_units and not re.search(r"[(\[]", "".join(body.values()))
        named = (it for it in grids.values() if it.width > 1 and it.typed and it.header() == it.first - 1)
        best = next((it for it in named if spaces_too or it.delimiter not in SPACED), best)
    if best.delimiter == "," and not delimiter and _is_one_column_of_decimals(best, grids[ONE_COLUMN]):
        best = grids[ONE_COLUMN]
        notes.append("it is read as one column with decimal commas; for two columns, give --delimiter ,")
    dialect = best.dialect(lines, header)
    dialect.notes += notes
    titles = sum(index < (dialect.start if dialect.named is None else dialect.named) for index in body)
    if titles:
        dialect.notes.append(
            f"{titles} line{'s' * (titles > 1)} above the {'rows' if dialect.named is None else 'header'} skipped"
        )
    return dialect


def _sample(lines: list[str]) -> dict[int, str]:
    """The first lines that say something, by index. If all look like comments, the mark begins a key."""
    body: dict[int, str] = {}
    size = 0
    for index, line in enumerate(lines):
        if line.strip(" \t,;|") and not is_comment(line):
            body[index] = line
            size += len(line)
            if len(body) == _SAMPLE_LINES or (
                size > _SAMPLE_CHARACTERS and len(body) >= (10 if size < 2**19 else 3)
            ):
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
            votes[len(cells)] += 100 if _has_value(cells) else 60 if len(cells) > 1 else 1
        self.width = max(votes, key=votes.__getitem__)
        full = [cells for cells in self.rows.values() if len(cells) == self.width]
        self.has_units = self._drop_units(full)
        self.data = [cells for cells in full if _has_value(cells)] or full[1:] or full
        columns = list(zip(*self.data, strict=True))
        self.filled = max((index + 1 for index, column in enumerate(columns) if any(column)), default=1)
        self.typed = [
            index
            for index, cells in enumerate(columns[:_SAMPLE_COLUMNS])
            if sum(map(is_value, cells)) >= max(1, sum(map(_is_text, cells)))
        ]
        self.first = next((index for index, cells in self.rows.items() if self._conforms(cells)), len(body))

    def _drop_units(self, rows: list[list[str]]) -> bool:
        """Make $11.50 count as a number where its column has many such. Alone, 10m is a name."""
        found = False
        for index in range(min(self.width, _SAMPLE_COLUMNS)):
            cells = [row[index] for row in rows[-30:]]
            if is_value(cells[-1]) and is_value(cells[len(cells) // 2]):
                continue
            quantities = [it for it in map(split_quantity, cells) if it and is_number(it.number)]
            bare = sum(map(is_value, cells))
            unit = find_unit("", quantities, bare) if len(quantities) > min(bare, 1) else None
            if unit is not None and are_measurements(quantities, unit):
                found = True
                for row in rows:
                    row[index] = quantity.number if (quantity := split_quantity(row[index])) else row[index]
        return found

    def merit(self) -> float:
        """The share of the text that falls into numbers and times, in rows of the usual width."""
        if self.width == 1 and self.delimiter != ONE_COLUMN:
            return -2
        if not self.typed:
            return -1 if self.delimiter in SPACED else 0
        rows = [cells for cells in self.rows.values() if any(map(str.isdigit, "".join(cells)))]
        full = (cells[:_SAMPLE_COLUMNS] for cells in rows if len(cells) == self.width)
        fitting = sum(len(cell) for cells in full for cell in cells if not _is_text(cell))
        share = fitting / max(1, sum(len(cell) for cells in rows for cell in cells[:_SAMPLE_COLUMNS]))
        # Spaces also occur inside cells, so they must explain nearly everything.
        return round(share / 2 if self.delimiter in SPACED and share < 0.9 else share, 1) + 0.01

    def _conforms(self, cells: list[str]) -> bool:
        if len(cells) != self.width:
            return False
        return any(is_value(cells[i]) for i in self.typed) and not any(_is_text(cells[i]) for i in self.typed)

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
                scores[index] = self._name_signs(index)
        return max(scores, key=scores.__getitem__, default=None)

    def _name_signs(self, index: int) -> tuple[int, ...]:
        """Of several rows that could be the header, the one with the greatest of these is. Else the last is."""
        cells = self.rows[index][:_SAMPLE_COLUMNS]
        above = self.rows.get(index - 1, [])
        units = _are_units(cells) and _names_time(above) >= _names_time(cells)
        second_level = bool(above) and (above[0], cells[0]) in (
            ("", ""),
            ("Price", "Ticker"),
        )  # as pandas writes it
        return (
            not self._is_bad_row(index),
            not ((units or second_level) and self.could_name(above)),
            _names_time(cells) and all(cells[1 : self.filled]),
            len(set(filter(is_word, cells))),
            sum(map(bool, cells)),
            -self._title_signs(index),
            # In one column, a word under the name is a reading. But a title has several.
            index if self.width > 1 else -index - len(self.rows) * (" " in cells[0]),
        )

    def _is_bad_row(self, index: int) -> bool:
        """Whether a row of words is data all the same: it has a value or a fault, or a cell that later rows repeat."""
        cells = self.rows[index]
        typed = [cells[place] for place in self.typed if place < len(cells) and cells[place].strip("-")]
        if any(_FAULT.fullmatch(cell) or (is_no_reading(cell) and len(cell) > 2) for cell in typed):
            return True
        others = [
            place
            for place, cell in enumerate(cells[: min(self.width, 50)])
            if cell and place not in self.typed
        ]
        return any(row is not cells and row[place] == cells[place] for row in self.data for place in others)

    def _annotations(self, named: int) -> list[int]:
        """The rows of units, or of further names, between the header and the data."""
        found = []
        for index, cells in self.rows.items():
            if index > named:
                words = [cell for cell in cells if not is_blank(cell)]
                # Dashes alone are missing readings, unless the row would need a time.
                said = words or ("-" in cells and any(map(is_clock, self.rows.get(self.first, ()))))
                if index >= self.first or not said or self._is_bad_row(index) or _has_value(words):
                    break
                found.append(index)
        # With one column, or no row of numbers yet, a word may be a bad reading.
        if self.first not in self.rows or self.width == 1:
            return list(itertools.takewhile(lambda index: _are_units(self.rows[index]), found))
        return found

    def _title_signs(self, index: int) -> int:
        """A title is set apart from the next line, or has the commas of prose where the rows do not."""
        prose = [", " in self._body.get(it, "") for it in (index, self.first)]
        return (index + 1 not in self.rows) + (prose == [True, False])

    def could_name(self, cells: list[str]) -> bool:
        if len(cells) < self.filled or any(cells[self.width :]):
            return False
        words = sum(is_word(cells[index]) for index in self.typed)
        measured = any(is_value(cell) and not cell.isdigit() for cell in cells[:_SAMPLE_COLUMNS])
        return words > 0 and not measured and (is_word(cells[0]) or not cells[0])

    def dialect(self, lines: list[str], header: bool | None) -> Dialect:
        named = self.header() if header is not False else None
        if named is None and header:
            named = next(index for index, cells in self.rows.items() if len(cells) == self.width)
        if named is not None:
            return self._under(named, self._written(named), lines)

        if header is None and (dialect := self._with_spare_cells(lines)):
            return dialect
        start = next((index for index, cells in self.rows.items() if _has_value(cells)), min(self.rows))
        if not self.typed or header is False:
            start = min(self.rows)
        names = [""] * self.width
        above = [index for index in range(start - 1, -1, -1) if lines[index].strip()]
        before = lines[above[0]] if above else ""
        cells = self._uncommented(before)
        if header is None and is_comment(before) and self.typed and self.could_name(cells):
            earlier = self._uncommented(lines[above[1]]) if above[1:] and is_comment(lines[above[1]]) else []
            named = above[1] if _are_units(cells) and self.could_name(earlier) else above[0]
            names = self._uncommented(lines[named])
        elif header is None and above and above[0] in self.rows and self._has_row_names(cells, above[0]):
            dialect = self._under(above[0], ["", *cells], lines)
            dialect.notes.append(
                "the header has no name for the first column, which is taken for R's row names"
            )
            return dialect
        elif (
            header is None
            and sum(map(bool, cells)) > 1
            and self.delimiter not in SPACED
            and not is_comment(before)
        ):
            raise InvalidValueError(
                f"the header {show(before)} has {len(cells)} cells, but the rows have {self.width}; "
                "if it is no header, give --no-header"
            )
        sure = (
            len(self.rows) > 1
            or header is False
            or len(self.typed) >= (self.width if self.delimiter in SPACED else 1)
        )
        return Dialect(self.delimiter, self._names(names), start, self.typed, sure, named=named)

    def _written(self, index: int) -> list[str]:
        return [cell.strip() for cell in split(self._body[index], self.delimiter)]

    def _uncommented(self, line: str) -> list[str]:
        return [cell.strip() for cell in split(line.lstrip("#%/ "), self.delimiter)]

    def _under(self, named: int, cells: list[str], lines: list[str]) -> Dialect:
        """The dialect whose header is that line, with these cells."""
        skipped = self._annotations(named) if self.typed else []
        last = max([named, *skipped])
        dialect = Dialect(
            self.delimiter, self._names(cells), last + 1, self.typed, max(self.rows) > last, named=named
        )
        dialect.heading = lines[named] if self.typed and not _has_value(cells) else None
        for index in skipped:
            dialect.notes.append(
                f"line {index + 1} is passed over, as units or further names: {show(lines[index])}"
            )
        return dialect

    def _with_spare_cells(self, lines: list[str]) -> Dialect | None:
        """Some loggers write the last cells, such as a serial number, in the first rows only."""
        above = [index for index in self.rows if index < self.first]
        named = next((it for it in reversed(above) if not _has_value(self.rows[it][: self.width])), None)
        if named is None or self.delimiter in SPACED or self.first not in self.rows:
            return None
        cells = self.rows[named]
        longer = [len(self.rows[it]) for it in above if it > named]
        if len(cells) <= self.width or len(cells) not in longer or not self.could_name(cells[: self.width]):
            return None
        dialect = self._under(named, cells[: self.width], lines)
        dialect.spare = len(cells) - len(dialect.names)
        dialect.notes.append(
            f"left out, for being in few rows: {', '.join(filter(None, cells[self.width :]))}"
        )
        return dialect

    def _has_row_names(self, names: list[str], index: int) -> bool:
        """Whether these names are one short because each row begins with its own, as R writes a table."""
        if len(names) != self.width - 1 or not all(map(is_word, names)):
            return False
        rows = {it: cells for it, cells in self.rows.items() if it > index and len(cells) == self.width}
        firsts = [cells[0] for cells in rows.values()]
        if len(set(firsts)) < len(firsts) or not rows:
            return False
        if self._body[index].startswith('"') and all(self._body[it].startswith('"') for it in rows):
            return not all(self._body[it].endswith('"') for it in rows) or self.delimiter != ","
        numbered = firsts == [str(number + 1) for number in range(len(firsts))] and len(firsts) > 1
        if self.delimiter == ",":  # where a decimal comma makes a cell too many
            return numbered and any("." in cell for cells in rows.values() for cell in cells)
        return numbered or (self.delimiter == "\t" and index == min(self.rows) and len(names) > 1)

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
