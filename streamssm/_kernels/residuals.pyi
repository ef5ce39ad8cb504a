from .._types import Floats
from .dynamics import Dynamics
from .sensor import Sensor

class Residuals:
    process: Floats
    measurement: Floats
    moves: Floats
    sightings: Floats
    first: Floats
    def __init__(self, dynamics: Dynamics, sensor: Sensor, regress: bool) -> None: ...
    def add(
        self,
        start: Floats,
        records: Floats,
        used: int,
        ys: Floats,
        dts: Floats | None,
        us: Floats | None,
        weights: Floats | None = None,
    ) -> None: ...
