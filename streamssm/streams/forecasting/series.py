"""The rows of each key, put in order and on the steps of a calendar."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arguments import show
from ..._types import Floats, Integers
from ...errors import InvalidValueError
from ..records import Reject, Rows
from .calendars import DAY, Calendar, EvenSteps, Months, OpenHours, find_calendar, regularity
from .stamps import Stamps

_OWN_CALENDAR = 5  # rows, from which a key that does not fit the common calendar may have another
_REGULAR = 0.7  # the share of rows that are one step after the last


@dataclass
class KeyedSeries:
    """`rows` are in time order. `times` are on the clock that the calendar goes by, and `steps` end with 0."""

    key: str | None
    rows: Rows
    calendar: Calendar
    times: Floats
    steps: Integers
    on_wall: bool = False  # whether that clock is the one on the wall

    def values(self, column: int) -> tuple[Integers, Floats]:
        """The steps that have a value, and the mean of those at each."""
        ys = self.rows.ys[:, column]
        steps, places = np.unique(self.steps[~np.isnan(ys)], return_inverse=True)
        return steps, np.bincount(places, ys[~np.isnan(ys)]) / np.bincount(places)

    def latest(self, column: int, count: int) -> Floats:
        """The values of at most `count` steps, with NaN for those that have none."""
        steps, ys = self.values(column)
        table = np.full(min(count, 1 - self.steps[0]), np.nan)
        table[steps[steps > -len(table)] - 1] = ys[steps > -len(table)]
        return table


def arrange(
    rows: Rows, stamps: Stamps, step: float | None, reject: Callable[[Reject], object]
) -> list[KeyedSeries]:
    """A series for each key. With a `step`, each time counts as the start of the step that it is in."""
    places: dict[str | None, list[int]] = {}
    for place, key in enumerate(rows.keys or [None] * len(rows.lines)):
        places.setdefault(key, []).append(place)
    keyed = {key: rows.take(own) for key, own in places.items()}
    if rows.times is None:
        counts = {key: np.arange(1 - len(own.lines), 1) for key, own in keyed.items()}
        return [
            KeyedSeries(key, keyed[key], EvenSteps(1, False), it.astype(float), it)
            for key, it in counts.items()
        ]
    keyed = {key: _in_order(own, reject) for key, own in keyed.items()}
    plain = {key: _times(own) + stamps.origin for key, own in keyed.items()}
    walls = {key: plain[key] + stamps.offsets(_times(own), own.stamps or []) for key, own in keyed.items()}
    if step is not None:
        monday = 4 * DAY * stamps.clock
        plain, walls = (
            {key: it - (it - monday) % step for key, it in each.items()} for each in (plain, walls)
        )
    common = find_calendar([np.sort(it) for it in walls.values()], stamps.clock, step)
    if common is None:
        raise InvalidValueError("no series has two times, so its step is not known; --period gives it")
    found = []
    for key, own in keyed.items():
        calendar = (
            common if step or len(keyed) == 1 else _calendar_of(np.sort(walls[key]), common, stamps.clock)
        )
        # Hours go on evenly when the clock is put forward or back. Days and opening hours do not.
        on_wall = not (isinstance(calendar, EvenSteps) and calendar.step < DAY)
        times = (walls if on_wall else plain)[key]
        if not (is_open := calendar.is_open(times)).all():
            for row in np.flatnonzero(~is_open).tolist():
                reject(
                    _refusal(own, row, "is on a weekday or at an hour that the series otherwise leaves out")
                )
            own, times = own.take(np.flatnonzero(is_open).tolist()), times[is_open]
        found.append(KeyedSeries(key, own, calendar, times, calendar.steps(times), on_wall))
    return found


def _calendar_of(times: Floats, common: Calendar, clock: bool) -> Calendar:
    """A key's own calendar, if it has a regular one, or if the common one has no place for it."""
    fits = common.is_open(times).mean() > 0.9
    # Months fit any dates that are a month apart, whatever their day.
    if fits and type(common) is not Months and regularity(common, times) >= _REGULAR:
        return common
    if len(times) >= _OWN_CALENDAR or not fits:
        own = find_calendar([times], clock)
        if own is not None and (regularity(own, times) >= _REGULAR or not fits):
            return own
    return common if fits or not isinstance(common, OpenHours) else EvenSteps(common.step, True)


def _times(rows: Rows) -> Floats:
    assert rows.times is not None
    return rows.times


def _in_order(rows: Rows, reject: Callable[[Reject], object]) -> Rows:
    """Sorted, and without the few rows at either end whose times are far from all the others."""
    order = np.argsort(_times(rows), kind="stable")
    for _ in range(2):
        while count := _wild_at_end(_times(rows)[order], order):
            for row in order[-count:].tolist():
                reject(_refusal(rows, row, "is far from all the others"))
            order = order[:-count]
        order = order[::-1]
    return rows.take(order.tolist())


def _wild_at_end(times: Floats, places: Integers) -> int:
    """How many of these sorted times are wild, at their end. `places` say where each came in the file."""
    if len(times) < 4:
        return 0
    gaps, most = np.abs(np.diff(times)), max(1, len(times) // 10)
    count = 1 + int(gaps[: -most - 1 : -1].argmax())
    gap, others, order, own = gaps[-count], gaps[:-count], places[:-count], places[-count:]
    if not others.any() or gap <= 2 * others.max():
        return 0
    # A time that breaks the file's order need not be as far out. Several that do not are a real gap.
    among = order.min() < own.min() and own.max() < order.max()
    if among and abs(np.sign(np.diff(order)).sum()) == len(order) - 1:
        return count
    far = gap > max(others.sum(), 20 * np.median(others[others > 0]))
    return count if far and count == 1 else 0


def _refusal(rows: Rows, row: int, why: str) -> Reject:
    return Reject(rows.lines[row], f"the time {show((rows.stamps or [])[row])} {why}", rows.originals[row])
