from .._types import Floats
from .core import Backward, Engine, Estimate
from .gaussian_learning import Residuals
from .hmm import Chain
from .kalman import Dynamics, Measurement
from .varying import Calls

class Grouping:
    def __init__(self, n: int, count: int) -> None: ...

class BlockDynamics(Dynamics):
    def __init__(self, parts: list[Dynamics]) -> None: ...

class Regimes:
    def __init__(
        self, chain: Chain, engines: list[Engine], parallel: bool, each: int, calls: Calls
    ) -> None: ...

def merged(records: Floats, n: int, regimes: int) -> Floats: ...

class SwitchingEstimate(Estimate):
    @property
    def probs(self) -> Floats: ...
    @property
    def state(self) -> int: ...
    @property
    def mean(self) -> Floats: ...
    @property
    def cov(self) -> Floats: ...
    @property
    def sd(self) -> Floats: ...

class MergeBackward:
    def __init__(self, n: int) -> None: ...

class SwitchingBackward(Backward):
    def __init__(self, n: int, count: int) -> None: ...

class IMM(Engine):
    def __init__(
        self, regimes: Regimes, tail: float, patience: float, lenient: bool, widen: bool
    ) -> None: ...

class BranchResiduals(Residuals): ...

class Lattice:
    def __init__(self, regimes: Regimes, sums: list[BranchResiduals]) -> None: ...
    def smooth(
        self, start: Floats, ys: Floats, dts: Floats | None, us: Floats | None, used: int | None = None
    ) -> tuple[Floats, Floats, int]: ...

def filter_tempered(
    dynamics: Dynamics,
    sensor: Measurement,
    first: Floats,
    ys: Floats,
    dts: Floats | None,
    us: Floats | None,
    weights: Floats,
) -> Floats: ...
def expected_log_densities(sensor: Measurement, records: Floats, ys: Floats) -> Floats: ...
