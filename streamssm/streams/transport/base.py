"""What stands at the two ends of a pipeline, and how plain iterables and callables come to."""

import functools
import itertools
import os
import sys
import threading
from bisect import bisect_left
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping, Sized
from typing import Any, Self

from ..._arguments import show
from ...errors import InvalidValueError
from ..formats.write import as_dicts, readable
from ..records import Batch, Number, Reject, Table
from ..runtime.async_iteration import Feed, in_thread

TICK = 0.1  # seconds for which a source may wait before it lets the pipeline look up
GRACE = 2.0  # seconds for which an end may go on after a stop


class _Closing:
    _path: Any = None  # the file behind it, if there is one

    def close(self) -> None:
        """Release what it holds. Calling this again does nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await in_thread(self.__exit__, *exception)


class Source(_Closing):
    """An iterable of records, with `for` or `async for`. A loop that is left early can be taken up again."""

    name = "the source"
    rejected = gaps = 0
    _unit = "record"
    _live = True  # whether records may be yet to come
    _repeatable = False  # whether the same records can be had again after a crash
    _trusted = True  # whether its first records are a fair sample
    _queued = False  # whether it holds records that are lost if it is closed
    _urgent = False  # whether its sender is waiting for a checkpoint
    _checkpointed = False  # whether records are safe only once a checkpoint says so
    _wanted = sys.maxsize  # how many more records to take at most, if taking one uses it up
    _semicolons = False
    _note: Callable[[str], object] = staticmethod(lambda text: None)

    def _batches(self, number: Number) -> Iterator[Batch]:
        """Whatever has arrived, and an empty batch for each `TICK` in which nothing has."""
        raise NotImplementedError

    def _survey(self) -> Iterator[Batch] | None:
        """A separate pass over all the records, if one can be made."""
        return None

    def _progress(self) -> float | None:
        """The share that has been read, if the end is known."""
        return None

    def _position(self) -> dict[str, Any] | None:
        """Where it stands, or None if it finds its place by reading from the start again."""
        return None

    def _restore(self, position: dict[str, Any]) -> bool:
        """False if that position is in another stream."""
        return False

    def _acknowledge(self) -> None:
        """All that was read is safe."""

    def _release(self) -> None:
        """It has ended, and all of it is safe."""

    @functools.cached_property
    def _feed(self) -> Feed:
        return Feed(self._blocks)

    def _busy(self) -> Any:
        """Held while a thread reads on behalf of a coroutine."""
        return self._feed.lock

    def _blocks(self) -> Iterator[list[Any]]:
        """A record of a file that cannot be read is an error here; a `Pipeline` counts it and goes on."""
        for batch in self._batches(float):
            self.rejected += len(batch.rejects)
            if batch.rejects and self._trusted:
                line, cause, _ = batch.rejects[0]
                yield batch.mappings()[: bisect_left(batch.lines, line)]
                raise InvalidValueError(f"{self.name}: {self._unit} {line}: {cause}")
            yield batch.mappings()
        self._release()

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._feed if self._live else Feed(self._blocks))

    def __aiter__(self) -> AsyncIterator[dict[str, Any]]:
        return aiter(self._feed if self._live else Feed(self._blocks))


class Sink(_Closing):
    """Takes results. Call it with one record, await its `send`, or give it to a pipeline."""

    _rewinds = False  # whether it can take back what it was given after a position

    def _write(self, table: Table) -> None:
        raise NotImplementedError

    def _serve(self, note: Callable[[str], object], stopping: Callable[[], bool], repeatable: bool) -> None:
        """A pipeline takes charge. If `repeatable`, it will give the same results again after a crash."""

    def _tick(self) -> None:
        """There is nothing to write for now."""

    def _description(self) -> str:
        """What must be the same for a position to carry over."""
        return "an output that cannot be rewound"

    def _position(self) -> dict[str, Any] | None:
        """Make what was written safe, and say where it stands. None if this is no moment for a checkpoint."""
        return {}

    def _restore(self, position: dict[str, Any], repeats: bool) -> None:
        """If `repeats`, what was written after that position is about to be written again."""

    def _pause(self) -> None:
        """The stream is to go on from the last position, in another run."""

    def _finish(self) -> None:
        """The stream is complete."""

    def _settle(self) -> bool:
        """Wait until the complete stream is safe. True if that has changed the position."""
        return False

    def __call__(self, record: Mapping[str, Any]) -> None:
        if not isinstance(record, Mapping) or not record or not all(isinstance(name, str) for name in record):
            raise InvalidValueError(f"a record must map names to values, got {show(record)}")
        self._write(Table(tuple(record), [[value] for value in record.values()], tuple(range(len(record)))))

    async def send(self, record: Mapping[str, Any]) -> None:
        """As calling it, without holding up the event loop."""
        await in_thread(self._call_in_turn, record, self._turn)

    @functools.cached_property
    def _turn(self) -> Any:
        return threading.Lock()

    def _call_in_turn(self, record: Mapping[str, Any], turn: Any) -> None:
        with turn:
            self(record)


class _Iterated(Source):
    """Records in memory go in blocks. An iterator may block, so each of its records goes at once."""

    def __init__(self, records: Iterable[Any]) -> None:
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
    return Table(Reject._fields, [lines, causes, list(map(readable, records))], (1, 2))
