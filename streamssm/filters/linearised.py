"""Kalman filtering of a nonlinear model, which each step replaces by a linear one that fits the belief."""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import fraction, show, vector, whole
from .._kernels.core import FIELDS, HEADER_SIZE, STATUSES, Backward, Estimate, Window, record_of, sizes_of
from .._kernels.kalman import (
    DiscreteDynamics,
    GaussianBackward,
    GaussianEstimate,
    Kalman,
    Measurement,
    through,
)
from .._kernels.ud import covariances, deviations
from .._stateful import State
from .._types import Floats, Numbers, Observations, Times
from ..errors import ImpossibleObservationError, InvalidValueError, NumericalError
from ..models.functions import Context, Map, wrapped
from ..models.gaussian.linear import LinearGaussian
from ..models.gaussian.maps import System, system_of
from ..models.nonlinear import NonlinearGaussian
from .forecasts.base import GaussianForecast
from .functional import FunctionalFilter
from .kalman import _chi_squared_limits
from .results import GaussianEstimates

_SAME_INSTANT = np.array([-1.0])
_NO_MOVE = np.array([0.0])
_SCORES = [FIELDS[name] for name in ("log_c", "log_likelihood", "nis", "scored")]


class Linearisation(NamedTuple):
    """`matrix` z plus a draw from the flat belief `noise`, in place of a map that gives `value` on average."""

    matrix: Floats
    noise: Floats
    value: Floats


