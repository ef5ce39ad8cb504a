"""Kalman filtering of a nonlinear model, which each step replaces by a linear one that fits the belief."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from ..._arguments import interval, intervals, listed, show, whole
from ..._kernels.core import HEADER_SIZE, STATUSES, Engine, Holding
from ..._kernels.kalman import GaussianEstimate, Integrators
from ..._kernels.linearised import ContextStepper, Linearised
from ..._kernels.ud import covariances
from ..._kernels.varying import Calls
from ..._stateful import State
from ..._types import Floats, Numbers, Observations, Times
from ...errors import InvalidValueError, StreamSSMError
from ...models.functions import Context, Map, read_input, widened, wrapped
from ...models.gaussian.linear import LinearGaussian
from ...models.gaussian.maps import Observer, system_of
from ...models.nonlinear import NonlinearGaussian
from ..forecasts.base import GaussianForecast
from ..functional import contexts_from, with_sensor
from ..results import GaussianEstimates, records_of
from .assembly import Assembly, OutlierRule
from .base import GaussianFilter, failure

_Model = NonlinearGaussian | LinearGaussian


class LinearisedFilter(
    ContextStepper[GaussianEstimate], GaussianFilter[_Model, GaussianEstimate, GaussianEstimates]
):
    """The step is the Kalman filter's own, so the covariance stays factored and the results carry links."""

    _MEASUREMENT = _VARYING = ("emission_cov",)
    _IMPOSSIBLE = "it differs from a prediction that has no variance, or is too far out for floating point"

    def __init__(
        self,
        model: NonlinearGaussian | LinearGaussian,
        gate: float | None = None,
        *,
        patience: int = 5,
        impossible: str = "error",
        bounds: object = None,
    ) -> None:
        self._system = system_of(gaussian_model(self, model))
        self._n_inputs: int | None = getattr(model, "n_inputs", None)
        self._angles, self._dt, self._u = self._system.state_angles, 1.0, None
        self._configure(self._system.n, self._n_inputs or 0, gate, patience, bounds)
        self._start(model, self._system.first, impossible)

    def predict(self, dt: Times = None, u: Numbers = None) -> GaussianEstimate:  # type: ignore[override]
        """Move on to the next step, with no observation.

        Parameters
        ----------
        dt : float or duration, optional
            The time since the step before, 1 by default.
        u : array of shape (p,), optional
            The input over that time.

        Returns
        -------
        GaussianEstimate
        """
        return self._take(None, 1.0 if dt is None else interval(dt), u, {}, "predict")

    def update(self, y: Observations, **sensor: Numbers) -> GaussianEstimate:
        """Take in an observation of the current step. Call it again for another sensor.

        Parameters
        ----------
        y : array of shape (m,), number or None
            The observation, with None or NaN for what is missing.
        **sensor
            As for `step`.

        Returns
        -------
        GaussianEstimate
        """
        return self._take(y, 1.0, None, sensor, "update" if self._last.step >= 0 else "step")

    def _forecast(self, steps: int, dt: Times, u: Numbers) -> GaussianForecast:
        system = self._system
        with self._steps(whole("steps", steps), dt, u) as (dts, us, _):
            states = self._ahead(steps, dts, us)
            parts = Assembly(self._calls, self._spread)
            mean, cov = expected(
                parts, system.observer, range(system.n), system.n, records_of(states), self._angles
            )
        return GaussianForecast(mean, cov, states.mean, states.cov)

    def _use(self, model: _Model) -> None:
        super()._use(model)
        self._direct = not self._calls.used and not self._n_inputs

    def _may_share(self) -> bool:
        """A step that may call Python holds the lock of `_calls`, which all copies share."""
        return True

    def _assemble(self, parts: Assembly, gating: OutlierRule, observer: Observer | None = None) -> Engine:
        system, n = self._system, self._system.n
        return parts.step(
            parts.dynamics(system.motion, range(n), n, self._angles),
            observer or system.observer,
            gating._replace(widen=bool((system.first[n : 2 * n] >= 0).any())),
            range(n),
            self._angles,
            plain=observer is not None,
        )

    def _take(
        self, y: Observations, dt: float, u: Numbers, sensor: dict[str, Numbers], verb: str
    ) -> GaussianEstimate:
        """A call whose functions may need its context. A further observation sees that of its step."""
        if verb == "update":
            context = Context(self._last.step, self._dt, self._u)
        else:
            context = Context(self._last.step + 1, dt, read_input(u, self._n_inputs))
        own, engine = self._calls, self._engine
        try:
            if sensor.keys() - self._MEASUREMENT:
                observer = with_sensor(self, self._model, self._system, sensor).observer
                self._calls = Calls(Context)  # copies may share the filter's own
                self._calls.n_inputs = own.n_inputs
                engine = self._assemble(self._assembly(), self._gating(), observer)
            elif sensor:
                engine = self._engine_with(sensor, verb)
            moves, inputs = verb != "update", context.u if engine.n_inputs else None
            with Holding(self._calls):
                self._calls.expect([context])
                result = self._move(engine, y, verb != "predict", dt if moves else None, inputs)
        finally:
            self._calls = own
        self._dt, self._u = context[1:]
        return result

    @contextlib.contextmanager
    def _steps(
        self, count: int, dt: Times, u: Numbers
    ) -> Iterator[tuple[Floats | None, Floats | None, list[Context]]]:
        """The intervals and inputs of the next steps, for the engine, while the functions get their contexts."""
        dts = intervals(dt, count)
        if self._direct and u is None:
            yield dts, None, [Context(0, 1.0 if dts is None or not count else float(dts[-1]), None)]
            return
        contexts = contexts_from(self._last.step + 1, count, dts, u, self._n_inputs)
        size = self._engine.n_inputs
        with Holding(self._calls):
            self._calls.expect(contexts)
            try:
                yield dts, np.reshape([it.u for it in contexts], (count, size)) if size else None, contexts
            finally:
                self._calls.expect(None)

    def _step_rows(self, Y: Observations, dt: Times, u: Numbers, **matrices: Numbers) -> GaussianEstimates:
        ys = self._encode_many(listed(Y))
        with self._steps(len(ys), dt, u) as (dts, us, contexts):
            results = super()._step_rows(ys, dts, us, **matrices)
        if len(ys):
            self._dt, self._u = contexts[-1][1:]
        return results

    def _error(self, status: int, y: Observations, dt: float) -> StreamSSMError:
        try:
            if STATUSES.get(status) == "bad dt":
                next(iter(self._system.moves(Context(1, dt, None))))
        except StreamSSMError as error:
            return error
        return super()._error(status, y, dt)

    def _state(self) -> State:
        return super()._state() | {"context": (self._last.step, self._dt, self._u)}

    @classmethod
    def _from_state(cls, state: State) -> Self:
        f = super()._from_state(state)
        f._recall(*state["context"][1:])
        return f

    def _recall(self, dt: float, u: Numbers) -> None:
        self._dt, self._u = dt, u

    def _become(self, other: Self) -> None:
        super()._become(other)
        self._recall(*other._state()["context"][1:])


