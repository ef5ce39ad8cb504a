"""A filter between a source and a sink."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from time import monotonic
from typing import Any, Literal

from .._values import duration, show, whole
from ..errors import InvalidValueError
from ..filters.bank import FilterBank
from .counters import Counters
from .ends import Sink, Source, as_callback, is_name, reject_table
from .file_sink import FileSink
from .formats import as_dicts
from .layout import Layout, find_layout
from .opening import open_sink, open_source, refuse_overlap
from .records import Batch, Reject, Table
from .settings import check_settings
from .stages import Stages, model_of

MAX_KEYS = 1_000_000
Names = str | Sequence[str]


class Pipeline:
    """Takes records from `source` through `filter`, and gives `sink` a flat result for each.

    `source` is a file name, an iterable of records, or a function that returns the next one and None
    at the end. `sink` is a file name, a function or a list. Call `run`, or iterate to get the results.
    `filter` is a filter, a `FilterBank`, or a function that makes one from the names of the observed
    columns. With a `key`, each key gets a copy of the filter. Without, the filter itself moves on.

    The keywords are the options of `streamssm run`. `time=False` means that no column is the time.
    `rejects` is a file name, or a function or list that gets each `Reject`.

    >>> import streamssm as ssm
    >>> f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    >>> [result["x"] for result in Pipeline([{"t": 0, "x": 10}, {"t": 1, "x": 15}], f)]
    [10.0, 13.0]
    """

    def __init__(
        self,
        source: Any,
        filter: Any,
        sink: Any = None,
        *,
        columns: Names | None = None,
        time: Names | Literal[False] | None = None,
        key: str | None = None,
        latlon: Names | None = None,
        inputs: Names | None = None,
        reorder: Any = None,
        period: Any = None,
        ttl: Any = None,
        max_keys: int | None = None,
        rejects: Any = None,
        strict: bool = False,
        time_format: str | None = None,
        timezone: str | None = None,
        decimal: str | None = None,
        missing: Any = (),
        limit: int | None = None,
        idle_timeout: Any = None,
        on_note: Callable[[str], object] | None = None,
    ) -> None:
        self._settings = check_settings(
            columns=columns,
            time=time,
            key=key,
            latlon=latlon,
            inputs=inputs,
            reorder=reorder,
            strict=strict,
            time_format=time_format,
            timezone=timezone,
            decimal=decimal,
            missing=missing,
        )
        if isinstance(filter, type) or not (hasattr(filter, "step") or callable(filter)):
            raise InvalidValueError(f"filter must be a filter, with a step method, got {show(filter)}")
        self._filter = filter
        self._bank_options: dict[str, Any] = {"period": period, "ttl": ttl, "max_keys": max_keys}
        if isinstance(filter, FilterBank) and any(it is not None for it in self._bank_options.values()):
            raise InvalidValueError("period, ttl and max_keys go to the FilterBank, since one was given")
        self._limit = math.inf if limit is None else whole("limit", limit)
        self._idle_timeout = math.inf if idle_timeout is None else duration("idle_timeout", idle_timeout)
        self._note = on_note or (lambda text: None)
        refuse_overlap(
            {"the input": _path(source)}, {"the output": _path(sink), "the file of rejects": _path(rejects)}
        )
        with contextlib.ExitStack() as owned:
            self._source = open_source(source)
            self._sink = None if sink is None else open_sink(sink)
            self._reject_sink = FileSink(rejects) if is_name(rejects) else None
            for end, given in ((self._source, source), (self._sink, sink), (self._reject_sink, rejects)):
                if end is not None and end is not given:
                    owned.callback(end.close)
            self._owned = owned.pop_all()
        self._on_reject = [] if rejects is None or is_name(rejects) else [as_callback("rejects", rejects)]
        self._source._note = self._note
        self._stages: Stages | None = None
        self._counters = Counters()
        self._started = self._stopping = False
        self._interrupted = False

    @property
    def counters(self) -> Counters:
        """A snapshot, which another thread may take while the pipeline runs."""
        return dataclasses.replace(self._counters)

    @property
    def bank(self) -> FilterBank | None:
        """The filter of each key, once the first record has come. Without a key column, the key is None."""
        return self._stages.tracks.bank if self._stages else None

    def stop(self) -> None:
        """End in good order after the present batch. A signal handler or another thread may call this."""
        self._stopping = True

    def run(self) -> Counters:
        """Go until the source ends, or something says to stop."""
        for _ in self._flow():
            pass
        return self.counters

    def __iter__(self) -> Iterator[dict[str, Any]]:
        for tables in self._flow():
            for table in tables:
                yield from as_dicts(table)

    def _flow(self) -> Iterator[list[Table]]:
        """The results of each batch, after the sink has had them. An idle source gives none, every tick."""
        if self._started:
            raise InvalidValueError("a pipeline runs once")
        self._started = True
        with self._owned:
            try:
                for batch in self._batches():
                    yield self._deliver(*self._process(batch))
                    self._stop_if_strict()
            except InvalidValueError:
                # What came before a fault in the input still gets its results.
                if self._stages:
                    yield self._deliver(*self._stages.flush())
                raise
            if self._stages:
                yield self._deliver(*self._stages.flush())
                self._stop_if_strict()
            for sink in (self._sink, self._reject_sink):
                if sink is not None and (self._stages or self._source._live):
                    sink._finish()

    def _batches(self) -> Iterator[Batch]:
        counters = self._counters
        began = heard = monotonic()
        for batch in self._source._batches(literal=True):
            if counters.read + len(batch) > self._limit:
                batch = batch.split(int(self._limit) - counters.read)[0]
            counters.read += len(batch)
            yield batch
            now = monotonic()
            counters.seconds = now - began
            heard = now if batch else heard
            if self._stopping or counters.read >= self._limit or now - heard >= self._idle_timeout:
                self._interrupted = True
                return

    def _process(self, batch: Batch) -> tuple[list[Table], list[Reject]]:
        if self._stages is None and batch.records:
            model = model_of(self._filter)
            size, symbols = getattr(model, "n_observed", None), getattr(model, "_symbols", None) is not None
            try:
                layout = find_layout(batch, self._settings.wishes, self._source, size, symbols)
            except InvalidValueError as error:
                raise InvalidValueError(f"{self._source.name}: {error}") from None
            self._begin(layout)
        return self._stages.process(batch) if self._stages else ([], batch.rejects)

    def _begin(self, layout: Layout) -> None:
        f = self._filter if hasattr(self._filter, "step") else self._filter(layout.columns)
        bank = f
        if not isinstance(f, FilterBank):
            given = {name: value for name, value in self._bank_options.items() if value is not None}
            bank = FilterBank(f, **dict(given, max_keys=given.get("max_keys", MAX_KEYS)))
            if layout.key is None and self._bank_options["ttl"] is None:
                bank._adopted = f
        self._stages = Stages(self._settings, layout, bank, self._note)
        self._owned.callback(self._stages.tracks.release)

    def _deliver(self, tables: list[Table], rejects: list[Reject]) -> list[Table]:
        counters = self._counters
        for table in tables:
            if self._sink is not None:
                self._sink._write(table)
            counters._count(table)
        self._rejected = rejects[:1] if self._settings.strict else rejects
        if self._rejected:
            counters.rejected += len(self._rejected)
            if self._reject_sink is not None:
                self._reject_sink._write(reject_table(self._rejected))
            for reject in self._rejected:
                for callback in self._on_reject:
                    callback(reject)
        if self._stages:
            bank = self._stages.tracks.bank
            counters.keys, counters.dropped_keys = len(bank), bank._table.evictions
        return tables

    def _stop_if_strict(self) -> None:
        if self._settings.strict and self._rejected:
            line, cause, _ = self._rejected[0]
            raise InvalidValueError(f"{self._source.name}: {self._source._unit} {line}: {cause}")


def _path(end: Any) -> Any:
    return end._path if isinstance(end, Source | Sink) else end if is_name(end) else None
