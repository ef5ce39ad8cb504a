from .._types import Floats

class Sensor:
    m: int
    n: int
    def __init__(self, emission: Floats, noise: Floats) -> None: ...
