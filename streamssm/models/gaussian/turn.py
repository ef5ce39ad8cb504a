"""A target in the plane that turns at a slowly changing rate."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._kernels.linearised import StateMap, Turn
from ..._kernels.varying import Calls
from ..._types import Floats, Numbers
from .. import checks
from ..functions import Map
from ..nonlinear import NonlinearGaussian
from .kinematic import Kinematic, constant_velocity, local_level
from .maps import System, Transition


def _turned(z: Floats, dt: float) -> Floats:
    x, y, east, north, rate = np.moveaxis(z, -1, 0)
    velocity = east + 1j * north
    way = velocity * dt * np.sinc(rate * dt / (2 * np.pi)) * np.exp(0.5j * rate * dt)
    velocity = velocity * np.exp(1j * rate * dt)
    return np.stack([x + way.real, y + way.imag, velocity.real, velocity.imag, rate], axis=-1)


def _first_rate_var(turn_var: float, straight: Kinematic) -> float:
    """Each of these ratios is a rate cubed, so the result follows the unit of time."""
    noise = float(np.mean(straight.measurement_var))
    cubed = turn_var or (noise and float(np.mean(straight.process_var)) / noise)
    return float(cubed ** (2 / 3)) or np.inf


class _TurnMap(Map):
    def __init__(self) -> None:
        super().__init__("transition", _turned, (5, 5), vectorized=True)

    def kernel(self, calls: Calls, places: Sequence[int], n: int, whole_steps: bool = False) -> StateMap:
        return Turn(n, places[4], calls)


_TURN = _TurnMap()


class CoordinatedTurn(NonlinearGaussian):
    """The noise is that of `constant_velocity(dims=2)`, beside that of a random walk for the rate of turn."""

    kind = "coordinated_turn"
    _KEYWORDS = ("process_var", "turn_var", "measurement_var", "initial_mean", "initial_cov")

    process_var: float | Floats
    turn_var: float
    measurement_var: float | Floats
    _parts: tuple[Kinematic, Kinematic]
    _start: dict[str, Numbers]

    def __init__(
        self, straight: Kinematic, turn_var: float, initial_mean: Numbers, initial_cov: Numbers
    ) -> None:
        turn_var = checks.variance("turn_var", turn_var)
        parts = straight, local_level(process_var=turn_var, measurement_var=0)
        self._set(
            process_var=straight.process_var, turn_var=turn_var, measurement_var=straight.measurement_var
        )
        self._set(_parts=parts)
        super().__init__(
            transition=_turned,
            transition_cov=self._noise_over,
            emission=np.eye(2, 5),
            emission_cov=straight.emission_cov,
            initial_mean=checks.vector(
                "initial_mean",
                np.zeros(5) if initial_mean is None else initial_mean,
                5,
                "for x, y, their velocities and the rate of turn",
            ),
            initial_cov=np.diag([np.inf] * 4 + [_first_rate_var(turn_var, straight)])
            if initial_cov is None
            else initial_cov,
            vectorized=True,
            state_names=("x", "y", "x_velocity", "y_velocity", "turn_rate"),
        )
        start = {
            "initial_mean": self.initial_mean if self.initial_mean.any() else None,
            "initial_cov": None if initial_cov is None else self.initial_cov,
        }
        self._set(_start=start)

    def _constructor(self) -> Callable[..., "CoordinatedTurn"]:
        return coordinated_turn

    def _all_keywords(self) -> dict[str, Numbers]:
        return super()._all_keywords() | self._start

    def _noise_over(self, dt: float) -> Floats:
        cov = np.zeros((5, 5))
        cov[:4, :4], cov[4, 4] = self._parts[0].discretize(dt)[1], self.turn_var * dt
        return cov

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return [*columns, *(f"{column}_velocity" for column in columns), "turn_rate"]

    def _system(self) -> System:
        system = super()._system()
        system.motion = Transition(_TURN, self._parts)
        return system


def coordinated_turn(
    *,
    process_var: Numbers,
    turn_var: float,
    measurement_var: Numbers,
    initial_mean: Numbers = None,
    initial_cov: Numbers = None,
) -> CoordinatedTurn:
    """A target in the plane that keeps its speed and turns, with its position measured. It takes any `dt`.

    The state is x, y, their velocities, and the rate of turn in radians per unit of time, which is positive
    from the x axis towards the y axis.

    Parameters
    ----------
    process_var : float or array of shape (2,)
        The variance that each velocity gains per unit of time, as in `constant_velocity`.
    turn_var : float
        The variance that the rate of turn gains per unit of time.
    measurement_var : float or array of shape (2,)
        The variance of each measured coordinate.
    initial_mean : array of shape (5,), optional
        Zero by default.
    initial_cov : array of shape (5, 5) or "diffuse", optional
        By default the positions and velocities are diffuse. The rate of turn has the variance
        `turn_var ** (2 / 3)`, which its random walk reaches by the time that the heading has drifted by about a
        radian. If `turn_var` is 0, `process_var / measurement_var` stands in for it.

    Returns
    -------
    NonlinearGaussian
        A model whose extended and unscented filters are compiled.

    Raises
    ------
    InvalidValueError
        If a variance is negative, or a shape does not fit.

    References
    ----------
    Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and Navigation", 2001, chapter 11.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = coordinated_turn(process_var=1e-3, turn_var=1e-4, measurement_var=0.01)
    >>> angles = 0.1 * np.arange(60)
    >>> circle = 100 * np.column_stack([np.cos(angles), np.sin(angles)])
    >>> float(ssm.filter_for(model).step_many(circle).mean[-1, 4].round(3))
    0.1
    """
    straight = constant_velocity(dims=2, process_var=process_var, measurement_var=measurement_var)
    return CoordinatedTurn(straight, turn_var, initial_mean, initial_cov)
