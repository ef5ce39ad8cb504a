"""Rows through the filter of their key, and each result back together with its row."""

from collections import deque
from collections.abc import Hashable
from typing import Any, NamedTuple

from ..._kernels.geodesy import Chart
from ..._stateful import State
from ...errors import StreamSSMError
from ...filters.bank import BankDriver, FilterBank
from ...filters.results import stack
from ..records import Row, Rows

Refusal = tuple[Row, StreamSSMError]


class Outcome(NamedTuple):
    """Results with a leading time axis, the rows that they are about, and the charts that they are on."""

    rows: Rows
    results: Any
    charts: list[Chart | None] | None


class KeyedFiltering:
    """A bank, and for each of its keys the chart of its positions and the rows that await a lagged result."""

    def __init__(self, bank: FilterBank, latlon: bool, strict: bool) -> None:
        self.bank, self.driver, self._latlon, self._strict = bank, BankDriver(bank), latlon, strict
        self._lagged, self._ttl = hasattr(self.driver.template, "flush"), self.driver.options["ttl"]
        self.charts: dict[Hashable, Chart] = {}
        self.waiting: dict[Hashable, deque[tuple[Row, Chart | None]]] = {}
        self._done: list[tuple[Row, Chart | None, object]] = []
        self._users_hook = bank.on_drop
        if latlon or self._lagged:
            bank.on_drop = self._dropped

    def release(self) -> None:
        """Give the bank back as it came."""
        self.bank.on_drop = self._users_hook

    def state(self) -> State:
        waiting = [
            [(row, chart and chart.numbers()) for row, chart in rows] for rows in self.waiting.values()
        ]
        return {"charts": {key: chart.numbers() for key, chart in self.charts.items()}, "waiting": waiting}

    def restore(self, state: State) -> None:
        self.charts = {key: Chart.from_numbers(numbers) for key, numbers in state["charts"].items()}
        for rows in filter(None, state["waiting"]):
            held = deque((Row(*row), numbers and Chart.from_numbers(numbers)) for row, numbers in rows)
            self.waiting[held[0][0].key] = held

    def step(self, rows: Rows, refused: list[Refusal]) -> Outcome | None:
        """A row that the filter refuses joins `refused`. If strict, the rows after it are not tried."""
        together = self.driver.compact and not (self._latlon or self._strict)
        outcome = (self._step_together if together else self._step_singly)(rows, refused)
        if outcome:
            self.driver.settle(outcome.results)
        return outcome

    def expire(self, now: float) -> Outcome | None:
        self.driver.expire(now)
        return self._collect()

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
        return Outcome(rows, results, None) if rows.lines else None

    def _step_one(self, row: Row) -> None:
        key, y, chart = row.key, row.y, None
        if self._latlon:
            chart = None if self._has_expired(row) else self.charts.get(key)
            if y[0] == y[0] and y[1] == y[1]:
                chart = chart.follow(*y) if chart else Chart(*y)
                y = chart.position
            else:
                y = (None, None)
        elif type(y) is list and len(y) == 1:
            y = y[0]
        result = self.bank.step(key, y, row.time, row.u)
        if chart:
            self.charts[key] = chart
        if not self._lagged:
            self._done.append((row, chart, _brief(result)))
            return
        waiting = self.waiting.setdefault(key, deque())
        waiting.append((row._replace(original=None), chart))
        if result is not None:
            self._done.append((*waiting.popleft(), _brief(result)))

    def _has_expired(self, row: Row) -> bool:
        """The bank drops such a key only in its next step, which already needs the new chart."""
        last = self.driver.last_time(row.key) if self._ttl else None
        return row.time is not None and last is not None and row.time - last > self._ttl

    def _dropped(self, key: Hashable, member: Any) -> None:
        self.charts.pop(key, None)
        if self._lagged:
            self._drain(key, member)
        if self._users_hook:
            self._users_hook(key, member)

    def _drain(self, key: Hashable, member: Any) -> None:
        self._done += (
            (row, chart, _brief(result))
            for (row, chart), result in zip(self.waiting.pop(key, ()), member.flush(), strict=True)
        )

    def flush(self) -> Outcome | None:
        """The results that are still owed at the end of the stream, in the order of their rows."""
        for key in list(self.waiting):
            self._drain(key, self.driver.member(key))
        self._done.sort(key=lambda done: (done[0].time or 0, done[0].line))
        return self._collect()

    def _collect(self) -> Outcome | None:
        if not self._done:
            return None
        rows, charts, results = map(list, zip(*self._done, strict=True))
        self._done = []
        return Outcome(Rows.of(rows), stack(results), charts if self._latlon else None)


def _brief(result: object) -> object:
    """Without its particles, if it has any."""
    return result._summary() if hasattr(result, "_summary") else result
