"""The stochastic volatility model."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np

from .._arguments import show
from .._kernels.particle import log_densities, revert
from .._types import Floats, Observations
from ..errors import InvalidValueError
from . import checks
from .functions import Context
from .nonlinear import Nonlinear


class StochasticVolatility(Nonlinear):
    """Returns whose log variance is a stationary autoregression."""

    kind = "stochastic_volatility"
    _KEYWORDS = ("mean", "persistence", "process_var")
    _continuous = False

    mean: float
    persistence: float
    process_var: float
    _stationary_var: float

    def __init__(self, mean: float, persistence: float, process_var: float) -> None:
        persistence, process_var = _number("persistence", persistence), _number("process_var", process_var)
        if not -1 < persistence < 1:
            raise InvalidValueError(f"persistence must be above -1 and below 1, got {persistence}")
        checks.nonnegative("process_var", np.array(process_var))
        self._set(mean=_number("mean", mean), persistence=persistence, process_var=process_var)
        self._set(_stationary_var=process_var / ((1 - persistence) * (1 + persistence)))
        super().__init__(
            sample_initial=self._start,
            sample_transition=self._move,
            log_emission=self._score,
            sample_emission=self._draw,
            log_transition=self._move_density if process_var else None,
            n_observed=1,
            n_inputs=0,
            state_names="log_variance",
        )

    def _constructor(self) -> Callable[..., Self]:
        return stochastic_volatility  # type: ignore[return-value]

    def _start(self, rng: "np.random.Generator", count: int) -> Floats:
        return rng.normal(self.mean, math.sqrt(self._stationary_var), count)

    def _over(self, dt: float) -> tuple[float, float]:
        """The share of a deviation from the mean that is kept, and the deviation of the noise."""
        if dt % 1:
            raise InvalidValueError(f"dt must be a whole number for {self.kind}, got {show(dt)}")
        kept = self.persistence**dt
        return kept, math.sqrt(self._stationary_var * (1 - kept) * (1 + kept))

    def _move(self, rng: "np.random.Generator", z: Floats, context: Context) -> Floats:
        kept, sd = self._over(context.dt)
        return revert(np.ascontiguousarray(z, float), rng.standard_normal(z.shape), self.mean, kept, sd)

    def _move_density(self, new: Floats, z: Floats, context: Context) -> Floats:
        kept, sd = self._over(context.dt)
        return -(((new - self.mean - kept * (z - self.mean)) / sd) ** 2 + math.log(math.tau)) / 2 - math.log(
            sd
        )

    def _score(self, y: Observations, z: Floats, context: Context) -> Floats:
        return log_densities(y if isinstance(y, float) else np.ravel(y)[0], np.ascontiguousarray(z, float))

    def _draw(self, rng: "np.random.Generator", z: Floats, context: Context) -> Floats:
        return (np.exp(z / 2) * rng.standard_normal(z.shape))[:, None]


def _number(name: str, value: float) -> float:
    return float(checks.vector(name, value, 1, "as one number")[0])


def stochastic_volatility(*, mean: float, persistence: float, process_var: float) -> StochasticVolatility:
    """A return y whose log variance z starts in its stationary distribution, and moves in whole steps:

        z[t] = mean + persistence (z[t-1] - mean) + N(0, process_var)
        y[t] ~ N(0, exp(z[t]))

    `ssm.fit("stochastic_volatility", returns)` finds the three parameters.

    Parameters
    ----------
    mean : float
        The long-run mean of the log variance.
    persistence : float
        The share of a deviation from it that one step keeps, above -1 and below 1.
    process_var : float
        The variance of the log variance's noise at each step.

    Returns
    -------
    Nonlinear

    Raises
    ------
    InvalidValueError
        If `persistence` or `process_var` is out of range.

    References
    ----------
    Taylor (1986), "Modelling Financial Time Series".

    Examples
    --------
    >>> import streamssm as ssm
    >>> f = ssm.ParticleFilter(stochastic_volatility(mean=0, persistence=0.95, process_var=0.1))
    >>> f.step_many([3, -3] * 10)[-1].expectation(lambda z: np.exp(z / 2)).round()
    np.float64(3.0)
    """
    return StochasticVolatility(mean, persistence, process_var)
