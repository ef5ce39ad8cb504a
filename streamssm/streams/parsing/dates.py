"""Dates and times of day as people type them."""

import functools
import re
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: n for n, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
# Hours east of Greenwich. Abbreviations with several meanings, such as CST, BST and IST, are left out.
_ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9}

# Patterns are compiled when they are first needed, since most files need few, and all would delay the start.
_compiled = functools.cache(re.compile)
_TIME = r"""(?ix)(?:^|,?\s+(?:(?:at|@|-)\s+)?|,|(?<=\d)[T_]|(?<=/\d{4}):) (?P<hour>\d\d?) : (?P<minute>\d\d)
    (?: : (?P<second>\d\d(?:[.,]\d+|:\d{3})?) )?
    \s* (?: (?P<half>[AP]) (?:\.?M\.?|$) )? \s* (?P<zone>[A-Z]{1,4})?
    \s* (?: (?P<sign>[-+]) (?P<hours>\d\d?) :? (?P<minutes>\d\d)? (?:\s[A-Z]{3,5}|\s\([^()]*\))? )? $"""
# Other orders and marks, and how each is put in the usual way.
_RESPELLINGS = {
    r"(.{6,}[ T_])(\d\d?)[-.](\d\d)[-.](\d\d(?:[.,]\d+)?(?: ?[AP]M|Z)?)": r"\1\2:\3:\4",
    r"(.{8,} )(\d\d?)[.h](\d\d)": r"\1\2:\3",
    r"([12]\d{3})(\d\d)(\d\d)[ _:-]+(\d\d):?(\d\d)": r"\1-\2-\3 \4:\5",
    r"([12]\d{3})(\d\d)(\d\d)[ _:-]+(\d\d):?(\d\d):?(\d\d(?:\.\d+)?)": r"\1-\2-\3 \4:\5:\6",
    r"(\w{3} \w{3}) +(\d\d?) (\d\d:\d\d:\d\d(?: [A-Z]{3,4}| [-+]\d{4})?) (\d{4})": r"\1 \2 \4 \3",
    r"(\d\d?:\d\d(?::\d\d)?(?: [AP]M)?),? (\S{8,10})": r"\2 \1",
    r"(.{6,} \d\d?) ?([AaPp][Mm])": r"\1:00 \2",
    r"(\S{8,10} \d\d:\d\d(?::\d\d)?) - (?:\S{8,10} )?\d\d:\d\d(?::\d\d)?(?: \(\S+\))?": r"\1",  # an interval
}
_DAYS = re.compile(r"(\d{1,5}) days?,? (\d\d?:\d\d:\d\d(?:\.\d+)?)")  # a duration, as Python writes it
_TWO_DIGITS = re.compile(r"\d\d")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_MONTH, _DAY, _YEAR = (
    r"(?P<month>[a-z]{3,9})\.?",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?",
    r"(?P<year>\d{4}|\d\d)",
)
_DATES = [
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?|[a-z]{3})(?P=mark)(?P<day>\d\d?)",
    r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日",
    rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<other>\d\d?)(?P=mark) ?{_YEAR}",
    rf"{_DAY}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}",
    rf"{_MONTH}[- ]{_DAY},?[- ]{_YEAR}",
    rf"{_MONTH}[- ](?P<year>\d{{4}})",
    r"(?P<year>\d{4})(?:[-/]|-?M)(?P<month>\d\d)",
    r"(?P<year>\d{4})[- ](?P<month>[a-z]{3,9})",
    r"(?P<month>0[1-9]|1[0-2])/(?P<year>(?:19|20)\d\d)",
    r"Q(?P<quarter>[1-4])[- /](?P<year>\d{4})",
    r"(?P<year>\d{4})-?W(?P<week>[0-5]\d)",
    r"(?P<year>\d{4})[- ]?Q(?P<quarter>[1-4])",
]


class Date(NamedTuple):
    """If `either_way`, the month and day are merely the first and second number."""

    year: int
    month: int
    day: int
    either_way: bool = False
    short_year: bool = False


class Moment(NamedTuple):
    date: Date | None
    seconds: float | None
    zone: timezone | None

    def at(self, day_first: bool) -> datetime:
        """A time of day with no date falls on 1 January 1970."""
        year, month, day, either_way, _ = self.date or Date(1970, 1, 1)
        if either_way and day_first:
            month, day = day, month
        return datetime(year, month, day, tzinfo=self.zone) + timedelta(seconds=self.seconds or 0)


def parse(text: str) -> Moment | None:
    """A date, a time of day, or both. None for anything else."""
    if not 4 <= len(text) <= 80 or not _TWO_DIGITS.search(text):
        return None
    if moment := _parse(text):
        return moment
    if (span := _DAYS.fullmatch(text)) and (clock := _parse(span[2])):
        return clock._replace(seconds=86400 * int(span[1]) + (clock.seconds or 0))
    for pattern, usual in _RESPELLINGS.items():
        if (match := _compiled(pattern).fullmatch(text)) and (moment := _parse(match.expand(usual))):
            return moment
    return None


def month_named(text: str) -> int:
    """Raises ValueError for what is not the English name of a month."""
    if (month := _MONTHS.get(text.lower().rstrip("."))) is None:
        raise ValueError
    return month


def _parse(text: str) -> Moment | None:
    clock = _compiled(_TIME).search(text)
    rest = text[: clock.start()] if clock else text
    date = _date(_WEEKDAY.sub("", rest)) if rest else None
    if rest and not date:
        return None
    try:
        return Moment(date, _seconds(clock, date), _zone(clock)) if clock else Moment(date, None, None)
    except ValueError:
        return None


@functools.lru_cache(maxsize=256)
def _date(text: str) -> Date | None:
    match = next(
        filter(None, (_compiled(pattern, re.IGNORECASE).fullmatch(text) for pattern in _DATES)), None
    )
    if not match:
        return None
    parts, year = match.groupdict(), int(match["year"])
    short = len(match["year"]) == 2
    if short:
        year += 1900 if year >= 69 else 2000
    if "first" in parts:
        return Date(year, int(parts["first"]), int(parts["other"]), True, short)
    if "week" in parts:
        monday = datetime.fromisocalendar(min(max(year, 2), 9997), 1, 1) + timedelta(
            weeks=int(parts["week"]) - 1
        )
        return Date(monday.year, monday.month, monday.day)
    if "quarter" in parts:
        return Date(year, 3 * int(parts["quarter"]) - 2, 1)
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS.get(parts["month"].lower())
    return Date(year, month, int(parts.get("day", 1))) if month else None


def _seconds(clock: re.Match[str], date: Date | None) -> float:
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", ".").replace(":", "."))
    if minute > 59 or second >= 61 or hour > (12 if clock["half"] else 24 if date else 99):
        raise ValueError
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].upper() == "P")
    return 3600 * hour + 60 * minute + second


def _zone(clock: re.Match[str]) -> timezone | None:
    if clock["sign"]:
        offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        return timezone(-offset if clock["sign"] == "-" else offset)
    if not clock["zone"]:
        return None
    if clock["zone"].upper() not in _ZONES:
        raise ValueError
    return timezone(timedelta(hours=_ZONES[clock["zone"].upper()]))
