"""The options of `fit`, as each family's fitter gets them."""

from collections.abc import Callable
from typing import NamedTuple

from .._arguments import listed, rows
from .._types import Numbers, Seed
from ..errors import InvalidValueError
from .em.api import Given, Names
from .parameters.transforms import Values

Report = Callable[[int, float], object]


class Request(NamedTuple):
    """`structure` has the keywords that only some families take. A fitter refuses those that it does not."""

    learn: Names
    method: str
    max_iter: int
    tol: float
    diagonal: Names | bool
    keep_zeros: bool
    impossible: str
    restarts: int | None
    seed: Seed
    report: Report
    structure: Values
    many: bool  # whether the data came as `sequences`

    def for_each_sequence(self, name: str, value: Numbers, given: Given) -> list[Numbers]:
        """Of a keyword that has an entry for each step."""
        if not self.many or value is None:
            return [listed(value)] * len(given)
        each = rows(name, value)
        if len(each) != len(given):
            raise InvalidValueError(
                f"{name} must have an entry for each of {len(given)} sequences, got {len(each)}"
            )
        return list(map(listed, each))
