from typing import Any, Generic, TypeVar

from .._types import Floats, Numbers

FIELDS: dict[str, int]
HEADER_SIZE: int
STATUSES: dict[int, str]

class Estimate:
    def __init__(self, record: Floats, n: int, m: int) -> None: ...
    @property
    def _record(self) -> Floats: ...
    @property
    def _sizes(self) -> tuple[int, int]: ...
    @property
    def step(self) -> int: ...
    @property
    def log_c(self) -> float: ...
    @property
    def log_likelihood(self) -> float: ...
    @property
    def outlier(self) -> bool: ...

class Engine:
    n: int
    width: int
    n_inputs: int
    state_size: int
    record_size: int
    link_size: int
    numeric: bool
    def estimate(self, record: Floats) -> Estimate: ...
    def run(
        self,
        start: Estimate,
        count: int,
        ys: Floats | None,
        dts: Floats | None,
        us: Floats | None,
        linked: bool,
        fronts: Floats | None = None,
    ) -> tuple[Floats, int, int]: ...

_One = TypeVar("_One")

class Stepper(Generic[_One]):
    _engine: Engine
    _last: Estimate
    _linked: bool
    def step(self, y: Any, dt: Any = None, u: Numbers = None, **matrices: Numbers) -> _One: ...
    def predict(self, dt: Any = None, u: Numbers = None, **matrices: Numbers) -> _One: ...
    def update(self, y: Any, **matrices: Numbers) -> _One: ...
