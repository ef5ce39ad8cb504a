"""The distributions of observations that are still to come."""

from functools import cached_property

import numpy as np

from ..._arguments import floats, fraction, show
from ..._types import Floats, Numbers
from ...errors import InvalidValueError
from ...models.emissions import Categorical, Emission
from ...models.emissions.mixture import mixture_moments
from ..dataframes import Tabular


class NumericForecast(Tabular):
    """The distribution of m numbers at each of h steps ahead. A subclass defines `_quantiles`."""

    def quantile(self, q: Numbers) -> Floats:
        """The value that each component stays at or below with probability `q`.

        Parameters
        ----------
        q : float or array of shape (L,)
            The levels, each above 0 and below 1.

        Returns
        -------
        array of shape (L, h, m), or (h, m) for a single level
            Each step's own quantile, in the units of the observations.

        Raises
        ------
        InvalidValueError
            If a level is not between 0 and 1.

        Examples
        --------
        >>> import streamssm as ssm
        >>> f = ssm.KalmanFilter(ssm.local_level(process_var=0.5, measurement_var=0.25))
        >>> _ = f.step(10)
        >>> f.forecast(1).quantile([0.025, 0.5]).round(2).ravel()
        array([ 8.04, 10.  ])
        """
        levels = floats("q", q)
        if not ((levels > 0) & (levels < 1)).all():
            raise InvalidValueError(f"q must be above 0 and below 1, got {show(q)}")
        found = self._quantiles(levels.ravel())
        return found.reshape(levels.shape + found.shape[1:])

    def interval(self, probability: float = 0.95) -> tuple[Floats, Floats]:
        """The central interval of each component.

        Parameters
        ----------
        probability : float
            How likely a value is to lie in its interval.

        Returns
        -------
        lower, upper : arrays of shape (h, m)
        """
        tail = (1 - fraction("probability", probability)) / 2
        # One minus a tiny tail rounds to one.
        lower, upper = self._quantiles(np.array([tail, min(1 - tail, np.nextafter(1, 0))]))
        return lower, upper

    def _quantiles(self, levels: Floats) -> Floats:
        """Shape (L, h, m), for L levels that have been checked."""
        raise NotImplementedError


class GaussianForecast(NumericForecast):
    """For each of h steps ahead: the observation's `mean` (h, m) and `cov` (h, m, m), and the state's."""

    def __init__(self, mean: Floats, cov: Floats, state_mean: Floats, state_cov: Floats) -> None:
        self.mean, self.cov, self.state_mean, self.state_cov = mean, cov, state_mean, state_cov

    def _quantiles(self, levels: Floats) -> Floats:
        from statistics import NormalDist

        reach = np.array([NormalDist().inv_cdf(level) for level in levels])[:, None, None]
        # The median is the mean, also beside an infinite variance.
        return self.mean + reach * np.where(reach == 0, 0, np.sqrt(self.cov.diagonal(axis1=1, axis2=2)))

    def __repr__(self) -> str:
        return f"<GaussianForecast: {len(self.mean):,} steps>"


class SampledForecast(NumericForecast):
    """For each of h steps ahead: the observation's `mean` (h, m) and `cov` (h, m, m), and `paths` (N, h, m)."""

    def __init__(self, mean: Floats, cov: Floats, paths: Floats) -> None:
        self.mean, self.cov, self.paths = mean, cov, paths

    def _quantiles(self, levels: Floats) -> Floats:
        return np.quantile(self.paths, levels, axis=0, method="weibull")

    def __repr__(self) -> str:
        return f"<SampledForecast: {len(self.mean):,} steps>"


class MixtureForecast(NumericForecast):
    """For each of h steps ahead: the state's `probs` (h, K), and the mixture of emissions that they give."""

    def __init__(self, probs: Floats, emission: Emission) -> None:
        self.probs, self._emission = probs, emission

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        return mixture_moments(self.probs, *self._emission.moments())

    @property
    def mean(self) -> Floats:
        """Shape (h, m)."""
        return self._moments[0]

    @property
    def cov(self) -> Floats:
        """Shape (h, m, m)."""
        return self._moments[1]

    @property
    def symbol_probs(self) -> Floats:
        """For a categorical emission, the probability of each symbol, shape (h, S)."""
        if not isinstance(self._emission, Categorical):
            raise AttributeError("only a categorical emission has symbol_probs")
        return self.probs @ self._emission.probs

    def _quantiles(self, levels: Floats) -> Floats:
        levels = levels[:, None, None]
        # By Chebyshev's inequality a quantile is within this of the mean.
        reach = 2 * np.sqrt(self.cov.diagonal(axis1=1, axis2=2) / np.minimum(levels, 1 - levels))
        low, high = self.mean - reach, self.mean + reach
        for _ in range(80):
            middle = (low + high) / 2
            reached = (self._emission.cdf(middle) * self.probs[:, :, None]).sum(axis=-2) >= levels
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(getattr(self._emission, "_counts", False), np.floor(high), high)

    def __repr__(self) -> str:
        return f"<MixtureForecast: {len(self.probs):,} steps>"
