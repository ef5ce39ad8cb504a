"""An alarm score for each row, from a scorer that runs beside its key's filter."""

from typing import Any, NoReturn

from ..._stateful import State
from ..._types import Numbers
from ...errors import StreamSSMError
from ...filters.adaptive.alarms import AlarmScorer
from ...filters.bank import BankDriver, FilterBank
from ..records import Row, Rows

Score = tuple[float, bool]  # the surprise, and whether it is an alarm


class Alarms:
    """It sees the rows that the bank `beside` has taken, under the same limits, so it drops the same keys."""

    def __init__(self, beside: BankDriver, dims: int, rates: bool) -> None:
        limits = {name: beside.options[name] for name in ("ttl", "max_keys")}
        self.driver = BankDriver(FilterBank(AlarmScorer(dims, rates=rates), **limits))
        self.raised = 0

    def score(self, row: Row, y: Numbers) -> Score:
        result = self.driver.bank.step(row.key, y, row.time)
        self.raised += result.alarm
        return result.surprise, result.alarm

    def score_many(self, rows: Rows) -> list[list[Any]]:
        """A list for each part of a `Score`."""
        results: Any = self.driver.step_parsed(
            rows.keys or [None] * len(rows.lines), rows.ys, rows.times, None, _raise
        )
        self.raised += int(results.alarm.sum())
        return [results.surprise.tolist(), results.alarm.tolist()]

    def state(self) -> State:
        return {"scorers": self.driver.bank, "alarms": self.raised}

    def restore(self, state: State) -> None:
        self.driver, self.raised = BankDriver(state["scorers"]), int(state["alarms"])


def _raise(row: int, error: StreamSSMError) -> NoReturn:
    raise error
