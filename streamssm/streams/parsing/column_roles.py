"""Which columns hold the key, the time and the observation, and how they are spelled."""

import contextlib
import re
import statistics
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace

from ..._arguments import show
from ...errors import InvalidValueError
from ...models.checks import MAX_LINEAR_SIZE
from ..records import RAW, RECEIVED, TOPIC, Batch, plain
from ..transport.base import Source, SourceDriver
from ..transport.file_source import has_typed_cells, implied_latlon
from . import dates
from .date_parts import clock_part, date_part, holds, is_possible, part_named
from .guess_key import KeyGuess, groups_of, is_group_name, is_series_name, refuse_shared_times
from .guess_readings import NO_NUMBERS, ReadingGuess, count
from .guess_time import MONTHS_NAME, Clock, TimeGuess, rough_times
from .numbers import NumberReader, decimal_mark, is_number
from .sample import Sample
from .time_column import UNITS, find_format, find_origin, may_be_days, months_pattern
from .units import split_quantity


@dataclass(frozen=True)
class ColumnOptions:
    """What the user has said about the columns. `time` is empty if there is to be none.

    If the rows are known to be `one_stream`, no key is looked for.
    """

    columns: tuple[str, ...] | None = None
    time: tuple[str, ...] | None = None
    key: str | None = None
    inputs: tuple[str, ...] = ()
    time_format: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    one_stream: bool = False


@dataclass(frozen=True)
class Layout:
    """The role and the spelling of each column. It is kept in a checkpoint, so a new field needs a default."""

    columns: tuple[str, ...]
    time: tuple[str, ...]
    key: str | None
    inputs: tuple[str, ...]
    time_format: str
    decimal: str | None
    counts: bool  # whether times are whole numbers
    array: str | None  # the field whose entries are the columns, if they are all of one
    parts: tuple[str, ...] = ()  # what each column of the time holds, if they are several
    origin: int = 0  # the second since 1970 from which times are counted
    dateless: bool = False  # whether times are of the day only
    key_parts: tuple[str, ...] = ()  # the columns of the key, if they are several
    latlon: bool = False  # whether the format says that the columns are a position
    units: dict[str, str] = field(default_factory=dict)  # of the columns whose cells have one
    passed: dict[str, str] = field(default_factory=dict)  # why a column is left out
    watched: dict[str, str] = field(
        default_factory=dict
    )  # the one value so far of a column that may be a key
    labels: str | None = None  # the column of known states
    trims_keys: bool = True  # whether padding and the kind of space in a key are passed over
    trusted: bool = True  # whether a record may stop the run

    @property
    def clock(self) -> Clock:
        return Clock(self.time, self.parts)

    def __str__(self) -> str:
        more = len(self.columns) - 12
        parts = [
            ", ".join(self.columns) if more < 3 else f"{', '.join(self.columns[:12])} and {more:,} more",
            f"time from {(' and ' if len(self.time) < 3 else ', ').join(self.time)}"
            if self.time
            else "no time column",
        ]
        return "; ".join(parts + [f"key from {self.key}"] * (self.key is not None))


def find_clock(batch: Batch, wishes: ColumnOptions, source: Source) -> tuple[Clock, str]:
    """The time's columns, if any, and their format. No note is made."""
    driver = SourceDriver(source)
    note, driver.note = driver.note, lambda text: None
    try:
        sample = Sample(batch, wishes.missing, driver)
        taken = {TOPIC, RAW, *(wishes.columns or ()), *wishes.inputs}
        clock = _clock(sample, wishes, TimeGuess(sample, set(sample.names[:MAX_LINEAR_SIZE]) - taken))
        return clock, _time_format(sample, wishes, clock)
    finally:
        driver.note = note


