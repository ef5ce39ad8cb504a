from .._types import Floats
from .dynamics import Dynamics
from .engine import Engine, Estimate
from .sensor import Sensor

class GaussianEstimate(Estimate):
    @property
    def mean(self) -> Floats: ...
    @property
    def cov(self) -> Floats: ...
    @property
    def sd(self) -> Floats: ...
    @property
    def innovation(self) -> Floats: ...
    @property
    def nis(self) -> float: ...

class Kalman(Engine):
    def __init__(
        self,
        dynamics: Dynamics,
        sensor: Sensor,
        limits: Floats | None = None,
        patience: float = ...,
        lenient: bool = False,
        widen: bool = False,
    ) -> None: ...
