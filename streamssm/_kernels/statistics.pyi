from typing import Any

from .._types import Floats

BIN_WIDTH: float

class InnovationSums:
    m: int
    lags: int
    totals: Floats
    sizes: Floats
    sums: Floats
    histories: dict[Any, Floats]
    def __init__(self, m: int, lags: int) -> None: ...
    def add(self, records: Floats, start: int, keys: list[Any] | None, bounded: bool) -> None: ...

def column_moments(values: Floats, weights: Floats) -> Floats: ...
def roughness(values: Floats) -> Floats: ...
