"""Columns of degrees, which wrap."""

import math
from collections.abc import Hashable

import numpy as np

from ..._arguments import show
from ..._stateful import State
from ..._types import Floats
from ...errors import InvalidValueError
from ..records import Row
from .traits import state_names

_ALIKE, _BEYOND = 45, 225  # degrees


class Angles:
    """Gives the filter each angle on the turn that is nearest to its prediction, so that it never sees a jump."""

    def __init__(
        self, names: tuple[str, ...], columns: tuple[str, ...], model: object, period: float
    ) -> None:
        states, self._period = state_names(model, columns), period
        for name in names:
            if name not in states:
                raise InvalidValueError(
                    f"angles needs a model with {show(name)} as a state, such as local_level or constant_velocity"
                )
        self._columns, self.states = list(map(columns.index, names)), list(map(states.index, names))
        self._rates = [states.index(it) if (it := f"{name}_velocity") in states else -1 for name in names]
        # For each key: the time, and for each angle its estimate, its rate and its last reading.
        self._last: dict[Hashable, list[float]] = {}

    def unwrap(self, row: Row, y: list[float]) -> list[float]:
        if (last := self._last.get(row.key)) is None:
            return y
        y, dt = list(y), 1 if row.time is None or not self._period else (row.time - last[0]) / self._period
        for place, column in enumerate(self._columns):
            angle, rate, reading = last[1 + 3 * place : 4 + 3 * place]
            expected = angle + rate * dt
            # After a half turn, readings must not fall on either side by turns, or they would never agree.
            beside = _nearest(y[column], reading)
            alike = abs(beside - reading) < _ALIKE and abs(beside - expected) < _BEYOND
            y[column] = beside if alike else _nearest(y[column], expected)
        return y

    def keep(self, row: Row, y: list[float], mean: Floats) -> None:
        """The filter has taken `y`, and `mean` is now its estimate."""
        last, values = self._last.get(row.key), mean.tolist()
        kept = [max(row.time or 0, last[0] if last else -math.inf)]
        for place, (column, state, rate) in enumerate(
            zip(self._columns, self.states, self._rates, strict=True)
        ):
            reading = y[column] if y[column] == y[column] or not last else last[3 + 3 * place]
            known = rate >= 0 and math.isfinite(values[rate])
            kept += [values[state] if reading == reading else math.nan, values[rate] if known else 0, reading]
        self._last[row.key] = kept

    def forget(self, key: Hashable) -> None:
        self._last.pop(key, None)

    def state(self) -> State:
        return {"angles": [list(self._last), np.array(list(self._last.values()), float)]}

    def restore(self, state: State) -> None:
        keys, numbers = state["angles"]
        self._last = dict(zip(keys, numbers.tolist(), strict=True))


def _nearest(angle: float, to: float) -> float:
    turns = (to - angle) / 360
    return angle + 360 * round(turns) if math.isfinite(turns) else angle
