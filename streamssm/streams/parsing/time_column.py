"""A column of times, in seconds."""

import contextlib
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any, Protocol

import numpy as np

from ..._arguments import show
from ..._kernels.text import not_finite, read_epochs, read_iso
from ..._types import Floats
from ...errors import InvalidValueError
from . import dates
from .numbers import NumberReader, is_blank, is_number

# How many of each numeric format make a second.
_EPOCHS = {"epoch": 1, "epoch-ms": 1e3, "epoch-us": 1e6, "epoch-ns": 1e9}
UNITS = {"number": 1, "days": 1 / 86400, **_EPOCHS}
FORMATS = (*UNITS, "iso", "day-first", "month-first")
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_ALL_MONTHS = (set(range(1, 13)), {1, 4, 7, 10}, {3, 6, 9, 12})
_FRACTION = re.compile(r":\d\d[.,](\d+)")
_COARSE = 0.01  # seconds; a float since 1970 holds a longer interval to better than 1 part in 40,000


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
        if not zoneinfo.available_timezones():
            raise InvalidValueError(
                f"this system has no time zones, so {show(name)} cannot be found; install them with: pip install tzdata"
            ) from None
        raise InvalidValueError(
            f"the time zone must be a name such as Europe/Paris, got {show(name)}"
        ) from None


def find_format(
    sample: Iterable[object], everything: Iterable[object] | None, note: Callable[[str], object] = str
) -> str:
    """How a column of times is spelled. `everything` is the whole column, if that can be had."""
    cells = [cell for cell in sample if not is_blank(cell)]
    numbers = [cell for cell in cells if is_number(cell)]
    if len(numbers) > len(cells) / 2:
        return _numeric_format(numbers)
    either_way = list(_either_way(cells))
    if len(either_way) <= len(cells) / 2:
        return "iso"
    if order := _runs_past_midnight([text for text, _ in either_way]):
        note(
            f"dates such as {either_way[0][0]!r} are read {order}, which leaves no gap at midnight; see --time-format"
        )
        return order
    return _day_order(_either_way(cells if everything is None else everything), everything is not None, note)


def _runs_past_midnight(texts: list[str]) -> str | None:
    """The order in which rows go on evenly from one day to the next, where the other leaves a month between."""
    moments = {it for it in map(dates.parse, texts) if it and it.date and it.seconds is not None}
    even = []
    for order in ("day-first", "month-first") if len(moments) >= 6 else ():
        try:
            times = sorted(it._replace(zone=UTC).at(order == "day-first").timestamp() for it in moments)
        except (ValueError, OverflowError):
            return None  # a row shows the order
        steps = np.diff(times)
        even += [order] * bool(steps.max() <= 3 * np.median(steps) < 86400)
    return even[0] if len(even) == 1 else None


def may_be_days(cells: Sequence[object]) -> bool:
    """Whether these numbers could be a spreadsheet's dates, which count days, from 1995 to 2050."""
    return bool(cells) and all(
        re.fullmatch(r"(3[5-9]|4\d|5[0-4])\d{3}([.,]\d+)?", str(cell)) for cell in cells
    )


def months_pattern(cells: Sequence[object]) -> str | None:
    """The pattern of months that are written as 202403 or Mar-24. The latter may be days, if they lie far apart."""
    texts = [str(cell) for cell in cells]
    if texts and all(re.fullmatch(r"(1[89]|20)\d\d(0[1-9]|1[0-2])", text) for text in texts):
        return "%Y%m"
    try:
        days = sorted({datetime.strptime(text, "%b-%y").toordinal() for text in texts})
    except ValueError:
        return None
    return "%b-%y" if len(days) > 2 and statistics.median(np.diff(days).tolist()) < 100 else None


