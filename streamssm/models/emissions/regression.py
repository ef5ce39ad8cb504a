"""Gaussian emissions whose means depend on earlier observations, or on an input."""

import numpy as np

from ..._arguments import floats
from ..._kernels.hmm import Density, DiagonalGaussianDensity, GaussianDensity, RegressionDensity
from ..._types import Floats, Numbers, Observations
from ...errors import InvalidValueError
from .. import checks, lags
from .base import Numeric
from .gaussian import Gaussian, check_covs, is_full


class Conditional(Numeric):
    """y ~ N(_slopes[state] x + intercepts[state], covs[state]), where x is the earlier values or the input."""

    _KEYWORDS = ("coefficients", "intercepts", "covs")

    coefficients: Floats
    intercepts: Floats
    covs: Floats
    order = 0
    n_inputs = 0
    _slopes: Floats
    _noise: Gaussian

    def _complete(self, coefficients: Floats, slopes: Floats, intercepts: Numbers, covs: Numbers) -> None:
        n, m, _ = slopes.shape
        shape = (n,) if coefficients.ndim == 2 else (n, m)
        intercepts = np.zeros(shape) if intercepts is None else checks.numbers("intercepts", intercepts)
        reason = f"since coefficients has shape {coefficients.shape}"
        intercepts = checks.shaped("intercepts", intercepts, shape, reason)
        noise = Gaussian(means=intercepts, covs=check_covs(covs, shape, 1, "intercepts"))
        self._set(coefficients=coefficients, intercepts=noise.means, covs=noise.covs)
        self._set(n_states=n, n_observed=m, _slopes=checks.frozen(slopes), _noise=noise)

    def _density(self) -> Density:
        form = RegressionForm(self)
        full = form.full and self.n_observed > 1
        weights = form.weights.transpose((2, 0, 1) if full else (2, 1, 0)).copy()
        means = weights[-1].copy()
        variances = form.covs.diagonal(axis1=1, axis2=2).T.copy()
        inner = GaussianDensity(means, self.covs) if full else DiagonalGaussianDensity(means, variances)
        return RegressionDensity(weights, means, inner, self.n_inputs)

    def log_likelihood(self, y: Observations) -> Floats:
        """Refused, since the density also depends on earlier values or on an input. Use the model's filter.

        Parameters
        ----------
        y : number, array or symbol
            One observation.

        Raises
        ------
        InvalidValueError
            Always.
        """
        raise self._lacks("log_likelihood", "score one value")

    def _lacks(self, method: str, purpose: str) -> InvalidValueError:
        given = "earlier values" if self.order else "an input"
        return InvalidValueError(
            f"cannot {purpose} with the {self.kind} emission alone: it depends on {given}, so use its model"
        )

    def _why_impossible(self, y: Observations) -> str:
        if np.isinf(floats("y", y)).any():
            return "it is infinite"
        return "it is too far from its prediction for floating point"


class RegressionForm:
    """A conditional emission as matrices: `slopes` (K, m, k), `intercepts` (K, m) and `covs` (K, m, m)."""

    def __init__(self, emission: Conditional) -> None:
        self._emission, self.slopes, self.noise = emission, emission._slopes, emission._noise
        (self.intercepts, self.covs), self.full = self.noise.moments(), is_full(self.noise)
        self.weights = np.concatenate([self.slopes, self.intercepts[:, :, None]], axis=2)  # for (x, 1)

    def shaped(self, slopes: Floats) -> Floats:
        """An array like `slopes`, in the shape of the emission's `coefficients`."""
        emission = self._emission
        return (lags.by_lag(slopes) if emission.order else slopes).reshape(emission.coefficients.shape)

    def unshaped(self, coefficients: Floats) -> Floats:
        (n, m, size), order = self.slopes.shape, self._emission.order
        return (
            lags.side_by_side(coefficients.reshape(n, order, m, m))
            if order
            else coefficients.reshape(n, m, size)
        )


class Autoregressive(Conditional):
    """y[t] ~ N(intercepts[k] + coefficients[k, 0] y[t-1] + ... + coefficients[k, p-1] y[t-p], covs[k]) in state k.

    A value is scored only if the p before it are complete. Otherwise its `log_c` is 0, and it is only remembered.

    Parameters
    ----------
    coefficients : array of shape (K, p) or (K, p, m, m)
        Of the p earlier values, latest first, in each state.
    covs : array
        As for a `Gaussian` whose means are the intercepts.
    intercepts : array of shape (K,) or (K, m), optional
        Zero if left out.

    Raises
    ------
    InvalidValueError
        If the shapes disagree, or a covariance is not positive definite.

    Examples
    --------
    >>> Autoregressive(coefficients=[[0.9, 0], [-0.5, 0.2]], covs=1).order
    2
    """

    kind = "autoregressive"

    def __init__(self, *, coefficients: Numbers, covs: Numbers, intercepts: Numbers = None) -> None:
        given = checks.numbers("coefficients", coefficients)
        matrices = given[:, :, None, None] if given.ndim == 2 else given
        if matrices.ndim != 4 or matrices.shape[2] != matrices.shape[3]:
            raise InvalidValueError(
                f"coefficients must have shape (states, order) or (states, order, m, m), got shape {given.shape}"
            )
        lags.check_size(*matrices.shape[1:3])
        self._set(order=given.shape[1])
        self._complete(given, lags.side_by_side(matrices), intercepts, covs)


class Regression(Conditional):
    """y[t] ~ N(intercepts[k] + coefficients[k] u[t], covs[k]) in state k, for the step's input u.

    Parameters
    ----------
    coefficients : array of shape (K, q) or (K, m, q)
        Of the q inputs, in each state.
    covs : array
        As for a `Gaussian` whose means are the intercepts.
    intercepts : array of shape (K,) or (K, m), optional
        Zero if left out.

    Raises
    ------
    InvalidValueError
        If the shapes disagree, or a covariance is not positive definite.

    Examples
    --------
    >>> Regression(coefficients=[[1, 0, 2], [0, 1, 2]], covs=1).n_inputs
    3
    """

    kind = "regression"

    def __init__(self, *, coefficients: Numbers, covs: Numbers, intercepts: Numbers = None) -> None:
        given = checks.numbers("coefficients", coefficients)
        if given.ndim not in (2, 3):
            raise InvalidValueError(
                f"coefficients must have shape (states, inputs) or (states, m, inputs), got shape {given.shape}"
            )
        self._set(n_inputs=checks.limit("coefficients", given.shape[-1], checks.MAX_LINEAR_SIZE, "inputs"))
        self._complete(given, given.reshape(len(given), -1, self.n_inputs), intercepts, covs)