def find_layout(
    batch: Batch,
    wishes: ColumnOptions,
    source: Source,
    size: int | None,
    symbols: bool | Collection[int],
    labels: str | None = None,
) -> Layout:
    """Each guess is told in a note.

    `size` is how many columns the model observes, if that is settled. `symbols` says whether it observes a symbol,
    or at which places among numbers. `labels` names a column of known states, which is read beside them.
    """
    sample = Sample(batch, wishes.missing, SourceDriver(source))
    position = (
        implied_latlon(source) if wishes.columns is None and size in (None, 2) and not symbols else None
    )
    columns = position if wishes.columns is None else sample.find_all(wishes.columns)
    inputs = sample.find_all(wishes.inputs)
    keys = () if wishes.key is None else sample.find_all(wishes.key.split(","))
    known = () if labels is None else sample.find_all([labels])
    if columns and known:
        columns = tuple(name for name in columns if name not in known)
    taken = {*(columns or ()), *inputs, *keys, *known, RECEIVED, TOPIC, RAW}
    if columns is None:
        _refuse_too_wide(sample, taken, size)
    # Past the limit, columns are read only by name.
    free = [name for name in sample.names[: 2 * MAX_LINEAR_SIZE + (size or 0)] if name not in taken]
    if not keys and (named := [name for name in free if plain(name) == "key"]):
        keys = (named[0],)
    seeks_key = not keys and not wishes.one_stream
    if wishes.columns is None:
        sample.look_ahead([name for name in free if _may_change(sample, name, seeks_key)])

    guess = TimeGuess(sample, set(free) - set(keys))
    clock = _clock(sample, wishes, guess)
    time_format = _time_format(sample, wishes, clock)
    free = [name for name in free if name not in (*clock.names, *keys)]
    notes = guess.notes
    if seeks_key:
        keys = _guess_key(sample, clock, free, columns, wishes.columns is None, bool(symbols), notes)
        free = [name for name in free if name not in keys]
    passed: dict[str, str] = {}
    if columns is None:
        readings = ReadingGuess(sample, free, groups_of(sample, keys), guess.repeats_of(clock))
        columns, passed = readings.columns(size, symbols), readings.passed
        if seeks_key and not keys and clock.names:
            refuse_shared_times(sample, clock.stamps(sample), [it for it in free if it not in columns])
    if size is not None and len(columns) != size:
        raise InvalidValueError(f"the model observes {count(size)}, but {count(len(columns))} were named")

    key = ",".join(keys) if keys else None
    layout = Layout(columns, clock.names, key, inputs, time_format, ".", False, _array_of(sample, columns))
    layout = replace(
        layout,
        parts=clock.parts,
        key_parts=keys if len(keys) > 1 else (),
        latlon=position is not None,
        passed=passed,
        labels=known[0] if known else None,
        trusted=sample.source.trusted,
    )
    if seeks_key and wishes.columns is None:
        layout = replace(layout, watched=_to_watch(sample, free, columns, notes))
    places = range(len(columns) * symbols) if isinstance(symbols, bool) else symbols
    layout = _with_spelling(
        layout, sample, wishes, tuple(it for place, it in enumerate(columns) if place not in places)
    )
    for note in [*notes, *_remarks(layout, sample, size)]:
        sample.source.note(note)
    return layout


def _refuse_too_wide(sample: Sample, taken: set[str], size: int | None) -> None:
    most = max(MAX_LINEAR_SIZE, size or 0)
    if len(sample.names) <= most:
        return
    (first,) = sample.parts[0][:1].mappings()
    numbers = sum(is_number(cell) for name, cell in first.items() if name not in taken)
    if numbers > most + 10 or len(sample.names) > 2 * MAX_LINEAR_SIZE + (size or 0):
        raise InvalidValueError(
            f"it has {len(sample.names):,} columns, and the limit for a model is {most:,}; choose with --columns"
        )


def _may_change(sample: Sample, name: str, seeks_key: bool) -> bool:
    """Whether the first rows say too little of a column: it is empty, or may be a key with one value so far."""
    column = sample[name]
    return not column.present or (seeks_key and is_group_name(name) and column.distinct == 1)


