"""The components of a structural model."""

from typing import TYPE_CHECKING

import numpy as np

from ..._arguments import fraction, show, whole
from ..._registry import KINDS, serving
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from .. import checks
from ..base import Parameters

if TYPE_CHECKING:
    from .structural import Structural

USUAL_HARMONICS = 12


class Component(Parameters):
    """Its `variance` is what each of its driven states gains in a unit of time. None leaves it to the data."""

    variance: Floats | float | None
    period: float = 0
    damping: float | None = None

    def __add__(self, other: "Component | Structural") -> "Structural":
        build = serving("model", KINDS["structural"])
        assert build is not None
        total: Structural = build([self, other]) if isinstance(other, Component) else NotImplemented
        return total


class Level(Component):
    """A random walk."""

    kind = "level"
    _KEYWORDS = ("variance",)

    def __init__(self, variance: float | None = None) -> None:
        self._set(variance=one_variance("variance", variance))


class Trend(Component):
    """A slope that is a random walk, and that moves the level. With no `Level`, nothing else does.

    With `damping`, the slope keeps that share of itself over a unit of time, and forecasts flatten out.
    """

    kind = "trend"
    _KEYWORDS = ("variance", "damping")

    def __init__(self, variance: float | None = None, *, damping: float | None = None) -> None:
        self._set(
            variance=one_variance("variance", variance),
            damping=None if damping is None else fraction("damping", damping),
        )


class Seasonal(Component):
    """A pattern that repeats every `period` units of time, as a sum of `harmonics` waves whose shapes drift.

    Half the period's worth of them can make any pattern of whole steps. That is the default, up to 12.
    """

    kind = "seasonal"
    _KEYWORDS = ("period", "variance", "harmonics")

    harmonics: int

    def __init__(self, period: float, variance: float | None = None, *, harmonics: int | None = None) -> None:
        period = positive("period", period)
        if harmonics is None:
            if period < 2:
                raise InvalidValueError(f"a period below 2 needs harmonics, got period {period:g}")
            harmonics = min(int(period // 2), USUAL_HARMONICS)
        self._set(
            period=period,
            variance=one_variance("variance", variance),
            harmonics=whole("harmonics", harmonics, 1, checks.MAX_LINEAR_SIZE // 2),
        )


class Cycle(Component):
    """A wave of about this `period`, which keeps the share `damping` of its size over a unit of time."""

    kind = "cycle"
    _KEYWORDS = ("period", "variance", "damping")

    def __init__(self, period: float, variance: float | None = None, *, damping: float = 0.9) -> None:
        self._set(
            period=positive("period", period),
            variance=one_variance("variance", variance),
            damping=fraction("damping", damping),
        )


class Regressors(Component):
    """The `count` inputs `u`, each times an unknown coefficient, which drifts unless its variance is 0.

    `variance` is one number, or one for each input. None leaves one for each to the data. Giving `scale`, the
    size of each input, starts the coefficients as a long season does, which is safer for smooth inputs.
    """

    kind = "regressors"
    _KEYWORDS = ("count", "variance", "scale")

    count: int
    scale: Floats | float | None

    def __init__(self, count: int = 1, variance: Numbers = None, *, scale: Numbers = None) -> None:
        count = whole("count", count, 1, checks.MAX_LINEAR_SIZE)
        self._set(
            count=count,
            variance=_per_input("variance", variance, count),
            scale=_per_input("scale", scale, count),
        )
        if self.scale is not None and not np.all(self.scale):
            raise InvalidValueError(f"scale must be positive, got {show(scale)}")


def _per_input(name: str, value: Numbers, count: int) -> Floats | float | None:
    if value is None:
        return None
    array = checks.nonnegative(name, checks.numbers(name, value))
    return checks.shaped(name, array, (count,), "or be one number") if array.ndim else float(array)


def one_variance(name: str, value: object) -> float | None:
    if value is None:
        return None
    array = checks.nonnegative(name, checks.numbers(name, value))
    if array.ndim:
        raise InvalidValueError(f"{name} must be one number, got {show(value)}")
    return float(array)


def positive(name: str, value: object) -> float:
    array = checks.numbers(name, value)
    if array.ndim or not array > 0:
        raise InvalidValueError(f"{name} must be one positive number, got {show(value)}")
    return float(array)
