"""What stands at the two ends of a pipeline, and the interfaces through which they are used."""

import functools
import os
import sys
import threading
from bisect import bisect_left
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from typing import Any, Self, TypeGuard, TypeVar, cast

from ..._arguments import show
from ..._stateful import State
from ...errors import InvalidValueError
from ...storage.files import Path
from ..records import Batch, Number, Table
from ..runtime.async_iteration import Feed, Worker, is_cancelled

TICK = 0.1  # seconds for which a source may wait before it lets the pipeline look up
GRACE = 2.0  # seconds for which an end may go on after a stop

T = TypeVar("T")
Note = Callable[[str], object]  # takes a remark that is meant for the user
Record = Mapping[str, object]


class _Closing:
    _path = ""  # the file behind it, if there is one

    def close(self) -> None:
        """Release what it holds. Calling this again does nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await Worker().attempt(lambda: self.__exit__(*exception))

    def _once(self, name: str, made: T) -> T:
        """Subclasses call no `__init__`, and two threads may run a cached property at once. The first one wins."""
        return cast(T, self.__dict__.setdefault(name, made))


class Cursor:
    """A source's own place in its stream. This one has none, so its place is found by reading from the start."""

    queued = False  # whether the source holds records that are lost if it is closed
    urgent = False  # whether its sender is waiting for a checkpoint
    checkpointed = False  # whether records are safe only once a checkpoint says so
    wanted = sys.maxsize  # how many more records to take at most, if taking one uses it up

    def position(self) -> State | None:
        return None

    def restore(self, position: State) -> bool:
        """False if that position is in another stream."""
        return False

    def acknowledge(self) -> None:
        """All that was read is safe."""

    def release(self) -> None:
        """The stream has ended, and all of it is safe."""


class Source(_Closing):
    """An iterable of records, with `for` or `async for`. A loop that is left early can be taken up again."""

    name = "the source"
    rejected = gaps = 0
    _unit = "record"
    _live = True  # whether records may be yet to come
    _repeatable = False  # whether the same records can be had again after a crash
    _trusted = True  # whether its first records are a fair sample
    _semicolons = False
    _note: Note = staticmethod(lambda text: None)

    def _batches(self, number: Number) -> Iterator[Batch]:
        """Whatever has arrived, and an empty batch for each `TICK` in which nothing has."""
        raise NotImplementedError

    def _survey(self) -> Iterator[Batch] | None:
        """A separate pass over all the records, if one can be made."""
        return None

    def _progress(self) -> float | None:
        """The share that has been read, if the end is known."""
        return None

    @functools.cached_property
    def _cursor(self) -> Cursor:
        return Cursor()

    @functools.cached_property
    def _feed(self) -> Feed[dict[str, object]]:
        return self._once("_feed", Feed(self._blocks))

    def _blocks(self) -> Iterator[list[dict[str, object]]]:
        """A record of a file that cannot be read is an error here; a `Pipeline` counts it and goes on."""
        for batch in self._batches(float):
            self.rejected += len(batch.rejects)
            if batch.rejects and self._trusted:
                line, cause, _ = batch.rejects[0]
                yield batch.mappings()[: bisect_left(batch.lines, line)]
                raise InvalidValueError(f"{self.name}: {self._unit} {line}: {cause}")
            yield batch.mappings()
        self._cursor.release()

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._feed if self._live else Feed(self._blocks))

    def __aiter__(self) -> AsyncIterator[dict[str, Any]]:
        return aiter(self._feed if self._live else Feed(self._blocks))


class Sink(_Closing):
    """Takes results. Call it with one record, await its `send`, or give it to a pipeline."""

    _rewinds = False  # whether it can take back what it was given after a position

    def _write(self, table: Table) -> None:
        raise NotImplementedError

    def _serve(self, note: Note, stopping: Callable[[], bool], repeatable: bool) -> None:
        """A pipeline takes charge. If `repeatable`, it will give the same results again after a crash."""

    def _tick(self) -> None:
        """There is nothing to write for now."""

    def _description(self) -> str:
        """What must be the same for a position to carry over."""
        return "an output that cannot be rewound"

    def _position(self) -> State | None:
        """Make what was written safe, and say where it stands. None if this is no moment for a checkpoint."""
        return {}

    def _restore(self, position: State, repeats: bool) -> None:
        """If `repeats`, what was written after that position is about to be written again."""

    def _pause(self) -> None:
        """The stream is to go on from the last position, in another run."""

    def _finish(self) -> None:
        """The stream is complete."""

    def _settle(self) -> bool:
        """Wait until the complete stream is safe. True if that has changed the position."""
        return False

    def __call__(self, record: Record) -> None:
        if not isinstance(record, Mapping) or not record or not all(isinstance(name, str) for name in record):
            raise InvalidValueError(f"a record must map names to values, got {show(record)}")
        self._take(Table(tuple(record), [[value] for value in record.values()], tuple(range(len(record)))))

    async def send(self, record: Record) -> None:
        """Send one record without holding up the event loop. Records go out in the order of the calls.

        A call that is cancelled while it waits for a reader sends nothing, and the sink stays usable.

        Parameters
        ----------
        record : mapping
            A value for each field's name.
        """
        await self._worker.attempt(lambda: self(record))

    async def __aexit__(self, *exception: object) -> None:
        try:
            if exception[0] is None:
                await self._worker.finish(lambda: None)  # the sends that have begun go first
        except BaseException as error:
            exception = type(error), error, None
            raise
        finally:
            await super().__aexit__(*exception)

    @functools.cached_property
    def _worker(self) -> Worker:
        return self._once("_worker", Worker())

    @functools.cached_property
    def _turn(self) -> "threading.RLock":
        """Held while it is written to. A subclass takes it to close what a write would use."""
        return self._once("_turn", threading.RLock())

    def _take(self, table: Table) -> None:
        with self._turn:
            if not is_cancelled():
                self._write(table)


class SourceDriver:
    """All that a runner, a parser or a command may do with a source, beyond its public members."""

    def __init__(self, source: Source) -> None:
        self.source, self.name, self.unit, self.cursor = source, source.name, source._unit, source._cursor
        self.live, self.repeatable, self.trusted = source._live, source._repeatable, source._trusted
        self.batches, self.survey, self.progress = source._batches, source._survey, source._progress

    @property
    def semicolons(self) -> bool:
        return self.source._semicolons

    @property
    def note(self) -> Note:
        return self.source._note

    @note.setter
    def note(self, note: Note) -> None:
        self.source._note = note


class SinkDriver:
    """All that a runner or a command may do with a sink, beyond its public members."""

    def __init__(self, sink: Sink) -> None:
        self.close, self.serve, self.write, self.tick = sink.close, sink._serve, sink._take, sink._tick
        self.description, self.position, self.restore = sink._description, sink._position, sink._restore
        self.rewinds, self.pause, self.finish, self.settle = (
            sink._rewinds,
            sink._pause,
            sink._finish,
            sink._settle,
        )


def path_of(end: object) -> Path | None:
    """The file behind a source or a sink, or the name that was given for one."""
    return (end._path or None) if isinstance(end, _Closing) else end if is_name(end) else None


def is_name(value: object) -> TypeGuard[Path]:
    return isinstance(value, str | os.PathLike)
