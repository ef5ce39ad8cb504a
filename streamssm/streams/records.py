"""What flows through a pipeline: records as they came, rows that were understood, and results."""

import itertools
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple, overload

import numpy as np

from .._types import Floats, Numbers, Observations
from ..errors import InvalidValueError

# Fields that are about a record's journey, and are never taken for readings.
SEQUENCE, RECEIVED, TOPIC, RAW = "seq", "_received", "_topic", "_raw"


Number = Callable[[str], object]  # what a JSON number with a point or an exponent becomes


class Reject(NamedTuple):
    """A record that was not filtered: its `line` (or place in the feed), why, and the record as it came."""

    line: int
    cause: str
    record: Any


class Cells:
    """Rows of `width` cells in one flat list, which costs much less than a list for each."""

    def __init__(self, flat: list[str], width: int) -> None:
        self.flat, self._width = flat, width

    def __len__(self) -> int:
        return len(self.flat) // self._width

    def __iter__(self) -> Iterator[list[str]]:
        return (self.flat[start : start + self._width] for start in range(0, len(self.flat), self._width))

    def __getitem__(self, index: int | slice) -> "Cells | list[str]":
        rows, width = range(len(self))[index], self._width
        if isinstance(rows, range):
            return Cells(self.flat[rows.start * width : rows.stop * width], width)
        return self.flat[rows * width : (rows + 1) * width]


class RecordColumns(Sequence[dict[str, object]]):
    """Records that are kept as a list for each field, as a columnar file or a DataFrame has them."""

    def __init__(self, lists: dict[str, list[object]]) -> None:
        self.lists = lists

    def __len__(self) -> int:
        return len(next(iter(self.lists.values()), ()))

    @overload
    def __getitem__(self, index: int) -> dict[str, object]: ...
    @overload
    def __getitem__(self, index: slice) -> "RecordColumns": ...
    def __getitem__(self, index: int | slice) -> "dict[str, object] | RecordColumns":
        if isinstance(index, slice):
            return RecordColumns({name: cells[index] for name, cells in self.lists.items()})
        return {name: cells[index] for name, cells in self.lists.items()}

    def __iter__(self) -> Iterator[dict[str, object]]:
        return (dict(zip(self.lists, row, strict=True)) for row in zip(*self.lists.values(), strict=True))

    def batch(self, first: int) -> "Batch":
        """`first` is the number of the first record."""
        return Batch(self, range(first, first + len(self)), self)


@dataclass(slots=True)
class Batch:
    """Records that arrived together. With a `header` each is a list of cells, and otherwise a mapping."""

    records: Any = field(default_factory=list)  # a list, Cells or RecordColumns
    lines: Sequence[int] = ()
    originals: Sequence[Any] = ()
    header: list[str] | None = None
    rejects: list[Reject] = field(default_factory=list)
    unfinished: bool = False  # the end of a file, which its writer may still add to
    whole: "Batch | None" = None  # the batch that this was split from, which is the better sample

    def __len__(self) -> int:
        return len(self.records) + len(self.rejects)

    def __getitem__(self, part: slice) -> "Batch":
        """Some of the records, without the rejects."""
        return Batch(
            self.records[part], self.lines[part], self.originals[part], self.header, [], self.unfinished
        )

    def split(self, count: int) -> tuple["Batch", "Batch"]:
        """The first `count` records and rejects, and the rest."""
        faults = sum(
            bisect_left(self.lines, it.line) + index < count for index, it in enumerate(self.rejects)
        )
        head, tail = self[: count - faults], self[count - faults :]
        head.rejects, tail.rejects = self.rejects[:faults], self.rejects[faults:]
        head.whole = self.whole or self
        return head, tail

    def names(self) -> list[str]:
        """The columns. A nested field is named by its path, as in `position.x` or `y.0`."""
        if self.header is not None:
            return self.header
        return list(dict.fromkeys(name for record in self.records for name in _paths(record)))

    def column(self, name: str) -> list[Any]:
        if self.header is not None:
            if name not in self.header:
                raise InvalidValueError(f"the input has no column {name!r}, as it had before")
            if type(self.records) is Cells:
                return self.records.flat[self.header.index(name) :: len(self.header)]
            return list(map(itemgetter(self.header.index(name)), self.records))
        if type(self.records) is RecordColumns and name in self.records.lists:
            return self.records.lists[name][:]
        return [record[name] if name in record else _find(record, name) for record in self.records]

    def words(self, name: str) -> list[Any]:
        """A column without the padding that a table may have around its cells."""
        return self.column(name) if self.header is None else list(map(str.strip, self.column(name)))

    def mappings(self) -> list[dict[str, object]]:
        if self.header is None:
            return list(self.records)
        return [dict(zip(self.header, map(str.strip, cells), strict=True)) for cells in self.records]


