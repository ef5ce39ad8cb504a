from .._types import Floats
from .chain import Chain

class Backward:
    n: int
    link_size: int
    least_record: int

class MatrixBackward(Backward):
    def __init__(self, n: int, start: int = ...) -> None: ...

class ChainBackward(MatrixBackward):
    def __init__(self, chain: Chain) -> None: ...

def sweep(backward: Backward, records: Floats) -> Floats: ...
