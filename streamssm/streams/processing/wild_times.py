"""Telling a wild timestamp from a real gap, by the rows that follow it."""

import datetime
import math
from collections.abc import Generator, Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._kernels.clock import FAR, LEAP, PACE_SIZE, move_pace, next_leap
from ..._stateful import State
from ..._types import Floats
from ...filters.bank import BankDriver
from ..records import Row, Rows
from .row_blocks import joined, part, row_at, storable

_LEAST_WAIT, _MOST_WAIT = 100, 100_000  # rows
_DAY, _YEAR = 86400, 366 * 86400
_MOST_UNCONFIRMED = 1000  # keys
_WITNESSES = 3  # other times that must bear out a far leap, so that a short burst of wild ones does not


class Wild(NamedTuple):
    """A row to reject."""

    row: Row


class Unconfirmed(NamedTuple):
    """A row that leapt very far, and is taken only because nothing speaks against it."""

    row: Row


class Restart(NamedTuple):
    """A row that shows that its key has been filtered with a wild time."""

    row: Row


Verdict = Rows | Wild | Unconfirmed | Restart


@dataclass
class _Suspect:
    """A row that has leapt from the time `before`, by more than `limit`. It leads the rows that are `held`."""

    row: Row
    before: float
    limit: float
    floor: float  # the time of its key's last row
    patience: int  # how many more rows may come before it is given up on
    held: list[Rows] = field(default_factory=list)
    witnesses: list[float] = field(default_factory=list)  # the other times that have borne it out
    passed: bool = False  # whether other keys have gone on from `before`


