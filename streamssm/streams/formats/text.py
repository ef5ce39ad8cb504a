"""Lines of text, as a table or as JSON Lines."""

import re
import time
from collections.abc import Iterator
from itertools import islice
from typing import Protocol

from ...errors import InvalidValueError
from ..records import Batch
from ..transport.base import TICK
from ..transport.lines import MAX_LINE, Lines
from .catalogue import Reading
from .csv_cells import is_comment
from .csv_read import TOO_LONG, DelimitedReader
from .csv_sniff import sniff
from .json_read import JsonLinesReader

_SAMPLE = 2**16  # characters from which to tell the layout, when that many are at hand
_MAX_PREAMBLE = 2**23
_SETTLE = 0.02  # seconds of quiet after which a pipe has said what it has to say for now


class LineReader(Protocol):
    def read(self, lines: list[str], first: int, final: bool) -> Batch:
        """`first` is the number of the first of these lines. If `final`, nothing is held back for later ones."""


def read(reading: Reading) -> Iterator[Batch]:
    source = Lines(reading.content, reading.options.encoding, reading.note)
    sample: list[str] = []
    while True:
        ended = _extend(sample, source, reading)
        if found := _choose_reader(sample, ended, reading):
            break
        if ended:
            source.check()
            return
        yield Batch()
    reader, start = found
    reading.details += f", in {source.encoding}"
    yield from batches_of(source, reader, reading, sample[start:], start + 1)


def batches_of(
    source: Lines, reader: LineReader, reading: Reading, lines: list[str], first: int
) -> Iterator[Batch]:
    """`lines` have been read already, and the first of them has the number `first`."""
    while not source.ended:
        yield reader.read(lines, first, False)
        lines, first = source.read(TICK) or [], first + len(lines)
    whole = len(lines) - (source.cut and bool(lines)) if reading.may_grow else 0
    if whole:
        yield reader.read(lines[:whole], first, False)
    last = reader.read(lines[whole:], first + whole, True)
    last.unfinished = reading.may_grow
    yield last
    source.check()


def _extend(sample: list[str], source: Lines, reading: Reading) -> bool:
    """Add what is at hand, and return whether that was all."""
    content, live = reading.content, reading.content.size is None
    size, timeout, deadline = 0, TICK, time.monotonic() + TICK
    while size < _SAMPLE and not (live and time.monotonic() > deadline):
        before = content.delivered
        lines = source.read(timeout)
        if lines is None:
            return True
        if live and not lines and content.delivered == before:
            break
        sample += lines
        size += sum(map(len, lines)) + len(lines)
        timeout = _SETTLE
    return False


def _choose_reader(sample: list[str], ended: bool, reading: Reading) -> tuple[LineReader, int] | None:
    """A reader and the index of its first line, or None if it is too early to tell."""
    options = reading.options
    said = list(islice((it for it in enumerate(sample) if it[1].strip() and not is_comment(it[1])), 10))
    if said and len(said[0][1]) > MAX_LINE:
        raise InvalidValueError(f"line {said[0][0] + 1}: {TOO_LONG}")
    texts = [line.strip() for _, line in said]
    if texts and (texts[0] in ("[", "{", "[{") or re.fullmatch(r"\[\s*\{.*\},", texts[0])):
        raise InvalidValueError("it is JSON spread over many lines; give JSON Lines, with one object on each")
    objects = [bool(re.match(r'(\[\s*)*(\{\s*["}]|\[\[)', text)) for text in texts]
    if texts and not options.delimiter and (objects[0] or sum(objects) >= len(texts) / 2):
        reading.details = "JSON Lines"
        return JsonLinesReader(reading.number), 0
    dialect = sniff(
        [line if len(line) <= MAX_LINE else "" for line in sample], options.delimiter, options.header
    )
    if dialect and (dialect.sure or ended):
        reading.details, reading.semicolons = f"a table {dialect}", dialect.delimiter == ";"
        for note in dialect.notes:
            reading.note(note)
        return DelimitedReader(dialect), dialect.start
    if len(sample) + sum(map(len, sample)) > _MAX_PREAMBLE:
        raise InvalidValueError(f"there is no row in its first {_MAX_PREAMBLE:,} characters")
    return None
