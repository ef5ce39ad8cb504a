"""From a source to a sink, with checkpoints, until something says to stop."""

import contextlib
import dataclasses
import itertools
import math
import os
import sys
from collections.abc import Callable, Iterator
from time import monotonic
from typing import TypeVar

from ..._arguments import duration, whole
from ..._stateful import State
from ..._types import Times
from ...errors import InvalidValueError
from ...storage import checkpoint as stored
from ...storage.atomic import write_atomically
from ...storage.files import Path, file_name, naming, read_bytes
from ...storage.lock import locked
from ..formats.write import readable
from ..records import Batch, Reject, Table
from ..transport.base import GRACE, Note, Sink, SinkDriver, Source, SourceDriver, is_name, path_of
from ..transport.file_sink import FileSink
from ..transport.memory import as_callback
from ..transport.open import open_sink, open_source, refuse_overlap
from .counters import Counters, tally
from .resume_position import Place, opening

Results = tuple[list[Table], list[Reject]]
EndT = TypeVar("EndT", Source, Sink)


@dataclasses.dataclass
class Run:
    """What a command may see of a runner, and do with it, beyond its public members."""

    flow: Callable[[], Iterator[list[Table]]]
    source: SourceDriver
    sink: SinkDriver | None
    checkpoint: str | None
    strict: bool
    on_reject: list[Callable[[Reject], object]] = dataclasses.field(default_factory=list)
    stopping: bool = False  # whether it has been asked to stop
    interrupted: bool = False  # whether it ended before its source did


