"""Sending a file to a socket, at its own pace."""

import contextlib
import math
import numbers
import time as clock
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np

from .._arguments import show
from .._stateful import State
from .._types import Floats, Times
from ..errors import InvalidValueError
from ..storage.files import Path
from .formats.write import JSON, PACK, as_sent
from .parsing.column_roles import find_clock
from .parsing.guess_time import Clock
from .parsing.infer_types import TypeInferrer
from .parsing.time_column import TimeReader
from .records import RAW, RECEIVED, SEQUENCE, TOPIC, Batch, Number, Reject, Table, plain
from .runtime.counters import Counters
from .runtime.runner import Results, Runner
from .settings import Settings, check_settings
from .transport.base import TICK, Source, is_name
from .transport.file_source import FileSource
from .transport.zeromq.senders import Topics
from .transport.zeromq.sink import ZmqSink, outbox_of


def replay(
    source: Path | Source,
    sink: ZmqSink | str,
    *,
    speed: float = 1,
    rate: float | None = None,
    time: Times = None,
    key: str | None = None,
    time_format: str | None = None,
    limit: int | None = None,
) -> Counters:
    """Send each record of a file to a ZeroMQ socket, at the pace at which it was recorded.

    The pace is that of the arrival times of a recording, or else of the time column. With no times, it is as fast
    as the reader takes the records.

    Parameters
    ----------
    source : str, path, FileSource or iterable of records
        A recording, or anything else that a `Pipeline` reads.
    sink : ZmqSink or str
        Where to send them. To an address, it also marks the end of the stream.
    speed : float
        A multiple of the recorded pace. `math.inf` is as fast as the reader takes them.
    rate : float, optional
        Records a second, whatever their times.
    time : str or sequence of str, optional
        The column or columns of the time. By default they are found from the data.
    key : str, optional
        A column that is sent as text, and is the `{key}` of the sink's topic.
    time_format : str, optional
        How times are spelled, as for a `Pipeline`.
    limit : int, optional
        Stop after this many records.

    Returns
    -------
    Counters
        `written` is the number of records sent.

    Raises
    ------
    InvalidValueError
        If an argument is wrong, or a named column is not there.
    FileError, NetworkError
        If the file cannot be read, or the records cannot be sent.

    Examples
    --------
    >>> from streamssm.streams import ZmqSource
    >>> with ZmqSource("pull+bind+tcp://127.0.0.1:*") as source:
    ...     address = source.address.replace("pull+bind", "push")
    ...     counters = replay([{"t": 0, "x": 4}, {"t": 1, "x": 5}], address, speed=50)
    ...     list(source)
    [{'t': 0, 'x': 4}, {'t': 1, 'x': 5}]
    """
    with contextlib.ExitStack() as owned:
        opened = owned.enter_context(FileSource(source)) if is_name(source) else source
        link = sink if isinstance(sink, ZmqSink) else owned.enter_context(ZmqSink(sink, end=True))
        settings = check_settings(time=time, key=key, time_format=time_format)
        return Replayer(opened, link, settings, speed=speed, rate=rate, limit=limit).run()


