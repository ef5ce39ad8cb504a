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
    chain: Chain
    density: Density
    def __init__(
        self, chain: Chain, density: Density, lenient: bool = False, brief: bool = False
    ) -> None: ...

def probabilities(records: Floats, n: int) -> Floats: ...
