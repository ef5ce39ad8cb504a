"""Sensors, each of which measures some function of a state that another model moves."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ..._arguments import fraction, show, whole
from ..._kernels.ud import factor
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from .. import checks
from ..base import Parameters
from ..functions import Function, Map, components
from .linear import emission_matrix
from .locating import LocatingMap
from .maps import Observer
from .range_bearing import PolarMap

_CONDUCT = ("gate", "patience", "columns")


class Geometry(NamedTuple):
    """The matrices that give the position and the velocity from a state, where its model tells them."""

    start: Floats  # the initial mean
    position: Floats | None = None
    velocity: Floats | None = None
    u: Floats | None = None  # an input of zeros, if the model takes one


class Sensor(Parameters):
    """A source of readings for a `Fusion`: y = emission(z) + emission_offset + N(0, emission_cov).

    `Sensor.position`, `Sensor.velocity` and `Sensor.radar` make the usual ones, which are compiled.

    Parameters
    ----------
    emission : array of shape (m, n), or function
        A function takes one state of shape (n,) and returns m numbers. It may also take the context, as in
        `NonlinearGaussian`.
    emission_cov : float, array of shape (m,) or (m, m)
        One variance, one for each component, or a matrix. For a function, its size tells m.
    emission_offset : array of shape (m,), optional
    emission_jacobian : function, optional
        Of one state, returning shape (m, n). Without it, central differences serve.
    emission_angles : list of int, optional
        The components that are angles in radians, whose errors are taken the short way round.
    vectorized : bool
        Whether the function takes a state in each row, and returns a row for each.
    gate : float, optional
        With 0.999, a reading outside that share of its predictive distribution is an outlier.
    patience : int, optional
        How many outliers in a row it may give before it is set aside, or restarts what it measures. This and
        `gate` default to the filter's.
    columns : list of str, optional
        Where the command finds its readings in a file.

    Raises
    ------
    InvalidValueError
        If a covariance is not one, or an option is out of range. Sizes are checked against the model by `Fusion`.

    Examples
    --------
    >>> Sensor(emission=[[0, 1]], emission_cov=0.04, gate=0.999)
    Sensor(emission=[[0, 1]], emission_cov=0.04, gate=0.999)
    """

    kind = "linear"
    _KEYWORDS: ClassVar[tuple[str, ...]] = (
        *(
            "emission",
            "emission_cov",
            "emission_offset",
            "emission_jacobian",
            "emission_angles",
            "vectorized",
        ),
        *_CONDUCT,
    )

    emission: Floats | Function
    emission_cov: float | Floats
    emission_offset: Floats | None
    emission_jacobian: Function | None
    emission_angles: tuple[int, ...] | None
    vectorized: bool | None
    gate: float | None
    patience: int | None
    columns: tuple[str, ...] | None

    def __init__(
        self,
        *,
        emission: Function | Numbers,
        emission_cov: Numbers,
        emission_offset: Numbers = None,
        emission_jacobian: Function | None = None,
        emission_angles: Numbers = None,
        vectorized: bool = False,
        gate: float | None = None,
        patience: int | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        self._set(
            emission=emission if callable(emission) else checks.numbers("emission", emission),
            emission_cov=_noise("emission_cov", emission_cov),
            emission_offset=None
            if emission_offset is None
            else checks.numbers("emission_offset", emission_offset),
            emission_jacobian=emission_jacobian,
            emission_angles=components("emission_angles", emission_angles, checks.MAX_LINEAR_SIZE),
            vectorized=bool(vectorized) or None,
        )
        self._set_conduct(gate, patience, columns)

    def _set_conduct(self, gate: float | None, patience: int | None, columns: Iterable[str] | None) -> None:
        names = [columns] if isinstance(columns, str) else columns
        if names is not None and not (
            isinstance(names, list | tuple) and all(isinstance(it, str) for it in names)
        ):
            raise InvalidValueError(f"columns must be a list of names, got {show(columns)}")
        self._set(
            gate=None if gate is None else fraction("gate", gate),
            patience=None if patience is None else whole("patience", patience, 1),
            columns=None if names is None else tuple(names),
        )

    @staticmethod
    def position(
        *,
        var: Numbers,
        emission_angles: Numbers = None,
        gate: float | None = None,
        patience: int | None = None,
        columns: Sequence[str] | None = None,
    ) -> "Sensor":
        """A sensor of the position: the leading states of a named model, or else what the model itself measures.

        Parameters
        ----------
        var : float, array of shape (d,) or (d, d)
            One variance, one for each axis, or a matrix.
        emission_angles, gate, patience, columns
            As for `Sensor`.
        """
        return PositionSensor(
            var=var, emission_angles=emission_angles, gate=gate, patience=patience, columns=columns
        )

    @staticmethod
    def velocity(
        *,
        var: Numbers,
        gate: float | None = None,
        patience: int | None = None,
        columns: Sequence[str] | None = None,
    ) -> "Sensor":
        """A sensor of the rate at which the position changes, along each axis.

        Parameters
        ----------
        var : float, array of shape (d,) or (d, d)
            One variance, one for each axis, or a matrix.
        gate, patience, columns
            As for `Sensor`.
        """
        return VelocitySensor(var=var, gate=gate, patience=patience, columns=columns)

    @staticmethod
    def radar(
        *,
        range_var: float,
        bearing_var: float,
        rate_var: float | None = None,
        at: Numbers = None,
        gate: float | None = None,
        patience: int | None = None,
        columns: Sequence[str] | None = None,
    ) -> "Sensor":
        """A sensor of the distance, the bearing and optionally the rate at which the distance grows.

        The bearing is in radians from the x axis towards the y axis. In three dimensions the distance is the slant one.

        Parameters
        ----------
        range_var, bearing_var : float
            The variances of the distance and of the bearing.
        rate_var : float, optional
            The variance of the rate. Without it, a reading has two components.
        at : array of shape (d,), optional
            Where the sensor stands, at the origin by default.
        gate, patience, columns
            As for `Sensor`.
        """
        return RadarSensor(
            range_var=range_var,
            bearing_var=bearing_var,
            rate_var=rate_var,
            at=at,
            gate=gate,
            patience=patience,
            columns=columns,
        )

    def _observer(self, geometry: Geometry) -> Observer:
        n, given = len(geometry.start), self.emission
        if not callable(given):
            given = emission_matrix(given, n)
        m = len(np.atleast_1d(self.emission_cov) if callable(given) else given)
        reason = f"since the sensor has {m} component{'s' * (m != 1)}"
        offset = self.emission_offset
        noise = factor(
            0 if offset is None else checks.vector("emission_offset", offset, m, reason),
            checks.variances("emission_cov", self.emission_cov, m, reason),
        )
        angles = components("emission_angles", self.emission_angles, m)
        map = LocatingMap("emission", given, (m, n), self.emission_jacobian, angles, bool(self.vectorized))
        return Observer(map.aimed(noise, geometry.start, geometry.u), noise)


class PositionSensor(Sensor):
    kind = "position"
    _KEYWORDS: ClassVar[tuple[str, ...]] = ("var", "emission_angles", *_CONDUCT)

    var: float | Floats

    def __init__(
        self,
        *,
        var: Numbers,
        emission_angles: Numbers = None,
        gate: float | None = None,
        patience: int | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        angles = components("emission_angles", emission_angles, checks.MAX_LINEAR_SIZE)
        self._set(var=_noise("var", var), emission_angles=angles)
        self._set_conduct(gate, patience, columns)

    def _observer(self, geometry: Geometry) -> Observer:
        return _linear(geometry.position, "position", self.var, self.emission_angles)


class VelocitySensor(Sensor):
    kind = "velocity"
    _KEYWORDS = ("var", *_CONDUCT)

    var: float | Floats

    def __init__(
        self,
        *,
        var: Numbers,
        gate: float | None = None,
        patience: int | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        self._set(var=_noise("var", var))
        self._set_conduct(gate, patience, columns)

    def _observer(self, geometry: Geometry) -> Observer:
        return _linear(geometry.velocity, "velocity", self.var, None)


class RadarSensor(Sensor):
    kind = "radar"
    _KEYWORDS = ("range_var", "bearing_var", "rate_var", "at", *_CONDUCT)

    range_var: float
    bearing_var: float
    rate_var: float | None
    at: Floats | None

    def __init__(
        self,
        *,
        range_var: float,
        bearing_var: float,
        rate_var: float | None = None,
        at: Numbers = None,
        gate: float | None = None,
        patience: int | None = None,
        columns: Sequence[str] | None = None,
    ) -> None:
        self._set(
            range_var=checks.variance("range_var", range_var),
            bearing_var=checks.variance("bearing_var", bearing_var),
            rate_var=None if rate_var is None else checks.variance("rate_var", rate_var),
            at=None if at is None else checks.numbers("at", at),
        )
        self._set_conduct(gate, patience, columns)

    def _observer(self, geometry: Geometry) -> Observer:
        n, position, rate = (
            len(geometry.start),
            _known(geometry.position, "position"),
            self.rate_var is not None,
        )
        dims = len(position)
        leading = dims in (2, 3) and np.array_equal(position, np.eye(dims, n))
        if not leading or (
            rate and not np.array_equal(_known(geometry.velocity, "velocity"), np.eye(dims, n, dims))
        ):
            raise InvalidValueError(
                "a radar needs a state that begins with 2 or 3 positions, and then their velocities; for any other, "
                "use Sensor(emission=function)"
            )
        at = (
            np.zeros(dims)
            if self.at is None
            else checks.shaped("at", self.at, (dims,), "as the position does")
        )
        variances = [self.range_var, self.bearing_var, self.rate_var][: 2 + rate]
        return Observer(PolarMap(n, at, rate, eager=True), factor(0, np.diag(np.array(variances, float))))


def _noise(name: str, value: Numbers) -> float | Floats:
    """As it was given, once it is known to be a covariance of its own size."""
    array = checks.numbers(name, value)
    checks.variances(name, array, len(np.atleast_1d(array)), "if it is a matrix")
    return array if array.ndim else float(array)


def _known(matrix: Floats | None, what: str) -> Floats:
    if matrix is None:
        raise InvalidValueError(
            f"the model does not tell which states are the {what}; use Sensor(emission=...)"
        )
    return matrix


def _linear(matrix: Floats | None, what: str, var: Numbers, angles: tuple[int, ...] | None) -> Observer:
    matrix = _known(matrix, what)
    m = len(matrix)
    noise = factor(0, checks.variances("var", var, m, f"since the {what} has {m} component{'s' * (m != 1)}"))
    return Observer(
        Map("emission", matrix, (m, matrix.shape[1]), None, components("emission_angles", angles, m)), noise
    )
