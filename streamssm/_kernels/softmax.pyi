from .._types import Floats
from .chain import MatrixChain

class SoftmaxChain(MatrixChain):
    def __init__(self, transition: Floats, weights: Floats, baseline: Floats) -> None: ...
