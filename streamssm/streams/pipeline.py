"""A filter between a source and a sink."""

import dataclasses
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, Literal

from .._arguments import show
from .._stateful import State
from .._types import Times
from ..errors import InvalidValueError
from ..filters.bank import BankDriver, FilterBank
from ..filters.protocols import Steps
from ..models.checks import MAX_LINEAR_SIZE
from ..storage import checkpoint as stored
from ..storage.files import Path
from .formats.write import as_dicts
from .parsing.column_roles import Layout, find_layout
from .processing.processor import Processor, model_of, parser_for, refill, require_time, symbols_of
from .records import Batch, Reject, Table
from .runtime.async_iteration import Feed
from .runtime.runner import Results, Runner
from .settings import Names, require_same, settings_of

# A key of a smoother or a learner holds a buffer, and takes up to a hundred times the memory of a plain one.
MAX_KEYS, MAX_HEAVY_KEYS = 1_000_000, 100_000


class Pipeline(Runner):
    """Takes records from `source` through `filter`, and gives `sink` a flat result for each.

    `source` is a file name, a ZeroMQ address, an iterable of records, or a function that returns the next
    one and None at the end. `sink` is a file name, an address, a function or a list. Call `run`, or get
    the results with `for` or `async for`.
    `filter` is a filter, a `FilterBank`, or a function that makes one from the names of the observed
    columns. With a `key`, each key gets a copy of the filter. Without, the filter itself moves on.

    The keywords are the options of `streamssm run`. `time=False` means that no column is the time.
    `rejects` is a file name, or a function or list that gets each `Reject`. If the file `checkpoint`
    exists, the run goes on from it, and the filters are then those in `bank`.

    >>> import streamssm as ssm
    >>> f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    >>> [result["x"] for result in Pipeline([{"t": 0, "x": 10}, {"t": 1, "x": 15}], f)]
    [10.0, 13.0]
    """

    def __init__(
        self,
        source: object,
        filter: Steps | FilterBank | Callable[[tuple[str, ...]], Steps | FilterBank],
        sink: object = None,
        *,
        columns: Names | None = None,
        time: Names | Literal[False] | None = None,
        key: str | None = None,
        latlon: Names | None = None,
        inputs: Names | None = None,
        reorder: Times = None,
        period: Times = None,
        ttl: Times = None,
        max_keys: int | None = None,
        rejects: object = None,
        strict: bool = False,
        time_format: str | None = None,
        timezone: str | None = None,
        decimal: str | None = None,
        missing: object = (),
        limit: int | None = None,
        idle_timeout: Times = None,
        checkpoint: Path | None = None,
        checkpoint_every: float | None = None,
        on_note: Callable[[str], object] | None = None,
    ) -> None:
        self._settings = settings_of(locals())
        if isinstance(filter, type) or not (hasattr(filter, "step") or callable(filter)):
            raise InvalidValueError(f"filter must be a filter, with a step method, got {show(filter)}")
        self._filter: Any = filter
        if isinstance(filter, FilterBank) and self._settings.limits:
            raise InvalidValueError("period, ttl and max_keys go to the FilterBank, since one was given")
        self._stages: Processor | None = None
        super().__init__(
            source,
            sink,
            rejects=rejects,
            strict=strict,
            limit=limit,
            idle_timeout=idle_timeout,
            checkpoint=checkpoint,
            checkpoint_every=checkpoint_every,
            on_note=on_note,
        )

    @property
    def bank(self) -> FilterBank | None:
        """The filter of each key, once the first record has come. Without a key column, the key is None."""
        return self._stages.tracks.bank if self._stages else None

    def _blocks(self) -> Iterator[list[State]]:
        return ([result for table in tables for result in as_dicts(table)] for tables in self._flow())

    def __iter__(self) -> Iterator[State]:
        return iter(Feed(self._blocks))

    def __aiter__(self) -> AsyncIterator[State]:
        return aiter(Feed(self._blocks))

    def _process(self, batch: Batch) -> Results:
        if self._stages is None and batch.records:
            if self._input.trusted:
                try:
                    layout = self._layout(batch)
                except InvalidValueError as error:
                    raise InvalidValueError(f"{self._input.name}: {error}") from None
                self._begin(layout)
            else:
                batch = self._begin_at_a_good_record(batch)
        return self._stages.process(batch) if self._stages else ([], batch.rejects)

    def _layout(self, sample: Batch) -> Layout:
        model = model_of(self._filter)
        size, symbols = getattr(model, "n_observed", None), symbols_of(model) is not None
        return find_layout(sample, self._settings.wishes, self._input.source, size, symbols)

    def _begin_at_a_good_record(self, batch: Batch) -> Batch:
        """Anyone may send to a socket. So one record decides the layout, and it must be good by that layout."""
        rejects, start, f = list(batch.rejects), 0, self._filter
        while start < len(batch.records):
            notes: list[str] = []
            sample, self._input.note = batch[start : start + 1], notes.append
            try:
                layout = self._layout(sample)
                if len(layout.columns) > MAX_LINEAR_SIZE:
                    raise InvalidValueError(f"it has more than {MAX_LINEAR_SIZE:,} readings")
                if self._settings.wishes.time is None:
                    limits = BankDriver(f).options if isinstance(f, FilterBank) else self._settings.limits
                    require_time(self._settings, layout, dict(limits))
                faults = parser_for(self._settings, layout, model_of(self._filter)).parse(sample)[1]
            except InvalidValueError as error:
                faults = [Reject(sample.lines[0], str(error), sample.originals[0])]
            finally:
                self._input.note = self._note
            if not faults:
                for note in notes:
                    self._note(note)
                self._begin(layout)
                break
            rejects, start = rejects + faults, start + 1
        rest = batch[start:]
        rest.rejects = sorted(rejects, key=lambda reject: reject.line)
        return rest

    def _begin(self, layout: Layout, content: bytes | None = None) -> Processor:
        """`content` is the bank of a checkpoint."""
        f = self._filter if hasattr(self._filter, "step") else self._filter(layout.columns)
        bank, limits = f, State(self._settings.limits)
        if not isinstance(f, FilterBank):
            most = MAX_KEYS if BankDriver(FilterBank(f)).compact else MAX_HEAVY_KEYS
            bank = FilterBank(f, **State(max_keys=most) | limits)
            if layout.key is None and "ttl" not in limits:
                BankDriver(bank).adopt(f)
        if content is not None:
            refill(bank, stored.loads(content, model_of(bank)))
        self._stages = Processor(self._settings, layout, bank, self._note)
        self._owned.callback(self._stages.tracks.release)
        return self._stages

    def _flush(self) -> Results:
        return self._stages.flush() if self._stages else ([], [])

    def _deliver(self, tables: list[Table], rejects: list[Reject]) -> list[Table]:
        if self._stages:
            counters, keys = self._counters, self._stages.tracks.driver
            counters.keys = len(keys.bank)
            counters.read, self._stages.padding = counters.read - self._stages.padding, 0
            if keys.evictions and not counters.dropped_keys and counters.keys == keys.options["max_keys"]:
                self._note(
                    f"the limit of {counters.keys:,} keys is reached, so idle ones are dropped (see --max-keys)"
                )
            counters.dropped_keys = keys.evictions
        return super()._deliver(tables, rejects)

    def _options(self) -> State:
        """Those that decide the results, besides the bank's."""
        own = {name: getattr(self._settings, name) for name in ("latlon", "timezone", "reorder")}
        return dataclasses.asdict(self._settings.wishes) | own

    def _work(self) -> State:
        if self._stages is None:
            return {"options": self._options()}
        return {
            "options": self._options(),
            "layout": dataclasses.asdict(self._stages.layout),
            # Stored apart, since reading it may need the user's model.
            "bank": stored.dumps(self._stages.tracks.bank),
            "stages": self._stages.state(),
        }

    def _restore_work(self, work: State) -> None:
        if "options" not in work:
            raise InvalidValueError("it is the checkpoint of another command")
        require_same(work["options"], self._options())
        if "bank" in work:
            self._begin(Layout(**work["layout"]), work["bank"]).restore(work["stages"])


def processor_of(flow: Runner) -> Processor | None:
    """That of a pipeline whose first record has come."""
    return flow._stages if isinstance(flow, Pipeline) else None
