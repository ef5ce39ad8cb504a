"""Reading a file that has its newest row first from the other end."""

import itertools
import math
import pickle
import tempfile
from collections.abc import Iterable, Iterator

from ...errors import InvalidValueError, _file_error
from ..records import Batch, plain
from ..transport.base import Source, SourceDriver, path_of
from .column_roles import ColumnOptions, find_clock
from .guess_key import groups_of, steps_within
from .sample import SAMPLE_ROWS, Sample
from .time_column import TimeReader

_IN_MEMORY = 2**22  # bytes of a reversed file, past which it waits on disk


def read_in_order(source: Source, wishes: ColumnOptions) -> Iterator[Batch]:
    """The source's batches. If it has an end and its times fall, they come last row first."""
    driver = SourceDriver(source)
    # As text, a key or a time stays as it was typed. But the point of a JSON number is not for --decimal to judge.
    batches = driver.batches(float if wishes.decimal == "," else str)
    return batches if driver.live or wishes.time == () else _oldest_first(batches, source, wishes)


def _oldest_first(batches: Iterator[Batch], source: Source, wishes: ColumnOptions) -> Iterator[Batch]:
    for batch in batches:
        if not batch.records:
            yield batch
            continue
        if _is_newest_first(batch, source, wishes):
            SourceDriver(source).note("the rows are newest first, and are read from the last to the first")
            faults: list[InvalidValueError] = []
            rest = itertools.chain([batch], _until_fault(batches, faults))
            yield from _reversed(_last_first(rest) if path_of(source) else reversed(list(rest)))
            if faults:
                raise faults[0]
        else:
            yield batch
            yield from batches


def _until_fault(batches: Iterator[Batch], faults: list[InvalidValueError]) -> Iterator[Batch]:
    """The rows that can be read get their results before the error."""
    try:
        yield from batches
    except InvalidValueError as error:
        faults.append(error)


def _is_newest_first(batch: Batch, source: Source, wishes: ColumnOptions) -> bool:
    try:
        clock, spelling = find_clock(batch, wishes, source)
    except InvalidValueError:
        return False  # the pipeline meets the same fault, and reports it
    if not clock.names:
        return False
    sample, faults = Sample(batch, (), SourceDriver(source)), dict[int, str]()
    times = TimeReader(spelling, None, wishes.decimal).read_column("", clock.stamps(sample), faults)
    times[list(faults)] = math.nan
    keys = [name for name in sample.names if plain(name) in map(plain, (wishes.key or "key").split(","))]
    steps = steps_within(times, groups_of(sample, keys))
    falls, rises = int((steps < 0).sum()), int((steps > 0).sum())
    return falls >= 2 and falls >= 2 * rises


def _last_first(batches: Iterable[Batch]) -> Iterator[Batch]:
    """They wait in a temporary file that has no name, so that memory stays bounded."""
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as spool:
        starts = []
        for batch in batches:
            if batch:
                starts.append(spool.tell())
                try:
                    pickle.dump(batch, spool)
                except OSError as error:
                    raise _file_error("write", "a temporary file", error) from None
            yield Batch()  # lets the pipeline look up
        for start in reversed(starts):
            spool.seek(start)
            yield pickle.load(spool)


def _reversed(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Each with its rows reversed. Small ones are joined, since the first must be a fair sample."""
    records: list[object] = []
    lines: list[int] = []
    originals: list[object] = []
    header = None
    for batch in batches:
        if batch.rejects or not batch:
            yield Batch(rejects=batch.rejects)
        if batch.records:
            header = batch.header
            records += list(batch.records)[::-1]
            lines += batch.lines[::-1]
            originals += list(batch.originals)[::-1]
        if len(records) >= SAMPLE_ROWS:
            yield Batch(records, lines, originals, header)
            records, lines, originals = [], [], []
    yield Batch(records, lines, originals, header)
