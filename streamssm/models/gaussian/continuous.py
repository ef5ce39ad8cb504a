"""A linear differential equation with noise and inputs."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._arguments import intervals
from ..._kernels.kalman import Dynamics
from ..._kernels.varying import ContinuousDynamics
from ..._types import Floats, Numbers, Times
from .. import checks
from .linear import LinearGaussian, for_states


class Continuous(LinearGaussian):
    """`transition` and `transition_cov` are those of `dt = 1`. `control` and `transition_offset` are rates."""

    kind = "continuous"
    _KEYWORDS = (
        *("drift", "diffusion", "emission", "emission_cov", "initial_mean", "initial_cov"),
        *("control", "transition_offset", "emission_offset"),
    )
    _continuous = True

    drift: Floats
    diffusion: Floats

    def __init__(self, drift: Numbers, diffusion: Numbers, **shared: Numbers) -> None:
        drift = checks.square("drift", drift, checks.MAX_LINEAR_SIZE)
        n = len(drift)
        self._set(drift=drift, diffusion=checks.variances("diffusion", diffusion, n, for_states(n)))
        self._set_rest(n, **shared)

    def _constructor(self) -> Callable[..., "Continuous"]:
        return continuous

    @cached_property
    def transition(self) -> Floats:  # type: ignore[override]
        """The transition matrix over one unit of time, shape (n, n)."""
        return checks.frozen(self.discretize()[0])

    @cached_property
    def transition_cov(self) -> Floats:  # type: ignore[override]
        """The covariance of the noise over one unit of time, shape (n, n)."""
        return checks.frozen(self.discretize()[1])

    def _dynamics(self) -> Dynamics:
        offset = np.zeros(self.n_states) if self.transition_offset is None else self.transition_offset
        inputs = np.column_stack([offset] if self.control is None else [offset, self.control])
        return ContinuousDynamics(self.drift, self.diffusion, np.ascontiguousarray(inputs))

    @cached_property
    def _process_noise(self) -> Floats:
        step = self._dynamics().over(1)
        assert step is not None
        return step[1]

    def _unit_control(self) -> Floats | None:
        if self.control is None:
            return None
        n, columns = self.n_states, []
        for column in self.control.T:
            step = ContinuousDynamics(self.drift, self.diffusion, column.reshape(n, 1).copy()).over(1)
            assert step is not None
            columns.append(step[1][:n])
        return np.ascontiguousarray(np.transpose(columns))

    def _intervals(self, dt: Times, count: int) -> Floats | None:
        return intervals(dt, count)


def continuous(
    *,
    drift: Numbers,
    diffusion: Numbers,
    emission: Numbers,
    emission_cov: Numbers,
    initial_mean: Numbers = None,
    initial_cov: Numbers = "diffuse",
    control: Numbers = None,
    transition_offset: Numbers = None,
    emission_offset: Numbers = None,
) -> Continuous:
    """A linear differential equation with noise, observed at any times, and discretised exactly for each `dt`.

        dz = (drift z + control u + transition_offset) dt + N(0, diffusion dt)
        y  = emission z + emission_offset + N(0, emission_cov)

    A step's input `u` is constant over the interval that leads to the step.

    Parameters
    ----------
    drift : array of shape (n, n)
        Rates, per unit of time. The system may be stiff or unstable.
    diffusion : float, array of shape (n,) or (n, n)
        The covariance that the noise adds per unit of time: one variance, one for each state, or a matrix.
    emission : array of shape (m, n)
    emission_cov : array of shape (m, m)
    initial_mean : array of shape (n,), optional
        Zero by default.
    initial_cov : array of shape (n, n) or "diffuse"
        An infinite variance on the diagonal says that nothing is known of that state.
    control : array of shape (n, p), optional
        The rate of change that a unit of each input causes.
    transition_offset : array of shape (n,), optional
        A constant rate of change, such as that of gravity.
    emission_offset : array of shape (m,), optional

    Returns
    -------
    LinearGaussian
        A model that takes any `dt` from 0 up.

    Raises
    ------
    InvalidValueError
        If a shape does not fit, or a covariance is not one.

    References
    ----------
    Van Loan, "Computing integrals involving the matrix exponential", IEEE Trans. Automatic Control 23, 1978.

    Examples
    --------
    A level that halves in each unit of time:

    >>> model = continuous(drift=-np.log(2), diffusion=0, emission=1, emission_cov=1)
    >>> model.discretize(dt=3)[0].round(12)
    array([[0.125]])
    """
    return Continuous(
        drift,
        diffusion,
        emission=emission,
        emission_cov=emission_cov,
        initial_mean=initial_mean,
        initial_cov=initial_cov,
        control=control,
        transition_offset=transition_offset,
        emission_offset=emission_offset,
    )
