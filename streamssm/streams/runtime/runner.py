"""From a source to a sink, with checkpoints, until something says to stop."""

import contextlib
import dataclasses
import itertools
import math
import os
import sys
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any

from ..._arguments import duration, whole
from ...errors import InvalidValueError
from ...storage import checkpoint as stored
from ...storage.atomic import write_atomically
from ...storage.files import file_name, naming, read_bytes
from ...storage.lock import locked
from ..records import Batch, Reject, Table
from ..transport.base import GRACE, Sink, Source, as_callback, is_name, reject_table
from ..transport.file_sink import FileSink
from ..transport.open import open_sink, open_source, refuse_overlap
from .counters import Counters
from .resume_position import Place, opening

Results = tuple[list[Table], list[Reject]]


class Runner:
    """A subclass does the work on each batch, and says what state that leaves."""

    def __init__(
        self,
        source: Any,
        sink: Any,
        *,
        rejects: Any = None,
        strict: bool = False,
        limit: int | None = None,
        idle_timeout: Any = None,
        checkpoint: Any = None,
        checkpoint_every: float | None = None,
        on_note: Callable[[str], object] | None = None,
    ) -> None:
        self._limit = sys.maxsize if limit is None else whole("limit", limit)
        self._idle_timeout = math.inf if idle_timeout is None else duration("idle_timeout", idle_timeout)
        self._checkpoint = None if checkpoint is None else file_name(checkpoint)
        self._every = _check_interval(checkpoint_every, self._checkpoint)
        self._strict, self._note = strict, on_note or (lambda text: None)
        written = {
            "the output": _path(sink),
            "the file of rejects": _path(rejects),
            "the checkpoint": self._checkpoint,
        }
        refuse_overlap({"the input": _path(source)}, written)
        with contextlib.ExitStack() as owned:
            self._source: Source = _own(owned, open_source(source), source)
            self._sink: Sink | None = None if sink is None else _own(owned, open_sink(sink), sink)
            self._reject_sink: Sink | None = (
                owned.enter_context(FileSink(rejects)) if is_name(rejects) else None
            )
            self._on_reject = [] if rejects is None or is_name(rejects) else [as_callback("rejects", rejects)]
            self._owned = owned.pop_all()
        self._sinks = {
            role: it for role, it in (("results", self._sink), ("rejects", self._reject_sink)) if it
        }
        self._source._note, self._source._checkpointed = self._note, checkpoint is not None
        self._counters, self._rejected = Counters(), list[Reject]()
        self._place = Place() if checkpoint is not None and self._source._position() is None else None
        self._started = self._stopping = self._interrupted = self._unsaved = False
        self._save_due = 0.0

    @property
    def counters(self) -> Counters:
        """A snapshot, which another thread may take while it runs."""
        return dataclasses.replace(self._counters, gaps=self._source.gaps)

    def stop(self) -> None:
        """End in good order, after what has already arrived. A signal handler or another thread may call this."""
        self._stopping = True

    def run(self) -> Counters:
        """Go until the source ends, or something says to stop."""
        for _ in self._flow():
            pass
        return self.counters

    def _read(self) -> Iterator[Batch]:
        return self._source._batches(str)  # so that a key or a time stays as it was typed

    def _process(self, batch: Batch) -> Results:
        raise NotImplementedError

    def _flush(self) -> Results:
        """What is still held at the end of the stream."""
        return [], []

    def _work(self) -> dict[str, Any]:
        return {}

    def _restore_work(self, work: dict[str, Any]) -> None:
        if work:
            raise InvalidValueError("it is the checkpoint of another command")

    def _flow(self) -> Iterator[list[Table]]:
        """The results of each batch, after the sink has had them. An idle source gives none, every tick."""
        if self._started:
            raise InvalidValueError("a pipeline runs once")
        self._started = True
        with self._owned:
            batches = self._resume(self._read())
            if batches is None:
                self._interrupted = True
                return
            try:
                for batch in self._metered(batches):
                    yield self._deliver(*self._process(batch)) if batch else []
                    self._stop_if_strict()
                    if not batch and self._sink:
                        self._sink._tick()
                    if self._unsaved and (monotonic() >= self._save_due or self._source._urgent):
                        self._save()
            except InvalidValueError:
                # What came before a fault in the input still gets its results.
                if self._checkpoint is None:
                    yield self._deliver(*self._flush())
                raise
            yield from self._conclude()

    def _conclude(self) -> Iterator[list[Table]]:
        sinks = self._sinks.values()
        if self._checkpoint is not None and self._interrupted:
            self._save()
            for sink in sinks:
                sink._pause()
            return
        # Where the last results can be taken back, the checkpoint comes before them, so the input may yet grow.
        early = self._source._repeatable and self._sink is not None and all(sink._rewinds for sink in sinks)
        if early:
            self._save()
        yield self._deliver(*self._flush())
        self._stop_if_strict()
        if self._counters.read > self._counters.rejected or self._source._live:
            for sink in sinks:
                sink._finish()
            if not early:
                self._save()
            self._source._acknowledge() if self._interrupted else self._source._release()
            if sum(sink._settle() for sink in sinks):
                self._save()

    def _metered(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        counters, source = self._counters, self._source
        heard, deadline = monotonic(), math.inf
        began = heard - counters.seconds
        while counters.read < self._limit:
            source._wanted = self._limit - counters.read
            batch = next(batches, None)
            if batch is None:
                return
            size = len(batch)
            if size > source._wanted:
                batch, size = batch.split(source._wanted)[0], source._wanted
            counters.read += size
            if size and self._checkpoint is not None:
                self._unsaved = True
                if self._place is not None:
                    self._place.advance(batch)
            yield batch
            now = monotonic()
            counters.seconds, heard = now - began, now if size else heard
            if self._stopping:
                deadline = min(deadline, now + GRACE if size and source._queued else now)
            if now >= deadline or now - heard >= self._idle_timeout:
                break
        self._interrupted = True

    def _deliver(self, tables: list[Table], rejects: list[Reject]) -> list[Table]:
        for table in tables:
            if self._sink is not None:
                self._sink._write(table)
            self._counters._count(table)
        self._rejected = rejects[:1] if self._strict else rejects
        if self._rejected:
            self._counters.rejected += len(self._rejected)
            if self._reject_sink is not None:
                self._reject_sink._write(reject_table(self._rejected))
            for reject in self._rejected:
                for callback in self._on_reject:
                    callback(reject)
        return tables

    def _stop_if_strict(self) -> None:
        if self._strict and self._rejected:
            line, cause, _ = self._rejected[0]
            raise InvalidValueError(f"{self._source.name}: {self._source._unit} {line}: {cause}")

    def _save(self) -> None:
        """The sinks are made safe first, and the source hears last."""
        if self._checkpoint is None:
            return
        began = monotonic()
        sinks = {role: (sink._description(), sink._position()) for role, sink in self._sinks.items()}
        if any(position is None for _, position in sinks.values()):
            return
        state = {
            "counters": dataclasses.asdict(self._counters),
            "live": self._source._live,
            "place": None if self._place is None else dataclasses.asdict(self._place),
            "source": self._source._position(),
            "sinks": sinks,
            "work": self._work(),
        }
        with naming(self._checkpoint):
            content = stored.dumps(state)
        write_atomically(self._checkpoint, content)
        self._source._acknowledge()
        now, self._unsaved = monotonic(), False
        self._save_due = now + (max(1, 10 * (now - began)) if self._every is None else self._every)

    def _resume(self, batches: Iterator[Batch]) -> Iterator[Batch] | None:
        """The batches that are still to be done, or None if a stop came while looking for them."""
        name, repeats, state = self._checkpoint, self._source._repeatable, None
        if name is not None:
            self._owned.enter_context(locked(name))
            state = self._read_checkpoint(name) if os.path.lexists(name) else None
        if name is not None and state is not None:
            found = self._find_place(name, state, batches)
            if found is None:
                return None
            batches, repeats = found
            with naming(name), stored.restoring():
                self._restore_sinks(state["sinks"], repeats)
            self._note(f"going on from {name}, after {self._counters.read:,} {self._source._unit}s")
        for sink in self._sinks.values():
            sink._serve(self._note, lambda: self._stopping, repeats)
        if state is None:
            self._save()
        else:
            self._save_due = monotonic() + (1 if self._every is None else self._every)
        return batches

    def _read_checkpoint(self, name: str) -> dict[str, Any]:
        content = read_bytes(name)
        with naming(name), stored.restoring():
            state = stored.loads(content)
            if not isinstance(state, dict):
                raise InvalidValueError(
                    f"it holds a {type(state).__name__}, and is not the checkpoint of a pipeline"
                )
            self._restore_work(state["work"])
            self._counters = Counters(**state["counters"])
            if (state["place"] is None) != (self._place is None) or (
                self._place is None and not self._source._restore(state["source"])
            ):
                raise InvalidValueError(f"it is for another input than {self._source.name}")
            return state | {"place": state["place"] and Place(**state["place"]), "live": bool(state["live"])}

    def _find_place(
        self, name: str, state: dict[str, Any], batches: Iterator[Batch]
    ) -> tuple[Iterator[Batch], bool] | None:
        """The rest, and whether it repeats what followed the checkpoint. A pipe may instead go on with new records."""
        place, goal, source = self._place, state["place"], self._source
        if place is None or not goal.count:
            return batches, source._repeatable
        piped, began = source._live and state["live"], monotonic()
        for batch in batches:
            if self._stopping or (
                not place.count and not batch and monotonic() - began >= self._idle_timeout
            ):
                return None
            if batch and not place.count and opening(batch) != goal.first:
                if piped:
                    return itertools.chain([batch], batches), False
                break
            done, rest = batch.split(goal.count - place.count)
            place.advance(done)
            if place == goal:
                return itertools.chain([rest], batches), True
            if place.count == goal.count:
                break
        if piped and not place.count:
            return None
        raise InvalidValueError(
            f"{name}: it is for another input: {source.name} does not begin with the {goal.count:,} "
            f"record{'s' * (goal.count != 1)} read so far"
        )

    def _restore_sinks(self, positions: dict[str, Any], repeats: bool) -> None:
        for role, sink in self._sinks.items():
            if role in positions:
                description, position = positions[role]
                if description != sink._description():
                    raise InvalidValueError(
                        f"it is for {role} that go to {description}, not to {sink._description()}"
                    )
                sink._restore(position, repeats)


def _check_interval(every: Any, checkpoint: str | None) -> float | None:
    if every is not None and checkpoint is None:
        raise InvalidValueError("checkpoint_every needs a checkpoint")
    if checkpoint == "-" or (checkpoint and os.path.exists(checkpoint) and not os.path.isfile(checkpoint)):
        raise InvalidValueError(f"the checkpoint must be a file, got {checkpoint}")
    return None if every is None else 0 if every == 0 else duration("checkpoint_every", every)


def _own(stack: contextlib.ExitStack, end: Any, given: Any) -> Any:
    return end if end is given else stack.enter_context(end)


def _path(end: Any) -> Any:
    return end._path if isinstance(end, Source | Sink) else end if is_name(end) else None