class Runner:
    """A subclass does the work on each batch, and says what state that leaves."""

    _OTHER_INPUT = ""  # advice for a user whose checkpoint is for another input

    def __init__(
        self,
        source: object,
        sink: object,
        *,
        rejects: object = None,
        strict: bool = False,
        limit: int | None = None,
        idle_timeout: Times = None,
        checkpoint: Path | None = None,
        checkpoint_every: float | None = None,
        on_note: Note | None = None,
    ) -> None:
        self._limit = sys.maxsize if limit is None else whole("limit", limit)
        self._idle_timeout = math.inf if idle_timeout is None else duration("idle_timeout", idle_timeout)
        name = None if checkpoint is None else file_name(checkpoint)
        self._every, self._note = _check_interval(checkpoint_every, name), on_note or (lambda text: None)
        written = {
            "the output": path_of(sink),
            "the file of rejects": path_of(rejects),
            "the checkpoint": name,
        }
        refuse_overlap({"the input": path_of(source)}, written)
        self._sinks: dict[str, SinkDriver] = {}
        with contextlib.ExitStack() as owned:
            self._input = SourceDriver(_own(owned, open_source(source), source))
            if sink is not None:
                self._sinks["results"] = SinkDriver(_own(owned, open_sink(sink), sink))
            if is_name(rejects):
                self._sinks["rejects"] = SinkDriver(owned.enter_context(FileSink(rejects)))
            self._run = Run(self._flow, self._input, self._sinks.get("results"), name, strict)
            if rejects is not None and not is_name(rejects):
                self._run.on_reject.append(as_callback("rejects", rejects))
            self._owned = owned.pop_all()
        self._input.note, self._input.cursor.checkpointed = self._note, name is not None
        self._counters, self._rejected = Counters(), list[Reject]()
        self._place = Place() if name is not None and self._input.cursor.position() is None else None
        self._started, self._unsaved, self._save_due = False, False, 0.0
        self._provisional = False  # whether it has taken a half-written record, which no checkpoint may hold

    @property
    def counters(self) -> Counters:
        """A snapshot, which another thread may take while it runs."""
        return dataclasses.replace(self._counters, gaps=self._input.source.gaps)

    def stop(self) -> None:
        """End in good order, after what has already arrived. A signal handler or another thread may call this."""
        self._run.stopping = True

    def run(self) -> Counters:
        """Go until the source ends, or something says to stop. This can be done once.

        Returns
        -------
        Counters
            What became of the records.
        """
        for _ in self._flow():
            pass
        return self.counters

    def _read(self) -> Iterator[Batch]:
        return self._input.batches(str)  # so that a key or a time stays as it was typed

    def _process(self, batch: Batch) -> Results:
        raise NotImplementedError

    def _idle(self) -> Results:
        """What falls due while nothing arrives. It is asked once a tick."""
        return [], []

    def _flush(self) -> Results:
        """What is still held at the end of the stream."""
        return [], []

    def _work(self) -> State:
        return {}

    def _restore_work(self, work: State) -> None:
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
                self._run.interrupted = True
                return
            try:
                for batch in self._metered(batches):
                    yield self._deliver(*(self._process(batch) if batch else self._idle()))
                    self._stop_if_strict()
                    if not batch and self._run.sink:
                        self._run.sink.tick()
                    if self._unsaved and (monotonic() >= self._save_due or self._input.cursor.urgent):
                        self._save()
            except InvalidValueError:
                # What came before a fault in the input still gets its results.
                if self._run.checkpoint is None:
                    yield self._deliver(*self._flush())
                raise
            yield from self._conclude()

    def _conclude(self) -> Iterator[list[Table]]:
        sinks = self._sinks.values()
        if self._run.checkpoint is not None and self._run.interrupted:
            self._save()
            for sink in sinks:
                sink.pause()
            return
        # Where the last results can be taken back, the checkpoint comes before them, so the input may yet grow.
        early = self._input.repeatable and self._run.sink is not None and all(sink.rewinds for sink in sinks)
        if early:
            self._save()
        yield self._deliver(*self._flush())
        self._stop_if_strict()
        if self._counters.read > self._counters.rejected or self._input.live:
            for sink in sinks:
                sink.finish()
            if not early:
                self._save()
            self._input.cursor.acknowledge() if self._run.interrupted else self._input.cursor.release()
            if sum(sink.settle() for sink in sinks):
                self._save()

    def _metered(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        counters, source = self._counters, self._input
        heard, deadline = monotonic(), math.inf
        began = heard - counters.seconds
        while counters.read < self._limit:
            source.cursor.wanted = self._limit - counters.read
            batch = next(batches, None)
            if batch is None:
                return
            size = len(batch)
            if size > source.cursor.wanted:
                batch, size = batch.split(source.cursor.wanted)[0], source.cursor.wanted
            if size and batch.unfinished:
                self._save()
                self._provisional = True
            counters.read += size
            if size and self._run.checkpoint is not None:
                self._unsaved = True
                if self._place is not None:
                    self._place.advance(batch)
            yield batch
            now = monotonic()
            counters.seconds, heard = now - began, now if size else heard
            if self._run.stopping:
                deadline = min(deadline, now + GRACE if size and source.cursor.queued else now)
            if now >= deadline or now - heard >= self._idle_timeout:
                break
        self._run.interrupted = True

    def _deliver(self, tables: list[Table], rejects: list[Reject]) -> list[Table]:
        for table in tables:
            if self._run.sink is not None:
                self._run.sink.write(table)
            tally(self._counters, table)
            self._unsaved = self._run.checkpoint is not None
        self._rejected = rejects[:1] if self._run.strict else rejects
        if self._rejected:
            self._counters.rejected += len(self._rejected)
            if "rejects" in self._sinks:
                self._sinks["rejects"].write(_reject_table(self._rejected))
            for reject in self._rejected:
                for callback in self._run.on_reject:
                    callback(reject)
        return tables

    def _stop_if_strict(self) -> None:
        if self._run.strict and self._rejected:
            line, cause, _ = self._rejected[0]
            raise InvalidValueError(f"{self._input.name}: {self._input.unit} {line}: {cause}")

    def _save(self) -> None:
        """The sinks are made safe first, and the source hears last."""
        if self._run.checkpoint is None or self._provisional:
            return
        began = monotonic()
        sinks = {role: (sink.description(), sink.position()) for role, sink in self._sinks.items()}
        if any(position is None for _, position in sinks.values()):
            return
        state = {
            "counters": dataclasses.asdict(self._counters),
            "live": self._input.live,
            "place": None if self._place is None else dataclasses.asdict(self._place),
            "source": self._input.cursor.position(),
            "sinks": sinks,
            "work": self._work(),
        }
        with naming(self._run.checkpoint):
            content = stored.dumps(state)
        write_atomically(self._run.checkpoint, content)
        self._input.cursor.acknowledge()
        now, self._unsaved = monotonic(), False
        self._save_due = now + (max(1, 10 * (now - began)) if self._every is None else self._every)

    def _resume(self, batches: Iterator[Batch]) -> Iterator[Batch] | None:
        """The batches that are still to be done, or None if a stop came while looking for them."""
        name, repeats, state = self._run.checkpoint, self._input.repeatable, None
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
            self._note(f"going on from {name}, after {self._counters.read:,} {self._input.unit}s")
        for sink in self._sinks.values():
            sink.serve(self._note, lambda: self._run.stopping, repeats)
        if state is None:
            self._save()
        else:
            self._save_due = monotonic() + (1 if self._every is None else self._every)
        return batches

    def _read_checkpoint(self, name: str) -> State:
        content = read_bytes(name)
        with naming(name), stored.restoring():
            state = stored.loads(content)
            if not isinstance(state, dict):
                raise InvalidValueError(
                    f"it holds a {type(state).__name__}, and is not the checkpoint of a pipeline"
                )
            self._restore_work(state["work"])
            self._counters = Counters(**state["counters"])
            # A cursor that counts its records holds a place too, so a file may be followed in one run and not the next.
            place = state["place"] or state["source"].get("place")
            position = state["source"] or {"place": place}
            if not (self._input.cursor.restore(position) if self._place is None else place):
                raise InvalidValueError(f"it is for another input than {self._input.name}{self._OTHER_INPUT}")
            return state | {"place": place and Place(**place), "live": bool(state["live"])}

    def _find_place(
        self, name: str, state: State, batches: Iterator[Batch]
    ) -> tuple[Iterator[Batch], bool] | None:
        """The rest, and whether it repeats what followed the checkpoint. A pipe may instead go on with new records."""
        place, goal, source = self._place, state["place"], self._input
        if place is None or not goal.count:
            return batches, source.repeatable
        piped, began = source.live and state["live"], monotonic()
        for batch in batches:
            if self._run.stopping or (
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
            f"record{'s' * (goal.count != 1)} read so far{self._OTHER_INPUT}"
        )

    def _restore_sinks(self, positions: State, repeats: bool) -> None:
        for role, sink in self._sinks.items():
            if role in positions:
                description, position = positions[role]
                if description != sink.description():
                    raise InvalidValueError(
                        f"it is for {role} that go to {description}, not to {sink.description()}"
                    )
                sink.restore(position, repeats)


def _check_interval(every: Times, checkpoint: str | None) -> float | None:
    if every is not None and checkpoint is None:
        raise InvalidValueError("checkpoint_every needs a checkpoint")
    if checkpoint == "-" or (checkpoint and os.path.exists(checkpoint) and not os.path.isfile(checkpoint)):
        raise InvalidValueError(f"the checkpoint must be a file, got {checkpoint}")
    return None if every is None else 0 if every == 0 else duration("checkpoint_every", every)


def _own(stack: contextlib.ExitStack, end: EndT, given: object) -> EndT:
    return end if end is given else stack.enter_context(end)


def _reject_table(rejects: list[Reject]) -> Table:
    lines, causes, records = map(list, zip(*rejects, strict=True))
    return Table(Reject._fields, [lines, causes, list(map(readable, records))], (1, 2))


def run_of(runner: Runner) -> Run:
    return runner._run