class LinearisedFilter(FunctionalFilter[GaussianEstimate, GaussianEstimates]):
    """The step is the Kalman filter's own, so the covariance stays factored and the results carry links."""

    def __init__(
        self,
        model: NonlinearGaussian | LinearGaussian,
        gate: float | None = None,
        *,
        patience: int = 5,
        impossible: str = "error",
    ) -> None:
        if not isinstance(model, NonlinearGaussian | LinearGaussian):
            raise InvalidValueError(
                f"model must be a NonlinearGaussian or a LinearGaussian for {type(self).__name__}, got {show(model)}"
            )
        super().__init__(model, impossible)
        self._gate = None if gate is None else fraction("gate", gate)
        self._patience = whole("patience", patience, 1)
        self._system = system = system_of(model)
        self._n = n = system.n
        self._widen = bool((system.first[n : 2 * n] >= 0).any())
        self._still = np.eye(n), np.concatenate([np.zeros(2 * n), np.eye(n).ravel()])
        record = np.concatenate([np.zeros(HEADER_SIZE), system.first, np.zeros(system.m)])
        record[FIELDS["step"]] = -1
        self._last = GaussianEstimate(record, n, system.m)

    @property
    def gate(self) -> float | None:
        return self._gate

    def _step_rows(self, Y: Observations, dt: Times, u: Numbers) -> GaussianEstimates:
        ys, contexts = self._rows(Y, dt, u)
        n, m = self._n, self._system.m
        records = np.empty((len(ys), HEADER_SIZE + n * (n + 2) + m + self._linked * n * (2 * n + 3)))
        for row, result in enumerate(self._run(ys.reshape(len(ys), m), contexts)):
            records[row] = record_of(result)
        if contexts:
            self._last, self._context = result, contexts[-1]
        return GaussianEstimates(records, n, m)

    def forecast(self, steps: int, dt: Times = None, u: Numbers = None) -> GaussianForecast:
        """The distribution of each of the next `steps` observations. The filter does not move."""
        system, n, m = self._system, self._n, self._system.m
        future = list(self._future(steps, dt, u))
        count = len(future)
        fc = GaussianForecast(*(np.empty((count, *shape)) for shape in [(m,), (m, m), (n,), (n, n)]))
        for row, (state, context) in enumerate(future):
            belief = self._belief(state)
            fc.state_mean[row], fc.state_cov[row] = state.mean, state.cov
            if system.locate and self._is_diffuse(belief):
                fc.mean[row], fc.cov[row] = system.emission(belief[None, :n], context), np.diag([np.inf] * m)
                continue
            matrix, noise, fc.mean[row] = self._linear(system.emission, belief, system.noise, context)
            fc.cov[row] = covariances(belief[None], 0, n, matrix) + covariances(noise[None], 0, m)
        fc.mean[:, system.emission.angles] = wrapped(fc.mean[:, system.emission.angles])
        return fc

    def _take(self, y: Observations, context: Context, sensor: dict[str, Numbers]) -> GaussianEstimate:
        system = self._with_sensor(self._system, sensor) if sensor else self._system
        self._last = self._advance(self._last, vector("y", y, system.m), context, system)
        self._context = context
        return self._last

    def _advance(
        self, last: GaussianEstimate, y: Floats | None, context: Context, system: System | None = None
    ) -> GaussianEstimate:
        system = system or self._system
        belief, motion = self._belief(last), None
        if context.step > last.step >= 0 and context.dt > 0:
            belief, motion = self._predict(belief, context)
        same_step = context.step == last.step
        if y is not None and np.isnan(y).all():
            y = None

        sensor = None
        if y is not None and system.locate and self._is_diffuse(belief):
            sensor = self._located(system, belief, y, context)
            if sensor is None and not np.isinf(y).any():
                y = None  # there is no point to linearise about until an observation gives one
        elif y is not None:
            sensor = self._linear(system.emission, belief, system.noise, context)
        record = self._kalman(last, motion, system, sensor, y, same_step)

        if record[FIELDS["restarted"]] and y is not None:
            # A line that was fitted to the dropped belief does not serve the new one. Its score stands.
            sensor = self._located(system, belief, y, context) or self._tangent(
                system.emission, belief[: self._n], belief, system.noise, context
            )
            again = self._kalman(last, motion, system, sensor, y, same_step)
            if again[FIELDS["restarted"]]:
                kept = [*_SCORES, *range(HEADER_SIZE + len(belief), HEADER_SIZE + len(belief) + system.m)]
                again[kept] = record[kept]
                record = again
        return GaussianEstimate(wrap_means(record, system.state_angles), self._n, system.m)

    def _predict(self, belief: Floats, context: Context) -> tuple[Floats, tuple[Floats, Floats] | None]:
        """The belief after the step's moves, and the one linear move that leads to it."""
        start, motion = belief, None
        for move in self._system.moves(context):
            matrix, noise, _ = self._linear(move.map, belief, move.noise, move.context)
            with np.errstate(all="ignore"):
                motion = (
                    (matrix, noise)
                    if motion is None
                    else (matrix @ motion[0], through(matrix, motion[1], noise))
                )
            belief = through(motion[0], start, motion[1])
            if not np.isfinite(belief).all():
                raise NumericalError(f"the prediction over dt = {context.dt:g} overflows floating point")
        return belief, motion

    def _kalman(
        self,
        last: GaussianEstimate,
        motion: tuple[Floats, Floats] | None,
        system: System,
        sensor: Linearisation | None,
        y: Floats | None,
        same_step: bool,
    ) -> Floats:
        given = y
        if sensor is None:
            sensor = Linearisation(np.zeros((system.m, self._n)), system.noise, np.zeros(system.m))
        elif y is not None and system.emission.angles:
            y = y.copy()
            for index in system.emission.angles:
                if math.isfinite(y[index]):
                    y[index] -= math.tau * round((y[index] - sensor.value[index]) / math.tau)
        limits = None if self._gate is None else _chi_squared_limits(self._gate, system.m)
        matrix, noise = motion or self._still
        dynamics = DiscreteDynamics(matrix, noise, None)
        engine = Kalman(
            dynamics, Measurement(*sensor[:2]), limits, self._patience, self._lenient, self._widen
        )
        dts = None if motion else _SAME_INSTANT if same_step else _NO_MOVE
        records, done, status = engine.run(last, 1, y, dts, None, self._linked)
        if done:
            return records[0]
        if given is None or STATUSES[status] == "overflow":
            raise NumericalError("the prediction overflows floating point")
        cause = "it differs from a prediction that has no variance, or is too far out for floating point"
        raise ImpossibleObservationError(
            f"y = {show(given)} is impossible under the model: {'it is infinite' if np.isinf(given).any() else cause}"
        )

    def _linear(self, map: Map, belief: Floats, noise: Floats, context: Context) -> Linearisation:
        """The tangent at the mean."""
        return self._tangent(map, belief[: self._n], belief, noise, context)

    def _tangent(self, map: Map, z: Floats, belief: Floats, noise: Floats, context: Context) -> Linearisation:
        value, matrix = map.tangent(z, lambda: deviations(belief[None], 0, self._n)[0], context)
        m = len(value)
        if map.matrix is not None:
            return Linearisation(matrix, noise, value + noise[:m])
        shifted = noise.copy()
        shifted[:m] += value - matrix @ z
        return Linearisation(matrix, shifted, value + noise[:m])

    def _located(self, system: System, belief: Floats, y: Floats, context: Context) -> Linearisation | None:
        z = system.locate(y, belief[: self._n]) if system.locate else None
        return None if z is None else self._tangent(system.emission, z, belief, system.noise, context)

    def _belief(self, estimate: GaussianEstimate) -> Floats:
        return record_of(estimate)[HEADER_SIZE : HEADER_SIZE + self._n * (self._n + 2)]

    def _is_diffuse(self, belief: Floats) -> bool:
        return min(belief[self._n : 2 * self._n].tolist()) < 0

    def _backward(self) -> Backward:
        return GaussianBackward(self._n)

    def _window(self, lag: int) -> Window:
        """What a fixed-lag smoother puts this filter's results in. From now on they carry links."""
        self._linked = True
        window = _WrappingWindow(self._backward(), lag)
        window.angles = self._system.state_angles
        return window

    def _options(self) -> State:
        return super()._options() | {"gate": self._gate, "patience": self._patience}


def wrap_means(records: Floats, angles: tuple[int, ...]) -> Floats:
    """In place. Links are about deviations from the mean, so whole turns do not disturb them."""
    for index in angles:
        records[..., HEADER_SIZE + index] = wrapped(records[..., HEADER_SIZE + index])
    return records


class _WrappingWindow(Window):
    angles: tuple[int, ...]

    def push(self, record: Estimate) -> Estimate | None:
        return (due := super().push(record)) and self._wrapped(due)

    def flush(self) -> list[Estimate]:
        return list(map(self._wrapped, super().flush()))

    def _wrapped(self, result: Estimate) -> Estimate:
        if not self.angles:
            return result
        return GaussianEstimate(wrap_means(record_of(result), self.angles), *sizes_of(result))
