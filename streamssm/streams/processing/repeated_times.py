"""Saying so when the time does not advance from one row to the next."""

import re
from collections.abc import Callable

from ...filters.bank import BankDriver
from ..parsing.column_roles import Layout
from ..parsing.guess_time import Clock
from ..records import Batch, plain

_SAMPLE, _FEWEST = 500, 20  # rows
_CROWDED = 1.5  # rows at each time


class RepeatedTimes:
    """`doubted` is set once it has noted that so many rows share a time that the results may mean little."""

    def __init__(
        self, layout: Layout, keys: BankDriver, sensors: bool, note: Callable[[str], object]
    ) -> None:
        self._layout, self._keys, self._sensors, self._note = layout, keys, sensors, note
        self._period, self._before = keys.options["period"], len(keys.bank) + keys.evictions
        self._stalled = keys.stalled
        self.doubted, self._looked = False, sensors or layout.key is not None

    def look(self, batch: Batch) -> None:
        """At the first rows, where a frame number counts as a time."""
        if self._looked:
            return
        self._looked, sample = True, (batch.whole or batch)[:_SAMPLE]
        boxes = not self._layout.time and _is_motchallenge(sample)
        frame = sample.names()[:1] if boxes else [it for it in sample.names() if plain(it) == "frame"]
        if len(sample) >= _FEWEST and (self._layout.time or frame):
            clock = self._layout.clock if self._layout.time else Clock((frame[0],))
            times = len(set(map(str, clock.stamps(sample))))
            if times > 1 and len(sample) >= _CROWDED * times:
                self._say(self._crowded(len(sample) / times, boxes))

    def count(self, rows: int, final: bool) -> None:
        """Of the `rows` that the bank has taken, all but the first of each key were to move its time on."""
        if self.doubted or not (repeated := self._keys.stalled - self._stalled):
            return
        steps = max(repeated, rows - (len(self._keys.bank) + self._keys.evictions - self._before))
        if repeated < (steps if self._sensors else steps / 3) or not (final or steps >= 5 * _FEWEST):
            return
        if repeated < min(steps, _FEWEST // 4):  # too few to show a habit
            return
        time, keyed = " and ".join(self._layout.time), self._layout.key is not None
        if repeated == steps and not self._period:
            self._say(
                f"the time in {time} does not advance, so all rows{' of a key' * keyed} count as readings of one "
                "moment; give another column as --time, or --no-time to take the rows as evenly spaced"
            )
        elif keyed or self._period:
            cause = (
                "give a shorter --period"
                if self._period
                else f"{time} may be too coarse, or the key too wide"
            )
            self._say(
                f"the time does not advance in {repeated:,} of {steps:,} steps, so those rows count as further "
                f"readings of one moment; {cause}"
            )
        else:
            self._say(self._crowded((steps + 1) / (steps + 1 - repeated), False))

    def _crowded(self, rows: float, boxes: bool) -> str:
        coarse = "--no-time if the time is only coarse, " * bool(self._layout.time)
        track = "streamssm track --boxes mot" if boxes else "streamssm track"
        return (
            f"there are about {max(2, round(rows)):,} rows at each time and no key, so one filter merges them; "
            f"give --key if a column names each thing, {coarse}"
            f"or use `{track}` if they are detections with no identity"
        )

    def _say(self, text: str) -> None:
        self.doubted = True
        self._note(text)


def _is_motchallenge(sample: Batch) -> bool:
    """A frame number, -1 or an identity, a box and a score, with no header."""
    names = sample.names()
    return (
        7 <= len(names) <= 10
        and all(re.fullmatch(r"column\d+", name) for name in names)
        and all(re.fullmatch(r"-?\d+(\.0*)?", str(cell)) for name in names[:2] for cell in sample.words(name))
    )
