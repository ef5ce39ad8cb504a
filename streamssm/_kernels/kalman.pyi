from .._types import Floats
from .core import Backward, Engine, Estimate

class Dynamics:
    n: int
    n_inputs: int
    def over(self, dt: float) -> tuple[Floats, Floats] | None: ...
    def simulate(
        self, first: Floats, after: Floats | None, normals: Floats, dts: Floats | None, us: Floats | None
    ) -> Floats: ...

class DiscreteDynamics(Dynamics):
    def __init__(self, transition: Floats, noise: Floats, control: Floats | None) -> None: ...

class Integrators(Dynamics):
    def __init__(self, order: int, intensity: Floats) -> None: ...

class StructuralDynamics(Dynamics):
    def __init__(self, intensity: Floats, decay: Floats, order: int, waves: Floats) -> None: ...
    def opening(self) -> Floats: ...

class Measurement:
    m: int
    n: int
    def __init__(self, emission: Floats, noise: Floats) -> None: ...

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
        sensor: Measurement,
        limits: Floats | None = None,
        patience: float = ...,
        lenient: bool = False,
        widen: bool = False,
    ) -> None: ...

class Logarithmic(Engine):
    def __init__(self, inner: Engine) -> None: ...

class GaussianBackward(Backward):
    def __init__(self, n: int) -> None: ...

def cross_covariances(records: Floats, n: int) -> Floats: ...
def gaussian_paths(records: Floats, normals: Floats) -> None: ...
