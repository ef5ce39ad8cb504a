"""Which columns hold the key, the time and the observation, and how they are spelled."""

import re
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ..._arguments import show
from ...errors import InvalidValueError
from ...storage.model_schema import suggest
from ..records import RAW, RECEIVED, TOPIC, Batch, plain
from ..transport.base import Source, SourceDriver
from . import dates
from .numbers import NumberReader, decimal_mark, is_number
from .time_column import UNITS, find_format, is_clock, may_be_days

_SAMPLE = 500
_TIME_NAME = re.compile(
    r"(t|ts|time|time ?stamp|date|date ?time|epoch|unix ?time|elapsed|elapsed time|seconds|secs|year)"
    r"( ?[(\[]?(s|sec|secs|seconds|ms|us|ns|utc|unix|epoch)[)\]]?)?"
)
_INDEX_NAME = re.compile(r"index|unnamed: 0|row|frame|step|seq")
_KEY_NAME = re.compile(r"(.+ )?(id|key)|mmsi|icao(24)?|(sensor|device|station|track|vehicle|user)id")


@dataclass(frozen=True)
class ColumnOptions:
    """What the user has said about the columns. `time` is empty if there is to be none."""

    columns: tuple[str, ...] | None = None
    time: tuple[str, ...] | None = None
    key: str | None = None
    inputs: tuple[str, ...] = ()
    time_format: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    """`time` has two names when date and time of day are apart. `counts` if times are whole numbers.

    `array` names the field whose entries are the columns, if they are all of one.
    """

    columns: tuple[str, ...]
    time: tuple[str, ...]
    key: str | None
    inputs: tuple[str, ...]
    time_format: str
    decimal: str | None
    counts: bool
    array: str | None

    def __str__(self) -> str:
        parts = [
            ", ".join(self.columns),
            f"time from {' and '.join(self.time)}" if self.time else "no time column",
        ]
        return "; ".join(parts + [f"key from {self.key}"] * (self.key is not None))


def find_time(batch: Batch, wishes: ColumnOptions, source: Source) -> tuple[tuple[str, ...], str]:
    """The time's columns, if any, and their format."""
    sample = _Sample(batch[:_SAMPLE], NumberReader(None, wishes.missing).is_missing, source)
    time = sample.guess_time({TOPIC, RAW}) if wishes.time is None else sample.find_all(wishes.time)
    if not time or wishes.time_format:
        return time, wishes.time_format or "number"
    return time, find_format(time_cells(sample.batch, time), sample.all_times(time))


def is_key_name(name: str) -> bool:
    return bool(_KEY_NAME.fullmatch(plain(name)))


def time_cells(batch: Batch, names: tuple[str, ...]) -> list[object]:
    if len(names) == 1:
        return batch.words(names[0])
    return [f"{day or ''} {clock or ''}".strip() for day, clock in zip(*map(batch.words, names), strict=True)]


def find_layout(
    batch: Batch, wishes: ColumnOptions, source: Source, size: int | None, symbols: bool
) -> Layout:
    """`size` is how many columns the model observes, if that is settled."""
    sample = _Sample(batch[:_SAMPLE], NumberReader(None, wishes.missing).is_missing, source)
    columns = None if wishes.columns is None else sample.find_all(wishes.columns)
    inputs = sample.find_all(wishes.inputs)
    key = sample.find(wishes.key) if wishes.key is not None else None
    taken = {*(columns or ()), *inputs, key, RECEIVED, TOPIC, RAW}
    time = sample.guess_time(taken) if wishes.time is None else sample.find_all(wishes.time)
    taken |= {*time}
    if key is None:
        key = next((name for name in sample.kinds if plain(name) == "key" and name not in taken), None)
    if columns is None:
        columns = sample.guess_columns(taken | {key}, size, symbols)
    if size is not None and len(columns) != size:
        raise InvalidValueError(f"the model observes {_count(size)}, but {_count(len(columns))} were named")
    if key is None and wishes.columns is None and time:
        sample.refuse_interleaved(time, columns)

    cells = time_cells(sample.batch, time) if time else []
    time_format = wishes.time_format or (find_format(cells, sample.all_times(time)) if time else "number")
    if not wishes.time_format and may_be_days(cells):
        time_format = "days" if "date" in plain(time[0]) else time_format
        unit, other = ("days", "number") if time_format == "days" else ("plain numbers", "days")
        sample.source.note(
            f"{time[0]} may hold a spreadsheet's dates, and is read as {unit}; see --time-format {other}"
        )
    numeric = (() if symbols else columns) + inputs + (time if time_format in UNITS else ())
    decimal = wishes.decimal or ("." if batch.header is None else sample.decimal(numeric))
    whole = sum(re.fullmatch(r"-?\d+([.,]0*)?", str(cell)) is not None for cell in cells)
    counts = time_format == "number" and whole >= 0.9 * len(cells)
    return Layout(columns, time, key, inputs, time_format, decimal, counts, sample.array_of(columns))


