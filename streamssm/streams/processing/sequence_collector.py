"""A stand-in for a filter, with which a pipeline reads whole sequences."""

import math
from typing import Any

from ..._types import Numbers, Observations
from ...errors import InvalidValueError
from ...filters.base import is_continuous
from ...models.sampling import fractional_interval


class Collector:
    """Keeps every step. `model` says how the stream is to be read.

    A row with the time and values of the one before is only counted: it would pass for a noiseless sensor.
    So is one that adds nothing at that time, as a repeated fix does.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.ys: list[Observations] = []
        self.dts: list[float] = []
        self.us: list[Numbers] = []
        self.repeats = 0

    def step(self, y: Observations, dt: float | None = None, u: Numbers = None) -> object:
        if dt is not None and dt % 1 and not is_continuous(self):
            raise fractional_interval(dt)
        if any(value in (math.inf, -math.inf) for value in (y if type(y) is list else [y])):
            raise InvalidValueError("a value is infinite")
        if dt == 0 and (y == self.ys[-1] or (type(y) is list and all(it != it for it in y))):
            self.repeats += 1
            return ()
        self.ys.append(y)
        self.dts.append(1 if dt is None else dt)
        self.us += [u] * (u is not None)
        return ()
