"""A filter between a source and a sink."""

import dataclasses
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, Literal, NamedTuple

from .._arguments import show
from .._stateful import State
from .._types import Times
from ..errors import InvalidValueError
from ..filters.bank import BankDriver, FilterBank
from ..filters.fusion import Fusion
from ..filters.protocols import Steps
from ..models.checks import MAX_LINEAR_SIZE
from ..storage import checkpoint as stored
from ..storage.files import Path, file_name, naming
from .earlier_run import EarlierRun
from .formats.write import as_dicts
from .parsing.column_roles import Layout
from .parsing.order import read_in_order
from .processing.assembly import default_filter, refill, require_time, same_filter
from .processing.column_choice import ExtraColumns, choose_columns
from .processing.processor import Processor, parser_for
from .processing.traits import model_of, template_of
from .records import Batch, Reject, Table
from .runtime.async_iteration import Feed
from .runtime.counters import tally
from .runtime.runner import Results, Runner
from .settings import LATER, Names, require_same, settings_of
from .transport.base import path_of
from .transport.open import refuse_overlap

# A key of a smoother or a learner holds a buffer, and takes up to a hundred times the memory of a plain one.
MAX_KEYS, MAX_HEAVY_KEYS = 1_000_000, 100_000
_BETWEEN_WRITES = 16  # rows, when each may bring many ticks


class FilterMaker(NamedTuple):
    """Makes the filter once the columns are known.

    `settled` is the filter, if the columns must fit it. `former` makes the one that an earlier release would have
    used, and which its checkpoints therefore hold.
    """

    make: Callable[[Layout], Steps | FilterBank]
    settled: object = None
    former: Callable[[Layout], Steps] | None = None