def _clock(sample: Sample, wishes: ColumnOptions, guess: TimeGuess) -> Clock:
    if wishes.time is None:
        clock = guess.clock()
    elif "%" in (wishes.time_format or ""):
        clock = Clock(sample.find_all(wishes.time))
    else:
        clock = _named_clock(sample, sample.find_all(wishes.time))
    # A pattern is for the cells as they are written.
    if "%" in (wishes.time_format or "") or (wishes.time_format in UNITS and clock.parts):
        return Clock(clock.names[:1] if wishes.time is None and _is_single(wishes) else clock.names)
    return clock


def _named_clock(sample: Sample, names: tuple[str, ...]) -> Clock:
    """The parts of the columns that the user has named: by their names, or else by their order."""
    if len(names) < 2:
        return Clock(names)
    parts = [part_named(name) or "" for name in names]
    if all(parts) and is_possible(parts):
        if "hour" in parts and "minute" not in parts:  # a logger's hour may be 1330
            place = parts.index("hour")
            parts[place] = clock_part(sample[names[place]].present) or "hour"
        return Clock(names, tuple(parts))
    first, second, last = (sample[names[place]].present for place in (0, 1, -1))
    if day := date_part(first):
        parts = [day, "hour", "minute", "second", "millisecond"]
    elif holds("year", first):
        by_day = parts[1] == "day of year" or not holds("month", second)
        parts = [
            "year",
            *(["day of year"] if by_day else ["month", "day"]),
            "hour",
            "minute",
            "second",
            "millisecond",
        ]
    else:
        parts = []
    if len(names) > len(parts):
        if len(names) == 2:
            return Clock(names)
        raise InvalidValueError(
            f"{', '.join(map(show, names))} are not the parts of a time; name them from the year or the date down, "
            "or give a pattern with --time-format"
        )
    parts = parts[: len(names)]
    if parts[-1] == "hour":
        parts[-1] = clock_part(last) or "time of day"
    elif parts[-2:] == ["hour", "minute"] and clock_part(sample[names[-2]].present) == "time of day":
        parts[-2:] = "time of day", "millisecond"
    return Clock(names, tuple(parts))


def _is_single(wishes: ColumnOptions) -> bool:
    """Whether the format that was given is that of the first column alone."""
    spelling = wishes.time_format or ""
    return spelling in UNITS or not re.search("%[HI]", spelling)


def _time_format(sample: Sample, wishes: ColumnOptions, clock: Clock) -> str:
    if wishes.time_format or not clock.names:
        return wishes.time_format or "number"
    stamps, name = clock.stamps(sample), clock.names[0]
    spelling = find_format(stamps, sample.whole(clock.stamps), sample.source.note)
    if MONTHS_NAME.search(plain(name)) and (pattern := months_pattern(stamps)):
        sample.source.note(
            f"{name} is read as a year and a month, by the pattern {pattern}; see --time-format"
        )
        return pattern
    if may_be_days(stamps):
        spelling = "days" if "date" in plain(name) else spelling
        unit, other = ("days", "number") if spelling == "days" else ("plain numbers", "days")
        sample.source.note(
            f"{name} may hold a spreadsheet's dates, and is read as {unit}; see --time-format {other}"
        )
    return spelling


def _guess_key(
    sample: Sample,
    clock: Clock,
    free: list[str],
    columns: tuple[str, ...] | None,
    may_use: bool,
    symbols: bool,
    notes: list[str],
) -> tuple[str, ...]:
    """Where the user has named the columns, a key is only suggested."""
    kinds = ("numbers", "quantities", "empty", "text") if symbols else ("numbers", "quantities", "empty")
    readings = list(columns or (name for name in free if sample[name].kind in kinds))
    if symbols or not may_use:
        free = [name for name in free if is_group_name(name)]
    split = KeyGuess(sample, free, readings, rough_times(sample, clock) if clock.names else None).best()
    if split is None:
        return ()
    names = ",".join(split.names)
    if split.sure and may_use:
        notes.append(
            f"each {names} gets a filter of its own, as with --key {names}; --columns gives one for all"
        )
        return split.names
    if split.sure or may_use:
        notes.append(f"all rows share one filter; if each {names} is a series of its own, give --key {names}")
    return ()


