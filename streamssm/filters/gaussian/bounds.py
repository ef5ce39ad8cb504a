"""Reading the range that a filter is to keep each state in."""

import contextlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._arguments import floats, show, whole
from ..._types import Floats
from ...errors import InvalidValueError


class Bounds(NamedTuple):
    """Each has an entry for each state, which is infinite where there is no bound."""

    lower: Floats
    upper: Floats

    def by_index(self) -> dict[int, tuple[float, float]]:
        return dict(enumerate(zip(self.lower.tolist(), self.upper.tolist(), strict=True)))


def read_bounds(given: object, n: int) -> Bounds:
    """From {index: (lower, upper)}, from (lower, upper), or from a pair for each state. None is no bound."""
    if isinstance(given, Mapping):
        pairs: list[object] = [(None, None)] * n
        for index, pair in given.items():
            pairs[whole("each key of bounds", index, 0, n - 1)] = pair
        return _of_pairs(pairs, n)
    readings: list[Bounds] = []
    for read in (_of_sides, _of_pairs):
        with contextlib.suppress(InvalidValueError):
            readings.append(read(given, n))
    if not readings:
        raise InvalidValueError(
            f"bounds must be {{index: (lower, upper)}}, or (lower, upper) with one number or {n} for each, and no "
            f"lower bound may be above its upper one, got {show(given)}"
        )
    readings = [it for it in readings if (it.lower < it.upper).all()] or readings
    if not np.array_equal(readings[0], readings[-1]):
        raise InvalidValueError(
            f"bounds = {show(given)} could be (lower, upper) or a pair for each of the 2 states; "
            "give {index: (lower, upper)}"
        )
    return readings[0]


def _of_sides(given: object, n: int) -> Bounds:
    sides = [floats("bounds", side) for side in given] if isinstance(given, list | tuple | np.ndarray) else []
    if len(sides) != 2 or any(side.shape not in ((), (n,)) for side in sides):
        raise InvalidValueError("bounds must be a lower and an upper side")
    return _ordered(*(np.broadcast_to(side, n) for side in sides))


def _of_pairs(given: object, n: int) -> Bounds:
    pairs = floats("bounds", given)
    if pairs.shape != (n, 2):
        raise InvalidValueError(f"each of bounds must be a pair (lower, upper), got {show(given)}")
    return _ordered(*pairs.T)


def _ordered(lower: Floats, upper: Floats) -> Bounds:
    bounds = Bounds(np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper))
    for index in np.flatnonzero((bounds.lower > bounds.upper) | (lower == np.inf) | (upper == -np.inf)):
        raise InvalidValueError(
            f"bounds leave no room for state {index}: from {lower[index]} to {upper[index]}"
        )
    return bounds
