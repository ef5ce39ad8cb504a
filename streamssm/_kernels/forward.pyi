from .._types import Floats
from .chain import Chain
from .density import Density
from .engine import Engine, Estimate

class DiscreteEstimate(Estimate):
    @property
    def probs(self) -> Floats: ...
    @property
    def state(self) -> int: ...

class Forward(Engine):
    def __init__(self, chain: Chain, density: Density, lenient: bool = False) -> None: ...
