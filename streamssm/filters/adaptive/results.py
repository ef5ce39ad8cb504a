"""The results and forecasts of the adaptive filter."""

from functools import cached_property

import numpy as np

from ..._kernels.adaptive import AdaptiveEstimate, mixture_quantiles
from ..._kernels.core import HEADER_SIZE
from ..._types import Floats
from ..forecasts.base import NumericForecast
from ..results import GaussianEstimates

_NORMAL_QUANTILE = 1.959963984540054  # at 0.975


class AdaptiveEstimates(GaussianEstimates):
    """`mean` and `sd` have shape (T, n), `cov` (T, n, n), `innovation` (T, m) and `nis` (T,).

    The n states are the levels of the m columns, and with rates then their velocities.
    """

    _single = AdaptiveEstimate  # type: ignore[assignment]

    @staticmethod
    def _least_size(n: int, m: int) -> int:
        return HEADER_SIZE + 2 * n + 4 * m

    def _part(self, start: int, size: int) -> Floats:
        return self._records[:, HEADER_SIZE + start : HEADER_SIZE + start + size]

    @cached_property
    def mean(self) -> Floats:
        """The estimates, shape (T, n)."""
        return self._part(0, self._n).copy()

    @cached_property
    def sd(self) -> Floats:
        """Their standard deviations, shape (T, n)."""
        return np.sqrt(self._part(self._n, self._n))

    @cached_property
    def cov(self) -> Floats:
        """Their covariances, shape (T, n, n), in which the columns are independent."""
        n, m = self._n, self._m
        cov, states, levels = np.zeros((len(self), n, n)), np.arange(n), np.arange(n - m)
        cov[:, states, states] = self._part(n, n)
        cov[:, levels, levels + m] = cov[:, levels + m, levels] = self._part(2 * n, n - m)
        return cov

    @cached_property
    def innovation(self) -> Floats:
        """Each observation minus the estimate's prediction of it, shape (T, m)."""
        return self._part(2 * self._n + 3 * self._m, self._m).copy()


class AdaptiveForecast(NumericForecast):
    """For each of h steps ahead and each of m columns, a mixture of Student-t distributions.

    Attributes
    ----------
    mean : array of shape (h, m)
        The mean of each observation.
    """

    def __init__(self, mixtures: Floats, states: AdaptiveEstimates) -> None:
        self._mixtures, self._states = mixtures, states
        weights, centres = mixtures[:, :, 0], mixtures[:, :, 1]
        self.mean: Floats = centres[..., 0] + (weights * (centres - centres[..., :1])).sum(axis=-1)

    @cached_property
    def cov(self) -> Floats:
        """Shape (h, m, m). The tails are too heavy for a variance, so this is that of a Gaussian whose central
        95% interval is as wide."""
        lower, upper = self.interval(0.95)
        cov, columns = np.zeros(self.mean.shape + self.mean.shape[1:]), np.arange(self.mean.shape[1])
        cov[:, columns, columns] = ((upper - lower) / (2 * _NORMAL_QUANTILE)) ** 2
        return cov

    @property
    def state_mean(self) -> Floats:
        """The filter's estimate at each step if no observation came until then, shape (h, n)."""
        return self._states.mean

    @property
    def state_cov(self) -> Floats:
        """Its covariance, shape (h, n, n)."""
        return self._states.cov

    def _quantiles(self, levels: Floats) -> Floats:
        return mixture_quantiles(self._mixtures, np.ascontiguousarray(levels))

    def __repr__(self) -> str:
        return f"<AdaptiveForecast: {len(self.mean):,} steps>"
