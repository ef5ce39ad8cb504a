from collections.abc import Sequence

from .._types import Floats
from .chain import Chain

class ProductChain(Chain):
    def __init__(self, transitions: Sequence[Floats]) -> None: ...
