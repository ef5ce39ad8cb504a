"""Rows through the filter of their key, and each result back together with its row."""

from collections import deque
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from ..._kernels.core import Holding
from ..._kernels.geodesy import Chart
from ..._stateful import State
from ...errors import StreamSSMError
from ...filters.bank import BankDriver, FilterBank
from ...filters.results import stack
from ..records import Row, Rows
from .alarms import Alarms, Score
from .angles import Angles
from .fixes import Fixes
from .sensor_rows import SensorRows

Refusal = tuple[Row, StreamSSMError]


class Outcome(NamedTuple):
    """Results with a leading time axis, the rows that they are about, their charts, and their alarm scores."""

    rows: Rows
    results: Any
    charts: list[Chart | None] | None
    scores: list[list[Any]] | None = None
    stamps: list[object] | None = (
        None  # the times that the results are about, where those are not the rows' own
    )


class Taken(NamedTuple):
    """A row that a filter has taken, with what its result will need."""

    row: Row
    chart: Chart | None
    score: Score | None = None
    stamp: object = None


class KeyedFiltering:
    """A bank, the rows that await a lagged result, and the parts that stand between a row and its filter.

    If the filters take late rows, `spell` writes a time as a given stamp is written.
    """

    def __init__(
        self,
        bank: FilterBank,
        strict: bool,
        fixes: Fixes | None = None,
        angles: Angles | None = None,
        sensors: SensorRows | None = None,
        alarms: Alarms | None = None,
        spell: Callable[[float, object], object] | None = None,
    ) -> None:
        self.bank, self.driver, self._strict = bank, BankDriver(bank), strict
        self.fixes, self.angles, self.sensors, self.alarms = fixes, angles, sensors, alarms
        self._spell = spell
        self._parts = [it for it in (fixes, angles, sensors, alarms) if it]
        self._lagged = hasattr(self.driver.template, "flush")
        self._ttl = (fixes or angles) and self.driver.options["ttl"]
        self._together = self.driver.compact and not (strict or fixes or angles or sensors)
        self.waiting: dict[Hashable, deque[Taken]] = {}
        self._done: list[tuple[Taken, object]] = []
        self._users_hook = bank.on_drop
        if fixes or angles or self._lagged:
            bank.on_drop = self._dropped

    def release(self) -> None:
        """Give the bank back as it came."""
        self.bank.on_drop = self._users_hook

    def state(self) -> State:
        waiting = [
            [(row, chart and chart.numbers(), score) for row, chart, score, _ in rows]
            for rows in self.waiting.values()
        ]
        parts = {name: value for it in self._parts for name, value in it.state().items()}
        return {"charts": {}, "waiting": waiting} | parts

    def restore(self, state: State) -> None:
        for it in self._parts:
            it.restore(state)
        for rows in filter(None, state["waiting"]):
            held = deque(
                Taken(Row(*row), chart and Chart.from_numbers(chart), *more) for row, chart, *more in rows
            )
            self.waiting[held[0].row.key] = held

    def step(self, rows: Rows, refused: list[Refusal]) -> Outcome | None:
        """A row that the filter refuses joins `refused`. If strict, the rows after it are not tried."""
        with Holding(self.bank):
            outcome = (self._step_together if self._together else self._step_singly)(rows, refused)
            if outcome:
                self.driver.settle(outcome.results)
        return outcome

    def expire(self, now: float) -> Outcome | None:
        self.driver.expire(now)
        if self.alarms:
            self.alarms.driver.expire(now)
        return self._collect()

    def restart(self, key: Hashable) -> None:
        with Holding(self.bank):
            self.driver.evict(key)
        if self.alarms:
            self.alarms.driver.evict(key)

    def _step_singly(self, rows: Rows, refused: list[Refusal]) -> Outcome | None:
        for row in rows.each():
            try:
                self._step_one(row)
            except StreamSSMError as error:
                refused.append((row, error))
                if self._strict:
                    break
        return self._collect()

    def _step_together(self, rows: Rows, refused: list[Refusal]) -> Outcome | None:
        errors: dict[int, StreamSSMError] = {}
        keys = rows.keys or [None] * len(rows.lines)
        results = self.driver.step_parsed(keys, rows.ys, rows.times, rows.us, errors.__setitem__)
        if errors:
            each = rows.each()
            refused += ((each[index], error) for index, error in errors.items())
            rows = rows.without(errors)
        return (
            Outcome(rows, results, None, self.alarms.score_many(rows) if self.alarms else None)
            if rows.lines
            else None
        )

    def _step_one(self, row: Row) -> None:
        key, y, chart = row.key, row.y, None
        if self._ttl and self._has_expired(row, self._ttl):
            self.driver.evict(key)  # the bank would do so only in its step, which already needs a new chart
        if self.fixes:
            y, chart = self.fixes.place(row, not self.sensors or self.sensors.reads_first_column(row))
        if self.angles:
            y = self.angles.unwrap(row, y)
        if self.sensors:
            reading, keywords = self.sensors.reading(row, y, chart)
            result = self.bank.step(key, reading, row.time, row.u, **keywords)
        else:
            result = self.bank.step(key, y[0] if type(y) is list and len(y) == 1 else y, row.time, row.u)
        if self.fixes:
            self.fixes.keep(row)
        if self.angles:
            self.angles.keep(
                row, y, (self.driver.member(key).filter.estimate if self._lagged else result).mean
            )
        score = self.alarms.score(row, y) if self.alarms else None
        if not self._lagged:
            self._done.append(
                (Taken(row, chart, score, self._spell and self._now(row, self._spell)), brief(result))
            )
            return
        waiting = self.waiting.setdefault(key, deque())
        waiting.append(Taken(row._replace(original=None), chart, score))
        if result is not None:
            self._done.append((waiting.popleft(), brief(result)))

    def _now(self, row: Row, spell: Callable[[float, object], object]) -> object:
        """The result of a late row is about the latest time of its key."""
        latest = self.driver.last_time(row.key)
        return row.stamp if latest is None or latest == row.time else spell(latest, row.stamp)

    def _has_expired(self, row: Row, ttl: float) -> bool:
        last = self.driver.last_time(row.key)
        return row.time is not None and last is not None and row.time - last > ttl

    def _dropped(self, key: Hashable, member: Any) -> None:
        for it in (self.fixes, self.angles):
            if it:
                it.forget(key)
        if self._lagged:
            self._drain(key, member)
        if self._users_hook:
            self._users_hook(key, member)

    def _drain(self, key: Hashable, member: Any) -> None:
        self._done += zip(self.waiting.pop(key, ()), map(brief, member.flush()), strict=True)

    def flush(self) -> Outcome | None:
        """The results that are still owed at the end of the stream, in the order of their rows."""
        with Holding(self.bank):
            for key in list(self.waiting):
                self._drain(key, self.driver.member(key))
        self._done.sort(key=lambda done: (done[0].row.time or 0, done[0].row.line))
        return self._collect()

    def _collect(self) -> Outcome | None:
        if not self._done:
            return None
        (taken, results), self._done = zip(*self._done, strict=True), []
        rows, charts, scores, stamps = map(list, zip(*taken, strict=True))
        marks = list(map(list, zip(*scores, strict=True))) if self.alarms else None
        return Outcome(
            Rows.of(rows),
            stack(results),
            charts if self.fixes else None,
            marks,
            stamps if self._spell else None,
        )


def brief(result: object) -> object:
    """Without its particles, if it has any."""
    return result._summary() if hasattr(result, "_summary") else result
