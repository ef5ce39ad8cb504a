"""The unscented Kalman filter."""

import math

from .._kernels.kalman import regress, sigma_points
from .._stateful import State
from .._types import Floats
from ..errors import InvalidValueError
from ..models import checks
from ..models.functions import Context, Map
from ..models.gaussian.linear import LinearGaussian
from ..models.nonlinear import NonlinearGaussian
from .linearised import Linearisation, LinearisedFilter


class UnscentedKalmanFilter(LinearisedFilter):
    """A Gaussian approximation of p(z[t] | y[0..t]), from the model's functions at 2 n + 1 sigma points.

    The points lie `alpha * sqrt(n + kappa)` deviations from the mean, and `beta` adds to the centre's weight
    in the covariance. That covariance is formed as a sum of squares, so it cannot become indefinite. All
    else is as for `ExtendedKalmanFilter`, whose tangents stand in while the belief is diffuse.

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
    ) -> None:
        super().__init__(model, gate, patience=patience, impossible=impossible)
        given = {"alpha": alpha, "beta": beta, "kappa": kappa}
        self._spread = {
            name: float(checks.vector(name, it, 1, "as one number")[0]) for name, it in given.items()
        }
        (alpha, beta, kappa), n = self._spread.values(), self._n
        if not 1e-6 <= alpha <= 1e6:
            raise InvalidValueError(f"alpha must be from 1e-6 to 1e6, got {alpha}")
        if not kappa > -n:
            raise InvalidValueError(f"kappa must be above {-n}, minus the size of the state, got {kappa}")
        self._reach, self._centre_weight = alpha * math.sqrt(n + kappa), beta + alpha**2 * kappa / n
        if self._centre_weight < 0:
            raise InvalidValueError(
                f"beta must be at least -alpha² kappa / n = {0 - alpha**2 * kappa / n:g}, or a covariance could "
                f"become indefinite, got {beta}"
            )

    def _linear(self, map: Map, belief: Floats, noise: Floats, context: Context) -> Linearisation:
        if map.matrix is not None or self._is_diffuse(belief):
            return super()._linear(map, belief, noise, context)
        values = map.around_first(sigma_points(belief, self._n, self._reach), context)
        return Linearisation(*regress(belief, values, noise, self._reach, self._centre_weight))

    def _options(self) -> State:
        return super()._options() | self._spread
