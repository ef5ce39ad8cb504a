from collections.abc import Callable, Sequence
from typing import Generic, Self, TypeVar

from .._types import Floats, Numbers, Times
from ..filters.forecasts.base import GaussianForecast
from ..models.functions import Context
from .core import Engine, Serial, Stepper
from .kalman import Dynamics, Measurement

FAULT_STATUS: int

class Calls(Serial):
    error: BaseException | None
    used: bool
    n_inputs: int
    def __init__(self, context_type: type[Context]) -> None: ...
    def expect(self, contexts: list[Context] | None) -> None: ...

class Covariance:
    def __init__(self, n: int, check: Callable[[Floats], object], calls: Calls) -> None: ...

class Varying(Engine):
    def __init__(
        self,
        inner: Engine,
        keywords: list[tuple[str, tuple[int, ...], list[Floats], bool, Covariance | None]],
        parts: list[Dynamics | Measurement],
        calls: Calls,
        check: Callable[[str, Floats], object],
        after: int | None,
    ) -> None: ...
    def stage(self, matrices: dict[str, Numbers]) -> bool: ...

_One = TypeVar("_One")

class GaussianStepper(Stepper[_One], Generic[_One]):
    _staged: list[Varying]
    _spare: Engine | None
    _borrowed: bool
    def _engine_with(self, matrices: dict[str, Numbers], verb: str) -> Engine: ...
    def __copy__(self) -> Self: ...
    def __deepcopy__(self, memo: dict[int, object]) -> Self: ...

class KalmanStepper(GaussianStepper[_One], Generic[_One]):
    _outlook: tuple[type, object, Floats, Floats] | None
    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> GaussianForecast: ...

class ContinuousDynamics(Dynamics):
    def __init__(self, drift: Floats, diffusion: Floats, inputs: Floats) -> None: ...

class Box:
    def __init__(self, lower: Floats, upper: Floats) -> None: ...
    def project(self, records: Floats, starts: Sequence[int]) -> None: ...

class Bounded(Engine):
    def __init__(self, inner: Engine, box: Box) -> None: ...
