"""The Gaussian autoregression."""

from functools import cached_property
from typing import Any

import numpy as np

from .._arguments import inputs
from .._types import Floats, Numbers, Times
from ..errors import InvalidValueError
from . import checks, lags
from .base import Model
from .gaussian.linear import LinearGaussian
from .sampling import whole_intervals


class Autoregressive(Model):
    """A value that follows from the p before it:

        y[t] = intercept + coefficients[0] y[t-1] + ... + coefficients[p-1] y[t-p] + N(0, noise_cov)

    Parameters
    ----------
    coefficients : array of shape (p,), or (p, m, m) for vectors
        Those of the latest value come first.
    noise_cov : float or array of shape (m, m)
        The covariance of the noise, which must not be singular.
    intercept : float or array of shape (m,), optional
        Zero by default.

    Examples
    --------
    >>> Autoregressive(coefficients=[0.5], noise_cov=3, intercept=1).stationary()
    (array([2.]), array([[4.]]))
    """

    kind = "autoregressive"
    _KEYWORDS = ("coefficients", "intercept", "noise_cov")

    n_inputs = 0
    coefficients: Floats
    intercept: Floats
    noise_cov: Floats

    def __init__(self, *, coefficients: Numbers, noise_cov: Numbers, intercept: Numbers = None) -> None:
        given = np.atleast_1d(checks.numbers("coefficients", coefficients))
        if given.ndim != 1 and (given.ndim != 3 or given.shape[1] != given.shape[2]):
            raise InvalidValueError(
                f"coefficients must have shape (order,) or (order, m, m), got shape {given.shape}"
            )
        m, reason = 1 if given.ndim == 1 else given.shape[1], f"since coefficients has shape {given.shape}"
        lags.check_size(len(given), m)
        self._set(
            coefficients=given,
            intercept=checks.vector("intercept", np.zeros(m) if intercept is None else intercept, m, reason),
            noise_cov=checks.covariance("noise_cov", noise_cov, m, reason, definite=True),
        )

    @property
    def order(self) -> int:
        """How many earlier values a prediction uses."""
        return len(self.coefficients)

    @property
    def n_observed(self) -> int:
        """How many numbers a value has."""
        return len(self.intercept)

    @cached_property
    def _slopes(self) -> Floats:
        return lags.side_by_side(self.coefficients.reshape(self.order, *self.noise_cov.shape))

    @cached_property
    def is_stationary(self) -> bool:
        """Whether the effect of a shock dies away."""
        return lags.radius(self._slopes) < 1 - 1e-12

    def stationary(self) -> tuple[Floats, Floats]:
        """The long-run mean (m,) and covariance (m, m) of a value."""
        if not self.is_stationary:
            raise InvalidValueError(
                "there is no stationary distribution: the roots of the coefficients must be inside the unit "
                f"circle, and one has modulus {lags.radius(self._slopes):.6g}"
            )
        model, m = self.to_linear_gaussian(), self.n_observed
        return model.initial_mean[:m].copy(), model.initial_cov[:m, :m].copy()

    def to_linear_gaussian(self, measurement_cov: Numbers = None) -> LinearGaussian:
        """The same process as a state-space model, whose state is the latest p values, latest first.

        Parameters
        ----------
        measurement_cov : float or array of shape (m, m), optional
            Noise through which the values are seen. There is none by default.

        Returns
        -------
        LinearGaussian
            It starts in the stationary distribution, or diffuse if there is none.
        """
        m, n = self._slopes.shape
        noise = np.zeros((m, m)) if measurement_cov is None else measurement_cov
        model = LinearGaussian(
            transition=lags.companion(self._slopes),
            transition_cov=np.pad(self.noise_cov, (0, n - m)),
            transition_offset=np.pad(self.intercept, (0, n - m)) if self.intercept.any() else None,
            emission=np.eye(m, n),
            emission_cov=checks.covariance("measurement_cov", noise, m, "as noise_cov does"),
        )
        if not self.is_stationary:
            return model
        mean, cov = model.stationary()
        return model.replace(initial_mean=mean, initial_cov=cov)

    def _state_names(self, columns: tuple[str, ...]) -> list[str]:
        return [f"{column}_predicted" for column in columns]

    def _sample(
        self, steps: int, rng: "np.random.Generator", dt: Times, u: Numbers, after: Any = None
    ) -> tuple[Floats, Floats]:
        """A step's state is the mean of its value, given all the earlier ones."""
        inputs(u, steps, 0)
        moves, spans = lags.unit_steps(whole_intervals(dt, steps), steps, after is None)
        row = self._first_row(rng) if after is None else after.copy()
        noise = rng.standard_normal((len(moves), self.n_observed)) @ np.linalg.cholesky(self.noise_cov).T
        ys = lags.run(self._slopes[None], np.zeros(len(moves), np.intp), noise + self.intercept, moves, row)
        kept = spans.cumsum() - 1
        return ys[kept] - noise[kept], ys[kept, 0] if self.coefficients.ndim == 1 else ys[kept]

    def _first_row(self, rng: "np.random.Generator") -> Floats:
        before = self.to_linear_gaussian()._sample(1, rng, None, None)[0][0]
        return np.pad(before, (0, self.n_observed))

    def _resume(self, states: Floats, ys: Floats, after: Any) -> Floats:
        m, size = self._slopes.shape
        row = lags.resting_row(self._slopes, self.intercept) if after is None else after
        return np.concatenate([ys[::-1].ravel(), row])[: m + size]
