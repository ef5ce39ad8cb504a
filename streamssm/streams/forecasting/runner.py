"""Reads all the rows of a source, and then writes a forecast of each key's columns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from ...errors import InvalidValueError
from ...filters.averaging.average import LARGEST, ModelAverage
from ...filters.averaging.family import for_forecasts
from ...filters.averaging.quantiles import quantiles
from ...filters.labels import distinct
from ..parsing.column_roles import Layout, find_layout
from ..parsing.order import read_in_order
from ..parsing.rows import Parser
from ..records import Batch, Reject, Rows, Table
from ..runtime.runner import Results, Runner
from ..settings import Settings
from ..transport.base import Note
from .calendars import Calendar, Months, OpenHours, regularity
from .seasons import find_season
from .series import KeyedSeries, arrange
from .stamps import Stamps

_MEMORY = 1024
_KEYS_FOR_A_SEASON, _STEPS_FOR_A_SEASON = 6, 6000  # the most that the search for one looks at


@dataclass(frozen=True)
class ForecastOptions:
    """`seasons` is None if they are to be found. `history` is how many of the latest rows to write first."""

    steps: int
    probability: float
    seasons: tuple[float, ...] | None
    log: bool | None
    trend: bool | None
    period: float | None
    history: int


class ForecastRunner(Runner):
    """`on_note` gets the doubts, and `on_fact` what was found."""

    def __init__(
        self,
        source: object,
        sink: object,
        settings: Settings,
        options: ForecastOptions,
        rejects: object,
        on_note: Note,
        on_fact: Note,
    ) -> None:
        super().__init__(source, sink, rejects=rejects, strict=settings.strict, on_note=on_note)
        self._settings, self._options, self._fact = settings, options, on_fact
        self._reading: tuple[Layout, Parser] | None = None
        self._rows: list[Rows] = []
        self._futures: dict[tuple[object, ...], list[object]] = {}

    def _read(self) -> Iterator[Batch]:
        return read_in_order(self._input.source, self._settings.wishes)

    def _process(self, batch: Batch) -> Results:
        if not batch.records:
            return [], batch.rejects
        layout, parser = self._reading = self._reading or self._begin(batch)
        rows, rejects = parser.parse(batch)
        self._counters.read -= len(batch.records) - len(rows.lines) - len(rejects)  # padding
        too_large = np.abs(rows.ys) > LARGEST
        faults = {}
        for row, column in np.argwhere(too_large | ((rows.ys <= 0) & bool(self._options.log))).tolist():
            why = "is too large" if too_large[row, column] else "must be positive under --log"
            faults[row] = f"{layout.columns[column]} is {rows.ys[row, column]:g}, and {why}"
        self._rows.append(rows.without(faults) if faults else rows)
        rejects += [Reject(rows.lines[row], cause, rows.originals[row]) for row, cause in faults.items()]
        return [], sorted(rejects + batch.rejects, key=lambda reject: reject.line)

    def _begin(self, batch: Batch) -> tuple[Layout, Parser]:
        settings = self._settings
        try:
            layout = find_layout(batch, settings.wishes, self._input.source, None, False)
        except InvalidValueError as error:
            raise InvalidValueError(f"{self._input.name}: {error}") from None
        if self._options.period and not layout.time:
            raise InvalidValueError("--period needs a column of times")
        self._fact(f"forecasting {layout}")
        return layout, Parser(
            layout, settings.timezone, settings.wishes.missing, None, False, note=self._note
        )

    def _flush(self) -> Results:
        parts, self._rows = [it for it in self._rows if it.lines], []
        stopped = self._run.stopping or (self._settings.strict and self._counters.rejected)
        if self._reading is None or not parts or stopped:
            return [], []
        layout, rejects = self._reading[0], list[Reject]()
        rows = _joined(parts)
        stamps = Stamps(layout, self._settings.timezone, rows.times)
        series = arrange(rows, stamps, self._options.period, rejects.append)
        rejects.sort(key=lambda reject: reject.line)
        if rejects and self._settings.strict:
            return [], rejects
        self._counters.keys = len(series)
        self._doubt(series)
        seasons = self._seasons(series, layout)
        labels = ["key"] * (layout.key is not None) + ["time"] * bool(layout.time)
        names = [f"{name}{end}" for name in layout.columns for end in ("", "_lower", "_upper")]
        columns: list[list[object]] = [[] for _ in (*labels, "ahead", *names)]
        for one in series:
            for column, cells in zip(columns, self._cells(one, seasons[one.calendar], stamps), strict=True):
                column += cells
        # Every row has gone into a forecast, and no row of the output is one's result.
        counters = self._counters
        counters.ticks, counters.unwritten = len(columns[0]), sum(len(one.steps) for one in series)
        return [
            Table(tuple(distinct([*labels, "ahead", *names])), columns, tuple(range(len(labels))))
        ], rejects

    def _doubt(self, series: list[KeyedSeries]) -> None:
        shared = sum(int((np.diff(one.steps) == 0).sum()) for one in series)
        if shared and not self._options.period:
            self._note(
                f"rows that share a step are averaged, which leaves {shared:,} fewer; "
                "--key tells series apart, and --period sets the step"
            )
        longest = max(series, key=lambda one: len(one.steps))
        if len(longest.steps) > 4 and regularity(longest.calendar, np.unique(longest.times)) < 0.7:
            self._note("many steps have no row, and count as missing, not as 0; --period sets the step")

    def _seasons(self, series: list[KeyedSeries], layout: Layout) -> dict[Calendar, list[tuple[float, ...]]]:
        """For each calendar, those of each column."""
        alike: dict[Calendar, list[KeyedSeries]] = {}
        for one in sorted(series, key=lambda one: -len(one.steps)):
            alike.setdefault(one.calendar, []).append(one)
        found, facts = {}, []
        for calendar, members in alike.items():
            found[calendar] = [self._seasons_of(members, column) for column in range(len(layout.columns))]
            for name, seasons in zip(layout.columns, found[calendar], strict=True):
                lengths = (
                    "a season of " + " and ".join(f"{it:g}" for it in seasons) if seasons else "no season"
                )
                whose = f"{name} has " * (len(set(found[calendar])) > 1)
                facts.append(f"steps of {calendar}; " * bool(layout.time) + whose + lengths)
        for fact in list(dict.fromkeys(facts))[:10]:
            self._fact(fact)
        return found

    def _seasons_of(self, members: list[KeyedSeries], column: int) -> tuple[float, ...]:
        calendar, given = members[0].calendar, self._options.seasons
        if given is not None and isinstance(calendar, OpenHours):
            # A day or a week may have been counted with its closed steps.
            week, a_week = len(calendar.slots), 7 * 86400 / calendar.step
            return tuple(
                sorted({{a_week: week, a_week / 7: week / calendar.days}.get(it, it) for it in given} - {1})
            )
        if given is not None:
            return given
        known = calendar.seasons(1 - int(members[0].steps[0]))
        if isinstance(calendar, Months):
            return known
        series = [one.latest(column, _STEPS_FOR_A_SEASON) for one in members[:_KEYS_FOR_A_SEASON]]
        other = find_season(series, known)
        return known if other is None else tuple(sorted((*known, other)))

    def _cells(
        self, one: KeyedSeries, seasons: list[tuple[float, ...]], stamps: Stamps
    ) -> list[list[object]]:
        """The columns of one key's rows."""
        steps, start = self._options.steps, max(0, len(one.steps) - self._options.history)
        blank: list[object] = [None] * (len(one.steps) - start)
        cells: list[list[object]] = [] if one.key is None else [[one.key] * (len(blank) + steps)]
        if one.rows.stamps is not None:
            cells.append(one.rows.stamps[start:] + self._future(one, stamps))
        cells.append([*one.steps[start:].tolist(), *range(1, steps + 1)])
        for column, own in enumerate(seasons):
            median, lower, upper = self._forecast(one, column, own).tolist()
            cells += [one.rows.ys[start:, column].tolist() + median, blank + lower, blank + upper]
        return cells

    def _future(self, one: KeyedSeries, stamps: Stamps) -> list[object]:
        past, written = one.rows.times, one.rows.stamps
        assert past is not None
        assert written is not None
        if (alike := (one.calendar, one.times[-1], written[-1])) not in self._futures:
            times = one.calendar.following(one.times[-1], self._options.steps) - stamps.origin
            times = stamps.from_wall(times, written[-1]) if one.on_wall else times
            self._futures[alike] = stamps.spell(times, past, written)
        return self._futures[alike]

    def _forecast(self, one: KeyedSeries, column: int, seasons: tuple[float, ...]) -> Floats:
        """The medians, and the ends of the intervals. They are NaN for a column with no value."""
        options, (steps, ys) = self._options, one.values(column)
        if not len(ys):
            return np.full((3, options.steps), math.nan)
        average = ModelAverage(
            for_forecasts(seasons, options.trend, None, None), options.log, _MEMORY, False, True
        )
        for y, gap in zip(ys.tolist(), (np.diff(steps, append=1) - 1).tolist(), strict=True):
            average.learn(y, {})
            if gap:
                average.skip(gap)
        tail = (1 - options.probability) / 2
        return quantiles(average, [{}] * options.steps, [0.5, tail, 1 - tail])


def _joined(parts: list[Rows]) -> Rows:
    return Rows._make(
        None
        if it[0] is None
        else np.concatenate(it)
        if isinstance(it[0], np.ndarray)
        else [x for own in it for x in own]
        for it in zip(*parts, strict=True)
    )
