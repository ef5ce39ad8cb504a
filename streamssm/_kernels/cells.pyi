from typing import Any

from .._types import Floats

def read_numbers(cells: list[Any], table: Floats, column: int, decimal_comma: bool) -> list[int]: ...
