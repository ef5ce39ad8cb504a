"""A time that is spread over several columns, joined into one stamp."""

import contextlib
import re
from collections.abc import Sequence
from datetime import date, timedelta

from ..records import plain
from . import dates

_NAMES = {
    "year": "year yr yy yyyy jahr année annee año ano anno jaar år rok",
    "month": "month mo mon mnth mm monat mois mes mês mese maand",
    "day": "day dy dd dom dayofmonth tag jour día dia giorno dag",
    "day of year": "doy dayofyear yday jday julianday",
    "week": "week wk weekofyear isoweek woche kw semaine",
    "quarter": "quarter qtr quartal trimestre",
    "hour": "hour hr hh hourending hourofday stunde heure hora ora uur",
    "minute": "minute minutes min mn mi minuto",
    "second": "second seconds sec secs ss sekunde seconde segundo",
    "millisecond": "millisecond milliseconds msec ms",
}
_PARTS = {name: part for part, names in _NAMES.items() for name in names.split()}
_RANGES = {
    "month": (1, 12),
    "day": (1, 31),
    "day of year": (1, 366),
    "week": (1, 53),
    "quarter": (1, 4),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 60.999999999),
    "millisecond": (0, 999),
}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3, "share of a day": 86400}
_DOTTED = re.compile(r"(\d\d?)[-.h](\d\d)(?:[-.](\d\d(?:[.,]\d+)?))?(\s*[AaPp][Mm])?")
_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? AM)$")
_AS_WRITTEN = re.compile(r"(?:\d++[-./][-./\d]++ \d\d?:[\d:.]++(?: [AP]M)?\n?)*+")
_SPREADSHEET_DAY_ZERO = date(1899, 12, 30)


def part_named(name: str) -> str | None:
    """The part of a date that a column's name stands for."""
    return _PARTS.get(re.sub(r"[(\[].*|\b(?:utc|local|lst)\b|[\s#<>]", "", plain(name)))


def value_of(part: str, cell: object) -> float:
    """Raises ValueError if the cell is not such a part."""
    text = str(cell).strip()
    if part == "month" and text[:3].isalpha():
        return dates.month_named(text)
    value = float(text.lstrip("MQW" if part in ("month", "quarter", "week") else "").replace(",", "."))
    if part == "year":
        value += (1900 if value >= 69 else 2000) * (value < 100)
    least, most = _RANGES.get(part, (1, 9999) if part == "year" else (0, 1))
    if not least <= value <= most or (value % 1 and part not in _SECONDS):
        raise ValueError
    return value


def holds(part: str, cells: Sequence[object]) -> bool:
    """Whether nearly all of these cells are such a part."""
    good = 0
    for cell in cells:
        with contextlib.suppress(ValueError):
            value_of(part, cell)
            good += 1
    return good > 0 and good >= 0.9 * len(cells)


def date_part(cells: Sequence[object]) -> str | None:
    """How these cells spell a date with no time of day, if they do."""
    texts = [str(cell) for cell in cells[:50]]
    if _most(r"(19|20)\d\d[01]\d[0-3]\d", texts):
        return "date"
    if _most(r"[2-5]\d{4}(\.0)?", texts):
        return "spreadsheet day"
    moments = [dates.parse(text) for text in texts]
    whole_days = sum(bool(it and it.date and not it.seconds) for it in moments)
    return (
        "date" if whole_days and whole_days == len(moments) - moments.count(None) >= len(texts) / 2 else None
    )


def clock_part(cells: Sequence[object]) -> str | None:
    """How these cells spell a time of day, if they do."""
    texts = [str(cell) for cell in cells]
    moments = [dates.parse(text) for text in texts[:50]]
    if texts and sum(bool(it and not it.date) for it in moments) >= len(moments) / 2:
        return "time of day"
    if _most(r"[0-2]?\d([-.][0-5]\d[-.][0-5]\d([.,]\d+)?(\s*[AP]M)?|h[0-5]\d)", texts):
        return "time of day"
    # 10.00 and 10.50 alone are as likely to be half hours.
    if _most(r"[0-2]?\d\.[0-5]\d", texts, 1) and {text[-2:] for text in texts} != {"00", "50"}:
        return "time of day"
    if _most(r"0([.,]\d+)?", texts) and not _most("0", texts):
        return "share of a day"
    if holds("hour", texts) and not _most(r"\d{3,}", texts):
        return "hour"
    if _most(r"\d?\d|([01]?\d|2[0-4])[0-5]\d", texts, 1):
        return "HHMM"
    return "HHMMSS" if _most(r"(\d{1,4}|([01]?\d|2[0-4])([0-5]\d){2})(\.\d+)?", texts, 1) else None