class TimeCheck:
    """Holds a row whose time leaps ahead, and all that follow it, until one of them shows what it is.

    Rows near the new time or past it bear the leap out. A row of the same key that goes on from the old time
    shows that it was wild. Rows keep their order, and those that do not leap are never held.

    If the times are those of a calendar, `origin` is the second since 1970 that they count from. `slack` is how late
    a row may rightly be.
    """

    def __init__(self, keys: BankDriver, origin: int | None, slack: float) -> None:
        self._keys, self._origin, self._least = keys, origin, 2 * slack
        self._guess = (
            math.inf if origin is None else _DAY
        )  # the usual step, until the stream has shown its own
        self._pace = np.concatenate([[math.nan], np.zeros(PACE_SIZE - 1)])
        self._suspect: _Suspect | None = None
        # By key, a time that nothing has borne out, the key's time before that, and its latest since.
        self._unconfirmed: dict[Hashable, tuple[float, float, float]] = {}

    def __len__(self) -> int:
        return sum(len(it.lines) for it in self._suspect.held) if self._suspect else 0

    def passes(self, rows: Rows) -> bool:
        """The quick way for the usual rows, which need no verdict. If it is False, nothing has changed."""
        if self._suspect or self._unconfirmed or not self._pace[2]:
            return False
        pace, times = self._pace.copy(), _times(rows)
        if next_leap(pace, times, self._guess, self._least)[0] < len(times):
            return False
        self._pace = pace
        return True

    def push(self, rows: Rows | None, final: bool = False) -> Iterator[Verdict]:
        """Each block of rows must be filtered before the next is asked for. If `final`, nothing stays held."""
        if rows is not None and math.isnan(self._pace[0]) and self._suspect is None:
            self._begin(_times(rows))
        while rows is not None or (final and self._suspect):
            if self._suspect is None:
                assert rows is not None
                rows = yield from self._scan(rows)
            elif (verdict := self._judge(self._suspect, rows)) is not None or (rows is None and final):
                rows = yield from self._resolve(self._suspect, verdict or "unknown")
            else:
                rows = None

    def clear(self) -> None:
        self._suspect = None

    def _begin(self, times: Floats) -> None:
        """The first rows have no pace to be judged by, unless later ones came with them."""
        steps = np.sort(np.diff(np.unique(times)))
        if len(steps) >= 2:
            self._guess = float(steps[(len(steps) - 1) // 2])
            if times[0] - times[1:3].max() > max(LEAP * self._guess, self._least):
                self._pace[0] = times[1:3].max()

    def _scan(self, rows: Rows) -> Generator[Verdict, None, Rows | None]:
        """Pass the rows before the first suspect, and return those after it."""
        times, blind = _times(rows), not self._pace[1]
        index, limit = next_leap(self._pace, times, self._guess, self._least)
        if index == len(times) and blind and not self._pace[2]:
            yield from self._release(rows, row_at(rows, index - 1))
        elif index:
            yield from self._release(part(rows, 0, index))
        if index == len(times):
            return None
        row, alone = row_at(rows, index), part(rows, index, index + 1)
        floor = self._last_time(row.key)
        if times[index] - floor <= limit:  # it is the row before that was out of line
            move_pace(self._pace, times[index])
            yield from self._release(alone)
        else:
            patience = min(max(_LEAST_WAIT, 4 * len(self._keys.bank)), _MOST_WAIT)
            self._suspect = _Suspect(row, float(self._pace[0]), limit, floor, patience, [alone])
        return part(rows, index + 1, len(times)) if index + 1 < len(times) else None

    def _judge(self, suspect: _Suspect, rows: Rows | None) -> str | None:
        """Hold these rows too, and say whether the leap is "real", "wild" or "unknown", if that is now settled."""
        if rows is None:
            return None
        suspect.held.append(rows)
        time, times = _time(suspect.row), _times(rows)[: suspect.patience]
        leap = time - suspect.before
        for index in np.flatnonzero(times != time).tolist():
            if (other := float(times[index])) > time - leap / 2:
                suspect.witnesses += [other] * (other not in suspect.witnesses)
                if len(suspect.witnesses) == (_WITNESSES if leap > FAR * suspect.limit else 1):
                    return "real"
            elif (rows.keys is None or rows.keys[index] == suspect.row.key) and other >= suspect.floor:
                return "wild"
            else:
                suspect.passed |= other >= suspect.before
        suspect.patience -= len(times)
        return None if suspect.patience else "unknown"

    def _resolve(self, suspect: _Suspect, verdict: str) -> Generator[Verdict, None, Rows | None]:
        """Reject or pass the suspect, and return the rows that were held behind it."""
        (alone, *rest), row, self._suspect = suspect.held, suspect.row, None
        leap, ttl = _time(row) - suspect.before, self._keys.options["ttl"] or math.inf
        verdict = "real" if verdict == "unknown" and suspect.witnesses else verdict
        harmful = (suspect.passed and leap > ttl) or suspect.before < self._horizon() < _time(row)
        if verdict == "wild" or (verdict == "unknown" and harmful):
            yield Wild(row)
        else:
            if verdict == "unknown" and leap > FAR * suspect.limit:
                yield Unconfirmed(row)
            move_pace(self._pace, _time(row))
            yield from self._release(alone, row if verdict == "unknown" else None)
        return joined(rest) if rest else None

    def _release(self, rows: Rows, unconfirmed: Row | None = None) -> Iterator[Verdict]:
        """If a key's time was wild after all, two of its later rows show that, and it starts afresh."""
        floor = self._last_time(unconfirmed.key) if unconfirmed else -math.inf
        start, keys = 0, rows.keys or [None] * len(rows.lines) if self._unconfirmed else []
        for index in [index for index, key in enumerate(keys) if key in self._unconfirmed]:
            if (found := self._unconfirmed.pop(keys[index], None)) is None:
                continue
            (wild, least, latest), time = found, float(_times(rows)[index])
            if time > latest and wild - time > max(LEAP * (time - latest), self._least):
                yield from [part(rows, start, index)] * (index > start)
                start = index
                if self._last_time(keys[index]) == wild:
                    yield Restart(row_at(rows, index))
            elif time < wild:
                self._unconfirmed[keys[index]] = wild, least, time if time >= least else latest
        yield part(rows, start, len(rows.lines))
        if unconfirmed and _time(unconfirmed) > floor:
            self._unconfirmed[unconfirmed.key] = _time(unconfirmed), floor, math.inf
            if len(self._unconfirmed) > _MOST_UNCONFIRMED:
                del self._unconfirmed[next(iter(self._unconfirmed))]

    def _horizon(self) -> float:
        """A year from now, which no stream of the present has reached."""
        return (
            math.inf
            if self._origin is None
            else datetime.datetime.now(datetime.UTC).timestamp() + _YEAR - self._origin
        )

    def _last_time(self, key: Hashable) -> float:
        time = self._keys.last_time(key)
        return -math.inf if time is None else time

    def state(self) -> State:
        state = {"pace": self._pace, "guess": self._guess, "unconfirmed": self._unconfirmed}
        if self._suspect is None:
            return state
        facts = {name: it for name, it in vars(self._suspect).items() if name not in ("row", "held")}
        return state | {"suspect": facts, "held": storable(joined(self._suspect.held).each())}

    def restore(self, state: State) -> None:
        self._pace[:], self._guess = state["pace"], float(state["guess"])
        self._unconfirmed = dict(state["unconfirmed"])
        if "suspect" in state:
            row, *rest = (Row(*it) for it in state["held"])
            held = [Rows.of(it) for it in ([row], rest) if it]
            self._suspect = _Suspect(row, **state["suspect"], held=held)


def _times(rows: Rows) -> Floats:
    return np.ascontiguousarray(rows.times, float)


def _time(row: Row) -> float:
    assert row.time is not None
    return row.time
