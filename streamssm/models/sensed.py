"""A model of motion together with its sensors, as a model file holds them, and what a sensor needs of a motion."""

from collections.abc import Mapping

import numpy as np

from .._arguments import show
from .._types import Booleans, Floats, Numbers, Times
from ..errors import InvalidValueError
from .base import Model
from .functions import widened
from .gaussian.continuous import Continuous
from .gaussian.linear import LinearGaussian
from .gaussian.maps import Observer, Transition, system_of
from .gaussian.sensors import Geometry, Sensor
from .nonlinear import NonlinearGaussian
from .switching import Regime, Switching

Motion = LinearGaussian | NonlinearGaussian | Switching
_PLANAR = ("x", "y", "x_velocity", "y_velocity")


class Sensed(Model):
    """The `motion` moves the state, and `sensors`, by name, observe it. Its filter is a `Fusion`."""

    kind = "fusion"
    _KEYWORDS = ("motion", "sensors")

    motion: Motion
    _sensors: dict[str, Sensor]

    def __init__(self, *, motion: Motion, sensors: Mapping[str, Sensor]) -> None:
        if not isinstance(motion, Motion):
            raise InvalidValueError(f"sensors go with a Gaussian or a switching model, got {show(motion)}")
        self._set(motion=motion, _sensors=read_sensors(sensors), _continuous=motion._continuous)
        observers(motion, self._sensors)

    @property
    def sensors(self) -> dict[str, Sensor]:
        return dict(self._sensors)

    @property
    def n_states(self) -> int:
        return self.motion.n_states

    @property
    def n_inputs(self) -> int:
        return getattr(self.motion, "n_inputs", 0)

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return self.motion._state_names(columns)

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: object = None
    ) -> tuple[Floats, Floats]:
        raise InvalidValueError(
            "a model with sensors does not say when each reads; sample its motion instead"
        )


def read_sensors(given: object) -> dict[str, Sensor]:
    if not isinstance(given, Mapping) or not given:
        raise InvalidValueError(f"sensors must be a dict with a Sensor for each name, got {show(given)}")
    for name, sensor in given.items():
        if not isinstance(name, str) or not isinstance(sensor, Sensor):
            raise InvalidValueError(
                f"sensors must have a Sensor for each name, got {show(name)}: {show(sensor)}"
            )
    return dict(given)


def observers(motion: Motion, sensors: dict[str, Sensor]) -> list[Observer]:
    """What each sensor measures of the motion's state."""
    geometry, found = geometry_of(motion), []
    for name, sensor in sensors.items():
        try:
            found.append(sensor._observer(geometry))
        except InvalidValueError as error:
            raise InvalidValueError(f"sensor {show(name)}: {error}") from None
    return found


def regimes_in(motion: Motion) -> list[tuple[Regime, list[int]]]:
    """Each model that moves some of the state, and the places of its own components."""
    if isinstance(motion, Switching):
        return list(zip(motion.regimes, map(list, motion.state_indices), strict=True))
    return [(motion, list(range(motion.n_states)))]


def geometry_of(motion: Motion) -> Geometry:
    n, size = motion.n_states, getattr(motion, "n_inputs", 0)
    start, matrices = np.zeros(n), list[Floats | None]([None, None])
    for regime, places in reversed(regimes_in(motion)):
        start[places] = regime.initial_mean
        if not isinstance(motion, Switching) or motion.shared_state:
            for index, matrix in enumerate(_kinematics(regime)):
                if matrix is not None:
                    matrices[index] = widened(matrix, places, n)
    return Geometry(start, matrices[0], matrices[1], np.zeros(size) if size else None)


def _kinematics(model: Regime) -> tuple[Floats | None, Floats | None]:
    """The matrices of the position and of the velocity."""
    n, position = model.n_states, None if callable(model.emission) else model.emission
    if isinstance(model, NonlinearGaussian):
        planar = (model.state_names or ())[:4] == _PLANAR
        return (np.eye(2, n), np.eye(2, n, 2)) if planar else (position, None)
    if isinstance(model, Continuous):
        driven = [it for it in (model.control, model.transition_offset) if it is not None]
        velocity = model.emission @ model.drift
        return position, velocity if velocity.any() and not any(
            (model.emission @ it).any() for it in driven
        ) else None
    dims = model.n_observed
    rates = model.transition[:dims, dims : 2 * dims]
    leading = 2 * dims <= n and np.array_equal(model.emission, np.eye(dims, n)) and rates[0, 0] > 0
    integrates = leading and np.array_equal(model.transition[:dims, :dims], np.eye(dims))
    return position, np.eye(dims, n, dims) if integrates and np.array_equal(
        rates, rates[0, 0] * np.eye(dims)
    ) else None


def influences(motion: Motion, geometry: Geometry) -> Booleans:
    """At [i, j], whether state j bears on state i, at once or after some moves."""
    found = np.eye(motion.n_states, dtype=bool)
    for regime, places in regimes_in(motion):
        moves = regime if isinstance(regime, LinearGaussian) else system_of(regime).motion
        if isinstance(moves, Transition):
            direct = moves.map.dependence(geometry.start[places], geometry.u)
        else:
            direct = (moves.drift if isinstance(moves, Continuous) else moves.transition) != 0
        found[np.ix_(places, places)] |= direct
    while not np.array_equal(further := found.astype(float) @ found > 0, found):
        found = further
    return found
