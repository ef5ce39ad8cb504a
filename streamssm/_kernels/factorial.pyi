from collections.abc import Iterable, Sequence

from .._types import Floats, Integers
from .backward import ChainBackward
from .chain import Chain
from .density import Density
from .forward import DiscreteEstimate, Forward

class Sums(Density):
    def __init__(self, means: Sequence[Floats], cov: Floats) -> None: ...

def marginals(probs: Floats, sizes: Iterable[int]) -> list[Floats]: ...

class FactorialEstimate(DiscreteEstimate):
    @property
    def marginals(self) -> list[Floats]: ...
    @property
    def states(self) -> Integers: ...

class FactorialForward(Forward):
    def __init__(self, chain: Chain, density: Density, lenient: bool) -> None: ...

class FactorialBackward(ChainBackward): ...
