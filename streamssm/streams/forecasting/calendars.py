"""The calendar of a series: which step each time is, which times come next, and what seasons that suggests.

Times are plain numbers, or the seconds since 1970 that a wall clock shows.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._types import Booleans, Floats, Integers

DAY = 86400
_WEEK, _YEAR = 7 * DAY, 365.2425 * DAY
_MONDAY = 4 * DAY  # the first after 1970 began
_UNITS = {"week": _WEEK, "day": DAY, "hour": 3600, "minute": 60, "second": 1}
_ROUND_STEPS = np.array(
    [*np.outer([1, 60], [1, 2, 5, 10, 15, 20, 30]).flat, *(3600 * np.array([1, 2, 3, 4, 6, 12, 24, 168]))]
)
_RARE = 0.15  # of the usual count of rows, below which a weekday or a time of day is closed


class Calendar(Protocol):
    def is_open(self, times: Floats) -> Booleans:
        """Whether each time is on a step."""

    def steps(self, times: Floats) -> Integers:
        """The nearest step of each of these rising times, counted so that the last is 0."""

    def following(self, last: float, count: int) -> Floats:
        """The times of the steps after this one."""

    def seasons(self, length: int) -> tuple[float, ...]:
        """Those that a series of this many steps could show."""


@dataclass(frozen=True)
class EvenSteps:
    step: float
    clock: bool
    years: bool = False  # whether plain numbers count years

    def is_open(self, times: Floats) -> Booleans:
        return np.ones(len(times), bool)

    def steps(self, times: Floats) -> Integers:
        return np.rint((times - times[-1]) / self.step).astype(np.intp)

    def following(self, last: float, count: int) -> Floats:
        if self.years and self.step < 1 and abs(last / self.step - round(last / self.step)) < 0.1:
            last = round(last / self.step) * self.step  # a twelfth has been rounded to be written
        return last + self.step * np.arange(1, count + 1)

    def seasons(self, length: int) -> tuple[float, ...]:
        if not self.clock:
            return (round(1 / self.step),) if self.years and 1 / 53 < self.step < 0.51 else ()
        spans = (DAY,) if self.step < DAY else (_WEEK, _YEAR)
        return tuple(round(span / self.step, 2) for span in spans if 2 <= span / self.step <= length / 2)

    def __str__(self) -> str:
        if not self.clock:
            return f"{self.step:.6g}"
        name = next((name for name, unit in _UNITS.items() if self.step % unit == 0), "second")
        return _counted(self.step / _UNITS[name], name)


@dataclass(frozen=True)
class OpenHours:
    """Even steps, of which the same ones are left out in each week, as nights and weekends may be."""

    step: float
    slots: tuple[int, ...]  # the open steps of a week, from Monday
    phase: float  # of the steps, in seconds after Monday's start
    days: int  # that are open

    def _place(self, times: Floats) -> tuple[Integers, Integers]:
        return np.divmod(
            np.rint((times - _MONDAY - self.phase) / self.step).astype(np.intp), int(_WEEK // self.step)
        )

    def is_open(self, times: Floats) -> Booleans:
        return np.isin(self._place(times)[1], self.slots)

    def _numbers(self, times: Floats) -> Integers:
        weeks, slots = self._place(times)
        return weeks * len(self.slots) + np.searchsorted(self.slots, slots)

    def steps(self, times: Floats) -> Integers:
        return self._numbers(times) - self._numbers(times[-1:])

    def following(self, last: float, count: int) -> Floats:
        weeks, places = np.divmod(self._numbers(np.array([last])) + np.arange(1, count + 1), len(self.slots))
        times: Floats = _MONDAY + self.phase + weeks * _WEEK + np.take(self.slots, places) * self.step
        return times

    def seasons(self, length: int) -> tuple[float, ...]:
        week = len(self.slots)
        spans = (week / self.days, week) if self.step < DAY else (week, round(week * _YEAR / _WEEK, 2))
        return tuple(dict.fromkeys(span for span in spans if 2 <= span <= length / 2))

    def __str__(self) -> str:
        each = f"{len(self.slots) // self.days} times a day " * (self.step < DAY)
        return f"{EvenSteps(self.step, True)}, {each}on {_counted(self.days, 'day')} of the week"


@dataclass(frozen=True)
class Months:
    """`day` is that of the month, from 0, and stops at the month's end. With `working`, a weekend gives way."""

    months: int
    day: int
    working: bool = False

    def is_open(self, times: Floats) -> Booleans:
        return np.ones(len(times), bool)

    def steps(self, times: Floats) -> Integers:
        numbers = _months(times).astype(np.intp)
        return np.rint((numbers - numbers[-1]) / self.months).astype(np.intp)

    def following(self, last: float, count: int) -> Floats:
        return self.days(_months(np.array([last])) + self.months * np.arange(1, count + 1)) * DAY + last % DAY

    def days(self, months: Integers) -> Floats:
        """Since 1970, of the step in each of these months."""
        first, after = ((months + more).astype("M8[M]").astype("M8[D]") for more in (0, 1))
        days = np.minimum(first + self.day, after - 1)
        if self.working:
            days = np.busday_offset(days, 0, "backward" if self.day else "forward")
        return np.asarray(days.astype(np.int64), float)

    def seasons(self, length: int) -> tuple[float, ...]:
        return (12 / self.months,) if self.months <= 6 else ()

    def __str__(self) -> str:
        name, size = next(
            it for it in (("year", 12), ("quarter", 3), ("month", 1)) if self.months % it[1] == 0
        )
        return _counted(self.months // size, name)


def find_calendar(series: list[Floats], clock: bool, step: float | None = None) -> Calendar | None:
    """The calendar of several series of rising times, or None if none has two. `step` may be given."""
    gaps = np.concatenate([np.diff(times) for times in series])
    gaps, times = gaps[gaps > 0], np.concatenate(series)
    if step is None:
        if not len(gaps):
            return None
        if clock and np.median(gaps) > 27 * DAY and (months := _find_months(series, times)):
            return months
        step = _find_step(gaps, clock)
    if not clock:
        years = bool(((times > 1500) & (times < 2200)).all()) and abs(1 / step - round(1 / step)) < 0.05
        return EvenSteps(1 / round(1 / step) if years and step < 1 else step, False, years)
    return _find_open_hours(np.unique(times), step) or EvenSteps(step, True)


def regularity(calendar: Calendar, times: Floats) -> float:
    """The share of these rising times that are one step after the one before."""
    following = np.diff(calendar.steps(times)) == 1
    if isinstance(calendar, EvenSteps):
        following &= np.abs(np.diff(times) / calendar.step - 1) < 0.15
    return float(following.mean()) if len(following) else 0.0


def _months(times: Floats) -> Integers:
    return np.floor(times).astype("M8[s]").astype("M8[M]").astype(np.intp)


def _find_months(series: list[Floats], times: Floats) -> Months | None:
    gaps = np.concatenate([np.diff(_months(it)) for it in series])
    if not gaps.any():
        return None
    size, months, days = (
        int(_find_step(gaps[gaps > 0].astype(float), False) + 0.5),
        _months(times),
        times // DAY,
    )
    usual = int(np.median(days - Months(1, 0).days(months)))
    rules = [Months(size, 30), Months(size, usual), Months(size, 30, True), Months(size, 0, True)]
    misses = [np.abs(rule.days(months) - days) for rule in rules]
    best = int(np.argmin([np.count_nonzero(it) for it in misses]))
    # Holidays move a date a little, but steps of four weeks keep one length.
    weekly = misses[best].any() and not np.any(np.concatenate([np.diff(it // DAY) for it in series]) % 7)
    return rules[best] if np.quantile(misses[best], 0.9) <= 4 and not weekly else None


def _find_step(gaps: Floats, clock: bool) -> float:
    """The usual gap. If the common ones are small multiples of a shorter one, it is that."""
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    sizes, counts = np.unique(gaps, return_counts=True)
    common = counts >= 0.05 * len(gaps)
    if counts[common].sum() >= 0.6 * len(gaps) and not (sizes[common] % 1).any() and sizes[-1] < 2**53:
        divisor = float(np.gcd.reduce(sizes[common].astype(np.int64)))
        if divisor >= usual / 4:
            return divisor
    if clock and not (gaps % DAY).any():
        return usual
    near = gaps[np.abs(gaps - usual) < usual / 4]
    step = float(near.mean())
    rounded = float(_ROUND_STEPS[np.abs(_ROUND_STEPS - step).argmin()]) if clock else math.inf
    # A round step is taken if the jitter of the times leaves room for it.
    for guess in (rounded, *(float(f"{step:.{digits}g}") for digits in (1, 2, 3, 6))):
        if abs(guess - step) <= max(3 * near.std() / len(near), 0.02 * step * (guess == rounded)):
            return guess
    return float(f"{step:.12g}")


def _find_open_hours(times: Floats, step: float) -> OpenHours | None:
    if step < 60 or DAY % step or times[-1] - times[0] < (3 * DAY if step < DAY else 11 * DAY):
        return None
    a_day, phase = int(DAY // step), float(times[-1] % step)
    first, *_, last = numbers = np.unique(np.rint((times - _MONDAY - phase) / step).astype(np.intp))
    days, hours = np.divmod(numbers, a_day)
    chances = np.bincount(np.arange(first // a_day, last // a_day + 1) % 7, minlength=7)
    by_day = np.bincount(np.unique(days) % 7, minlength=7) / np.maximum(chances, 1)
    by_hour = np.bincount(hours, minlength=a_day)
    # One weekend is enough to go by, but another day may have been a holiday.
    weekend = not by_day[5:].any() and chances[5:].all()
    open_days = (by_day > _RARE * by_day.max()) | ((chances < 2) & ~(weekend & (np.arange(7) >= 5)))
    is_open = np.outer(open_days, by_hour > _RARE * by_hour.max()).ravel()
    filled = is_open[numbers % len(is_open)].sum() / (is_open.mean() * (last - first + 1))
    # Rows that are few anyway leave gaps by chance.
    if is_open.all() or filled < 0.6:
        return None
    return OpenHours(step, tuple(np.flatnonzero(is_open).tolist()), phase, int(open_days.sum()))


def _counted(count: float, noun: str) -> str:
    return f"{count:g} {noun}{'s' * (count != 1)}"
