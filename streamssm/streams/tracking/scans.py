"""Gathering rows into scans."""

import math
from dataclasses import dataclass, field

from ..._stateful import State
from ..records import Reject, Row

MOST_EMPTY = 1000  # scans in a row that are made up for a gap. The rest of it passes in one step.
_LEAP = 50  # intervals, beyond which a time must be borne out by the next row


@dataclass
class RowScan:
    """`like` is the stamp of a row, which is the scan's own if `exact`."""

    time: float
    dt: float
    like: object
    exact: bool
    rows: list[Row] = field(default_factory=list)

    def state(self) -> State:
        return vars(self) | {"rows": [list(row) for row in self.rows]}

    @staticmethod
    def of(state: State) -> "RowScan":
        fields: State = state | {"rows": [Row(*row) for row in state["rows"]]}
        return RowScan(**fields)


class ScanCutter:
    """A scan is the rows of one time, or of one `period`, which ends at a multiple of it.

    A scan is closed by the first row of a later one. Where a period has no rows there is an empty scan, and so
    there is where numbered `frames` skip some.
    """

    def __init__(self, period: float | None, frames: bool, most: int) -> None:
        self._period, self._frames, self._most = period, frames, most
        self._open: RowScan | None = None
        self._suspect: Row | None = None  # one whose time leaps ahead
        self._closed = -math.inf  # the time of the last scan that was closed
        self._interval = period or 0.0  # the usual one, once it is known

    def push(self, rows: list[Row], rejects: list[Reject]) -> list[RowScan]:
        """Returns the scans that these rows close."""
        done: list[RowScan] = []
        for row in rows:
            time = self._scan_time(row)
            if (suspect := self._suspect) is not None:
                self._suspect = None
                if time - self._latest() >= (self._scan_time(suspect) - self._latest()) / 2:
                    self._place(suspect, self._scan_time(suspect), done, rejects)
                else:
                    rejects.append(_reject(suspect, "its time is far ahead of the rows on both sides of it"))
            if self._leaps(time):
                self._suspect = row
            else:
                self._place(row, time, done, rejects)
        return done

    def close(self, rejects: list[Reject]) -> list[RowScan]:
        """No more rows are to be expected for now."""
        done: list[RowScan] = []
        if (suspect := self._suspect) is not None:
            self._suspect = None
            self._place(suspect, self._scan_time(suspect), done, rejects)
        self._shut(done)
        return done

    def _scan_time(self, row: Row) -> float:
        assert row.time is not None
        if self._period is None or not abs(turns := row.time / self._period) < 2**53:
            return row.time
        return math.ceil(turns - 1e-9 - 4 * math.ulp(turns)) * self._period

    def _latest(self) -> float:
        return self._closed if self._open is None else self._open.time

    def _leaps(self, time: float) -> bool:
        return -math.inf < self._latest() < time - _LEAP * self._interval

    def _place(self, row: Row, time: float, done: list[RowScan], rejects: list[Reject]) -> None:
        scan = self._open
        if scan is not None and time < scan.time and self._closed == -math.inf and len(scan.rows) == 1:
            rejects.append(
                _reject(scan.rows[0], "it is the first row, and its time is after that of the second")
            )
            scan = self._open = None
        if time <= self._closed or (scan is not None and time < scan.time):
            rejects.append(_reject(row, "its scan is over, since a later one has begun; see --reorder"))
            return
        if scan is None or time > scan.time:
            self._shut(done)
            scan = self._open = self._begin(time, row.stamp, done)
        if len(scan.rows) < self._most:
            scan.rows.append(row)
        else:
            rejects.append(_reject(row, f"its scan already has {self._most:,} rows; see --max-detections"))

    def _shut(self, done: list[RowScan]) -> None:
        if self._open is not None:
            done.append(self._open)
            self._closed, self._open = self._open.time, None

    def _begin(self, time: float, stamp: object, done: list[RowScan]) -> RowScan:
        last = self._closed
        if last == -math.inf:
            return RowScan(time, 0.0, stamp, self._period is None)
        if self._period is None:
            gap = time - last
            longest = self._interval * (1 if self._frames else 2)
            self._interval = min(gap, longest) if longest else gap
            if not self._frames:
                self._interval = max(self._interval, longest / 4)
        if self._frames or self._period:
            empty = min(round(min((time - last) / self._interval, MOST_EMPTY + 1)) - 1, MOST_EMPTY)
            done += [
                RowScan(last + k * self._interval, self._interval, stamp, False) for k in range(1, empty + 1)
            ]
            last += max(empty, 0) * self._interval
        return RowScan(time, max(time - last, self._period or 0), stamp, self._period is None)

    def state(self) -> State:
        return {
            "open": self._open and self._open.state(),
            "suspect": self._suspect and list(self._suspect),
            "closed": self._closed,
            "interval": self._interval,
        }

    def restore(self, state: State) -> None:
        self._open = state["open"] and RowScan.of(state["open"])
        self._suspect = state["suspect"] and Row(*state["suspect"])
        self._closed, self._interval = state["closed"], state["interval"]


def _reject(row: Row, why: str) -> Reject:
    return Reject(row.line, why, row.original)
