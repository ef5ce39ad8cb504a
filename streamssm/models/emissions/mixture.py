"""Gaussian mixture emissions."""

from functools import cached_property

import numpy as np

from ..._kernels.hmm import Density, MixtureDensity
from ..._types import Floats, Integers, Numbers
from ...errors import InvalidValueError
from .. import checks
from .base import Numeric, density_of
from .categorical import draw
from .gaussian import Gaussian, check_covs


class GaussianMixture(Numeric):
    """Each state draws its observation from one of its M Gaussians.

    Parameters
    ----------
    weights : array of shape (K, M)
        The probability of each Gaussian in each state.
    means : array of shape (K, M) or (K, M, m)
    covs : array
        Variances in the shape of `means`, for independent components, or matrices of shape (K, M, m, m). One variance
        for each Gaussian, or one for all, also serves.

    Raises
    ------
    InvalidValueError
        If the shapes disagree, or a covariance is not positive definite.

    Examples
    --------
    >>> GaussianMixture(weights=[[0.5, 0.5]], means=[[-1, 3]], covs=1).moments()
    (array([[1.]]), array([[[5.]]]))
    """

    kind = "gaussian_mixture"
    _KEYWORDS = ("weights", "means", "covs")

    weights: Floats
    means: Floats
    covs: Floats

    def __init__(self, *, weights: Numbers, means: Numbers, covs: Numbers) -> None:
        weights, means = checks.numbers("weights", weights), checks.numbers("means", means)
        if weights.ndim != 2:
            raise InvalidValueError(f"weights must have shape (states, Gaussians), got shape {weights.shape}")
        if means.shape[:2] != weights.shape or means.ndim > 3:
            raise InvalidValueError(
                f"means must have shape {weights.shape}, as weights does, with at most one more axis, "
                f"got shape {means.shape}"
            )
        self._set(
            weights=checks.probabilities("weights", weights),
            means=means,
            covs=check_covs(covs, means.shape, 2),
            n_states=len(weights),
            n_observed=checks.limit("means", means[0, 0].size, checks.MAX_LINEAR_SIZE, "components"),
        )

    @cached_property
    def _parts(self) -> Gaussian:
        """All the Gaussians, state by state."""
        return Gaussian(
            means=self.means.reshape(-1, *self.means.shape[2:]),
            covs=self.covs.reshape(-1, *self.covs.shape[2:]),
        )

    @cached_property
    def _log_weights(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.weights)

    def sample(self, states: Integers, rng: "np.random.Generator") -> Floats:
        return self._parts.sample(states * self.weights.shape[1] + draw(self.weights, states, rng), rng)

    def moments(self) -> tuple[Floats, Floats]:
        means, covs = (part.reshape(*self.weights.shape, *part.shape[1:]) for part in self._parts.moments())
        return mixture_moments(self.weights, means, covs)

    def cdf(self, values: Floats) -> Floats:
        parts = self._parts.cdf(values).reshape(*values.shape[:-1], *self.weights.shape, self.n_observed)
        return (parts * self.weights[:, :, None]).sum(axis=-2)

    def _log_shares(self, ys: Floats) -> Floats:
        """The log density of each row under each Gaussian, weighted: shape (T, K, M)."""
        return (
            density_of(self._parts).log_likelihoods(ys).reshape(-1, *self.weights.shape) + self._log_weights
        )

    def _density(self) -> Density:
        return MixtureDensity(self._log_weights, density_of(self._parts))


def mixture_moments(weights: Floats, means: Floats, covs: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of mixtures, with the parts along the last axis of `weights`."""
    mean = np.einsum("...k,...ki->...i", weights, means)
    spread = means - mean[..., None, :]
    within = np.einsum("...k,...kij->...ij", weights, covs)
    return mean, within + np.einsum("...k,...ki,...kj->...ij", weights, spread, spread)
