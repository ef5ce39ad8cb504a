from .._types import Floats, Integers
from .density import Density

class Regressions(Density):
    def __init__(self, weights: Floats, means: Floats, noise: Density, n_inputs: int) -> None: ...

def autoregress(slopes: Floats, states: Integers, shocks: Floats, moves: Floats, row: Floats) -> Floats: ...
