"""The sufficient statistics of any model."""

import math
import numbers
from dataclasses import dataclass
from typing import TypeVar, cast

from ..._arguments import show
from ..._stateful import Fields
from ..._types import Floats
from ...errors import InvalidValueError
from .moments import Moments, Quadratic, Regression

Gathered = dict[str, Floats | Moments | Regression | Quadratic]
SumT = TypeVar("SumT", Moments, Regression, Quadratic)


class Sums(Gathered):
    """What a model's family has gathered from some data, by name. Each entry can be added and scaled."""

    def array(self, name: str) -> Floats:
        return cast(Floats, self[name])

    def of(self, kind: type[SumT], name: str) -> SumT:
        return cast(SumT, self[name])


@dataclass(frozen=True, eq=False, repr=False)
class Statistics(Fields):
    """What EM needs to know of some data. Add those of separate data, or scale them to weigh them.

    `log_likelihood` is that of the data under the model that they were taken with, and `n_observations`
    counts the steps at which something was observed.
    """

    log_likelihood: float
    n_observations: float
    _structure: str
    _parts: Gathered

    __array_ufunc__ = None

    def __add__(self, other: "Statistics") -> "Statistics":
        if not isinstance(other, Statistics):
            return NotImplemented
        if (structure := structure_of(other)) != self._structure:
            raise InvalidValueError(f"cannot add statistics of {structure} to those of {self._structure}")
        ours, theirs = self._parts, sums_of(other)
        parts = ours | theirs | {name: ours[name] + theirs[name] for name in ours if name in theirs}  # type: ignore[operator]
        count = self.n_observations + other.n_observations
        return Statistics(self.log_likelihood + other.log_likelihood, count, structure, parts)

    def __radd__(self, other: object) -> "Statistics":
        """So that `sum` works."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __mul__(self, factor: float) -> "Statistics":
        if not isinstance(factor, numbers.Real) or not 0 <= factor < math.inf:
            raise InvalidValueError(
                f"statistics can be scaled by a finite number from 0 up, got {show(factor)}"
            )
        parts = {name: part * factor for name, part in self._parts.items()}
        return Statistics(self.log_likelihood * factor, self.n_observations * factor, self._structure, parts)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<Statistics of {self.n_observations:,.6g} observations, for {self._structure}>"


def sums_of(statistics: Statistics) -> Sums:
    return Sums(statistics._parts)


def structure_of(statistics: Statistics) -> str:
    return statistics._structure
