from .core import Engine
from .kalman import Kalman

class SeparableKalman(Engine):
    def __init__(self, whole: Kalman, apart: int, along: int) -> None: ...

def by_axes(whole: Kalman) -> Engine: ...
