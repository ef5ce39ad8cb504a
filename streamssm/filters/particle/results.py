"""What a particle filter gives for many steps: results, forecasts and lagged results."""

from collections import deque
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._kernels.core import FIELDS, HEADER_SIZE, record_of, sizes_of
from ..._kernels.particle import ParticleEstimate, pass_back, record_size, reweigh
from ..._types import Array, Booleans, Floats, Numbers
from ..._weighted import quantiles
from ...errors import InvalidValueError
from ...models.functions import wrapped
from ..forecasts.base import NumericForecast
from ..results import Estimates


class ParticleEstimates(Estimates):
    """`mean` and `sd` have shape (T, n), `cov` (T, n, n), and `ess` and `resampled` (T,)."""

    _single = ParticleEstimate
    _COLUMNS = ("mean", "sd", "ess", "resampled")
    _least_size = staticmethod(record_size)

    @cached_property
    def mean(self) -> Floats:
        """The state's mean at each step, shape (T, n)."""
        return self._records[:, HEADER_SIZE : HEADER_SIZE + self._n].copy()

    @cached_property
    def cov(self) -> Floats:
        """The state's covariance, shape (T, n, n)."""
        n = self._n
        return self._records[:, HEADER_SIZE + n : HEADER_SIZE + n * (n + 1)].reshape(len(self), n, n).copy()

    @cached_property
    def sd(self) -> Floats:
        """The standard deviation of each component of the state, shape (T, n)."""
        n = self._n
        return np.sqrt(self._records[:, HEADER_SIZE + n : HEADER_SIZE + n * (n + 1) : n + 1])

    @cached_property
    def ess(self) -> Floats:
        """The effective sample size, 1 / sum(weights ** 2), shape (T,)."""
        return self._records[:, HEADER_SIZE + self._n * (self._n + 1)].copy()

    @cached_property
    def resampled(self) -> Booleans:
        """Whether each step began by resampling, shape (T,)."""
        return self._records[:, HEADER_SIZE + self._n * (self._n + 1) + 1].astype(bool)

    @cached_property
    def particles(self) -> Array:
        """Shape (T, N) or (T, N, n), as the model's functions have them."""
        return np.array([result.particles for result in self])

    @cached_property
    def log_weights(self) -> Floats:
        """The logarithms of `weights`, shape (T, N)."""
        return np.array([result.log_weights for result in self])

    @cached_property
    def weights(self) -> Floats:
        """Shape (T, N). Those of a step sum to one."""
        return np.array([result.weights for result in self])

    def quantile(self, q: Numbers) -> Floats:
        """The weighted quantiles of each component of the state, at each step.

        Parameters
        ----------
        q : float or array of shape (L,)
            The levels, from 0 to 1.

        Returns
        -------
        ndarray of shape (T, n), or (T, L, n) for several levels
        """
        return np.array([result.quantile(q) for result in self]).reshape(len(self), *np.shape(q), self._n)

    def expectation(self, function: Callable[[Array], Numbers]) -> Floats:
        """The weighted mean of `function(particles)` at each step.

        Parameters
        ----------
        function : callable
            Takes all particles, and returns a value or an array for each.

        Returns
        -------
        ndarray with a leading time axis
        """
        return np.array([result.expectation(function) for result in self])


class ParticleForecast(NumericForecast):
    """For each of h steps ahead: the observation's `mean` (h, m) and `cov` (h, m, m), and the state's.

    They are those of one draw for each particle.
    """

    def __init__(
        self, state_mean: Floats, state_cov: Floats, weights: Floats, ys: Floats | None, angles: list[int]
    ) -> None:
        self.state_mean, self.state_cov, self._weights, self._drawn = state_mean, state_cov, weights, ys
        if ys is not None:
            for index in angles:
                centre = np.angle((weights * np.exp(1j * ys[..., index])).sum(axis=1, keepdims=True))
                ys[..., index] = centre + wrapped(ys[..., index] - centre)

    @property
    def _ys(self) -> Floats:
        if self._drawn is None:
            raise InvalidValueError(
                "observations cannot be forecast from a model that has no sample_emission; "
                "state_mean and state_cov are there"
            )
        return self._drawn

    @cached_property
    def mean(self) -> Floats:
        return np.einsum("hk,hki->hi", self._weights, self._ys)

    @cached_property
    def cov(self) -> Floats:
        scaled = (self._ys - self.mean[:, None]) * np.sqrt(self._weights)[..., None]
        return scaled.transpose(0, 2, 1) @ scaled

    def _quantiles(self, levels: Floats) -> Floats:
        ends = [quantiles(*step, levels) for step in zip(self._ys, self._weights, strict=True)]
        return np.reshape(ends, (len(ends), len(levels), self._ys.shape[2])).transpose(1, 0, 2)

    def __repr__(self) -> str:
        return f"<ParticleForecast: {len(self.state_mean):,} steps>"


class Ancestry:
    """The window of a fixed-lag smoother. A past particle gets the weight of all its present descendants."""

    def __init__(self, lag: int, like: ParticleEstimate, angles: tuple[int, ...]) -> None:
        self.lag, self._sizes, self._angles = lag, sizes_of(like), angles
        self._waiting: deque[ParticleEstimate] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def push(self, record: ParticleEstimate) -> ParticleEstimate | None:
        """Take the newest record, and return the result that is now due, if any."""
        self._waiting.append(record)
        if len(self._waiting) <= self.lag:
            return None
        oldest, weights = self._waiting.popleft(), record.weights
        for later in reversed(self._waiting):
            weights = pass_back(later, weights)
        return reweigh(oldest, weights, self._angles)

    def amend(self, record: ParticleEstimate) -> None:
        """Take a further observation of the newest step."""
        if self._waiting:
            numbers, old = record_of(record), self._waiting.pop()
            numbers[FIELDS["log_c"]] += old.log_c
            numbers[FIELDS["outlier"]] = old.outlier or record.outlier
            self._waiting.append(ParticleEstimate(numbers, *self._sizes))

    def flush(self) -> list[ParticleEstimate]:
        """The results of all records, oldest first. The window is left empty."""
        results, weights = [], None
        for record in reversed(self._waiting):
            weights = record.weights if weights is None else weights
            results.append(reweigh(record, weights, self._angles))
            weights = pass_back(record, weights)
        self._waiting.clear()
        return results[::-1]

    def contents(self) -> dict[str, object]:
        return {"waiting": list(self._waiting)}

    def fill(self, waiting: list[ParticleEstimate]) -> None:
        """Put `contents` back."""
        fits = all(type(it) is ParticleEstimate and sizes_of(it) == self._sizes for it in waiting)
        if len(waiting) > self.lag or not fits:
            raise ValueError("the records do not fit the smoother")
        self._waiting = deque(waiting)
