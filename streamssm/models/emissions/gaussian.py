"""Gaussian emissions."""

import sys
from functools import cached_property

import numpy as np

from ..._kernels.hmm import Density, DiagonalGaussianDensity, GaussianDensity
from ..._types import Floats, Integers, Numbers
from ...errors import InvalidValueError
from .. import checks
from .base import Numeric


class Gaussian(Numeric):
    """y ~ N(means[state], covs[state]).

    Parameters
    ----------
    means : array of shape (K,) or (K, m)
        The mean in each state.
    covs : array
        Variances in the shape of `means`, for independent components, or matrices of shape (K, m, m). One variance
        for each Gaussian, or one for all, also serves.

    Raises
    ------
    InvalidValueError
        If the shapes disagree, or a covariance is not positive definite.

    Examples
    --------
    >>> Gaussian(means=[0, 2], covs=1).log_likelihood(0).round(2)
    array([-0.92, -2.92])
    """

    kind = "gaussian"
    _KEYWORDS = ("means", "covs")

    means: Floats
    covs: Floats

    def __init__(self, *, means: Numbers, covs: Numbers) -> None:
        means = checks.numbers("means", means)
        if means.ndim not in (1, 2):
            raise InvalidValueError(
                f"means must have shape (states,) or (states, m), got shape {means.shape}"
            )
        m = checks.limit("means", means[0].size, checks.MAX_LINEAR_SIZE, "components")
        self._set(means=means, covs=check_covs(covs, means.shape, 1), n_states=len(means), n_observed=m)

    @cached_property
    def _centres(self) -> Floats:
        return self.means.reshape(self.n_states, self.n_observed)

    @cached_property
    def _variances(self) -> Floats:
        return (
            self.covs.diagonal(axis1=1, axis2=2) if is_full(self) else self.covs.reshape(self._centres.shape)
        )

    def sample(self, states: Integers, rng: "np.random.Generator") -> Floats:
        noise = rng.standard_normal((len(states), self.n_observed))
        if is_full(self):
            for state, root in enumerate(np.linalg.cholesky(self.covs)):
                noise[states == state] = noise[states == state] @ root.T
        else:
            noise *= np.sqrt(self._variances)[states]
        return self.means[states] + noise.reshape(len(states), *self.means.shape[1:])

    def moments(self) -> tuple[Floats, Floats]:
        covs = self.covs if is_full(self) else self._variances[:, :, None] * np.eye(self.n_observed)
        return self._centres, covs

    def cdf(self, values: Floats) -> Floats:
        return normal_cdf(values, self._centres, self._variances)

    def _density(self) -> Density:
        if is_full(self) and self.n_observed > 1:
            return GaussianDensity(self._centres, self.covs)
        return DiagonalGaussianDensity(self._centres.T.copy(), self._variances.T.copy())


def is_full(emission: Gaussian) -> bool:
    """Whether its `covs` are matrices."""
    return emission.covs.ndim == 3


def normal_cdf(values: Floats, means: Floats, variances: Floats) -> Floats:
    """Of `values` (..., m) under each of the Gaussians in `means` (K, m)."""
    from scipy.special import ndtr

    return ndtr((values[..., None, :] - means) / np.sqrt(variances))


def check_covs(value: Numbers, shape: tuple[int, ...], leading: int, source: str = "means") -> Floats:
    """Variances in the `shape` of the means, or matrices. The first `leading` axes count the Gaussians."""
    covs = checks.numbers("covs", value)
    count, m = shape[:leading], shape[-1] if len(shape) > leading else 1
    if covs.shape == (*count, m, m):
        matrices = [
            checks.covariance(f"covs{list(index)}", covs[index], m, "", definite=True)
            for index in np.ndindex(count)
        ]
        return checks.frozen(np.reshape(matrices, covs.shape))
    if covs.shape not in ((), count, (*count, m)):
        raise InvalidValueError(
            f"covs must have shape {shape} for variances or {(*count, m, m)} for matrices, since {source} has "
            f"shape {shape}, got shape {covs.shape}"
        )
    if covs.min() < sys.float_info.min:
        place = f" at {np.argwhere(covs == covs.min())[0].tolist()}" if covs.ndim else ""
        raise InvalidValueError(f"the variances in covs must be positive, got {covs.min()}{place}")
    if covs.shape == shape:
        return covs
    spread = covs if covs.ndim > leading else covs[..., None]
    return checks.frozen(np.broadcast_to(spread, (*count, m)).reshape(shape))
