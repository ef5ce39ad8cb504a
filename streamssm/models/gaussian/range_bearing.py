"""A target in the plane, seen by its range and bearing."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._kernels.linearised import Polar, StateMap
from ..._kernels.varying import Calls
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from .. import checks
from ..functions import Map
from ..nonlinear import NonlinearGaussian
from .kinematic import Kinematic, constant_velocity
from .maps import System, linear_moves


class PolarMap(Map):
    """The distance from the point `at`, the angle from the x axis, and with `rate`, how fast the distance grows.

    The state begins with the positions, and then the velocities. If `eager`, a reading is linearised where it
    points whenever the position is less certain than its distance. Otherwise that is only while it is diffuse.
    """

    def __init__(self, n: int, at: Floats, rate: bool = False, eager: bool = False) -> None:
        self._at, self._rate, self._eager = at, rate, eager
        super().__init__("emission", self.values, (2 + rate, n), None, (1,), True)

    def values(self, z: Floats) -> Floats:
        dims = len(self._at)
        apart = z[..., :dims] - self._at
        seen = [np.hypot.reduce(apart, axis=-1), np.arctan2(apart[..., 1], apart[..., 0])]
        if self._rate:
            seen.append((apart * z[..., dims : 2 * dims]).sum(axis=-1) / np.where(seen[0] > 0, seen[0], 1))
        return np.array(seen).T

    def kernel(self, calls: Calls, places: Sequence[int], n: int, whole_steps: bool = False) -> StateMap:
        return Polar(n, self._at, self._rate, self._eager, _at_sensor, calls)


def _at_sensor() -> InvalidValueError:
    return InvalidValueError(
        "the target is expected exactly at the sensor, where it has no bearing; "
        "give an initial_mean elsewhere, or start diffuse"
    )


class RangeBearing(NonlinearGaussian):
    """The motion of `constant_velocity(dims=2)`, under a sensor that measures in polar coordinates."""

    kind = "range_bearing"
    _KEYWORDS = ("process_var", "range_var", "bearing_var", "sensor", "initial_mean", "initial_cov")

    process_var: float | Floats
    range_var: float
    bearing_var: float
    sensor: Floats
    _motion: Kinematic
    _polar: PolarMap

    def __init__(self, motion: Kinematic, range_var: float, bearing_var: float, sensor: Numbers) -> None:
        self._set(range_var=checks.variance("range_var", range_var))
        self._set(bearing_var=checks.variance("bearing_var", bearing_var))
        self._set(_motion=motion, process_var=motion.process_var)
        self._set(sensor=checks.vector("sensor", sensor, 2, "for its x and y"))
        self._set(_polar=PolarMap(4, self.sensor))
        super().__init__(
            transition=lambda z, dt: z @ motion.discretize(dt)[0].T,
            transition_cov=lambda dt: motion.discretize(dt)[1],
            emission=self._polar.values,
            emission_cov=np.diag([self.range_var, self.bearing_var]),
            initial_mean=motion.initial_mean,
            initial_cov=motion.initial_cov,
            emission_jacobian=self._slopes,
            emission_angles=1,
            vectorized=True,
            state_names=("x", "y", "x_velocity", "y_velocity"),
        )

    def _constructor(self) -> Callable[..., "RangeBearing"]:
        return range_bearing

    def _all_keywords(self) -> dict[str, Numbers]:
        start = self._motion.keywords()
        return super()._all_keywords() | {name: start.get(name) for name in ("initial_mean", "initial_cov")}

    def _slopes(self, z: Floats) -> Floats:
        x, y = (z[:2] - self.sensor).tolist()
        distance = math.hypot(x, y)
        if distance == 0:
            raise _at_sensor()
        x, y = x / distance, y / distance
        return np.array([[x, y, 0, 0], [-y / distance, x / distance, 0, 0]])

    def _system(self) -> System:
        general = super()._system()
        system = System(general.first, linear_moves(self._motion), self._polar, general.noise)
        system.motion = self._motion
        return system


def range_bearing(
    *,
    process_var: Numbers,
    range_var: float,
    bearing_var: float,
    sensor: Numbers = (0, 0),
    initial_mean: Numbers = None,
    initial_cov: Numbers = "diffuse",
) -> RangeBearing:
    """A target in the plane at nearly constant velocity, seen by its range and bearing. It takes any `dt`.

    The state is x, y and their velocities. An observation is the distance from `sensor`, and the angle in radians
    from the x axis towards the y axis. From a diffuse start, the first two give the position and the velocity.

    Parameters
    ----------
    process_var : float or array of shape (2,)
        The variance that each velocity gains per unit of time.
    range_var : float
        The variance of the distance.
    bearing_var : float
        The variance of the angle, in radians squared.
    sensor : array of shape (2,)
        Where the sensor stands.
    initial_mean : array of shape (4,), optional
        Zero by default.
    initial_cov : array of shape (4, 4) or "diffuse"

    Returns
    -------
    NonlinearGaussian
        A model whose extended and unscented filters are compiled.

    Raises
    ------
    InvalidValueError
        If a variance is negative, or a shape does not fit.

    Examples
    --------
    >>> import streamssm as ssm
    >>> f = ssm.UnscentedKalmanFilter(range_bearing(process_var=1, range_var=1, bearing_var=1e-4))
    >>> f.step_many([[100, math.pi], [110, -math.pi]]).mean[-1].round(6) + 0
    array([-110.,    0.,  -10.,    0.])
    """
    motion = constant_velocity(
        dims=2, process_var=process_var, measurement_var=1, initial_mean=initial_mean, initial_cov=initial_cov
    )
    return RangeBearing(motion, range_var, bearing_var, sensor)
