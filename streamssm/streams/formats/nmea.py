"""The fixes in a log of NMEA 0183 sentences."""

import functools
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta

from ..records import Batch, Reject
from ..transport.lines import MAX_LINE, Lines
from .catalogue import Reading
from .csv_read import TOO_LONG
from .text import batches_of

_SENTENCE = re.compile(r"\$([A-OQ-Z][A-Z](RMC|GGA|GNS|GLL|ZDA),[^*$]*)(?:\*(\w{0,2}))?")
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d|60)(\.\d+)?")
_LEAST_FIELDS = {"RMC": 10, "GGA": 10, "GNS": 10, "GLL": 7, "ZDA": 5}
_KNOT = 1852 / 3600  # in metres a second
_MOST_UNDATED = 20  # fixes that wait for a sentence with the date
_FIELDS = ("lat", "lon", "ele", "speed", "course", "hdop", "sat")


def read(reading: Reading) -> Iterator[Batch]:
    reading.details = "NMEA"
    # Receivers mix in binary messages, so no note is made of bytes that are not UTF-8.
    source = Lines(reading.content, reading.options.encoding or "latin-1", reading.note)
    return batches_of(source, _FixReader(), reading, [], 1)


@dataclass
class _Fix:
    """What the sentences with one time of day have said."""

    line: int
    clock: str
    seconds: float
    day: date | None = None
    fields: dict[str, object] = field(default_factory=dict)
    sentences: list[str] = field(default_factory=list)


class _FixReader:
    """A fix is complete when a sentence with another time comes. Rejects wait with it, to keep their order."""

    def __init__(self) -> None:
        self._held: list[_Fix | Reject] = []
        self._fix: _Fix | None = None
        self._dated: _Fix | None = None  # the last that was given out
        self._ready, self._rejects = list[_Fix](), list[Reject]()
        self._checksums = False

    def read(self, lines: list[str], first: int, final: bool) -> Batch:
        for number, line in enumerate(lines, first):
            try:
                if len(line) > MAX_LINE:
                    raise ValueError(TOO_LONG)
                for match in _SENTENCE.finditer(line):
                    self._take(number, match)
            except ValueError as error:
                self._held.append(Reject(number, str(error), line))
            if self._fix is None or len(self._held) > 50 * _MOST_UNDATED:
                self._release(True)
        if final:
            self._release(True)
        fixes, rejects, self._ready, self._rejects = self._ready, self._rejects, [], []
        originals = ["\n".join(fix.sentences) for fix in fixes]
        return Batch([fix.fields for fix in fixes], [fix.line for fix in fixes], originals, None, rejects)

    def _take(self, number: int, match: re.Match[str]) -> None:
        body, kind, given = match.groups()
        if given is None and self._checksums:
            raise ValueError("the sentence is cut short")
        if given is not None and given.upper() != f"{functools.reduce(operator.xor, body.encode(), 0):02X}":
            raise ValueError("the sentence's checksum is wrong")
        self._checksums = given is not None
        cells = body.strip().split(",")
        if len(cells) < _LEAST_FIELDS[kind]:
            raise ValueError("the sentence is cut short")
        written = cells[5 if kind == "GLL" else 1]
        if not written:  # the receiver has only just started
            return
        try:
            clock = _CLOCK.fullmatch(written)
            if not clock:
                raise ValueError
            day, fields = _day(kind, cells), _fields(kind, cells)
        except (ValueError, OverflowError):
            raise ValueError(f"it is not a valid {kind} sentence") from None
        seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(written[4:])
        if self._fix is None or self._fix.seconds != seconds:
            self._release(False)
            fraction = (clock[4] or "").rstrip("0").rstrip(".")
            self._fix = _Fix(number, ":".join(clock.groups()[:3]) + fraction, seconds)
            self._held.append(self._fix)
        self._fix.day = day or self._fix.day
        self._fix.fields = fields | self._fix.fields
        self._fix.sentences.append(match[0])
        del self._fix.sentences[20:]

    def _release(self, at_once: bool) -> None:
        fixes = [it for it in self._held if isinstance(it, _Fix)]
        known = self._dated or next((fix for fix in fixes if fix.day), None)
        if known is None and fixes and len(fixes) < _MOST_UNDATED and not at_once:
            return
        for item in self._held:
            if isinstance(item, Reject):
                self._rejects.append(item)
                continue
            if item.day is None and known and known.day:
                item.day = known.day + timedelta(round((known.seconds - item.seconds) / 86400))
            known = item
            # Until it has a position, a receiver's clock may be years out.
            if "lat" in item.fields or (item.fields and self._dated):
                self._dated = item
                stamp = f"{item.day}T{item.clock}Z" if item.day else item.clock
                item.fields = {"time": stamp} | {name: item.fields.get(name) for name in _FIELDS}
                self._ready.append(item)
        self._held, self._fix = [], None


def _day(kind: str, cells: list[str]) -> date | None:
    if kind == "RMC" and cells[9] and cells[2] == "A":
        year = int(cells[9][4:])
        return date(year + (1900 if year >= 80 else 2000), int(cells[9][2:4]), int(cells[9][:2]))
    if kind == "ZDA" and cells[4]:
        day = date(int(cells[4]), int(cells[3]), int(cells[2]))
        return day if 1980 < day.year < 9999 else None
    return None


def _fields(kind: str, cells: list[str]) -> dict[str, object]:
    """A sentence that says that there is no fix gives only `void`."""
    if kind == "ZDA":
        return {}
    start, status = {"RMC": (3, 2), "GLL": (1, 6)}.get(kind, (2, 6))
    if not cells[status].strip("V0N") or not cells[start] or not cells[start + 2]:
        return {"void": True}
    fields: dict[str, object] = {
        "lat": _degrees(cells[start], cells[start + 1], "NS"),
        "lon": _degrees(cells[start + 2], cells[start + 3], "EW"),
    }
    others = (
        {"speed": 7, "course": 8}
        if kind == "RMC"
        else {}
        if kind == "GLL"
        else {"sat": 7, "hdop": 8, "ele": 9}
    )
    return fields | {
        name: float(cells[place]) * (_KNOT if name == "speed" else 1)
        for name, place in others.items()
        if cells[place]
    }


def _degrees(text: str, side: str, sides: str) -> float:
    """The last two digits before the point, and those after it, are minutes."""
    match = re.fullmatch(r"(\d{0,3})([0-5]\d(?:\.\d*)?)", text)
    if not match or side not in (sides[0], sides[1]):
        raise ValueError
    return (int(match[1] or 0) + float(match[2]) / 60) * (1 if side == sides[0] else -1)
