from collections.abc import Sequence

from .._types import Floats, Integers
from .core import Backward, Engine, Estimate

class Chain:
    n: int
    n_inputs: int
    def simulate(
        self, initial: Floats, state: int, uniforms: Floats, dts: Floats | None, us: Floats | None = None
    ) -> Integers: ...

class MatrixChain(Chain):
    def __init__(self, transition: Floats) -> None: ...

class TimedChain(MatrixChain):
    def __init__(self, transition: Floats, jumps: Floats | None, rate: float) -> None: ...
    def over(self, dts: Floats) -> Floats: ...

class ProductChain(Chain):
    def __init__(self, transitions: Sequence[Floats]) -> None: ...

class SoftmaxChain(MatrixChain):
    def __init__(self, transition: Floats, weights: Floats, baseline: Floats) -> None: ...

class Density:
    n_states: int
    width: int
    memory: int
    n_inputs: int
    def __init__(self, n_states: int, width: int) -> None: ...
    def log_likelihoods(self, ys: Floats) -> Floats: ...

class CategoricalDensity(Density):
    def __init__(self, log_probs: Floats) -> None: ...

class PoissonDensity(Density):
    def __init__(self, rates: Floats) -> None: ...

class DiagonalGaussianDensity(Density):
    def __init__(self, means: Floats, variances: Floats) -> None: ...

class GaussianDensity(Density):
    def __init__(self, means: Floats, covs: Floats) -> None: ...

class MixtureDensity(Density):
    def __init__(self, log_weights: Floats, parts: Density) -> None: ...

class ProductDensity(Density):
    def __init__(self, parts: list[Density]) -> None: ...

class RegressionDensity(Density):
    def __init__(self, weights: Floats, means: Floats, noise: Density, n_inputs: int) -> None: ...

def autoregress(slopes: Floats, states: Integers, shocks: Floats, moves: Floats, row: Floats) -> Floats: ...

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

class MatrixBackward(Backward):
    def __init__(self, n: int, start: int = ...) -> None: ...

class ChainBackward(MatrixBackward):
    def __init__(self, chain: Chain) -> None: ...
