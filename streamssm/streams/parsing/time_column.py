"""A column of times, in seconds."""

import contextlib
import re
import statistics
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, tzinfo
from typing import Any

import numpy as np

from ..._arguments import seconds, show
from ..._kernels.text import not_finite
from ..._types import Floats
from ...errors import InvalidValueError
from . import dates
from .numbers import NumberReader, is_blank, is_number

# How many of each numeric format make a second.
_EPOCHS = {"epoch": 1, "epoch-ms": 1e3, "epoch-us": 1e6, "epoch-ns": 1e9}
UNITS = {"number": 1, "days": 1 / 86400, **_EPOCHS}
FORMATS = (*UNITS, "iso", "day-first", "month-first")
_COMPACT = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EPOCH = datetime(1970, 1, 1)


def is_clock(cell: object) -> bool:
    """Whether a cell is a date or a time of day, rather than a number or other text."""
    if not isinstance(cell, str):
        return isinstance(cell, date | np.datetime64)
    text = cell.strip()
    if dates.parse(text):
        return True
    try:
        return "T" in text and bool(datetime.fromisoformat(text))
    except ValueError:
        return False


def check_format(name: str) -> str:
    if name not in FORMATS and "%" not in name:
        raise InvalidValueError(
            f"the time format must be {', '.join(FORMATS)} or a pattern such as %d/%m/%Y, got {show(name)}"
        )
    return name


def find_zone(name: str | None) -> tzinfo:
    if name is None:
        return UTC
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        raise InvalidValueError(
            f"the time zone must be a name such as Europe/Paris, got {show(name)}"
        ) from None


def find_format(sample: Iterable[object], everything: Iterable[object] | None) -> str:
    """How a column of times is spelled. `everything` is the whole column, if that can be had."""
    cells = [cell for cell in sample if not is_blank(cell)]
    numbers = [cell for cell in cells if is_number(cell)]
    if len(numbers) > len(cells) / 2:
        return _numeric_format(numbers)
    either_way = list(_either_way(cells))
    if len(either_way) <= len(cells) / 2:
        return "iso"
    return _day_order(_either_way(cells if everything is None else everything), everything is not None)


def may_be_days(cells: Sequence[object]) -> bool:
    """Whether these numbers could be a spreadsheet's dates, which count days, from 1995 to 2050."""
    return bool(cells) and all(
        re.fullmatch(r"(3[5-9]|4\d|5[0-4])\d{3}([.,]\d+)?", str(cell)) for cell in cells
    )


def _numeric_format(cells: list[object]) -> str:
    values = []
    for cell in cells:
        with contextlib.suppress(ValueError):
            values.append(NumberReader(None).read(cell))
    typical = statistics.median_low(values or [0])
    pattern = _COMPACT.get(len(f"{typical:.0f}"))
    if pattern and 1900 <= int(f"{typical:.0f}"[:4]) < 2100:
        with contextlib.suppress(ValueError):
            if all(datetime.strptime(str(cell).strip(), pattern) for cell in cells):
                return pattern
    # Only from 1989 to 2096 is a large number taken for a time since 1970.
    return next((name for name, unit in _EPOCHS.items() if 6e8 < typical / unit < 4e9), "number")


def _either_way(cells: Iterable[object]) -> Iterable[tuple[str, dates.Date]]:
    for cell in cells:
        moment = dates.parse(text := str(cell).strip())
        if moment and moment.date and moment.date.either_way:
            yield text, moment.date


def _day_order(cells: Iterable[tuple[str, dates.Date]], complete: bool) -> str:
    evidence: dict[str, str] = {}
    seen: set[dates.Date] = set()
    example = ""
    for count, (text, day) in enumerate(cells):
        example = example or text
        seen.add(day)
        if day.day <= 12 < day.month <= 31:
            evidence.setdefault("day-first", text)
        if day.month <= 12 < day.day <= 31:
            evidence.setdefault("month-first", text)
        if evidence and count > 1000 and not day.short_year:
            break
    advice = "say which with --time-format day-first or --time-format month-first"
    if len(evidence) == 2:
        raise InvalidValueError(
            f"{evidence['day-first']!r} has the day first and {evidence['month-first']!r} the month; {advice}"
        )
    if all(day.short_year for day in seen) and len({day.year for day in seen}) > len(
        {day.month for day in seen}
    ):
        raise InvalidValueError(
            f"{example!r} may have the year first or last; give a pattern, as in --time-format %y-%m-%d"
        )
    if evidence:
        return next(iter(evidence))
    # Within one date, or when day and month are always equal, both readings give the same intervals.
    if complete and (len(seen) == 1 or all(day.month == day.day for day in seen)):
        return "day-first"
    raise InvalidValueError(
        f"{example!r} may have the day or the month first, and no row shows which; {advice}"
    )


class TimeReader:
    """Reads times of one format. A time that names no zone is in `zone`."""

    def __init__(self, format: str, zone: str | None, decimal: str | None) -> None:
        self._format, self._zone, self._numbers = format, find_zone(zone), NumberReader(decimal)

    def read_column(self, name: str, cells: list[Any], faults: dict[int, str]) -> Floats:
        if self._format in UNITS:
            table = np.empty((len(cells), 1))
            self._numbers.read_column(name, cells, table, 0, faults)
            times = table[:, 0] if UNITS[self._format] == 1 else table[:, 0] / UNITS[self._format]
            for row in not_finite(times):
                faults.setdefault(row, f"{name} {show(cells[row])} {self._fault(cells[row])}")
            return times
        if self._format == "iso" and self._zone is UTC:
            with contextlib.suppress(ValueError, TypeError):
                if min(map(len, cells)) >= 10 and not any(map(str.isdigit, cells)):
                    return np.array([_utc_seconds(moment) for moment in map(datetime.fromisoformat, cells)])
        times = np.zeros(len(cells))
        for row, cell in enumerate(cells):
            try:
                times[row] = self._read_clock(cell)
            except (ValueError, OverflowError):
                faults.setdefault(row, f"{name} {show(cell)} {self._fault(cell)}")
        return times

    def _read_clock(self, cell: object) -> float:
        if is_blank(cell):
            raise ValueError
        if isinstance(cell, np.datetime64):
            return float(seconds("time", cell))
        if isinstance(cell, datetime):
            moment = cell
        elif isinstance(cell, date):
            moment = datetime(cell.year, cell.month, cell.day)
        else:
            moment = self._parse(str(cell).strip())
        return (moment if moment.tzinfo else moment.replace(tzinfo=self._zone)).timestamp()

    def _parse(self, text: str) -> datetime:
        if "%" in self._format:
            return datetime.strptime(text, self._format)
        if len(text) >= 10 and not text.isdigit():
            with contextlib.suppress(ValueError):
                return datetime.fromisoformat(text)
        moment = dates.parse(text)
        if not moment or (moment.date and moment.date.either_way and self._format == "iso"):
            raise ValueError
        return moment.at(self._format == "day-first")

    def _fault(self, cell: object) -> str:
        if is_blank(cell):
            return "is missing, and every row needs a time"
        if self._format == "iso" and list(_either_way([cell])):
            return "may have the day or the month first (see --time-format)"
        return f"is not a time in the format {self._format}"


def _utc_seconds(moment: datetime) -> float:
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