class Pipeline(Runner):
    """Takes records from `source` through `filter`, and gives `sink` a flat result for each.

    This is `streamssm run` as a class. Call `run`, or get the results with `for` or `async for`. A length of time is
    a number of seconds or a timedelta. A column is given by its name, or by its place from 1.

    Parameters
    ----------
    source : str, path, iterable, DataFrame or function
        A file name, a ZeroMQ address, records, or a function that returns the next record and None at the end.
    filter : filter, FilterBank or function, optional
        With a `key`, each key gets a copy of it. Without, the filter itself moves on. A function makes one from the
        names of the observed columns. The default is an `AdaptiveFilter`, with rates under `latlon`.
    sink : str, path, function or list, optional
        A file name, an address, or what is to get each result as a dict.
    columns : str or sequence of str, optional
        The observed columns. By default they are all the numeric ones that have no other role.
    time : str, sequence of str or False, optional
        The column of the time, or those of its parts. False means that the rows are evenly spaced.
    key : str, optional
        The column for each of whose values a filter is kept.
    latlon : str or sequence of str, optional
        The columns of a position in degrees, in place of `columns`. The model is then in metres.
    altitude : str, optional
        With `latlon`, a column of metres that is the model's third axis.
    angles : str or sequence of str, optional
        Those of the observed columns that are degrees, and wrap at 360.
    sensor : str, optional
        The column that names each row's sensor, for a `Fusion`.
    measurement_sd : str or sequence of str, optional
        The column of each row's standard deviation, or one for each observed column.
    inputs : str or sequence of str, optional
        The columns of the model's inputs.
    every : float or timedelta, optional
        Give each key's belief at every multiple of this time, in place of a result for each row.
    alarms : bool
        Add `surprise`, from 0 to 1, and `alarm` to each result.
    reorder : float or timedelta, optional
        Hold each row until one arrives that is this much later, and filter them in time order.
    period : float or timedelta, optional
        The time that counts as dt = 1.
    ttl : float or timedelta, optional
        Drop a key that has been idle for this long, by the stream's clock.
    max_keys : int, optional
        Past this many keys, drop the longest idle.
    rejects : str, path, function or list, optional
        A file for the rows that are not filtered, or what is to get each as a `Reject`.
    strict : bool
        Raise an error at the first such row.
    time_format : str, optional
        How times are spelled, if that cannot be told: a name such as "day-first", or a strptime pattern.
    timezone : str, optional
        The zone of times that name none. The default is UTC.
    decimal : {".", ","}, optional
        The decimal mark, if that cannot be told.
    missing : str or sequence of str
        Further marks of a missing value.
    limit : int, optional
        Stop after this many records.
    idle_timeout : float or timedelta, optional
        Stop after this much silence.
    checkpoint : str or path, optional
        A file for the state. If it exists, the run goes on from it, and the filters are then those in `bank`.
    checkpoint_every : float, optional
        The seconds between checkpoints.
    resume_from : str or path, optional
        The checkpoint of a run over an earlier input, whose filters this one starts with. It is only read.
    on_note : function, optional
        It gets each remark about the input, such as a guess that was made, as text.

    Raises
    ------
    InvalidValueError
        If an option is bad. Faults of the input are raised while it runs.

    Examples
    --------
    >>> import streamssm as ssm
    >>> f = ssm.KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    >>> [result["x"] for result in Pipeline([{"t": 0, "x": 10}, {"t": 1, "x": 15}], f)]
    [10.0, 13.0]
    """

    _OTHER_INPUT = "; to go on with its filters, give it as --resume-from, with a new --checkpoint"

    def __init__(
        self,
        source: object,
        filter: Steps
        | FilterBank
        | Callable[[tuple[str, ...]], Steps | FilterBank]
        | FilterMaker
        | None = None,
        sink: object = None,
        *,
        columns: Names | None = None,
        time: Names | Literal[False] | None = None,
        key: str | None = None,
        latlon: Names | None = None,
        altitude: str | None = None,
        angles: Names | None = None,
        sensor: str | None = None,
        measurement_sd: Names | None = None,
        inputs: Names | None = None,
        every: Times = None,
        alarms: bool = False,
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
        resume_from: Path | None = None,
        on_note: Callable[[str], object] | None = None,
    ) -> None:
        self._settings = settings_of(locals())
        self._maker, self._own = _maker_of(filter), not isinstance(filter, FilterMaker | None)
        if isinstance(filter, FilterBank) and self._settings.limits:
            raise InvalidValueError("period, ttl and max_keys go to the FilterBank, since one was given")
        self._earlier = None if resume_from is None else file_name(resume_from)
        refuse_overlap(
            {"the checkpoint to resume from": self._earlier},
            {
                "the output": path_of(sink),
                "the file of rejects": path_of(rejects),
                "the new checkpoint": checkpoint,
            },
        )
        self._stages: Processor | None = None
        self._ended = False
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

    def _read(self) -> Iterator[Batch]:
        batches = read_in_order(self._input.source, self._settings.wishes)
        return batches if self._settings.every is None else self._in_pieces(batches)

    def _in_pieces(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        for batch in batches:
            while len(batch) > _BETWEEN_WRITES:
                piece, batch = batch.split(_BETWEEN_WRITES)
                yield piece
            yield batch

    def _process(self, batch: Batch) -> Results:
        if self._stages is None and batch.records:
            if self._input.trusted:
                self._begin_with(batch)
            else:
                batch = self._begin_at_a_good_record(batch)
        return self._stages.process(batch) if self._stages else ([], batch.rejects)

    def _begin_with(self, sample: Batch) -> Processor:
        try:
            columns = choose_columns(sample, self._settings, self._input.source, self._maker.settled)
        except InvalidValueError as error:
            raise InvalidValueError(f"{self._input.name}: {error}") from None
        return self._begin_afresh(*columns)

    def _begin_at_a_good_record(self, batch: Batch) -> Batch:
        """Anyone may send to a socket. So one record decides the layout, and it must be good by that layout."""
        rejects, start, f = list(batch.rejects), 0, self._maker.settled
        while start < len(batch.records):
            notes: list[str] = []
            sample, self._input.note = batch[start : start + 1], notes.append
            try:
                layout, extra = choose_columns(sample, self._settings, self._input.source, f)
                if len(layout.columns) > MAX_LINEAR_SIZE:
                    raise InvalidValueError(f"it has more than {MAX_LINEAR_SIZE:,} readings")
                if self._settings.wishes.time is None:
                    limits = BankDriver(f).options if isinstance(f, FilterBank) else self._settings.limits
                    require_time(self._settings, layout, dict(limits), template_of(f))
                faults = parser_for(self._settings, layout, model_of(f)).parse(sample)[1]
            except InvalidValueError as error:
                faults = [Reject(sample.lines[0], str(error), sample.originals[0])]
            finally:
                self._input.note = self._note
            if not faults:
                for note in notes:
                    self._note(note)
                self._begin_afresh(layout, extra)
                break
            rejects, start = rejects + faults, start + 1
        rest = batch[start:]
        rest.rejects = sorted(rejects, key=lambda reject: reject.line)
        return rest

    def _begin_afresh(self, layout: Layout, extra: ExtraColumns) -> Processor:
        """At the start of an input, with the filters of an earlier one if that was asked for."""
        if self._earlier is None:
            # Times count from the origin, which the user's own bank or Fusion would not know of.
            theirs = self._own and isinstance(self._maker.settled, FilterBank | Fusion)
            return self._begin(dataclasses.replace(layout, origin=0) if theirs else layout, extra)
        earlier = EarlierRun(self._earlier)
        with naming(self._earlier), stored.restoring():
            stages = self._begin(earlier.continued(layout, self._options()), extra, earlier.bank)
            self._counters.read += earlier.restore(stages)
        self._note(f"going on with the filters of {self._earlier}")
        return stages

    def _begin(self, layout: Layout, extra: ExtraColumns, content: bytes | None = None) -> Processor:
        """`content` is the bank of a checkpoint."""
        f: Any = self._maker.make(layout)
        old = None if content is None else stored.loads(content, model_of(f))
        if (
            old is not None
            and self._maker.former
            and same_filter(template_of(old), former := self._maker.former(layout))
        ):
            f = former
            self._note(
                "the checkpoint is of an earlier release, so its filter goes on in place of today's default"
            )
        bank, limits = f, State(self._settings.limits)
        if not isinstance(f, FilterBank):
            most = MAX_KEYS if BankDriver(FilterBank(f)).compact else MAX_HEAVY_KEYS
            bank = FilterBank(f, **State(max_keys=most) | limits)
            if layout.key is None and "ttl" not in limits and self._own:
                BankDriver(bank).adopt(f)
        if old is not None:
            refill(bank, old)
        self._stages = Processor(self._settings, layout, extra, bank, self._note, self._input.unit)
        self._owned.callback(self._stages.tracks.release)
        if layout.origin:
            self._owned.callback(BankDriver(bank).shift_times, layout.origin)
        return self._stages

    def _conclude(self) -> Iterator[list[Table]]:
        self._ended = not self._run.interrupted
        return super()._conclude()

    def _flush(self) -> Results:
        return self._stages.flush() if self._stages else ([], [])

    def _deliver(self, tables: list[Table], rejects: list[Reject]) -> list[Table]:
        if stages := self._stages:
            counters, keys = self._counters, stages.tracks.driver
            counters.keys = len(keys.bank)
            counters.read, stages.padding = counters.read - stages.padding, 0
            if keys.evictions and not counters.dropped_keys and counters.keys == keys.options["max_keys"]:
                self._note(
                    f"the limit of {counters.keys:,} keys is reached, so idle ones are dropped (see --max-keys)"
                )
            counters.dropped_keys = keys.evictions
            if stages.ticks:
                self._count_ticks(tables, stages.unwritten)
        return super()._deliver(tables, rejects)

    def _count_ticks(self, ticks: list[Table], unwritten: list[Table]) -> None:
        counters, written = self._counters, self._counters.written
        for table in unwritten:
            tally(counters, table)
        unwritten.clear()
        counters.unwritten, counters.written = counters.unwritten + counters.written - written, written
        counters.ticks += sum(len(table.columns[0]) for table in ticks)

    def _options(self) -> State:
        """Those that decide the results, besides the bank's."""
        own = {name: getattr(self._settings, name) for name in ("latlon", "timezone", "reorder", *LATER)}
        return dataclasses.asdict(self._settings.wishes) | own

    def _work(self) -> State:
        if self._stages is None:
            return {"options": self._options()}
        return {
            "options": self._options(),
            "layout": dataclasses.asdict(self._stages.layout),
            "extra": dataclasses.asdict(self._stages.extra),
            # Stored apart, since reading it may need the user's model.
            "bank": stored.dumps(self._stages.tracks.bank),
            "stages": self._stages.state(),
            "ended": self._ended,
        }

    def _restore_work(self, work: State) -> None:
        if "options" not in work:
            raise InvalidValueError("it is the checkpoint of another command")
        require_same(LATER | work["options"], self._options())
        if "bank" in work:
            layout = Layout(**{"latlon": self._settings.latlon} | work["layout"])
            self._begin(layout, ExtraColumns(**work.get("extra", {})), work["bank"]).restore(work["stages"])


def _maker_of(f: Any) -> FilterMaker:
    if f is None:
        return FilterMaker(lambda layout: default_filter(len(layout.columns), layout.latlon))
    if isinstance(f, FilterMaker):
        return f
    if isinstance(f, type) or not (hasattr(f, "step") or callable(f)):
        raise InvalidValueError(f"filter must be a filter, with a step method, got {show(f)}")
    return (
        FilterMaker(lambda layout: f, f)
        if hasattr(f, "step")
        else FilterMaker(lambda layout: f(layout.columns))
    )


def processor_of(flow: Runner) -> Processor | None:
    """That of a pipeline whose first record has come."""
    return flow._stages if isinstance(flow, Pipeline) else None


class Preview(Pipeline):
    """A pipeline that is only to show how it would read its source."""

    def first_batch(self) -> tuple[Batch, Processor]:
        with self._owned:
            for batch in read_in_order(self._input.source, self._settings.wishes):
                if batch.records:
                    return batch, self._begin_with(batch)
                if batch.rejects:
                    line, cause, _ = batch.rejects[0]
                    raise InvalidValueError(f"{self._input.name}: {self._input.unit} {line}: {cause}")
        raise InvalidValueError(f"{self._input.name} has no rows")
