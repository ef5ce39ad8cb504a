"""Positions in degrees: onto each key's plane, in metres, and back."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.geodesy import Chart, unfold
from ..._stateful import State
from ..._types import Floats
from ...errors import InvalidValueError
from ...filters.adaptive import AdaptiveEstimates
from ..records import Row
from .traits import state_names

# In seconds: the least wait, the longest time for which a receiver's fix stands, and that if it keeps a steady beat.
_FIRST_WAIT, _LONGEST, _LONGEST_STEADY = 0.9, 15, 120
_STEADY = 1.25
_NAN = math.nan


class LastFix(NamedTuple):
    """What a key's receiver last said, and the rhythm in which it says something new."""

    latitude: float
    longitude: float
    altitude: float
    seen: float  # the time of its latest row
    counted: float  # when it last counted as evidence
    changed: float  # when it first came
    # How long each of the three fixes before it stood, newest first: 0 if it was given once, NaN if there was none.
    stood: float = _NAN
    stood_before: float = _NAN
    stood_first: float = _NAN


class Fixes:
    """For each key, the chart of its track and its last fix.

    A logger that is faster than its receiver writes each fix several times. So a row with the very coordinates of
    the one before counts as missing, until twice the time has passed for which such fixes usually stand. After
    that it is evidence of standing still. `in_seconds` is whether the times are known to be seconds.
    """

    def __init__(self, altitude: bool, in_seconds: bool) -> None:
        self._altitude, self._first_wait = altitude, _FIRST_WAIT * in_seconds
        self.charts: dict[Hashable, Chart] = {}
        self._last: dict[Hashable, LastFix] = {}  # by key, or by key and sensor
        self._sensors: set[str] = set()
        self.repeats = 0
        self._pending: tuple[Chart | None, LastFix | None, bool] = (None, None, False)

    def place(self, row: Row, fixed: bool) -> tuple[list[float], Chart | None]:
        """The row's values with its position on the plane, and its chart. Nothing changes before `keep`.

        `fixed` is whether the row's sensor reads a position at all.
        """
        latitude, longitude, *rest = row.y
        chart, last = self.charts.get(row.key), self._last.get(_receiver(row))
        if not fixed or latitude != latitude or longitude != longitude:
            self._pending = chart, None, False
            return [_NAN, _NAN, *rest], chart
        time = row.time if row.time is not None else last.seen + 1 if last else 0
        altitude, repeated = rest[0] if self._altitude else _NAN, False
        if last is None:
            fix = LastFix(latitude, longitude, altitude, time, time, time)
        elif time < last.seen:
            fix = last
        elif latitude != last.latitude or longitude != last.longitude:
            stood = time - last.changed if last.seen > last.changed else 0
            fix = LastFix(latitude, longitude, altitude, time, time, time, stood, *last[6:8])
        else:
            repeated = time == last.counted or time - last.counted < self._wait(last)
            fix = last._replace(altitude=altitude, seen=time, counted=last.counted if repeated else time)
            if repeated and altitude == last.altitude:
                rest[0] = _NAN
        if not repeated:
            chart = chart.follow(latitude, longitude) if chart else Chart(latitude, longitude)
        self._pending = chart, fix, repeated
        return [*((_NAN, _NAN) if repeated or chart is None else chart.position), *rest], chart

    def _wait(self, last: LastFix) -> float:
        stood = sorted(it for it in last[6:] if it == it)
        usual = stood[(len(stood) - 1) // 2] if stood else 0
        steady = len(stood) == 3 and stood[2] <= _STEADY * stood[0]
        # A fix that stands longer than that is of something at rest, whose last digit changes now and then.
        return max(self._first_wait, 2 * usual if usual <= (_LONGEST_STEADY if steady else _LONGEST) else 0)

    def keep(self, row: Row) -> None:
        """The filter has taken the row that was last placed."""
        chart, fix, repeated = self._pending
        if chart:
            self.charts[row.key] = chart
        if fix:
            self._last[_receiver(row)] = fix
            if row.sensor is not None:
                self._sensors.add(row.sensor)
        self.repeats += repeated

    def forget(self, key: Hashable) -> None:
        self.charts.pop(key, None)
        for receiver in (key, *((key, sensor) for sensor in self._sensors)):
            self._last.pop(receiver, None)

    def state(self) -> State:
        return {
            "charts": {key: chart.numbers() for key, chart in self.charts.items()},
            "fixes": [list(self._last), np.array(list(self._last.values()), float)],
            "repeated_fixes": self.repeats,
        }

    def restore(self, state: State) -> None:
        self.charts = {key: Chart.from_numbers(numbers) for key, numbers in state["charts"].items()}
        keys, numbers = state.get("fixes", ([], np.empty(0)))
        self._last = dict(zip(keys, map(LastFix._make, numbers.tolist()), strict=True))
        self._sensors = {it[1] for it in keys if isinstance(it, tuple)}
        self.repeats = int(state.get("repeated_fixes", 0))


def _receiver(row: Row) -> Hashable:
    return row.key if row.sensor is None else (row.key, row.sensor)


def horizontal_states(model: object, dims: int) -> list[int]:
    """The states that come in pairs of north and east: the position, and then any velocity and acceleration."""
    axes = ("north", "east", "up")[:dims]
    names = state_names(model, axes) if getattr(model, "n_observed", dims) == dims else []
    if names[:dims] != list(axes):
        raise InvalidValueError(
            f"latlon needs a local_level, constant_velocity or constant_acceleration model with dims = {dims}, "
            "or another whose first states are the position"
        )
    pairs = [(f"north{it}", f"east{it}") for it in ("", "_velocity", "_acceleration")]
    return [names.index(name) for pair in pairs if set(pair) <= set(names) for name in pair]


def on_the_globe(
    mean: Floats, sd: Floats, results: Any, charts: list[Chart | None], horizontal: list[int]
) -> list[Floats]:
    """Put `mean` and `sd` in degrees and in metres north and east. Returns speed and course, if there are any."""
    level, cov = np.ascontiguousarray(mean[:, horizontal]), results.cov
    turn = unfold(charts, level)[:, None]
    level[[chart is None for chart in charts]] = np.nan
    north, east = horizontal[::2], horizontal[1::2]
    along, across, both = cov[:, north, north], cov[:, east, east], cov[:, north, east]
    with np.errstate(invalid="ignore"):
        moved = np.sin(turn) ** 2 * (across - along) + np.sin(2 * turn) * both
        turned = np.sqrt(np.stack([along + moved, across - moved], axis=2).reshape(level.shape))
    # An axis that is unknown does not spoil the other.
    spread = np.where(np.isfinite(turned), turned, sd[:, horizontal])
    spread[np.isnan(spread)] = np.inf
    mean[:, horizontal], sd[:, horizontal] = level, spread
    if len(horizontal) == 2:
        return []
    known = np.isfinite(spread[:, 2]) & np.isfinite(spread[:, 3])
    if isinstance(results, AdaptiveEstimates):
        # It knows no noise for an axis that has never changed, but from the second fix it knows the velocity.
        known |= level[:, 2:4].any(axis=1) | np.isfinite(results.innovation[:, 0])
    northward, eastward = np.where(known[:, None], level[:, 2:4], np.nan).T
    # The second remainder is for a tiny negative angle, which the first rounds up to 360.
    return [np.hypot(northward, eastward), np.degrees(np.arctan2(eastward, northward)) % 360 % 360]
