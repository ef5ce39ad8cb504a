"""The linear Gaussian model."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._arguments import floats, inputs, interval, show
from ..._kernels.kalman import DiscreteDynamics, Dynamics, Measurement
from ..._kernels.ud import covariances, factor
from ..._types import Booleans, Floats, Numbers, Times
from ...errors import InvalidValueError, NumericalError
from .. import checks
from ..base import Model
from ..sampling import fractional_interval, whole_intervals

MATRICES = (
    *("transition", "transition_cov", "emission", "emission_cov", "initial_mean", "initial_cov"),
    *("control", "transition_offset", "emission_offset"),
)


class LinearGaussian(Model):
    """A state z and an observation y, with n and m components:

        z[0] ~ N(initial_mean, initial_cov)
        z[t] = transition z[t-1] + control u[t] + transition_offset + N(0, transition_cov)
        y[t] = emission z[t] + emission_offset + N(0, emission_cov)

    Covariances may be singular. A scalar serves where the size is one.

    Parameters
    ----------
    transition : array of shape (n, n)
    transition_cov : array of shape (n, n)
    emission : array of shape (m, n)
    emission_cov : array of shape (m, m)
    initial_mean : array of shape (n,), optional
        Zero by default.
    initial_cov : array of shape (n, n) or "diffuse"
        "diffuse" says that nothing is known of the first state, and an infinite variance on the diagonal says so
        of one component.
    control : array of shape (n, p), optional
    transition_offset : array of shape (n,), optional
    emission_offset : array of shape (m,), optional

    Raises
    ------
    InvalidValueError
        If a shape does not fit, a value is not finite, or a covariance is not positive semidefinite.

    Examples
    --------
    >>> LinearGaussian(transition=0.5, transition_cov=3, emission=1, emission_cov=1).stationary()
    (array([0.]), array([[4.]]))
    """

    kind = "linear_gaussian"
    _KEYWORDS: ClassVar[tuple[str, ...]] = MATRICES

    transition: Floats
    transition_cov: Floats
    emission: Floats
    emission_cov: Floats
    initial_mean: Floats
    initial_cov: Floats
    control: Floats | None
    transition_offset: Floats | None
    emission_offset: Floats | None

    _logarithmic = False  # whether all this is about the logarithm of y
    _patterned = False  # whether the state holds a pattern that outlives a shift, and follows u at once

    def __init__(
        self,
        *,
        transition: Numbers,
        transition_cov: Numbers,
        emission: Numbers,
        emission_cov: Numbers,
        initial_mean: Numbers = None,
        initial_cov: Numbers = "diffuse",
        control: Numbers = None,
        transition_offset: Numbers = None,
        emission_offset: Numbers = None,
    ) -> None:
        transition = checks.square("transition", transition, checks.MAX_LINEAR_SIZE)
        n = len(transition)
        self._set(
            transition=transition,
            transition_cov=checks.covariance("transition_cov", transition_cov, n, for_states(n)),
        )
        self._set_rest(
            n, emission, emission_cov, initial_mean, initial_cov, control, transition_offset, emission_offset
        )

    def _set_rest(
        self,
        n: int,
        emission: Numbers,
        emission_cov: Numbers,
        initial_mean: Numbers,
        initial_cov: Numbers,
        control: Numbers,
        transition_offset: Numbers,
        emission_offset: Numbers,
    ) -> None:
        emission = emission_matrix(emission, n)
        m = len(emission)
        observed = f"since emission has {m} row{'s' * (m != 1)}"
        self._set(
            emission=emission,
            emission_cov=checks.covariance("emission_cov", emission_cov, m, observed),
            control=None if control is None else control_matrix(control, n),
            transition_offset=_optional_vector("transition_offset", transition_offset, n, for_states(n)),
            emission_offset=_optional_vector("emission_offset", emission_offset, m, observed),
        )
        self._set_start(initial_mean, initial_cov, n)

    def _set_start(self, mean: Numbers, cov: Numbers, n: int) -> None:
        self._set(
            initial_mean=checks.vector(
                "initial_mean", np.zeros(n) if mean is None else mean, n, for_states(n)
            ),
            initial_cov=initial_covariance(cov, n),
        )

    @property
    def n_states(self) -> int:
        """n, the size of the state."""
        return len(self.initial_mean)

    @property
    def n_observed(self) -> int:
        """m, the size of an observation."""
        return len(self.emission)

    @property
    def n_inputs(self) -> int:
        """p, the size of `u`, which is 0 with no `control`."""
        return 0 if self.control is None else self.control.shape[1]

    @cached_property
    def _diffuse(self) -> Booleans:
        """Which components of the first state are diffuse."""
        return np.isinf(self.initial_cov.diagonal())

    def _all_keywords(self) -> dict[str, Numbers]:
        return super()._all_keywords() | ({"initial_cov": "diffuse"} if self._diffuse.all() else {})

    def _replace_unchecked(self, changes: dict[str, Floats]) -> "LinearGaussian":
        """For values that are valid by construction, unless they have overflowed."""
        if not all(np.isfinite(value).all() for value in changes.values()):
            return self.replace(**changes)
        model, frozen = object.__new__(LinearGaussian), {k: checks.frozen(it) for k, it in changes.items()}
        model._set(**{name: getattr(self, name) for name in MATRICES} | frozen)
        return model

    def discretize(self, dt: Times = 1) -> tuple[Floats, Floats]:
        """The move over an interval, as two matrices.

        Parameters
        ----------
        dt : float or duration
            The length of the interval. It must be whole for a model that is given by its matrices.

        Returns
        -------
        transition, transition_cov : arrays of shape (n, n)
        """
        dt = interval(dt)
        step = self._dynamics().over(dt)
        if step is None:
            raise fractional_interval(dt)
        return step[0], covariances(step[1][None], 0, self.n_states)[0]

    def stationary(self) -> tuple[Floats, Floats]:
        """The mean and covariance that the state settles to with no input."""
        radius = np.abs(np.linalg.eigvals(self.transition)).max()
        if radius >= 1 - 1e-12:
            raise InvalidValueError(
                "there is no stationary distribution: the eigenvalues of transition must be inside the "
                f"unit circle, and one has modulus {radius:.6g}"
            )
        # After this many steps the start has decayed to nothing, and they cost 64 squarings.
        step = self._dynamics().over(2.0**64)
        assert step is not None
        n = self.n_states
        return step[1][:n], covariances(step[1][None], 0, n)[0]

    @cached_property
    def _first_belief(self) -> Floats:
        return factor(self.initial_mean, self.initial_cov)

    @cached_property
    def _process_noise(self) -> Floats:
        return factor(0 if self.transition_offset is None else self.transition_offset, self.transition_cov)

    @cached_property
    def _measurement_noise(self) -> Floats:
        return factor(0 if self.emission_offset is None else self.emission_offset, self.emission_cov)

    def _dynamics(self) -> Dynamics:
        return DiscreteDynamics(self.transition, self._process_noise, self.control)

    def _unit_control(self) -> Floats | None:
        """What the inputs add to the state over one unit of time."""
        return self.control

    def _sensor(self) -> Measurement:
        return Measurement(self.emission, self._measurement_noise)

    def _intervals(self, dt: Times, count: int) -> Floats | None:
        return whole_intervals(dt, count)

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"z{index}" for index in range(self.n_states)]

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: Floats | None = None
    ) -> tuple[Floats, Floats]:
        n, m = self.n_states, self.n_observed
        dts, us = self._intervals(dt, steps), inputs(u, steps, self.n_inputs)
        normals = rng.standard_normal((steps, n + m))
        states = self._dynamics().simulate(self._first_belief, after, normals[:, :n].copy(), dts, us)
        if not np.isfinite(states).all():
            raise NumericalError(f"the state overflows within {steps:,} steps: the transition is explosive")
        offset, variances, loadings = np.split(self._measurement_noise, [m, 2 * m])
        noise = (normals[:, n:] * np.sqrt(variances)) @ loadings.reshape(m, m).T
        return states, states @ self.emission.T + offset + noise


class KernelForm:
    """A linear model as the kernels take it: covariances factored, and each after its mean or offset."""

    def __init__(self, model: LinearGaussian) -> None:
        self._model, self.dynamics, self.sensor = model, model._dynamics, model._sensor
        self.logarithmic, self.patterned = model._logarithmic, model._patterned
        self.unit_control = model._unit_control

    @property
    def diffuse(self) -> Booleans:
        return self._model._diffuse

    @property
    def first_belief(self) -> Floats:
        return self._model._first_belief

    @property
    def process_noise(self) -> Floats:
        return self._model._process_noise

    @property
    def measurement_noise(self) -> Floats:
        return self._model._measurement_noise


def for_states(n: int) -> str:
    return f"since the state has {n} component{'s' * (n != 1)}"


def _optional_vector(name: str, value: Numbers, size: int, reason: str) -> Floats | None:
    return None if value is None else checks.vector(name, value, size, reason)


def emission_matrix(value: Numbers, n: int) -> Floats:
    array = checks.numbers("emission", value)
    m = len(array) if array.ndim == 2 or (array.ndim == 1 and n == 1) else 1
    checks.limit("emission", m, checks.MAX_LINEAR_SIZE, "rows")
    return checks.shaped("emission", array, (m, n), for_states(n))


def control_matrix(value: Numbers, n: int) -> Floats:
    array = checks.numbers("control", value)
    size = array.shape[-1] if array.ndim == 2 or (array.ndim == 1 and n == 1) else 1
    return checks.shaped("control", array, (n, size), for_states(n))


def initial_covariance(value: Numbers, n: int, name: str = "initial_cov") -> Floats:
    if isinstance(value, str):
        if value != "diffuse":
            raise InvalidValueError(f"{name} must be a matrix or 'diffuse', got {show(value)}")
        return checks.frozen(np.diag(np.full(n, np.inf)))
    matrix = checks.shaped(name, floats(name, value), (n, n), for_states(n))
    diffuse = np.diag(matrix.diagonal() == np.inf)
    if not diffuse.any():
        return checks.covariance(name, value, n, for_states(n))
    proper = np.where(diffuse, 0, matrix)
    if proper[diffuse.diagonal()].any():
        raise InvalidValueError(f"a component with infinite variance in {name} must have zero covariances")
    return checks.frozen(np.where(diffuse, np.inf, checks.covariance(name, proper, n, for_states(n))))
