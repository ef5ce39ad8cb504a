"""Times that are still to come, written as those before them are."""

import itertools
import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np

from ..._types import Floats
from ...errors import InvalidValueError
from ..parsing import dates
from ..parsing.column_roles import Layout
from ..parsing.time_column import UNITS, TimeReader, spell_time
from .calendars import DAY

Field = Callable[[datetime], str]
_EPOCH = datetime(1970, 1, 1)
_TOKEN = re.compile(r"\d+|[A-Za-z]+|[^A-Za-z\d]+")
_MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
_WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday".split()  # noqa: SIM905
_EXAMPLES, _MOST_TRIES = 40, 2000


def _fields() -> list[Field]:
    """What a run of digits or letters in a stamp may stand for."""
    numbers = ("%Y", "%G", "%m", "%d", "%y", "%H", "%I", "%M", "%S", "%V", "%Y%m%d", "%H%M%S", "%H%M")
    padded: list[Field] = [lambda it, code=code: it.strftime(code) for code in numbers]  # type: ignore[misc]
    words: list[Field] = [
        lambda it: _MONTHS[it.month - 1][:3],
        lambda it: _MONTHS[it.month - 1],
        lambda it: _WEEKDAYS[it.weekday()][:3],
        lambda it: _WEEKDAYS[it.weekday()],
        lambda it: "PM" if it.hour >= 12 else "AM",
        lambda it: {1: "st", 2: "nd", 3: "rd"}.get(it.day % 10 * (it.day // 10 != 1), "th"),
    ]

    def then(field: Field, change: Callable[[str], str]) -> Field:
        return lambda it: change(field(it))

    return [
        *padded,
        *(then(field, lambda text: str(int(text))) for field in padded[2:8]),
        lambda it: str((it.month + 2) // 3),
        *(then(field, change) for change in (str, str.upper, str.lower) for field in words),
        *(lambda it, size=size: f"{it.microsecond:06}000"[:size] for size in range(1, 10)),
    ]


class Stamps:
    """Goes between a column's times, those of a wall clock, and their spelling."""

    def __init__(self, layout: Layout, zone: str | None, times: Floats | None) -> None:
        self._layout, self._zone = layout, zone
        self._reader = TimeReader(layout.time_format, zone, layout.decimal, layout.origin)
        self.clock = layout.time_format != "number"
        # What a calendar adds to a time. Within a day it needs no date, which would blur the finest times.
        self.origin = layout.origin if times is None or np.ptp(times) > DAY else layout.origin % DAY

    def offsets(self, times: Floats, stamps: Sequence[object]) -> Floats:
        """The seconds by which the wall clock is ahead of these times."""
        own = self._own_offset(stamps[-1]) is not None and self._own_offset(stamps[-1]) != 0
        if not self.clock or not (own or self._zone):
            return np.zeros(len(times))
        return np.array(
            [self._offset(time, stamp) for time, stamp in zip(times.tolist(), stamps, strict=True)]
        )

    def from_wall(self, walls: Floats, like: object) -> Floats:
        """The times at which the wall clock of the stamp `like` shows these."""
        if (offset := self._own_offset(like)) is not None or not (self.clock and self._zone):
            return walls - (offset or 0)
        zone = self._reader.zone
        return walls - [
            (self._moment(wall).replace(tzinfo=zone).utcoffset() or timedelta()).total_seconds()
            for wall in walls
        ]

    def spell(self, times: Floats, past: Floats, stamps: Sequence[object]) -> list[object]:
        """`stamps` spell the times `past`."""
        like, format = stamps[-1], self._layout.time_format
        if self.clock and not times[-1] + self._layout.origin < 253402000000:
            raise InvalidValueError("the forecast would go past the year 9999; ask for fewer --steps")
        if not self.clock:
            # As many decimals as the column has: the steps of 0.083 are twelfths.
            places = max(len(re.sub(r"^[^.,]*.?", "", str(it))) for it in stamps[-_EXAMPLES:])
            rounded = times.round(places)
            times = (
                rounded
                if (np.diff(rounded, prepend=past[-1]) > 0).all() and "e" not in str(like).lower()
                else times
            )
        moments = [] if format in UNITS else [self._wall(time, like) for time in times.tolist()]
        if moments and type(like) is date:
            return [moment.date() for moment in moments]
        if moments and "%" in format and "%z" not in format:
            return [moment.strftime(format) for moment in moments]
        if moments and isinstance(like, str) and (found := self._imitate(times, moments, past, stamps)):
            return list(found)
        written = [spell_time(self._layout, self._zone, time, like) for time in times.tolist()]
        commas = format in UNITS and any("," in str(it) for it in stamps[-_EXAMPLES:])
        return [str(it).replace(".", ",") for it in written] if commas else written

    def _imitate(
        self, times: Floats, moments: list[datetime], past: Floats, stamps: Sequence[object]
    ) -> list[str]:
        """Try each way to make the examples out of fields, until one gives stamps that are read back rightly."""
        tokens = _TOKEN.findall(str(stamps[-1]))
        rows = np.unique(
            np.linspace(0, len(past) - 1, _EXAMPLES).astype(int).tolist() + list(range(len(past)))[-12:]
        )
        examples = [
            (self._wall(float(past[row]), stamps[row]), _TOKEN.findall(str(stamps[row]))) for row in rows
        ]
        examples = [it for it in examples if len(it[1]) == len(tokens)]
        # A date that does not pad its day does not pad its month either.
        bare = any(len(it) == 1 and it.isdigit() for _, own in examples for it in own[:5])
        choices = []
        for place, token in enumerate(tokens):
            fields = _FIELDS if token[0].isalnum() else []
            fitting = (
                field for field in fields if all(field(moment) == own[place] for moment, own in examples)
            )
            texts = [tuple(map(field, moments)) for field in fitting]
            # A column that pads its numbers only now and then still has its fields.
            loose = (field for field in fields if field(examples[-1][0]) == token)
            texts = texts or [tuple(map(field, moments)) for field in loose]
            texts.sort(key=lambda it: sum(map(len, it)) if bare and place < 5 and token.isdigit() else 0)
            choices.append(dict.fromkeys([*texts, (token,) * len(moments)]))
        for columns in itertools.islice(itertools.product(*choices), _MOST_TRIES):
            found, faults = ["".join(parts) for parts in zip(*columns, strict=True)], dict[int, str]()
            apart = self._reader.read_column("", found, faults) - times
            apart = (apart + DAY / 2) % DAY - DAY / 2 if self._layout.dateless else apart
            # A clock that is put back shows an hour twice.
            if not faults and (np.abs(apart) < 1e-3).sum() >= len(times) - (
                np.abs(apart) == 3600
            ).sum() * bool(self._zone):
                return found
        return []

    def _own_offset(self, stamp: object) -> float | None:
        """That of the zone which a stamp names, if any."""
        if isinstance(stamp, str) and self._layout.time_format not in UNITS:
            moment = dates.parse(stamp.strip())
            offset = moment.zone.utcoffset(None) if moment and moment.zone else None
        else:
            offset = stamp.utcoffset() if isinstance(stamp, datetime) else None
        return None if offset is None else offset.total_seconds()

    def _offset(self, time: float, stamp: object) -> float:
        if (own := self._own_offset(stamp)) is not None or not self._zone:
            return own or 0
        offset = self._moment(time).replace(tzinfo=UTC).astimezone(self._reader.zone).utcoffset()
        return offset.total_seconds() if offset else 0

    def _wall(self, time: float, stamp: object) -> datetime:
        return self._moment(time + self._offset(time, stamp))

    def _moment(self, seconds: float) -> datetime:
        return _EPOCH + timedelta(seconds=self._layout.origin) + timedelta(seconds=round(float(seconds), 6))


_FIELDS = _fields()