def _most(pattern: str, texts: list[str], share: float = 0.9) -> bool:
    return bool(texts) and sum(map(bool, map(re.compile(pattern).fullmatch, texts))) >= share * len(texts)


def join(parts: Sequence[str], columns: Sequence[Sequence[object]]) -> list[object]:
    """A stamp for each row. Cells that make no time are merely set side by side, and are rejected later."""
    if parts == ("date", "time of day"):
        texts = list(map("{} {}".format, *columns))
        if _AS_WRITTEN.fullmatch("\n".join(texts)):
            return [*texts]
    stamps: list[object] = []
    for cells in zip(*columns, strict=True):
        try:
            stamps.append(_stamp(dict(zip(parts, cells, strict=True))) if parts else _side_by_side(cells))
        except (ValueError, OverflowError):
            stamps.append(_side_by_side(cells, " / "))
    return stamps


def _side_by_side(cells: Sequence[object], mark: str = " ") -> str:
    return mark.join(str(cell) for cell in cells if cell not in (None, ""))


def _stamp(cells: dict[str, object]) -> str:
    day, clock = _day(cells), _clock(cells)
    return f"{day} {clock}" if day and clock else day or clock


def _day(cells: dict[str, object]) -> str:
    if "date" in cells:
        text = str(cells["date"] or "")
        if not text:
            raise ValueError
        if len(text) == 8 and text.isdigit():
            return f"{text[:4]}-{text[4:6]}-{text[6:]}"
        return _MIDNIGHT.sub("", text) if ":" in text else text
    if "spreadsheet day" in cells:
        return str(_SPREADSHEET_DAY_ZERO + timedelta(float(str(cells["spreadsheet day"]))))
    if "year" not in cells:
        return ""
    known = {part: int(value_of(part, cells[part])) for part in cells.keys() & _DAY_PARTS}
    year = known["year"]
    if "day of year" in known:
        return str(date(year, 1, 1) + timedelta(known["day of year"] - 1))
    if "week" in known:
        return str(date.fromisocalendar(year, 1, 1) + timedelta(weeks=known["week"] - 1))
    if "day" in known:
        return str(date(year, known["month"], known["day"]))
    return f"{year:04}-{known['month']:02}" if "month" in known else f"{year:04}Q{known['quarter']}"


_DAY_PARTS = frozenset(["year", "month", "day", "day of year", "week", "quarter"])


def _clock(cells: dict[str, object]) -> str:
    if "time of day" in cells:
        text = "" if cells["time of day"] is None else str(cells["time of day"])
        if ":" not in text and (match := _DOTTED.fullmatch(text)):
            text = ":".join(filter(None, match.groups()[:3])) + (match[4] or "")
        return (
            f"{text}.{value_of('millisecond', cells['millisecond']):03.0f}"
            if "millisecond" in cells
            else text
        )
    for part in cells.keys() & {"HHMM", "HHMMSS"}:
        digits, point, fraction = str(cells[part]).partition(".")
        if not digits.isdigit() or len(digits) > len(part):
            raise ValueError
        return ":".join(re.findall("..", digits.zfill(len(part)))) + point + fraction
    given = [value_of(part, cells[part]) * length for part, length in _SECONDS.items() if part in cells]
    if not given:
        return ""
    # A spreadsheet keeps a time of day to about a millisecond.
    minutes, seconds = divmod(round(sum(given), 3 if "share of a day" in cells else 9), 60)
    text = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}"
    return text + f":{seconds:012.9f}".rstrip("0").rstrip(".") if seconds or "second" in cells else text


def is_possible(parts: Sequence[str]) -> bool:
    """Whether these parts make a time, with none twice and none lacking in between."""
    present = set(parts)
    needs = {"day": "month", "minute": "hour", "second": "minute"}
    needs |= dict.fromkeys(("month", "day of year", "week", "quarter"), "year")
    has_day = bool(present & {"date", "spreadsheet day", "day", "day of year"})
    return (
        len(present) == len(parts)
        and all(needs[part] in present for part in present & needs.keys())
        and (has_day or "year" not in present or present <= _DAY_PARTS)
    )


def field_of(moment: dates.Moment, day_first: bool, part: str) -> float | None:
    """That part of a moment, if it has it."""
    at = moment.at(day_first)
    fields = {"year": at.year, "month": at.month, "day": at.day, "day of year": at.timetuple().tm_yday}
    fields |= {"week": at.isocalendar().week, "quarter": (at.month + 2) // 3}
    if moment.seconds is not None:
        fields |= {"hour": at.hour, "minute": at.minute, "second": at.second}
    return fields.get(part)
