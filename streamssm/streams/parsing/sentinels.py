"""Numbers that stand for no reading, such as -999."""

import math
from collections import Counter

import numpy as np

from ..._kernels.text import first_far
from ..._stateful import State
from ..._types import Floats
from ..transport.base import Note
from .sample import SAMPLE_ROWS

_NINES = [999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999, 99999999]
_FILLS = [1e20, 1e30, 1e35, 1e36, 9.96921e36, 9.969209968386869e36, 9.9e37, 9.91e37, 3.4028235e38]
_WELL_KNOWN = frozenset(
    [
        *_NINES,
        *_FILLS,
        *(-it for it in _NINES + _FILLS),
        -99.9,
        -99.99,
        -999,
        -999.25,
        -6999,
        -7777,
        -7999,
        -8888,
    ]
) | {-32768, -32767, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1, -3.4028234663852886e38}
# These are also common as readings, so they count only if the first rows have them more than once.
_IF_REPEATED = frozenset([999, -99, -127, -200, -888, 6999, 7999])
_LEAST_OTHERS = 10
_EVERYWHERE = -1


class Sentinels:
    """Blanks a well-known code that is over twice as far from zero as the readings of its column.

    From then on, that value is missing in the column, and a negative one in all.
    Unless `acts`, it is only named in a note.
    """

    def __init__(self, columns: tuple[str, ...], note: Note, acts: bool) -> None:
        self._columns, self._note, self._acts = columns, note, acts
        self._bounds = np.zeros((len(columns), 2))  # the least and the greatest reading, with zero among them
        self._codes: list[tuple[int, float]] = []
        self._said: set[str] = set()
        self._begun = False

    def state(self) -> State:
        return {"bounds": self._bounds.tolist(), "codes": self._codes, "begun": self._begun}

    def restore(self, state: State) -> None:
        self._bounds[:] = state["bounds"]
        self._codes, self._begun = [(int(index), float(it)) for index, it in state["codes"]], state["begun"]

    def blank(self, table: Floats) -> None:
        if not self._begun:
            self._begun = True
            for index, column in enumerate(table[:SAMPLE_ROWS].T):
                self._survey(index, column[np.isfinite(column)].tolist())
        self._apply(table)
        place = first_far(table, 0, self._bounds)
        while place >= 0:
            row, index = divmod(place, table.shape[1])
            value, seen = float(table[row, index]), bool(self._bounds[index].any())
            known = value in _WELL_KNOWN or any(value == code for _, code in self._codes)
            # Readings are often bounded below by zero, but seldom above, so a positive code must outdo both sides.
            far = value < 0 or (seen and value > -2 * self._bounds[index, 0])
            if known and far and self._found(index, value):
                self._apply(table[row:])
            else:
                if value in _IF_REPEATED and seen:
                    self._suggest(index, value)
                self._bounds[index, int(value > 0)] = value
            place = first_far(table, place + 1, self._bounds)

    def _apply(self, table: Floats) -> None:
        for index, code in self._codes:
            cells = table if index == _EVERYWHERE else table[:, index]
            cells[cells == code] = math.nan

    def _survey(self, index: int, values: list[float]) -> None:
        """The first rows show the readings' range, and the codes that recur."""
        counts = Counter(values)
        others = [it for it in counts if it not in _WELL_KNOWN and it not in _IF_REPEATED]
        if not others:
            return
        least, most = min(0, *others), max(0, *others)
        self._bounds[index] = least, most
        enough = sum(map(counts.__getitem__, others)) >= _LEAST_OTHERS
        for code in _IF_REPEATED & counts.keys():
            if counts[code] > 1 and enough and not 2 * least <= code <= 2 * max(most, -least):
                self._found(index, code)
        if len(others) > _LEAST_OTHERS:
            others.sort()
            for value, *rest in (others, others[::-1]):
                if value and counts[value] > 2 and abs(value - rest[0]) > 5 * abs(rest[-1] - rest[0]):
                    self._suggest(index, value)

    def _found(self, index: int, code: float) -> bool:
        if not self._acts:
            self._suggest(index, code)
            return False
        self._codes.append((_EVERYWHERE if code in _WELL_KNOWN and code < 0 else index, float(code)))
        self._say(
            f"{code:.15g} in {self._columns[index]} is far from the readings, and is taken as missing, as with "
            f"{_option(code)}; --missing none keeps it",
        )
        return True

    def _suggest(self, index: int, value: float) -> None:
        self._say(
            f"{value:.15g} in {self._columns[index]} is far from the other readings; if it stands for no reading, "
            f"give {_option(value)}",
        )

    def _say(self, text: str) -> None:
        if text not in self._said and len(self._said) < 10:
            self._said.add(text)
            self._note(text)


def _option(value: float) -> str:
    text = repr(float(value)).removesuffix(".0")
    return f"--missing{'=' if 'e' in text else ' '}{text}"
