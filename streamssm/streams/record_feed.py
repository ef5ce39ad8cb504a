"""Writing a feed to JSON Lines."""

import math
import os
import time
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from .._types import Times
from ..errors import InvalidValueError
from ..storage.files import Path, file_name
from .formats.write import JSON, readable
from .records import RAW, RECEIVED, Batch, Reject, Table
from .runtime.counters import Counters
from .runtime.runner import Results, Runner
from .transport.base import Note, SinkDriver, SourceDriver
from .transport.file_sink import FileSink
from .transport.zeromq.source import ZmqSource


def record(
    source: ZmqSource | str,
    path: Path,
    *,
    arrivals: bool = True,
    limit: int | None = None,
    idle_timeout: Times = None,
) -> Counters:
    """Append each record of a feed to a JSON Lines file, with its topic.

    Over ack, PATH.checkpoint keeps the place, so that a call after a crash neither loses nor repeats a record.

    Parameters
    ----------
    source : ZmqSource or str
        The feed, or its address.
    path : str or path
        The file, or `-` for standard output. A name that ends in .gz is compressed.
    arrivals : bool
        Whether each record gets the field `_received`: when it came, in seconds since 1970.
    limit : int, optional
        Stop after this many records.
    idle_timeout : float or timedelta, optional
        Stop after this many seconds in which nothing has come.

    Returns
    -------
    Counters
        A message that cannot be read counts as rejected, and is kept in the file under `_raw`.

    Raises
    ------
    InvalidValueError
        If an argument is wrong, or the checkpoint is for another stream.
    FileError, NetworkError
        If the file cannot be written, or the socket cannot be opened.

    Examples
    --------
    >>> import tempfile
    >>> from streamssm.streams import ZmqSink
    >>> with ZmqSource("pull+bind+tcp://127.0.0.1:*") as source, tempfile.TemporaryDirectory() as folder:
    ...     with ZmqSink(source.address.replace("pull+bind", "push"), end=True) as sink:
    ...         sink({"flow": 20.5})
    ...     record(source, f"{folder}/feed.jsonl").written
    1
    """
    if isinstance(source, ZmqSource):
        return Recorder(source, path, arrivals=arrivals, limit=limit, idle_timeout=idle_timeout).run()
    with ZmqSource(source) as opened:
        return record(opened, path, arrivals=arrivals, limit=limit, idle_timeout=idle_timeout)


class _LineSink(FileSink):
    def _write(self, table: Table) -> None:
        self._send(b"\n".join(table.columns[0]) + b"\n")

    def keep_content(self, note: Note) -> None:
        self._append()
        if self._size:
            note(f"adding to {self.name}")


class Recorder(Runner):
    def __init__(
        self,
        source: ZmqSource,
        path: Path,
        *,
        arrivals: bool,
        on_note: Note | None = None,
        **options: Any,
    ) -> None:
        sink = _LineSink(path, format="jsonl")
        if file_name(path).lower().removesuffix(".gz").endswith((".csv", ".tsv")):
            raise InvalidValueError(f"a recording is JSON Lines, so its name cannot be {sink.name}")
        if options.get("checkpoint") is None and SourceDriver(source).repeatable and SinkDriver(sink).rewinds:
            options["checkpoint"] = f"{file_name(path)}.checkpoint"
        super().__init__(source, sink, on_note=on_note, **options)
        self._owned.enter_context(sink)
        self._arrivals, source._cursor.with_topic = arrivals, True
        if self._run.checkpoint is None or not os.path.lexists(self._run.checkpoint):
            sink.keep_content(self._note)

    def _read(self) -> Iterator[Batch]:
        return self._input.batches(msgspec.Raw)  # so that numbers keep their spelling

    def _process(self, batch: Batch) -> Results:
        """A message that cannot be read is kept too, and a replay sends it as it was."""
        numbered: Iterable[tuple[int, dict[str, object]]] = zip(batch.lines, batch.records, strict=True)
        if batch.rejects:
            unread: list[tuple[int, dict[str, object]]] = [
                (it.line, {RAW: readable(it.record)}) for it in batch.rejects
            ]
            numbered = sorted([*numbered, *unread], key=lambda pair: pair[0])
        stamp = {RECEIVED: round(time.time(), 6)} if self._arrivals else {}
        return [Table(("line",), [[_line(fields | stamp) for _, fields in numbered]])], batch.rejects

    def _deliver(self, tables: list[Table], rejects: list[Reject]) -> list[Table]:
        self._counters.written -= len(rejects)
        return super()._deliver(tables, rejects)


def _line(fields: dict[str, object]) -> bytes:
    line = JSON.encode(fields)
    return JSON.encode(_spelled(fields)) if b"null" in line else line


def _spelled(value: object) -> object:
    """MessagePack has infinities, which must not turn into gaps."""
    if isinstance(value, dict):
        return {name: _spelled(part) for name, part in value.items()}
    if isinstance(value, list):
        return list(map(_spelled, value))
    if isinstance(value, float) and math.isinf(value):
        return msgspec.Raw("Infinity" if value > 0 else "-Infinity")
    return value