def _count(size: int) -> str:
    return f"{size} column{'s' * (size != 1)}"


class _Sample:
    def __init__(self, batch: Batch, is_missing: Callable[[object], bool], source: Source) -> None:
        self.batch, self.source = batch, SourceDriver(source)
        self.cells = {name: [it for it in batch.words(name) if not is_missing(it)] for name in batch.names()}
        self.kinds = {name: _kind(cells[:50]) for name, cells in self.cells.items()}

    def found(self) -> str:
        listed = [f"{show(name)} ({kind})" for name, kind in self.kinds.items()]
        return "it has " + (", ".join(listed[:40]) or "no fields") + ", ..." * (len(listed) > 40)

    def find(self, wish: str) -> str:
        """A column by its name, in any letter case, or by its place, counting from 1."""
        names = list(self.kinds)
        matches = [wish] if wish in names else [name for name in names if plain(name) == plain(wish)]
        if len(matches) > 1:
            raise InvalidValueError(f"{show(wish)} may be any of {', '.join(map(show, matches))}")
        if matches:
            return matches[0]
        if re.fullmatch("[0-9]{1,6}", wish) and 1 <= int(wish) <= len(names):
            return names[int(wish) - 1]
        if self.batch.header is None and any(cell is not None for cell in self._whole_column(wish)):
            return wish
        advice = suggest(wish, names)
        hint = f" ({advice})" if advice.endswith("?") else ""
        raise _Absent(f"there is no column {show(wish)}{hint}; {self.found()}")

    def find_all(self, wishes: Sequence[str]) -> tuple[str, ...]:
        if wishes and ",".join(wishes) in self.kinds:
            return (",".join(wishes),)
        names, absent = [], []
        for wish in wishes:
            try:
                names.append(self.find(wish))
            except _Absent as error:
                names.append(wish)
                absent.append((wish, error))
        # On a live feed, a field that is missing from the first records may be in later ones.
        if absent and not (self.batch.header is None and self.source.live and len(absent) < len(wishes)):
            raise InvalidValueError(str(absent[0][1]))
        for wish, _ in absent:
            self.source.note(f"no record so far has {show(wish)}")
        if len(set(names)) < len(names):
            raise InvalidValueError(f"a column is named twice in {', '.join(map(show, names))}")
        return tuple(names)

    def array_of(self, columns: tuple[str, ...]) -> str | None:
        name = columns[0].removesuffix(".0")
        if self.batch.header is not None or columns != tuple(
            f"{name}.{index}" for index in range(len(columns))
        ):
            return None
        sizes = [len(cell) for cell in self.batch.column(name) if isinstance(cell, list | tuple)]
        return name if sizes and statistics.mode(sizes) == len(columns) else None

    def _whole_column(self, name: str) -> Iterator[object]:
        return (cell for batch in self.source.survey() or () for cell in batch.column(name))

    def all_times(self, names: tuple[str, ...]) -> Iterator[object] | None:
        survey = self.source.survey()
        return survey and (cell for batch in survey if batch.records for cell in time_cells(batch, names))

    def decimal(self, names: tuple[str, ...]) -> str | None:
        try:
            return decimal_mark((cell for name in names for cell in self.cells[name]), self.source.semicolons)
        except InvalidValueError:
            survey = self.source.survey()
            if survey is None:
                raise
        cells = (cell for batch in survey if batch.records for name in names for cell in batch.column(name))
        return decimal_mark(cells, self.source.semicolons)

    def guess_time(self, taken: set[str | None]) -> tuple[str, ...]:
        free = {name: kind for name, kind in self.kinds.items() if name not in taken}
        found = [name for name, kind in free.items() if kind == "times"]
        if len(found) == 2:
            moments = [dates.parse(str(self.cells[name][0])) for name in found]
            shapes = [moment and (moment.date is None, moment.seconds is None) for moment in moments]
            if set(shapes) == {(False, True), (True, False)}:
                return tuple(found if shapes[0] == (False, True) else found[::-1])
        named = [name for name in free if _TIME_NAME.fullmatch(plain(name))]
        found = found or [
            name for name in named if free[name] == "numbers" and self._could_be_time(name, free)
        ]
        if len(found) > 1:
            raise InvalidValueError(f"the time may be {' or '.join(map(show, found))}; choose with --time")
        unread = [name for name in named if free[name] == "text"]
        if unread and not found:
            raise InvalidValueError(
                f"the times in {show(unread[0])}, such as {show(self.cells[unread[0]][0])}, are in no known "
                "format; give --time and --time-format, or --no-time"
            )
        return tuple(found) or self._unnamed_epoch(free)

    def _could_be_time(self, name: str, free: dict[str, str]) -> bool:
        """T is as often a temperature, which does not keep rising."""
        if name != "T":
            return True
        values = [
            NumberReader(None).read(cell) for cell in self.cells[name] if re.fullmatch(r"[\d.]+", str(cell))
        ]
        return len(free) > 1 and values == sorted(values)

    def _unnamed_epoch(self, free: dict[str, str]) -> tuple[str, ...]:
        if free.get("column1") != "numbers" or len(free) < 2:
            return ()
        cells = [str(cell) for cell in self.cells["column1"]]
        rising = cells == sorted(cells) and len(set(cells)) > 2
        return ("column1",) if rising and find_format(cells, None) != "number" else ()

    def guess_columns(self, taken: set[str | None], size: int | None, symbols: bool) -> tuple[str, ...]:
        free = {name: kind for name, kind in self.kinds.items() if name not in taken}
        if len(free) > 1:
            free = {name: kind for name, kind in free.items() if not self._is_index(name)}
        numbers = [name for name, kind in free.items() if kind == "numbers"]
        or_empty = [name for name, kind in free.items() if kind in ("numbers", "empty")]
        if symbols:
            choices = [list(free), [name for name, kind in free.items() if kind == "text"]]
        else:
            choices = [or_empty, numbers] if self.source.live and size is None else [numbers, or_empty]
        for names in choices:
            keys = [name for name in names if is_key_name(name)]
            if keys and size is None:
                raise InvalidValueError(
                    f"{show(keys[0])} may be a key rather than a reading; give --key or --columns; "
                    f"{self.found()}"
                )
            if names and size in (None, len(names)) and (len(names) == 1 or not keys):
                if size is None and (others := [name for name in free if name not in names]):
                    self.source.note(f"left out, for holding no numbers: {', '.join(others[:20])}")
                return tuple(names)
        need = (
            f"the model observes {_count(size)}"
            if size and (numbers or symbols)
            else "no column holds numbers"
        )
        raise InvalidValueError(f"{need}; choose with --columns; {self.found()}")

    def _is_index(self, name: str) -> bool:
        """A column that only numbers the rows."""
        if _INDEX_NAME.fullmatch(plain(name)):
            return True
        cells = self.cells[name]
        has_header = any(not re.fullmatch(r"column\d+", other) for other in self.kinds)
        return name == "column1" and has_header and all(str(cell).isdigit() for cell in cells)

    def refuse_interleaved(self, time: tuple[str, ...], columns: tuple[str, ...]) -> None:
        """Many streams in one file must not be filtered as one."""
        stamps = [str(cell) for cell in time_cells(self.batch, time)]
        if len(set(stamps)) > 0.75 * len(stamps):
            return
        for name, kind in self.kinds.items():
            if name in time + columns or not (kind == "text" or is_key_name(name)):
                continue
            if len(set(zip(stamps, map(str, self.batch.words(name)), strict=True))) > 0.9 * len(stamps):
                raise InvalidValueError(
                    f"times repeat for each {show(name)}; give --key for a filter each, "
                    "or --columns for one filter"
                )


class _Absent(InvalidValueError):
    pass


def _kind(cells: list[object]) -> str:
    if not cells:
        return "empty"
    if sum(map(is_number, cells)) >= len(cells) / 2:
        return "numbers"
    return "times" if sum(map(is_clock, cells)) >= len(cells) / 2 else "text"
