from collections.abc import Sequence

from .._types import Floats
from .kalman import Dynamics, Measurement

class Residuals:
    process: Floats
    measurement: Floats
    moves: Floats
    sightings: Floats
    first: Floats
    def __init__(self, dynamics: Dynamics, sensor: Measurement, regress: bool) -> None: ...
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

class VarianceGradient: ...

class VarianceSearch:
    def __init__(self, dynamics: Dynamics, sensor: Measurement, groups: Floats) -> None: ...
    def tune(
        self, stretches: Sequence[tuple[Floats | None, ...]], logs: Floats, centre: Floats, looseness: Floats
    ) -> None: ...
    def score_at(
        self, stretches: Sequence[tuple[Floats | None, ...]], logs: Floats
    ) -> tuple[float, Floats]: ...
