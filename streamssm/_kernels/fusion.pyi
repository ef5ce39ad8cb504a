from collections.abc import Callable, Sequence

from .._types import Floats, Numbers, Observations, Times
from .core import Engine, Serial
from .kalman import GaussianEstimate
from .switching import SwitchingEstimate

HEALTH_FIELDS: dict[str, int]
READING_FIELDS: dict[str, int]
SUSPICIONS: list[int]
TOO_LATE_STATUS: int

class SensorSuite(Serial):
    count: int
    n: int
    width: int
    n_inputs: int
    size: int
    record: int
    health: int
    health_size: int
    state_size: int
    result_size: int
    widest: Engine
    def __init__(
        self,
        sensors: Sequence[tuple[Engine, Engine, float, Floats, Floats]],
        starts: Floats,
        spreads: Floats,
        gentle: Floats,
        heard: Floats | None,
        whole_steps: bool,
    ) -> None: ...

class History:
    suite: SensorSuite
    late: float
    def __init__(self, suite: SensorSuite, late: float, entries: Floats) -> None: ...
    def entries(self, skipped: int = 0) -> Floats: ...
    def __len__(self) -> int: ...
    @property
    def time(self) -> float: ...
    @property
    def earliest(self) -> float: ...
    def at(self, time: float, u: Floats | None) -> tuple[int, GaussianEstimate | SwitchingEstimate]: ...

class Fuser(Serial):
    _history: History
    _places: dict[str | None, int]
    _last: GaussianEstimate | SwitchingEstimate
    def _hold(self, history: History) -> None: ...
    def step(
        self,
        y: Observations,
        dt: Times = None,
        u: Numbers = None,
        *,
        time: Times = None,
        sensor: str | None = None,
        emission_cov: Numbers = None,
    ) -> GaussianEstimate | SwitchingEstimate: ...
    def _take_rows(self, readings: Floats, refuse: Callable[[int, int], object]) -> Floats: ...