def plain(name: str) -> str:
    """A column's name without the letter case and spacing that people vary."""
    return " ".join(name.replace("_", " ").split()).casefold()


def _items(value: Any) -> Iterator[tuple[str, object]]:
    pairs = value.items() if isinstance(value, Mapping) else enumerate(value)
    return ((str(name), part) for name, part in pairs)


def _is_nested(value: object) -> bool:
    if type(value) in (str, float, int):
        return False
    return isinstance(value, Mapping | list | tuple) or getattr(value, "ndim", 0) > 0


def _paths(value: object, prefix: str = "") -> Iterator[str]:
    for name, part in _items(value):
        if _is_nested(part):
            yield from _paths(part, f"{prefix}{name}.")
        else:
            yield prefix + name


def _find(value: object, path: str) -> object:
    """A field that is nested or spelled a little differently, or None."""
    first, _, rest = path.partition(".")
    if isinstance(value, list | tuple) and first.isascii() and first.isdigit():
        part = value[int(first)] if int(first) < len(value) else None
        return part if not rest else _find(part, rest) if _is_nested(part) else None
    if rest and isinstance(value, Mapping) and _is_nested(value.get(first)):
        return _find(value[first], rest)
    path = plain(path)
    for name, part in _items(value):
        name = plain(name)
        if name == path:
            return part
        if path.startswith(name + ".") and _is_nested(part):
            return _find(part, path[len(name) + 1 :])
    return None


class Row(NamedTuple):
    """One observation. `stamp` is its time as it was typed."""

    line: int
    original: object
    key: str | None
    stamp: object
    time: float | None
    y: Observations
    u: Numbers
    sensor: str | None = None
    sd: list[float] | None = None


class Rows(NamedTuple):
    """The fields of many a `Row`. `ys` has shape (rows, columns), or is a list of symbols."""

    lines: Sequence[int]
    originals: Sequence[object]
    keys: list[Any] | None
    stamps: list[object] | None
    times: Floats | None
    ys: Observations
    us: Floats | None
    sensors: list[str] | None = None
    sds: Floats | None = None

    def each(self) -> list[Row]:
        absent = [None] * len(self.lines)
        fields = (it.tolist() if isinstance(it, np.ndarray) else absent if it is None else it for it in self)
        return list(map(Row, *fields))

    def without(self, dropped: Mapping[int, object]) -> "Rows":
        return self.take([index for index in range(len(self.lines)) if index not in dropped])

    def take(self, kept: list[int]) -> "Rows":
        return Rows._make(
            it[kept] if isinstance(it, np.ndarray) else None if it is None else [it[index] for index in kept]
            for it in self
        )

    @staticmethod
    def of(rows: list[Row]) -> "Rows":
        lines, originals, keys, stamps, times, ys, us, sensors, sds = map(list, zip(*rows, strict=True))
        first = rows[0]
        return Rows(
            lines,
            originals,
            None if first.key is None else keys,
            None if first.stamp is None else stamps,
            None if first.time is None else np.array(times),
            np.array(ys, object if _has_symbols(ys) else None) if isinstance(first.y, list) else ys,
            None if first.u is None else np.array(us),
            None if first.sensor is None else sensors,
            None if first.sd is None else np.array(sds),
        )


def _has_symbols(ys: list[list[object]]) -> bool:
    return not set(map(type, itertools.chain.from_iterable(ys))) <= {float}


class Table(NamedTuple):
    """Results, as a list for each field. `text` holds the indices of the fields that are not numbers."""

    names: tuple[str, ...]
    columns: list[list[Any]]
    text: tuple[int, ...] = ()
