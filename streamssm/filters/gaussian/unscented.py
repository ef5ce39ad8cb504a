"""The unscented Kalman filter."""

import math

from ..._stateful import State
from ...errors import InvalidValueError
from ...models import checks
from ...models.gaussian.linear import LinearGaussian
from ...models.nonlinear import NonlinearGaussian
from .assembly import Spread
from .linearised import LinearisedFilter, gaussian_model


class UnscentedKalmanFilter(LinearisedFilter):
    """A Gaussian approximation of p(z[t] | y[0..t]), from the model's functions at 2 n + 1 sigma points.

    The covariance is formed as a sum of squares, so it cannot become indefinite. A direction whose points would
    lie over a third of a turn from the mean of an angle is integrated on a grid instead, so an angle may have any
    spread. All else is as for `ExtendedKalmanFilter`, whose tangents stand in while the belief is diffuse.

    Parameters
    ----------
    model : NonlinearGaussian or LinearGaussian
    gate : float, optional
        As for `KalmanFilter`.
    alpha : float
        The points lie `alpha * sqrt(n + kappa)` standard deviations from the mean.
    beta : float
        Added to the centre's weight in the covariance. With 0, this is the cubature filter.
    kappa : float
        Above -n.
    patience, impossible, bounds
        As for `KalmanFilter`.

    Raises
    ------
    InvalidValueError
        If the model is of another kind, or an option is out of range.

    References
    ----------
    Julier, "The scaled unscented transformation", American Control Conference, 2002.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.NonlinearGaussian(
    ...     transition=lambda z: z**2, transition_cov=0, emission=1, emission_cov=1, initial_mean=3, initial_cov=1
    ... )
    >>> e = UnscentedKalmanFilter(model).step_many([None, None])[-1]
    >>> e.mean, e.cov
    (array([10.]), array([[38.]]))
    """

    def __init__(
        self,
        model: NonlinearGaussian | LinearGaussian,
        gate: float | None = None,
        *,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
        patience: int = 5,
        impossible: str = "error",
        bounds: object = None,
    ) -> None:
        given = {"alpha": alpha, "beta": beta, "kappa": kappa}
        self._scaling = {
            name: float(checks.vector(name, it, 1, "as one number")[0]) for name, it in given.items()
        }
        (alpha, beta, kappa), n = self._scaling.values(), gaussian_model(self, model).n_states
        if not 1e-6 <= alpha <= 1e6:
            raise InvalidValueError(f"alpha must be from 1e-6 to 1e6, got {alpha}")
        if not kappa > -n:
            raise InvalidValueError(f"kappa must be above {-n}, minus the size of the state, got {kappa}")
        self._spread = Spread(alpha * math.sqrt(n + kappa), beta + alpha**2 * kappa / n)
        if self._spread.centre_weight < 0:
            raise InvalidValueError(
                f"beta must be at least -alpha² kappa / n = {0 - alpha**2 * kappa / n:g}, or a covariance could "
                f"become indefinite, got {beta}"
            )
        super().__init__(model, gate, patience=patience, impossible=impossible, bounds=bounds)

    def _options(self) -> State:
        return super()._options() | self._scaling