def gaussian_model(f: object, model: object) -> NonlinearGaussian | LinearGaussian:
    if not isinstance(model, NonlinearGaussian | LinearGaussian):
        raise InvalidValueError(
            f"model must be a NonlinearGaussian or a LinearGaussian for {type(f).__name__}, got {show(model)}"
        )
    return model


def expected(
    parts: Assembly,
    observer: Observer,
    places: Sequence[int],
    n: int,
    records: Floats,
    angles: Sequence[int] = (),
    start: int = HEADER_SIZE,
) -> tuple[Floats, Floats]:
    """The mean and covariance of what an observer of the states at `places` sees, for each record's belief."""
    emission, noise, m = observer.emission, observer.noise, observer.size
    states = records[:, start : start + n][:, places]
    turning = emission.angles if isinstance(emission, Map) else []
    matrix = emission.matrix if isinstance(emission, Map) else emission
    if matrix is not None:
        mean = states @ matrix.T + noise[:m]
        cov = covariances(records, start, n, widened(matrix, places, n)) + covariances(noise[None], 0, m)
    else:
        assert isinstance(emission, Map)
        engine = parts.step(Integrators(1, np.zeros(n)), observer, OutlierRule(), places, angles)
        assert isinstance(engine, Linearised)
        mean, cov = np.empty((len(records), m)), np.empty((len(records), m, m))
        for row, record in enumerate(records):
            if (found := engine.expect(record, start)) is False:
                raise failure(parts.calls)
            if found is None:
                mean[row], cov[row] = (
                    emission(states[row : row + 1], Context(0, 1.0, None)),
                    np.diag([np.inf] * m),
                )
            else:
                mean[row], slopes, residual = found
                cov[row] = covariances(record[None], start, n, slopes) + covariances(residual[None], 0, m)
    mean[:, turning] = wrapped(mean[:, turning])
    return mean, cov