class Replayer(Runner):
    def __init__(
        self,
        source: object,
        sink: ZmqSink,
        settings: Settings,
        *,
        speed: float,
        rate: float | None,
        **options: Any,
    ) -> None:
        for name, value in (("speed", speed), ("rate", 1 if rate is None else rate)):
            if not isinstance(value, numbers.Real) or not value > 0:
                raise InvalidValueError(f"{name} must be a number above 0, got {show(value)}")
        super().__init__(source, sink, **options)
        link = outbox_of(sink)
        self._link, self._settings, self._speed, self._rate = link, settings, speed, rate
        self._number: Number = msgspec.Raw if link.format == "json" else float
        self._encode = JSON.encode if link.format == "json" else PACK
        self._records: Callable[[Batch], list[State]] | None = None
        self._time = Clock()
        self._key: str | None = None
        self._origin: tuple[float, float] | None = None  # a recorded time, and the clock's at that moment
        self._latest, self._paced = -math.inf, 0

    def _read(self) -> Iterator[Batch]:
        return self._input.batches(self._number)

    def _begin(self, batch: Batch) -> Callable[[Batch], list[State]]:
        wishes, names, sample = self._settings.wishes, batch.names(), _with_text_numbers(batch)
        self._key = next((name for name in names if plain(name) == plain(wishes.key or "key")), None)
        if wishes.key is not None and self._key is None:
            raise InvalidValueError(f"there is no column {show(wishes.key)}; it has {', '.join(names[:40])}")
        form = "number"
        if RECEIVED in names and wishes.time is None:
            self._time = Clock((RECEIVED,))
        else:
            try:
                self._time, form = find_clock(sample, wishes, self._input.source)
            except InvalidValueError:
                if wishes.time or self._follows_times:
                    raise
        if self._follows_times and not self._time.names:
            self._note("there is no time column, so it goes flat out; see --time and --rate")
        if batch.header is None:
            self._reader = TimeReader(form, self._settings.timezone, ".")
            return lambda batch: list(map(dict, batch.records))
        texts = set() if self._key is None else {self._key}
        inferrer = TypeInferrer(
            batch,
            self._number,
            texts,
            self._time.names,
            wishes.decimal,
            wishes.missing,
            self._input.semicolons,
        )
        self._reader = TimeReader(form, self._settings.timezone, inferrer._decimal)
        return inferrer.records

    @property
    def _follows_times(self) -> bool:
        return self._rate is None and self._speed < math.inf

    def _process(self, batch: Batch) -> Results:
        if not batch.records:
            return [], batch.rejects
        if self._records is None:
            try:
                self._records = self._begin(batch)
            except InvalidValueError as error:
                raise InvalidValueError(f"{self._input.name}: {error}") from None
        rejects = list(batch.rejects)
        if batch.header and (
            self._time.names or self._key
        ):  # as in `run`, a row of only delimiters is then padding
            count, batch = len(batch.records), _without_padding(batch)
            self._counters.read -= count - len(batch.records)
            if not batch.records:
                return [], rejects
        messages, topics = self._messages(batch, self._records(batch), rejects)
        sent = self._pace(messages, topics, self._times(batch))
        self._counters.written += sum(it is not None for it in messages[:sent])
        self._counters.read -= len(messages) - sent
        return [], sorted(rejects, key=lambda reject: reject.line)

    def _messages(
        self, batch: Batch, records: list[State], rejects: list[Reject]
    ) -> tuple[list[bytes | None], Topics | None]:
        """A message is None if its record cannot be encoded. A topic is None if it has none."""
        link = self._link
        given = [it.pop(TOPIC, None) for it in records]
        topics: Topics = [None if it is None or link.acknowledged else str(it).encode() for it in given]
        if link.topic is not None:
            topics = link.topics(
                [_text("" if self._key is None else it.get(self._key, "")) for it in records]
            )
        messages: list[bytes | None] = []
        for line, original, record, topic in zip(batch.lines, batch.originals, records, topics, strict=True):
            record.pop(RECEIVED, None)
            if len(record) == 1 and isinstance(record.get(RAW), str):
                messages.append(as_sent(record[RAW]))
                continue
            if link.numbered and SEQUENCE not in record:
                (record[SEQUENCE],) = link.next_numbers([topic or b""], 1)
            try:
                messages.append(self._encode(record))
            except (OverflowError, TypeError) as error:
                messages.append(None)
                rejects.append(Reject(line, f"it cannot be sent as {link.format}: {error}", original))
        return messages, None if set(topics) == {None} else topics

    def _times(self, batch: Batch) -> Floats | None:
        """When each record is due. One whose time is unreadable or goes back is due with the one before."""
        count = len(batch.records)
        if self._rate is not None:
            self._paced += count
            return np.arange(self._paced - count, self._paced) / self._rate
        if not (self._time.names and self._follows_times):
            return None
        faults: dict[int, str] = {}
        times = self._reader.read_column(
            self._time.names[-1], list(map(_text, self._time.stamps(batch))), faults
        )
        times[list(faults)] = -math.inf
        times = np.maximum.accumulate(np.maximum(times / self._speed, self._latest))
        self._latest = times[-1]
        return times

    def _pace(self, messages: list[bytes | None], topics: Topics | None, times: Floats | None) -> int:
        """How many were sent, which is fewer than all after a stop."""
        link, sent = self._link, 0
        while sent < len(messages) and not self._run.stopping:
            due = len(messages)
            if times is not None and self._origin is None:
                due = sent + 1
            elif times is not None and self._origin is not None:
                reached = self._origin[0] + clock.monotonic() - self._origin[1]
                due = max(sent + link.sender.behind, int(np.searchsorted(times, reached, "right")))
                if due == sent:
                    link.tick()
                    clock.sleep(min(times[sent] - reached, TICK / 5))
                    continue
            behind = link.sender.behind
            kept = {index: it for index in range(sent, due) if (it := messages[index]) is not None}
            link.send(list(kept.values()), topics and [topics[index] for index in kept])
            # The clock starts once a reader is there, and once past what it already has.
            if times is not None and (self._origin is None or behind) and times[due - 1] > -math.inf:
                self._origin = times[due - 1], clock.monotonic()
            sent = due
        return sent

    def _conclude(self) -> Iterator[list[Table]]:
        """A replay that was stopped does not say that the stream is complete."""
        if self._run.stopping and self._run.interrupted:
            self._sinks["results"].pause()
        else:
            yield from super()._conclude()


def _without_padding(batch: Batch) -> Batch:
    if not batch.header or all(batch.words(batch.header[0])):
        return batch
    kept = [row for row, cells in enumerate(batch.records) if "".join(cells).strip()]
    records, lines, originals = (
        [it[row] for row in kept] for it in (batch.records, batch.lines, batch.originals)
    )
    return Batch(records, lines, originals, batch.header)


def _text(value: object) -> object:
    return bytes(value).decode() if isinstance(value, msgspec.Raw) else value


def _with_text_numbers(batch: Batch) -> Batch:
    if batch.header is not None:
        return batch
    sample = batch[:500]
    sample.records = [{name: _text(value) for name, value in record.items()} for record in sample.records]
    return sample
