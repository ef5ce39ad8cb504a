"""Times that a wall clock shows twice: in the hour that repeats in autumn, and each day if there is no date."""

import functools
import math
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from ..._stateful import State
from ..._types import Floats
from ..transport.base import Note

_DAY = 86400
_APPROACH = 3 * 3600  # for how long before a clock change the rows' rhythm is followed
_JITTER = 300  # a step back that is shorter than this is a late row, not the hour's second round


def _offset(zone: tzinfo, time: float) -> float:
    return (datetime.fromtimestamp(time, zone).utcoffset() or timedelta()).total_seconds()


@functools.lru_cache(maxsize=1024)
def _setback(zone: tzinfo, day: int) -> tuple[int, float] | None:
    """When clocks are set back, on this day since 1970 or the next, and by how many seconds."""
    early, late = day * _DAY, (day + 2) * _DAY
    try:
        before, after = _offset(zone, early), _offset(zone, late)
    except (ValueError, OverflowError, OSError):
        return None
    while before > after and late - early > 1:
        middle = (early + late) // 2
        early, late = (middle, late) if _offset(zone, middle) == before else (early, middle)
    return (late, before - after) if before > after else None


class RepeatedHour:
    """A time in the repeated hour is read as its first occurrence. This moves it on once its key has been past it."""

    def __init__(self, zone: tzinfo, origin: int, note: Note) -> None:
        self._zone, self._origin, self._note = zone, origin, note
        self._latest: dict[str | None, tuple[float, float]] = {}  # each key's last time and interval
        self._said = False

    def state(self) -> State:
        return {"latest": [(key, *pair) for key, pair in self._latest.items()]}

    def restore(self, state: State) -> None:
        self._latest = {key: (last, step) for key, last, step in state["latest"]}

    def settle(self, times: Floats, keys: Sequence[str] | None, is_local: Callable[[int], bool]) -> None:
        days = np.unique((times[np.isfinite(times)] + self._origin) // _DAY).tolist()
        for change, length in sorted({it for day in days if (it := _setback(self._zone, int(day)))}):
            start = change - length - self._origin
            for row in np.flatnonzero((times >= start - _APPROACH) & (times < start + length)).tolist():
                key, time = keys[row] if keys else None, float(times[row])
                last, step = self._latest.get(key, (-math.inf, math.inf))
                again = last - time > _JITTER or (last >= time and step > length / 2)
                if time >= start and again and last - time < 2 * length and is_local(row):
                    times[row] = time = time + length
                    if not self._said:
                        self._said = True
                        self._note(
                            "clocks go back, and the second round of the repeated hour counts as winter time"
                        )
                self._latest[key] = time, time - last if time > last else step


class Midnight:
    """Counts the days of a stream whose times have no date."""

    def __init__(self, note: Note) -> None:
        self._note, self._days, self._last = note, 0, 0.0

    def state(self) -> State:
        return {"days": self._days, "last": self._last}

    def restore(self, state: State) -> None:
        self._days, self._last = int(state["days"]), float(state["last"])

    def settle(self, times: Floats, keys: Sequence[str] | None, is_local: Callable[[int], bool]) -> None:
        for row, time in enumerate(times.tolist()):
            if not 0 <= time <= _DAY:
                continue
            if self._days and time - self._last > _DAY - _JITTER:  # late, from just before midnight
                times[row] += (self._days - 1) * _DAY
                continue
            if self._last - time > _DAY / 2:
                self._days += 1
                if self._days == 1:
                    self._note("the times have no date and pass midnight, so a new day is taken to begin")
            times[row], self._last = time + self._days * _DAY, time
