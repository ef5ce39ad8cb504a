"""A target in the plane, seen by its range and bearing."""

import math
from collections.abc import Callable

import numpy as np

from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from .. import checks
from ..nonlinear import NonlinearGaussian
from .kinematic import Kinematic, constant_velocity
from .maps import System, linear_moves


class RangeBearing(NonlinearGaussian):
    """The motion of `constant_velocity(dims=2)`, under a sensor that measures in polar coordinates."""

    kind = "range_bearing"
    _KEYWORDS = ("process_var", "range_var", "bearing_var", "sensor", "initial_mean", "initial_cov")

    process_var: float | Floats
    range_var: float
    bearing_var: float
    sensor: Floats
    _motion: Kinematic

    def __init__(self, motion: Kinematic, range_var: float, bearing_var: float, sensor: Numbers) -> None:
        for name, value in (("range_var", range_var), ("bearing_var", bearing_var)):
            self._set(
                **{name: float(checks.nonnegative(name, checks.vector(name, value, 1, "as one number"))[0])}
            )
        self._set(_motion=motion, process_var=motion.process_var)
        self._set(sensor=checks.vector("sensor", sensor, 2, "for its x and y"))
        super().__init__(
            transition=lambda z, dt: z @ motion.discretize(dt)[0].T,
            transition_cov=lambda dt: motion.discretize(dt)[1],
            emission=self._polar,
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

    def _polar(self, z: Floats) -> Floats:
        x, y = z[..., 0] - self.sensor[0], z[..., 1] - self.sensor[1]
        return np.array([np.hypot(x, y), np.arctan2(y, x)]).T

    def _slopes(self, z: Floats) -> Floats:
        x, y = (z[:2] - self.sensor).tolist()
        distance = math.hypot(x, y)
        if distance == 0:
            raise InvalidValueError(
                "the target is expected exactly at the sensor, where it has no bearing; "
                "give an initial_mean elsewhere, or start diffuse"
            )
        x, y = x / distance, y / distance
        return np.array([[x, y, 0, 0], [-y / distance, x / distance, 0, 0]])

    def _locate(self, y: Floats, z: Floats) -> Floats | None:
        if not (np.isfinite(y).all() and y[0] > 0):
            return None
        return np.concatenate([self.sensor + y[0] * np.array([math.cos(y[1]), math.sin(y[1])]), z[2:]])

    def _system(self) -> System:
        system = super()._system()
        system.moves, system.locate = linear_moves(self._motion), self._locate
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
    """The state is x, y and their velocities, which gain `process_var` of variance per unit of time.

    An observation is the distance from `sensor`, and the angle in radians from the x axis towards the y
    axis. From a diffuse start, the first two observations give the position and the velocity.

    >>> import streamssm as ssm
    >>> f = ssm.UnscentedKalmanFilter(range_bearing(process_var=1, range_var=1, bearing_var=1e-4))
    >>> f.step_many([[100, math.pi], [110, -math.pi]]).mean[-1].round(6) + 0
    array([-110.,    0.,  -10.,    0.])
    """
    motion = constant_velocity(
        dims=2, process_var=process_var, measurement_var=1, initial_mean=initial_mean, initial_cov=initial_cov
    )
    return RangeBearing(motion, range_var, bearing_var, sensor)
