from .chain import Chain
from .dynamics import Dynamics
from .engine import Engine

class SideBySide(Dynamics):
    def __init__(self, parts: list[Dynamics]) -> None: ...

class Regimes:
    def __init__(self, chain: Chain, engines: list[Engine], parallel: bool, each: int) -> None: ...
