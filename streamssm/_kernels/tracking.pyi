from typing import TypeAlias

from .._stateful import State
from .._types import Floats, Integers
from .core import Backward, Engine
from .kalman import Dynamics, Measurement

# The step, log c, a row for each track, the id that took each detection, and the ids that started and ended.
Report: TypeAlias = tuple[int, float, Floats, Integers, list[int], list[int]]

REPORT_HEADER: int

def best_matching(worth: Floats) -> list[int]: ...

class SortedScan: ...

def are_plain(Y: object, m: int, scores: object) -> bool: ...
def read_scan(
    Y: Floats,
    m: int,
    dt: float,
    scores: Floats | None,
    labels: Floats | None,
    offsets: Floats | None,
    noises: Floats | None,
    boxes: bool,
) -> SortedScan | int: ...

class ScaledDynamics(Dynamics):
    def __init__(self, inner: Dynamics) -> None: ...

class TrackFilter:
    def __init__(
        self,
        engine: Engine,
        backward: Backward,
        sensors: list[Measurement],
        switching: bool,
        start: Floats,
        vague: Floats,
        scaled: ScaledDynamics | None,
        axes: Dynamics | None,
    ) -> None: ...
    def allows(self, dt: float) -> bool: ...

class TrackTable:
    def __init__(self, motion: TrackFilter, rules: dict[str, float], lag: int) -> None: ...
    @property
    def scans(self) -> int: ...
    def labels(self) -> set[float]: ...
    def step(self, scan: SortedScan) -> Report | None: ...
    def flush(self) -> list[Report]: ...
    def state(self) -> State: ...
    def restore(self, state: State) -> None: ...
