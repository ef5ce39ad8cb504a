"""The interface of an emission."""

import numpy as np

from ..._arguments import floats, is_missing, rows, series, show, vector
from ..._kernels.hmm import Density
from ..._types import Array, Floats, Integers, Numbers, Observations
from ...errors import InvalidValueError
from ..base import Parameters


class Emission:
    """p(y | state). To bring your own, set `n_states` and write `log_likelihood`.

    The other methods are optional, and each unlocks one feature.

    Examples
    --------
    >>> class Laplace(Emission):
    ...     n_states = 2
    ...     def log_likelihood(self, y):
    ...         return -np.abs(y - np.array([0.0, 5.0])) - np.log(2)
    >>> Laplace().log_likelihood(1).round(2)
    array([-1.69, -4.69])
    """

    n_states: int

    def log_likelihood(self, y: Observations) -> Floats:
        """log p(y | state) for each state.

        Parameters
        ----------
        y : number, array or symbol
            One observation. A filter does not call this for one that is wholly missing.

        Returns
        -------
        ndarray of shape (K,)
            With -inf where y is impossible.
        """
        raise self._lacks("log_likelihood", "filter")

    def sample(self, states: Integers, rng: "np.random.Generator") -> Array:
        """One observation for each entry of `states`.

        Parameters
        ----------
        states : array of int, of shape (T,)
            The state of each draw.
        rng : numpy.random.Generator
            The only source of randomness.

        Returns
        -------
        ndarray of shape (T,) or (T, m)
        """
        raise self._lacks("sample", "sample")

    def moments(self) -> tuple[Floats, Floats]:
        """Each state's mean and covariance, shapes (K, m) and (K, m, m), for forecasts."""
        raise self._lacks("moments", "forecast a mean or covariance")

    def cdf(self, values: Floats) -> Floats:
        """p(y[i] <= values[..., i] | state), for forecast intervals.

        Parameters
        ----------
        values : array of shape (..., m)
            A value for each component.

        Returns
        -------
        ndarray of shape (..., K, m)
        """
        raise self._lacks("cdf", "forecast an interval")

    def statistics(self, ys: list[Observations], weights: Floats) -> Floats:
        """For learning: weighted sums over some observations.

        Parameters
        ----------
        ys : list of T observations
        weights : array of shape (T, K)
            The probability of each state at each of them.

        Returns
        -------
        ndarray
            Of any shape. It is added to others and scaled.
        """
        raise self._lacks("statistics", "learn")

    def maximize(self, statistics: Floats) -> "Emission":
        """For learning: a new emission that fits these statistics best.

        Parameters
        ----------
        statistics : ndarray
            A weighted sum of what `statistics` has returned.

        Returns
        -------
        Emission
        """
        raise self._lacks("maximize", "learn")

    def _lacks(self, method: str, purpose: str) -> InvalidValueError:
        return InvalidValueError(f"cannot {purpose}: the emission {type(self).__name__} has no {method}()")

    # The compiled filter takes each observation as a row of numbers, which `_density` evaluates.
    # For an emission written in Python, that row is the log-likelihoods themselves.

    def _density(self) -> Density:
        return Density(self.n_states, self.n_states)

    def _encode(self, y: Observations) -> Floats:
        if _wholly_missing(y):
            return np.full(self.n_states, np.nan)
        name = f"{type(self).__name__}.log_likelihood({show(y)})"
        result = floats(name, self.log_likelihood(y))
        if result.shape != (self.n_states,):
            raise InvalidValueError(f"{name} must have shape ({self.n_states},), got shape {result.shape}")
        if not (result < np.inf).all():
            raise InvalidValueError(f"{name} must be finite or -inf, got {show(result)}")
        return result

    def _encode_many(self, ys: Observations) -> Floats:
        return np.array([self._encode(y) for y in rows("Y", ys)]).reshape(-1, self.n_states)

    def _why_impossible(self, y: Observations) -> str:
        return "no state that can be reached emits it"


def density_of(emission: Emission) -> Density:
    return emission._density()


def encoded(emission: Emission, ys: Observations) -> Floats:
    """A row of numbers for each observation, as its density takes them."""
    return emission._encode_many(ys)


def _wholly_missing(y: Observations) -> bool:
    if isinstance(y, list | tuple) or getattr(y, "ndim", 0) == 1:
        return len(y) > 0 and all(map(is_missing, y))
    return is_missing(y)


class BuiltIn(Parameters, Emission):
    """An emission with immutable parameters and a compiled density."""

    def log_likelihood(self, y: Observations) -> Floats:
        """log p(y | state) for each state, with missing components marginalised.

        Parameters
        ----------
        y : number, array or symbol
            One observation.

        Returns
        -------
        ndarray of shape (K,)
        """
        return self._density().log_likelihoods(self._encode(y)[None])[0]


class Numeric(BuiltIn):
    """An emission of `n_observed` numbers."""

    n_observed: int

    def _encode(self, y: Numbers) -> Floats:
        return vector("y", y, self.n_observed)

    def _encode_many(self, ys: Numbers) -> Floats:
        return series("Y", ys, self.n_observed)