def _to_watch(sample: Sample, free: list[str], columns: tuple[str, ...], notes: list[str]) -> dict[str, str]:
    """The columns that will call for a key if a second value turns up."""
    alike = [name for name in free if is_series_name(name) and sample[name].distinct == 1]
    for name in alike:
        if name in columns and len(columns) > 1 and sample[name].is_whole:
            notes.append(f"{name} is taken for a reading; if it tells series apart, give --key {name}")
    return {name: str(sample[name].present[0]) for name in alike if name not in columns}


def _with_spelling(layout: Layout, sample: Sample, wishes: ColumnOptions, numeric: tuple[str, ...]) -> Layout:
    numeric += layout.inputs
    units = {name: unit for name in numeric if (unit := sample[name].unit) is not None}
    numeric += layout.time if layout.time_format in UNITS else ()
    decimal = wishes.decimal or (
        _decimal(sample, numeric, units) if sample.is_table or has_typed_cells(sample.source.source) else "."
    )
    stamps = layout.clock.stamps(sample) if layout.time else []
    whole = sum(re.fullmatch(r"-?\d+([.,]0*)?", str(cell)) is not None for cell in stamps)
    moment = dates.parse(str(stamps[0])) if stamps and layout.time_format == "iso" else None
    return replace(
        layout,
        units=units,
        decimal=decimal,
        counts=layout.time_format == "number" and whole >= 0.9 * len(stamps),
        origin=find_origin(stamps, layout.time_format, decimal),
        dateless=moment is not None and moment.date is None,
    )


def _decimal(sample: Sample, names: tuple[str, ...], units: dict[str, str]) -> str | None:
    def numbers(name: str, cells: list[object]) -> list[object]:
        if name not in units:
            return cells
        # Where dollars and pounds are written so, the point is the decimal mark.
        hint = ["0.5"] * (units[name] in ("$", "£"))
        return [*hint, *(it.number if (it := split_quantity(cell)) else cell for cell in cells)]

    semicolons = sample.source.semicolons
    try:
        return decimal_mark((it for name in names for it in numbers(name, sample[name].present)), semicolons)
    except InvalidValueError:
        cells = sample.whole(lambda batch: [it for name in names for it in numbers(name, batch.column(name))])
        if cells is None:
            raise
    return decimal_mark(cells, semicolons)


def _array_of(sample: Sample, columns: tuple[str, ...]) -> str | None:
    name = columns[0].removesuffix(".0")
    if sample.is_table or columns != tuple(f"{name}.{index}" for index in range(len(columns))):
        return None
    sizes = [len(cell) for cell in sample.parts[0].column(name) if isinstance(cell, list | tuple)]
    return name if sizes and statistics.mode(sizes) == len(columns) else None


def _remarks(layout: Layout, sample: Sample, size: int | None) -> Iterator[str]:
    for why in dict.fromkeys(layout.passed.values()):
        names = [name for name, reason in layout.passed.items() if reason == why]
        if why != NO_NUMBERS and any(sample[name].kind != "times" for name in names):
            yield f"left out, for {why}: {', '.join(names[:20])}; --columns names the readings"
        elif size is None:
            yield f"left out, for {why}: {', '.join(names[:20])}"
    examples = []
    for name, unit in list(layout.units.items())[:20]:
        written = [(cell, it) for cell in sample[name].present if (it := split_quantity(cell))]
        cell, _ = max(written, key=lambda pair: pair[1].factor(unit) not in (None, 1))
        with contextlib.suppress(ValueError):
            examples.append(f"{name} ({cell} is {NumberReader(layout.decimal).read(cell, unit):.12g})")
    if examples:
        yield f"read as numbers, without their signs and units: {', '.join(examples)}"
