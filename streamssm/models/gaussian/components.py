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
    """A level that is a random walk.

    Parameters
    ----------
    variance : float, optional
        What it gains in a unit of time, in squared units of y. None leaves it to `fit` or a `SelfTuningFilter`.

    Examples
    --------
    >>> Level(0.5)
    Level(variance=0.5)
    """

    kind = "level"
    _KEYWORDS = ("variance",)

    def __init__(self, variance: float | None = None) -> None:
        self._set(variance=one_variance("variance", variance))


class Trend(Component):
    """A slope that is a random walk, and that moves the level. With no `Level`, nothing else does.

    Parameters
    ----------
    variance : float, optional
        What the slope gains in a unit of time, in its squared units. None leaves it to `fit` or a `SelfTuningFilter`.
    damping : float, optional
        The share of itself that the slope keeps over a unit of time, so that forecasts flatten out.

    Examples
    --------
    >>> Trend(damping=0.9)
    Trend(damping=0.9)
    """

    kind = "trend"
    _KEYWORDS = ("variance", "damping")

    def __init__(self, variance: float | None = None, *, damping: float | None = None) -> None:
        self._set(
            variance=one_variance("variance", variance),
            damping=None if damping is None else fraction("damping", damping),
        )


class Seasonal(Component):
    """A pattern that repeats, as a sum of waves whose shapes drift.

    Parameters
    ----------
    period : float
        The time after which it repeats. It need not be whole.
    variance : float, optional
        What each wave gains in a unit of time, in squared units of y. None leaves it to `fit` or a `SelfTuningFilter`.
    harmonics : int, optional
        How many waves. Half the period's worth can make any pattern of whole steps. That is the default, up to 12.

    Examples
    --------
    >>> Seasonal(7)
    Seasonal(period=7, harmonics=3)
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
    """A wave that fades and is renewed by noise, so that its length varies.

    Parameters
    ----------
    period : float
        About how long it is, in units of time.
    variance : float, optional
        What it gains in a unit of time, in squared units of y. None leaves it to `fit` or a `SelfTuningFilter`.
    damping : float
        The share of its size that it keeps over a unit of time.

    Examples
    --------
    >>> Cycle(11)
    Cycle(period=11, damping=0.9)
    """

    kind = "cycle"
    _KEYWORDS = ("period", "variance", "damping")

    def __init__(self, period: float, variance: float | None = None, *, damping: float = 0.9) -> None:
        self._set(
            period=positive("period", period),
            variance=one_variance("variance", variance),
            damping=fraction("damping", damping),
        )


class Regressors(Component):
    """The inputs `u`, each times an unknown coefficient, which drifts unless its variance is 0.

    Parameters
    ----------
    count : int
        How many inputs there are.
    variance : float or array of shape (count,), optional
        What each coefficient gains in a unit of time. None leaves one for each to the data.
    scale : float or array of shape (count,), optional
        The size of each input. With it the coefficients start as a long season does, which is safer for smooth inputs.

    Examples
    --------
    >>> Regressors(2, variance=0).count
    2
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
