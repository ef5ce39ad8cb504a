from typing import Any

from .._types import Floats
from .dynamics import Dynamics
from .sensor import Sensor

class Tuner:
    def __init__(self, dynamics: Dynamics, sensor: Sensor, groups: Floats) -> None: ...
    def tune(self, stretches: list[Any], logs: Floats, centre: Floats, looseness: Floats) -> None: ...
    def score_at(self, stretches: list[Any], logs: Floats) -> tuple[float, Floats]: ...
