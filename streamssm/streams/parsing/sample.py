"""The first rows of a source, from which its columns' roles are told."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property

from ..._arguments import show
from ...errors import InvalidValueError
from ...storage.model_schema import suggest
from ..records import Batch, plain
from ..transport.base import SourceDriver
from .numbers import NumberReader, is_no_reading, is_number
from .time_column import is_clock
from .units import Quantity, are_measurements, find_unit, split_quantity

SAMPLE_ROWS = 500
LOOK_AHEAD_ROWS = 200_000
_BEFORE_CHANGE, _AFTER_CHANGE = 50, 250


class Column:
    """`cells` has one for each row of the sample, and `present` those that are not missing."""

    def __init__(self, name: str, cells: list[object], is_missing: Callable[[object], bool]) -> None:
        self.name, self.cells = name, cells
        self._written = [cell for cell in cells if not is_missing(cell)]
        self.present = [cell for cell in self._written if not is_no_reading(cell)]

    @cached_property
    def kind(self) -> str:
        """Numbers, quantities (which are numbers with units), times, text or empty."""
        cells = self.present[:50]
        if not cells:
            return "empty" if set(map(str, self._written)) <= {"unavailable"} else "text"
        numbers = sum(map(is_number, cells))
        if numbers >= len(cells) / 2:
            return "numbers"
        if sum(map(is_clock, cells)) >= len(cells) / 2:
            return "times"
        mostly = len(self._quantities) + self._bare >= len(self.present) / 2
        measured = mostly and self.unit is not None and are_measurements(self._quantities, self.unit)
        return "quantities" if measured else "text"

    @cached_property
    def _quantities(self) -> list[Quantity]:
        return [it for it in map(split_quantity, self.present) if it and is_number(it.number)]

    @property
    def _bare(self) -> int:
        return sum(map(is_number, self.present))

    @cached_property
    def unit(self) -> str | None:
        """That of its quantities, if it has any."""
        return find_unit(self.name, self._quantities, self._bare) if self._quantities else None

    @cached_property
    def values(self) -> list[float]:
        """A rough reading of each cell, with NaN for what is no number."""
        reader, values = NumberReader(None), []
        for cell in self.cells:
            try:
                quantity = None if self.kind == "numbers" else split_quantity(cell)
                values.append(reader.read(quantity.number if quantity else cell))
            except ValueError:
                values.append(float("nan"))
        return values

    @cached_property
    def is_whole(self) -> bool:
        return bool(self.present) and all(re.fullmatch(r"\d+(\.0)?", str(cell)) for cell in self.present)

    @cached_property
    def distinct(self) -> int:
        return len(set(map(str, self.present)))


class Sample:
    """`parts` are runs of rows: the first ones, and any that `look_ahead` has added."""

    def __init__(self, batch: Batch, missing: Collection[str], source: SourceDriver) -> None:
        self.source, self.is_table = source, batch.header is not None
        self.parts = [(batch.whole or batch)[:SAMPLE_ROWS]]
        self.names = self.parts[0].names()
        self._is_missing = NumberReader(None, missing).is_missing
        self._columns: dict[str, Column] = {}

    def __len__(self) -> int:
        return sum(len(part.records) for part in self.parts)

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            cells = [cell for part in self.parts for cell in part.words(name)]
            self._columns[name] = Column(name, cells, self._is_missing)
        return self._columns[name]

    def words(self, name: str) -> list[object]:
        return self[name].cells

    def look_ahead(self, names: Collection[str]) -> None:
        """Add the rows around the first change in each of these columns, which are all alike so far."""
        waiting = {name: next(iter(self[name].present), None) for name in names}
        survey = self.source.survey() if waiting and len(self) == SAMPLE_ROWS else None
        seen = 0
        for batch in survey or ():
            changes = {name: self._change(batch, name, it) for name, it in waiting.items() if batch.records}
            end = 0
            for row in sorted(row for row in changes.values() if row is not None):
                if row >= end:
                    self.parts.append(batch[max(end, row - _BEFORE_CHANGE) : row + _AFTER_CHANGE])
                    end = row + _AFTER_CHANGE
                    self._columns = {}
            waiting = {name: usual for name, usual in waiting.items() if changes.get(name) is None}
            seen += len(batch)
            if not waiting or seen > LOOK_AHEAD_ROWS:
                break

    def _change(self, batch: Batch, name: str, usual: object) -> int | None:
        cells = batch.column(name)
        if cells.count(cells[0]) == len(cells):
            cells = cells[:1]
        for row, cell in enumerate(cells):
            if (
                not (self._is_missing(cell) or is_no_reading(cell))
                and str(cell).strip() != str(usual).strip()
            ):
                return row
        return None

    def whole(self, read: Callable[[Batch], list[object]]) -> Iterator[object] | None:
        """What `read` finds in each batch of the whole input, if that can be gone through again."""
        survey = self.source.survey()
        return survey and (cell for batch in survey if batch.records for cell in read(batch))

    def found(self) -> str:
        listed = [f"{show(name)} ({self[name].kind})" for name in self.names[:40]]
        return "it has " + (", ".join(listed) or "no fields") + ", ..." * (len(self.names) > 40)

    def _match(self, wish: str) -> str | None:
        """A column by its name, in any letter case, or by its place, counting from 1."""
        names = self.names
        matches = [wish] if wish in names else [name for name in names if plain(name) == plain(wish)]
        if len(matches) > 1:
            raise InvalidValueError(f"{show(wish)} may be any of {', '.join(map(show, matches))}")
        if matches:
            return matches[0]
        if re.fullmatch("[0-9]{1,6}", wish) and 1 <= int(wish) <= len(names):
            return names[int(wish) - 1]
        later = None if self.is_table else self.whole(lambda batch: batch.column(wish))
        return wish if any(cell is not None for cell in later or ()) else None

    def find_all(self, wishes: Sequence[str]) -> tuple[str, ...]:
        if wishes and ",".join(wishes) in self.names:
            return (",".join(wishes),)
        matches = [self._match(wish) for wish in wishes]
        absent = [wish for wish, name in zip(wishes, matches, strict=True) if name is None]
        # On a live feed, a field that is missing from the first records may be in later ones.
        if absent and not (not self.is_table and self.source.live and len(absent) < len(wishes)):
            advice = suggest(absent[0], self.names)
            hint = f" ({advice})" if advice.endswith("?") else ""
            raise InvalidValueError(f"there is no column {show(absent[0])}{hint}; {self.found()}")
        for wish in absent:
            self.source.note(f"no record so far has {show(wish)}")
        names = tuple(wish if name is None else name for wish, name in zip(wishes, matches, strict=True))
        if len(set(names)) < len(names):
            raise InvalidValueError(f"a column is named twice in {', '.join(map(show, names))}")
        return names
