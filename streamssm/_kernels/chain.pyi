from .._types import Floats, Integers

class Chain:
    n: int
    n_inputs: int
    def simulate(
        self, initial: Floats, state: int, uniforms: Floats, dts: Floats | None, us: Floats | None = None
    ) -> Integers: ...

class MatrixChain(Chain):
    def __init__(self, transition: Floats) -> None: ...
