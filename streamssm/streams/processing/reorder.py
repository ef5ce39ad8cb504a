"""Putting rows that arrive a little out of order back in order."""

import heapq

from ..records import Row

MAX_HELD = 1_000_000


class Reorder:
    """Holds each row until one arrives that is `delay` later, or `MAX_HELD` are waiting.

    The arriving row sets the clock, not the latest time seen, so one wild time cannot switch this off.
    """

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._heap: list[tuple[float, int, Row]] = []
        self._arrivals = 0

    def __len__(self) -> int:
        return len(self._heap)

    def push(self, rows: list[Row]) -> list[Row]:
        """Take rows in, and return those that are now due."""
        heap, due = self._heap, []
        for row in rows:
            assert row.time is not None
            heapq.heappush(heap, (row.time, self._arrivals, row))
            self._arrivals += 1
            while heap and (heap[0][0] <= row.time - self._delay or len(heap) > MAX_HELD):
                due.append(heapq.heappop(heap)[2])
        return due

    def held(self) -> list[Row]:
        return [row for _, _, row in sorted(self._heap)]

    def flush(self) -> list[Row]:
        due, self._heap = self.held(), []
        return due

    def fill(self, rows: list[Row]) -> None:
        """Put back what was `held`."""
        self._heap = [(float(row.time or 0), arrival, row) for arrival, row in enumerate(rows)]
        self._arrivals = len(rows)
