"""The distributions of observations that are still to come."""

from functools import cached_property

import numpy as np

from ..._arguments import fraction
from ..._types import Floats
from ...models.emissions import Categorical, Emission, Poisson
from ...models.emissions.mixture import mixture_moments
from ..dataframes import Tabular


class GaussianForecast(Tabular):
    """For each of h steps ahead: the observation's `mean` (h, m) and `cov` (h, m, m), and the state's."""

    def __init__(self, mean: Floats, cov: Floats, state_mean: Floats, state_cov: Floats) -> None:
        self.mean, self.cov, self.state_mean, self.state_cov = mean, cov, state_mean, state_cov

    def interval(self, probability: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper ends of the central interval of each component, each of shape (h, m)."""
        from statistics import NormalDist

        tail = (1 - fraction("probability", probability)) / 2
        reach = -NormalDist().inv_cdf(tail) * np.sqrt(self.cov.diagonal(axis1=1, axis2=2))
        return self.mean - reach, self.mean + reach

    def __repr__(self) -> str:
        return f"<GaussianForecast: {len(self.mean):,} steps>"


class SampledForecast(Tabular):
    """For each of h steps ahead: the observation's `mean` (h, m) and `cov` (h, m, m), and `paths` (N, h, m)."""

    def __init__(self, mean: Floats, cov: Floats, paths: Floats) -> None:
        self.mean, self.cov, self.paths = mean, cov, paths

    def interval(self, probability: float = 0.95) -> tuple[Floats, Floats]:
        """The paths' quantiles around the central `probability`, each of shape (h, m)."""
        tail = (1 - fraction("probability", probability)) / 2
        lower, upper = np.quantile(self.paths, [tail, 1 - tail], axis=0, method="weibull")
        return lower, upper

    def __repr__(self) -> str:
        return f"<SampledForecast: {len(self.mean):,} steps>"


class MixtureForecast(Tabular):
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

    def interval(self, probability: float = 0.95) -> tuple[Floats, Floats]:
        """The mixture's own quantiles around the central `probability`, each of shape (h, m)."""
        tail = (1 - fraction("probability", probability)) / 2
        # By Chebyshev's inequality both quantiles are within this of the mean.
        reach = 2 * np.sqrt(self.cov.diagonal(axis1=1, axis2=2) / tail)
        low, high = np.array([self.mean - reach] * 2), np.array([self.mean + reach] * 2)
        levels = np.array([tail, 1 - tail])[:, None, None]
        for _ in range(80):
            middle = (low + high) / 2
            reached = (self._emission.cdf(middle) * self.probs[:, :, None]).sum(axis=-2) >= levels
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        lower, upper = np.floor(high) if isinstance(self._emission, Poisson) else high
        return lower, upper

    def __repr__(self) -> str:
        return f"<MixtureForecast: {len(self.probs):,} steps>"
