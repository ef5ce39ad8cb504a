"""The Kalman filter."""

from functools import cached_property

import numpy as np

from ..._arguments import floats, show
from ..._kernels.core import HEADER_SIZE, Engine
from ..._kernels.kalman import GaussianEstimate, Logarithmic
from ..._kernels.ud import covariances
from ..._kernels.varying import KalmanStepper
from ..._types import Floats, Numbers, Times
from ...errors import InvalidValueError
from ...models.gaussian.linear import KernelForm, LinearGaussian
from ...models.gaussian.maps import Observer
from ..forecasts.base import GaussianForecast
from ..forecasts.lognormal import LogNormalForecast
from ..results import GaussianEstimates, records_of
from .assembly import MEASUREMENT, MOVE, Assembly, OutlierRule
from .base import GaussianFilter


class KalmanFilter(
    KalmanStepper[GaussianEstimate], GaussianFilter[LinearGaussian, GaussianEstimate, GaussianEstimates]
):
    """The exact p(z[t] | y[0..t]) of a linear Gaussian model.

    `step`, `predict` and `update` take `transition`, `transition_cov`, `control`, `transition_offset`,
    `emission`, `emission_cov` and `emission_offset` to replace the model's for one call. A covariance may be one
    variance, one for each component, or a matrix. `step_many` takes the same keywords with a first axis for time.

    Parameters
    ----------
    model : LinearGaussian
        Any linear Gaussian model, named ones included.
    gate : float, optional
        With 0.999, an observation outside that share of the predictive distribution is flagged as an outlier,
        and not absorbed.
    patience : int
        After so many outliers in a row, the next one restarts the filter.
    impossible : {"error", "missing"}
        What an infinite observation is, or one that contradicts a noiseless model. With a gate it is an outlier.
    bounds : dict or pair, optional
        `{index: (lower, upper)}` for some states, or `(lower, upper)` for all, with None for no bound. After each
        step the mean is moved to the most probable state within them, and the covariance stays as it is.

    Raises
    ------
    InvalidValueError
        If the model is not linear Gaussian, or an option is out of range.

    References
    ----------
    Bierman, "Factorization Methods for Discrete Sequential Estimation", 1977.
    Simon and Chia, "Kalman filtering with state equality constraints", IEEE Trans. Aerospace and Electronic
    Systems 38, 2002.

    Examples
    --------
    >>> import streamssm as ssm
    >>> f = KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    >>> f.step(10).mean, f.step(15).mean, f.step(None).cov
    (array([10.]), array([13.]), array([[2.2]]))
    >>> f.step(20, emission_cov=0).mean
    array([20.])
    """

    _MOVE, _MEASUREMENT, _VARYING = MOVE, MEASUREMENT, MOVE + MEASUREMENT
    _MEAN_IN_FRONT = _ALL_ENGINE = True

    def __init__(
        self,
        model: LinearGaussian,
        gate: float | None = None,
        *,
        patience: int = 5,
        impossible: str = "error",
        bounds: object = None,
    ) -> None:
        if not isinstance(model, LinearGaussian):
            raise InvalidValueError(f"model must be linear Gaussian for a KalmanFilter, got {show(model)}")
        self._configure(model.n_states, model.n_inputs, gate, patience, bounds)
        self._start(model, KernelForm(model).first_belief, impossible)

    def _use(self, model: LinearGaussian) -> None:
        super()._use(model)
        form = KernelForm(model)
        self._outlook = (
            None if form.logarithmic else (_LazyForecast, model, model.emission, form.measurement_noise)
        )

    def _forecast(self, steps: int, dt: Times, u: Numbers) -> GaussianForecast:
        states, model = self._ahead(steps, dt, u), self._model
        mean = states.mean @ model.emission.T + KernelForm(model).measurement_noise[: model.n_observed]
        forecast = GaussianForecast(mean, _observed_cov(model, states), states.mean, states.cov)
        return LogNormalForecast(forecast) if KernelForm(model).logarithmic else forecast

    def _assemble(self, parts: Assembly, gating: OutlierRule, observer: Observer | None = None) -> Engine:
        model, form, n = self._model, KernelForm(self._model), self._model.n_states
        engine = parts.step(
            parts.dynamics(model, range(n), n),
            observer or Observer(model.emission, form.measurement_noise),
            gating._replace(widen=not form.diffuse.all() or form.patterned),
            range(n),
            separable=True,
        )
        if form.logarithmic and engine.width != 1:
            raise InvalidValueError(f"emission must have one row on a log scale, got {engine.width}")
        return Logarithmic(engine) if form.logarithmic else engine

    def _why_impossible(self, y: Numbers) -> str:
        if np.isinf(floats("y", y)).any():
            return "it is infinite"
        if KernelForm(self._model).logarithmic and (floats("y", y) <= 0).any():
            return "on a log scale it must be positive"
        return "it differs from a prediction that has no variance, or is too far out for floating point"


def _observed_cov(model: LinearGaussian, states: GaussianEstimates) -> Floats:
    return covariances(records_of(states), HEADER_SIZE, model.n_states, model.emission) + model.emission_cov


class _LazyForecast(GaussianForecast):
    """The kernel sets `mean`, the model and the bytes of the records. The rest is worked out when it is read."""

    __slots__ = ("_bytes", "_model")
    _bytes: bytes
    _model: LinearGaussian

    def _states(self) -> GaussianEstimates:
        n, m = self._model.n_states, self._model.n_observed
        return GaussianEstimates(np.frombuffer(self._bytes).reshape(-1, HEADER_SIZE + n * (n + 2) + m), n, m)

    @cached_property
    def cov(self) -> Floats:  # type: ignore[override]
        return _observed_cov(self._model, self._states())

    @cached_property
    def state_mean(self) -> Floats:  # type: ignore[override]
        return self._states().mean

    @cached_property
    def state_cov(self) -> Floats:  # type: ignore[override]
        return self._states().cov

    def __reduce__(self) -> tuple[object, ...]:
        return GaussianForecast, (self.mean, self.cov, self.state_mean, self.state_cov)
