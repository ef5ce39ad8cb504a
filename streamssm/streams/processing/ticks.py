"""Results at a fixed rate: the belief of every key at each tick of the stream's clock."""

import math
import re
from collections.abc import Callable, Hashable, Iterator
from fractions import Fraction

import numpy as np

from ..._kernels.core import FIELDS
from ..._stateful import State
from ..._types import Numbers
from ...errors import InvalidValueError
from ...filters.base import is_continuous
from ...filters.fusion import Fusion
from ...filters.results import Estimates, records_of, stack
from ..parsing.column_roles import Layout
from ..parsing.time_column import spell_time
from ..records import Row, Rows
from ..settings import Settings
from .keyed_filtering import KeyedFiltering, Outcome, Taken, brief
from .late_rows import Replaying
from .row_blocks import part

MAX_TICKS = 100_000  # between two rows


class Ticks:
    """A tick is a whole multiple of `every`. It falls due when a later row arrives, and moves no filter."""

    def __init__(
        self, settings: Settings, layout: Layout, tracks: KeyedFiltering, note: Callable[[str], object]
    ) -> None:
        self._layout, self._zone, self._tracks, self._note = layout, settings.timezone, tracks, note
        self._every = Fraction(f"{settings.every:.12g}")  # as typed, so that a tick and a row can coincide
        options, self._whole = tracks.driver.options, not is_continuous(tracks.driver.template)
        self._period, self._ttl = options["period"] or 1, options["ttl"] or math.inf
        if self._whole and not options["period"]:
            raise InvalidValueError("every needs a period as well, since the model moves in whole steps")
        self._next: int | None = None
        self._clock = -math.inf
        self._like: object = None  # a time as the input spells it
        self._inputs: dict[Hashable, Numbers] = {}
        self._due: list[tuple[Taken, object]] = []
        self._behind = False

    def between(self, rows: Rows) -> Iterator[Rows]:
        """The rows from one tick to the next. Each block must be filtered before the next is asked for."""
        assert rows.times is not None
        assert rows.stamps is not None
        clock, start = np.maximum.accumulate(rows.times), 0
        if self._next is None:
            self._next, self._like = self._first_from(float(clock[0])), rows.stamps[0]
        while True:
            tick = self._time(self._next)
            stop = int(np.searchsorted(clock, tick, "right"))
            if stop > start:
                yield from self._passed(part(rows, start, stop), float(clock[stop - 1]))
                start = stop
            if stop == len(clock):
                return
            if tick - self._clock > self._ttl:  # every key has expired
                self._next = max(self._next + 1, self._first_from(float(clock[stop])))
            elif tick > self._clock and min(clock[stop] - tick, self._ttl) > MAX_TICKS * float(self._every):
                self._note(
                    f"the gap before {rows.stamps[stop]} is over {MAX_TICKS:,} ticks long, and gets none"
                )
                self._next = max(self._next + 1, self._first_from(float(clock[stop])))
            else:
                self._tick(tick)

    def _passed(self, rows: Rows, clock: float) -> Iterator[Rows]:
        keys = rows.keys or [None] * len(rows.lines)
        if not self._behind and rows.keys and rows.times is not None and rows.times.min() < self._clock:
            late = np.flatnonzero(rows.times < self._clock - 10 * float(self._every)).tolist()
            if new := [keys[it] for it in late if keys[it] not in self._tracks.bank]:
                self._behind = True
                self._note(
                    f"key {new[0]} begins after the clock has passed it; --every needs the keys in time order"
                )
        self._clock = max(self._clock, clock)
        yield rows
        if rows.us is not None:
            self._inputs.update(zip(keys, rows.us.tolist(), strict=True))

    def finish(self) -> None:
        """The stream has ended, perhaps on a tick."""
        if self._next is not None and (tick := self._time(self._next)) <= self._clock:
            self._tick(tick)

    def restart(self) -> None:
        """The clock was wrong."""
        self._next, self._clock = None, -math.inf

    def collect(self) -> Outcome | None:
        if not self._due:
            return None
        (taken, results), self._due = zip(*self._due, strict=True), []
        charts = [it.chart for it in taken] if self._tracks.fixes else None
        stacked = stack(results)
        if isinstance(stacked, Estimates) and not isinstance(self._tracks.driver.template, Fusion):
            records_of(stacked)[:, FIELDS["step"]] -= 1  # that of the last row, since a tick is no step
        return Outcome(Rows.of([it.row for it in taken]), stacked, charts)

    def _time(self, index: int) -> float:
        return float(index * self._every - self._layout.origin)

    def _first_from(self, time: float) -> int:
        index = math.ceil((Fraction(time) + self._layout.origin) / self._every)
        return index - (self._time(index - 1) >= time)

    def _tick(self, time: float) -> None:
        tracks, stamp = self._tracks, self._stamp(time)
        blank, self._next = [math.nan] * len(self._layout.columns), (self._next or 0) + 1
        self._inputs = {key: u for key, u in self._inputs.items() if key in tracks.bank}
        for key in sorted(tracks.bank, key=str):
            last = tracks.driver.last_time(key)
            if last is not None and 0 <= time - last <= self._ttl:
                row = Row(0, None, key, stamp, time, blank, None)
                chart = tracks.fixes.charts.get(key) if tracks.fixes else None
                self._due.append((Taken(row, chart), brief(self._belief(key, time, last))))

    def _stamp(self, time: float) -> object:
        """All ticks are spelled alike, also those that fall on a whole second or at midnight."""
        stamp = spell_time(self._layout, self._zone, time, like=self._like)
        if not isinstance(stamp, str) or self._layout.time_format not in ("iso", "day-first", "month-first"):
            return stamp
        stamp += " 00:00:00" * (":" not in stamp and self._every % 86400 > 0)
        return re.sub(r"(\d\d:\d\d:\d\d)(?!\.)", r"\1.000000", stamp, count=1) if self._every % 1 else stamp

    def _belief(self, key: Hashable, time: float, last: float) -> object:
        """An input is taken to hold until the next row."""
        inputs = {"u": self._inputs[key]} if key in self._inputs else {}
        if isinstance(self._tracks.driver.template, Fusion | Replaying):
            return self._tracks.driver.member(key).at(time / self._period, **inputs)
        dt = (time - last) / self._period
        return self._tracks.bank[key].step(None, dt=round(dt) if self._whole else dt, **inputs)

    def state(self) -> State:
        return {"next": self._next, "clock": self._clock, "like": self._like, "inputs": self._inputs}

    def restore(self, state: State) -> None:
        self._next, self._clock, self._like = state["next"], state["clock"], state["like"]
        self._inputs = dict(state["inputs"])