def find_origin(stamps: list[object], format: str, decimal: str | None) -> int:
    """The second from which to count these times, so that a float holds their intervals. It is 0 if any will do."""
    if not stamps or format == "days":
        return 0
    faults: dict[int, str] = {}
    times = np.delete(TimeReader(format, None, decimal).read_column("", stamps, faults), list(faults))
    if not len(times) or not 1e8 < (typical := statistics.median_low(times.tolist())) < 1e10:
        return 0
    steps = np.abs(np.diff(times))
    # One row is all that a pipe may have shown, so its digits count too.
    fine = format in ("epoch-us", "epoch-ns") or re.search(r"[.,]\d{6}\d*[1-9]", str(stamps[0]))
    blurred = any(a != b and not step for a, b, step in zip(stamps, stamps[1:], steps, strict=False))
    short = np.sort(steps[steps > 0])
    close = len(short) and (short[0] < _COARSE / 20 or short[len(short) // 2] < _COARSE)
    return int(typical) if fine or close or (blurred and not faults) else 0


def _numeric_format(cells: list[object]) -> str:
    values = []
    for cell in cells:
        with contextlib.suppress(ValueError):
            values.append(NumberReader(None).read(cell))
    typical = statistics.median_low(values or [0])
    pattern = _COMPACT.get(len(f"{typical:.0f}"))
    if pattern and 1900 <= int(f"{typical:.0f}"[:4]) < 2100 and not _are_seconds(values, pattern):
        with contextlib.suppress(ValueError):
            if all(datetime.strptime(str(cell).strip(), pattern) for cell in cells):
                return pattern
    # Only from 1989 to 2096 is a large number taken for a time since 1970.
    return next((name for name, unit in _EPOCHS.items() if 6e8 < typical / unit < 4e9), "number")


def _are_seconds(values: list[float], pattern: str) -> bool:
    """Ten digits from 1.9e9 up are also the seconds since 1970 of the years from 2030 on."""
    return pattern == "%Y%m%d%H" and min(values) > 2.035e9


def _either_way(cells: Iterable[object]) -> Iterable[tuple[str, dates.Date]]:
    for cell in cells:
        moment = dates.parse(text := str(cell).strip())
        if moment and moment.date and moment.date.either_way:
            yield text, moment.date


def _day_order(cells: Iterable[tuple[str, dates.Date]], complete: bool, note: Callable[[str], object]) -> str:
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
    firsts, seconds = {day.month for day in seen}, {day.day for day in seen}
    for order, days, months in (("day-first", firsts, seconds), ("month-first", seconds, firsts)):
        # Nobody has the first days of each January, year after year.
        if complete and len(days) == 1 and months in _ALL_MONTHS and len({day.year for day in seen}) > 1:
            note(f"dates such as {example!r} are read {order}, which makes them months; see --time-format")
            return order
    # Within one date, or when day and month are always equal, both readings give the same intervals.
    if complete and (len(seen) == 1 or all(day.month == day.day for day in seen)):
        return "day-first"
    raise InvalidValueError(
        f"{example!r} may have the day or the month first, and no row shows which; {advice}"
    )


class TimeReader:
    """Reads times of one format, as seconds from `origin`. A time that names no zone is in `zone`.

    `option` is what a cause calls the option that sets the format.
    """

    def __init__(
        self,
        format: str,
        zone: str | None,
        decimal: str | None,
        origin: int = 0,
        option: str = "--time-format",
    ) -> None:
        self._format, self.zone, self._numbers = format, find_zone(zone), NumberReader(decimal)
        self._origin, self._option = origin, option

    def read_column(self, name: str, cells: list[Any], faults: dict[int, str]) -> Floats:
        if self._format in UNITS:
            return self._read_numbers(name, cells, faults)
        times = np.zeros(len(cells))
        rows = (
            range(len(cells))
            if "%" in self._format
            else read_iso(cells, times, self._origin, self.zone is UTC)
        )
        for row in rows:
            try:
                times[row] = self._read_clock(cells[row])
            except (ValueError, OverflowError):
                faults.setdefault(row, f"{name} {show(cells[row])} {self._fault(cells[row])}")
        return times

    def _read_numbers(self, name: str, cells: list[object], faults: dict[int, str]) -> Floats:
        unit, table = UNITS[self._format], np.empty((len(cells), 1))
        if self._origin and unit >= 1:
            times = table[:, 0]
            for row in read_epochs(cells, times, self._origin, int(unit)):
                try:
                    times[row] = self._read_exactly(cells[row], int(unit))
                except ValueError as error:
                    faults.setdefault(row, f"{name} {show(cells[row])} {error}")
        else:
            self._numbers.read_column(name, cells, table, 0, faults)
            times = table[:, 0] if unit == 1 else table[:, 0] / unit - self._origin
        for row in not_finite(times):
            faults.setdefault(row, f"{name} {show(cells[row])} {self._fault(cells[row])}")
        return times

    def _read_exactly(self, cell: object, unit: int) -> float:
        value = self._numbers.read(cell)
        with contextlib.suppress(ArithmeticError):
            written = Decimal(str(cell).strip().replace(",", "."))
            if float(written) == value:
                return float(written / unit - self._origin)
        return value / unit - self._origin

    def is_local(self, cell: object) -> bool:
        """Whether a time names no zone of its own."""
        try:
            return not isinstance(cell, np.datetime64) and self._moment(cell).tzinfo is None
        except (ValueError, OverflowError):
            return False

    def _read_clock(self, cell: object) -> float:
        if is_blank(cell):
            raise ValueError
        if isinstance(cell, np.datetime64):
            return float((cell - np.datetime64(self._origin, "s")) / np.timedelta64(1, "s"))
        moment = self._moment(cell)
        moment = moment if moment.tzinfo else moment.replace(tzinfo=self.zone)
        if not self._origin:
            return moment.timestamp()
        # A datetime stops at microseconds, but text and pandas go on.
        if isinstance(cell, str) and (digits := _FRACTION.search(cell)):
            fraction = float("." + digits[1])
        else:
            fraction = moment.microsecond / 1e6 + getattr(cell, "nanosecond", 0) / 1e9
        return round(moment.timestamp() - fraction) - self._origin + fraction

    def _moment(self, cell: object) -> datetime:
        if isinstance(cell, datetime):
            return cell
        if isinstance(cell, date):
            return datetime(cell.year, cell.month, cell.day)
        text = str(cell).strip()
        if "%" in self._format:
            return datetime.strptime(text, self._format)
        # Python would take 18.30 for a fraction of an hour or a second, and 18-30 for a zone.
        if len(text) >= 10 and not text.isdigit() and text[4:14:9] not in ("-.", "--"):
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
            return f"may have the day or the month first (see {self._option})"
        return f"is not a time in the format {self._format}"


class Spelling(Protocol):
    """What a layout says of its times."""

    @property
    def time_format(self) -> str: ...
    @property
    def origin(self) -> int: ...


def spell_time(layout: Spelling, zone: str | None, time: float, like: object = None) -> object:
    """A time in seconds from the layout's origin, written as the stamp `like` is, or else in ISO 8601."""
    format, exact = layout.time_format, Decimal(layout.origin) + Decimal(repr(float(time)))
    if format in UNITS:
        value = exact / 86400 if format == "days" else exact * int(UNITS[format])
        # What is finer than the float could hold is the residue of arithmetic.
        places = 15 - len(str(int(abs(time) * UNITS[format]))) + (format != "number")
        value = round(value, min(places, 0 if format == "epoch-ns" else 9))
        if isinstance(like, int | float):
            return int(value) if isinstance(like, int) and value == int(value) else float(value)
        return f"{value.normalize():f}"
    reader = TimeReader(format, zone, None)
    utc = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=round(exact * 10**6))
    local = like is None or reader.is_local(like)
    moment = utc.astimezone(reader.zone).replace(tzinfo=None) if local else utc
    if isinstance(like, datetime):
        return moment if local else utc.astimezone(like.tzinfo)
    if "%" in format:
        return moment.strftime(format)
    shape = dates.parse(text := str(like).strip())
    if shape and shape.date is None:
        return moment.time().isoformat()
    if shape and shape.seconds is None and moment.time() == datetime.min.time():
        return moment.date().isoformat()
    return moment.isoformat("T" if re.search(r"\dT\d", text) else " ").replace("+00:00", "Z")
