from collections.abc import Callable, Sequence
from typing import Generic, Literal, TypeVar

from .._types import Floats, Numbers, Observations
from ..models.functions import Context, Function, Map
from .core import Engine
from .kalman import Dynamics
from .varying import Calls, GaussianStepper

class StateMap:
    m: int
    n: int

class LinearMap(StateMap):
    def __init__(self, matrix: Floats, angles: Sequence[int], calls: Calls) -> None: ...

class Polar(StateMap):
    def __init__(
        self, n: int, at: Floats, rate: bool, eager: bool, at_sensor: Callable[[], Exception], calls: Calls
    ) -> None: ...

class Turn(StateMap):
    def __init__(self, n: int, rate: int, calls: Calls) -> None: ...

class CalledMap(StateMap):
    def __init__(
        self,
        given: Map,
        calls: Calls,
        whole_steps: bool = False,
        locator: Callable[[Floats, Floats, list[int], Context], Floats | None] | None = None,
        needs: Sequence[int] = (),
    ) -> None: ...

class CalledNoise(Dynamics):
    def __init__(
        self, n: int, function: Function, check: Callable[[Numbers], Floats], calls: Calls
    ) -> None: ...

class Tangent:
    def __init__(self, map: StateMap, state_angles: Sequence[int]) -> None: ...

class Unscented(Tangent):
    def __init__(
        self, map: StateMap, state_angles: Sequence[int], reach: float, centre_weight: float
    ) -> None: ...

class FittedMotion(Dynamics):
    def __init__(self, line: Tangent, source: Dynamics, n_inputs: int, repeats: float) -> None: ...

class PaddedDynamics(Dynamics):
    def __init__(self, inner: Dynamics, places: Sequence[int], n: int) -> None: ...

class Linearised(Engine):
    def __init__(
        self,
        dynamics: Dynamics,
        line: Tangent,
        noise: Floats,
        limits: Floats | None,
        patience: float,
        lenient: bool,
        widen: bool,
    ) -> None: ...
    def expect(self, record: Floats, start: int) -> tuple[Floats, Floats, Floats] | Literal[False] | None: ...

_One = TypeVar("_One")

class ContextStepper(GaussianStepper[_One], Generic[_One]):
    _direct: bool
    _dt: float
    _u: Numbers
    def _move(
        self, engine: Engine, y: Observations, observed: bool, dt: float | None, u: Numbers
    ) -> _One: ...
