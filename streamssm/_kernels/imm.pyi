from .engine import Engine
from .regimes import Regimes

class Interacting(Engine):
    def __init__(
        self, regimes: Regimes, tail: float, patience: float, lenient: bool, widen: bool
    ) -> None: ...
