"""Poisson emissions."""

import numpy as np

from ..._kernels.hmm import Density, PoissonDensity
from ..._types import Array, Floats, Integers, Numbers, Observations
from ...errors import InvalidValueError
from .. import checks
from .base import Numeric


class Poisson(Numeric):
    """Counts, whose mean depends on the state.

    Parameters
    ----------
    rates : array of shape (K,) or (K, m)
        The mean count in each state, or that of each of m independent counts.

    Raises
    ------
    InvalidValueError
        If a rate is negative.

    Examples
    --------
    >>> Poisson(rates=[1, 4]).log_likelihood(0)
    array([-1., -4.])
    """

    kind = "poisson"
    _KEYWORDS = ("rates",)

    rates: Floats
    _counts = True  # whether its values are whole numbers

    def __init__(self, *, rates: Numbers) -> None:
        rates = checks.nonnegative("rates", checks.numbers("rates", rates))
        if rates.ndim not in (1, 2):
            raise InvalidValueError(
                f"rates must have shape (states,) or (states, m), got shape {rates.shape}"
            )
        m = checks.limit("rates", rates[0].size, checks.MAX_LINEAR_SIZE, "components")
        self._set(rates=rates, n_states=len(rates), n_observed=m)

    @property
    def _table(self) -> Floats:
        return self.rates.reshape(self.n_states, self.n_observed)

    def sample(self, states: Integers, rng: "np.random.Generator") -> Array:
        if self.rates.max() > 1e18:
            raise InvalidValueError(f"rates must be at most 1e18 to draw counts, got {self.rates.max()}")
        return rng.poisson(self.rates[states])

    def moments(self) -> tuple[Floats, Floats]:
        return self._table, self._table[:, :, None] * np.eye(self.n_observed)

    def cdf(self, values: Floats) -> Floats:
        from scipy.special import gammaincc

        counts = np.floor(values[..., None, :])
        return np.where(counts < 0, 0, gammaincc(np.maximum(counts, 0) + 1, self._table))

    def _density(self) -> Density:
        return PoissonDensity(self._table.T.copy())

    def _why_impossible(self, y: Observations) -> str:
        counts = self._encode(y)
        counts = counts[np.isfinite(counts)]
        if (counts < 0).any() or (counts % 1).any():
            return "a Poisson count is a whole number from 0 up"
        return super()._why_impossible(y)
