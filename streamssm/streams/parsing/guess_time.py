"""Which columns hold the time, when the user has not said."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..._arguments import show
from ..._types import Floats
from ...errors import InvalidValueError
from ..records import plain
from . import dates
from .date_parts import clock_part, date_part, field_of, holds, join, part_named, value_of
from .sample import Sample
from .time_column import TimeReader, find_format, months_pattern

_TIME_NAME = re.compile(
    r"(t|ts|time|time ?stamp|date|date ?time|epoch|unix ?time|elapsed|elapsed time|seconds|secs|year)"
    r"( ?[(\[]?(s|sec|secs|seconds|ms|us|ns|utc|unix|epoch)[)\]]?)?"
)
# These are the time only if they keep rising.
_LIKELY_NAME = re.compile(
    r"(millis|micros|uptime|unix|zeit|temps|tiempo|tijd|jahr|(elapsed |relative |rel |sample )?time|"
    r"(time|seconds) elapsed|t(?= ?[(\[]))"
    r"( ?[(\[/]? ?(s|sec|ms|us|µs|μs|min|minutes|h|hr|hours|d|days)[)\]]?)?"
)
# These are the time only if they hold dates or times since 1970.
_DATED_NAME = re.compile(
    r"time|date|datum|fecha|stamp|epoch|unix|yyyy|\b(ts|dt|utc|at|day|month|period|clock)\b"
)
_CLOCK_NAME = re.compile(
    r"<?((local |utc )?time( of day)?|uhrzeit|zeit|heure|hora|ora|tijd|tid|aika|czas|klo|hhmm(ss)?|hrmn|hour ?minute)>?"
    r"( ?[(\[]?[a-z:.]{2,8}[)\]]?)?"
)
MONTHS_NAME = re.compile("date|month|period|yyyymm|^column1$")
_SIX_DIGITS = re.compile(r"[012]\d[0-5]\d[0-5]\d")
_FINER = 1.3  # how many times as many distinct stamps make one column the finer


class Worded(Protocol):
    def words(self, name: str) -> list[object]: ...


class Clock(NamedTuple):
    """The columns of the time and, if they are several, the part of it that each holds."""

    names: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()

    def stamps(self, rows: Worded) -> list[object]:
        if len(self.names) == 1:
            return rows.words(self.names[0])
        return join(self.parts, [rows.words(name) for name in self.names])

    def plus(self, name: str, part: str) -> "Clock":
        return Clock((*self.names, name), (*self.parts, part))


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(plain(name)))


def rough_times(sample: Sample, clock: Clock) -> Floats:
    """Good enough to tell order by, even where the format is in doubt. NaN for what cannot be read."""
    stamps, faults = clock.stamps(sample), dict[int, str]()
    try:
        spelling = find_format(stamps, None)
    except InvalidValueError:
        spelling = "day-first"
    times = TimeReader(spelling, None, None).read_column("", stamps, faults)
    times[list(faults)] = math.nan
    return times


def _is_ordered(values: Sequence[float] | Floats) -> bool:
    """Whether they mostly move one way, and do move. They may start again from the first, as for another key."""
    with np.errstate(all="ignore"):
        steps = np.diff(values)[np.not_equal(values[1:], values[:1])]
    ups, downs = int((steps > 0).sum()), int((steps < 0).sum())
    return ups + downs > 0 and min(ups, downs) <= 0.1 * (ups + downs)


class TimeGuess:
    """Looks for the time among the columns `free`. `notes` say what was guessed."""

    def __init__(self, sample: Sample, free: Collection[str]) -> None:
        self._sample = sample
        self._free = [name for name in sample.names if name in free]
        self._named = {name: part for name in self._free if (part := part_named(name))}
        self.notes: list[str] = []

    def clock(self) -> Clock:
        sample = self._sample
        spread = self._spread()
        written = [it for it in self._written() if not any({*it.names} < {*other.names} for other in spread)]
        if not spread and all(
            len(it.names) == 1 and self._is_time_of_day(it.names[0], False) for it in written
        ):
            spread = self._spread_unnamed()
            written = written * (not spread)
        numeric = [Clock((name,)) for name in self._free if self._is_numeric_time(name)]
        used = {name for clock in written + spread for name in clock.names}
        numeric = [clock for clock in numeric if clock.names[0] not in used]
        first = written or spread or [it for it in numeric if is_time_name(it.names[0])] or numeric
        if not first:
            return self._last_resort()
        # Another kind of column takes over only by being finer, as seconds beside a date are.
        rivals = [it for it in spread + numeric if it not in first and _is_ordered(rough_times(sample, it))]
        clock = self._choose(first, [it for it in rivals if it.names != ("T",)])
        if clock.parts and clock.parts != ("date", "time of day"):
            pairs = zip(clock.names, clock.parts, strict=True)
            spelled = [name if plain(name) == part else f"{name} ({part})" for name, part in pairs]
            self.notes.append(f"the time is put together from {', '.join(spelled)}; --time names others")
        return clock

    def _choose(self, first: list[Clock], rivals: list[Clock]) -> Clock:
        sample = self._sample
        fineness = {it: len(set(map(str, it.stamps(sample)))) for it in first + rivals}
        finest = max(fineness.values())
        fine = [it for it in fineness if fineness[it] * _FINER >= finest]
        fine = [it for it in fine if it in first] or fine
        if len(fine) > 1 and len(sample) >= 3:
            named = [it for it in fine if len(it.names) == 1 and is_time_name(it.names[0])]
            steps = [np.diff(rough_times(sample, it)) for it in fine]
            if all(np.isclose(it, steps[0], rtol=1e-6, atol=0).mean() >= 0.9 for it in steps):
                fine = named[:1] or fine[:1]
            elif len(named) == 1:
                fine = named
        if len(fine) > 1:
            choices = " or ".join(show(",".join(it.names)) for it in fine)
            raise InvalidValueError(f"the time may be {choices}; choose with --time")
        if len(first) > 1 or fine[0] not in first:
            self.notes.append(f"of several times, {','.join(fine[0].names)} is used; --time names another")
        return fine[0]

    def _written(self) -> Iterator[Clock]:
        """The columns of dates and times, with a date joined to its time of day."""
        sample = self._sample
        found = [name for name in self._free if sample[name].kind == "times"]
        by_name = [name for name in self._free if _CLOCK_NAME.fullmatch(plain(name))]
        # 10.10.10 is a date too, unless the column's name says otherwise.
        clocks = [name for name in found if self._is_time_of_day(name, name in by_name and len(found) > 1)]
        days = {
            name: part
            for name in self._free
            if name not in clocks
            and (name in found or (sample[name].kind == "numbers" and _DATED_NAME.search(plain(name))))
            and (part := date_part(sample[name].present))
        }
        clocks = (
            [name for name in clocks if name in by_name]
            if len(days) == 1 and set(clocks) & set(by_name)
            else clocks
        )
        joined = []
        for name in clocks if days else ():
            earlier = [day for day in days if self._free.index(day) < self._free.index(name)]
            day = earlier[-1] if earlier else next(iter(days))
            joined.append(self._with_milliseconds(Clock((day, name), (days[day], "time of day"))))
        if len(days) == 1 and not clocks:
            joined = [
                it
                for it in [self._with_time_of_day(Clock(tuple(days), tuple(days.values())))]
                if it.names[1:]
            ]
        used = {name for clock in joined for name in clock.names}
        yield from joined
        yield from (
            Clock((it,))
            for it in found
            if it not in used and not (joined and self._is_time_of_day(it, False))
        )

    def _is_time_of_day(self, name: str, dotted: bool) -> bool:
        cells = self._sample[name].present
        return clock_part(cells) == "time of day" and (dotted or ":" in str(cells[0]))

    def _with_milliseconds(self, clock: Clock) -> Clock:
        sample, name = self._sample, self._next_to(clock.names[-1])
        whole_seconds = all(re.fullmatch(r"\d+:\d\d:\d\d", str(it)) for it in sample[clock.names[-1]].present)
        if name and whole_seconds and self._is("millisecond", name):
            longer = clock.plus(name, "millisecond")
            return longer if self._refines(longer, clock) else clock
        return clock

    def _with_time_of_day(self, day: Clock) -> Clock:
        """`day` and the columns that divide it, if there are any."""
        sample = self._sample
        for name in self._free:
            is_hour = self._named.get(name) == "hour"
            if name in day.names or not (is_hour or _CLOCK_NAME.fullmatch(plain(name))):
                continue
            if not (part := clock_part(sample[name].present)):
                if (
                    sample[name].kind == "text"
                    and re.search(r"\d", str(sample[name].present[:1]))
                    and self._refines(Clock((*day.names, name)), day, False)
                ):
                    raise _unknown_format(sample, name)
                continue
            clock = self._below_the_hour(day.plus(name, part)) if part == "hour" else day.plus(name, part)
            # Numbers beside a date may be how long something took.
            padded = any(re.match(r"0\d", str(cell)) for cell in sample[name].present)
            padded = padded or all(_SIX_DIGITS.fullmatch(str(cell)) for cell in sample[name].present)
            beside_parts = is_hour and (day.parts[0] == "year" or len(sample) == 1)
            if sample[name].kind != "numbers" or padded or beside_parts or self._refines(clock, day):
                return clock
        return day

    def _refines(self, longer: Clock, clock: Clock, in_order: bool = True) -> bool:
        coarse = Clock(clock.names[:1]) if len(clock.names) == 1 else clock
        counts = [len(set(map(str, it.stamps(self._sample)))) for it in (longer, coarse)]
        return counts[0] > _FINER * counts[1] and (
            not in_order or _is_ordered(rough_times(self._sample, longer))
        )

    def _below_the_hour(self, clock: Clock) -> Clock:
        """Min and mm are readings too, so each part must stand next to the one before."""
        for part in ("minute", "second", "millisecond"):
            name = self._next_to(clock.names[-1])
            if not name or not self._is(part, name):
                break
            if plain(name) == "min" and any(plain(it) == "max" for it in self._free):
                break
            clock = clock.plus(name, part)
        return clock

    def _next_to(self, name: str) -> str | None:
        return dict(itertools.pairwise(self._free)).get(name)

    def _is(self, part: str, name: str) -> bool:
        column = self._sample[name]
        named = "minute" if part == "minute" and name == "mm" else self._named.get(name)
        return named == part and holds(part, column.present) and (part != "minute" or column.is_whole)

    def _first(self, part: str) -> str | None:
        return next((name for name in self._named if self._is(part, name)), None)

    def _spread(self) -> list[Clock]:
        """A time whose year, month and so on each have a column."""
        year, month, hour = map(self._first, ("year", "month", "hour"))
        if year is None:
            clock = self._below_the_hour(Clock((hour,), ("hour",))) if hour else Clock()
            return [clock] if len(clock.names) > 1 and not self._first("day") else []
        clock = Clock((year,), ("year",))
        days = [name for name in self._free if self._named.get(name) == "day" or plain(name) == "date"]
        day = next((name for name in days if holds("day", self._sample[name].present)), None)
        if month and day:
            return [self._with_time_of_day(clock.plus(month, "month").plus(day, "day"))]
        numbered = self._first("day of year")
        if not numbered and not month:
            numbered = next((name for name in days if holds("day of year", self._sample[name].present)), None)
        if numbered:
            return [self._with_time_of_day(clock.plus(numbered, "day of year"))]
        for part in ("week", "month", "quarter"):
            if name := self._first(part):
                return [clock.plus(name, part)]
        return []

    def _spread_unnamed(self) -> list[Clock]:
        """The same under any names, if a column of years and its neighbours put all rows in order."""
        sample = self._sample
        for place, name in enumerate(self._free[:5] if len(sample) >= 6 else ()):
            years = np.array(sample[name].values if sample[name].is_whole else [0])
            if not ((years >= 1700) & (years <= 2100)).all() or np.abs(np.diff(years)).max() > 1:
                continue
            clock = Clock((name,), ("year",))
            for part, beside in zip(
                ("month", "day", "hour", "minute", "second"), self._free[place + 1 :], strict=False
            ):
                if part == "hour" and self._is_time_of_day(beside, False):
                    part = "time of day"
                elif not (sample[beside].is_whole and holds(part, sample[beside].present)):
                    break
                clock = clock.plus(beside, part)
                steps = np.diff(rough_times(sample, clock))
                if max((steps > 0).mean(), (steps < 0).mean()) > 0.95 and len(set(years)) < len(years) / 2:
                    return [clock] if len(self._free) > len(clock.names) else []
                if part == "time of day":
                    break
        return []

    def _is_numeric_time(self, name: str) -> bool:
        column, said = self._sample[name], plain(name)
        named, likely = is_time_name(name), _LIKELY_NAME.fullmatch(said)
        if not (named or likely or _DATED_NAME.search(said)) or column.kind != "numbers":
            return False
        values = [value for value in column.values if value == value]
        if name == "T":  # as often a temperature, which does not keep rising
            return len(self._free) > 1 and values == sorted(values)
        if named:
            return True
        if sum(self._sample[it].kind in ("numbers", "quantities") for it in self._free[:100]) < 2:
            return False
        if find_format(column.present, None) != "number":
            return len(values) == 1 or _is_ordered(values)
        enough = len(values) >= (8 if said in ("uptime", "temps") else 3)
        return bool(likely) and enough and values == sorted(values) and values[0] < values[-1]

    def _last_resort(self) -> Clock:
        sample = self._sample
        for name in self._free:
            if MONTHS_NAME.search(plain(name)) and len(self._free) > 1:
                enough = sample[name].distinct > (12 if name == "column1" else 2)
                if enough and months_pattern(sample[name].present):
                    return Clock((name,))
        for name in self._free:
            if is_time_name(name) and sample[name].kind in ("text", "quantities") and sample[name].present:
                if sample[name].kind == "quantities" and not _is_ordered(sample[name].values):
                    continue
                raise _unknown_format(sample, name)
        for name in self._free[:5] if len(self._free) > 1 else ():
            column = sample[name]
            if column.is_whole and column.distinct >= 8 and "%" in find_format(column.present, None):
                return Clock((name,)) if _is_ordered(column.values) else Clock()
        if "column1" not in self._free or len(self._free) < 2 or sample["column1"].kind != "numbers":
            return Clock()
        cells = [str(cell) for cell in sample["column1"].present]
        ordered = sorted(cells) in (cells, cells[::-1]) and len(set(cells)) > 2
        return Clock(("column1",)) if ordered and find_format(cells, None) != "number" else Clock()

    def repeats_of(self, clock: Clock) -> list[str]:
        """The numeric columns that only say again what the time does, or that are a date with no year."""
        sample = self._sample
        others = [name for name in self._free if name not in clock.names and name != "T"]
        if not clock.names:
            month, day = self._first("month"), self._first("day")
            return [month, day] if month and day else []
        found = [name for name in others if self._is_second_time(name, clock)]
        named = [name for name in others if name in self._named and sample[name].kind == "numbers"]
        moments = [dates.parse(str(stamp)) for stamp in clock.stamps(sample)[:200]] if named else []
        return found + [name for name in named if name not in found and self._is_field(name, moments)]

    def _is_second_time(self, name: str, clock: Clock) -> bool:
        sample = self._sample
        column = sample[name]
        if not (is_time_name(name) or _LIKELY_NAME.fullmatch(plain(name)) or _DATED_NAME.search(plain(name))):
            return False
        if column.kind != "numbers":
            return False
        if plain(name) == "date" and column.is_whole and column.distinct == 1:
            return True
        if not _is_ordered(column.values):
            return False
        if find_format(column.present, None) != "number":
            return True
        pair = np.column_stack([column.values, rough_times(sample, clock)])
        pair = pair[np.isfinite(pair).all(axis=1)]
        with np.errstate(all="ignore"):
            if plain(name) in ("time", "timestamp") and len(pair) >= 10 and (np.diff(pair[:, 0]) >= 0).all():
                return True
            return len(pair) >= 5 and bool(np.corrcoef(pair.T)[0, 1] > 0.9999)

    def _is_field(self, name: str, moments: list[dates.Moment | None]) -> bool:
        part = self._named[name]
        for day_first in (False, True):
            agreed = 0
            for moment, cell in zip(moments, self._sample[name].cells, strict=False):
                try:
                    agreed += moment is not None and field_of(moment, day_first, part) == value_of(part, cell)
                except ValueError:
                    continue
            if agreed >= 0.9 * len(moments) and agreed >= 3:
                return True
        return False


def _unknown_format(sample: Sample, name: str) -> InvalidValueError:
    return InvalidValueError(
        f"the times in {show(name)}, such as {show(sample[name].present[0])}, are in no known format; "
        "give --time and --time-format, or --no-time"
    )
