"""What stands at the two ends of a pipeline, and how plain iterables and callables come to."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import Any, Self

from .._values import show
from ..errors import InvalidValueError
from .formats import as_dicts
from .records import Batch, Reject, Table

TICK = 0.1  # seconds for which a source may wait before it lets the pipeline look up


class _Closing:
    _path: Any = None  # the file behind it, if there is one

    def close(self) -> None:
        """Release what it holds. Calling this again does nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Source(_Closing):
    """An iterable of records, which a pipeline takes in batches."""

    name = "the source"
    _unit = "record"
    _live = True  # whether records may be yet to come
    _semicolons = False
    _note: Callable[[str], object] = staticmethod(lambda text: None)

    def _batches(self, literal: bool) -> Iterator[Batch]:
        """Whatever has arrived, and an empty batch for each `TICK` in which nothing has.

        With `literal`, numbers may be left as the text that was typed.
        """
        raise NotImplementedError

    def _survey(self) -> Iterator[Batch] | None:
        """A separate pass over all the records, if one can be made."""
        return None

    def _progress(self) -> float | None:
        """The share that has been read, if the end is known."""
        return None

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each record. One that cannot be read is an error here; a `Pipeline` counts it and goes on."""
        for batch in self._batches(literal=False):
            fault = batch.rejects[0] if batch.rejects else None
            for line, record in zip(batch.lines, batch.mappings(), strict=True):
                if fault is None or line < fault.line:
                    yield record
            if fault:
                raise InvalidValueError(f"{self.name}: {self._unit} {fault.line}: {fault.cause}")


class Sink(_Closing):
    """Takes results. Call it with one record, or give it to a pipeline."""

    def _write(self, table: Table) -> None:
        raise NotImplementedError

    def _finish(self) -> None:
        """The stream is complete."""

    def __call__(self, record: Mapping[str, Any]) -> None:
        if not isinstance(record, Mapping) or not record or not all(isinstance(name, str) for name in record):
            raise InvalidValueError(f"a record must map names to values, got {show(record)}")
        self._write(Table(tuple(record), [[value] for value in record.values()], tuple(range(len(record)))))


class _Iterated(Source):
    """Records in memory go in blocks. An iterator may block, so each of its records goes at once."""

    def __init__(self, records: Iterable[Any]) -> None:
        self._records = records
        self._live = not isinstance(records, Sized)

    def _batches(self, literal: bool) -> Iterator[Batch]:
        numbered = enumerate(self._records, 1)
        while block := list(itertools.islice(numbered, 1 if self._live else 2048)):
            lines, originals = map(list, zip(*block, strict=True))
            yield Batch(
                [item if isinstance(item, Mapping) else _record(item) for item in originals], lines, originals
            )

    def _survey(self) -> Iterator[Batch] | None:
        return None if self._live else self._batches(True)


def _record(item: Any) -> Mapping[str, Any]:
    """A named tuple's fields, or else the item as the observation."""
    return item._asdict() if hasattr(item, "_asdict") else {"y": item}


class _Called(Sink):
    def __init__(self, function: Callable[[Any], object]) -> None:
        self._function = function

    def _write(self, table: Table) -> None:
        for record in as_dicts(table):
            self._function(record)


def as_source(source: Any) -> Source:
    if isinstance(source, Source):
        return source
    if hasattr(source, "columns") and hasattr(source, "to_dict"):
        return _Iterated((source.reset_index() if source.index.name else source).to_dict("records"))
    if isinstance(source, Iterable) and not isinstance(source, Mapping | bytes):
        return _Iterated(source)
    if callable(source):
        return _Iterated(
            itertools.takewhile(lambda item: item is not None, (source() for _ in itertools.count()))
        )
    raise InvalidValueError(
        f"source must be a file name, an iterable of records or a function, got {show(source)}"
    )


def as_callback(name: str, target: Any) -> Callable[[Any], object]:
    """A function, a list to append to, a queue to put in, or a generator to send to."""
    if hasattr(target, "gi_frame") and not target.gi_suspended:
        next(target)
    for function in (target, *(getattr(target, method, None) for method in ("append", "put", "send"))):
        if callable(function):
            return function
    raise InvalidValueError(f"{name} must be a file name, a function or a list, got {show(target)}")


def as_sink(sink: Any) -> Sink:
    return sink if isinstance(sink, Sink) else _Called(as_callback("sink", sink))


def is_name(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def reject_table(rejects: list[Reject]) -> Table:
    lines, causes, records = map(list, zip(*rejects, strict=True))
    return Table(Reject._fields, [lines, causes, records], (1, 2))
