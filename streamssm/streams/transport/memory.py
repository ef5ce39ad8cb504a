"""Iterables and functions as sources and sinks."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from types import GeneratorType

from ..._arguments import show
from ..._frames import records_in
from ...errors import InvalidValueError
from ..formats.write import as_dicts
from ..records import Batch, Number, Table
from .base import Record, Sink, Source


class _Iterated(Source):
    """Records in memory go in blocks. An iterator may block, so each of its records goes at once."""

    def __init__(self, records: Iterable[object]) -> None:
        self._records = records
        self._live = not isinstance(records, Sized)
        self._repeatable = not self._live

    def _batches(self, number: Number) -> Iterator[Batch]:
        numbered = enumerate(self._records, 1)
        while block := list(itertools.islice(numbered, 1 if self._live else 2048)):
            lines, originals = map(list, zip(*block, strict=True))
            yield Batch(
                [item if isinstance(item, Mapping) else _record(item) for item in originals], lines, originals
            )

    def _survey(self) -> Iterator[Batch] | None:
        return None if self._live else self._batches(str)


def _record(item: object) -> Record:
    """A named tuple's fields, or else the item as the observation."""
    return item._asdict() if hasattr(item, "_asdict") else {"y": item}


class _Called(Sink):
    def __init__(self, function: Callable[[Record], object]) -> None:
        self._function = function

    def _write(self, table: Table) -> None:
        for record in as_dicts(table):
            self._function(record)


def as_source(source: object) -> Source:
    if isinstance(source, Source):
        return source
    if (records := records_in(source)) is not None:
        return _Iterated(records)
    if isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        return _Iterated(source)
    if callable(source):
        return _Iterated(
            itertools.takewhile(lambda item: item is not None, (source() for _ in itertools.count()))
        )
    raise InvalidValueError(
        f"source must be a file name, an iterable of records or a function, got {show(source)}"
    )


def as_callback(name: str, target: object) -> Callable[[object], object]:
    """A function, a list to append to, a queue to put in, or a generator to send to."""
    if isinstance(target, GeneratorType) and not target.gi_suspended:
        next(target)
    for function in (target, *(getattr(target, method, None) for method in ("append", "put", "send"))):
        if callable(function):
            return function
    raise InvalidValueError(f"{name} must be a file name, a function or a list, got {show(target)}")


def as_sink(sink: object) -> Sink:
    return sink if isinstance(sink, Sink) else _Called(as_callback("sink", sink))
