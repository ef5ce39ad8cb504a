"""The Kalman filter."""

import functools

import numpy as np

from .._arguments import floats, fraction, show, whole
from .._kernels.core import HEADER_SIZE, Backward, Engine
from .._kernels.kalman import GaussianBackward, GaussianEstimate, Kalman, Logarithmic
from .._kernels.separable import by_axes
from .._kernels.ud import covariances
from .._stateful import State
from .._types import Floats, Numbers, Times
from ..errors import InvalidValueError
from ..models.gaussian.linear import MATRICES, KernelForm, LinearGaussian
from .compiled import CompiledFilter
from .forecasts.base import GaussianForecast
from .forecasts.lognormal import LogNormalForecast
from .results import GaussianEstimates, records_of

MEASUREMENT = ("emission", "emission_cov", "emission_offset")


class KalmanFilter(CompiledFilter[LinearGaussian, GaussianEstimate, GaussianEstimates]):
    """The exact p(z[t] | y[0..t]) of a linear Gaussian model.

    With `gate=0.999`, an observation outside that share of the predictive distribution is flagged as
    an outlier and not absorbed. After `patience` outliers in a row, the next one restarts the filter.
    An infinite observation, or one that contradicts a noiseless model, is an error unless there is a
    gate or `impossible="missing"`.

    `step`, `predict` and `update` take `transition`, `transition_cov`, `emission`, `emission_cov` and
    `emission_offset` to replace the model's for one call.

    >>> import streamssm as ssm
    >>> f = KalmanFilter(ssm.local_level(process_var=1, measurement_var=2))
    >>> f.step(10).mean, f.step(15).mean, f.step(None).cov
    (array([10.]), array([13.]), array([[2.2]]))
    """

    _MOVE, _MEASUREMENT = ("transition", "transition_cov"), MEASUREMENT
    _MEAN_IN_FRONT = _ALL_ENGINE = True

    def __init__(
        self,
        model: LinearGaussian,
        gate: float | None = None,
        *,
        patience: int = 5,
        impossible: str = "error",
    ) -> None:
        if not isinstance(model, LinearGaussian):
            raise InvalidValueError(f"model must be linear Gaussian for a KalmanFilter, got {show(model)}")
        self._gate = None if gate is None else fraction("gate", gate)
        self._patience = whole("patience", patience, 1)
        super().__init__(model, KernelForm(model).first_belief, impossible)

    @property
    def gate(self) -> float | None:
        return self._gate

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> GaussianForecast:
        """The distribution of each of the next `steps` observations. The filter does not move."""
        states, model = self._ahead(steps, dt, u), self._model
        mean = states.mean @ model.emission.T + KernelForm(model).measurement_noise[: model.n_observed]
        cov = (
            covariances(records_of(states), HEADER_SIZE, model.n_states, model.emission) + model.emission_cov
        )
        forecast = GaussianForecast(mean, cov, states.mean, states.cov)
        return LogNormalForecast(forecast) if KernelForm(model).logarithmic else forecast

    def _build_engine(self, matrices: dict[str, Numbers]) -> Engine:
        model = self._model
        changed = _with_matrices(model, matrices) if matrices else model
        dynamics = KernelForm(changed if matrices.keys() & set(self._MOVE) else model).dynamics()
        limits = None if self._gate is None else _chi_squared_limits(self._gate, changed.n_observed)
        widen = not KernelForm(model).diffuse.all() or KernelForm(model).patterned
        engine = by_axes(
            Kalman(dynamics, KernelForm(changed).sensor(), limits, self._patience, self._lenient, widen)
        )
        if KernelForm(model).logarithmic and changed.n_observed != 1:
            raise InvalidValueError(f"emission must have one row on a log scale, got {changed.n_observed}")
        return Logarithmic(engine) if KernelForm(model).logarithmic else engine

    def _backward(self) -> Backward:
        return GaussianBackward(self._engine.n)

    def _why_impossible(self, y: Numbers) -> str:
        if np.isinf(floats("y", y)).any():
            return "it is infinite"
        if KernelForm(self._model).logarithmic and (floats("y", y) <= 0).any():
            return "on a log scale it must be positive"
        return "it differs from a prediction that has no variance, or is too far out for floating point"

    def _options(self) -> State:
        return super()._options() | {"gate": self._gate, "patience": self._patience}


def _with_matrices(model: LinearGaussian, matrices: dict[str, Numbers]) -> LinearGaussian:
    keywords = {name: getattr(model, name) for name in MATRICES}
    if "emission" in matrices:
        keywords["emission_offset"] = None  # it belongs to the model's own sensor
    n = model.n_states
    if "transition" in matrices and floats("transition", matrices["transition"]).size != n * n:
        shape = np.shape(matrices["transition"])
        raise InvalidValueError(
            f"transition must have shape {(n, n)}, as the model's does, got shape {shape}"
        )
    return LinearGaussian(**keywords | matrices)


@functools.lru_cache(maxsize=32)
def _chi_squared_limits(gate: float, size: int) -> Floats:
    from scipy.special import gammaincinv

    return np.concatenate([[np.inf], 2 * gammaincinv(np.arange(1, size + 1) / 2, gate)])
