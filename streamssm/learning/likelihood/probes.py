"""Looking along one coordinate, whose scale is not known. Nothing here depends on its units."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from .objective import Likelihood
from .space import with_entry

_DROP = 1e-3  # in log-likelihood: a loss that is clear, and of no consequence


class Probe(NamedTuple):
    """Over `step` to either side the second difference is `-bend`.

    It is `flat` if no step made that as large as was wanted. `wall` is a signed step that failed, or 0.
    """

    step: float
    bend: float
    flat: bool
    wall: float


def measurable(value: float) -> float:
    """A second difference that is far above the rounding of this log-likelihood, and small beside one."""
    return max(1e-4, 1e-9 * abs(value))


def probe(along: Callable[[float], float], value: float, step: float, most: float, wanted: float) -> Probe:
    """Find a step, up to `most`, over which `along` bends by about `wanted`. `along(0)` is `value`."""
    step, bend, wall = min(step, most), 0.0, 0.0
    for _ in range(40 if step > 0 else 0):
        above, below = along(step), along(-step)
        if min(above, below) == -math.inf:
            wall = step if above == -math.inf else -step
            step = most = step / 8
            continue
        bend = 2 * value - above - below
        if wanted / 4 <= abs(bend) <= wanted * 4:
            return Probe(step, bend, False, wall)
        if abs(bend) < wanted and step >= most:
            break
        step = min(most, step * min(max(math.sqrt(wanted / abs(bend)), 1e-3), 1e3) if bend else step * 1e3)
    return Probe(step, bend, True, wall)


class Scan(NamedTuple):
    """The best `point` that was met, its `value`, and whether the likelihood `falls` further in."""

    point: Floats
    value: float
    falls: bool


def scan_inward(
    likelihood: Likelihood, point: Floats, value: float, index: int, edge: float, sign: int
) -> Scan:
    """Go away from an `edge`, over all orders of magnitude, until the likelihood falls.

    Near a bound the likelihood is flat in the logarithm of the distance, however much it rises further in.
    """
    nearest = math.log(max(abs(point[index] - edge), np.spacing(abs(edge)), 1e-300))
    best, falls = Scan(point, value, False), False
    good, bad = 0.0, math.inf
    while bad - good > 0.5:
        reach = 2 * good + 1 if bad == math.inf else (good + bad) / 2
        distance = math.exp(nearest + reach) if nearest + reach < 700 else math.inf
        trial = with_entry(point, index, edge + sign * distance)
        found = likelihood(trial)
        if found > best.value:
            best = Scan(trial, found, False)
        if found >= best.value - max(_DROP, measurable(value)):
            good = reach
        else:
            bad, falls = reach, falls or found > -math.inf
    return best._replace(falls=falls)


def nearly_on(point: Floats, index: int, edge: float) -> Floats:
    """A model often cannot be built on the bound itself."""
    return with_entry(point, index, edge + (point[index] - edge) / 1000)
